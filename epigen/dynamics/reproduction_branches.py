"""Branches of equilibria against R0. They are followed over a parameter that changes it, and then relabelled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from epigen.analysis.bifurcation.curve import curve_through
from epigen.analysis.choices import Choices
from epigen.analysis.problem import AnalysisProblem, with_values
from epigen.dynamics.branches import ParameterRange, equilibrium_branches
from epigen.dynamics.continuation import Branch, against
from epigen.errors import ArgumentError
from epigen.language.objects import read_value
from epigen.system import System


def branches_over_R0(
    system: System,
    span: ParameterRange,
    values: Mapping[str, Any],
    choices: Choices,
    parameters: Sequence[sp.Symbol] | None,
) -> tuple[list[Branch], tuple[str, ...]]:
    """Return the branches over a range of R0, and the parameters that were varied: the user's, or else chosen ones."""
    if min(span.start, span.stop) < 0:
        raise ArgumentError("R0 is never negative, so start and stop cannot be.")
    curve, ends = curve_through(with_values(system, values, choices), [span.start, span.stop], parameters)
    moved = curve.moved

    def problem_at(value: float) -> AnalysisProblem:
        return replace(moved.problem, values={**moved.problem.values, moved.parameter: read_value(value, {})})

    branches = equilibrium_branches(problem_at, ParameterRange(moved.parameter.name, *ends))
    return [against(curve, branch) for branch in branches], tuple(x.name for x in moved.scaled or [moved.parameter])
