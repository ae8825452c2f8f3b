"""R0 under periodic forcing (Bacaer and Guernaoui 2006; Wang and Zhao 2008).

It is the number by which new infections must be divided for a small infection to come back to its size
after one period, on the orbit without infection.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.bracketing import threshold
from epigen.analysis import infection
from epigen.analysis.setting import with_values
from epigen.dynamics.flow import Flow, Solvers, split
from epigen.dynamics.orbits import shoot
from epigen.errors import AnalysisError, SimulationError
from epigen.runtime.table import Table
from epigen.system import Periodic, System, T, symbol

DIVISOR = symbol("divisor@")


def is_seasonal(system: System, values: Mapping[Any, Any] | None) -> bool:
    """Return whether, with these values, ordinary equations or a map depend on time or have periodic events."""
    if values is None or type(system) is not System or system.lags or "t" in map(str, values):
        return False
    if any(isinstance(value, Table) for value in values.values()):
        return True
    setting = with_values(system, values)
    pulsed = not system.discrete and any(isinstance(event.trigger, Periodic) for event in system.events)
    return pulsed or any(T in setting.put(rate).free_symbols for rate in system.rates.values())


def seasonal_threshold(system: System, values: Mapping[Any, Any], infected: Sequence[Any] | None) -> float:
    setting = with_values(system, {name: 1 if isinstance(v, Table) else v for name, v in values.items()}, infected)
    if not setting.infected:
        raise AnalysisError("No infected states were found. If there are any, name them with infected=[...].")
    new = infection.new_infections(setting.system, setting.flows, setting.infected)
    rates = {x: rate + new.get(x, 0) * (1 / DIVISOR - 1) for x, rate in system.rates.items()}
    scaled = replace(system, equations=rates, flows=(), parameters=(*system.parameters, DIVISOR))
    start = {
        x.name: float(value.xreplace(dict.fromkeys(setting.sizes, sp.S.One)))
        for x, value in setting.healthy_start.items()
    }
    tallies = {x.name: 0.0 for x in system.states}
    flow = Flow(Solvers(scaled), {**split(system, values)[0], **tallies, **start, DIVISOR.name: 1.0})
    assert flow.period is not None
    healthy = flow.points(flow.start, [0, 50 * flow.period])[-1]
    point = np.array(list(shoot(flow, healthy, flow.period).state.values()))
    rows = [flow.symbols.index(x) for x in setting.infected]
    if point[rows].any():
        raise AnalysisError("Infection enters from outside, so there is no orbit without it.")

    @cache
    def growth(divisor: float) -> float:
        assert flow.period is not None
        flow.parameters[DIVISOR.name] = divisor
        try:
            _, monodromy = flow.moved(point, flow.period, np.eye(len(point))[:, rows])
        except SimulationError:
            return math.inf
        return math.log(np.abs(np.linalg.eigvals(monodromy[rows])).max() + 1e-300)

    return threshold(growth)
