"""Random tables and matrices in random spellings come back as they were written, or as an error that says why."""

import csv
import datetime
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epigen import ArgumentError, Table, read_matrix

DIALECTS = [
    (",", "."),
    (",", ","),
    (";", ","),
    (";", "."),
    ("\t", "."),
    ("\t", ","),
    ("|", "."),
    (" ", "."),
    (" ", ","),
]
TITLES = ["Contacts", "Table 3: contacts by age", "Données de l'enquête", "Estimates for England and Wales in 2020"]
NOTES = ["Source: a survey", "Source: ONS, 2021", "* rounded", "Figures for the last week are provisional"]
DAMAGE = ["", "NA", "#N/A", "<5", "12*", "about 7", "#DIV/0!", "-", "inf"]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%d %H:%M:%S"]
seeds = st.integers(0, 2**32)


class Writer:
    """One way of saving a file, and the options that describe it."""

    def __init__(self, generator):
        self.generator = generator
        self.separator, self.mark = self.choose(DIALECTS)
        self.digits, self.scale = self.choose([0, 1, 2, 3, 6]), self.choose([10, 3000, 10**7])
        self.thousands = self.choose(["", "", "", ",."[self.mark == ","], "\xa0", "'"])
        if self.thousands == "." and not self.digits:
            self.thousands = ""  # Among whole numbers, 1.234 is taken for a decimal.
        self.options = {"decimal": self.mark, "separator": self.separator}

    def choose(self, items):
        return items[self.generator.integers(len(items))]

    def sometimes(self):
        return self.generator.random() < 0.25

    def numbers(self, *shape):
        return np.round(self.generator.random(shape) * self.scale, self.digits)

    def spell(self, number):
        return f"{number:,.{self.digits}f}".translate({ord(","): self.thousands, ord("."): self.mark})

    def save(self, rows):
        """Return rows as bytes, perhaps between a title and a footnote."""
        is_padded = self.separator != " " and self.sometimes()
        padding = [""] * (len(rows[-1]) - 1) * is_padded
        if self.sometimes():
            rows = [[self.choose(TITLES), *padding], *[[]] * self.sometimes(), *rows]
        if self.sometimes():
            rows = [*rows, *[[]] * self.sometimes(), [self.choose(NOTES), *padding]]
        quoting = csv.QUOTE_ALL if self.sometimes() else csv.QUOTE_MINIMAL
        end = self.choose(["\n", "\r\n", "\r"])
        csv.writer(text := io.StringIO(), delimiter=self.separator, quoting=quoting, lineterminator=end).writerows(rows)
        return text.getvalue().encode(self.choose(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def random_matrix(seed, damaged=False):
    """Return a file, the options that describe it, and its numbers."""
    writer = Writer(np.random.default_rng(seed))
    height = writer.choose([2, 3, 4, 7])
    width = writer.choose([1, 2, 3, height, height])
    values = writer.numbers(height, width)
    cells = [[writer.spell(number) for number in row] for row in values]
    if damaged:
        cells[writer.choose([0, -1, 1])][writer.choose([0, -1])] = writer.choose(DAMAGE[width == 1 :])
    has_header, has_labels = not writer.sometimes(), not writer.sometimes()
    if width == 1 and "," in (writer.mark, writer.thousands):
        has_header = True  # Without it, "young 1,5" is the label "young 1" and a 5.
    namings = [
        [f"{5 * k}-{5 * k + 4}" for k in range(height - 1)] + [f"{5 * height - 5}+"],
        ["bébés", "children", "young adults", "adults", "old", "older", "oldest"][:height],
    ]
    if width == height or (width == 1 and height > 2):
        # In other shapes, a column of numbers is data.
        namings.append([f"{5 * k}" for k in range(height)])
    labels = writer.choose(namings)
    names = labels if width == height else ["people", "cases", "deaths"][:width]
    if has_header and has_labels and width == height and writer.sometimes():
        order = writer.generator.permutation(width)
        names, cells = [names[k] for k in order], [[row[k] for k in order] for row in cells]
    rows = [[label] * has_labels + row for label, row in zip(labels, cells)]
    if has_header:
        rows.insert(0, [writer.choose(["", "age"])] * has_labels + names)
    options = writer.options | {"header": has_header, "labels": has_labels}
    return writer.save(rows), options, values.squeeze(axis=1) if width == 1 else values


def random_table(seed):
    writer = Writer(np.random.default_rng(seed))
    count = writer.choose([2, 3, 5, 30])
    x, y = np.cumsum([0, *writer.generator.integers(1, 9, count - 1)]), writer.numbers(count)
    points, name, options = [str(day) for day in x], "day", writer.options
    if writer.sometimes() or writer.sometimes():
        first, form = datetime.date(2020, 1, 1) + datetime.timedelta(seed % 400), writer.choose(DATES)
        points, name = [(first + datetime.timedelta(int(day))).strftime(form) for day in x], "date"
        options["dayfirst"] = form.startswith("%d")
    elif writer.sometimes():
        points[-1], name = f"{points[-1]}+", "age"
    rows = [[point, writer.spell(value)] for point, value in zip(points, y)]
    if count > 2 and writer.sometimes():
        end = writer.choose([0, -1])
        rows[end][1] = writer.choose(["", "NA", "#N/A"])
        x, y = np.delete(x, end), np.delete(y, end)
    options["header"] = not writer.sometimes()
    rows = [[name, "rate"]] * options["header"] + (rows[::-1] if writer.sometimes() else rows)
    return writer.save(rows), options, np.array([x, y])


def read_table(source, **options):
    table = Table.from_csv(source, 0, 1, **options)
    return np.array([table.x, table.y])


def read_as_advised(read, data, options):
    """Read a file with those of its options that the errors ask for, and no others."""
    given = {}
    while True:
        try:
            return read(io.BytesIO(data), **given), given
        except ArgumentError as error:
            asked = set(re.findall(r"(\w+)=", str(error))) & (options.keys() - given.keys())
            assert asked, f"{error} {data}"
            given |= {name: options[name] for name in asked}


@settings(max_examples=300)
@given(seeds)
def test_a_matrix_comes_back(seed):
    data, options, values = random_matrix(seed)
    found, given = read_as_advised(read_matrix, data, options)
    assert np.array_equal(found, values), (data, given)


@settings(max_examples=300)
@given(seeds)
def test_a_damaged_matrix_is_refused(seed):
    data, _, _ = random_matrix(seed, damaged=True)
    with pytest.raises(ArgumentError):
        read_matrix(io.BytesIO(data))


@settings(max_examples=300)
@given(seeds)
def test_a_table_comes_back(seed):
    data, options, values = random_table(seed)
    found, given = read_as_advised(read_table, data, options)
    assert np.array_equal(found, values), (data, given)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*'\n\n\n,,;\t "#.-', "1", "25", "0-4", "NA", "age", "Total", "3/4/2020"]), max_size=25)
)
def test_any_text_gives_numbers_or_an_error(parts):
    for read in (read_matrix, read_table):
        try:
            values = read(io.StringIO("".join(parts)))
        except ArgumentError:
            continue
        assert values.size and np.isfinite(values).all()
