"""`Table`: a function of one variable, given by data."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import ArgumentError
from .spreadsheets import read_columns

Array = NDArray[np.float64]
#: Beyond any argument, and still finite when a slope of 0 multiplies it.
FAR = 1e300


class Table:
    """The values `y` at the increasing points `x`. Outside them, the nearest value holds.

    Between points it is a straight line if `kind` is "linear". If it is "step", `y[k]` holds from `x[k]` on.
    """

    def __init__(self, x: ArrayLike, y: ArrayLike, kind: str = "linear") -> None:
        if kind not in ("linear", "step"):
            raise ArgumentError(f'The kind of a table is "linear" or "step", not {repr(kind)[:40]}.')
        try:
            self.x, self.y = (np.asarray(values).astype(np.float64, casting="same_kind") for values in (x, y))
        except (TypeError, ValueError):
            raise ArgumentError("A table is made of two lists of real numbers.") from None
        if self.x.ndim != 1 or self.x.shape != self.y.shape or not len(self.x):
            raise ArgumentError(f"A table needs a y for each x, and the shapes are {self.x.shape} and {self.y.shape}.")
        if not (np.isfinite(self.x).all() and np.isfinite(self.y).all()):
            raise ArgumentError("A table's numbers must be finite.")
        if len(falls := np.flatnonzero(np.diff(self.x) <= 0)):
            raise ArgumentError(
                f"A table's x must increase, and {self.x[falls[0] + 1]:g} follows {self.x[falls[0]]:g}."
            )
        self.kind = kind
        self.x.flags.writeable = self.y.flags.writeable = False

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        x: str | int | None = None,
        y: str | int | None = None,
        kind: str = "linear",
        where: Mapping[str, object] | None = None,
    ) -> "Table":
        """Read two columns, by name or by number from 0. `where={"male": 0}` keeps the rows with those cells."""
        return cls(*read_columns(path, x, y, where or {}), kind)

    def segments(self) -> Array:
        """Return a row for each piece, and one more: its start, the value there and its slope."""
        slopes = np.diff(self.y) / np.diff(self.x) if self.kind == "linear" else np.zeros(len(self.x) - 1)
        return np.column_stack([[-FAR, *self.x, FAR], [self.y[0], *self.y, self.y[-1]], [0, *slopes, 0, 0]])

    def __call__(self, x: ArrayLike) -> Any:
        start, value, slope = self.segments().T[:, np.searchsorted(self.x, np.real(x), side="right")]
        return value + slope * (np.asarray(x) - start)

    def __repr__(self) -> str:
        return f"<Table of {len(self.x):,} points from {self.x[0]:g} to {self.x[-1]:g}, {self.kind}>"


def as_table(name: str, value: object) -> Table:
    """Return the value of a table's name. A number is a constant table."""
    if isinstance(value, int | float | np.number):
        return Table([0], [float(value)])
    if not all(hasattr(value, part) for part in ("x", "y", "kind")):
        raise ArgumentError(f'"{name}" is a table. Give it one Table(x, y), or a number.')
    # An exported package has a class of its own.
    return value if isinstance(value, Table) else Table(value.x, value.y, value.kind)  # type: ignore[attr-defined]
