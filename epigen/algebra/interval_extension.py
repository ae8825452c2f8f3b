"""The natural interval extension (Moore 1966): formulas for the ends of a range that holds all values of an expression.

One variable ranges over an interval, and the other names stand for whatever values they will have. The range narrows
to the true one as the interval does. An end is infinite or NaN where the expression may be unbounded or undefined.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import sympy as sp

from epigen.algebra.functions import (
    IndexProduct,
    IndexSum,
    Larger,
    Lookup,
    SafeDivide,
    Segment,
    Smaller,
    as_branches,
    choose,
    relation_gap,
)
from epigen.errors import ModelError

_INCREASING = (sp.exp, sp.log, sp.sinh, sp.tanh, sp.asin, sp.atan, sp.erf, sp.floor)


class Range(NamedTuple):
    low: sp.Expr
    high: sp.Expr


def _least(*values: sp.Expr) -> sp.Expr:
    return sp.Min(*values, evaluate=False)


def _greatest(*values: sp.Expr) -> sp.Expr:
    return sp.Max(*values, evaluate=False)


def _hull(*values: sp.Expr) -> Range:
    return Range(_least(*values), _greatest(*values))


def _unless(unbounded: sp.Basic, found: Range) -> Range:
    return Range(choose(unbounded, -sp.oo, found.low), choose(unbounded, sp.oo, found.high))


class IntervalExtension:
    """Gives ranges while `variable` lies in `span`. `let` names a value, which keeps the formulas short."""

    def __init__(self, variable: sp.Symbol, span: Range, let: Callable[[str, sp.Expr], sp.Expr]) -> None:
        self._variable, self._let = variable, let
        self._known: dict[sp.Basic, Range] = {variable: span}

    def __call__(self, expr: sp.Basic) -> Range:
        """Return the range of an expression. A condition counts as 1 where it holds, and else as 0."""
        if expr not in self._known:
            if not isinstance(expr, sp.Expr):
                self._known[expr] = self._named(self._truth(expr))
            else:
                self._known[expr] = self._named(self._extend(expr)) if self._varies(expr) else Range(expr, expr)
        return self._known[expr]

    def _varies(self, expr: sp.Basic) -> bool:
        return self._variable in expr.free_symbols

    def _named(self, found: Range) -> Range:
        return Range(self._let("low", found.low), self._let("high", found.high))

    def _extend(self, expr: sp.Expr) -> Range:
        if expr.is_Add:
            return Range(*(sp.Add(*ends) for ends in zip(*map(self, expr.args), strict=True)))
        if expr.is_Mul:
            varying, constant = sp.sift(expr.args, self._varies, binary=True)
            product, factor = reduce(self._product, map(self, varying)), self._let("factor", sp.Mul(*constant))
            return product if factor == 1 else _hull(factor * product.low, factor * product.high)
        if expr.is_Pow:
            return self._power(*expr.args)
        if isinstance(expr, sp.Piecewise):
            return self._branches(expr)
        if isinstance(expr, sp.Max | sp.Min | Larger | Smaller):
            return Range(*(expr.func(*ends, evaluate=False) for ends in zip(*map(self, expr.args), strict=True)))
        if isinstance(expr, IndexSum):
            return Range(*(IndexSum(end, expr.args[1]) for end in self(expr.args[0])))
        if isinstance(expr, IndexProduct):
            factor = self(expr.args[0])
            size = IndexProduct(_greatest(factor.high, -factor.low), expr.args[1])
            least = IndexProduct(_greatest(factor.low, sp.S.Zero), expr.args[1])
            has_sign = sp.Eq(self._let("negative", IndexSum(_least(factor.low, sp.S.Zero), expr.args[1])), 0)
            return Range(choose(has_sign, least, -size), size)
        if isinstance(expr, SafeDivide):
            quotient, (low, high) = self(expr.args[0] / expr.args[1]), self(expr.args[1])
            return Range(*(choose(sp.Eq(low, 0) & sp.Eq(high, 0), sp.S.Zero, end) for end in quotient))
        if isinstance(expr, Segment):
            return Range(*(Segment(expr.args[0], end) for end in self(expr.args[1])))
        if isinstance(expr, Lookup) and expr.args[2:]:
            return self(expr.on_segment())
        return self._function(expr)

    def _product(self, a: Range, b: Range) -> Range:
        return self._named(_hull(*(x * y for x in a for y in b)))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Range:
        if self._varies(exponent):
            return self(sp.exp(exponent * sp.log(base, evaluate=False), evaluate=False))
        low, high = self(base)
        if exponent.is_Rational and not exponent.is_Integer:
            # The power is defined only from 0 on, and the range of the base may be wider than the true one.
            low = self._let("low", _greatest(low, sp.S.Zero))
        # A power is monotonic on either side of 0.
        nearest_zero = self._let("nearest", _least(_greatest(low, sp.S.Zero), high))
        found = _hull(*(end**exponent for end in (low, high, nearest_zero)))
        return _unless((exponent < 0) & sp.Eq(nearest_zero, 0), found)

    def _function(self, expr: sp.Expr) -> Range:
        if isinstance(expr, _INCREASING):
            return Range(*map(expr.func, self(expr.args[0])))
        if isinstance(expr, sp.acos):
            return Range(*map(sp.acos, reversed(self(expr.args[0]))))
        if isinstance(expr, sp.Abs | sp.cosh):
            low, high = self(expr.args[0])
            size = self._named(Range(_greatest(low, -high, sp.S.Zero), _greatest(-low, high)))
            return size if isinstance(expr, sp.Abs) else Range(*map(sp.cosh, size))
        if isinstance(expr, sp.sin | sp.cos | sp.tan):
            return self._periodic(expr.func, self(expr.args[0]))
        if isinstance(expr, Lookup) or (simpler := as_branches(expr)) is expr:
            raise ModelError(f"The function {expr.func} cannot be bounded over a stretch of time.")
        return self(simpler)

    def _periodic(self, function: sp.FunctionClass, angle: Range) -> Range:
        def passes(phase: sp.Expr, period: sp.Expr = 2 * sp.pi) -> sp.Basic:
            first, last = (self._let("turns", sp.floor((end - phase) / period, evaluate=False)) for end in angle)
            return last > first

        ends = self._named(Range(*map(function, angle)))
        if function is sp.tan:
            return _unless(passes(sp.pi / 2, sp.pi), ends)
        crest = sp.pi / 2 if function is sp.sin else sp.S.Zero
        return Range(choose(passes(crest + sp.pi), -1, _least(*ends)), choose(passes(crest), 1, _greatest(*ends)))

    def _branches(self, expr: sp.Piecewise) -> Range:
        found = self(expr.args[-1].expr)
        for value, condition in reversed(expr.args[:-1]):
            own, (surely, perhaps) = self(value), self(condition)
            either = Range(_least(own.low, found.low), _greatest(own.high, found.high))
            ends = zip(own, either, found, strict=True)
            found = self._named(
                Range(*(sp.Piecewise((a, surely > 0), (b, perhaps > 0), (c, True)) for a, b, c in ends))
            )
        return found

    def _truth(self, condition: sp.Basic) -> Range:
        if not self._varies(condition):
            return Range(*[choose(condition, 1, 0)] * 2)
        if isinstance(condition, sp.Not | sp.Ne):
            low, high = self(~condition)
            return Range(1 - high, 1 - low)
        if isinstance(condition, sp.Eq):
            return self((condition.lhs >= condition.rhs) & (condition.lhs <= condition.rhs))
        if condition.is_Relational:
            holds = sp.Gt if condition.rel_op in ("<", ">") else sp.Ge
            return Range(*(choose(holds(end, 0), 1, 0) for end in self(relation_gap(condition))))
        if isinstance(condition, sp.ITE):
            return self(condition.to_nnf(simplify=False))
        combine = _least if isinstance(condition, sp.And) else _greatest
        return Range(*(combine(*ends) for ends in zip(*map(self, condition.args), strict=True)))
