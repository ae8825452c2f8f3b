"""Tables of numbers as people save them."""

import csv
import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epigen.errors import ArgumentError, ModelError
from epigen.language.source import read_file

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SEPARATORS = ("\t", ";", "|", ",", " ")
#: The largest file of numbers that is read, in bytes.
MAX_BYTES = 100_000_000


def _number(cell: str) -> float | None:
    cell = cell.replace("\u2212", "-")
    cell = cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell
    return float(cell) if _NUMBER.fullmatch(cell) else None


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """Return the number and the cells of each line that has any, cut at the separator that gives the most numbers."""
    try:
        text = read_file(path, MAX_BYTES).lstrip("\ufeff").replace("\u00a0", " ").replace("\x1a", "")
    except ModelError as error:
        raise ArgumentError(str(error)) from None
    lines = [
        (n, line) for n, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip() and line.lstrip()[0] != "#"
    ]

    def cut(separator: str) -> list[tuple[int, list[str]]]:
        rows = [
            (
                n,
                line.split()
                if separator == " " and '"' not in line
                else next(csv.reader([line], delimiter=separator, skipinitialspace=True)),
            )
            for n, line in lines
        ]
        cells = [(n, [cell.strip() for cell in row]) for n, row in rows]
        return [(n, row) for n, row in cells if any(row)]

    try:
        options = [cut(s) for s in _SEPARATORS if sum(s in line for _, line in lines) * 2 > len(lines)] or [cut("\t")]
    except csv.Error as error:
        raise ArgumentError(f"{path.name} is not a table: {error}.") from None
    # A comma is a decimal point if another separator explains the lines.
    rows = next(
        (rows for rows in options if any(_number(cell) is not None for _, row in rows[-2:] for cell in row[1:] or row)),
        options[0],
    )
    while rows and all(not row[-1] for _, row in rows if len(row) == max(len(r) for _, r in rows[-2:])):
        rows = [(n, row[:-1] if not row[-1] else row) for n, row in rows]
    return rows


def read_matrix(path: str | os.PathLike[str]) -> NDArray[np.float64]:
    """Return the numbers of a contact matrix, or of a column such as a population, without titles and labels.

    The separator may be a comma, a semicolon, a tab, a bar or spaces, and the decimal mark a point or a
    comma. A single row or column comes back with one axis.
    """
    name, rows = Path(path).name, _rows(Path(path))
    numbered = [(n, row) for n, row in rows if any(_number(cell) is not None for cell in row[1:] or row)]
    if not numbered:
        raise ArgumentError(f"{name} holds no numbers.")
    width = Counter(len(row) for _, row in reversed(numbered)).most_common(1)[0][0]
    start = next(
        (n for n, row in numbered if len(row) == width and all(_number(c) is not None for c in row[1:] or row)),
        numbered[0][0],
    )
    for n, row in numbered:
        if (
            n < start
            and 2 * sum(_number(cell) is not None for cell in row) > max(len(row), 2)
            and len(row) != width - 1
        ):
            start = n
    body = [(n, row) for n, row in rows if start <= n <= numbered[-1][0]]
    labelled = width > 1 and all(_number(row[0]) is None for _, row in body[1:] or body)
    values = []
    for n, row in body:
        if len(row) != width:
            raise ArgumentError(f"{name}, line {n}: {len(row)} cells, where the other lines have {width}.")
        values.append(
            [
                np.nan if (n, k) == (start, 0) and not cell and not labelled else _checked(name, n, cell)
                for k, cell in enumerate(row)
                if k or not labelled
            ]
        )
    return _without_numeric_labels(name, np.array(values), labelled)


def _checked(name: str, line: int, cell: str) -> float:
    value = _number(cell)
    if value is None or not np.isfinite(value):
        raise ArgumentError(f"{name}, line {line}: {repr(cell[:40]) if cell else 'an empty cell'} is not a number.")
    return value


def _without_numeric_labels(name: str, values: NDArray[np.float64], labelled: bool) -> NDArray[np.float64]:
    """Return a table without a first row or column that counts the groups, where its shape shows that it does."""

    def counts(line: NDArray[np.float64]) -> bool:
        return len(line) > 1 and bool((np.diff(line) > 0).all() and (line == line.round()).all())

    rows, columns = values.shape
    if np.isnan(values[0, 0]):
        values = values[1:, 1:]
    elif rows == columns + 1 > 2 and counts(values[0]):
        values = values[1:]
    elif not labelled and (columns == rows + 1 > 2 or columns == 2 < rows) and counts(values[:, 0]):
        values = values[:, 1:]
    elif not labelled and rows == columns > 3 and counts(values[0, 1:]) and (values[0, 1:] == values[1:, 0]).all():
        raise ArgumentError(
            f"{name}: the first row and column could be labels or data. If they are labels, empty the first cell."
        )
    return values.ravel() if 1 in values.shape else values
