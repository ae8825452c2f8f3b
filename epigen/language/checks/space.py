"""Checks on the axes of a model, and on a model in space."""

import sympy as sp

from epigen.algebra.functions import Diff, DomainIntegral, relation_gap
from epigen.errors import ModelError
from epigen.system import System, T
from epigen.system.printing import event_text, text


def _check_derivatives(expr: sp.Basic) -> None:
    """Raise unless each derivative is of the first or the second order, along one axis."""
    for outer in expr.atoms(Diff):
        inner = outer.args[0].atoms(Diff)
        if any(d.args[1] != outer.args[1] or d.args[0].has(Diff) for d in inner) or any(
            part.has(Diff) for part in outer.atoms(DomainIntegral)
        ):
            raise ModelError(
                f"{text(outer)} is not supported: a derivative is at most of second order, along one axis."
            )


def check_axes(system: System) -> None:
    changed = system.changed_by_events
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
        if not system.expand(bound).free_symbols.isdisjoint({*system.fields, *system.coordinates}):
            raise ModelError(f"The bound {text(bound)} depends on position. On a grid only parameters have bounds.")


def check_space(system: System) -> None:
    if system.lags:
        raise ModelError("A model in space has no delays.")
    for expr in (*system.written(), *system.initial.values()):
        for part in (part for part in expr.atoms(DomainIntegral) if part.args[1:] != system.coordinates):
            whole = DomainIntegral(part.args[0], *system.coordinates)
            raise ModelError(f"{text(part)} is not supported: an integral is over all of space, as in {text(whole)}.")
    for expr in (*system.rates.values(), *system.expansions.values()):
        _check_derivatives(expr)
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
        gaps = [relation_gap(relation) for relation in system.expand(event.moment).atoms(sp.Rel)]
        if any(gap.has(T) and (gap.has(DomainIntegral) or gap.diff(T).has(T)) for gap in gaps):
            raise ModelError(
                f'The event "{event_text(event)}" is not supported on a grid: there an event happens at a set time, '
                "or when an integral passes a level."
            )
