"""Derivatives along an axis or in time, taken down to the fields by the chain rule."""

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import (
    Diff,
    DomainIntegral,
    HistoryLookup,
    HistorySlope,
    IndexProduct,
    IndexReduction,
    Item,
)
from epigen.errors import ModelError


def chain_rule(expr: sp.Expr, coordinate: sp.Symbol, fields: tuple[sp.Symbol, ...] = ()) -> sp.Expr:
    """Return the derivative of an expression in which `fields` depend on the coordinate, with `Diff` on those alone."""

    def derivative(x: sp.Expr) -> sp.Expr:
        if x == coordinate:
            return sp.S.One
        if isinstance(x, HistorySlope):
            raise ModelError("This needs the second derivative of a delayed value. Use an explicit scheme.")
        if isinstance(x, HistoryLookup):
            return HistorySlope(*x.args[:3], 0, *(chain_rule(formula, coordinate) for formula in x.args[4:]))
        if not isinstance(x, IndexReduction | DomainIntegral):
            return Diff(x, coordinate) if x.has(*fields) else sp.S.Zero
        if coordinate in x.args[1:] or (inner := chain_rule(x.args[0], coordinate, fields)) == 0:
            return sp.S.Zero
        if isinstance(x, IndexProduct):
            raise ModelError(f"This needs the derivative of a product over an index in {coordinate}. Use unrolled().")
        return x.func(inner, *x.args[1:])

    kinds = (Diff, Item, HistoryLookup, HistorySlope, IndexReduction, DomainIntegral)
    opaque = sorted(expr.atoms(*kinds), key=sp.default_sort_key)
    gradient = Differentiator([coordinate, *fields, *opaque])(expr)
    return sp.Add(*(partial * derivative(x) for x, partial in gradient.items()))


def spread(expr: sp.Basic, fields: tuple[sp.Symbol, ...]) -> sp.Basic:
    """Return `expr` with every derivative taken down to the fields."""
    return expr.replace(lambda e: isinstance(e, Diff), lambda e: chain_rule(e.args[0], e.args[1], fields))
