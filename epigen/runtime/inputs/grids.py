"""The nodes of a model in space or with age."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import ArgumentError
from ..signature import Signature
from .arguments import is_whole
from .values import Array, Shape

#: The most values that all the states of one run may have on a grid.
MAX_VALUES = 200_000_000


def read_grid(signature: Signature, grid: Any) -> Shape:
    """Return the number of nodes along each axis, both ends included."""
    names = [axis.name for axis in signature.axes]
    if not names:
        raise ArgumentError("grid is for a model in space, and this one declares none.")
    if isinstance(grid, Mapping) and set(map(str, grid)) == set(names):
        grid = [{str(key): count for key, count in grid.items()}[name] for name in names]
    counts = list(grid) if isinstance(grid, list | tuple) else [grid] * len(names)
    fewest = 2 * signature.stencil_radius
    if len(counts) != len(names) or not all(is_whole(n) and int(n) >= fewest for n in counts):
        advice = f" Or give a dt that makes {fewest} steps of age or more." if signature.whole_steps else ""
        raise ArgumentError(
            f"Give grid, the intervals along {' and '.join(names)}: a whole number from {fewest} up.{advice}"
        )
    nodes = tuple(int(n) + 1 for n in counts)
    if math.prod(nodes) * sum(map(signature.size, signature.states)) > MAX_VALUES:
        raise ArgumentError(f"On this grid the states have more than {MAX_VALUES:,} values, the limit.")
    return nodes


def stored_nodes(signature: Signature, nodes: Shape) -> Shape:
    """Return how many nodes a kernel stores along each axis: on a ring the last one is the first."""
    return tuple(n - axis.periodic for n, axis in zip(nodes, signature.axes, strict=True))


def with_all_nodes(signature: Signature, values: Array) -> Array:
    """Return a field with the first node of each ring repeated at its end."""
    ends = [(0, int(axis.periodic)) for axis in signature.axes]
    return np.pad(values, [(0, 0)] * (values.ndim - len(ends)) + ends, mode="wrap") if (0, 1) in ends else values


def coordinates(signature: Signature, nodes: Shape, parameters: Mapping[str, Any], dt: Any) -> dict[str, Array]:
    """Return the positions of the nodes. If a sweep moves an end, the ensemble's axes come first."""
    found = {}
    for axis, count in zip(signature.axes, nodes, strict=True):
        low, high = axis.ends(parameters)
        found[axis.name] = np.linspace(low, low + dt * (count - 1) if axis.is_open else high, count, axis=-1)
    return found
