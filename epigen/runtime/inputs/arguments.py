"""Users' arguments as plain values. Each function returns one kind, or raises an `ArgumentError` that names `name`."""

import math
import numbers
import os
import sys
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from ...errors import ArgumentError

Array = NDArray[np.float64]

#: The most axes of an array in numpy 1, and so the deepest that lists of numbers are nested.
MAX_AXES = 32
#: More names than any model has, so that an endless iterator is refused.
MAX_NAMES = 10_000_000
#: What `float` takes, although it is no real number: it would read text, and drop a unit or an imaginary part.
_NOT_REAL = (str, bytes, bytearray, complex, np.complexfloating, np.datetime64, np.timedelta64, np.ndarray)
_PLAIN = {float, int, np.float64}
_DOUBLE = np.dtype(np.float64)
#: A copy of up to this many numbers needs no check for memory.
_FEW = 1 << 20


def wrong(name: str, wanted: str, value: object) -> ArgumentError:
    return ArgumentError(f"{name} must be {wanted}, not {repr(value)[:60]}.")


def unmasked(value: Any, depth: int = 0) -> Any:
    """Return a value with NaN for each masked entry, in lists too. numpy itself would read what lies under a mask."""
    if depth > MAX_AXES:
        raise ArgumentError(f"Lists of numbers are nested more than {MAX_AXES} deep, the limit.")
    if isinstance(value, list | tuple) and not _PLAIN.issuperset(map(type, value)):
        return (tuple if isinstance(value, tuple) else list)(unmasked(part, depth + 1) for part in value)
    if not (isinstance(value, np.ndarray) and hasattr(value, "mask")):
        return value
    data, mask = np.ma.getdata(value), np.ma.getmaskarray(value)
    return np.where(mask, np.nan, data if data.dtype.kind in "biuf" else data.astype(object)) if mask.any() else data


def is_vector_of_doubles(value: object, most: int) -> TypeGuard[Array]:
    """Return whether a value is a plain, contiguous array of at most some doubles, which needs no conversion."""
    return type(value) is np.ndarray and value.dtype is _DOUBLE and value.strides == (8,) and len(value) <= most


def as_numbers(name: str, value: object, indicators: bool = True) -> float | Array:
    """Return a number, or an array that later edits of `value` leave alone. A missing or masked entry is NaN.

    With `indicators`, True and False are 1 and 0, as they may be in the value of a parameter or a state.
    """
    if isinstance(value, float):
        return value
    if is_vector_of_doubles(value, _FEW):
        return value.copy()
    try:
        given = np.asarray(value := unmasked(value))
        if value is None or isinstance(value, bytearray) or given.dtype.kind not in "biufO":
            raise TypeError
        kinds = set(map(type, given.flat)) if given.dtype == object else {given.dtype.type}
        kinds.update(map(type, value) if isinstance(value, list | tuple) and given.ndim == 1 and not indicators else ())
        if any(issubclass(kind, (bool, np.bool_)) and not indicators for kind in kinds) or (
            given.dtype == object and any(issubclass(kind, _NOT_REAL) for kind in kinds)
        ):
            raise TypeError
        copy = _copied(given)
    except (TypeError, ValueError, OverflowError):
        raise wrong(f'"{name}"', "a real number or an array of them", value) from None
    except MemoryError:
        raise ArgumentError(f'"{name}" has more numbers than fit in memory.') from None
    return copy if copy.ndim else float(copy)


def _copied(given: NDArray[Any]) -> Array:
    """Return a copy in doubles. What was broadcast stays so, since it may be too large to be stored."""
    if all(given.strides) or not given.size:
        return given.astype(np.float64)
    stored = given[tuple(slice(None if stride else 1) for stride in given.strides)]
    return np.broadcast_to(stored.astype(np.float64), given.shape)


def as_finite(name: str, value: object) -> float:
    number = as_numbers(name, value, indicators=False)
    if not (isinstance(number, float) and math.isfinite(number)):
        raise wrong(name, "one finite number", value)
    return float(number)


def as_level(level: object) -> float:
    """Return the level of a confidence interval."""
    if not 0 < (share := as_finite("level", level)) < 1:
        raise wrong("level", "between 0 and 1, such as 0.95", level)
    return share


def as_duration(name: str, value: object) -> float | None:
    """Return a length of time, if one is given."""
    if value is None:
        return None
    number = as_numbers(name, value, indicators=False)
    if not (isinstance(number, float) and 0 < number < math.inf):
        raise wrong(name, "positive and finite", value)
    return float(number)


def is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64)


def as_count(name: str, value: Any, least: int, most: int) -> int:
    if not (is_whole(value) and least <= value <= most):
        raise wrong(name, f"a whole number from {least} to {most}", value)
    return int(value)


def as_flag(name: str, value: Any) -> bool:
    """Return True or False, for which 1, 0 and None may stand. Text such as "no" would count as true."""
    if not (value is None or isinstance(value, bool | np.bool_) or (is_whole(value) and value in (0, 1))):
        raise wrong(name, "True or False", value)
    return bool(value)


def as_names(name: str, value: Any) -> list[str]:
    """Return one name or several, each of which may be text or a symbol."""
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "shape", None) == ():
        return [str(value)]
    names = list(islice(value, MAX_NAMES))
    if len(names) == MAX_NAMES:
        raise ArgumentError(f"{name} lists {MAX_NAMES:,} names or more, the limit.")
    return list(map(str, names))


def as_path(name: str, value: Any) -> Path:
    try:
        path = Path(value)
        if b"\0" in os.fsencode(path):
            raise ValueError
    except (TypeError, ValueError):
        raise wrong(name, "the name of a file or a folder", value) from None
    return path


def as_axes(ax: Any) -> Any:
    """Return matplotlib's Axes, or None. Only a program that has imported matplotlib can have any."""
    if ax is not None and not isinstance(ax, getattr(sys.modules.get("matplotlib.axes"), "Axes", ())):
        raise wrong("ax", "one matplotlib Axes", ax)
    return ax
