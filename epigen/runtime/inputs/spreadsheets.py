"""Files of numbers as people save them: any separator, decimal commas, titles, labels or none."""

import csv
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...errors import ArgumentError, no_such
from .decoding import read_text

Array = NDArray[np.float64]
#: A line's number, and its cells.
Row = tuple[int, list[str]]

#: The largest file that is read, in bytes.
MAX_BYTES = 100_000_000
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMERIC = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?")
_PLAIN = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2019: "'", 0xFEFF: "", 0x200B: "", 0x1A: ""}
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}  # Full-width digits and signs.
_MISSING = re.compile(r"(?i)[+-]?(nan|n/?a|inf|infinity|null|none)|#[a-z/0]+[!?]?")


def _is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def _spelling(mark: str) -> re.Pattern[str]:
    """Return the pattern of a number with a decimal mark, and perhaps separators in its thousands."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{',' if mark == '.' else '.'}' ]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_SPELLINGS = {mark: _spelling(mark) for mark in ".,"}


@dataclass(frozen=True)
class _Sheet:
    """The rows of a file that hold its data, all equally long, and the row of names above them."""

    name: str
    separator: str
    header: list[str]
    rows: list[Row]
    #: All lines before the numbers: titles, the header and units.
    above: list[Row]

    def error(self, line: int, message: str) -> ArgumentError:
        return ArgumentError(f"{self.name}, line {line}: {message}")

    def numbers(self, cells: list[tuple[int, str]]) -> Array:
        """Return the values of some cells. The decimal mark is the one that fits all the numbers of the file."""
        for line, cell in cells:
            if not any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values()):
                raise self.error(line, f"{repr(cell[:40]) if cell else 'an empty cell'} is not a number.")
        every = [(line, cell) for line, row in self.rows for cell in row if _is_numeric(cell)]
        for scope in (every, cells):
            misfits = {m: next((c for c in scope if not s.fullmatch(c[1])), None) for m, s in _SPELLINGS.items()}
            if marks := [mark for mark, misfit in misfits.items() if misfit is None]:
                break
        else:
            (line, first), (_, second) = sorted(filter(None, misfits.values()), reverse=True)
            raise self.error(line, f"{first!r} and {second!r} have different decimal marks.")
        unclear = [(line, cell) for line, cell in cells if "," in cell or (self.separator == ";" and "." in cell)]
        if len(marks) > 1 and unclear:
            line, cell = unclear[0]
            raise self.error(
                line,
                f"{cell!r} could be a decimal or thousands. "
                "Save the file with no thousands' separator, and a decimal point.",
            )
        plain = str.maketrans(dict.fromkeys(".,' ", "") | {marks[0]: "."})
        values = np.array([float(cell.translate(plain)) for _, cell in cells])
        for k in np.flatnonzero(~np.isfinite(values)):
            raise self.error(cells[k][0], f"{cells[k][1][:40]} is too large.")
        return values


def _cut(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    """Return the rows that have any cell, without the columns that are empty throughout."""
    if separator == " ":
        rows = [(n, [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]) for n, line in lines]
    else:
        reader = csv.reader((f"{line}\n" for _, line in lines), delimiter=separator, skipinitialspace=True)
        rows = [(lines[reader.line_num - 1][0], [" ".join(cell.split()) for cell in row]) for row in reader]
    used = sorted({k for _, row in rows if sum(map(bool, row)) > 1 for k, cell in enumerate(row) if cell})
    rows = [(n, [row[k] for k in used if k < len(row)] if sum(map(bool, row)) > 1 else row) for n, row in rows]
    return [(n, row if used else list(filter(None, row))) for n, row in rows if any(row)]


def _read(path: Path) -> _Sheet:
    text = read_text(path, MAX_BYTES).translate(_PLAIN)
    lines = [(n, line) for n, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip()[:1] not in ("", "#")]
    numeric = [line for _, line in lines if re.search(r"\d", line)]
    # A comma is a decimal mark if another separator explains the lines.
    options = [s for s in _SEPARATORS if 2 * sum(s in line.strip(" ") for line in numeric) > len(numeric)]
    if options == [",", " "] and all(
        re.search(r"[\d,] +[+-]?\d+,\d", line) and ", " not in line for line in numeric[-2:]
    ):
        options = [" "]
    separator = (*options, "\t")[0]
    try:
        rows = _cut(lines, separator)
    except csv.Error as error:
        raise ArgumentError(f"{path.name} is not a table: {error}.") from None
    data = [k for k, (_, row) in enumerate(rows) if any(map(_is_numeric, row[1:] or row))]
    if not data:
        raise ArgumentError(f"{path.name} holds no numbers.")
    width = Counter(len(rows[k][1]) for k in reversed(data)).most_common(1)[0][0]
    # A title may hold a year, and a header may be one cell short, but neither is mostly numbers and as long.
    full = [k for k in data if 2 * sum(map(_is_numeric, rows[k][1])) >= len(rows[k][1]) >= min(width, 2)] or data
    start = full[0] + (len(full) > 1 and len(rows[full[0]][1]) == width - 1 and not _is_numeric(rows[full[1]][1][0]))
    header = rows[start - 1][1] if start else []
    sheet = _Sheet(
        path.name,
        separator,
        [""] * (len(header) == width - 1) + header,
        [row for row in rows[start : full[-1] + 1] if row[1] != header],
        rows[:start],
    )
    for line, row in (*sheet.rows, *(r for r in rows[full[-1] + 1 :] if _is_numeric(r[1][0]))):
        if len(row) != width or line > sheet.rows[-1][0]:
            raise sheet.error(line, f"{sum(map(bool, row))} cells are filled, where the other lines have {width}.")
    # A line of data with a bad value must not pass for a header or a footnote.
    for line, row in (*rows[start - 1 : start], *rows[full[-1] + 1 : full[-1] + 2]):
        if len(row) == width <= 2 and (_MISSING.fullmatch(row[-1]) or (width == 2 and _is_numeric(row[0]))):
            sheet.numbers([(line, row[-1])])
    if len(header) == 1 and width == 2 and separator == ",":
        raise sheet.error(
            sheet.rows[0][0],
            "the comma could be a decimal mark or a separator. Use a decimal point, or name both columns.",
        )
    return sheet


def read_columns(
    path: str | os.PathLike[str], x: str | int | None, y: str | int | None, where: Mapping[str, object]
) -> tuple[Array, Array]:
    """Return two columns of a file. Without `x` and `y`, it must have just two."""
    sheet = _read(Path(path))
    width, names = len(sheet.rows[0][1]), [name.casefold() for name in sheet.header]

    def column(key: str | int) -> int:
        if isinstance(key, int) and 0 <= key < width:
            return key
        if names.count(str(key).strip().casefold()) != 1 or len(names) != width:
            raise ArgumentError(
                f"{sheet.name}: {no_such('single column', key, sheet.header or map(str, range(width)))}"
            )
        return names.index(str(key).strip().casefold())

    if y is None and width != 2:
        listed = f" ({', '.join(sheet.header[:20])})" if sheet.header else ""
        raise ArgumentError(f"{sheet.name} has {width} column(s){listed}. Say which are x and y.")
    first = 0 if x is None else column(x)
    rows = sheet.rows
    for key, wanted in where.items():
        cells = [(line, row[column(key)]) for line, row in rows]
        found = [cell for _, cell in cells] if isinstance(wanted, str) else sheet.numbers(cells).tolist()
        if not (rows := [row for row, cell in zip(rows, found, strict=True) if cell == wanted]):
            raise ArgumentError(f"{sheet.name} has no row with {key} = {wanted!r}.")
    xs, ys = (sheet.numbers([(n, row[k]) for n, row in rows]) for k in (first, 1 - first if y is None else column(y)))
    if x is None and y is None and (np.diff(ys) > 0).all() and len(set(np.sign(np.diff(xs)))) > 1:
        raise ArgumentError(f"{sheet.name}: the second column is in order and the first is not. Say which are x and y.")
    order = np.argsort(xs, kind="stable")
    for k in np.flatnonzero(np.diff(xs[order]) == 0):
        raise sheet.error(
            rows[order[k + 1]][0],
            f"x = {xs[order[k]]:g} comes twice. Choose among the rows, as with where={{'sex': 0}}.",
        )
    return xs[order], ys[order]


def read_matrix(path: str | os.PathLike[str]) -> Array:
    """Return the numbers of a contact matrix, or of a column such as a population, without titles and labels.

    A single row or column comes back with one axis.
    """
    return read_labelled(path)[0]


def read_labelled(path: str | os.PathLike[str]) -> tuple[Array, list[list[str]]]:
    """Return what `read_matrix` does, and the labels along each of its axes. An axis may have none."""
    sheet = _read(Path(path))
    rows, width = sheet.rows, len(sheet.rows[0][1])
    if len(rows) > 1 and re.fullmatch(r"(?i)(grand )?(total|sum|all)s?:?", rows[-1][1][0]):
        rows = rows[:-1]
    corner = len(rows) > 1 and not _is_numeric(rows[0][1][0]) and all(_is_numeric(row[0]) for _, row in rows[1:])
    # Spreadsheets turn some labels, like 5-9, into numbers.
    labelled = width > 1 and (corner or 2 * sum(not _is_numeric(row[0]) for _, row in rows) > len(rows))
    above, rows = sheet.above + rows[:corner], rows[corner:]
    values = sheet.numbers([(n, cell) for n, row in rows for cell in row[labelled:]]).reshape(len(rows), -1)

    def counts(line: Array) -> bool:
        return len(line) > 1 and bool((np.diff(line) > 0).all() and (line == line.round()).all())

    height, width = values.shape
    if not sheet.header and height == width + 1 > 2 and counts(values[0]):
        values = values[1:]
    elif not labelled and (width == height + 1 > 2 or width == 2 < height) and counts(values[:, 0]):
        values = values[:, 1:]
    elif not labelled and height == width > 3 and counts(values[0, 1:]) and (values[0, 1:] == values[1:, 0]).all():
        raise sheet.error(
            rows[0][0], "the first row and column could be labels or data. If labels, empty the first cell."
        )
    height, width = values.shape
    # A line of units says the same in each column.
    header = next((row[-width:] for _, row in reversed(above) if len(row) >= width and len({*row[-width:]}) > 1), [])
    labels = [[row[0] for _, row in rows[-height:]] if labelled else [], header]
    return (values.ravel(), [labels[height == 1]]) if 1 in values.shape else (values, labels)
