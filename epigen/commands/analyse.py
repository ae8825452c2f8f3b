"""Derive a model's reproduction number, equilibria and stability."""

from argparse import ArgumentParser, Namespace
from functools import partial

from epigen.analysis.report import analyse, as_latex, as_text
from epigen.commands.arguments import declare_budget, declare_model, settings
from epigen.dynamics.seasonal_threshold import is_seasonal, seasonal_threshold
from epigen.model import load


def declare(parser: ArgumentParser) -> None:
    declare_model(parser)
    declare_budget(parser)
    parser.add_argument("--latex", action="store_true", help="print a LaTeX document")


def run(options: Namespace) -> int:
    system = load(options.model).system
    values = settings(options, system)
    valued = all(x in system.defaults or x.name in values for x in system.parameters)
    seasonal = partial(seasonal_threshold, system, values, None) if valued and is_seasonal(system, values) else None
    print((as_latex if options.latex else as_text)(system, analyse(system, values, options.budget, seasonal)))
    return 0
