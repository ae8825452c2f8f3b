"""The rate of a flow as a stochastic step evaluates it.

A population can die out, and `beta*S*I/N` is then 0 and not 0/0. A negative rate has no meaning, so it becomes NaN, on
which the kernel stops.
"""

import sympy as sp

from epigen.algebra.functions import NonNegative, SafeDivide
from epigen.algebra.products import without
from epigen.algebra.proofs.intervals import enclose
from epigen.algebra.substitution import emptied, numerators_emptied
from epigen.step.control import rounding_error
from epigen.system import System


def propensity(system: System, rate: sp.Expr) -> sp.Expr:
    """Return a rate, or a rate per head, with its definitions substituted and with these guards."""
    rate = defined_when_empty(system, system.expand(rate))
    return NonNegative(rate, sp.S.Zero if has_sign(system, rate) else rounding_error(rate))


def has_sign(system: System, rate: sp.Expr) -> bool:
    """Return whether a rate can be negative only if a parameter is."""
    return enclose(rate, system.ranges).sign == 1


def defined_when_empty(system: System, expr: sp.Basic) -> sp.Basic:
    """Return an expression in which a quotient is 0 if the states that its denominator counts are, and its numerator."""
    if not expr.args or not expr.has(sp.Pow):
        return expr
    expr = expr.func(*parts) if (parts := tuple(defined_when_empty(system, a) for a in expr.args)) != expr.args else expr
    for factor in expr.args if expr.is_Mul else ():
        counted = factor.free_symbols.intersection(system.states)
        if counted and factor.is_Pow and factor.exp.is_negative and emptied(factor.base, counted) == 0:
            if numerators_emptied(rest := without(expr, factor), counted, system.ranges) == 0:
                expr = rest * SafeDivide(sp.S.One, 1 / factor)
    return expr
