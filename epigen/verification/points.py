"""The search for an exact point in a region, however narrow.

Each move takes a constraint that fails and one of its variables, and steps just past the root of a secant. It is kept
unless more constraints then fail. Linear equations are solved first.
"""

import random
from collections.abc import Mapping
from dataclasses import replace
from decimal import Context
from fractions import Fraction
from typing import Any

import flint
import sympy as sp

from epigen.algebra.calculus import derivative
from epigen.algebra.functions import NON_SMOOTH
from epigen.algebra.polynomials.rational import is_zero, to_fmpq
from epigen.algebra.proofs.cases import assuming
from epigen.algebra.proofs.intervals import REAL, Interval
from epigen.algebra.proofs.positivity import Region, draw
from epigen.verification.arithmetics import BITS, Enclosed, Exact, Point, middle

#: The moves of a search, and those after which it starts afresh, from values that span one decade more.
MOVES, RESTART = 600, 60
#: A move ends past the root by the root's size over a power of 10 up to this. It keeps as many digits as that takes.
MAX_DIGITS = 14


def solved(gap: sp.Expr, first: frozenset[sp.Symbol] = frozenset()) -> tuple[sp.Symbol, sp.Expr] | None:
    """Return a variable in which a gap is linear, one of `first` if it can be, and its value where the gap is 0."""
    numerator = sp.together(gap).as_numer_denom()[0]
    jumping = set().union(*(part.free_symbols for part in gap.atoms(*NON_SMOOTH)))
    for x in sorted(numerator.free_symbols - jumping, key=lambda x: (x not in first, x.name)):
        slope = derivative(numerator, x)
        if x not in slope.free_symbols and not is_zero(slope):
            return x, -numerator.xreplace({x: sp.S.Zero}) / slope
    return None


def substituted(region: Region, x: sp.Symbol, value: sp.Expr) -> Region | None:
    """Return the part of a region in which a variable has some value, unless that is plainly empty."""
    span, rest = region.ranges.get(x, REAL), region.xreplace({x: value})
    gaps = [*((gap, True) for gap in rest.positive), *((gap, False) for gap in rest.non_negative)]
    for end, side, is_open in ((span.low, 1, span.low_open), (span.high, -1, span.high_open)):
        if isinstance(end, Fraction):
            gaps.append((side * (value - sp.Rational(end.numerator, end.denominator)), is_open))
    part: Region | None = Region(region.ranges, zero=tuple(gap for gap in rest.zero if not is_zero(gap)))
    for gap, strict in gaps:
        part = part and (None if gap.has(sp.zoo, sp.nan) else assuming(part, gap, strict))
    return part


def find_point(
    region: Region,
    start: Point,
    generator: random.Random,
    moves: int = MOVES,
    first: frozenset[sp.Symbol] = frozenset(),
) -> Point | None:
    """Return a point of a region, if one is found. It keeps what it can of `start`, which names every variable.

    The variables in `first` are changed rather than the others.
    """
    for k, gap in enumerate(region.zero):
        if solution := solved(gap, first):
            x, value = solution
            rest = substituted(replace(region, zero=region.zero[:k] + region.zero[k + 1 :]), x, value)
            point = None if rest is None else find_point(rest, start, generator, moves, first)
            number = point and _value(value, point)
            return None if point is None or number is None else {**point, x: number}
    spans = {x: region.ranges.get(x, REAL) for x in start}
    point = {x: v if _is_in(v, spans[x]) else _drawn(spans[x], generator, 1) for x, v in start.items()}
    constrained = sorted(set().union(*(gap.free_symbols for gap in region.exprs)), key=str)
    with flint.ctx.workprec(BITS):
        failing = _failing(region, point)
        for move in range(1, moves + 1):
            if not failing or not all(gap.free_symbols for gap in failing):
                break
            free = [x for x in constrained if x in first or move > moves // 3] or constrained
            if not move % RESTART:
                point |= {x: _drawn(spans[x], generator, move // RESTART) for x in free}
                failing = _failing(region, point)
                continue
            gap = generator.choice(failing)
            names = sorted(gap.free_symbols, key=str)
            x = generator.choice([x for x in names if x in free] or names)
            trial = {**point, x: _moved(gap, x, point, spans[x], generator)}
            if len(after := _failing(region, trial)) <= len(failing):
                point, failing = trial, after
    return None if failing else point


def _failing(region: Region, point: Point) -> list[sp.Expr]:
    scope = Enclosed().scope(point)

    def holds(gap: sp.Expr, relation: str) -> bool:
        try:
            return bool(Enclosed().compare(relation, scope(gap), 0))
        except ArithmeticError:
            return False

    kinds = ((region.positive, ">"), (region.non_negative, ">="), (region.zero, "=="))
    return [gap for gaps, relation in kinds for gap in gaps if not holds(gap, relation)]


def _moved(gap: sp.Expr, x: sp.Symbol, point: Point, span: Interval, generator: random.Random) -> Any:
    """Return a value for `x` just past where a secant of the gap is 0, or else a random one."""
    digits, here = generator.choice((0, 0, 1, 1, 2, 3, generator.randint(4, MAX_DIGITS))), middle(point[x])
    far = _drawn(span, generator, generator.randint(1, 9))
    other = far if generator.random() < 0.3 else here + (abs(here) or 1) / flint.fmpq(10**MAX_DIGITS)
    a, b = _value(gap, point), _value(gap, {**point, x: other})
    if a is None or b is None or a == b:
        return far
    slope = (b - a) / (other - here)
    root = here - a / slope
    beyond = (abs(root) or 1) * flint.fmpq(generator.randint(1, 9), 10 ** (digits + 1)) * (1 if slope > 0 else -1)
    exact = root + beyond
    short = to_fmpq(Fraction(Context(prec=digits + 2).divide(int(exact.p), int(exact.q))))
    return short if _is_in(short, span) and abs(short) < 10**30 else far


def _value(expr: sp.Expr, point: Mapping[sp.Symbol, Any]) -> Any:
    try:
        with flint.ctx.workprec(BITS):
            return middle(Exact().scope(point)(expr))
    except ArithmeticError:
        return None


def _drawn(span: Interval, generator: random.Random, decades: float) -> Any:
    """As `draw`, with now and then an end that belongs to the interval."""
    ends = [end for end in (span.low, span.high) if isinstance(end, Fraction) and end in span]
    return to_fmpq(generator.choice(ends)) if ends and generator.random() < 0.05 else draw(span, generator, decades)


def _is_in(number: Any, span: Interval) -> bool:
    exact = middle(number)
    return Fraction(int(exact.p), int(exact.q)) in span
