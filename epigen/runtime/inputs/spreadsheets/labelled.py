"""A matrix with the labels of its rows and columns."""

from dataclasses import dataclass

from ....errors import ArgumentError
from ..values import Array
from .cells import are_increasing, is_number, loosely
from .sheet import Sheet


@dataclass(frozen=True)
class Matrix:
    values: Array
    #: The labels of each axis, which may have none.
    rows: list[str]
    columns: list[str]


def aligned(sheet: Sheet, matrix: Matrix) -> Matrix:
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
        if all(map(is_number, matrix.rows)) or (are_increasing(matrix.rows) and are_increasing(matrix.columns)):
            return matrix
        raise ArgumentError(
            f"{sheet.grid.name}: the columns have labels of the rows in another order, but none has {unmatched[0]!r}. "
            "Spell them alike, or read the columns by position with lines= from below the header."
        )
    order = [places[label] for label in rows]
    return Matrix(matrix.values[:, order], matrix.rows, [matrix.columns[k] for k in order])
