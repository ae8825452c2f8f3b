"""A model, its data and what is estimated, read and checked: all that a likelihood and a prediction start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.functions import Incidence
from epigen.errors import ArgumentError, UnknownNameError, no_such, no_value
from epigen.inference.likelihood.constraints import element_values
from epigen.inference.likelihood.estimands import Estimand, elements, read_estimands
from epigen.inference.likelihood.observed import Observed, check_covariates, read_observed
from epigen.language.elaboration import measured
from epigen.language.objects import by_name
from epigen.runtime.inputs.arguments import as_finite
from epigen.runtime.inputs.spreadsheets import Options
from epigen.runtime.inputs.values import Array, as_array
from epigen.schemes import Method, Policy
from epigen.system import System
from epigen.transforms.definitions import expansions
from epigen.transforms.likelihood import initial_parameter, with_initial_parameters, with_intervals
from epigen.transforms.measurements import measurements, with_accumulators


@dataclass(frozen=True)
class Problem:
    """In `declared`, each initial value that is given or estimated is a parameter.

    `numbers` has each parameter that is no table as an array of its shape, and NaN for an estimate without a first
    guess. `others` are the values of tables, profiles and stages. `given` are the names of the user's values.
    """

    model: System
    declared: System
    estimands: Sequence[Estimand]
    observed: Observed
    numbers: Mapping[str, Array]
    others: Mapping[str, Any]
    given: Sequence[str]
    method: Method | Policy
    controls: Mapping[str, Any]

    @cached_property
    def system(self) -> System:
        """The elaboration in which each observation's incidences follow the rows of its table."""
        return _elaborated(self.declared, self.observed.tables)

    @property
    def whole(self) -> System:
        """The elaboration with all outputs, in which every incidence is since the last output."""
        return _elaborated(self.declared, ())

    @property
    def guess(self) -> Array:
        return np.array([self.numbers[e.parameter.name].flat[e.offset] for e in self.estimands])

    def values(self, x: Array) -> dict[str, Any]:
        """Return the value of every parameter at a point, and the other values that were given."""
        numbers = {name: array.copy() for name, array in self.numbers.items()}
        for estimand, value in zip(self.estimands, x, strict=True):
            numbers[estimand.parameter.name].flat[estimand.offset] = value
        return {name: array if array.ndim else float(array) for name, array in numbers.items()} | dict(self.others)

    def named(self, x: Array) -> dict[str, Any]:
        """Return only those that were estimated or given. The model gives the rest, and so takes these as they are."""
        values = self.values(x)
        for state in {e.declared for e in self.estimands if e.is_initial and e.declared in self.declared.indices}:
            # The elements that are not estimated follow their formula.
            values[initial_parameter(state).name] = _initial_values(self.system, state, values)
        names = dict.fromkeys([*(estimand.parameter.name for estimand in self.estimands), *self.given])
        return {name: values[name] for name in names}


@lru_cache(maxsize=16)
def _elaborated(declared: System, tables: Sequence[Sequence[sp.Symbol]]) -> System:
    return measured(declared, with_intervals(declared, tables) if tables else with_accumulators(declared))


def read_problem(
    model: System,
    data: Any,
    estimate: Any,
    values: Any,
    time: Any,
    start: Any,
    options: Options,
    method: Method | Policy,
    controls: Mapping[str, Any],
) -> Problem:
    if isinstance(method, Method) and method.stochastic:
        raise ArgumentError(f'A likelihood is that of a deterministic run, and "{method.name}" is stochastic.')
    estimands = read_estimands(model.declared, estimate)
    for name in (e.name for e in estimands if e.declared in model.states and not e.is_initial):
        raise ArgumentError(f'"{name}" is a stage. Estimate the initial value of the whole state.')
    given, guesses = read_given(model, values)
    declared = with_initial_parameters(model.declared, _initial_elements(model.declared, estimands, given))
    numbers, others = _numbers(model, declared, estimands, given), dict(given)
    for name in numbers.keys() & others.keys():
        del others[name]
    for element, value in guesses:
        if element.parameter.name not in numbers:
            raise ArgumentError(f'"{element.name}" is one element. Give the whole array, or estimate the element.')
        numbers[element.parameter.name].flat[element.offset] = value
    missing = {name: np.array(np.isnan(array)) for name, array in numbers.items()}
    for estimand in estimands:
        missing[estimand.parameter.name].flat[estimand.offset] = False
    unset = [declared.symbols[name] for name, gaps in missing.items() if gaps.any()]
    observed = read_observed(declared, data, time, start, options, [x for x in unset if _may_be_data(model, x)])
    unset += [x for x in declared.tables if x.name not in others]
    if names := [x.name for x in unset if x not in observed.covariates]:
        raise ArgumentError(f'{no_value(names)} Pass values={{"{names[0]}": ...}}, or estimate it.')
    numbers = {name: array for name, array in numbers.items() if declared.symbols[name] not in observed.covariates}
    problem = Problem(model, declared, estimands, observed, numbers, others, list(given), method, controls)
    check_covariates(observed, problem.system)
    return problem


