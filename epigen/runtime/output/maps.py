"""Outputs by group, in space or over age, as a figure."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...errors import ArgumentError
from ..inputs.values import Array
from ..optional import require
from .figures import MOST_LABELS, entitle, legend_beside, line_style, literal, new_axes
from .outputs import Outputs

#: The most curves in a panel of profiles, and the most moments at which two dimensions are shown.
PROFILES, SNAPSHOTS = 6, 3
#: The labels or the positions along each dimension.
Dimensions = dict[str, Any]
#: Draws into the Axes that it is given, on a logarithmic scale or not.
Panel = Callable[[Any, bool], None]


def plot_over_dimensions(result: Outputs, names: list[str], ax: Any, log: bool) -> Any:
    """Draw a row of panels for each output that has few enough dimensions. A given `ax` gets the first panel."""
    snapshots = min(SNAPSHOTS, len(result.t)) if ax is None else 1
    rows = [row for name in names if name in result.series and (row := _panels(result, name, snapshots))]
    if not rows:
        raise ArgumentError("This has too many dimensions to draw. Select from to_xarray().")
    if ax is not None:
        rows[0][0](ax, log)
        return ax
    columns = max(map(len, rows))
    axes = new_axes(len(rows), columns)
    for k, panel in enumerate(axes):
        row, column = rows[k // columns], k % columns
        if column < len(row):
            row[column](panel, log)
        else:
            panel.remove()
    entitle(axes[0], result.signature.model)
    return axes[0]


def _panels(result: Outputs, name: str, snapshots: int) -> list[Panel]:
    """Return the panels of an output. A field with too many dimensions is summed over its groups."""
    dimensions, values = result.labels(name), result[name]
    groups = [d for d in dimensions if d not in result.grid]
    most = 1 if result.shape else 2
    if len(dimensions) > most and name in result.signature.fields:
        values = values.sum(axis=tuple(len(result.shape) + 1 + k for k in range(len(groups))))
        name, dimensions, groups = f"{name}, all groups", result.grid, []
    if len(dimensions) > most:
        return []
    times = {"time": result.t}
    if result.shape:
        label, keys = next(iter(result.varied.items()), ("member", _numbered(result.shape)))
        curves = values[..., -1, :] if dimensions else values
        return [partial(_profiles, name, dimensions or times, label, np.broadcast_to(keys, result.shape), curves)]
    if not dimensions:
        return [partial(_lines, name, times, [name], values[None])]
    first, *others = dimensions.values()
    has_legend = bool(groups) and len(first) <= MOST_LABELS
    if not others:
        image = partial(_image, name, dimensions | times, values.T)
        if has_legend and _is_text(first):
            return [partial(_lines, name, times, first, values.T), image]
        return [partial(_profiles, name, dimensions, "t", result.t, values), image]
    moments = np.linspace(0, len(result.t) - 1, snapshots).round().astype(int) if snapshots > 1 else [-1]
    if has_legend and len(groups) == 1:
        legend = first if _is_text(first) else [f"{groups[0]} = {key}" for key in first]
        draw = partial(_lines, name, result.grid, legend)
    else:
        draw = partial(_image, name, dimensions)
    aspect = "auto" if groups else "equal"
    return [partial(_snapshot, partial(draw, values[k]), float(result.t[k]), aspect) for k in moments]


def _numbered(shape: tuple[int, ...]) -> Array:
    return np.arange(math.prod(shape), dtype=float).reshape(shape)


def _snapshot(draw: Panel, t: float, aspect: str, ax: Any, log: bool) -> None:
    draw(ax, log)
    ax.set(title=f"t = {t:.4g}", aspect=aspect)


def _lines(name: str, across: Dimensions, legend: Any, curves: Array, ax: Any, log: bool) -> None:
    """Draw a line for each group."""
    x = _positions(ax.xaxis, *next(iter(across.items())))
    for k, (label, curve) in enumerate(zip(legend, curves, strict=True)):
        ax.plot(x, curve, label=literal(str(label)), **line_style(k))
    _finish_curves(ax, name, log)


def _profiles(name: str, across: Dimensions, label: str, keys: Array, curves: Array, ax: Any, log: bool) -> None:
    """Draw a few of the curves, one of which belongs to each time or each member, shaded in their order."""
    x = _positions(ax.xaxis, *next(iter(across.items())))
    x, curves = (np.broadcast_to(a, curves.shape).reshape(keys.size, -1) for a in (x, curves))
    chosen = np.unique(np.linspace(0, keys.size - 1, PROFILES).round().astype(int))
    colours = require("matplotlib").colormaps["viridis"](np.linspace(0.9, 0, len(chosen)))
    for k, colour in zip(chosen, colours, strict=True):
        ax.plot(x[k], curves[k], color=colour, linewidth=2, label=f"{literal(label)} = {keys.flat[k]:.3g}")
    _finish_curves(ax, name, log)


def _finish_curves(ax: Any, name: str, log: bool) -> None:
    ax.set(ylabel=literal(name), yscale="log" if log else "linear")
    legend_beside(ax, fontsize=9, handlelength=1)


def _image(name: str, dimensions: Dimensions, values: Array, ax: Any, log: bool) -> None:
    x, y = (_positions(axis, *side) for axis, side in zip((ax.xaxis, ax.yaxis), dimensions.items(), strict=True))
    mesh = ax.pcolormesh(x, y, values.T, shading="nearest", cmap="magma", norm="log" if log else None, rasterized=True)
    ax.grid(False)
    ax.figure.colorbar(mesh, ax=ax, label=literal(name))


def _is_text(along: Any) -> bool:
    return bool(along.dtype.kind == "U")


def _positions(axis: Any, dimension: str, along: Any) -> Any:
    """Name an axis of a panel, and return the positions on it. Labels become its ticks."""
    axis.set_label_text(literal(dimension))
    if not _is_text(along):
        return along
    positions, stride = np.arange(len(along)), math.ceil(len(along) / MOST_LABELS)
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if axis.axis_name == "x" else {}
    axis.set_ticks(positions[::stride], [literal(label) for label in along[::stride]], **slanted)
    return positions
