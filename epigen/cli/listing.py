"""List the catalogue's models and the schemes."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from epigen import catalogue
from epigen.language.source import Source, read_file
from epigen.schemes import BUILT_IN


def declare(parser: ArgumentParser) -> None:
    """It takes no arguments."""


def _summary(path: Path) -> str:
    return Source.of(read_file(path), path.name).description.split("\n")[0]


def run(_: Namespace) -> int:
    sections = {
        "Models": {name: _summary(path) for name, path in catalogue.models().items()},
        "Schemes for any model": {name: method.summary for name, method in BUILT_IN.items()},
        "Schemes of the papers": {name: _summary(path) for name, path in catalogue.schemes().items()},
    }
    width = max(len(name) for entries in sections.values() for name in entries)
    for title, entries in sections.items():
        print(title, *(f"  {name:<{width}}  {summary}" for name, summary in entries.items()), sep="\n")
    return 0
