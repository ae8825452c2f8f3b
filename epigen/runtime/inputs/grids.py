"""The nodes of a spatial model, and values that differ between them."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import ArgumentError
from ..signature import Signature

Array = NDArray[np.float64]
#: The most values that all the states of one run may have on a grid.
MAX_VALUES = 200_000_000


def read_grid(signature: Signature, grid: Any) -> tuple[int, ...]:
    """Return the number of nodes along each axis, both ends included."""
    names = [axis.name for axis in signature.axes]
    if not names:
        if grid is not None:
            raise ArgumentError("grid is for a model in space, and this one declares none.")
        return ()
    if isinstance(grid, Mapping) and set(map(str, grid)) == set(names):
        grid = [{str(key): count for key, count in grid.items()}[name] for name in names]
    counts = list(grid) if isinstance(grid, list | tuple) else [grid] * len(names)
    if len(counts) != len(names) or not all(
        isinstance(n, numbers.Integral) and int(n) >= 2 * signature.reach for n in counts
    ):
        fewest = 2 * signature.reach
        advice = f" Or give a dt that makes {fewest} steps of age or more." * signature.whole_steps
        raise ArgumentError(
            f"Give grid, the intervals along {' and '.join(names)}: a whole number from {fewest} up.{advice}"
        )
    if math.prod(int(n) + 1 for n in counts) * len(signature.states) > MAX_VALUES:
        raise ArgumentError(f"On this grid the states have more than {MAX_VALUES:,} values, the limit.")
    return tuple(int(n) + 1 for n in counts)


def distinct(signature: Signature, nodes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the nodes that a kernel holds: on a ring the last one is the first."""
    return tuple(n - axis.periodic for n, axis in zip(nodes, signature.axes, strict=True))


def as_profile(signature: Signature, name: str, value: Array, nodes: tuple[int, ...], wide: bool) -> Array:
    """Return an initial value with the ensemble's axes, and then one for the kernel's nodes."""
    own = value.shape[value.ndim - len(nodes) :] if value.ndim >= len(nodes) else None
    if own is None or any(n not in (1, count) for n, count in zip(own, nodes, strict=True)):
        if not wide:
            raise ArgumentError(
                f'"{name}" has shape {value.shape}, and the grid has {nodes} nodes: one more than its intervals.'
            )
        value = value.reshape(value.shape + (1,) * len(nodes))
    members = value.shape[: value.ndim - len(nodes)]
    held = np.broadcast_to(value, members + nodes)[tuple(map(slice, members + distinct(signature, nodes)))]
    return held.reshape(*members, -1)


def with_all_nodes(signature: Signature, values: Array) -> Array:
    """Return values with the first node of each ring repeated at its end."""
    if not any(axis.periodic for axis in signature.axes):
        return values
    widths = [(0, 0)] * (values.ndim - len(signature.axes)) + [(0, int(axis.periodic)) for axis in signature.axes]
    return np.pad(values, widths, mode="wrap")


def coordinates(
    signature: Signature, nodes: tuple[int, ...], parameters: Mapping[str, Any], dt: Any
) -> dict[str, Array]:
    """Return the positions of the nodes. If a sweep moves an end, the ensemble's axes come first."""
    found = {}
    for axis, count in zip(signature.axes, nodes, strict=True):
        low, high = (
            offset + slope * parameters[name] if name else offset for offset, slope, name in (axis.low, axis.high)
        )
        high = low + dt * (count - 1) if axis.high[0] == np.inf else high
        found[axis.name] = np.linspace(low, high, count, axis=-1)
    return found
