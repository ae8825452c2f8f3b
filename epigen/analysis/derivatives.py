"""Derivatives of the rates at a state, which may lie on a switch."""

from collections.abc import Collection, Mapping

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import NON_SMOOTH, as_branches
from epigen.algebra.polynomials.rational import is_zero
from epigen.algebra.proofs.intervals import POSITIVE, Ranges, enclose
from epigen.algebra.substitution import resolved
from epigen.errors import AnalysisError
from epigen.system.printing import text

State = Mapping[sp.Symbol, sp.Expr]


class NoDerivativeError(AnalysisError):
    """The rates cannot be linearised at a state."""


class SwitchError(NoDerivativeError):
    """A state lies on a switch, and the rates near it have no one linearisation."""


def evaluated(entry: sp.Expr, state: State, ranges: Ranges) -> sp.Expr:
    """Return a derivative of the rates at a state. A state that is 0 there is taken from above."""
    return resolved(_defined(nearby(entry, state, state.keys(), ranges), state, ranges), ranges)


def _defined(expr: sp.Expr, state: State, ranges: Ranges) -> sp.Expr:
    try:
        value = expr.xreplace(state)
        value = value.xreplace(
            {p: sp.S.Zero for p in value.atoms(sp.Pow) if p.base == 0 and enclose(p.exp, ranges).positive}
        )
    except (TypeError, ValueError):
        value = sp.nan
    if any(p.base == 0 for p in value.atoms(sp.Pow)) or value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise NoDerivativeError(f"The rates have no derivative at this equilibrium: {text(expr)} is not defined there.")
    return value


def nearby(expr: sp.Basic, state: State, moving: Collection[sp.Symbol], ranges: Ranges) -> sp.Basic:
    """Return an expression on the branches that hold when some states move a little from their values."""
    if not expr.has(sp.Rel, *NON_SMOOTH) or expr.free_symbols.isdisjoint(moving):
        return expr
    if isinstance(expr, sp.floor) and (level := _defined(expr.args[0], state, ranges)).is_Integer:
        expr = sp.Piecewise((level - 1, sp.Lt(expr.args[0], level, evaluate=False)), (level, True), evaluate=False)
    expr = as_branches(expr) if isinstance(expr, NON_SMOOTH) else expr
    if not isinstance(expr, sp.Piecewise):
        expr = expr.func(*(nearby(part, state, moving, ranges) for part in expr.args))
        return truth_nearby(expr, state, moving, ranges) if expr.is_Relational else expr
    # A branch that is not taken may be undefined here.
    pairs = []
    for value, condition in expr.args:
        if (test := nearby(condition, state, moving, ranges)) is not sp.false:
            pairs.append((nearby(value, state, moving, ranges), test))
        if test is sp.true:
            break
    return sp.Piecewise(*pairs)


def truth_nearby(relation: sp.Rel, state: State, moving: Collection[sp.Symbol], ranges: Ranges) -> sp.Basic:
    """Return whether a relation holds near a state, or the condition for that. An empty state can only rise."""
    gap = relation.lhs - relation.rhs
    if not is_zero(value := _defined(gap, state, ranges)):
        return resolved(relation.func(value, 0), ranges)
    rising = {x for x in moving if state[x] == 0 and ranges[x].low >= 0}
    change = gap.xreplace({x: v for x, v in state.items() if x not in moving})
    gradient = {x: _defined(d, state, ranges) for x, d in Differentiator(moving)(change).items()}
    gradient = {x: slope for x, slope in gradient.items() if not is_zero(slope)}
    if rising >= gradient.keys():
        # The gradient gives the sign of the gap or, if it is 0, the rest of it does.
        leading = sp.Add(*(slope * x for x, slope in gradient.items())) if gradient else change
        for sign in (1, -1):
            if enclose(sign * leading, {**ranges, **dict.fromkeys(rising, POSITIVE)}).positive:
                return relation.func(sign, 0)
        if len(set(gradient.values())) == 1 or is_zero(change):
            return relation.func(next(iter(gradient.values()), 0), 0)
    raise SwitchError(f"It lies on the switch {text(relation)}, where the rates have no derivative.")
