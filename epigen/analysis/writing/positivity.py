"""A proof of positivity in words: its changes of variable, and what each goal is after them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count

import sympy as sp

from epigen.algebra.polynomials.rational import Frac, Ring, variables
from epigen.algebra.proofs.intervals import POSITIVE
from epigen.algebra.proofs.positivity import MAX_AT_START, SQUARES, Chart, Move, PositivityProof, chart_after, image_of
from epigen.analysis.thresholds import length
from epigen.analysis.writing.lines import Line, Part, display, paragraph, series
from epigen.system import symbol

#: The most characters of a formula in a proof. A longer one is described instead.
MAX_SHOWN = 300
#: A fraction with more terms than this is never so short, and is not worth factoring to find that out.
MAX_TERMS_SHOWN = 60

BY_SQUARES = (
    "Its denominator has one sign. Each term of the numerator that has the other sign is outweighed by pairs of terms, of"
    " which it is the geometric mean. Some terms are left over, so by the inequality of arithmetic and geometric means it"
    " is positive."
)

#: Returns the first of some names that is not taken, as `AnalysisProblem.unused` does.
Unused = Callable[..., str]


def positivity_lines(proof: PositivityProof, labels: Sequence[Part], unused: Unused) -> list[Line]:
    """Return the lines that show each goal of a proof to be positive. `labels` are what the goals are called."""
    ring = Ring((*proof.variables, *proof.region.exprs, *proof.goals))
    fresh = (symbol(unused(f"u{k}", f"u_{k}")) for k in count(1))
    lines = []
    changed = [tuple(move for move in moves if move != SQUARES) for moves in proof.moves]
    for moves in sorted(dict.fromkeys(changed), key=len):
        chart = chart_after(ring, proof.region, moves)
        if chart is None:
            raise ValueError("The moves of this proof are not sound.")
        changes, names = changes_of_variable(ring, chart, fresh)
        lines += changes
        for last in (chart, replace(chart, moves=(*moves, SQUARES))):
            each = zip(labels, proof.goals, proof.moves, strict=True)
            if goals := [(label, goal) for label, goal, own in each if own == last.moves]:
                lines += _images(ring, last, names, goals, proof.strict)
    return lines


def shown(expr: sp.Expr) -> Part:
    """Return a formula, or a description of it if it is too long to read."""
    if length(expr) <= MAX_SHOWN:
        return expr
    ring = Ring([expr])
    value = image_of(Chart((), (), ()), ring, expr, MAX_AT_START)
    return "an expression too long to print" if value is None else _described(value)


def _described(value: Frac) -> str:
    if value.den.is_one():
        return f"a polynomial of {len(value.num):,} terms"
    return f"a quotient with {len(value.num):,} terms in its numerator"


def _written(ring: Ring, value: Frac, names: Mapping[sp.Expr, sp.Expr]) -> Part:
    formula = ring.expr(value).xreplace(names) if len(value) <= MAX_TERMS_SHOWN else None
    return formula if formula is not None and length(formula) <= MAX_SHOWN else _described(value)


def changes_of_variable(
    ring: Ring, chart: Chart, fresh: Iterator[sp.Symbol]
) -> tuple[list[Line], dict[sp.Expr, sp.Expr]]:
    """Return the substitutions that lead to a chart, and the `fresh` name that each changed variable ends with."""
    names: dict[sp.Expr, sp.Expr] = {}
    moves = [move for move in chart.moves if move != SQUARES]
    lines = [paragraph("Substitute, in this order:" if moves[1:] else "Substitute")] if moves else []
    for move, (i, value) in zip(moves, chart.substitutions, strict=True):
        old = names.get(ring.generators[i], ring.generators[i])
        if move.kind != "equation":
            names[ring.generators[i]] = next(fresh)
        lines.append(
            display(old, " = ", _written(ring, value, names), *_remark(move, names.get(ring.generators[i]), chart))
        )
    return lines, names


def _remark(move: Move, new: sp.Expr | None, chart: Chart) -> tuple[Part, ...]:
    if move.kind == "equation":
        return (", which solves an equation",)
    return ", with ", (sp.Gt if chart.box[move.variable].positive else sp.Ge)(new, 0, evaluate=False)


def _images(
    ring: Ring, chart: Chart, names: dict[sp.Expr, sp.Expr], goals: Sequence[tuple[Part, sp.Expr]], strict: bool
) -> list[Line]:
    """Return each goal in a chart's variables, or its size, and why its sign is then plain."""
    lines = [paragraph("Then")] if chart.substitutions else []
    used: set[int] = set()
    for label, goal in goals:
        if (value := image_of(chart, ring, goal)) is None:
            raise ValueError("A goal of this proof is not defined after its moves.")
        used |= variables(value.num) | variables(value.den)
        formula = _written(ring, value, names)
        lines.append(display(label) if formula == label else display(label, " = ", formula))
    if SQUARES in chart.moves:
        return [*lines, paragraph(BY_SQUARES)]
    bounded = [
        names.get(ring.generators[i], ring.generators[i])
        for i in sorted(used)
        if (chart.box[i].low, chart.box[i].high) != (POSITIVE.low, POSITIVE.high)
    ]
    mapped = [
        f"Once the {'ranges' if bounded[1:] else 'range'} of ",
        *series(bounded),
        f" {'are' if bounded[1:] else 'is'} mapped onto the positive numbers, each",
    ]
    assumed = ", or is positive by assumption" if chart.inequalities else ""
    subject = "each is" if goals[1:] else "it is"
    sign = f" factor has terms of one sign{assumed}, and {subject} {'positive' if strict else 'not negative'}."
    return [*lines, paragraph(*(mapped if bounded else ["Each"]), sign)]
