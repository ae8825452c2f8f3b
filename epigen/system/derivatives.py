"""Derivatives in space, taken down to the fields by the chain rule."""

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import Diff, DomainIntegral, IndexSum, Item


def chain_rule(expr: sp.Expr, coordinate: sp.Symbol, fields: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Return the derivative of an expression along an axis, with `Diff` on nothing but fields and their derivatives."""
    opaque = sorted(expr.atoms(Diff, Item, IndexSum, DomainIntegral), key=sp.default_sort_key)

    def derivative(x: sp.Expr) -> sp.Expr:
        if isinstance(x, IndexSum):
            return IndexSum(chain_rule(x.args[0], coordinate, fields), x.args[1])
        if isinstance(x, DomainIntegral) or (isinstance(x, Item) and x.args[0] not in fields):
            return sp.S.Zero
        return sp.S.One if x == coordinate else Diff(x, coordinate)

    gradient = Differentiator([coordinate, *fields, *opaque])(expr)
    return sp.Add(*(partial * derivative(x) for x, partial in gradient.items()))


def spread(expr: sp.Basic, fields: tuple[sp.Symbol, ...]) -> sp.Basic:
    """Return `expr` with every derivative taken down to the fields."""
    return expr.replace(lambda e: isinstance(e, Diff), lambda e: chain_rule(e.args[0], e.args[1], fields))
