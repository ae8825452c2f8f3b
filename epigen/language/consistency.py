"""Checks on a whole system, however it was made."""

from dataclasses import replace

import sympy as sp

from epigen.errors import ModelError
from epigen.language.expressions import power
from epigen.language.limits import check_expression
from epigen.system import Periodic, System, T
from epigen.system.printing import event_text, text


def substituted(expr: sp.Basic, values: dict[sp.Symbol, sp.Expr]) -> sp.Basic:
    """Return `expr` with values put in, unless that gives something not real, finite and of fair size."""
    if expr.free_symbols.isdisjoint(values):
        return expr
    if expr.is_Symbol:
        return values[expr]
    parts = [substituted(part, values) for part in expr.args]
    try:
        result = power(*parts) if expr.is_Pow else expr.func(*parts)
    except ModelError:
        raise
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ModelError(f"this has no real value ({error})") from None
    if not result.is_Add:
        check_expression(result)
    return result


def expanded(system: System, expr: sp.Basic) -> sp.Basic:
    """Return `expr` with the system's definitions substituted, or raise if that makes it undefined."""
    return substituted(expr, system.expansions)


def settle_signs(system: System) -> System:
    """Return the system with everything signed that has a negative default or initial value."""
    given = {**system.defaults, **system.initial}
    return replace(system, signed=system.signed | {x for x, v in given.items() if v.is_number and v.is_negative})


def check_system(system: System) -> System:
    """Return the system, unless its bounds or its events contradict the rest."""
    for bound in system.bounds:
        full = system.expand(bound)
        if not full.is_Relational or T in full.free_symbols:
            raise ModelError(f"The bound {text(bound)} must depend on states and parameters, and on nothing else.")
        if full.xreplace(system.defaults) is sp.false:
            values = ", ".join(f"{x} = {text(v)}" for x, v in system.defaults.items() if x in full.free_symbols)
            raise ModelError(f"The default {values} breaks the bound {text(bound)}.")
    for x, allowed in system.ranges.items():
        if allowed.low >= allowed.high and allowed.low not in allowed:
            raise ModelError(f'No value of "{x}" meets all its bounds.')
    varying = {T, *system.states, *(x for event in system.events for x in event.changes)}
    for event in system.events:
        if isinstance(event.trigger, Periodic):
            period = system.expand(event.trigger.period)
            if period.free_symbols & varying or period.is_nonpositive:
                raise ModelError(f'The period of "{event_text(event)}" must be positive, and constant in a run.')
    return system
