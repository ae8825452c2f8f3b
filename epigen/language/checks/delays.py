"""Checks on the delays of a model."""

from epigen.algebra.functions import Lag
from epigen.errors import ModelError
from epigen.system import System, T
from epigen.system.printing import text


def check_delays(system: System) -> None:
    changed = system.changed_by_events.difference(system.states)
    for lag in (lag for expr in system.expressions() for lag in expr.atoms(Lag)):
        value, delay = map(system.expand, lag.args)
        if value.free_symbols.isdisjoint({T, *system.states}):
            raise ModelError(
                f'"{lag.args[0]}" is constant, so it has no past; to multiply, write "{lag.args[0]}*(...)".'
            )
        if culprits := delay.free_symbols & {T, *system.states, *system.coordinates}:
            raise ModelError(
                f"The delay in {text(lag)} depends on {min(map(str, culprits))}. A state-dependent or varying delay "
                "is not supported: it must be constant, or given by parameters."
            )
        if culprits := (value.free_symbols | delay.free_symbols) & changed:
            raise ModelError(f"{text(lag)} depends on {min(map(str, culprits))}, which an event changes.")
    for lag in system.lags:
        if lag.args[1].xreplace(system.defaults).is_negative:
            raise ModelError(f"{text(lag)} lies in the future: a delay cannot be negative.")
    if any(expr.has(Lag) for expr in (*system.initial.values(), *map(system.expand, system.bounds))):
        raise ModelError("An initial value and a bound cannot hold a delayed value.")
    for x, history in system.histories.items():
        if history.has(*system.states):
            raise ModelError(f'The history of "{x}" may depend on time and on parameters, and not on states.')
    if system.lags and system.discrete:
        raise ModelError("A model in discrete time has no delays. Keep the earlier value as a state: next(old) = X.")
