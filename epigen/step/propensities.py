"""The rate of a flow as a stochastic step evaluates it.

A population can die out, and `beta*S*I/N` is then 0 and not 0/0. A negative rate has no meaning, so it becomes NaN, on
which the kernel stops.
"""

import sympy as sp

from epigen.algebra.functions import Abs, IndexReduction, Lookup, NonNegative, SafeDivide
from epigen.algebra.products import without
from epigen.algebra.proofs.intervals import enclose
from epigen.algebra.substitution import emptied, numerators_emptied
from epigen.step.control import NOISE
from epigen.system import System


def propensity(system: System, rate: sp.Expr) -> sp.Expr:
    """Return a rate, or a rate per head, with its definitions substituted and with these guards."""
    rate = defined_when_empty(system, system.expand(rate))
    return NonNegative(rate, sp.S.Zero if has_sign(system, rate) else NOISE * _gross(rate))


def has_sign(system: System, rate: sp.Expr) -> bool:
    """Return whether a rate can be negative only if a parameter is. A table subtracts, on its way down to 0."""
    return not rate.has(Lookup) and enclose(rate, system.ranges).sign == 1


def _gross(expr: sp.Expr) -> sp.Expr:
    """Return the size that an expression would have if nothing in it cancelled, to which its rounding is relative."""
    if expr.is_Add or expr.is_Mul or isinstance(expr, sp.Max | sp.Min):
        return (sp.Mul if expr.is_Mul else sp.Add)(*map(_gross, expr.args))
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((_gross(value), condition) for value, condition in expr.args))
    if isinstance(expr, IndexReduction) or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0):
        return expr.func(_gross(expr.args[0]), expr.args[1])
    if isinstance(expr, sp.sin | sp.cos):
        return 1 + _gross(expr.args[0])
    return _gross(expr.on_segment()) if isinstance(expr, Lookup) else Abs(expr)


def defined_when_empty(system: System, expr: sp.Basic) -> sp.Basic:
    """Return an expression in which a quotient is 0 where the states below its bar are, if all above it is then."""
    if not expr.has(sp.Pow):
        return expr
    parts = tuple(defined_when_empty(system, part) for part in expr.args)
    expr = expr if parts == expr.args else expr.func(*parts)
    for factor in expr.args if expr.is_Mul else ():
        counted = factor.free_symbols.intersection(system.states)
        can_be_empty = counted and factor.is_Pow and factor.exp.is_negative and emptied(factor.base, counted) == 0
        if can_be_empty and numerators_emptied(rest := without(expr, factor), counted, system.ranges) == 0:
            expr = rest * SafeDivide(sp.S.One, 1 / factor)
    return expr
