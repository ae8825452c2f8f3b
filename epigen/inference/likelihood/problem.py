"""A model, its data and what is estimated, read and checked: all that a likelihood and a prediction start from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.functions import Incidence
from epigen.errors import ArgumentError, no_value
from epigen.inference.likelihood.estimands import Estimand, read_estimands
from epigen.inference.likelihood.observed import Observed, check_covariates, read_observed
from epigen.inference.likelihood.values import initial_elements, initial_values, parameter_arrays, read_given
from epigen.language.elaboration import measured
from epigen.runtime.inputs.spreadsheets import Options
from epigen.runtime.inputs.table import aligned, as_tables, nested
from epigen.runtime.inputs.values import Array
from epigen.schemes import Method, Policy
from epigen.system import System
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
            values[initial_parameter(state).name] = initial_values(self.system, state, values)
        for table in (table for table in self.declared.tables if self.observed.origin is not None):
            # A table with dates counts its days from the start, also in a call that has none.
            each = as_tables(table.name, values[table.name], self.declared.group_names(table))
            values[table.name] = nested(aligned(each, self.observed.origin), self.declared.shape(table))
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
    given, parts = read_given(model, values)
    declared = with_initial_parameters(model.declared, initial_elements(model.declared, estimands, given))
    numbers = parameter_arrays(model, declared, estimands, given, parts)
    others = {name: value for name, value in given.items() if name not in numbers}
    missing = {name: np.array(np.isnan(array)) for name, array in numbers.items()}
    for estimand in estimands:
        missing[estimand.parameter.name].flat[estimand.offset] = False
    unset = [declared.symbols[name] for name, gaps in missing.items() if gaps.any()]
    observed = read_observed(declared, data, time, start, options, [x for x in unset if _may_be_data(model, x)])
    unset += [x for x in declared.tables if x.name not in others]
    if lacking := [x.name for x in unset if x not in observed.covariates]:
        raise ArgumentError(f'{no_value(lacking)} Pass values={{"{lacking[0]}": ...}}, or estimate it.')
    numbers = {name: array for name, array in numbers.items() if declared.symbols[name] not in observed.covariates}
    names = [*given, *(element.parameter.name for element, _ in parts)]
    problem = Problem(model, declared, estimands, observed, numbers, others, names, method, controls)
    check_covariates(observed, problem.system)
    return problem


def _may_be_data(model: System, x: sp.Symbol) -> bool:
    """Return whether a parameter is read only at the times of the observations."""
    declared = model.declared
    rates = (part for y in measurements(declared) for part in declared.definitions[y].atoms(Incidence))
    return x.name in model.measurement_parameters and not any(rate.has(x) for rate in rates)
