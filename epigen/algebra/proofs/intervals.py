"""Quick signs of expressions, by exact interval arithmetic."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from math import inf

import sympy as sp

from epigen.algebra.functions import (
    Abs,
    At,
    DomainIntegral,
    HistoryLookup,
    IndexProduct,
    IndexSum,
    Item,
    Lag,
    Larger,
    Lookup,
    SafeDivide,
    Smaller,
)

Endpoint = Fraction | float


@dataclass(frozen=True)
class Interval:
    """The numbers from `low` to `high`. An end is exact or infinite, and is left out if open."""

    low: Endpoint = -inf
    high: Endpoint = inf
    low_open: bool = False
    high_open: bool = False

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(
            -inf if -inf in (self.low, other.low) else self.low + other.low,
            inf if inf in (self.high, other.high) else self.high + other.high,
            self.low_open or other.low_open,
            self.high_open or other.high_open,
        )

    def __mul__(self, other: "Interval") -> "Interval":
        corners = [_times(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        low, high = min(corners), max(corners)
        never_zero = 0 not in self and 0 not in other
        return Interval(low, high, never_zero and low == 0, never_zero and high == 0)

    def __contains__(self, x: Endpoint) -> bool:
        above = self.low < x or (self.low == x and not self.low_open)
        return above and (x < self.high or (x == self.high and not self.high_open))

    def __and__(self, other: "Interval") -> "Interval":
        low, low_open = max((self.low, self.low_open), (other.low, other.low_open))
        high, high_closed = min((self.high, not self.high_open), (other.high, not other.high_open))
        return Interval(low, high, low_open, not high_closed)

    @property
    def empty(self) -> bool:
        return self.low > self.high or (self.low == self.high and self.low not in self)

    @property
    def sign(self) -> int | None:
        """1 if no member is negative, else -1 if none is positive, else None."""
        return 1 if self.low >= 0 else -1 if self.high <= 0 else None

    @property
    def positive(self) -> bool:
        return self.low >= 0 and 0 not in self


REAL = Interval()
NON_NEGATIVE = Interval(Fraction(0))
POSITIVE = Interval(Fraction(0), low_open=True)
#: Where names lie, and sums like `a - b` that a bound is about.
Ranges = Mapping[sp.Symbol, Interval]


def _times(a: Endpoint, b: Endpoint) -> Endpoint:
    if a == 0 or b == 0:
        return Fraction(0)
    if isinstance(a, float) or isinstance(b, float):
        return inf if (a > 0) == (b > 0) else -inf
    return a * b


def enclose(expr: sp.Expr, ranges: Ranges) -> Interval:
    """Return an interval that holds every value of `expr`, wherever it is defined."""
    if expr.is_Symbol:
        return ranges.get(expr, REAL)
    if expr.is_Rational:
        return Interval(Fraction(expr.p, expr.q), Fraction(expr.p, expr.q))
    if isinstance(expr, At | Lag):
        return enclose(expr.args[0], ranges)
    if isinstance(expr, HistoryLookup):
        return NON_NEGATIVE if expr.args[3] else REAL
    if isinstance(expr, Item | IndexSum | DomainIntegral | Lookup):
        sign = enclose(expr.args[0], ranges).sign
        return Interval(Fraction(0) if sign == 1 else -inf, Fraction(0) if sign == -1 else inf)
    if isinstance(expr, IndexProduct):
        return NON_NEGATIVE if enclose(expr.args[0], ranges).sign == 1 else REAL
    if expr.is_NumberSymbol:
        return Interval(Fraction(int(expr)), Fraction(int(expr) + 1))
    values = [value for value, _ in expr.args] if isinstance(expr, sp.Piecewise) else expr.args
    parts = [enclose(value, ranges) for value in values]
    if expr.is_Add:
        return reduce(Interval.__add__, parts) & ranges.get(expr, REAL)
    if expr.is_Mul:
        return reduce(Interval.__mul__, parts)
    if expr.is_Pow:
        return _power(parts[0], expr.exp, parts[1].sign == 1)
    if isinstance(expr, SafeDivide):
        signs = parts[0] * parts[1]
        return Interval(Fraction(0) if signs.low >= 0 else -inf, Fraction(0) if signs.high <= 0 else inf)
    if isinstance(expr, sp.Piecewise | sp.Max | sp.Min | Larger | Smaller):
        low = (max if isinstance(expr, sp.Max | Larger) else min)(part.low for part in parts)
        high = (min if isinstance(expr, sp.Min | Smaller) else max)(part.high for part in parts)
        return Interval(low, high, low == 0 and all(part.positive for part in parts))
    return _function(expr, parts[0]) if parts else REAL


def _power(base: Interval, exponent: sp.Expr, exponent_non_negative: bool) -> Interval:
    if base.low >= 0 and exponent == -1:
        low = Fraction(0) if base.high in (0, inf) else 1 / base.high
        return Interval(low, 1 / base.low if base.low else inf, low == 0)
    if base.low >= 0 or (exponent.is_Rational and not exponent.is_odd):
        at_most_one = 0 <= base.low <= base.high <= 1 and exponent_non_negative
        return Interval(Fraction(0), Fraction(1) if at_most_one else inf, 0 not in base)
    if base.high <= 0 and exponent.is_odd:
        return Interval(-inf, Fraction(0), high_open=0 not in base)
    return REAL


def _function(expr: sp.Expr, u: Interval) -> Interval:
    zero, one = Fraction(0), Fraction(1)
    if isinstance(expr, sp.exp):
        return Interval(one if u.low >= 0 else zero, one if u.high <= 0 else inf, 0 not in u or u.low < 0,
                        0 not in u)  # fmt: skip
    if isinstance(expr, sp.log):
        return Interval(zero if u.low >= 1 else -inf, zero if u.high <= 1 else inf)
    if isinstance(expr, sp.sin | sp.cos):
        return Interval(-one, one)
    if isinstance(expr, sp.tanh | sp.erf | sp.sign):
        return Interval(zero if u.low >= 0 else -one, zero if u.high <= 0 else one)
    if isinstance(expr, sp.cosh):
        return Interval(one, low_open=0 not in u)
    if isinstance(expr, sp.sinh | sp.atan | sp.asin | sp.floor | sp.ceiling):
        return Interval(zero if u.low >= 0 else -inf, zero if u.high <= 0 else inf)
    return NON_NEGATIVE if isinstance(expr, sp.Abs | Abs | sp.acos) else REAL
