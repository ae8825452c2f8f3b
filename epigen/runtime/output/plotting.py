"""A result as a figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import ArgumentError
from ..optional import require
from .bands import plot_runs
from .figures import COLOURS, entitle, legend_beside, line_style, literal, new_axes, panel_grid
from .maps import plot_over_dimensions
from .outputs import Outputs

#: An output whose largest value is below this fraction of the largest of all gets a panel of its own.
SMALL = 0.08
MOST_LINES, MOST_PANELS = 24, 9


def plot(result: Outputs, names: Sequence[Any], ax: Any, log: bool) -> Any:
    if len(names) == 1 and isinstance(names[0], list | tuple):
        names = names[0]
    states = [x for x in dict.fromkeys(result.signature.declared_names.values()) if x in result]
    chosen = [str(name) for name in names] or states or result.keys()
    for name in chosen:
        result[name]
    if not chosen or 0 in result.shape:
        raise ArgumentError(
            f"There is nothing to draw: {'the sweep has no members' if chosen else 'no output was kept'}."
        )
    if result.runs is not None:
        axes = plot_runs(result, chosen[:MOST_PANELS], ax, log)
    elif any(map(result.labels, chosen)):
        return plot_over_dimensions(result, chosen[:MOST_PANELS], ax, log)
    else:
        in_time = not result.shape and chosen[0] not in result.summaries
        axes = _time_series(result, chosen, ax, log) if in_time else _ensemble(result, chosen, ax)
        for panel in axes if log else ():
            panel.set_yscale("log")
    if ax is None:
        entitle(axes[0], result.signature.model)
    return axes[0]


def _time_series(result: Outputs, names: list[str], ax: Any, log: bool) -> list[Any]:
    sizes = {name: np.abs(np.nan_to_num(result[name])).max() for name in names}
    small = [name for name in names if 0 < sizes[name] < SMALL * max(sizes.values())] if ax is None and not log else []
    groups = [group for group in ([name for name in names if name not in small], small) if group]
    axes = [ax] if ax is not None else new_axes(len(groups), sharex=True)
    for panel, group in zip(axes, groups, strict=True):
        for name in group:
            panel.plot(result.t, result[name], label=literal(name), **line_style(names.index(name)))
        for firing in result.events[:MOST_LINES]:
            panel.axvline(firing.t, color="0.6", linewidth=0.8, linestyle=":", zorder=0)
        legend_beside(panel, fontsize=13)
    axes[-1].set_xlabel("time")
    return axes


def _ensemble(result: Outputs, names: list[str], ax: Any) -> list[Any]:
    names = names[:MOST_PANELS]
    axes = [ax] * len(names) if ax is not None else panel_grid(len(names))
    inputs = {name: np.broadcast_to(values, result.shape).ravel() for name, values in result.varied.items()}
    label, key = next(iter(inputs.items()), ("member", np.zeros(1)))
    scale = require("matplotlib.cm").ScalarMappable(cmap="viridis")
    scale.set_array(key)
    scale.autoscale()
    coloured = False
    for i, (panel, name) in enumerate(zip(axes, names, strict=False)):
        panel.set_ylabel(literal(name))
        panel.set_xlabel("time" if name in result.series else literal(label))
        rows = np.reshape(result[name], (len(key), -1))
        if name in result.summaries:
            panel.plot(key, rows[:, 0], "-" if len(inputs) == 1 and (np.diff(key) > 0).all() else ".", color=COLOURS[0])
        elif len(inputs) == 1 and ax is None:
            coloured = True
            for member in np.argsort(key)[np.linspace(0, len(key) - 1, min(len(key), MOST_LINES)).astype(int)]:
                panel.plot(result.t, rows[member], color=scale.to_rgba(key[member]), linewidth=1.5)
        elif not result.failed.all():
            low, middle, high = np.percentile(rows[~result.failed.ravel()], [5, 50, 95], axis=0)
            colour = COLOURS[i % len(COLOURS)]
            panel.fill_between(result.t, low, high, color=colour, alpha=0.25, linewidth=0, label="5% to 95%")
            panel.plot(result.t, middle, color=colour, linewidth=2, label=f"median {literal(name)}")
            panel.legend(frameon=False)
    if coloured:
        axes[0].figure.colorbar(scale, ax=axes, label=literal(label))
    return axes
