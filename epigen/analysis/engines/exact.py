"""The engine for small models: exact arithmetic, with the groups written out."""

from functools import cached_property
from typing import Any

from epigen.analysis.engines.interface import Engine, by_array
from epigen.analysis.equilibria.steady_states import steady_states
from epigen.analysis.problem import AnalysisProblem, with_values
from epigen.analysis.reproduction import elasticities
from epigen.analysis.reproduction.arrays import in_floating_point
from epigen.analysis.reproduction.exact import ExactEvaluation
from epigen.analysis.reproduction.threshold import reproduction


class ExactEngine(Engine):
    @cached_property
    def evaluation(self) -> ExactEvaluation:
        return ExactEvaluation(with_values(self.system, self.values, self.choices))

    def elasticities(self) -> dict[str, Any]:
        return by_array(self.system, self.system.parameters, exact_elasticities(self.evaluation.original))

    def steady_states(self, budget: float | None) -> list[Any]:
        return steady_states(with_values(self.system, self.values, self.choices), budget)


def exact_elasticities(problem: AnalysisProblem) -> dict[str, Any]:
    """Return the elasticities of ordinary equations whose values are put in."""
    found = reproduction(evaluation := ExactEvaluation(problem))
    found.subsystem.number  # noqa: B018  # This raises if R0 depends on a name without a value.
    return elasticities.numbers(in_floating_point(evaluation.problem, found), found.state.attracts)
