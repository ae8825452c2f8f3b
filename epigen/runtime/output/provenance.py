"""What a result came from, and what it holds besides its outputs, as JSON."""

from typing import Any

import numpy as np

from ..inputs.dates import date_text
from ..inputs.table import Table
from .outputs import Outputs, record_of
from .record import COUNTS, FLAGS
from .scenarios import is_by_scenario

#: The version of what is saved. It is raised only if a reader of the last one would misread a new file.
FORMAT = 1


def provenance(result: Outputs) -> dict[str, Any]:
    """Return the model, the scheme, the arguments of `simulate` or `sweep`, and what else `Result.load` needs."""
    signature = result.signature
    return {
        "epigen_format": FORMAT, "epigen_version": signature.version, "model": signature.model,
        "model_text": signature.text, "scheme": result.scheme, "scheme_text": signature.scheme_text,
        "settings": _as_json(result.settings), "names": _as_json(_names(result)),
        "contents": _as_json(_contents(result)),
    }  # fmt: skip


def _names(result: Outputs) -> dict[str, Any]:
    """Return the fields of the signature that describe the model, and not its kernel."""
    signature = result.signature
    return {
        "states": result.states, "parameters": signature.parameters, "definitions": signature.definitions,
        "tables": signature.tables, "changing": signature.changing, "events": signature.events,
        "indices": [index._asdict() for index in signature.indices],
        "axes": [axis._asdict() for axis in signature.axes],
        "domains": dict(signature.domains), "stages": dict(signature.stages),
    }  # fmt: skip


def _contents(result: Outputs) -> dict[str, Any]:
    """Members are numbered as they lie in an array. What an old file did not hold is left out."""
    record = record_of(result)
    inputs = {"dt": record.dt, **record.parameters, **{x: record.initial[x] for x in result.states}}
    found: dict[str, Any] = {
        "shape": result.shape, "t": record.times, "origin": record.origin,
        "series": list(result.series), "summaries": list(result.summaries),
        "input_shapes": {name: value.shape for name, value in inputs.items() if isinstance(value, np.ndarray)},
    }  # fmt: skip
    if is_by_scenario(record, "dt", record.dt):
        found["dt"] = record.dt
    for name in [name for name in (*COUNTS, *FLAGS) if name in record.reports]:
        values = np.ravel(getattr(result, name))
        found[name] = np.flatnonzero(values) if name in FLAGS else values[0] if len(np.unique(values)) == 1 else values
    numbers = np.arange(np.prod(result.shape, dtype=int)).reshape(result.shape)
    if record.errors is not None:
        found["errors"] = [(numbers[member], cause) for member, cause in record.errors.items()]
    if record.events is not None:
        rows = [(numbers[firing.member], firing.number, firing.t) for firing in record.events]
        found["events"] = {key: np.array([row[k] for row in rows]) for k, key in enumerate(("member", "number", "t"))}
    return {key: value for key, value in found.items() if value is not None}


def _as_json(value: Any) -> Any:
    if isinstance(value, Table):
        origin = {} if value.origin is None else {"origin": value.origin}
        value = {"x": value.x, "y": value.y, "kind": value.kind, **origin}
    if isinstance(value, dict):
        return {name: _as_json(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_json, value))
    if isinstance(value, np.datetime64):
        return date_text(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
