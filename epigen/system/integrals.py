"""What stands outside the integrals of an expression, and so differs from node to node."""

from collections.abc import Mapping

import sympy as sp

from epigen.algebra.functions import DomainIntegral, Lag


def outside_integrals(expr: sp.Basic) -> set[sp.Symbol]:
    """Return the symbols that stand in an expression other than inside an integral."""
    if isinstance(expr, DomainIntegral):
        return set()
    return {expr} if expr.is_Symbol else set().union(*map(outside_integrals, expr.args))


def locally(expr: sp.Basic, values: Mapping[sp.Basic, sp.Expr]) -> sp.Basic:
    """Return an expression with values put in at its own node: its integrals and delayed values stay as they are."""
    return expr.xreplace({**{part: part for part in expr.atoms(DomainIntegral, Lag)}, **values})
