"""A result in space, or by group, as a figure."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import ArgumentError
from ..inputs.request import Array
from ..optional import require
from .figures import entitle, literal, new_axes

if TYPE_CHECKING:
    from .result import Result

PROFILES, SNAPSHOTS = 6, 3


def plot_in_space(result: "Result", names: list[str], ax: Any, log: bool) -> Any:
    """Draw a row for each output: on a line its profiles and space against time, and on a rectangle snapshots.

    Of a sweep on a line, the last profile of each member is drawn. A given `ax` gets the first panel.
    """
    names = [name for name in names if result.labels(name) and name in result.series]
    sides = result.labels(names[0]) if names else {}
    names = [name for name in names if len(result.labels(name)) == len(sides)]
    if not 0 < len(sides) <= 2 - bool(result.shape):
        raise ArgumentError("This has too many dimensions to draw. Select from to_xarray().")
    columns = 1 if result.shape else 2 if len(sides) == 1 else min(SNAPSHOTS, len(result.t))
    axes = [ax] if ax is not None else new_axes(len(names), columns)
    for k, panel in enumerate(axes):
        name, column = names[k // columns], k % columns
        if len(sides) == 2:
            moment = round((len(result.t) - 1) * (column / (columns - 1) if columns > 1 and ax is None else 1))
            _image(panel, result.labels(name), result[name][moment], name, log)
            panel.set(title=f"t = {result.t[moment]:.4g}", aspect="equal" if result.grid else "auto")
        elif column:
            _image(panel, {**result.labels(name), "time": result.t}, result[name].T, name, log)
        else:
            _profiles(panel, result, name, log)
    if ax is None:
        entitle(axes[0], result.signature.model)
    return axes[0]


def _profiles(panel: Any, result: "Result", name: str, log: bool) -> None:
    ((coordinate, nodes),) = result.labels(name).items()
    members = np.arange(np.prod(result.shape), dtype=float).reshape(result.shape)
    label, values = next(iter(result.varied.items()), ("member", members)) if result.shape else ("t", result.t)
    keys = np.broadcast_to(values, result.shape or values.shape).ravel()
    rows = result[name][..., -1, :] if result.shape else result[name]
    places, rows = (np.broadcast_to(a, rows.shape).reshape(len(keys), -1) for a in (nodes, rows))
    chosen = np.unique(np.linspace(0, len(keys) - 1, PROFILES).round().astype(int))
    for k, colour in zip(
        chosen, require("matplotlib").colormaps["viridis"](np.linspace(0.9, 0, len(chosen))), strict=True
    ):
        panel.plot(places[k], rows[k], color=colour, linewidth=2, label=f"{literal(label)} = {keys[k]:.3g}")
    panel.set(xlabel=literal(coordinate), ylabel=literal(name), yscale="log" if log else "linear")
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, handlelength=1)


def _image(panel: Any, sides: dict[str, Array], values: Array, name: str, log: bool) -> None:
    (across, x), (up, y) = sides.items()
    mesh = panel.pcolormesh(
        x, y, values.T, shading="nearest", cmap="magma", norm="log" if log else None, rasterized=True
    )
    panel.set(xlabel=literal(across), ylabel=literal(up))
    panel.grid(False)
    panel.figure.colorbar(mesh, ax=panel, label=literal(name))
