"""R0, its elasticities and steady states for any kind of model: each goes to the arithmetic that suits it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epigen.algebra.budget import within
from epigen.analysis.age.aggregation import aggregate, obstacle
from epigen.analysis.age.formula import threshold_formula
from epigen.analysis.age.galerkin import AgeGalerkin
from epigen.analysis.age.steady_states import AgeStates
from epigen.analysis.choices import Choices
from epigen.analysis.engines import array_search as groups
from epigen.analysis.equilibria import steady_states as steady
from epigen.analysis.equilibria.profiles import SteadyProfile
from epigen.analysis.infection.structure import InfectionStructure
from epigen.analysis.numbers import with_defaults
from epigen.analysis.problem import AnalysisProblem, with_values
from epigen.analysis.reproduction import elasticities as elasticity
from epigen.analysis.reproduction.arrays import array_evaluation, in_floating_point
from epigen.analysis.reproduction.exact import ExactEvaluation
from epigen.analysis.reproduction.threshold import Evaluation, Threshold, disease_free, reproduction
from epigen.errors import ArgumentError, UnknownNameError
from epigen.runtime.inputs.table import Table
from epigen.system import Periodic, System
from epigen.transforms.unrolling import MAX_UNROLLED, unrolled

Values = Mapping[str, Any]
#: Groups of up to this many states in all are written out for R0, which takes a few tenths of a second.
MAX_WRITTEN_OUT = 24


def has_period(system: System) -> bool:
    return system.discrete and any(isinstance(event.trigger, Periodic) for event in system.events)


def in_arrays(system: System) -> bool:
    """Return whether steady states come from a search in arrays, and not from exact algebra."""
    return has_period(system) or system.has_groups


def _evaluation(system: System, values: Values | None, choices: Choices) -> Evaluation:
    """Return the model in arrays if it has a table or many groups that are read alike, and else exactly."""
    size = sum(map(system.size, system.states))
    if values is not None and not system.lags and any(isinstance(value, Table) for value in values.values()):
        return array_evaluation(system, values, choices)
    if values is not None and in_arrays(system):
        if has_period(system) or size > MAX_UNROLLED:
            return array_evaluation(system, values, choices)
        try:
            if size > MAX_WRITTEN_OUT and (found := array_evaluation(system, values, choices)).is_reliable:
                return found
        except UnknownNameError:
            pass  # The values or the choices may name single elements.
    return ExactEvaluation(with_values(system, values, choices))


def _totals(system: System, values: Values | None) -> tuple[System, Values | None] | None:
    """Return the model of the totals and the values that it takes, if it is exact."""
    if not system.age.is_open or obstacle(system):
        return None
    totals = aggregate(system)
    dropped = {x.name for x in system.parameters if x not in totals.parameters}
    return totals, values and {name: value for name, value in values.items() if name not in dropped}


def _age_structure(system: System, choices: Choices) -> InfectionStructure:
    if choices.new_infections is not None or choices.at is not None:
        raise ArgumentError("A model with age takes infected=, but not new_infections= or at=.")
    return InfectionStructure(system, choices.states(system))


def reproduction_number(system: System, values: Values | None, choices: Choices) -> Any:
    """Return R0 as a formula or, with values, as a float."""
    if not system.has_age:
        linear = reproduction(_evaluation(system, values, choices)).subsystem
        return linear.radius if values is None else linear.number
    structure = _age_structure(system, choices)
    if choices.infected is None and (totals := _totals(system, values)):
        return reproduction_number(*totals, choices)
    if values is None:
        return threshold_formula(system, structure)
    return AgeStates(AgeGalerkin(system, values), structure).reproduction_number()


def number_with_notes(system: System, values: Values, choices: Choices) -> tuple[float, tuple[str, ...]]:
    """Return R0, and what must be said of the state at which it is taken."""
    if system.has_age:
        return reproduction_number(system, values, choices), ()
    found = reproduction(_evaluation(system, values, choices))
    return found.subsystem.number, found.state.notes


def elasticities(system: System, values: Values | None, choices: Choices) -> dict[str, Any]:
    """Return those of R0: formulas or, with values, a float or an array for each parameter."""
    if values is None:
        parameters = (unrolled(system) if system.has_groups else system).parameters
        return elasticity.formulas(reproduction_number(system, None, choices), parameters)
    if system.has_age:
        structure = _age_structure(system, choices)
        if choices.infected is None and (totals := _totals(system, values)):
            return elasticities(*totals, choices)
        radius = AgeStates(AgeGalerkin(system, values), structure).reproduction_number()
        return elasticity.by_differences(
            lambda changed, r: AgeStates(AgeGalerkin(system, changed), structure).reproduction_number(False) - r,
            *with_defaults(system, values),
            radius,
        )
    evaluation = _evaluation(system, values, choices)
    found = reproduction(evaluation)
    if has_period(system):

        def growth(changed: Values, divisor: float) -> float:
            other = array_evaluation(system, changed, choices, evaluation.structure)
            return other.linearised(disease_free(other, found.split), found.split).growth(divisor)

        return elasticity.by_differences(growth, *with_defaults(system, values), found.subsystem.number)
    if not isinstance(evaluation, ExactEvaluation):
        return elasticity.numbers(found.subsystem, found.state.attracts)
    each = _from_exact(evaluation, found)
    return _by_array(system, each) if system.has_groups else each


def exact_elasticities(problem: AnalysisProblem) -> dict[str, Any]:
    """Return the elasticities of ordinary equations whose values are put in."""
    return _from_exact(evaluation := ExactEvaluation(problem), reproduction(evaluation))


def _from_exact(evaluation: ExactEvaluation, found: Threshold) -> dict[str, Any]:
    found.subsystem.number  # noqa: B018  # This raises if R0 depends on a name without a value.
    return elasticity.numbers(in_floating_point(evaluation.problem, found), found.state.attracts)


def _by_array(system: System, values: Values) -> dict[str, Any]:
    """Return the values of single elements as arrays, with 0 for those that have none."""
    names = {x: [name.name for name, _ in system.elements(x)] for x in system.parameters}
    return {
        x.name: np.reshape([values.get(name, 0.0) for name in own], system.shape(x))
        if x in system.indices
        else values[x.name]
        for x, own in names.items()
        if not values.keys().isdisjoint(own)
    }


def steady_states(system: System, values: Values, choices: Choices, budget: float | None) -> list[Any]:
    if system.has_age:
        return within(budget, "The steady states", lambda: _over_age(system, values, choices))
    if in_arrays(system):
        return within(
            budget, "The steady states", lambda: groups.steady_states(array_evaluation(system, values, choices))
        )
    return steady.steady_states(with_values(system, values, choices), budget)


def _over_age(system: System, values: Values, choices: Choices) -> list[SteadyProfile]:
    lines = AgeGalerkin(system, values)
    states, totals = AgeStates(lines, _age_structure(system, choices)), _totals(system, values)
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
