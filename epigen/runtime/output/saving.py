"""A result in a file, with all that is needed to run it again."""

import csv
import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ...errors import ArgumentError
from ..inputs.values import Array
from ..optional import require
from .files import check_free, is_special, write_whole
from .frames import time_columns, to_xarray
from .members import members_of
from .outputs import Outputs, summarised_name
from .provenance import provenance

#: Where a label could start a formula, in a spreadsheet that splits the header at other separators than the comma.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+@-])")


def write_csv(result: Outputs, stream: TextIO) -> None:
    """Write a row for each member, time and node, with a column for each output or each of its elements."""
    has_fields = not result.signature.fields.isdisjoint(result.series)
    grid = result.grid if has_fields else {}
    if any(nodes.ndim > 1 for nodes in grid.values()):
        raise ArgumentError("The members have different grids, which CSV cannot hold. Save as .nc.")
    axes = [time_columns(result), *({name: nodes} for name, nodes in grid.items())] if result.series else []
    shape = (*result.shape, *(len(next(iter(axis.values()))) for axis in axes))
    columns = [(name, np.broadcast_to(_cells(x), result.shape)) for name, x in members_of(result).columns().items()]
    for k, axis in enumerate(axes, len(result.shape)):
        columns += [(name, _cells(values).reshape([1] * k + [-1])) for name, values in axis.items()]
    for name in result:
        columns += _elements(result, name)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(as_text(name) for name, _ in columns)
    whole = [np.broadcast_to(c.reshape(c.shape + (1,) * (len(shape) - c.ndim)), shape).ravel() for _, c in columns]
    writer.writerows(zip(*(column.tolist() for column in whole), strict=True))


def as_text(cell: str) -> str:
    """Return text that no spreadsheet takes for a formula."""
    return _FORMULA_START.sub("'", cell)


def _cells(values: Any) -> Any:
    """Return dates in ISO 8601, all to the same unit, names as text, and numbers as doubles."""
    if values.dtype.kind == "M":
        unit = next(unit for unit in ("D", "s", "us") if (values.astype(f"datetime64[{unit}]") == values).all())
        return np.datetime_as_string(values, unit)  # type: ignore[call-overload]
    return np.frompyfunc(as_text, 1, 1)(values) if values.dtype == object else values.astype(float)


def _elements(result: Outputs, name: str) -> list[tuple[str, Any]]:
    """Return the heading and the values of each element of an output."""
    groups = result.signature.keys(name if name in result.series else summarised_name(name))
    leading = [slice(None)] * (len(result.shape) + (name in result.series))
    values, places = np.asarray(result[name]), np.ndindex(*map(len, groups))
    return [(heading, values[(*leading, *at, ...)]) for heading, at in zip(headings(name, groups), places, strict=True)]


def headings(name: str, groups: Sequence[Sequence[Any]]) -> Iterator[str]:
    """Yield the name of each element, such as `S[0-4]`, the last index running fastest."""
    return (f"{name}[{', '.join(map(str, keys))}]" if keys else name for keys in itertools.product(*groups))


def digest(outputs: Iterable[Array]) -> str:
    """Return the SHA-256 of some numbers, but for what text does not keep: the bits of a NaN, and the sign of 0."""
    found = hashlib.sha256()
    for values in outputs:
        found.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())
    return found.hexdigest()


def _write_netcdf(result: Outputs, path: Path) -> None:
    """Write NetCDF-4. The older formats have no Unicode in their names, and limit the size of a variable."""
    dataset = to_xarray(result)
    require("netCDF4")
    try:
        dataset.to_netcdf(path, engine="netcdf4")
    # The library reports a name that it cannot hold, and a full disk, as one of these.
    except (RuntimeError, AttributeError, UnicodeError) as error:
        raise ArgumentError(f"Cannot write NetCDF: {error}. CSV has no limits on names.") from None


def files_of(path: Path) -> list[Path]:
    """Return the files that saving writes: NetCDF, or else CSV and JSON beside it."""
    return [path] if path.suffix.lower() == ".nc" or is_special(path) else [path, Path(f"{path}.json")]


def save(result: Outputs, path: Path, force: bool) -> None:
    for target in files_of(path):
        check_free(target, force)

    def write(draft: Path) -> None:
        if path.suffix.lower() == ".nc":
            return _write_netcdf(result, draft)
        with draft.open("w", encoding="utf-8", newline="") as stream:
            return write_csv(result, stream)

    write_whole(path, write)
    for beside in files_of(path)[1:]:
        about = json.dumps(provenance(result) | {"digest": digest(result[name] for name in result)}, indent=1)
        write_whole(beside, partial(Path.write_text, data=about, encoding="utf-8"))
