"""Arguments that several commands take."""

import os
from argparse import ArgumentParser, Namespace
from typing import Any

from epigen.errors import ArgumentError, ModelError
from epigen.language.objects import read_value
from epigen.runtime.inputs.spreadsheets import read_matrix
from epigen.runtime.inputs.table import Table
from epigen.system import System


def declare_model(parser: ArgumentParser, values: bool = True) -> None:
    parser.add_argument("model", help="a catalogue name or a file")
    if values:
        parser.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="a number, or a CSV file for an array or a table; may be repeated",
        )


def declare_scheme(parser: ArgumentParser, default: str | None) -> None:
    parser.add_argument(
        "--scheme", default=default, required=default is None, help="a name, a file, or a scheme's text"
    )


def declare_budget(parser: ArgumentParser) -> None:
    parser.add_argument("--budget", type=float, metavar="SECONDS", help="the time for each derivation (default: 30)")


def _table(path: str, words: list[str]) -> Table:
    """Return the table of `FILE:x:y:column=value:step`, in which all but the file may be left out."""
    kind = words.pop() if words and words[-1] in ("linear", "step") else "linear"
    where = dict(word.split("=", 1) for word in words if "=" in word)
    x, y, *rest = [*(int(word) if word.isdecimal() else word for word in words if "=" not in word), None, None]
    if any(rest):
        raise ArgumentError('A table is given as in "mu=life.csv:age:qx:male=0:step".')
    return Table.from_csv(path, x, y, kind, where)


def settings(options: Namespace, system: System) -> dict[str, Any]:
    """Return the values of `--set`. One may be a formula in numbers, such as 365/3, or a file of numbers."""
    values: dict[str, Any] = {}
    for problem in options.set:
        name, equals, text = problem.partition("=")
        path, *columns = [text] if os.path.isfile(text) else text.split(":")
        if name.strip() in map(str, system.tables) and os.path.isfile(path):
            values[name.strip()] = _table(path, columns)
            continue
        if os.path.isfile(text):
            values[name.strip()] = read_matrix(text)
            continue
        try:
            value = read_value(text, {}) if equals else None
        except ModelError:
            value = None
        if value is None or not value.is_number:
            raise ArgumentError(f'--set takes a name and a number or a file, as in "beta=0.8", not "{problem[:60]}".')
        values[name.strip()] = float(value)
    return values
