"""The interval in which each name lies."""

import math
from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction

import sympy as sp

from epigen.algebra.functions import is_strict, relation_gap
from epigen.algebra.proofs.intervals import NON_NEGATIVE, POSITIVE, REAL, Interval, enclose
from epigen.system.dimensions import Axis
from epigen.system.records import DT

Names = Collection[sp.Symbol]


def name_ranges(states: Names, parameters: Names, signed: Names, bounds: Sequence[sp.Rel]) -> dict[sp.Expr, Interval]:
    """Return where each state and parameter lies, as far as bounds on one name at a time tell.

    Parameters are positive and states non-negative, unless they are signed or have a lower bound.
    A bound between parameters, like `a > b`, gives the sign of `a - b` and of `b - a`.
    """
    stated: dict[sp.Symbol, Interval] = {}
    for bound in bounds:
        if simple := simple_bound(bound):
            stated[simple[0]] = stated.get(simple[0], REAL) & simple[1]
    ranges = {DT: POSITIVE}
    for names, usual in ((states, NON_NEGATIVE), (parameters, POSITIVE)):
        for x in names:
            given = stated.get(x, REAL)
            free = x in signed or given.low != REAL.low or given.high <= 0
            ranges[x] = given if free else given & usual
    for bound in bounds:
        if len(bound.free_symbols) > 1 and bound.free_symbols <= set(parameters):
            gap, strict = relation_gap(bound), is_strict(bound)
            if gap.is_Add:
                ranges[gap] = Interval(low=Fraction(0), low_open=strict)
                ranges[-gap] = Interval(high=Fraction(0), high_open=strict)
    return ranges


def axis_ranges(axes: Iterable[Axis], known: dict[sp.Expr, Interval]) -> dict[sp.Expr, Interval]:
    ranges = {}
    for axis in axes:
        ranges[axis.spacing] = POSITIVE
        high = math.inf if axis.is_open else enclose(axis.high, known).high
        ranges[axis.coordinate] = Interval(enclose(axis.low, known).low, high)
    return ranges


def simple_bound(bound: sp.Basic) -> tuple[sp.Symbol, Interval] | None:
    """Return the name and the interval of a bound like `2*x < 1`, or None for any other."""
    if len(bound.free_symbols) != 1:
        return None
    (x,) = bound.free_symbols
    offset, varying = relation_gap(bound).as_coeff_Add()
    slope, rest = varying.as_coeff_Mul()
    if rest != x:
        return None
    end, strict = Fraction(*map(int, (-offset / slope).as_numer_denom())), is_strict(bound)
    return x, Interval(low=end, low_open=strict) if slope > 0 else Interval(high=end, high_open=strict)
