"""Checks on a model with age."""

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import Diff, DomainIntegral, Lag
from epigen.errors import ModelError
from epigen.system import System, symbol
from epigen.system.integrals import outside_integrals
from epigen.system.printing import event_text, text


def check_age(system: System) -> None:
    states = set(system.states)
    if any(expr.has(Diff) for expr in system.written()):
        raise ModelError("A model with age has no derivative on the right: S' already holds that in age.")
    for x, births in system.births.items():
        if not outside_integrals(births).isdisjoint(states):
            raise ModelError(f'The births of "{x}" can depend on the states only through an integral over age.')
    for lag in system.lags:
        if not isinstance(lag.args[0], DomainIntegral):
            raise ModelError(f"With age only an integral can be delayed, and {text(lag)} is a density.")
    if system.histories:
        raise ModelError("With age, the history of a delayed integral is its value at the start.")
    for event in system.events:
        shared = (event.moment, *(value for x, value in event.changes.items() if x not in states))
        if not all(system.is_scalar(system.expand(expr)) for expr in shared):
            raise ModelError(
                f'The event "{event_text(event)}" has one moment for all ages, and gives a parameter one value. '
                "Use an integral over age there."
            )
    if system.age.is_open:
        _check_open_end(system)


def _check_open_end(system: System) -> None:
    """Raise unless the oldest can be pooled: their rates must scale with their densities, and their total be finite."""
    a, states = system.age.coordinate, system.states
    integrals = {part for expr in system.written() for part in system.expand(expr).atoms(DomainIntegral)}
    scalars = {part: symbol(f"integral@{k}") for k, part in enumerate(integrals)}
    scalars |= {lag: symbol(f"lag@{k}") for k, lag in enumerate(system.lags)}
    integrands = [part.args[0] for part in integrals if not outside_integrals(part.args[0]).isdisjoint(states)]
    for expr in (*system.rates.values(), *integrands):
        local = expr.xreplace({part: name for part, name in scalars.items() if isinstance(part, DomainIntegral | Lag)})
        # Euler's theorem on homogeneous functions.
        gap = sp.Add(*(x * slope for x, slope in Differentiator(states)(local).items())) - local
        if sp.expand(gap) != 0 and sp.simplify(gap) != 0:
            raise ModelError(
                f"With an open last age, {text(expr, states)} must double when the densities do, so that the oldest "
                f'can be pooled. Give "{a}" a finite end.'
            )
    for x, value in system.initial.items():
        if value != 0 and outside_integrals(value).isdisjoint({a, *states}):
            raise ModelError(f"{x}(0) is the same at every age, so its total is infinite. Let it fall with {a}.")
