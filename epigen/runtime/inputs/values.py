"""The value of one name as an array whose axes are the ensemble's, then its groups', then its nodes'."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import ArgumentError
from .arguments import as_numbers
from .labels import Keys, names_groups, rank, split_by_group

Array = NDArray[np.float64]
Shape = tuple[int, ...]


def by_label(name: str, value: object, keys: Sequence[Keys]) -> float | Array:
    """Return a value as numbers. One that names its groups becomes an array in the model's order.

    `keys` has, for each index of the name, its labels or else the range of its values.
    """
    return as_array(name, value, keys) if names_groups(value, keys) else as_numbers(name, value)


def as_array(name: str, value: Any, keys: Sequence[Keys], nodes: Shape = (), ensemble: bool = False) -> Array:
    """Return a value with an axis for each index and each axis of the grid, of length 1 where it does not vary.

    With `ensemble`, further axes may come before those.
    """
    if not names_groups(value, keys):
        numbers = np.asarray(as_numbers(name, value))
        groups = tuple(map(len, keys))
        if numbers.shape == groups + nodes:
            return numbers
        return numbers.reshape(_full_shape(name, numbers.shape, groups, nodes, ensemble))
    if ensemble and isinstance(value, list | tuple) and rank(value) > len(keys):
        parts, axis = [as_array(name, member, keys, nodes, ensemble) for member in value], 0
    else:
        parts = [as_array(name, part, keys[1:], nodes, ensemble) for part in split_by_group(name, value, keys)]
        axis = -len(keys) - len(nodes)
    try:
        stacked = np.stack(np.broadcast_arrays(*parts), axis)
    except ValueError:
        shapes = ", ".join(map(str, dict.fromkeys(part.shape for part in parts)))
        raise ArgumentError(f'The parts of "{name}" have shapes that do not broadcast: {shapes}.') from None
    own = len(keys) + len(nodes)
    return np.broadcast_to(
        stacked, (*stacked.shape[:-own], *map(len, keys), *stacked.shape[stacked.ndim - len(nodes) :])
    )


def _full_shape(name: str, given: Shape, groups: Shape, nodes: Shape, ensemble: bool) -> Shape:
    """Return the shape of a value with a 1 for each axis that it leaves out: the groups', the nodes' or both.

    If its last axes fit both, it leaves out none. So in a sweep without groups, an array that does not end in the
    nodes gives each member a uniform field.
    """

    def ends_in(own: Shape) -> bool:
        extra = len(given) - len(own)
        if extra < 0 or (extra and not ensemble):
            return False
        return all(n in (1, count) for n, count in zip(given[extra:], own, strict=True))

    if not given:
        return (1,) * len(groups + nodes)
    if ends_in(groups + nodes):
        return given
    readings = set()
    if ends_in(groups):
        readings.add(given + (1,) * len(nodes))
    if nodes and ends_in(nodes):
        readings.add(given[: -len(nodes)] + (1,) * len(groups) + given[-len(nodes) :])
    if len(readings) > 1:
        raise ArgumentError(
            f'The value of "{name}" has shape {given}, which could be that of its groups or of the nodes. Give it an '
            f"axis for each, as in {groups + (1,) * len(nodes)} for the groups or {(1,) * len(groups) + nodes} for the "
            "nodes."
        )
    if not readings:
        raise ArgumentError(_misfit(name, given, groups, nodes, ensemble))
    return readings.pop()


def _misfit(name: str, given: Shape, groups: Shape, nodes: Shape, ensemble: bool) -> str:
    advice = " In a sweep its own axes come last, and may have length 1." if ensemble else ""
    if not (groups or nodes):
        return f'"{name}" is one number, and the value given has shape {given}. For many runs use sweep.'
    if not nodes:
        return f'"{name}" has shape {groups} in the model, and the value given has shape {given}.{advice}'
    if groups:
        advice = f" Give {groups} for its groups, {nodes} for the nodes or {groups + nodes} for both.{advice}"
    return f'"{name}" has shape {given}, and the grid has {nodes} nodes: one more than its intervals.{advice}'
