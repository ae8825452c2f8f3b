"""Checks on a whole system, however it was made."""

from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import Diff, DomainIntegral, Lag, relation_gap
from epigen.errors import ModelError
from epigen.language.age import check_age
from epigen.language.delays import check_delays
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
        # A long total is checked where it is defined, and not again in every flow that divides by it.
        totals = (values.get(x, x) for x in expr.free_symbols)
        check_expression(result, [total for total in totals if len(total.args) > 8])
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
    check_delays(system)
    if system.axes:
        _check_axes(system)
        check_age(system) if system.has_age else _check_space(system)
    for x in system.tables.keys() & {x for event in system.events for x in event.changes}:
        raise ModelError(f'"{x}" is a table, which an event cannot change. Let it change a factor of the table.')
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


def check_derivatives(expr: sp.Basic) -> None:
    """Raise unless each derivative is of the first or the second order, along one axis."""
    for outer in expr.atoms(Diff):
        inner = outer.args[0].atoms(Diff)
        if any(d.args[1] != outer.args[1] or d.args[0].has(Diff) for d in inner):
            raise ModelError(
                f"{text(outer)} is not supported: a derivative is at most of second order, along one axis."
            )


def _check_axes(system: System) -> None:
    changed = {x for event in system.events for x in event.changes}
    for axis in system.axes:
        for end in (axis.low, axis.high):
            names = end.free_symbols
            if (
                len(names) > 1
                or not names <= set(system.parameters) - changed
                or any(end.diff(x).free_symbols for x in names)
            ):
                raise ModelError(
                    f'An end of "{axis.coordinate}" must be a number, or linear in one constant parameter.'
                )
        if (axis.high - axis.low).is_nonpositive:
            raise ModelError(f'The ends of "{axis.coordinate}" must be in increasing order.')
    for bound in system.bounds:
        if system.expand(bound).has(*system.states, *system.coordinates):
            raise ModelError(f"The bound {text(bound)} depends on position. On a grid only parameters have bounds.")


def _check_space(system: System) -> None:
    local = {*system.states, *system.coordinates}
    if any(
        expr.has(Lag, DomainIntegral)
        for expr in (*system.written(), *system.initial.values(), *(end.value for end in system.boundaries))
    ):
        raise ModelError("A model in space has no delays and no integrals.")
    for expr in (*system.rates.values(), *system.expansions.values()):
        check_derivatives(expr)
    pointwise = [*system.initial.values(), *(system.expand(end.value) for end in system.boundaries)]
    pointwise += [system.expand(value) for event in system.events for value in event.changes.values()]
    if any(value.has(Diff) for value in pointwise):
        raise ModelError(
            "An initial value, an event and the right side of a condition at an end cannot hold a derivative."
        )
    for end in system.boundaries:
        if end.dirichlet and system.expand(end.value).has(*system.states):
            raise ModelError(f'The value of "{end.state}" at an end cannot depend on the states.')
    for event in system.events:
        shared = [
            system.expand(e) for e in (event.moment, *(v for x, v in event.changes.items() if x not in system.states))
        ]
        curved = any(relation_gap(r).diff(T).has(T) for r in shared[0].atoms(sp.Rel))
        if curved or any(e.free_symbols & local for e in shared):
            raise ModelError(
                f'The event "{event_text(event)}" is not supported on a grid: there an event happens at a set time, '
                "and gives a parameter the same value everywhere."
            )
