"""Run a model, and write its outputs as CSV or draw them."""

import math
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from epigen.api.model import load
from epigen.cli.arguments import declare_model, declare_run, run_options, settings, time_or_date
from epigen.cli.figures import check_figure, write_figure
from epigen.errors import ArgumentError
from epigen.language.elaboration import with_incidences
from epigen.runtime.inputs.dates import Dates, date_text, dates_after, days_since
from epigen.runtime.inputs.values import Array
from epigen.runtime.output.files import check_free
from epigen.runtime.output.result import Result
from epigen.runtime.output.saving import files_of, write_csv

MOST_POINTS = 10_000_000
#: The most intervals between the default output times, by the number of axes of the grid.
DEFAULT_INTERVALS = (1000, 100, 10)


def declare(parser: ArgumentParser) -> None:
    declare_model(parser)
    parser.add_argument("--until", type=time_or_date, required=True, help="the last time or date")
    parser.add_argument(
        "--start", type=time_or_date, default=0.0, help="the first time (default: 0), or the date of t = 0: 2020-03-31"
    )
    parser.add_argument(
        "--points",
        type=int,
        help="the number of output times (default: up to 1001, and fewer in space; with dates, one a day)",
    )
    declare_run(parser)
    parser.add_argument("--runs", type=int, help="how many runs of a stochastic scheme to make (default: one)")
    parser.add_argument("--seed", type=int, help="their seed (default: one is drawn, and reported)")
    parser.add_argument(
        "--keep",
        type=lambda text: text.split(","),
        action="extend",
        metavar="OUTPUTS",
        help='such as "S,peak(I)" (default: all)',
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="a CSV file, or NetCDF if it ends in .nc (default: standard output)"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="a PNG, PDF or SVG file")
    parser.add_argument("--force", action="store_true", help="replace these files if they exist")


def _times(options: Namespace, adaptive: bool, intervals: int) -> Array | Dates:
    start, until = options.start, options.until
    if isinstance(start, np.datetime64):
        return _dates(options, adaptive)
    if isinstance(until, np.datetime64):
        raise ArgumentError("--until is a date, so give the date of the initial values too, as in --start 2020-03-01.")
    span = until - start
    _check_span(span, options.points)
    if options.points or adaptive or not (options.dt and 1e-15 * span < options.dt < math.inf):
        return np.linspace(start, until, options.points or intervals + 1)
    # Outputs at whole steps, so that they shorten none but the last.
    return _spaced(start, until, options.dt * math.ceil(span / options.dt / intervals - 1e-9))


def _dates(options: Namespace, adaptive: bool) -> Dates:
    """Return an output for each day, or for each fixed step if that is longer. A number for the end counts days."""
    start, until = options.start, options.until
    span = float(days_since(until, start)) if isinstance(until, np.datetime64) else until
    _check_span(span, options.points)
    if span > MOST_POINTS:
        raise ArgumentError(f"--until is more than {MOST_POINTS:,} days after the start, the limit for dates.")
    gap = options.dt if not adaptive and options.dt and 1 < options.dt < math.inf else 1.0
    return dates_after(start, np.linspace(0, span, options.points) if options.points else _spaced(0, span, gap))


def _check_span(span: float, points: int | None) -> None:
    if not 0 < span < math.inf or not 2 <= (2 if points is None else points) <= MOST_POINTS:
        raise ArgumentError(f"--until must be finite and after the start, and --points from 2 to {MOST_POINTS:,}.")


def _spaced(start: float, until: float, gap: float) -> Array:
    return np.append(start + gap * np.arange(max(1, math.ceil((until - start) / gap - 1e-9))), until)


def run(options: Namespace) -> int:
    for path in files_of(options.out) if options.out else ():
        check_free(path, options.force)
    check_figure(options.plot, options.force, options.out)
    model = load(options.model)
    values = settings(options, with_incidences(model.system))
    solver = model.compile(options.scheme)
    states = {*solver.signature.states, *solver.signature.stages}
    initial = {
        name.removesuffix("(0)"): values.pop(name) for name in list(values) if name.removesuffix("(0)") in states
    }
    if model.system.discrete:
        options.dt = options.dt or 1.0
    times = _times(options, solver.signature.adaptive, DEFAULT_INTERVALS[len(solver.signature.axes)])
    controls = {**run_options(options), "keep": options.keep, "seed": options.seed}
    if options.runs is None:
        result = solver.simulate(times, values, initial, **controls)
    else:
        result = solver.sweep(times, values, initial, runs=options.runs, **controls)
    if options.out:
        result.save(options.out, options.force)
    write_figure(options.plot, result.plot)
    if options.out or options.plot:
        print(*_summary(result, times), sep="\n")
        return 0
    if result.seed != options.seed:
        print(f"The seed is {result.seed}.", file=sys.stderr)
    write_csv(result, sys.stdout)
    return 0


def _summary(result: Result, times: Array | Dates) -> Iterator[str]:
    """Yield what ran, and where each output ended."""
    work = f"{result.steps:,} steps" if result.runs is None else f"{result.runs:,} runs"
    seed = "" if result.seed is None else f", with the seed {result.seed}"
    date = f" ({date_text(times[-1])})" if times.dtype.kind == "M" else ""
    yield f"{work} by {result.scheme}{seed}. At t = {result.t[-1]:g}{date}:"
    for name in () if result.failed.all() else result:
        last: Any = result[name].take(-1, axis=len(result.shape)) if name in result.series else result[name]
        if result.runs is not None:
            low, median, high = np.percentile(last[~result.failed], [5, 50, 95], method="nearest")
            yield f"  {name}: median {median:.8g}, 90% from {low:.8g} to {high:.8g}"
        else:
            yield f"  {name} from {last.min():.8g} to {last.max():.8g}" if last.ndim else f"  {name} = {last:.8g}"
