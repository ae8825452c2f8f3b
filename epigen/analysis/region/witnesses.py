"""Values at which a solution turns negative, or grows without bound."""

import random
from collections.abc import Iterable, Iterator

import sympy as sp

from epigen.algebra.functions import relation_gap
from epigen.algebra.polynomials.monomials import Monomial
from epigen.algebra.polynomials.rational import to_rational
from epigen.algebra.proofs.intervals import REAL
from epigen.algebra.proofs.positivity import draw
from epigen.analysis.region.faces import declared_limits, inward_rate
from epigen.analysis.region.field import VectorField, Weights

#: Points that are tried: enough to meet each sign of a few factors like `1 - p` together.
DRAWS = 200

Point = dict[sp.Symbol, sp.Expr]


def _points(field: VectorField, exprs: Iterable[sp.Expr], absent: Iterable[sp.Symbol] = ()) -> Iterator[Point]:
    """Yield admissible values for the names in some expressions. The first have the parameters' defaults."""
    region, generator = field.orthant, random.Random(0)
    weak = [*region.non_negative, *map(relation_gap, declared_limits(field))]
    names = sorted(set().union(*(e.free_symbols for e in (*exprs, *region.positive, *weak))), key=str)
    defaults = {x: value for x, value in field.system.defaults.items() if x in names and value.is_Rational}
    for k in range(DRAWS):
        point = {x: to_rational(draw(region.ranges.get(x, REAL), generator, 1 + k % 5)) for x in names}
        point |= {**(defaults if k < DRAWS // 4 else {}), **dict.fromkeys(absent, sp.S.Zero)}
        if all(_value(gap, point) > 0 for gap in region.positive) and all(_value(gap, point) >= 0 for gap in weak):
            yield point


def _value(expr: sp.Expr, point: Point) -> float:
    """Return the sign of an expression, or NaN where it has none."""
    try:
        value = expr.xreplace(point)
        return 1 if value > 0 else -1 if value < 0 else 0
    except (TypeError, ValueError):
        return float("nan")


def turning_negative(field: VectorField, x: sp.Symbol) -> Point | None:
    """Return values, and a state without negative compartments, from which one turns negative at once."""
    rate = inward_rate(field, x)
    points = _points(field, [rate], () if field.system.discrete else [x])
    return next((point for point in points if _value(rate, point) < 0), None)


def growing(field: VectorField, weights: Weights) -> Point | None:
    """Return values at which a total has no losses and some lasting gain, so that it has no bound."""
    terms = field.derivative(weights)
    if field.jumps or not all(field.is_never_negative(m.expr) for m in terms):
        return None
    constant, linear = terms.get(Monomial(), sp.S.Zero), [terms.get(Monomial.of(x), sp.S.Zero) for x in weights]
    if not field.is_never_negative(constant) or any(field.is_positive(-c) for c in terms.values()):
        return None
    for point in _points(field, terms.values()):
        lasting = _value(constant, point) > 0 or all(_value(c, point) > 0 for c in linear)
        if lasting and all(_value(c, point) >= 0 for c in terms.values()):
            return point
    return None
