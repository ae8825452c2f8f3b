"""The relative change of the endemic state for a relative change of each parameter (Chitnis et al. 2008)."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from epigen.analysis.choices import Choices
from epigen.analysis.conservation import counters
from epigen.analysis.groups.gradients import gradient
from epigen.analysis.groups.pullbacks import MovingEquilibrium, Pullbacks
from epigen.analysis.problem import with_values
from epigen.analysis.reproduction.arrays import array_evaluation
from epigen.analysis.reproduction.elasticities import formulas, relative
from epigen.analysis.symbolic_equilibria import equilibria
from epigen.errors import AnalysisError, EpigenWarning
from epigen.system import System
from epigen.transforms.unrolling import unrolled


def endemic_formulas(system: System, output: sp.Symbol, choices: Choices) -> dict[str, sp.Expr]:
    """Return the elasticities of a definition at the one equilibrium at which every infection is present."""
    problem = with_values(system, None, choices)
    infected = {x.name for x in problem.structure.require_infected()}
    found = [each for each in equilibria(problem) if infected.isdisjoint(each.absent)]
    if len(found) != 1 or found[0].unknowns:
        raise AnalysisError(
            "The endemic state has no one closed form, nor have its elasticities. Give values, even {}."
        )
    return formulas(found[0][output].doit(), unrolled(system).parameters)


def endemic_numbers(
    system: System, output: sp.Symbol, values: Mapping[str, Any], choices: Choices, steady: Sequence[Any]
) -> dict[str, Any]:
    """Return those at the endemic one of some `steady` states, in each parameter that moves it."""
    evaluation = array_evaluation(system, values, choices)
    model, pullbacks = evaluation.model, Pullbacks(evaluation.model)
    state = _endemic(steady, [x.name for x in evaluation.structure.infected])
    expr, moving = model.system.expansions[output], model.places.keys() - counters(model.system.rates)
    for x in expr.free_symbols.intersection(model.places) - moving:
        raise AnalysisError(f'"{x}" only keeps count, and so has no endemic value.')
    point = np.concatenate([np.ravel(state[x]) if x in moving else np.zeros(system.size(x)) for x in model.places])
    if not (level := float(np.real(pullbacks.scope(point)(expr)).item())):
        raise AnalysisError("It is 0 at the endemic state, and so has no relative change.")
    equilibrium = MovingEquilibrium(pullbacks, point, free := model.elements(moving), model.start)
    laws = () if system.lags else model.laws(free, np.where(point > 0, point, np.abs(point).max()))[0]
    if round(np.trace(equilibrium.projector)) != len(laws):
        raise AnalysisError(
            "The endemic state is not isolated, or a delay holds part of a total, so it has no derivative."
        )
    direct = gradient(pullbacks.scope(point), [(expr, model.padded(1 / level))])
    parts, adjoint = equilibrium.pulled_back(pullbacks.in_states(direct))
    found = relative(model, pullbacks.in_parameters([direct, *parts, *pullbacks.through_initial_values(adjoint)]))
    if unbalancing := {x: at for x, at in equilibrium.unbalancing().items() if at.any()}:
        names = " and ".join(map(str, unbalancing))
        message = (
            f"A total is constant only at these values of {names}, so the endemic state has no derivative in them."
        )
        warnings.warn(message, EpigenWarning, stacklevel=4)
        found |= {x: np.where(at, np.nan, found[x])[()] for x, at in unbalancing.items()}
    return {x.name: value for x, value in found.items() if np.any(value)}


def _endemic(steady: Sequence[Any], infected: Sequence[str]) -> Any:
    """Return the stable one with infection or, failing that, the only one. Imported infection is in every one."""
    endemic = [state for state in steady if not (infected and set(infected) <= set(state.absent))]
    stable = [state for state in endemic if state.stable]
    if not endemic:
        raise AnalysisError("There is no endemic state at these values.")
    if len(stable or endemic) > 1:
        raise AnalysisError(
            f"There are {len(endemic)} endemic states at these values, and {len(stable)} are stable. See steady_states."
        )
    if not stable:
        warnings.warn("The endemic state is not stable, so runs do not come to it.", EpigenWarning, stacklevel=1)
    return (stable or endemic)[0]
