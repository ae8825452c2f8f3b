"""Models that move in whole steps: those in discrete time, and those with age, whose age step is `dt`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import ArgumentError
from ..signature import Signature
from .arguments import as_count
from .grids import MAX_VALUES
from .values import Array

#: The intervals before an open last age, unless `grid` says otherwise.
OPEN_INTERVALS = 2_000
#: The fraction of a step by which a time may miss it.
STEP_TOLERANCE = 1e-7


@dataclass(frozen=True)
class LinearInterpolation:
    """Output times that lie between steps: for each, the steps around it and the weight of the later one."""

    times: Array
    earlier: NDArray[np.intp]
    later: NDArray[np.intp]
    weights: Array

    def __call__(self, values: Array, axis: int) -> Array:
        weights = self.weights.reshape(-1, *[1] * (values.ndim - axis - 1))
        return values.take(self.earlier, axis) * (1 - weights) + values.take(self.later, axis) * weights


def age_steps(signature: Signature, grid: Any, dt: float | Array | None, values: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the grid and `dt`. Between finite ends, either gives the other."""
    (axis,) = signature.axes
    if axis.is_open:
        if dt is None:
            raise ArgumentError("With an open last age give dt, the step in time and in age.")
        return OPEN_INTERVALS if grid is None else grid, dt
    if grid is None and dt is None:
        raise ArgumentError("Give dt, the step in time and in age, or grid, the number of intervals in age.")
    low, high = axis.ends(values)
    grid = None if grid is None else as_count("grid", grid, 1, MAX_VALUES)
    if dt is None:
        return grid, (high - low) / grid
    counts = np.asarray((high - low) / dt)
    if not counts.size or not np.isfinite(counts).all():
        raise ArgumentError("The ages must have finite ends, and dt a value. For a sweep without members give grid.")
    whole = round(float(counts.flat[0])) if grid is None else grid
    if not (np.abs(counts - whole) <= STEP_TOLERANCE * whole).all():
        raise ArgumentError(
            f"The age step is dt, which makes {counts.flat[0]:.8g} intervals of the ages. That must be one whole "
            "number, and grid if you give both. Give only grid, or a dt that fits."
        )
    return whole, (high - low) / whole


def on_steps(signature: Signature, times: Array, dt: float | Array) -> tuple[Array, LinearInterpolation | None]:
    """Return the times at which the kernel reports, and how the outputs follow from those if they differ."""
    counts = (times - times[0]) / np.asarray(dt)[..., None]
    missed = np.abs(counts - counts.round()) > STEP_TOLERANCE
    if not missed.any():
        return times, None
    if not signature.axes or counts.ndim > 1 or signature.accumulators:
        time = times[missed.reshape(-1, len(times)).any(axis=0)][0]
        advice = " An incidence is counted over whole steps, so choose a dt that fits." if signature.axes else ""
        raise ArgumentError(f"This model moves in whole steps, and t = {time:g} lies between two of them.{advice}")
    below = np.where(missed, np.floor(counts), counts.round())
    steps, places = np.unique([below, below + missed], return_inverse=True)
    earlier, later = places.reshape(2, -1)
    return times[0] + dt * steps, LinearInterpolation(times, earlier, later, np.where(missed, counts - below, 0))
