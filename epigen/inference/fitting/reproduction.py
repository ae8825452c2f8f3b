"""R0 as a function of the estimates, quick enough for an optimiser."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from epigen.algebra.budget import within
from epigen.analysis.choices import Choices
from epigen.analysis.engines.dispatch import number_with_notes
from epigen.analysis.numbers import read_values
from epigen.analysis.reproduction.arrays import array_evaluation
from epigen.analysis.reproduction.threshold import disease_free, reproduction
from epigen.dynamics.seasonal_threshold import SeasonalThreshold, is_seasonal
from epigen.errors import AnalysisError, EpigenError
from epigen.inference.likelihood.problem import Problem
from epigen.runtime.inputs.table import Table, aligned, as_tables, nested
from epigen.runtime.inputs.values import Array


def reproduction_function(problem: Problem, estimate: Array) -> Callable[[Array], float]:
    """Return the R0 that `Model.R0` gives. If the rates change and do not repeat, it is that of the start."""
    system, choices = problem.model, Choices()
    matters = np.array([e.parameter.name not in system.measurement_parameters for e in problem.estimands])

    def values(x: Array) -> dict[str, Any]:
        return read_values(system, problem.named(x))

    def at_start(x: Array) -> dict[str, Any]:
        return values(x) | tables | {"t": float(problem.observed.times[0])}

    tables = {
        x.name: nested(aligned(as_tables(x.name, problem.others[x.name], system.group_names(x)), problem.observed.origin), system.shape(x))
        for x in system.tables
    }
    function = None
    if is_seasonal(system, values(estimate)):
        with suppress(AnalysisError):
            SeasonalThreshold(system, values(estimate), choices).radius
            function = lambda x: SeasonalThreshold(system, values(x), choices).radius
    if function is None and system.has_age:
        function = lambda x: number_with_notes(system, at_start(x), choices)[0]
    if function is None:
        evaluation = array_evaluation(system, at_start(estimate), choices)
        split = reproduction(evaluation).split

        def function(x):
            other = array_evaluation(system, at_start(x), choices, evaluation.structure)
            return other.linearised(disease_free(other, split), split).radius

    return function
