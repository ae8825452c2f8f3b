"""Derive Pontryagin's conditions for a cost and, with --until, find the optimal controls."""

import json
import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from epigen.api.model import load
from epigen.cli.arguments import declare_model, names_with_bounds, settings
from epigen.cli.figures import check_figure, write_figure
from epigen.control.formulation import read_formulation
from epigen.errors import ArgumentError
from epigen.runtime.output.files import check_free
from epigen.runtime.output.saving import files_of


def declare(parser: ArgumentParser) -> None:
    declare_model(parser)
    parser.add_argument(
        "--cost", required=True, help='the running cost, such as "I + A/2*u^2"; a negative one as --cost=-S'
    )
    parser.add_argument("--terminal", default="0", metavar="COST", help="the cost of the last state (default: 0)")
    parser.add_argument(
        "--control",
        nargs="+",
        action="extend",
        required=True,
        metavar="NAME=LOW..HIGH",
        help="parameters with their bounds, as in u=0..0.9",
    )
    parser.add_argument("--until", type=float, help="the last time (default: derive the conditions, and stop)")
    parser.add_argument("--starts", type=int, help="from how many controls to search (default: 3)")
    parser.add_argument("--tolerance", type=float, default=1e-8, help="the largest residual (default: 1e-8)")
    parser.add_argument("--budget", type=float, dest="seconds", help="the time for the search (default: 30)")
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--latex", action="store_true", help="print the conditions as LaTeX")
    formats.add_argument("--json", action="store_true", help="print the findings as JSON")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the optimal run, as CSV or NetCDF")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="a PNG, PDF or SVG file")
    parser.add_argument("--force", action="store_true", help="replace these files if they exist")


def run(options: Namespace) -> int:
    for path in files_of(options.out) if options.out else ():
        check_free(path, options.force)
    check_figure(options.plot, options.force, options.out)
    model, controls = load(options.model), names_with_bounds(options.control, "u=0..0.9")
    if options.until is None:
        if options.out or options.plot or options.json:
            raise ArgumentError("Give the last time, as in --until 20. Without it, there are only the conditions.")
        has_bounds = any(ends != (None, None) for ends in controls.values())
        conditions = model.optimality_system(options.cost, controls if has_bounds else list(controls), options.terminal)
        print(conditions.latex() if options.latex else conditions)
        return 0
    values = settings(options, read_formulation(model.system, options.cost, options.terminal, controls).system)
    search = {"starts": options.starts, "tolerance": options.tolerance, "budget": options.seconds}
    found = model.optimal_control(options.cost, controls, options.until, values, options.terminal, **search)
    if options.json:
        findings = {
            "cost": found.cost,
            "uncontrolled_cost": found.uncontrolled_cost if math.isfinite(found.uncontrolled_cost) else None,
            "residual": found.residual,
            "switching_times": {name: times.tolist() for name, times in found.switching_times.items()},
        }
        print(json.dumps(findings, indent=1))
    elif options.latex:
        print(found.latex(), *(f"% {line.strip()}" for line in repr(found).splitlines()), sep="\n")
    else:
        print(found)
    if options.out:
        found.result.save(options.out, options.force)
    write_figure(options.plot, found.plot)
    return 0
