"""A result for pandas and xarray."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from ..optional import require
from .saving import provenance

if TYPE_CHECKING:
    from .result import Result


def ensemble_axes(result: "Result") -> tuple[list[str], dict[str, tuple[list[str], Any]]]:
    """Return a name for each axis of the ensemble, and each varied input along the axes on which it varies."""
    rank = len(result.shape)
    padded = {
        name: values.reshape((1,) * (rank - values.ndim) + values.shape) for name, values in result.varied.items()
    }
    along = {name: [i for i in range(rank) if values.shape[i] > 1 or values.size == result.shape[i] == rank == 1]
             for name, values in padded.items()}  # fmt: skip
    axes = []
    for i in range(rank):
        owners = [name for name in along if along[name] == [i]]
        axes.append(owners[0] if len(owners) == 1 else _unused("member" if rank == 1 else f"member_{i}", result))
    shapes = {name: [result.shape[i] for i in indices] for name, indices in along.items()}
    return axes, {name: ([axes[i] for i in along[name]], padded[name].reshape(shapes[name])) for name in along}


def _unused(name: str, result: "Result") -> str:
    return _unused(f"{name}_", result) if name in result or name in result.varied else name


def _nodes(result: "Result") -> dict[str, Any]:
    """Return the groups, or the positions along each axis; the numbers of the nodes where members differ in those."""
    labels = {axis: nodes for name in result for axis, nodes in result.labels(name).items()}
    return {name: nodes if nodes.ndim == 1 else np.arange(nodes.shape[-1]) for name, nodes in labels.items()}


def to_xarray(result: "Result") -> Any:
    axes, coordinates = ensemble_axes(result)
    variables: dict[str, Any] = {
        name: ([*axes, "t", *result.labels(name)], values) for name, values in result.series.items()
    }
    variables |= {name: ([*axes, *result.labels(name)], values) for name, values in result.summaries.items()}
    if result.shape:
        coordinates[_unused("failed", result)] = (axes, result.failed)
    fixed = {f"parameter_{name}": value for name, value in result.parameters.items() if isinstance(value, float)}
    attributes = {**(made := provenance(result)), "settings": json.dumps(made["settings"]), **fixed}
    return require("xarray").Dataset(variables, {**coordinates, "t": result.t, **_nodes(result)}, attributes)


def to_pandas(result: "Result") -> Any:
    pandas = require("pandas")
    if result.signature.groups or result.signature.scalars:
        frame = to_xarray(result).to_dataframe([*ensemble_axes(result)[0], "t", *_nodes(result)])
        return frame[result.keys()]
    timed = bool(result.series) or not result.summaries
    own = {"t": result.t, **_nodes(result)} if timed else {}
    shape, trailing = (*result.shape, *map(len, own.values())), (..., *[None] * len(own))

    def column(values: Any) -> Any:
        return np.broadcast_to(values, shape).ravel()

    levels = {name: column(values[trailing]) for name, values in result.varied.items()}
    levels |= dict(zip(own, map(column, np.ix_(*own.values())), strict=True))
    data = {name: column(values) for name, values in result.series.items()}
    data |= {name: column(np.asarray(values)[trailing]) for name, values in result.summaries.items()}
    if len(levels) > 1:
        return pandas.DataFrame(data, pandas.MultiIndex.from_arrays(list(levels.values()), names=list(levels)))
    return pandas.DataFrame(data, next((pandas.Index(values, name=name) for name, values in levels.items()), None))
