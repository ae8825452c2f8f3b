"""Values that differ between groups, laid out element by element."""

import math

import numpy as np
from numpy.typing import NDArray

from ...errors import ArgumentError
from ..signature import Signature

Array = NDArray[np.float64]


def as_elements(signature: Signature, name: str, value: float | Array, wide: bool) -> Array:
    """Return the value of an array with the ensemble's axes, and then one for its elements.

    A number is every element's value. An array's last axes are its own, and may have length 1.
    """
    shape, given = signature.shape(name), np.asarray(value)
    own = given.shape[given.ndim - len(shape) :] if given.ndim >= len(shape) else None
    fits = own is not None and all(n in (1, count) for n, count in zip(own, shape, strict=True))
    if given.ndim and not (fits and (wide or given.ndim == len(shape))):
        advice = " In a sweep its own axes come last." if wide else ""
        raise ArgumentError(
            f'"{name}" has shape {shape} in the model, and the value given has shape {given.shape}.{advice}'
        )
    members = given.shape[: max(given.ndim - len(shape), 0)]
    if not members and not np.isfinite(given).all():
        raise ArgumentError(f'"{name}" must be finite in every element.')
    return (given if own == shape else np.broadcast_to(given, members + shape)).reshape(*members, math.prod(shape))


def by_group(signature: Signature, name: str, rows: Array) -> Array:
    """Return rows that hold one element each as an array whose last axes are the groups'."""
    return rows.transpose(*range(1, rows.ndim), 0).reshape(rows.shape[1:] + signature.shape(name))
