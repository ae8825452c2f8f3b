"""A result in a file, with all that is needed to run it again."""

import csv
import json
import re
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ...errors import ArgumentError
from ..optional import require
from .files import check_free, is_special, write_whole
from .frames import member_columns, to_xarray
from .outputs import Outputs
from .provenance import provenance

#: Where a label could start a formula, in a spreadsheet that splits the header at other separators than the comma.
_FORMULA_START = re.compile(r"(?<=[;\t\r\n])(?=[\s\"]*[=+@-])")


def write_csv(result: Outputs, stream: TextIO) -> None:
    """Write a row for each member, time and node, with a column for each output or each of its elements."""
    if any(nodes.ndim > 1 for nodes in result.grid.values()):
        raise ArgumentError("The members have different grids, which CSV cannot hold. Save as .nc.")
    axes = {"t": result.t} if result.series else {}
    if not result.signature.fields.isdisjoint(result.series):
        axes |= result.grid
    shape = (*result.shape, *map(len, axes.values()))
    columns = [(name, np.broadcast_to(values, result.shape)) for name, values in member_columns(result).items()]
    for k, (name, values) in enumerate(axes.items(), len(result.shape)):
        columns.append((name, values.reshape([1] * k + [-1])))
    for name in result:
        columns += _elements(result, name)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(_FORMULA_START.sub("'", name) for name, _ in columns)
    whole = [np.broadcast_to(c.reshape(c.shape + (1,) * (len(shape) - c.ndim)), shape).ravel() for _, c in columns]
    writer.writerows(np.transpose(whole).astype(float).tolist())


def _elements(result: Outputs, name: str) -> list[tuple[str, Any]]:
    """Return the heading and the values of each element of an output."""
    groups = [keys for dimension, keys in result.labels(name).items() if dimension not in result.grid]
    leading = [slice(None)] * (len(result.shape) + (name in result.series))
    values, found = np.asarray(result[name]), []
    for at in np.ndindex(*map(len, groups)):
        where = ", ".join(str(keys[k]) for keys, k in zip(groups, at, strict=True))
        found.append((f"{name}[{where}]" if at else name, values[(*leading, *at, ...)]))
    return found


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
        write_whole(beside, lambda draft: draft.write_text(json.dumps(provenance(result), indent=1), encoding="utf-8"))
