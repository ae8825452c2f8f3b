"""Steady states on arrays: a search on each face, where some strains are present and the others absent."""

import warnings
from collections.abc import Sequence

import numpy as np
import sympy as sp

from epigen.algebra.relaxation import MAX_FOLLOWED, attractor, generic_point, scales, settled
from epigen.analysis.equilibria.delayed import delay_spectrum
from epigen.analysis.equilibria.profiles import SteadyProfile, in_order, warn_of_no_endemic_state
from epigen.analysis.groups.arrays import MAX_DELAYED, Array, ArrayModel, jacobian_columns
from epigen.analysis.infection.fixed_durations import NeedsElementsError, fixed_stays
from epigen.analysis.infection.seeds import outcomes
from epigen.analysis.infection.splits import Split
from epigen.analysis.reproduction.arrays import ArrayEvaluation
from epigen.analysis.reproduction.threshold import splits_of
from epigen.errors import AnalysisError, EpigenWarning


def _typical(point: Array) -> float:
    """Return the mean element, or 1 in a state of zeros."""
    return float(point.mean()) or 1.0


def _disease_free(evaluation: ArrayEvaluation) -> Array:
    """Return the steady state without infection that has the conserved totals of the initial values."""
    model, start = evaluation.model, _uninfected_start(evaluation)
    healthy = np.setdiff1d(np.arange(len(start)), evaluation.infected)
    evaluation.require_totals(np.arange(len(start)))
    evaluation.require_totals(healthy)
    point = attractor(model, start, healthy)
    point = settled(model, start, healthy) if point is None else point
    if point is None or model.change(point[None])[0, evaluation.infected].any():
        raise AnalysisError("No disease-free steady state was found from the initial values.")
    return point


def _uninfected_start(evaluation: ArrayEvaluation) -> Array:
    """Return the user's state, or the seeds counted back, or failing both by the totals, the seeds run their course."""
    model = evaluation.model
    laws, _ = model.laws(np.arange(len(model.start)), scales(model.start))
    spent, ends = model.start.copy(), model.elements(outcomes(evaluation.structure))
    spent[evaluation.infected] = 0
    spent[ends] += np.linalg.lstsq(laws[:, ends], laws @ (model.start - spent), rcond=1e-10)[0]
    for start in (*([given.values] if (given := evaluation.given()) else []), evaluation.unseeded, spent):
        if np.abs(laws @ (start - model.start)).max(initial=0) <= 1e-11 * scales(model.start)[0]:
            return np.asarray(start)
    raise AnalysisError("No state without infection has the conserved totals of the initial values.")


def steady_states(evaluation: ArrayEvaluation) -> list[SteadyProfile]:
    """Return the steady states that the search finds for each combination of strains."""
    model, structure = evaluation.model, evaluation.structure
    if model.delayed is not None and (model.system.discrete or fixed_stays(model.delayed)):
        raise NeedsElementsError
    _check_nothing_in_transit(model, np.arange(len(model.start)))
    healthy, found = _disease_free(evaluation), []
    split = splits_of(structure, structure.infected, evaluation.new_infections).preferred[0]
    alone: dict[tuple[sp.Symbol, ...], Array] = {}
    harmless = [
        s
        for s in _non_infectious(model, structure.strains, split, _typical(healthy))
        if not _invades(model, healthy, model.elements(s))
    ]
    for strains, absent in structure.faces():
        if any(strain in harmless for strain in strains):
            continue
        free, parts = model.elements(set(model.places) - absent), list(map(model.elements, strains))
        _check_nothing_in_transit(model, free)
        if not strains:
            point: Array | None = healthy
        elif len(parts) == 1 and _invades(model, healthy, parts[0]):
            point = _endemic(model, healthy, free, parts[0])
        else:
            point = settled(model, _seeded(model, healthy, healthy, free, parts), free, parts)
            if point is None and len(parts) > 1 and all(strain in alone for strain in strains):
                point = settled(model, np.mean([alone[strain] for strain in strains], axis=0), free, parts)
        if point is None:
            continue
        if len(strains) == 1:
            alone[strains[0]] = point
        found.append(_described(model, point, free))
        if parts and (other := _past_saddle(model, point, free, parts)) is not None:
            found.append(_described(model, other, free))
    return found


def _check_nothing_in_transit(model: ArrayModel, free: Array) -> None:
    """Raise if the delays hold part of a conserved total, which the search would leave out."""
    if model.delayed is not None and len(laws := model.laws(free, scales(model.start))[0]):
        held = model.lag_jacobian(generic_point(scales(model.start), free), free, np.abs)
        if np.abs(laws @ held).max() > 1e-9 * np.abs(held).max():
            raise NeedsElementsError


