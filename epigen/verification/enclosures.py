"""A step in ball arithmetic, so that no witness is an artefact of rounding.

Newton's method runs in rounded numbers. Its result counts only if Newton's map takes a box around it into itself, by
the mean value form. The box then holds a root (Brouwer's theorem, as in Krawczyk's test).
"""

from itertools import groupby

import flint
import sympy as sp

from epigen.algebra.arithmetic import Value
from epigen.algebra.series import SeriesArithmetic, polynomial
from epigen.step.evaluation import map_statements, run
from epigen.step.statements import Newton, Step, future
from epigen.verification.arithmetics import BITS, Enclosed, Point, Rounded, middle


def enclosed_step(step: Step, point: Point) -> list[Value]:
    """Return enclosures of the next states, or raise `ArithmeticError`. Use it inside `flint.ctx.workprec(BITS)`."""
    known = point
    for key, statements in groupby(map_statements(step), lambda s: s if isinstance(s, Newton) else None):
        known = known | _root(key, known) if isinstance(key, Newton) else run(statements, Enclosed(), known)
    return [known[x] for x in future(step.system).symbols]


def _root(newton: Newton, known: Point) -> Point:
    """Return an enclosure of the root that Newton's method finds, by Krawczyk's test."""
    field, unknowns, corrections = Enclosed(), newton.target.symbols, newton.correction.symbols
    # A factored matrix is no number, and the body has its own.
    known = {x: value for x, value in known.items() if not isinstance(value, dict)}
    rounded = run([newton], Rounded(), known)
    centre = {x: middle(rounded[x]) for x in unknowns}
    radius = flint.arb(max(map(abs, centre.values()))) / 2 ** (BITS // 2)
    offset, zero, one = flint.arb(0, radius), field.number(sp.S.Zero), field.number(sp.S.One)
    at_centre = run(newton.body, field, known | centre)
    moves = [flint.arb(at_centre[d]) for d in corrections]
    series = SeriesArithmetic(field, terms=2)
    constants = {x: series.constant(value) for x, value in known.items()}
    # A box of radius 0 is its centre.
    for x in unknowns if radius else ():
        box = {y: polynomial(field, [centre[y] + offset, one if y == x else zero]) for y in unknowns}
        inside = run(newton.body, series, constants | box)
        slopes = [inside[d][1] + (one if y == x else zero) for y, d in zip(unknowns, corrections, strict=True)]
        moves = [move + slope * offset for move, slope in zip(moves, slopes, strict=True)]
    if not all(abs(move) <= radius for move in moves):
        raise ArithmeticError("no root was enclosed")
    return {x: centre[x] + move for x, move in zip(unknowns, moves, strict=True)}
