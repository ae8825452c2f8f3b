"""R0 and steady states as numbers, for models with many groups."""

import math
import warnings
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import sympy as sp

from epigen.algebra.bracketing import threshold
from epigen.analysis.group_arrays import Array, Groups, slopes
from epigen.analysis.reproduction import spectral_radius
from epigen.analysis.skeleton import Skeleton
from epigen.analysis.structured import SteadyProfile, in_order
from epigen.errors import AnalysisError, EpigenWarning

#: The most elements in a matrix's side, and in one of a run that is followed away from a saddle.
MAX_SIZE, MAX_FOLLOWED = 3_000, 200


def _healthy_start(groups: Groups, skeleton: Skeleton) -> Array:
    """Return the initial state with the infected back among the susceptible of their group."""
    start, setting = groups.start.copy(), skeleton.setting
    for population in setting.populations:
        for x in (x for x in population if x in setting.infected):
            pool = [
                groups.places[y] for y in population if y in setting.susceptible and groups.shape(y) == groups.shape(x)
            ]
            total = sum(start[at] for at in pool)
            for k, at in enumerate(pool):
                share = np.divide(start[at], total, out=np.full(len(at), float(k == 0)), where=total > 0)
                start[at] += share * start[groups.places[x]]
            start[groups.places[x]] = 0
    return np.asarray(start)


def _scale(point: Array) -> Array:
    """Return a size for each element. A model of the infected shares alone has a disease-free state of zeros."""
    return np.full(len(point), np.abs(point).max() or 1.0)


def _typical(point: Array) -> float:
    """Return the mean element, or 1 in a state of zeros."""
    return float(point.mean()) or 1.0


def _laws(groups: Groups, free: Array, scale: Array) -> tuple[Array, Array]:
    """Return orthonormal rows that span the conserved sums of some elements, and rows that span the rest."""
    if len(free) > MAX_SIZE:
        raise AnalysisError(f"This needs a matrix of {len(free):,} rows, and the limit is {MAX_SIZE:,}.")
    point = np.zeros(len(scale))
    point[free] = scale[free] * np.random.default_rng(0).uniform(0.05, 0.2, len(free))
    # Each move is taken alone, since over a whole period such a point can grow by any factor.
    columns = [(slopes(move, point, free)[free], move(point[None])[0, free] / scale.max()) for move in groups.moves()]
    vectors, sizes, _ = np.linalg.svd(np.column_stack([part for pair in columns for part in pair]), full_matrices=False)
    lasting = sizes <= 1e-12 * sizes.max(initial=0)
    return vectors[:, lasting].T, vectors[:, ~lasting].T


def _rest(groups: Groups, start: Array, free: Array, strains: Sequence[Array]) -> Array | None:
    """Return the steady state that ever longer implicit steps lead to, unless a strain dies out on the way.

    Each strain's rates are divided by its total, so that its absence is no solution.
    """
    point, scale = start.copy(), _scale(start)
    if not strains and np.abs(groups.change(point[None])).max() <= 1e-15 * scale[0]:
        return point
    laws, _ = _laws(groups, free, scale)
    bounded = np.isin(free, groups.elements(x for x in groups.places if groups.system.ranges[x].low >= 0))
    step = 0.0
    for _ in range(150):
        change, matrix = groups.change(point[None])[0, free], -slopes(groups.change, point, free)[free]
        speed = np.abs(matrix).sum(axis=1).max() or 1
        size = np.abs(matrix) @ np.abs(point[free])
        for inside in (np.isin(free, strain) for strain in strains):
            matrix += np.outer(change * inside, inside) / point[free][inside].sum()
        matrix += speed * laws.T @ laws
        right = change + speed * laws.T @ laws @ (start - point)[free]
        step = min(4 * step or 1 / speed, 1e14 / speed)
        for _ in range(60):
            moved = point.copy()
            try:
                moved[free] += np.linalg.solve(matrix + np.eye(len(free)) / step, right)
            except np.linalg.LinAlgError:
                # The step is exactly the inverse of a rate of growth.
                step /= 3
                continue
            kept = all(0.02 < moved[strain].sum() / point[strain].sum() < 50 for strain in strains)
            if kept and moved[free][bounded].min(initial=0) >= -1e-9 * scale[0]:
                break
            step /= 3
        if any(moved[strain].sum() < 1e-13 * scale[0] for strain in strains):
            return None
        still = np.abs(moved - point).max() <= 1e-11 * scale[0] and step * speed > 1e8
        if still and (np.abs(change) <= 1e-7 * size + 1e-16 * speed * scale[0]).all():
            return np.where(np.abs(moved) < 1e-15 * scale[0], 0, moved)
        point, scale = moved, np.maximum(scale, _scale(moved))
    return None


def _disease_free(groups: Groups, skeleton: Skeleton) -> Array:
    healthy = groups.elements(set(groups.places).difference(skeleton.setting.infected))
    point = _rest(groups, _healthy_start(groups, skeleton), healthy, [])
    if point is None or groups.change(point[None])[0, groups.elements(skeleton.setting.infected)].any():
        raise AnalysisError("No disease-free steady state was found from the initial values.")
    return point


