"""Steady states in floating point, by pseudo-transient continuation (Kelley and Keyes 1998).

Linearly implicit Euler steps follow the model at first, and turn into Newton's method as they grow. Conserved totals
are held at their values at the start.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
#: The most steps of a search.
MAX_STEPS = 150
#: The largest matrix whose eigenvalues are computed at each step.
MAX_FOLLOWED = 200
#: A population that has grown by this factor grows for ever, and one that has shrunk by it has died out.
UNBOUNDED = 1e11


def scales(point: Array) -> Array:
    """Return a size for each element. A model of the infected shares alone has a disease-free state of zeros."""
    return np.full(len(point), np.abs(point).max() or 1.0)


def conserved_rows(columns: Array, tolerance: float = 1e-12) -> tuple[Array, Array]:
    """Return orthonormal rows that span the sums which no column changes, and rows that span the rest."""
    vectors, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    null = singular_values <= tolerance * singular_values.max(initial=0)
    return vectors[:, null].T, vectors[:, ~null].T


def generic_point(scale: Array, free: Array) -> Array:
    """Return a point at which some elements have unrelated values, and the others are 0."""
    point = np.zeros(len(scale))
    point[free] = scale[free] * np.random.default_rng(0).uniform(0.05, 0.2, len(free))
    return point


class Dynamics(Protocol):
    """Rates, or the change over a period, as a function of one vector of all the states."""

    @property
    def non_negative(self) -> Array:
        """Whether each element must not be negative."""

    def linearised(self, point: Array, free: Array) -> tuple[Array, Array]:
        """Return the change of the `free` elements, and its Jacobian in them."""

    def laws(self, free: Array, scale: Array) -> tuple[Array, Array]:
        """Return `conserved_rows` of the `free` elements, the others being 0."""


def settled(
    model: Dynamics, start: Array, free: Array, strains: Sequence[Array] = (), attracting: bool = False
) -> Array | None:
    """Return the steady state that the `free` elements come to, unless a strain dies out on the way.

    Each strain's rates are divided by its total, so that its absence is no solution. If `attracting`, a step is
    shorter than the time in which anything grows, so that the search leaves a saddle as a run would.
    """
    point, scale, laws = start.copy(), scales(start), None
    bounded, step, largest = model.non_negative[free], 0.0, np.abs(start)
    for _ in range(MAX_STEPS):
        change, jacobian = model.linearised(point, free)
        if laws is None:
            if not strains and np.abs(change).max(initial=0) <= 1e-15 * scale[0]:
                return point
            laws, _ = model.laws(free, scale)
        norm, size = np.abs(jacobian).sum(axis=1).max() or 1, np.abs(jacobian) @ np.abs(point[free])
        growth, matrix = _growth(jacobian) if attracting else 0, norm * laws.T @ laws - jacobian
        for inside in (np.isin(free, strain) for strain in strains):
            matrix += np.outer(change * inside, inside) / point[free][inside].sum()
        right_side = change + norm * laws.T @ laws @ (start - point)[free]
        step = min(4 * step or 1 / norm, 1e14 / norm, 0.5 / growth if growth else np.inf)
        for _ in range(60):
            moved = point.copy()
            try:
                moved[free] += np.linalg.solve(matrix + np.eye(len(free)) / step, right_side)
            except np.linalg.LinAlgError:
                # The step is exactly the inverse of a rate of growth.
                step /= 3
                continue
            kept = all(0.02 < moved[strain].sum() / point[strain].sum() < 50 for strain in strains)
            if kept and moved[free][bounded].min(initial=0) >= -1e-9 * scale[0]:
                break
            step /= 3
        if any(moved[strain].sum() < 1e-13 * scale[0] for strain in strains) or scale[0] > UNBOUNDED * scales(start)[0]:
            return None
        converged = np.abs(moved - point).max() <= 1e-11 * scale[0] and (step * norm > 1e8 or growth)
        if converged and (np.abs(change) <= 1e-7 * size + 1e-16 * norm * scale[0]).all():
            return np.where(np.abs(moved) < np.maximum(1e-15 * scale[0], largest / UNBOUNDED), 0, moved)
        point, scale, largest = moved, np.maximum(scale, scales(moved)), np.maximum(largest, np.abs(moved))
    return None


def _growth(jacobian: Array) -> float:
    """Return the largest positive real eigenvalue, or 0. In a large matrix the diagonal stands in for them."""
    roots = np.linalg.eigvals(jacobian) if len(jacobian) <= MAX_FOLLOWED else np.diag(jacobian)
    growth = float(roots.real[roots.imag == 0].max(initial=0))
    return growth if growth > 1e-10 * np.abs(jacobian).max(initial=0) else 0


def oscillates(model: Dynamics, point: Array, free: Array, discrete: bool) -> bool:
    """Return whether runs spiral or flip away from a steady state. That of a large model is not examined."""
    if not 0 < len(free) <= MAX_FOLLOWED:
        return False
    roots = np.linalg.eigvals(model.linearised(point, free)[1])
    growth = np.abs(roots + 1) - 1 if discrete else roots.real
    return bool(growth.max() > 1e-8 * np.abs(roots).max())


def attractor(model: Dynamics, start: Array, free: Array) -> Array | None:
    """Return the steady state that attracts from near a start, with any population that can invade let in."""
    point = settled(model, start, free, attracting=True)
    for _ in range(len(free) + 1):
        if point is None or not _growth(jacobian := model.linearised(point, free)[1]):
            return point
        roots, vectors = np.linalg.eig(jacobian)
        direction = vectors[:, np.where(roots.imag == 0, roots.real, -np.inf).argmax()].real
        direction *= np.sign(direction[point[free] == 0].sum()) or np.sign(direction.sum()) or 1
        point = point.copy()
        point[free] += 1e-6 * scales(point)[0] * direction
        point = settled(model, point, free, attracting=True)
    return None
