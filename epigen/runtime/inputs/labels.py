"""Values that name their groups: dicts, and the arrays of pandas and xarray. Neither library is imported."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from ...errors import ArgumentError, no_such

#: What names the groups along one index: its labels, or else the range of its values.
Keys = Sequence[str] | range


def names_groups(value: object, keys: Sequence[Keys]) -> bool:
    """Return whether a value, or a part of it, is to be matched by key. Without labels, pandas goes by position."""
    if isinstance(value, np.ndarray):
        return False
    if isinstance(value, list | tuple):
        return any(names_groups(part, keys) for part in value if not isinstance(part, float | int))
    if is_pandas(value) or _is_labelled_xarray(value):
        return not all(isinstance(along, range) for along in keys)
    return bool(keys) and isinstance(value, Mapping)


def rank(value: Any) -> int:
    """Return how many indices it takes to reach one entry of a value."""
    if is_pandas(value):
        return sum(axis.nlevels for axis in value.axes)
    if isinstance(value, Mapping):
        return max(((len(key) if isinstance(key, tuple) else 1) + rank(part) for key, part in value.items()), default=1)
    if isinstance(value, list | tuple):
        return 1 + max(map(rank, value), default=0)
    return int(getattr(value, "ndim", 0))


def split_by_group(name: str, value: Any, keys: Sequence[Keys]) -> list[Any]:
    """Return the part of a value for each group along the first index, in the model's order."""
    along = keys[0]
    if is_pandas(value) or _is_labelled_xarray(value):
        parts = _pandas_parts(name, value, keys) if is_pandas(value) else _xarray_parts(name, value)
        if isinstance(along, range):
            value = list(parts.values())
        else:
            return _matched(name, parts, along)
    if isinstance(value, Mapping):
        parts = by_first_key(name, list(value.items()))
        numbered = range(1, len(along) + 1)
        by_number = not isinstance(along, range) and set(map(str, parts)).isdisjoint(along) and {*parts} == {*numbered}
        return _matched(name, parts, numbered if by_number else along)
    if len(value) != len(along):
        raise ArgumentError(f'"{name}" has {len(along)} groups along an index, and the value given has {len(value)}.')
    return list(value)


def spelled_as_groups(given: Sequence[str], along: Keys) -> list[str]:
    """Return the labels of a file, each in the model's upper and lower case."""
    spelling = {label.casefold(): label for label in along if isinstance(label, str)}
    return [spelling.get(label.casefold(), label) for label in given] if len(spelling) == len(along) else list(given)


def positions_of_groups(name: str, given: Sequence[str], along: Keys) -> list[int] | None:
    """Return where each group stands among the labels of a file, or None if they say nothing against their order.

    Files often have labels of their own, such as "X1", and spreadsheets turn some, like "5-9", into dates.
    """
    given = spelled_as_groups(given, along)
    moved = {label for label, expected in zip_longest(given, along) if label != expected}
    if isinstance(along, range) or moved.isdisjoint(along):
        return None
    return _matched(name, by_first_key(name, [(label, k) for k, label in enumerate(given)]), along)


def _is_labelled_xarray(value: Any) -> bool:
    return hasattr(value, "isel") and any(value[dimension].dtype.kind in "OUT" for dimension in value.dims)


def _xarray_parts(name: str, value: Any) -> dict[Any, Any]:
    return by_first_key(name, list(zip(value[value.dims[0]].values.tolist(), value, strict=True)))


def is_pandas(value: object) -> bool:
    return hasattr(value, "iloc") and not isinstance(value, type)


def _pandas_parts(name: str, value: Any, keys: Sequence[Keys]) -> dict[Any, Any]:
    """Return the rows of a Series or a DataFrame by their first key. With one index, columns may hold the labels."""
    if value.ndim == 2 and len(keys) == 1:
        if set(map(str, value.columns)) == set(keys[0]):
            value = value.T
        elif value.shape[1] == 1:
            value = value.iloc[:, 0]
    if value.index.nlevels > 1:
        return {key: value.xs(key) for key in value.index.unique(0)}
    return by_first_key(name, [(key, value.iloc[k]) for k, key in enumerate(value.index)])


def by_first_key(name: str, items: list[tuple[Any, Any]]) -> dict[Any, Any]:
    """Return entries by key. Those whose key is a tuple are gathered under its first part."""
    parts: dict[Any, Any] = {}
    for key, part in items:
        if isinstance(key, tuple) and len(key) > 1:
            parts.setdefault(key[0], {})[key[1:]] = part
    for key, part in items:
        if not isinstance(key, tuple) or len(key) == 1:
            first = key[0] if isinstance(key, tuple) else key
            if first in parts:
                raise ArgumentError(f'"{name}" is given twice for the group "{first}".')
            parts[first] = part
    return parts


def _matched(name: str, parts: Mapping[Any, Any], along: Keys) -> list[Any]:
    """Return the parts in the order of the groups. Keys are compared as text, so that 2020 matches "2020"."""
    by_text = by_first_key(name, [(str(key), part) for key, part in parts.items()])
    wanted = dict.fromkeys(map(str, along))
    if unknown := [key for key in by_text if key not in wanted]:
        raise ArgumentError(
            f'The value of "{name}" is matched by label. {no_such("group", unknown[0], wanted)} '
            "To go by position, give a list or an array."
        )
    if missing := [key for key in wanted if key not in by_text]:
        raise ArgumentError(f'"{name}" needs a value for every group, and has none for {", ".join(missing[:20])}.')
    return [by_text[key] for key in wanted]
