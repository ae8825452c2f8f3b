"""A fit as a figure: a panel for each observed series, with the residuals below."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epigen.inference.likelihood.observed import Stream
from epigen.inference.likelihood.problem import Problem
from epigen.inference.prediction import Prediction
from epigen.runtime.inputs.dates import dates_after
from epigen.runtime.inputs.values import Array
from epigen.runtime.output.figures import COLOURS, date_axis, entitle, literal, new_axes

#: The times at which a smooth curve is drawn, and the most panels of series, across and in all.
POINTS, MOST_COLUMNS, MOST_PANELS = 200, 4, 16


def plot_fit(
    problem: Problem, predict: Callable[[Array], Prediction], residuals: Mapping[str, Array], ax: Any, log: bool
) -> Any:
    """Return the first Axes. One that is given gets all the series, and no residuals."""
    observed = problem.observed
    series = [
        (s, at)
        for s in observed.streams
        for at in np.ndindex(s.values.shape[1:])
        if np.isfinite(s.values[(..., *at)]).any()
    ]
    shown = series[:MOST_PANELS]
    columns = min(len(shown), MOST_COLUMNS)
    rows = -(-len(shown) // columns)
    axes = (
        [ax] * len(shown)
        if ax is not None
        else new_axes(rows + 1, columns, sharex=True, height_ratios=[2.5] * rows + [1])
    )
    predictions = {stream.name: predict(_times(problem, stream)) for stream, _ in shown}
    moments = observed.times if observed.origin is None else dates_after(observed.origin, observed.times)
    for k, (stream, at) in enumerate(shown):
        own, colour = (slice(None), *at), COLOURS[(k if ax is not None or rows == 1 else k // columns) % len(COLOURS)]
        name = literal(stream.element(at))
        _draw(axes[k], predictions[stream.name], stream.name, own, colour, name if ax is not None and shown[1:] else "")
        axes[k].plot(
            moments,
            stream.values[own],
            "o",
            color=colour if ax is not None and shown[1:] else "0.15",
            markersize=_size(stream),
            label=None if k and ax is not None else "data",
        )
        axes[k].set(ylabel=name if ax is None or not shown[1:] else "", yscale="symlog" if log else "linear")
        if ax is None:
            axes[rows * columns + k % columns].plot(
                moments[1:], residuals[stream.name][own], "o", color=colour, markersize=_size(stream)
            )
    axes[0].legend(frameon=False, fontsize=10)
    for panel in axes:
        panel.margins(x=0.02)
    for panel in [ax] if ax is not None else axes[rows * columns :]:
        _label_time(panel, observed.origin is not None)
    if ax is None:
        _finish_residuals(axes[rows * columns :])
        for spare in axes[len(shown) : rows * columns]:
            spare.remove()
        entitle(
            axes[0], problem.model.name + (f": {len(shown)} of {len(series)} series" if series[len(shown) :] else "")
        )
    return axes[0]


def _size(stream: Stream) -> float:
    return 5 if len(stream.rows) < 60 else 2.5


def _times(problem: Problem, stream: Stream) -> Array:
    """A count between rows, and what reads another column, has a meaning only at the rows."""
    system, times = problem.system, problem.observed.times
    law = system.expansions[stream.observation]
    if system.whole_steps or law.has(*system.accumulators, *problem.observed.covariates):
        return times[stream.rows]  # type: ignore[no-any-return]
    return np.linspace(times[0], times[-1], POINTS)


def _draw(ax: Any, prediction: Prediction, name: str, own: tuple[Any, ...], colour: str, label: str) -> None:
    times = prediction.t if prediction.dates is None else prediction.dates
    ax.plot(times, prediction[name][own], color=colour, linewidth=2, label=label or "fit")
    for noise, opacity, what in ((False, 0.35, "the mean"), (True, 0.15, "new data")):
        low, high = prediction.band(name, noise)
        entry = None if label else f"{prediction.level:.0%} for {what}"
        ax.fill_between(times, low[own], high[own], color=colour, alpha=opacity, linewidth=0, label=entry)


def _label_time(ax: Any, has_dates: bool) -> None:
    if has_dates:
        date_axis(ax)
    else:
        ax.set_xlabel("time")


def _finish_residuals(axes: list[Any]) -> None:
    """Under the model, 95% of them lie in the grey band."""
    for panel in axes:
        panel.axhspan(-1.96, 1.96, color="0.92", zorder=0)
        panel.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        reach = max(3.0, *map(abs, panel.get_ylim()))
        panel.set_ylim(-reach, reach)
    axes[0].set_ylabel("residual")
