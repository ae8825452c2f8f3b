"""Points on the edge of a likelihood region, at which outputs take their highest and lowest values.

Each output is taken as linear to choose a direction from the maximum. The edge in that direction is then found on the
likelihood itself, so every point is one that the data allow.
"""

import numpy as np

from epigen.inference.fitting.local import SPREAD, Found
from epigen.inference.fitting.profiles import normal_quantile
from epigen.inference.fitting.surface import Surface, whitening
from epigen.runtime.inputs.values import Array

#: Neighbouring times have nearly the same direction, so at most this many are followed, each both ways.
MAX_DIRECTIONS = 150
ITERATIONS = 8
#: An iteration changes a distance by no more than this factor. The last may leave a point this share too far out.
MAX_CHANGE, SLACK = 2.0, 1e-3


def edge_points(surface: Surface, maximum: Found, slopes: Array, level: float) -> Array:
    """Return points of the region, given the derivatives of some outputs in each coordinate."""
    axes, reach = whitening(surface.information(maximum.z), SPREAD), normal_quantile(level)
    whitened = slopes.T @ axes
    sizes = np.linalg.norm(whitened, axis=1)
    usable = np.flatnonzero((sizes > 0) & np.isfinite(sizes))
    if len(usable) > MAX_DIRECTIONS:
        usable = np.random.default_rng(0).choice(usable, MAX_DIRECTIONS, replace=False)
    directions = whitened[usable] / sizes[usable, None] @ axes.T
    directions = np.concatenate([directions, -directions])
    distances, inside, trials = (
        np.full(len(directions), reach),
        np.zeros(len(directions)),
        surface.density.for_trials(surface.x(maximum.z)),
    )
    for _ in range(ITERATIONS if len(directions) else 0):
        # The signed root of the drop grows about in proportion to the distance.
        drops = maximum.value - surface.values(surface.clipped(maximum.z + distances[:, None] * directions), trials)
        roots = np.sqrt(2 * np.maximum(drops, 1e-300))
        inside = np.where(roots <= reach * (1 + SLACK), np.maximum(inside, distances), inside)
        distances = np.maximum(distances * np.clip(reach / roots, 1 / MAX_CHANGE, MAX_CHANGE), inside)
        if (abs(roots / reach - 1) <= SLACK).all():
            break
    return surface.clipped(maximum.z + inside[:, None] * directions)
