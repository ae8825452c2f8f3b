"""Write a model as SBML or as .epi text, by the ending of the file's name."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from epigen.api.model import load
from epigen.cli.arguments import declare_model


def declare(parser: ArgumentParser) -> None:
    declare_model(parser, values=False)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a file that ends in .xml or .epi")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def run(options: Namespace) -> int:
    load(options.model).save(options.out, options.force)
    return 0
