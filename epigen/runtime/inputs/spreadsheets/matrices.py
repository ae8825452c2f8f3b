"""The numbers of a file as an array, and the labels along its axes."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ....errors import ArgumentError
from ..labels import Keys
from ..values import Array
from .cells import (
    Kind,
    Quoted,
    band,
    first_value,
    hints_at_total,
    is_number,
    kind_of,
    loosely,
    names_end_of_pair,
    names_labels,
    names_time,
    names_total,
    names_whole,
)
from .options import Labels, Options
from .sheet import Sheet, read_sheet
from .sources import Source

#: How far a total may be from the sum of its parts, each of which was rounded.
_ROUNDING = 0.01


@dataclass(frozen=True)
class _Matrix:
    values: Array
    #: The labels of each axis, which may have none.
    rows: list[str]
    columns: list[str]


def read_matrix(
    path: Source,
    *,
    header: bool | None = None,
    labels: Labels | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    lines: tuple[int, int | None] | None = None,
    total: bool | None = None,
) -> Array:
    """Return the numbers of a contact matrix, or of a column such as a population, without titles, labels and totals.

    A single row or column comes back with one axis. Columns that have the labels of the rows are put in their order.
    An option is needed only where the file can be read two ways, and then the error names it.

    Parameters
    ----------
    path : a path or an open file, of CSV in any dialect or of an Excel workbook.
    header : whether the first row holds the names of the columns.
    labels : whether the first column holds labels, or the name of a column that does, or a list of such columns.
    decimal : the decimal mark, "." or ",".
    separator : the character between cells.
    sheet : the sheet of a workbook, by name or by number from 0.
    lines : the first and the last line to read, counted from 1. The last may be None.
    total : whether the last row, or a first that sums the others, is a total or a mean, and so is left out.

    Examples
    --------
    >>> import io
    >>> read_matrix(io.StringIO("age;old;young\\nyoung;2;1,5\\nold;4;3")).tolist()
    [[1.5, 2.0], [3.0, 4.0]]
    """
    return read_labelled(path, Options(header, labels, decimal, separator, sheet, lines, total=total))[0]


def read_labelled(source: Source, options: Options, keys: Sequence[Keys] = ()) -> tuple[Array, list[list[str]]]:
    """Return what `read_matrix` does, and the labels along each of its axes. An axis may have none.

    `keys` are the groups that the array is for, if they are known. Their shape settles what the file leaves open.
    """
    sheet, shape = read_sheet(source, options), tuple(map(len, keys))
    _check_decimal_commas(sheet, shape)
    sheet, labels = _settle_numeric_edges(sheet, _label_columns(sheet), shape)
    labels = labels + _numeric_pairs(sheet, labels, shape)
    columns = _beside(sheet, labels)
    if not columns:
        raise ArgumentError(f"{sheet.grid.name} holds no numbers beside its labels.")
    _check_cells(sheet, columns)
    values = sheet.values([(row, row.cells[k]) for row in sheet.records for k in columns]).reshape(-1, len(columns))
    names = [sheet.names[k] for k in columns] if sheet.names else []
    sides = [sheet.cells(k) for k in labels]
    matrix = None if shape == (len(values),) else _from_pairs(sheet, values, labels, keys)
    if matrix is None:
        known = {loosely(str(label)) for label in (*names, *(label for along in keys for label in along))}
        rows = max(sides, key=lambda side: (len(known & set(map(loosely, side))), len(set(side))), default=[])
        matrix = _without_totals(sheet, _Matrix(values, rows, names), keys)
    matrix = _aligned(sheet, matrix)
    if 1 in matrix.values.shape:
        return matrix.values.ravel(), [matrix.columns if len(matrix.values) == 1 else matrix.rows]
    return matrix.values, [matrix.rows, matrix.columns]


def _beside(sheet: Sheet, columns: list[int]) -> list[int]:
    return sorted({*range(sheet.width)} - {*columns})


def _check_decimal_commas(sheet: Sheet, shape: tuple[int, ...]) -> None:
    """Refuse two columns without names that may be one of numbers like 12,5, unless they are a square."""
    options, height = sheet.grid.options, len(sheet.records)
    is_settled = options.separator or options.decimal or options.labels is not None or shape == (height, 2)
    if is_settled or sheet.grid.separator != "," or sheet.names or sheet.width != 2 or height < 3:
        return
    if all(re.fullmatch(r"-?\d+,\d+", ",".join(row.cells)) for row in sheet.records):
        # Decimals end in a zero only to fill a fixed number of places.
        places = sheet.cells(1)
        zeros = sum(cell.endswith("0") for cell in places)
        if not zeros or (zeros < height and len(set(map(len, places))) == 1):
            raise ArgumentError(
                f'{sheet.grid.name}: the commas could be decimal marks or separators. Give decimal="," for one column, '
                'separator="," for two, or labels=True if the first of two holds labels.'
            )


def _label_columns(sheet: Sheet) -> list[int]:
    """Return the columns that are given as labels, and those that hold no values."""
    if sheet.grid.options.labels is False:
        return []
    given = sheet.given_labels()
    return given + [k for k in _beside(sheet, given) if _holds_labels(sheet, k)]


def _holds_labels(sheet: Sheet, column: int) -> bool:
    cells = sheet.cells(column)
    kinds = Counter(map(kind_of, cells))
    names = kinds[Kind.TEXT] + kinds[Kind.BAND] + kinds[Kind.DATE]
    if sheet.width == 1:
        return False
    if column == 0 and (2 * names > len(cells) or (names and not kinds[Kind.NUMBER])):
        return True
    if not kinds[Kind.NUMBER]:
        if column == 0:
            # <18 and >=18 are labels too.
            return kinds[Kind.INEXACT] == len(set(cells)) == len(cells) > 1
        has_spoilt_values = kinds[Kind.INEXACT] or all(re.match(r"-?\.?\d", cell) for cell in cells)
        return bool(kinds[Kind.BAND] or kinds[Kind.DATE] or (names and not has_spoilt_values))
    # Single ages stand among bands, and spreadsheets turn some bands, like 5-9, into dates or their serial numbers.
    are_ages = all(first_value(cell) >= 0 for cell in cells if is_number(cell)) and len(set(cells)) == len(cells)
    if not (are_ages and kinds[Kind.BAND]):
        return False
    if any(map(names_labels, sheet.titles(column))):
        return True
    return column == 0 and (kinds[Kind.BAND] > 1 or _increase([cell for cell in cells if not names_whole(cell)]))


def _increase(cells: Sequence[str]) -> bool:
    """Return whether cells are whole numbers or ages that increase, as labels would."""
    return len(cells) > 1 and bool((np.diff([first_value(cell) for cell in cells]) > 0).all())


def _settle_numeric_edges(sheet: Sheet, labels: list[int], shape: tuple[int, ...]) -> tuple[Sheet, list[int]]:
    """Return the sheet and its columns of labels, once it is clear whether the numbers along its edges are data."""
    options, top = sheet.grid.options, sheet.records[0].cells
    side = [cell for cell in sheet.cells(0) if not names_whole(cell)]
    height, width = len(side), sheet.width - len(labels)
    may_have_header = options.header is None and options.labels is not False and not sheet.names and not labels
    may_have_labels = options.labels is None and options.header is not False and 0 not in labels and width > 1
    # Without its first column, the rest is a single column or a square.
    has_spare_column = width in (2, height + 1)
    if may_have_labels and (height < len(sheet.records) or _is_headed_as_labels(sheet, side, has_spare_column)):
        return sheet, [0, *labels]

    # The other readings: whether the first row is the header, and whether the first column holds labels.
    readings = []
    if may_have_header and may_have_labels and height == width > 3 and top[1:] == side[1:] and _increase(side[1:]):
        readings.append((True, True))
    if may_have_header and height == width + 1 > 2 and _increase(top):
        readings.append((True, False))
    is_titled = any(names_labels(title) and not names_time(title) for title in sheet.titles(0))
    looks_like_labels = (is_titled or (has_spare_column and width + height > 4)) and _increase(side)
    if may_have_labels and (sheet.names[:1] == [""] or looks_like_labels):
        readings.append((False, True))
    if not readings or _fits(shape, height, width):
        return sheet, labels
    for has_header, has_labels in readings:
        if _fits(shape, height - has_header, width - has_labels) or (has_header and _is_from_pandas(sheet)):
            sheet = replace(sheet, records=sheet.records[1:], headers=[top]) if has_header else sheet
            return sheet, [0, *labels] if has_labels else labels
    _check_cells(sheet, _beside(sheet, labels))
    doubts = (
        "the first row could be the header or data: give header=True or header=False",
        "the first column could be labels or data: give labels=True or labels=False",
    )
    raised = [doubt for doubt, is_open in zip(doubts, zip(*readings, strict=True), strict=True) if any(is_open)]
    raise ArgumentError(f"{sheet.grid.name}: {'; and '.join(raised)}.")


def _is_from_pandas(sheet: Sheet) -> bool:
    """Return whether the first row is 0,1,2,... above numbers that all have a decimal point, as pandas writes them."""
    top, *others = (row.cells for row in sheet.records)
    return len(top) > 2 and top == list(map(str, range(len(top)))) and all("." in c for row in others for c in row)


def _is_headed_as_labels(sheet: Sheet, side: list[str], has_spare_column: bool) -> bool:
    """Return whether the header shows that a first column of numbers holds labels."""
    if not sheet.names:
        return False
    corner, *names = sheet.names
    if len(side) > 1 and len(names) == len(side):
        starts = [first_value(name.removeprefix("X")) for name in names]
        if sorted(names) == sorted(side) or np.array_equal(starts, list(map(first_value, side))):
            return True
    if not all(map(is_number, side)) or len(set(side)) < len(side):
        return False
    if corner and not is_number(corner) and all(map(is_number, names)):
        return True
    if corner in ("", "Unnamed: 0"):
        # The words of a title may pass for names, of which the first is left out.
        is_clear = sheet.grid.separator != " " or has_spare_column or isinstance(side[0], Quoted) or names[0] == "V1"
        return is_clear and all(first_value(cell) >= 0 for cell in side)
    # Two times and two values make a square as well.
    is_square = len(side) == sheet.width and any(map(names_time, sheet.titles(0)))
    return has_spare_column and not is_square and _increase(side) and any(map(names_labels, sheet.titles(0)))


def _fits(shape: tuple[int, ...], height: int, width: int) -> bool:
    return shape == (height, width) or (1 in (height, width) and shape == (height * width,))


def _check_cells(sheet: Sheet, columns: list[int]) -> None:
    """Refuse the first cell that is no number. If its column may hold labels, say how to set that aside."""
    for row in sheet.records:
        for k in columns:
            if not is_number(cell := row.cells[k]):
                is_sparse = 2 * sum(map(is_number, sheet.cells(k))) < len(sheet.records)
                may_be_labels = len(columns) > 1 and (is_sparse or (k == 0 and kind_of(cell) is not Kind.MISSING))
                advice = f" If this column holds no data, list it as in labels=[{k}]." if may_be_labels else ""
                raise sheet.not_a_number(row, cell, advice)


def _paired(sheet: Sheet, columns: list[int]) -> list[int]:
    """Return the two columns that give the row and the column of each line, if any do. Pairs may be missing.

    Names such as "from" and "to" show them. Otherwise no pair comes twice, and either most pairs are there or the two
    columns share their labels. Serial numbers, districts within regions and the bounds of bands are no pairs.
    """
    height = len(sheet.records)
    repeating = [k for k in columns if 1 < len(set(sheet.cells(k))) < height]
    ends = [k for k in columns if _is_end_of_pair(sheet, k)]
    pair = next((found for found in (ends, repeating, columns[-2:]) if len(found) == 2), [])
    if not pair:
        return []
    first, second = map(sheet.cells, pair)
    rows, others, count = {*first}, {*second}, len({*zip(first, second, strict=True)})
    are_points = {Kind.TEXT, Kind.BAND}.isdisjoint(map(kind_of, rows))
    are_bounds = are_points and len(rows) == len(others) == count and rows != others
    if are_bounds or 1 in (len(rows), len(others)):
        return []
    is_dense = pair == repeating and 2 * height > len(rows) * len(others)
    return pair if pair == ends or (count == height and (is_dense or _share_labels(first, second))) else []


def _is_end_of_pair(sheet: Sheet, column: int) -> bool:
    return any(map(names_end_of_pair, sheet.titles(column)))


def _share_labels(first: list[str], second: list[str]) -> bool:
    """Return whether most labels off the diagonal stand in both columns."""
    pairs = [pair for pair in zip(first, second, strict=True) if pair[0] != pair[1]]
    rows, columns = ({pair[k] for pair in pairs} for k in (0, 1))
    return 2 * len(rows & columns) > max(len(rows), len(columns))


def _numeric_pairs(sheet: Sheet, labels: list[int], shape: tuple[int, ...]) -> list[int]:
    """Return the columns of numbers that are labels, in a file that has a line for each pair of labels."""
    columns, height = _beside(sheet, labels)[:-1], len(sheet.records)
    if sheet.grid.options.labels is not None or len(columns) > 2 or shape == (height, len(columns) + 1):
        return []
    pair = _paired(sheet, sorted(labels + columns))
    if not pair or not {*columns} <= {*pair}:
        return []
    if all(_is_end_of_pair(sheet, k) for k in pair):
        return columns
    first, second = map(sheet.cells, pair)
    size = len({*first}) * len({*second})
    if 2 * height <= size:
        return []
    if shape or all(any(map(names_labels, sheet.titles(k))) for k in columns):
        return columns
    if height < size:
        # Columns of small counts are dense by chance, but not in order too. Three lines are a square.
        pairs = [(first_value(a), first_value(b)) for a, b in zip(first, second, strict=True)]
        is_in_order = pairs in (sorted(pairs), sorted(pairs, key=lambda each: each[::-1]))
        return columns if height > 3 and is_in_order and _share_labels(first, second) else []
    raise ArgumentError(
        f"{sheet.grid.name} could have a line for each pair of labels. "
        f"Give labels={sorted(labels + columns)} if it has, or else labels={labels or False}."
    )


def _from_pairs(sheet: Sheet, values: Array, labels: list[int], keys: Sequence[Keys]) -> _Matrix | None:
    """Return the matrix of a file that has a line for each pair of labels, if it is one."""
    options, last = sheet.grid.options, [sheet.records[-1].cells[k] for k in labels]
    has_total = ("" in last and any(map(names_whole, last))) if options.total is None else options.total
    body = replace(sheet, records=sheet.records[:-1]) if has_total else sheet
    if values.shape[1] != 1 or not (pair := _paired(body, sorted(labels))):
        return None
    rows, columns = (list(dict.fromkeys(body.cells(k))) for k in pair)
    pairs = list(zip(*map(body.cells, pair), strict=True))
    entries = dict(zip(pairs, values[:, 0], strict=False))
    if len(pairs) == len(entries) == len(rows) * len(columns):
        matrix = _Matrix(np.array([[entries[row, column] for column in columns] for row in rows]), rows, columns)
        return matrix if has_total else _without_totals(sheet, matrix, keys)
    if options.labels not in (None, True) and not {*pair} <= {*sheet.given_labels()}:
        return None
    if missing := next((each for each in product(rows, columns) if each not in entries), None):
        fault = f"no line for the pair {missing}. Add a line for each missing pair, with 0 if that is its value"
    else:
        fault = f"several lines for the pair {Counter(pairs).most_common(1)[0][0]}. Choose one matrix with lines="
    plain = [k for k in labels if k not in pair] + [k for k in pair if _holds_labels(sheet, k)][:1]
    raise ArgumentError(f"{sheet.grid.name} has {fault}. If the lines are no pairs, give labels={plain or False}.")


def _without_totals(sheet: Sheet, matrix: _Matrix, keys: Sequence[Keys]) -> _Matrix:
    """Return a matrix without a first or last row of totals, and without a last column of them beside a square."""
    values, rows, columns = matrix.values, matrix.rows, matrix.columns
    groups = {loosely(str(key)) for along in keys[:1] for key in along}
    if sheet.grid.options.total and _may_be_total(matrix, 0) and not (names_whole(rows[0]) or hints_at_total(rows[-1])):
        values, rows = values[1:], rows[1:]
    elif _ends_in_total(sheet, matrix, groups):
        values, rows = values[:-1], rows[:-1]
    elif len(rows) > 2 and sheet.grid.options.total is not False and loosely(rows[0]) not in groups:
        if names_whole(rows[0]) and _is_sum(values[0], values[1:]).all():
            values, rows = values[1:], rows[1:]
        elif _may_be_total(matrix, 0):
            raise _total_or_group(sheet, 0, f"{rows[0][:40]!r} could be a group or the total of the lines below")
    is_square = len(rows) > 1 and set(map(loosely, columns[:-1])) == set(map(loosely, rows))
    is_summed_row = len(values) == 1 and len(columns) > 2 and _is_sum(values[:, -1], values[:, :-1].T).all()
    if columns and names_whole(columns[-1]) and (is_square or is_summed_row):
        values, columns = values[:, :-1], columns[:-1]
    return _Matrix(values, rows, columns)


def _may_be_total(matrix: _Matrix, k: int) -> bool:
    """Return whether a row is the sum of the others, under a label that hints at it or beside bands of ages."""
    if len(matrix.rows) < 3 or not matrix.values[k].any():
        return False
    label, others = matrix.rows[k], matrix.rows[1:] if k == 0 else matrix.rows[:-1]
    # Below one or two closed bands, a name such as "adults" stands for the remaining ages.
    are_ages = _increase(others) and (ages := band(others[-1])) is not None and (len(others) > 2 or math.inf in ages)
    is_suspect = (are_ages and kind_of(label) is Kind.TEXT) or (hints_at_total(label) and label not in others)
    return is_suspect and bool(_is_sum(matrix.values[k], np.delete(matrix.values, k, axis=0)).all())


def _total_or_group(sheet: Sheet, k: int, doubt: str) -> ArgumentError:
    return sheet.grid.error(sheet.records[k], f"{doubt}. Give total=True to leave it out, or total=False to keep it.")


def _ends_in_total(sheet: Sheet, matrix: _Matrix, groups: set[str]) -> bool:
    """Return whether the last row is a total: by the option, or else by its label together with its numbers."""
    total, parts, given = matrix.values[-1], matrix.values[:-1], sheet.grid.options.total
    if given and not len(parts):
        raise ArgumentError(f"{sheet.grid.name} holds no numbers above its total.")
    if given is not None:
        return given
    if len(matrix.rows) < 2 or loosely(label := matrix.rows[-1]) in groups:
        return False
    # Among quantities such as "Infected", the "Total population" is one more.
    is_whole = names_whole(label) and (_increase(matrix.rows[:-1]) or (len(parts) > 1 and _is_sum(total, parts).all()))
    if not (names_total(label) or is_whole):
        if _may_be_total(matrix, -1):
            name = repr(label[:40]) if label else "the line without a label"
            raise _total_or_group(sheet, -1, f"{name} could be a group or the total of the lines above")
        return False
    is_sum = _is_sum(total, parts)
    is_mean = (parts.min(axis=0) <= total) & (total <= parts.max(axis=0))
    # Any group may lie within the range of the others, and among names ALL may be one: a leukaemia.
    may_be_group = loosely(label) == "all" and not (total[is_sum].any() or _increase(matrix.rows[:-1]))
    if not (is_sum | is_mean).all() or (may_be_group and not is_sum.all()):
        raise _total_or_group(sheet, -1, f"{label!r} is not the sum of the lines above")
    return True


def _is_sum(total: Array, parts: Array) -> NDArray[np.bool_]:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.isclose(total, parts.sum(axis=0), rtol=_ROUNDING, atol=0))


def _aligned(sheet: Sheet, matrix: _Matrix) -> _Matrix:
    """Return a square matrix with its columns in the order of its rows, if they have the same labels."""
    if len(matrix.rows) != len(matrix.columns):
        return matrix
    for form in (loosely, str.casefold, str):
        rows, columns = ([form(label) for label in side] for side in (matrix.rows, matrix.columns))
        if len(set(rows)) == len(set(columns)) == len(rows):
            break
    else:
        return matrix
    places = {label: k for k, label in enumerate(columns)}
    if all(places.get(label, k) == k for k, label in enumerate(rows)):
        return matrix
    if unmatched := [label for label, key in zip(matrix.rows, rows, strict=True) if key not in places]:
        # Rows and columns that are counted from different numbers, or are both in order of age, go by position.
        if all(map(is_number, matrix.rows)) or (_increase(matrix.rows) and _increase(matrix.columns)):
            return matrix
        raise ArgumentError(
            f"{sheet.grid.name}: the columns have labels of the rows in another order, but none has {unmatched[0]!r}. "
            "Spell them alike, or read the columns by position with lines= from below the header."
        )
    order = [places[label] for label in rows]
    return _Matrix(matrix.values[:, order], matrix.rows, [matrix.columns[k] for k in order])
