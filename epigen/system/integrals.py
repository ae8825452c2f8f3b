"""What stands outside the integrals of an expression, and so differs from node to node."""

import sympy as sp

from epigen.algebra.functions import DomainIntegral, Lag


def outside_integrals(expr: sp.Basic) -> set[sp.Symbol]:
    """Return the symbols that stand in an expression other than inside an integral."""
    if isinstance(expr, DomainIntegral):
        return set()
    return {expr} if expr.is_Symbol else set().union(*map(outside_integrals, expr.args))


def at_position(expr: sp.Basic, coordinate: sp.Symbol, position: sp.Expr) -> sp.Basic:
    """Return an expression at a value of a coordinate, with its integrals as they are."""
    return expr.xreplace({**{part: part for part in expr.atoms(DomainIntegral, Lag)}, coordinate: position})
