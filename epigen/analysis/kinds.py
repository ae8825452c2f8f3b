"""R0 and steady states for any kind of model: each goes to the method that suits it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.budget import within
from epigen.analysis import groups, reproduction, steady
from epigen.analysis.age_states import AgeStates
from epigen.analysis.age_threshold import threshold_formula
from epigen.analysis.aggregation import aggregate, obstacle
from epigen.analysis.balance import NotRationalError
from epigen.analysis.group_arrays import Groups
from epigen.analysis.life_lines import LifeLines
from epigen.analysis.reproduction import Choices, SeveralStatesError
from epigen.analysis.setting import with_values
from epigen.analysis.skeleton import Skeleton
from epigen.analysis.structured import SteadyProfile
from epigen.errors import ArgumentError
from epigen.system import Periodic, System
from epigen.system.age import AgedSystem
from epigen.system.strata import StratifiedSystem

Values = Mapping[Any, Any]


def in_arrays(system: System) -> bool:
    """Return whether numbers come from `Groups`, and not from exact algebra."""
    repeats = system.discrete and any(isinstance(event.trigger, Periodic) for event in system.events)
    return repeats or isinstance(system, StratifiedSystem)


def _totals(system: AgedSystem, values: Values | None) -> tuple[System, Values | None] | None:
    """Return the model of the totals and the values that it takes, if it is exact."""
    if not system.is_open or obstacle(system):
        return None
    totals = aggregate(system)
    dropped = {x.name for x in system.parameters if x not in totals.parameters}
    return totals, values and {name: value for name, value in values.items() if str(name) not in dropped}


def reproduction_number(system: System, values: Values | None, infected: Sequence[Any] | None, choices: Choices) -> Any:
    if isinstance(system, AgedSystem):
        if choices != Choices():
            raise ArgumentError("With age, R0 takes no new_infections and no at.")
        if infected is None and (totals := _totals(system, values)):
            return reproduction_number(*totals, None, choices)
        skeleton = Skeleton(system, infected)
        return (
            threshold_formula(system, skeleton)
            if values is None
            else AgeStates(LifeLines(system, values), skeleton).reproduction_number()
        )
    if values is not None and in_arrays(system) and choices == Choices():
        return groups.reproduction_number(Groups(system, values), Skeleton(system, infected))
    setting = with_values(system, values, infected)
    try:
        return reproduction.reproduction_number(setting, choices, values is not None)
    except (NotRationalError, SeveralStatesError):
        if values is None or (point := steady.settled_without_infection(setting)) is None:
            raise
        at = {x.name: sp.Rational(value.evalf(30)) for x, value in point.items()}
        return reproduction.reproduction_number(setting, replace(choices, at=at), True)


def steady_states(system: System, values: Values, budget: float | None) -> list[Any]:
    if isinstance(system, AgedSystem):
        return within(budget, "The steady states", lambda: _over_age(system, values))
    if in_arrays(system):
        return within(
            budget, "The steady states", lambda: groups.steady_states(Groups(system, values), Skeleton(system))
        )
    return steady.steady_states(with_values(system, values), budget)


def _over_age(system: AgedSystem, values: Values) -> list[SteadyProfile]:
    lines = LifeLines(system, values)
    states, totals = AgeStates(lines, Skeleton(system)), _totals(system, values)
    if totals is None:
        return states.steady_states()
    found = []
    for point in steady.steady_states(with_values(*totals), None):
        # The totals are a profile on ages of length 1.
        scope = lines.scope(lines.low, [point[x.name] for x in system.states], [None] * len(lines.names))
        for part in lines.integrals:
            scope.known[part] = scope(part.args[0])
        integrals, absent = (
            np.array([scope(part) for part in lines.integrals]),
            [x for x in system.states if not point[x.name]],
        )
        found += [states.described(integrals, absent, point.eigenvalues, point.stable)] if integrals[-1] else []
    return found