def read_given(model: System, values: Any) -> tuple[dict[str, Any], list[tuple[Estimand, float]]]:
    """Return values by the names of parameters, with `I(0)` for a state, and then those of single elements."""
    declared, whole, parts = model.declared, dict[str, Any](), []
    for name, value in by_name(values).items():
        x = model.symbols.get(bare := name.removesuffix("(0)"))
        if x in model.fields or x in declared.fields or (x in model.states and x not in declared.states):
            whole[bare] = value
        elif "[" in name:
            parts += [(element, as_finite(name, value)) for element in elements(declared, name)]
        elif (x := declared.symbols.get(bare)) in declared.states:
            if initial_parameter(x).name in whole:
                raise ArgumentError(f'"{x}" and "{x}(0)" are the same initial value. Give one.')
            whole[initial_parameter(x).name] = value
        elif declared.symbols.get(name) in declared.parameters:
            whole[name] = value
        else:
            raise UnknownNameError(no_such("parameter or state", name, map(str, declared.parameters + declared.states)))
    return whole, parts


def _initial_elements(
    declared: System, estimands: Sequence[Estimand], given: Mapping[str, Any]
) -> dict[sp.Symbol, sp.Basic]:
    """Return for some states the condition on their indices for an initial value to be given or estimated."""
    found = {}
    for x in declared.states:
        offsets = [e.offset for e in estimands if e.declared == x]
        if initial_parameter(x).name in given or len(offsets) == declared.size(x):
            found[x] = sp.true
        elif offsets:
            places = declared.indexing.places(declared.indices[x])
            found[x] = sp.Or(*(sp.And(*map(sp.Eq, places[k], places[k].values())) for k in offsets))
    return found


def _numbers(
    model: System, declared: System, estimands: Sequence[Estimand], given: Mapping[str, Any]
) -> dict[str, Array]:
    """Return the parameters that are no tables. An initial value's first guess is the model's own, if it has one."""
    numbers = {}
    for x in (x for x in declared.parameters if x not in declared.tables and x not in model.states):
        if x.name in given:
            array = np.broadcast_to(as_array(x.name, given[x.name], declared.group_names(x)), declared.shape(x)).copy()
            if not np.isfinite(array).all():
                raise ArgumentError(f'"{x}" must be finite.')
        else:
            array = _evaluated(declared, x, declared.defaults.get(x, sp.nan), {})
        numbers[x.name] = array
    for x in {e.declared for e in estimands if e.is_initial and e.parameter.name not in given}:
        numbers[initial_parameter(x).name] = own = _initial_values(model, x, numbers)
        if x in declared.indices and x in model.declared.initial:
            # The elements that are not estimated follow the formula, and need no number here.
            unused = np.setdiff1d(np.arange(own.size), [e.offset for e in estimands if e.declared == x])
            own.flat[unused] = 0
    return numbers


def _initial_values(system: System, state: sp.Symbol, numbers: Mapping[str, Any]) -> Array:
    formulas = expansions(system.open_indexing(), system.initial)
    return _evaluated(system, state, formulas.get(system.stages.get(state, [state])[0], sp.nan), numbers)


def _evaluated(system: System, x: sp.Symbol, formula: sp.Expr, numbers: Mapping[str, Any]) -> Array:
    """Return each element of a formula in the indices of a name, or NaN where it is no number."""
    if formula.is_number:
        return np.full(system.shape(x), float(formula))
    known = element_values(system, formula, numbers)
    values = (system.at(formula, place).xreplace(known) for _, place in system.elements(x))
    return np.array([float(value) if value.is_number else np.nan for value in values]).reshape(system.shape(x))


def _may_be_data(model: System, x: sp.Symbol) -> bool:
    """Return whether a parameter is read only at the times of the observations."""
    declared = model.declared
    rates = (part for y in measurements(declared) for part in declared.definitions[y].atoms(Incidence))
    return x.name in model.measurement_parameters and not any(rate.has(x) for rate in rates)
