"""Stochastic runs as a figure: the median with bands and a few paths, or the histogram of a summary."""

import math
from typing import Any

import numpy as np

from ..inputs.values import Array
from ..optional import require
from .figures import COLOURS, literal, panel_grid
from .outputs import Outputs

#: The shares of the runs that the bands hold, with their opacity.
BANDS = {90: 0.16, 50: 0.3}
#: The paths that are drawn, the most sets of values that are, and the most bars of a histogram.
PATHS, MOST_SETS, MOST_BARS = 5, 4, 60


def plot_runs(result: Outputs, names: list[str], ax: Any, log: bool) -> list[Any]:
    """Draw a panel for each output, summed over any groups. Of many sets of values, a few are shown."""
    axes = [ax] * len(names) if ax is not None else panel_grid(len(names))
    sets = math.prod(result.shape[:-1])
    shown = np.unique(np.linspace(0, sets - 1, MOST_SETS).round().astype(int))
    shades = require("matplotlib").colormaps["viridis"](np.linspace(0.75, 0, len(shown)))
    for k, (panel, name) in enumerate(zip(axes, names, strict=True)):
        groups = tuple(range(-len(result.labels(name)), 0))
        values = result[name].sum(axis=groups) if name not in result.summaries else result[name]
        values = values.reshape(sets, result.shape[-1], -1)
        label = literal(f"{name}, {'each group' if name in result.summaries else 'all groups'}" if groups else name)
        for number, shade in zip(shown, shades, strict=True):
            runs = values[number][~result.failed.reshape(sets, -1)[number]]
            colour = shade if sets > 1 else COLOURS[k % len(COLOURS)]
            legend = _values_of(result, number) if sets > 1 else label if ax is not None else ""
            if name in result.summaries:
                _histogram(panel, runs.ravel(), colour, legend)
            elif len(runs):
                _bands(panel, result.t, runs, colour, legend)
        if name in result.summaries:
            panel.set(xlabel=label, ylabel="groups in all runs" if groups else "runs")
        else:
            panel.set(xlabel="time", ylabel=label if ax is None or len(names) == 1 else "")
        if log:
            panel.set_yscale("symlog", linthresh=1)
            panel.set_ylim(bottom=min(0, np.nanmin(values, initial=0)))
        if (k == 0 or name in result.summaries or ax is not None) and panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, fontsize=10)
    left_out = [f"{len(shown)} of {sets:,} sets of values"] if len(shown) < sets else []
    left_out += [f"Without the {result.failed.sum():,} runs that failed"] if result.failed.any() else []
    if left_out:
        axes[0].set_title(". ".join(left_out), loc="right", fontsize=11)
    return axes


def _values_of(result: Outputs, number: int) -> str:
    varied = {
        name: np.broadcast_to(values, result.shape)[..., 0].flat[number] for name, values in result.varied.items()
    }
    return literal(", ".join(f"{name} = {value:.3g}" for name, value in varied.items()) or f"member {number}")


def _bands(ax: Any, times: Array, runs: Array, colour: Any, legend: str) -> None:
    """A `legend` names the median, and the bands and paths then go unnamed."""
    ax.plot(times, np.median(runs, axis=0), color=colour, linewidth=2.2, label=legend or "median", zorder=3)
    for share, opacity in BANDS.items():
        low, high = np.percentile(runs, [50 - share / 2, 50 + share / 2], axis=0)
        name = None if legend else f"{share}% of runs"
        ax.fill_between(times, low, high, color=colour, alpha=opacity, linewidth=0, label=name)
    for k, path in enumerate(runs[:PATHS]):
        name = None if legend or k else "single runs"
        ax.plot(times, path, color=colour if legend else "0.25", linewidth=0.6, alpha=0.7, label=name)


def _histogram(ax: Any, values: Array, colour: Any, legend: str) -> None:
    """Counts get bars that each hold equally many whole numbers. The legend says how many values are infinite."""
    finite = values[np.isfinite(values)]
    if len(finite) < len(values):
        legend = f"{legend}{': ' if legend else ''}{1 - len(finite) / len(values):.1%} not by the end"
    bins: Any = MOST_BARS
    if len(finite) and (finite == finite.round()).all():
        width = math.ceil((np.ptp(finite) + 1) / MOST_BARS)
        bins = np.arange(finite.min() - 0.5, finite.max() + width, width)
    ax.hist(finite, bins, color=colour, alpha=0.7, label=legend or None)
    ax.margins(x=0.02 if len(np.unique(finite)) > 1 else 4)
