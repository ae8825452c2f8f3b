"""Derive a model's reproduction number, equilibria and stability."""

from argparse import ArgumentParser, Namespace

from epigen.analysis.report import analyse, as_latex, as_text
from epigen.commands.arguments import declare_budget, declare_model, settings
from epigen.model import load


def declare(parser: ArgumentParser) -> None:
    declare_model(parser)
    declare_budget(parser)
    parser.add_argument("--latex", action="store_true", help="print a LaTeX document")


def run(options: Namespace) -> int:
    system = load(options.model).system
    print((as_latex if options.latex else as_text)(system, analyse(system, settings(options, system), options.budget)))
    return 0
