"""Fit a model to data by maximum likelihood, and print the estimates with their intervals."""

import json
import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from epigen.api.inference import FILE_OPTIONS
from epigen.api.model import load
from epigen.cli.arguments import (
    declare_model,
    declare_run,
    file_with_options,
    names_with_bounds,
    run_options,
    settings,
    time_or_date,
)
from epigen.cli.figures import check_figure, write_figure
from epigen.inference.fit import Fit


def declare(parser: ArgumentParser) -> None:
    declare_model(parser)
    parser.add_argument("data", nargs="+", help="CSV or Excel files, as in FILE or FILE:dayfirst=yes")
    parser.add_argument(
        "--estimate",
        nargs="+",
        action="extend",
        required=True,
        metavar="NAME",
        help='parameters, initial values such as "I(0)", or either with bounds: beta=0.1..10',
    )
    parser.add_argument("--time", metavar="COLUMN", help="the column of times or dates (default: the evident one)")
    parser.add_argument("--start", type=time_or_date, help="the time or the date of the initial values (default: 0)")
    parser.add_argument(
        "--interval", action="append", default=[], metavar="QUANTITY", help='a further one, such as R0 or "1/gamma"'
    )
    parser.add_argument("--starts", type=int, default=8, help="from how many points to search (default: 8)")
    parser.add_argument("--seed", type=int, default=0, help="the seed of those points (default: 0)")
    declare_run(parser)
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="a PNG, PDF or SVG file")
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")


def run(options: Namespace) -> int:
    check_figure(options.plot, options.force)
    model, files = load(options.model), [file_with_options(text, FILE_OPTIONS) for text in options.data]
    reading = {name: value for _, own in files for name, value in own.items()}
    paths, values = [path for path, _ in files], settings(options, model.system.declared)
    others = {
        "starts": options.starts,
        "seed": options.seed,
        "scheme": options.scheme,
        **run_options(options),
        **reading,
    }
    fit = model.fit(
        paths, names_with_bounds(options.estimate, "beta=0.1..10"), values, options.time, options.start, **others
    )
    further = {name: (fit.value(name), *fit.interval(name)) for name in options.interval}
    if options.json:
        print(json.dumps(_findings(fit, further), indent=1))
    else:
        print(
            fit,
            *(f"{name} is {x:.6g}, from {low:.5g} to {high:.5g}." for name, (x, low, high) in further.items()),
            sep="\n",
        )
    write_figure(options.plot, fit.plot)
    return 0


def _findings(fit: Fit, further: dict[str, tuple[float, float, float]]) -> dict[str, Any]:
    """JSON has no infinity, so an end at it is null."""
    own = {name: (float(x), *ends) for x, (name, ends) in zip(fit.x, fit.intervals().items(), strict=True)}
    estimates = {
        name: {"value": x, "interval": [end if math.isfinite(end) else None for end in ends]}
        for name, (x, *ends) in (own | further).items()
    }
    return {
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "estimates": estimates,
        "starts_agreed": fit.starts_agreed,
        "identified": fit.identified,
        "unidentified": fit.unidentified,
        "confounded": fit.confounded,
    }
