"""How a description says that the names, the inputs and the outputs are laid out."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...inputs.table import Table
from ...inputs.values import Shape
from ...signature import Extent, IndexRange, Signature
from ..outputs import summarised_name


class Misfit(ValueError):
    """The numbers of a file are not those that its description announces."""


def signature_of(about: Mapping[str, Any], names: Mapping[str, Any]) -> Signature:
    """Return a signature with the model's names, and with nothing that only a kernel has."""
    lists: dict[str, Any] = {
        key: tuple(names[key]) for key in ("states", "parameters", "definitions", "tables", "changing", "events")
    }
    return Signature(
        model=about["model"], scheme=about["scheme"], adaptive="rtol" in about["settings"], forced=False, **lists,
        values={}, formulas={}, bounds=(), domain_checks=(), switches=(),
        indices=tuple(IndexRange(i["name"], i["start"], i["stop"], tuple(i["labels"])) for i in names["indices"]),
        axes=tuple(Extent(a["name"], a["periodic"], tuple(a["low"]), tuple(a["high"])) for a in names["axes"]),
        domains={name: tuple(domain) for name, domain in names["domains"].items()},
        stages={name: tuple(stages) for name, stages in names["stages"].items()},
        text=about["model_text"], scheme_text=about["scheme_text"], version=about["epigen_version"],
    )  # fmt: skip


def nodes_of(settings: Mapping[str, Any]) -> Shape:
    return tuple(int(n) + 1 for n in np.ravel(settings.get("grid", ())))


def output_of(name: str, contents: Mapping[str, Any]) -> str:
    """Return the state or the definition of which something is kept."""
    return name if name in contents["series"] else summarised_name(name)


def input_of(name: str, settings: Mapping[str, Any], shape: Shape | None) -> Any:
    """Return an input as a result holds it, in a `shape` if it is an array."""
    shared = {"dt": settings.get("dt", math.inf), **settings["parameters"], **settings["initial"]}
    scenarios = settings.get("scenarios", {}).values()
    if shape is None:
        return _with_tables(shared.get(name, math.nan))
    if not any(name in own for own in scenarios):
        return _shaped(shared.get(name, math.nan), shape)
    return np.stack([_shaped(own.get(name, math.nan), shape[1:]) for own in scenarios])


def _shaped(value: Any, shape: Shape) -> Any:
    values = np.array(_with_tables(value))
    values = values if values.dtype == object else values.astype(float)
    return values.reshape(shape) if values.ndim else np.full(shape, values)


def _with_tables(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_with_tables, value))
    return Table(**value) if isinstance(value, dict) else float(value)
