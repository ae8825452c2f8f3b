"""Checks on a whole system, however it was made."""

from dataclasses import replace

import sympy as sp

from epigen.errors import ModelError
from epigen.language.checks.age import check_age
from epigen.language.checks.delays import check_delays
from epigen.language.checks.space import check_axes, check_space
from epigen.language.expressions import power
from epigen.language.limits import check_expression
from epigen.system import Event, Periodic, System, T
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
        # A long total is checked where it is defined, and not again in every flow that divides by it.
        totals = (values.get(x, x) for x in expr.free_symbols)
        check_expression(result, [total for total in totals if len(total.args) > 8])
    return result


def settle_signs(system: System) -> System:
    """Return the system with everything signed that has a negative default or initial value."""
    given = {**system.defaults, **system.initial}
    return replace(system, signed=system.signed | {x for x, v in given.items() if v.is_number and v.is_negative})


def check_system(system: System) -> System:
    """Return the system, unless its bounds or its events contradict the rest."""
    check_delays(system)
    check_axes(system)
    if system.has_age:
        check_age(system)
    if system.has_space:
        check_space(system)
    for event in system.events:
        _check_event(system, event)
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
    return system


def _check_event(system: System, event: Event) -> None:
    shared = [event.moment, *(value for x, value in event.changes.items() if x not in system.fields)]
    if indices := system.indexing.free(event.moment):
        raise ModelError(
            f'An event has one moment for all groups, and that of "{event_text(event)}" depends on {indices[0]}. '
            'Write an event for each group, as in "when I[1] > 10: b[1] = 0", or a conditional in the rates.'
        )
    if any(system.varies_on_grid(system.expand(expr)) for expr in shared):
        raise ModelError(
            f'The event "{event_text(event)}" has one moment for all ages and places, and gives a parameter '
            "the same value at every age and place. Use an integral there."
        )
    for x in system.tables.keys() & event.changes.keys():
        raise ModelError(f'"{x}" is a table, which an event cannot change. Let it change a factor of the table.')
    if isinstance(event.trigger, Periodic):
        period = system.expand(event.trigger.period)
        varying = {T, *system.states, *(x for other in system.events for x in other.changes)}
        if period.free_symbols & varying or period.is_nonpositive:
            raise ModelError(f'The period of "{event_text(event)}" must be positive, and constant in a run.')
