"""One scenario of a sweep, whose first axis holds several."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..inputs.table import nested
from .record import Record, RunRecord, ensemble_rank

#: The fields of a record that hold arrays over the whole ensemble.
_BY_MEMBER = ("series", "summaries", "reports")


def scenario_record(whole: Record | RunRecord, number: int) -> Record:
    record = Record(**{field.name: getattr(whole, field.name) for field in fields(Record)})
    parts: dict[str, Any] = {x: {name: v[number] for name, v in getattr(record, x).items()} for x in _BY_MEMBER}
    for kind in ("parameters", "initial"):
        parts[kind] = {name: in_scenario(record, name, value, number) for name, value in getattr(record, kind).items()}
    return replace(
        record,
        **parts,
        shape=record.shape[1:],
        scenarios=(),
        dt=in_scenario(record, "dt", record.dt, number),
        errors={index[1:]: cause for index, cause in (record.errors or {}).items() if index[0] == number},
        events=[x._replace(member=x.member[1:]) for x in record.events or () if x.member[0] == number],
    )


def is_by_scenario(record: Record | RunRecord, name: str, value: Any) -> bool:
    """Return whether an input has a value for each scenario."""
    return bool(record.scenarios) and ensemble_rank(record.signature, name, value) == len(record.shape)


def in_scenario(record: Record | RunRecord, name: str, value: Any, number: int) -> Any:
    """Return an input without the axis of the scenarios. It keeps none of the others if it varies along none."""
    if not is_by_scenario(record, name, value):
        return value
    own, rank = value[number, ...], len(record.shape)
    if own.dtype == object:
        return nested(own.ravel(), record.signature.shape(name))
    # An axis of length 1 in the ensemble itself comes from some input, which must keep it.
    lengths = record.shape[1 : rank - (record.runs is not None)]
    if own.shape[: rank - 1] == (1,) * (rank - 1) and 1 not in lengths:
        own = own.reshape(own.shape[rank - 1 :])
    return np.asarray(own) if own.ndim else float(own)
