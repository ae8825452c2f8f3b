"""A result for pandas and xarray."""

import json
import math
from typing import Any

import numpy as np

from ..optional import require
from .outputs import Outputs
from .provenance import provenance

#: The code by which a MultiIndex marks a missing value.
_MISSING = -1


def _ensemble_axes(result: Outputs) -> tuple[list[str], dict[str, tuple[list[str], Any]]]:
    """Return a name for each axis of the ensemble, and each varied input along the axes on which it varies."""
    varied = {name: values[..., 0] if result.runs is not None else values for name, values in result.varied.items()}
    rank = len(result.shape) - (result.runs is not None)
    padded = {name: values.reshape((1,) * (rank - values.ndim) + values.shape) for name, values in varied.items()}
    along = {name: [i for i in range(rank) if values.shape[i] != 1 or values.size == result.shape[i] == rank == 1]
             for name, values in padded.items()}  # fmt: skip
    axes = []
    for i in range(rank):
        owners = [name for name in along if along[name] == [i]]
        axes.append(owners[0] if len(owners) == 1 else _unused("member" if rank == 1 else f"member_{i}", result))
    shapes = {name: [result.shape[i] for i in indices] for name, indices in along.items()}
    coordinates = {name: ([axes[i] for i in along[name]], padded[name].reshape(shapes[name])) for name in along}
    runs = {name: ([name], numbers) for name, numbers in run_numbers(result).items()}
    return [*axes, *runs], coordinates | runs


def run_numbers(result: Outputs) -> dict[str, Any]:
    """Return the name of the axis of the runs with their numbers, if there is one."""
    return {} if result.runs is None else {_unused("run", result): np.arange(result.runs)}


def member_columns(result: Outputs) -> dict[str, Any]:
    """Return what tells the members apart, as arrays that broadcast to the ensemble."""
    values = result.shape[: len(result.shape) - (result.runs is not None)]
    numbers: Any = np.arange(math.prod(values)).reshape(values + (1,) * (result.runs is not None))
    return (result.varied or ({"member": numbers} if values else {})) | run_numbers(result)


def _unused(name: str, result: Outputs) -> str:
    taken = name in result or name in result.varied or any(name == index.name for index in result.signature.indices)
    return _unused(f"{name}_", result) if taken else name


def _dimensions(result: Outputs) -> dict[str, Any]:
    """Return the groups and then the nodes that the outputs have. Where members' grids differ, nodes are numbered."""
    labels = {dimension: along for name in result for dimension, along in result.labels(name).items()}
    ordered = sorted(labels, key=result.grid.__contains__)
    return {d: labels[d] if labels[d].ndim == 1 else np.arange(labels[d].shape[-1]) for d in ordered}


def to_xarray(result: Outputs) -> Any:
    axes, coordinates = _ensemble_axes(result)
    variables: dict[str, Any] = {
        name: ([*axes, "t", *result.labels(name)], values) for name, values in result.series.items()
    }
    variables |= {name: ([*axes, *result.labels(name)], values) for name, values in result.summaries.items()}
    if result.shape:
        coordinates[_unused("failed", result)] = (axes, result.failed)
    fixed = {f"parameter_{name}": value for name, value in result.parameters.items() if isinstance(value, float)}
    attributes = {**(made := provenance(result)), "settings": json.dumps(made["settings"]), **fixed}
    return require("xarray").Dataset(variables, {**coordinates, "t": result.t, **_dimensions(result)}, attributes)


def to_pandas(result: Outputs) -> Any:
    """Return a frame with the rows of `_combinations` for each member and time."""
    pandas = require("pandas")
    outer, timed = _member_and_time_levels(result)
    dimensions = _dimensions(result)
    codes, rows = _combinations(result, dimensions)
    shape = (*result.shape, len(result.t) if timed else 1)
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
    levels = {
        name: pandas.factorize(np.broadcast_to(values, shape).repeat(len(codes)), sort=True)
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


def _member_and_time_levels(result: Outputs) -> tuple[dict[str, Any], bool]:
    """Return the first levels of a frame, as arrays that broadcast over members and times, and whether time is one.

    A level for each varied input serves models whose outputs are all numbers or all fields. Others are indexed as
    their Dataset is, since an array that varies cannot be a level.
    """
    signature = result.signature
    if signature.indices or (signature.fields and not signature.fields.issuperset(signature.columns)):
        axes, coordinates = _ensemble_axes(result)
        along = [
            coordinates[x][1] if x in coordinates else np.arange(n) for x, n in zip(axes, result.shape, strict=True)
        ]
        return dict(zip([*axes, "t"], np.ix_(*along, result.t), strict=True)), True
    levels = {name: values[..., None] for name, values in (result.varied | run_numbers(result)).items()}
    timed = bool(result.series) or not result.summaries
    return levels | {"t": result.t} if timed else levels, timed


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
