"""A result for pandas and xarray."""

import json
import math
from collections.abc import Container
from typing import Any

import numpy as np

from ..optional import require
from .members import Members, members_of, unused
from .outputs import Outputs, record_of
from .provenance import provenance

#: The code by which a MultiIndex marks a missing value.
_MISSING = -1


def time_columns(result: Outputs) -> dict[str, Any]:
    """Return `t` and any dates by their names. An old file of summaries alone has neither."""
    if (times := record_of(result).times) is None:
        return {}
    return {"t": times} if (dates := result.dates) is None else {"t": times, unused("date", result): dates}


def _dimensions(result: Outputs) -> dict[str, Any]:
    """Return the groups and then the nodes that the outputs have. Where members' grids differ, nodes are numbered."""
    labels = {dimension: along for name in result for dimension, along in result.labels(name).items()}
    ordered = sorted(labels, key=[axis.name for axis in result.signature.axes].__contains__)
    return {d: labels[d] if labels[d].ndim == 1 else np.arange(labels[d].shape[-1]) for d in ordered}


def to_xarray(result: Outputs) -> Any:
    members = members_of(result)
    axes, coordinates = members.axes, dict(members.coordinates)
    variables: dict[str, Any] = {
        name: ([*axes, "t", *result.labels(name)], values) for name, values in result.series.items()
    }
    variables |= {name: ([*axes, *result.labels(name)], values) for name, values in result.summaries.items()}
    if result.shape and "failed" in record_of(result).reports:
        coordinates[unused("failed", result)] = (axes, result.failed)
    coordinates |= {name: (["t"], values) for name, values in time_columns(result).items()}
    fixed = {f"parameter_{name}": value for name, value in result.parameters.items() if isinstance(value, float)}
    made = {key: json.dumps(value) if isinstance(value, dict) else value for key, value in provenance(result).items()}
    return require("xarray").Dataset(variables, coordinates | _dimensions(result), made | fixed)


def to_pandas(result: Outputs) -> Any:
    """Return a frame with the rows of `_combinations` for each member and time."""
    pandas = require("pandas")
    outer, times = _member_and_time_levels(result, members_of(result))
    dimensions = _dimensions(result)
    codes, rows = _combinations(result, dimensions)
    shape = (*result.shape, times)
    data = {}
    for name in result:
        own = list(result.labels(name))
        values = result[name] if name in result.series else np.expand_dims(result[name], len(result.shape))
        order = [len(shape) + own.index(d) for d in dimensions if d in own]
        column = np.full((*shape, len(codes)), np.nan)
        places = rows[frozenset(own)]
        column[..., places] = values.transpose(*range(len(shape)), *order).reshape(
            *values.shape[: len(shape)], len(places)
        )
        data[name] = column.ravel()
    # Scenarios keep their order, as groups do.
    levels = {
        name: pandas.factorize(np.broadcast_to(values, shape).repeat(len(codes)), sort=values.dtype != object)
        for name, values in outer.items()
    }
    for (name, along), own_codes in zip(dimensions.items(), codes.T, strict=True):
        distinct_codes, distinct = pandas.factorize(along)
        levels[name] = np.tile(np.append(distinct_codes, _MISSING)[own_codes], math.prod(shape)), distinct
    if not levels:
        return pandas.DataFrame(data)
    all_codes, all_values = zip(*levels.values(), strict=True)
    index = pandas.MultiIndex(all_values, all_codes, names=list(levels))
    return pandas.DataFrame(data, index if len(levels) > 1 else index.get_level_values(0))


def _member_and_time_levels(result: Outputs, members: Members) -> tuple[dict[str, Any], int]:
    """Return the first levels of a frame, as arrays that broadcast over members and times, and the number of times.

    A level for each varied input serves models whose outputs are all numbers or all fields. Others are indexed as
    their Dataset is, since an array that varies cannot be a level.
    """
    signature = result.signature
    if signature.indices or (signature.fields and not signature.fields.issuperset(signature.columns)):
        levels, timed = members.along_axes(), True
    else:
        levels, timed = members.named, bool(result.series) or not result.summaries
    levels = {name: values[..., None] for name, values in levels.items()}
    if not (timed and (times := time_columns(result))):
        return levels, 1
    name, values = times.popitem()
    return levels | {name: values}, len(values)


def to_long(result: Outputs) -> Any:
    """Return a frame with a row for each value, output after output."""
    pandas = require("pandas")
    members, dimensions = members_of(result).columns(), _dimensions(result)
    times = time_columns(result) if result.series else {}
    names = [*members, *times, *dimensions]
    variable, value = _free("variable", names), _free("value", names)
    parts = []
    for name in result:
        values, labels, rank = np.asarray(result[name]), result.labels(name), len(result.shape)
        columns = {x: _along(keys, values.ndim - rank) for x, keys in members.items()}
        if name in result.series:
            columns |= {x: _along(keys, len(labels)) for x, keys in times.items()}
        for k, (dimension, keys) in enumerate(labels.items(), 1):
            # Where members' grids differ, their axes come before the time's and the groups'.
            between = [1] * (values.ndim - rank - len(labels) + k - 1)
            columns[dimension] = _along(keys.reshape(*keys.shape[:-1], *between, keys.shape[-1]), len(labels) - k)
        columns = {x: np.broadcast_to(keys, values.shape).ravel() for x, keys in columns.items()}
        parts.append(pandas.DataFrame(columns | {variable: name, value: values.ravel()}))
    frame = pandas.concat(parts, ignore_index=True) if parts else pandas.DataFrame()
    # An index that some output lacks would turn into floats.
    gaps = {d: "Int64" for d, keys in dimensions.items() if keys.dtype.kind == "i" and frame[d].dtype.kind == "f"}
    whole = {d: kind for d, kind in gaps.items() if all(d != axis.name for axis in result.signature.axes)}
    return frame.reindex(columns=[*names, variable, value]).astype(whole)


def _along(values: Any, later_axes: int) -> Any:
    return values[(..., *[None] * later_axes)]


def _free(name: str, taken: Container[str]) -> str:
    return _free(f"{name}_", taken) if name in taken else name


def _combinations(result: Outputs, dimensions: dict[str, Any]) -> tuple[Any, dict[frozenset[str], Any]]:
    """Return a row of positions along the dimensions for each element of any output, and the rows of each domain."""
    domains = list(dict.fromkeys(frozenset(result.labels(name)) for name in result)) or [frozenset()]
    blocks = []
    for domain in domains:
        counts = [len(along) if d in domain else 1 for d, along in dimensions.items()]
        block = np.indices(counts, dtype=np.intp).reshape(len(counts), math.prod(counts)).T
        blocks.append(np.where([d in domain for d in dimensions], block, _MISSING))
    codes = np.concatenate(blocks)
    order = np.lexsort(codes.T[::-1]) if dimensions else np.zeros(1, np.intp)
    rows = np.split(np.argsort(order), np.cumsum([len(block) for block in blocks[:-1]], dtype=np.intp))
    return codes[order], dict(zip(domains, rows, strict=True))
