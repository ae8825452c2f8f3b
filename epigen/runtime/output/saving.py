"""A result in a file, with all that is needed to run it again."""

import csv
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from ...errors import ArgumentError, MissingPackageError
from ..inputs.table import Table
from .files import check_free, write_whole

if TYPE_CHECKING:
    from .result import Result

#: The version of what is saved.
FORMAT = 1


def provenance(result: "Result") -> dict[str, Any]:
    """Return what a result came from. `settings` holds arguments of `simulate` or `sweep`."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: plain(part) for name, part in value.items()}
        return (
            plain({"x": value.x, "y": value.y, "kind": value.kind})
            if isinstance(value, Table)
            else np.asarray(value).tolist()
        )

    signature = result.signature
    return {
        "epigen_format": FORMAT, "epigen_version": signature.version, "model": signature.model,
        "model_text": signature.text, "scheme": result.scheme, "scheme_text": signature.scheme_text,
        "settings": plain(result.settings),
    }  # fmt: skip


def write_csv(result: "Result", stream: TextIO) -> None:
    """Write a row for each member, time and node, with a column for each output or each of its elements."""
    signature, members = result.signature, len(result.shape)
    if any(nodes.ndim > 1 for nodes in result.grid.values()):
        raise ArgumentError("The members have different grids, which CSV cannot hold. Save as .nc.")
    shape = (
        *result.shape,
        len(result.t) if result.series else 1,
        *(map(len, result.grid.values()) if any(map(result.labels, result.series)) else ()),
    )
    columns: dict[str, Any] = {x: np.broadcast_to(values, result.shape) for x, values in result.varied.items()}
    columns |= {"member@": np.arange(np.prod(result.shape)).reshape(result.shape)} if members and not columns else {}
    axes = {"t": result.t, **result.grid} if result.series else {}
    for k, (name, values) in zip(range(members, len(shape)), axes.items(), strict=False):
        columns[name] = values.reshape([1] * k + [-1])
    for name in result:
        values, groups = result[name], result.labels(name) if signature.groups else {}
        for at in np.ndindex(*map(len, groups.values())):
            where = ", ".join(str(labels[k]) for labels, k in zip(groups.values(), at, strict=True))
            columns[f"{name}[{where}]" if at else name] = np.asarray(values)[(..., *at)]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(name.rstrip("@") for name in columns)
    whole = (
        np.broadcast_to(c.reshape(c.shape + (1,) * (len(shape) - c.ndim)), shape).ravel() for c in columns.values()
    )
    writer.writerows(np.column_stack(list(whole)).tolist())


def files_of(path: Path) -> list[Path]:
    """Return the files that saving writes: NetCDF, or else CSV and JSON beside it."""
    return (
        [path]
        if path.suffix.lower() == ".nc" or (path.exists() and not path.is_file())
        else [path, Path(f"{path}.json")]
    )


def save(result: "Result", path: Path, force: bool) -> None:
    for target in files_of(path):
        check_free(target, force)

    def write(draft: Path) -> None:
        if path.suffix.lower() != ".nc":
            with draft.open("w", encoding="utf-8", newline="") as stream:
                return write_csv(result, stream)
        dataset = result.to_xarray()
        try:
            dataset.to_netcdf(draft)
        except (ValueError, ImportError) as error:
            raise MissingPackageError(f'Cannot write NetCDF ({error}). Try "pip install netCDF4".') from None
        return None

    write_whole(path, write)
    for beside in files_of(path)[1:]:
        write_whole(beside, lambda draft: draft.write_text(json.dumps(provenance(result), indent=1), encoding="utf-8"))
