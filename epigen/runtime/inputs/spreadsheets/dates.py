"""A column of dates as days. dateutil reads each date, and the whole column settles the order of day and month."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from ....errors import ArgumentError
from ...optional import require
from ..values import Array
from .cells import Kind, Row, kind_of
from .options import Date
from .sheet import Sheet

Moment = datetime.datetime

#: How many cells show whether a column holds dates.
_SAMPLED_CELLS = 1000
_DAY = datetime.timedelta(days=1)
#: Day and month in some order, and then the year.
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d\d(?:\d\d)?)(?!\d)")
_NAMES_DATES = re.compile(r"(?i)(.*[ _.])?(dates?|datum|fecha)([ _.].*)?")
_COMPACT = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
#: Spreadsheets count days from here. The serial numbers of 1968 to 2064 begin with these digits.
_SERIAL_ORIGIN, _SERIAL = Moment(1899, 12, 30), re.compile(r"(2[5-9]|[345]\d)\d{3}([.,]\d+)?")


def holds_dates(sheet: Sheet, column: int) -> bool:
    """Return whether most of a column is dates. Numbers are, if they could be and its name or `start` says so."""
    cells = [cell for cell in sheet.cells(column)[:_SAMPLED_CELLS] if kind_of(cell) is not Kind.MISSING]
    dated = sum(kind_of(cell) is Kind.DATE for cell in cells)
    if sheet.grid.options.start is not None or any(map(_NAMES_DATES.fullmatch, sheet.titles(column))):
        dated += sum(bool(_COMPACT.fullmatch(cell) or _SERIAL.fullmatch(cell)) for cell in cells)
    return 2 * dated > len(cells)


def read_days(sheet: Sheet, column: int, rows: Sequence[Row]) -> Array:
    """Return the days of some rows from `start`, or else from the earliest date in the whole column."""
    grid, start = sheet.grid, sheet.grid.options.start
    places = {row.cells[column]: row for row in reversed(sheet.records)}
    dayfirst = _is_day_first(sheet, places)
    moments = {cell: moment for cell in places if (moment := _parse_cell(cell, dayfirst))}
    for row in rows:
        cell = row.cells[column]
        if cell not in moments:
            order = f" with dayfirst={dayfirst}" if _YEAR_LAST.match(cell) else ""
            raise grid.error(
                row,
                f"{repr(cell[:40]) if cell else 'an empty cell'} is not a date{order}. Write it as in 2020-03-31. "
                "If it was an age band such as 5-9, format the column as text.",
            )
        if start is None and _SERIAL.fullmatch(cell):
            raise grid.error(
                row, f'{cell} could be a day or a date as spreadsheets count them. Give start=, or start="1899-12-30".'
            )
    if len(moments) > 1 and all(_is_season(cell) for cell in moments):
        raise grid.error(rows[0], f"{rows[0].cells[column]!r} could be a month or a season. Write a year or a date.")
    if len({moment.tzinfo is None for moment in moments.values()}) > 1:
        raise ArgumentError(f"{grid.name}: some times have a time zone and others have none.")
    earliest = min(moments.values())
    origin = earliest if start is None else _parse_start(start, grid.options.dayfirst)
    if origin.tzinfo is None or earliest.tzinfo is None:
        origin = origin.replace(tzinfo=earliest.tzinfo)
    return np.array([(moments[row.cells[column]] - origin) / _DAY for row in rows])


def _is_day_first(sheet: Sheet, places: dict[str, Row]) -> bool:
    if (given := sheet.grid.options.dayfirst) is not None:
        return given
    fields = {cell: tuple(map(int, match.groups())) for cell in places if (match := _YEAR_LAST.match(cell))}
    day_first, month_first = (next((c for c, numbers in fields.items() if numbers[k] > 12), None) for k in (0, 1))
    if day_first and month_first:
        raise sheet.grid.error(
            places[month_first], f"{month_first!r} has the month first, and {day_first!r} has the day first."
        )
    if day_first:
        # 20-03-01 and 20-03-02 are a day apart if the year comes first, and a year apart if the day does.
        first, _, last = zip(*fields.values(), strict=True)
        if max(last) <= 31 and max(first) - min(first) < max(last) - min(last):
            raise sheet.grid.error(
                places[day_first],
                f"{day_first!r} could begin with the year. Write years in full, or give dayfirst=True.",
            )
    elif not month_first and (unclear := [cell for cell, numbers in fields.items() if numbers[0] != numbers[1]]):
        raise sheet.grid.error(
            places[unclear[-1]],
            f"{unclear[-1]!r} could have the day or the month first. Give dayfirst=True or dayfirst=False.",
        )
    return bool(day_first)


def _is_season(cell: str) -> bool:
    match = re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", cell)
    return match is not None and int(match[2]) == int(match[1]) + 1


def _parse_cell(cell: str, dayfirst: bool) -> Moment | None:
    if _SERIAL.fullmatch(cell):
        return _SERIAL_ORIGIN + float(cell.replace(",", ".")) * _DAY
    return _parse(cell, dayfirst) if kind_of(cell) is Kind.DATE or _COMPACT.fullmatch(cell) else None


def _parse(text: str, dayfirst: bool) -> Moment | None:
    """Return the moment that a text names, if it has a year and a month. A month or a week stands for its start."""
    parser = require("dateutil.parser", "python-dateutil")
    year_last = _YEAR_LAST.match(text)
    try:
        if re.match(r"\d{4}-?(W|\d\d-?\d\d($|T))", text):
            moment: Moment = parser.isoparse(text)
            return moment
        # What the text leaves out comes from the default. The name of a time zone is not looked up on this machine.
        moment, other = (
            parser.parse(text, default=default, dayfirst=dayfirst and bool(year_last), tzinfos=lambda _, offset: offset)
            for default in (Moment(2000, 1, 1), Moment(2004, 3, 1))
        )
        moment.utcoffset()
    except (ValueError, ArithmeticError):
        return None
    # dateutil swaps day and month where they do not fit.
    return moment if moment == other and (not year_last or moment.day == int(year_last[1 if dayfirst else 2])) else None


def _parse_start(start: Date, dayfirst: bool | None) -> Moment:
    text = start.isoformat() if isinstance(start, datetime.date) else str(start).strip()
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = {_parse(text, order) for order in orders if kind_of(text) is Kind.DATE or _COMPACT.fullmatch(text)}
    moments = list(filter(None, readings))
    if len(moments) != 1:
        raise ArgumentError(f'start= takes a date that can be read one way, such as "2020-03-31", not {text[:40]!r}.')
    return moments[0]
