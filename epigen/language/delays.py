"""Delays in a model: taken down to the states, and checked."""

import sympy as sp

from epigen.algebra.functions import Lag
from epigen.errors import ModelError
from epigen.system import System, T
from epigen.system.delays import delayed
from epigen.system.printing import text


def with_plain_delays(system: System) -> System:
    """Return the system with each delayed definition written in delayed states."""
    changed = {x for event in system.events for x in event.changes}.difference(system.states)

    def plain(inner: sp.Expr, written: sp.Expr) -> sp.Expr:
        value, delay = system.expand(inner).replace(Lag, plain), system.expand(written)
        if value.free_symbols.isdisjoint({T, *system.states}):
            raise ModelError(f'"{inner}" is constant, so it has no past; to multiply, write "{inner}*(...)".')
        if culprits := delay.free_symbols & {T, *system.states, *system.coordinates}:
            raise ModelError(
                f"The delay in {text(Lag(inner, written))} depends on {min(map(str, culprits))}. A state-dependent "
                "or varying delay is not supported: it must be constant, or given by parameters."
            )
        if culprits := (value.free_symbols | delay.free_symbols) & changed:
            raise ModelError(
                f"{text(Lag(inner, written))} depends on {min(map(str, culprits))}, which an event changes."
            )
        return delayed(value, delay, system.states)

    return system.mapped(lambda expr: expr.replace(Lag, plain)) if system.lags else system


def check_delays(system: System) -> None:
    for lag in system.lags:
        if lag.args[1].xreplace(system.defaults).is_negative:
            raise ModelError(f"{text(lag)} lies in the future: a delay cannot be negative.")
        if lag.args[1].has(T, *system.states):
            raise ModelError(f"The delay in {text(lag)} must be constant, or given by parameters.")
    if any(expr.has(Lag) for expr in (*system.initial.values(), *map(system.expand, system.bounds))):
        raise ModelError("An initial value and a bound cannot hold a delayed value.")
    for x, history in system.histories.items():
        if history.has(*system.states):
            raise ModelError(f'The history of "{x}" may depend on time and on parameters, and not on states.')
    if system.lags and system.discrete:
        raise ModelError("A model in discrete time has no delays. Keep the earlier value as a state: next(old) = X.")
