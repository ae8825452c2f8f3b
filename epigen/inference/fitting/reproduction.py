"""R0 as a function of the estimates, quick enough for an optimiser."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import sympy as sp

from epigen.algebra.budget import within
from epigen.algebra.deferred import Root
from epigen.analysis.choices import Choices
from epigen.analysis.engines.dispatch import number_with_notes
from epigen.analysis.engines.interface import MAX_WRITTEN_OUT
from epigen.analysis.numbers import read_values
from epigen.analysis.problem import with_values
from epigen.analysis.reproduction.arrays import array_evaluation
from epigen.analysis.reproduction.exact import ExactEvaluation
from epigen.analysis.reproduction.threshold import disease_free, reproduction
from epigen.dynamics.seasonal_threshold import SeasonalThreshold, is_seasonal
from epigen.errors import AnalysisError
from epigen.inference.likelihood.constraints import Formulas, in_estimates, unknowns
from epigen.inference.likelihood.problem import Problem
from epigen.language.elaboration import elaborate
from epigen.language.objects import exact
from epigen.runtime.inputs.values import Array
from epigen.system import System, T

Function = Callable[[Array], float]

#: The seconds that a formula may take. Without one, each value takes some milliseconds.
FORMULA_BUDGET = 3.0


def reproduction_function(problem: Problem, estimate: Array) -> Function:
    """Return the R0 that `Model.R0` gives. If the rates change and do not repeat, it is that at the start."""
    system, choices = problem.model, Choices()
    if is_seasonal(system, values := read_values(system, problem.named(estimate))):
        with suppress(AnalysisError):
            if (seasonal := SeasonalThreshold(system, values, choices)).radius >= 0:
                return lambda x: seasonal.at(read_values(system, problem.named(x))).radius
    if system.has_age:
        return lambda x: number_with_notes(system, _at_start(problem, x), choices)[0]
    evaluation = array_evaluation(system, _at_start(problem, estimate), choices)
    found = reproduction(evaluation)

    def in_arrays(x: Array) -> float:
        other = array_evaluation(system, _at_start(problem, x), choices, evaluation.structure)
        return other.linearised(disease_free(other, found.split), found.split).radius

    quick = _by_formula(problem)
    return quick if quick and math.isclose(quick(estimate), found.subsystem.number, rel_tol=1e-6) else in_arrays


def _at_start(problem: Problem, x: Array) -> dict[str, Any]:
    return read_values(problem.model, problem.named(x)) | {"t": float(problem.observed.times[0])}


def _by_formula(problem: Problem) -> Function | None:
    if problem.others or (formula := _formula(problem.declared, float(problem.observed.times[0]))) is None:
        return None
    symbols = unknowns(len(problem.estimands))
    (own,) = in_estimates(problem.system, formula, problem.estimands, problem.numbers)
    formulas = Formulas(symbols, (own,))
    return (lambda x: formulas(x).item()) if own.free_symbols <= {*symbols} else None


@lru_cache(maxsize=16)
def _formula(declared: System, time: float) -> sp.Expr | None:
    """Return a formula for a small model, if it holds for all values."""

    def derive() -> sp.Expr | None:
        system = elaborate(declared).mapped(lambda expr: expr.xreplace({T: exact(time)}))
        found = reproduction(ExactEvaluation(with_values(system, None))).subsystem
        return None if found.conditions or found.radius.has(Root) else found.radius

    if declared.dimensions or len(declared.states) > MAX_WRITTEN_OUT:
        return None
    try:
        return within(FORMULA_BUDGET, "R0", derive)
    except AnalysisError:
        return None
