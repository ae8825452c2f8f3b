"""Steady states as numbers, for models with many groups."""

import warnings
from collections.abc import Sequence

import numpy as np
import sympy as sp

from epigen.algebra.relaxation import MAX_FOLLOWED, attractor, scales, settled
from epigen.analysis.equilibria.profiles import SteadyProfile, in_order
from epigen.analysis.groups.arrays import Array, ArrayModel, slopes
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
    groups, start = evaluation.groups, _uninfected_start(evaluation)
    healthy = np.setdiff1d(np.arange(len(start)), evaluation.infected)
    evaluation.require_totals(np.arange(len(start)))
    evaluation.require_totals(healthy)
    point = attractor(groups, start, healthy)
    point = settled(groups, start, healthy) if point is None else point
    if point is None or groups.change(point[None])[0, evaluation.infected].any():
        raise AnalysisError("No disease-free steady state was found from the initial values.")
    return point


def _uninfected_start(evaluation: ArrayEvaluation) -> Array:
    """Return the user's state, or the seeds counted back, or failing both by the totals, the seeds run their course."""
    groups = evaluation.groups
    laws, _ = groups.laws(np.arange(len(groups.start)), scales(groups.start))
    spent, ends = groups.start.copy(), groups.elements(outcomes(evaluation.structure))
    spent[evaluation.infected] = 0
    spent[ends] += np.linalg.lstsq(laws[:, ends], laws @ (groups.start - spent), rcond=1e-10)[0]
    for start in (*([given.values] if (given := evaluation.given()) else []), evaluation.unseeded, spent):
        if np.abs(laws @ (start - groups.start)).max(initial=0) <= 1e-11 * scales(groups.start)[0]:
            return np.asarray(start)
    raise AnalysisError("No state without infection has the conserved totals of the initial values.")


def steady_states(evaluation: ArrayEvaluation) -> list[SteadyProfile]:
    """Return the steady states that the search finds for each combination of strains."""
    groups, structure = evaluation.groups, evaluation.structure
    healthy, found = _disease_free(evaluation), []
    split = splits_of(structure, structure.infected, evaluation.new_infections).preferred[0]
    alone: dict[tuple[sp.Symbol, ...], Array] = {}
    idle = [
        s
        for s in _idle(groups, structure.strains, split, _typical(healthy))
        if not _invades(groups, healthy, groups.elements(s))
    ]
    for strains, absent in structure.faces():
        if any(strain in idle for strain in strains):
            continue
        free, parts = groups.elements(set(groups.places) - absent), list(map(groups.elements, strains))
        if not strains:
            point: Array | None = healthy
        elif len(parts) == 1 and _invades(groups, healthy, parts[0]):
            point = _endemic(groups, healthy, free, parts[0])
        else:
            point = settled(groups, _seeded(groups, healthy, healthy, free, parts), free, parts)
            if point is None and len(parts) > 1 and all(strain in alone for strain in strains):
                point = settled(groups, np.mean([alone[strain] for strain in strains], axis=0), free, parts)
        if point is None:
            continue
        if len(strains) == 1:
            alone[strains[0]] = point
        found.append(_described(groups, point, free))
        if parts and (other := _beyond(groups, point, free, parts)) is not None:
            found.append(_described(groups, other, free))
    return found


def _beyond(groups: ArrayModel, saddle: Array, free: Array, strains: Sequence[Array]) -> Array | None:
    """Return the steady state that a run from near a saddle leads to. Long implicit steps come to rest on saddles."""
    if groups.system.discrete or len(free) > MAX_FOLLOWED:
        return None
    roots = np.linalg.eigvals(slopes(groups.change, saddle, free)[free])
    growth = roots[roots.real.argmax()]
    if growth.imag or growth.real < 1e-9 * np.abs(roots).max():
        return None
    point = saddle + (_seeded(groups, groups.start, saddle, free, strains) - saddle) / 100
    for _ in range(300):
        matrix = np.eye(len(free)) * 4 * growth.real - slopes(groups.change, point, free)[free]
        point[free] += np.linalg.lstsq(matrix, groups.change(point[None])[0, free], rcond=None)[0]
        if not np.abs(point).max() < 1e6 * np.abs(saddle).max():
            return None
    other = settled(groups, point, free, strains) if all(point[strain].sum() > 0 for strain in strains) else None
    return None if other is None or np.allclose(other, saddle, 1e-6, 1e-9 * np.abs(saddle).max()) else other


def _idle(
    groups: ArrayModel, strains: Sequence[tuple[sp.Symbol, ...]], split: Split, size: float
) -> list[tuple[sp.Symbol, ...]]:
    """Return the strains that infect no one, as with a contact rate of 0."""
    anywhere = size * np.random.default_rng(0).uniform(0.05, 0.2, (1, len(groups.start)))
    try:
        infections = groups.evaluate(split.new_infections, groups.unpacked(anywhere))
    except AnalysisError:
        return []
    return [strain for strain in strains if not any(np.any(infections[x]) for x in strain)]


def _invades(groups: ArrayModel, healthy: Array, strain: Array) -> bool:
    growth = np.linalg.eigvals(slopes(groups.change, healthy, strain)[strain]) + groups.system.discrete
    return not in_order(growth, groups.system.discrete)[1]


def _seeded(groups: ArrayModel, near: Array, healthy: Array, free: Array, strains: Sequence[Array]) -> Array:
    """Return a state with a little of each strain. The seeds come out of the others, so that conserved totals stay."""
    start = np.zeros(len(near))
    start[free] = near[free]
    for strain in strains:
        start[strain] = 1e-4 * _typical(healthy)
    laws, _ = groups.laws(free, scales(healthy))
    weighted = laws * near[free]
    start[free] += weighted.T @ np.linalg.lstsq(weighted @ laws.T, laws @ (healthy - start)[free], rcond=None)[0]
    return start


def _endemic(groups: ArrayModel, healthy: Array, free: Array, strain: Array) -> Array | None:
    """Return the steady state of a strain that can invade. The search has two places to start from."""
    # Over a whole period of the events, a strain may grow too much for a search from the disease-free state.
    for near in (groups.start, healthy) if groups.periods else (healthy, groups.start):
        if (point := settled(groups, _seeded(groups, near, healthy, free, [strain]), free, [strain])) is not None:
            return point
    if len(groups.laws(free, scales(healthy))[0]) == 0:
        warnings.warn("A strain can invade, and the search found no steady state with it.", EpigenWarning, stacklevel=1)
    return None


def _described(groups: ArrayModel, point: Array, free: Array) -> SteadyProfile:
    system, everything = groups.system, np.arange(len(point))
    _, moving = groups.laws(free, scales(point))
    jacobian, absent = slopes(groups.change, point, everything), np.setdiff1d(everything, free)
    blocks = (moving @ jacobian[np.ix_(free, free)] @ moving.T, jacobian[np.ix_(absent, absent)])
    eigenvalues = np.concatenate(list(map(np.linalg.eigvals, blocks))) + system.discrete
    eigenvalues = np.where(np.abs(eigenvalues.imag) < 1e-13 * np.abs(jacobian).max(), eigenvalues.real, eigenvalues)
    states = groups.unpacked(point[None])
    values = {
        x.name: groups.own_axes(x, v)[0] for x, v in (states | groups.evaluate(system.expansions, states)).items()
    }
    totals = {x.name: float(point[at].sum()) for x, at in groups.places.items()}
    return SteadyProfile(values, totals, *in_order(eigenvalues, system.discrete))