def reproduction_number(groups: Groups, skeleton: Skeleton) -> float:
    """Return the radius of `F V^-1`. With periodic events, return by how much new infections must be divided to
    leave the infection level over a period (Bacaer 2009).
    """
    infected, rates = groups.elements(skeleton.infected), groups.system.rates
    if len(infected) > MAX_SIZE:
        raise AnalysisError(
            f"R0 is computed for up to {MAX_SIZE:,} infected elements, and there are {len(infected):,}."
        )
    point = _disease_free(groups, skeleton)

    def linearised(changed: dict[sp.Symbol, sp.Expr]) -> Array:
        return slopes(partial(groups.change, rates={**rates, **changed}), point, infected)[infected]

    if not groups.periods:
        F = linearised(skeleton.new_infections)
        return spectral_radius(F, F - linearised({}))

    @cache
    def growth(divisor: float) -> float:
        matrix = linearised({x: rates[x] - new + new / divisor for x, new in skeleton.new_infections.items()})
        return math.log(np.abs(np.linalg.eigvals(matrix + np.eye(len(matrix)))).max() + 1e-300)

    return threshold(growth, math.exp(growth(1.0) / math.lcm(*groups.periods.values())))


def steady_states(groups: Groups, skeleton: Skeleton) -> list[SteadyProfile]:
    """Return the steady states that the search finds for each combination of strains."""
    healthy, found = _disease_free(groups, skeleton), []
    alone: dict[tuple[sp.Symbol, ...], Array] = {}
    idle = [s for s in _idle(groups, skeleton, _typical(healthy)) if not _invades(groups, healthy, groups.elements(s))]
    for strains, absent in skeleton.faces():
        if any(strain in idle for strain in strains):
            continue
        free, parts = groups.elements(set(groups.places) - absent), list(map(groups.elements, strains))
        if not strains:
            point: Array | None = healthy
        elif len(parts) == 1 and _invades(groups, healthy, parts[0]):
            point = _endemic(groups, healthy, free, parts[0])
        else:
            point = _rest(groups, _seeded(groups, healthy, healthy, free, parts), free, parts)
            if point is None and len(parts) > 1 and all(strain in alone for strain in strains):
                point = _rest(groups, np.mean([alone[strain] for strain in strains], axis=0), free, parts)
        if point is None:
            continue
        if len(strains) == 1:
            alone[strains[0]] = point
        found.append(_described(groups, point, free))
        if parts and (other := _beyond(groups, point, free, parts)) is not None:
            found.append(_described(groups, other, free))
    return found


def _beyond(groups: Groups, saddle: Array, free: Array, strains: Sequence[Array]) -> Array | None:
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
    other = _rest(groups, point, free, strains) if all(point[strain].sum() > 0 for strain in strains) else None
    return None if other is None or np.allclose(other, saddle, 1e-6, 1e-9 * np.abs(saddle).max()) else other


def _idle(groups: Groups, skeleton: Skeleton, size: float) -> list[tuple[sp.Symbol, ...]]:
    """Return the strains that infect no one, as with a contact rate of 0."""
    anywhere = size * np.random.default_rng(0).uniform(0.05, 0.2, (1, len(groups.start)))
    try:
        infections = groups.evaluate(skeleton.new_infections, groups.unpacked(anywhere))
    except AnalysisError:
        return []
    return [strain for strain in skeleton.setting.strains if not any(np.any(infections[x]) for x in strain)]


def _invades(groups: Groups, healthy: Array, strain: Array) -> bool:
    growth = np.linalg.eigvals(slopes(groups.change, healthy, strain)[strain]) + groups.system.discrete
    return not in_order(growth, groups.system.discrete)[1]


def _seeded(groups: Groups, near: Array, healthy: Array, free: Array, strains: Sequence[Array]) -> Array:
    """Return a state with a little of each strain. The seeds come out of the others, so that conserved totals stay."""
    start = np.zeros(len(near))
    start[free] = near[free]
    for strain in strains:
        start[strain] = 1e-4 * _typical(healthy)
    laws, _ = _laws(groups, free, _scale(healthy))
    weighted = laws * near[free]
    start[free] += weighted.T @ np.linalg.lstsq(weighted @ laws.T, laws @ (healthy - start)[free], rcond=None)[0]
    return start


def _endemic(groups: Groups, healthy: Array, free: Array, strain: Array) -> Array | None:
    """Return the steady state of a strain that can invade. The search has two places to start from."""
    # Over a whole period of the events, a strain may grow too much for a search from the disease-free state.
    for near in (groups.start, healthy) if groups.periods else (healthy, groups.start):
        if (point := _rest(groups, _seeded(groups, near, healthy, free, [strain]), free, [strain])) is not None:
            return point
    if len(_laws(groups, free, _scale(healthy))[0]) == 0:
        warnings.warn("A strain can invade, and the search found no steady state with it.", EpigenWarning, stacklevel=1)
    return None


def _described(groups: Groups, point: Array, free: Array) -> SteadyProfile:
    system, everything = groups.system, np.arange(len(point))
    _, moving = _laws(groups, free, _scale(point))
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
