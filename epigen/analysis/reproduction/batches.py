"""R0 for many values at once, at the kind of disease-free state that was found for one.

The state that attracts comes from implicit Euler steps that are far longer than any time of the model. Those are
Newton's steps, but for keeping the conserved totals of each member's start.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import sympy as sp

from epigen.algebra.arrays import STEP
from epigen.analysis.groups.arrays import Array, ArrayModel
from epigen.analysis.infection.seeds import counted_back
from epigen.analysis.reproduction.arrays import TRACE, ArrayEvaluation
from epigen.analysis.reproduction.checks import SplitError, checked_radius
from epigen.analysis.reproduction.threshold import splits_of

#: The length of a step in the model's fastest times, and the most steps.
STEP_LENGTH, MAX_STEPS = 1e7, 30
#: A step below this share of the state is the last.
CONVERGED = 1e-9


def radii(evaluation: ArrayEvaluation, attracts: bool, values: Mapping[sp.Symbol, Array], count: int) -> Array:
    """Return R0 for some parameters' values, by member. It is NaN where this way cannot tell it."""
    model = evaluation.model.with_parameters({x: evaluation.model.all_axes(x, v) for x, v in values.items()})
    states = model.unpacked(model.start[None])
    for x, formula in model.initial_formulas.items():
        states |= model.evaluate({x: formula}, states)
    origin = evaluation.at or counted_back(evaluation.structure)
    points = np.array(model.packed(model.evaluate({x: origin.get(x, sp.S.Zero) for x in states}, states), count), float)
    with np.errstate(all="ignore"):
        if attracts and len(evaluation.upstream):
            _settle(model, points, evaluation.upstream)
        points[:, evaluation.infected] = TRACE * abs(points).max(axis=1, keepdims=True)
        structure, whole = evaluation.structure, _jacobians(model.change, points, evaluation.infected)
        numbers = np.zeros(count)
        for split in splits_of(structure, structure.infected, evaluation.new_infections).preferred:
            new = {x: split.new_infections.get(x, sp.S.Zero) for x in model.places}
            gains = _jacobians(partial(model.rates, rates=new), points, evaluation.infected)
            numbers = np.maximum(numbers, list(map(_radius, gains, gains - whole)))
    return np.where(numbers > 0, numbers, np.nan)


def _radius(F: Array, V: Array) -> float:
    with suppress(SplitError):
        if np.isfinite(V).all():
            return checked_radius(F, V, [""] * len(F))
    return np.nan


def _jacobians(function: Callable[[Array], Array], points: Array, elements: Array) -> Array:
    """Return that among some elements at each point, by complex steps."""
    steps = 1j * STEP * np.eye(points.shape[1])[elements]
    return np.stack([function(points + step)[:, elements].imag / STEP for step in steps], axis=-1)


def _settle(model: ArrayModel, points: Array, free: Array) -> None:
    """Move each point to its equilibrium, by pseudo-transient continuation.

    A point becomes NaN if that is not reached, or is unstable or negative.
    """
    for _ in range(MAX_STEPS):
        matrices = np.nan_to_num(_jacobians(model.change, points, free))
        speeds = abs(matrices).max(axis=(1, 2), keepdims=True)
        shifts = np.where(speeds > 0, speeds, 1) / STEP_LENGTH
        steps = np.linalg.solve(shifts * np.eye(len(free)) - matrices, model.change(points)[:, free, None])[..., 0]
        points[:, free] += steps
        sizes = abs(points[:, free]).max(axis=1, keepdims=True)
        if not (moving := (abs(steps) > CONVERGED * sizes).any(axis=1)).any():
            break
    unstable = np.linalg.eigvals(matrices).real.max(axis=1) > shifts.ravel() / 2
    points[moving | unstable | ((points < -CONVERGED * sizes) & model.non_negative).any(axis=1)] = np.nan
