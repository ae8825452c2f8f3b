"""Delayed values: as a model writes them, and as a kernel reads them from its history."""

from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import HistoryLookup, Lag
from epigen.algebra.proofs.intervals import enclose
from epigen.system import System
from epigen.system.records import T


def undelayed(expr: sp.Basic) -> sp.Basic:
    """Return what an expression is on a constant solution."""
    return expr.xreplace({lag: lag.args[0] for lag in expr.atoms(Lag)})


def with_history_lookups(system: System) -> System:
    """Return the system with each `Lag` as a `HistoryLookup`, which to a scheme is a known function of time."""
    if not system.lags:
        return system
    quantities, delays = (list(dict.fromkeys(lag.args[k] for lag in system.lags)) for k in (0, 1))
    past = {}
    for lag in system.lags:
        x, delay = lag.args
        history = [system.histories[x].xreplace({T: T - delay})] if x in system.histories else []
        non_negative = int(enclose(x, system.ranges).sign == 1)
        past[lag] = HistoryLookup(quantities.index(x), delays.index(delay), T, non_negative, *history)
    bounds = (*system.bounds, *(delay >= 0 for delay in delays if not delay.is_number))
    return replace(system.with_lags_as(past), past=past, bounds=bounds)