def _with_delays(model: ArrayModel, point: Array, laws: int, undelayed: Array) -> tuple[Array, bool | None]:
    """Return the rightmost roots of a model with delays, and whether all decay."""
    if len(point) <= MAX_DELAYED:
        return delay_spectrum(model.delayed_jacobians(point, np.arange(len(point))), laws)
    # The characteristic function at 0 is the same without delays, and its sign can show a positive root.
    if (undelayed.real[undelayed.imag == 0] > 0).sum() % 2:
        return np.zeros(0, complex), False
    message = f"With delays, stability is decided for up to {MAX_DELAYED} states."
    warnings.warn(message, EpigenWarning, stacklevel=1)
    return np.zeros(0, complex), None


def _past_saddle(model: ArrayModel, saddle: Array, free: Array, strains: Sequence[Array]) -> Array | None:
    """Return the steady state that a run from near a saddle leads to. Long implicit steps come to rest on saddles."""
    if model.system.discrete or len(free) > MAX_FOLLOWED:
        return None
    roots = np.linalg.eigvals(jacobian_columns(model.change, saddle, free)[free])
    growth = roots[roots.real.argmax()]
    if growth.imag or growth.real < 1e-9 * np.abs(roots).max():
        return None
    point = saddle + (_seeded(model, model.start, saddle, free, strains) - saddle) / 100
    for _ in range(300):
        matrix = np.eye(len(free)) * 4 * growth.real - jacobian_columns(model.change, point, free)[free]
        point[free] += np.linalg.lstsq(matrix, model.change(point[None])[0, free], rcond=None)[0]
        if not np.abs(point).max() < 1e6 * np.abs(saddle).max():
            return None
    other = settled(model, point, free, strains) if all(point[strain].sum() > 0 for strain in strains) else None
    return None if other is None or np.allclose(other, saddle, 1e-6, 1e-9 * np.abs(saddle).max()) else other


def _non_infectious(
    model: ArrayModel, strains: Sequence[tuple[sp.Symbol, ...]], split: Split, size: float
) -> list[tuple[sp.Symbol, ...]]:
    """Return the strains that infect no one, as with a contact rate of 0."""
    anywhere = size * np.random.default_rng(0).uniform(0.05, 0.2, (1, len(model.start)))
    try:
        infections = model.evaluate(split.new_infections, model.unpacked(anywhere))
    except AnalysisError:
        return []
    return [strain for strain in strains if not any(np.any(infections[x]) for x in strain)]


def _invades(model: ArrayModel, healthy: Array, strain: Array) -> bool:
    growth = np.linalg.eigvals(jacobian_columns(model.change, healthy, strain)[strain]) + model.system.time.neutral
    return not in_order(growth, model.system.time)[1]


def _seeded(model: ArrayModel, near: Array, healthy: Array, free: Array, strains: Sequence[Array]) -> Array:
    """Return a state with a little of each strain. The seeds come out of the others, so that conserved totals stay."""
    start = np.zeros(len(near))
    start[free] = near[free]
    for strain in strains:
        start[strain] = 1e-4 * _typical(healthy)
    laws, _ = model.laws(free, scales(healthy))
    weighted = laws * near[free]
    start[free] += weighted.T @ np.linalg.lstsq(weighted @ laws.T, laws @ (healthy - start)[free], rcond=None)[0]
    return start


def _endemic(model: ArrayModel, healthy: Array, free: Array, strain: Array) -> Array | None:
    """Return the steady state of a strain that can invade. The search has two places to start from."""
    # Over a whole period of the events, a strain may grow too much for a search from the disease-free state.
    for near in (model.start, healthy) if model.periods else (healthy, model.start):
        if (point := settled(model, _seeded(model, near, healthy, free, [strain]), free, [strain])) is not None:
            return point
    if len(model.laws(free, scales(healthy))[0]) == 0:
        warn_of_no_endemic_state()
    return None


def _described(model: ArrayModel, point: Array, free: Array) -> SteadyProfile:
    system, everything = model.system, np.arange(len(point))
    laws, moving = model.laws(free, scales(point))
    jacobian, absent = jacobian_columns(model.change, point, everything), np.setdiff1d(everything, free)
    blocks = (moving @ jacobian[np.ix_(free, free)] @ moving.T, jacobian[np.ix_(absent, absent)])
    eigenvalues = np.concatenate(list(map(np.linalg.eigvals, blocks))) + system.time.neutral
    eigenvalues = np.where(np.abs(eigenvalues.imag) < 1e-13 * np.abs(jacobian).max(), eigenvalues.real, eigenvalues)
    states = model.unpacked(point[None])
    values = {x.name: model.own_axes(x, v)[0] for x, v in (states | model.evaluate(system.expansions, states)).items()}
    totals = {x.name: float(point[at].sum()) for x, at in model.places.items()}
    if model.delayed is not None:
        return SteadyProfile(values, totals, *_with_delays(model, point, len(laws), eigenvalues))
    return SteadyProfile(values, totals, *in_order(eigenvalues, system.time))
