"""Run a model, and write its outputs as CSV or draw them."""

import math
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from epigen.api.model import load
from epigen.cli.arguments import declare_model, declare_scheme, settings
from epigen.errors import ArgumentError
from epigen.runtime.optional import require
from epigen.runtime.output.files import check_free, write_whole
from epigen.runtime.output.result import Result
from epigen.runtime.output.saving import files_of, write_csv

MOST_POINTS = 10_000_000
#: The most intervals between the default output times, by the number of axes of the grid.
DEFAULT_INTERVALS = (1000, 100, 10)


def declare(parser: ArgumentParser) -> None:
    declare_model(parser)
    declare_scheme(parser, "auto")
    parser.add_argument("--until", type=float, required=True, help="the last time")
    parser.add_argument("--start", type=float, default=0.0, help="the first time (default: 0)")
    parser.add_argument(
        "--points", type=int, help="the number of output times (default: up to 1001, and fewer in space)"
    )
    parser.add_argument("--dt", type=float, help="the step of a fixed-step scheme, or the longest of an adaptive one")
    parser.add_argument(
        "--grid", type=int, nargs="+", metavar="N", help="the number of intervals along each axis of space"
    )
    parser.add_argument("--rtol", type=float, help="the relative tolerance of an adaptive scheme")
    parser.add_argument("--atol", type=float, help="its absolute tolerance")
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


def _times(options: Namespace, adaptive: bool, intervals: int) -> np.typing.NDArray[np.float64]:
    start, span = options.start, options.until - options.start
    if not 0 < span < math.inf or not 2 <= (2 if options.points is None else options.points) <= MOST_POINTS:
        raise ArgumentError(f"--until must be finite and after the start, and --points from 2 to {MOST_POINTS:,}.")
    if options.points or adaptive or not (options.dt and 1e-15 * span < options.dt < math.inf):
        return np.linspace(start, options.until, options.points or intervals + 1)
    # Outputs at whole steps, so that they shorten none but the last.
    gap = options.dt * math.ceil(span / options.dt / intervals - 1e-9)
    return np.append(start + gap * np.arange(max(1, math.ceil(span / gap - 1e-9))), options.until)


def run(options: Namespace) -> int:
    for path in filter(None, (*(files_of(options.out) if options.out else ()), options.plot)):
        check_free(path, options.force)
    if options.plot:
        require("matplotlib").use("Agg")
        if (
            options.plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
            or options.plot == options.out
        ):
            raise ArgumentError("--plot takes a file of its own, whose name ends in .png, .pdf or .svg.")
    model = load(options.model)
    values = settings(options, model.system)
    solver = model.compile(options.scheme)
    states = {*solver.signature.states, *solver.signature.stages}
    initial = {
        name.removesuffix("(0)"): values.pop(name) for name in list(values) if name.removesuffix("(0)") in states
    }
    grid = options.grid[0] if options.grid and len(options.grid) == 1 else options.grid
    if model.system.discrete:
        options.dt = options.dt or 1.0
    times = _times(options, solver.signature.adaptive, DEFAULT_INTERVALS[len(solver.signature.axes)])
    controls = {name: getattr(options, name) for name in ("dt", "rtol", "atol", "keep", "seed")}
    if options.runs is None:
        result = solver.simulate(times, values, initial, grid=grid, **controls)
    else:
        result = solver.sweep(times, values, initial, grid=grid, runs=options.runs, **controls)
    if options.out:
        result.save(options.out, options.force)
    if options.plot:
        write_whole(options.plot, lambda path: result.plot().figure.savefig(path, dpi=150))
    if options.out or options.plot:
        print(*_summary(result), sep="\n")
        return 0
    if result.seed != options.seed:
        print(f"The seed is {result.seed}.", file=sys.stderr)
    write_csv(result, sys.stdout)
    return 0


def _summary(result: Result) -> Iterator[str]:
    """Yield what ran, and where each output ended."""
    work = f"{result.steps:,} steps" if result.runs is None else f"{result.runs:,} runs"
    seed = "" if result.seed is None else f", with the seed {result.seed}"
    yield f"{work} by {result.scheme}{seed}. At t = {result.t[-1]:g}:"
    for name in () if result.failed.all() else result:
        last: Any = result[name].take(-1, axis=len(result.shape)) if name in result.series else result[name]
        if result.runs is not None:
            low, median, high = np.percentile(last[~result.failed], [5, 50, 95], method="nearest")
            yield f"  {name}: median {median:.8g}, 90% from {low:.8g} to {high:.8g}"
        else:
            yield f"  {name} from {last.min():.8g} to {last.max():.8g}" if last.ndim else f"  {name} = {last:.8g}"
