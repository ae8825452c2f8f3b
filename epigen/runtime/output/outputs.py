"""The outputs of a run by name, with the values that it used and how each member fared."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...errors import ArgumentError, UnknownNameError, no_such
from ..execution.driving import Outcome
from ..inputs.dates import Dates, dates_after
from ..inputs.grids import coordinates
from ..inputs.request import Request
from ..inputs.values import Array, Shape
from ..signature import Signature
from .record import Firing, Record, RunRecord, ensemble_rank
from .settings import settings

_Value = TypeVar("_Value")


class Outputs:
    """The data of a `Result`, from which its frames, files and figures are made."""

    # A run takes microseconds, and so these are made only when they are asked for.
    _data: Record | RunRecord | None = None
    _series: dict[str, Array] | None = None

    def __init__(self, signature: Signature, schemes: tuple[str, ...], request: Request, outcome: Outcome) -> None:
        self._run = signature, schemes, request, outcome

    @property
    def _record(self) -> Record | RunRecord:
        if self._data is None:
            self._data = RunRecord(*self._run)
        return self._data

    @property
    def signature(self) -> Signature:
        """The model's names. In a result from a file, it says nothing of the kernel."""
        return self._record.signature

    @property
    def shape(self) -> Shape:
        """The shape of the ensemble."""
        return self._record.shape

    @property
    def t(self) -> Array:
        """The output times. With dates, they are days from the first."""
        return _held(self._record.times, "the times")

    @property
    def dates(self) -> Dates | None:
        """The date of each output time, if the run had dates."""
        return None if self._record.origin is None else dates_after(self._record.origin, self.t)

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names along the ensemble's first axis, if the sweep had scenarios."""
        return self._record.scenarios

    @property
    def series(self) -> dict[str, Array]:
        """The outputs that vary in time."""
        if self._series is None:
            self._series = self._record.series
        return self._series

    @property
    def summaries(self) -> dict[str, Array]:
        """The peaks, their times, the final values and any times of extinction that `keep` asked for."""
        return self._record.summaries

    def labels(self, name: str) -> dict[str, Any]:
        """Return what lies along each of an output's last axes: the labels or values of an index, or the nodes."""
        name, signature = str(name), self.signature
        name = name if name in signature.inputs or name in signature.columns else summarised_name(name)
        along = {index.name: np.array(index.keys) for index in signature.indices}
        along |= self.grid if name in signature.fields else {}
        return {dimension: along[dimension] for dimension in signature.domains.get(name, ())}

    def __getitem__(self, key: object) -> Array:
        name = str(key)
        series = self.series
        if name in series:
            return series[name]
        if name in self.signature.constants:
            values = np.empty((*self.shape, len(self.t)))
            values[:] = np.asarray(self.parameters[name])[..., None]
            return values
        if f"{name}(t)" in series:
            return series[f"{name}(t)"]
        if name in self.summaries:
            return self.summaries[name]
        if name.rstrip(")").rpartition("(")[2] in self.signature.columns:
            raise UnknownNameError(f'"{name}" was not kept. Run with keep=["{name}", ...].')
        raise UnknownNameError(no_such("output", name, self))

    def keys(self) -> list[str]:
        return [*self.series, *self.summaries]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, key: object) -> bool:
        return str(key) in self.keys()

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.signature.declared_names)

    @property
    def grid(self) -> dict[str, Array]:
        """The nodes of each coordinate besides time."""
        record = self._record
        known = not any(np.isnan([axis.low[0], axis.high[0]]).any() for axis in self.signature.axes)
        nodes = _held(record.nodes if known else None, "the positions of the nodes")
        return coordinates(self.signature, nodes, record.parameters, record.dt)

    @cached_property
    def varied(self) -> dict[str, Array]:
        """The numbers without indices that differ between members. An initial value is named like `S(0)`."""
        signature, record = self.signature, self._record
        names = {x: f"{x}(0)" for x in self.states}
        inputs = {"dt": record.dt, **record.parameters, **{x: record.initial[x] for x in names}}
        for total, (first, *later) in signature.stages.items():
            if not any(np.any(inputs[stage]) for stage in later):
                names[first] = f"{total}(0)"
        return {
            names.get(x, x): value[(..., *[0] * len(signature.domains.get(x, ())))]
            for x, value in inputs.items()
            if ensemble_rank(signature, x, value) and not signature.shape(x) and x not in signature.tables
        }

    @property
    def parameters(self) -> dict[str, Any]:
        """The value that each parameter had at the start.

        A table with indices is a nested list of tables. One that differs between scenarios is an array of them, whose
        axes are the ensemble's and then its groups'.
        """
        return self._record.parameters

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments, besides the times or dates, with which the model gives this result again."""
        peaks = [name for name in self.summaries if name.startswith("peak(")]
        return settings(self._record, self.states, [*self.series, *peaks])

    @property
    def seed(self) -> int | None:
        """The seed of a stochastic run, given or drawn."""
        return self._record.seed

    @property
    def runs(self) -> int | None:
        """The length of the ensemble's last axis, if that holds runs with the same values."""
        return self._record.runs

    @property
    def scheme(self) -> str:
        """The scheme that ran. Where `auto` met stiffness, both, as in "taylor+rodas"."""
        return self._record.scheme

    def _count(self, name: str) -> int | NDArray[np.int64]:
        counts = np.array(_held(self._record.reports.get(name), f"the number of {name}"), dtype=np.int64)
        return counts if self.shape else int(counts)

    @property
    def steps(self) -> int | NDArray[np.int64]:
        """Steps accepted or, by `gillespie`, firings."""
        return self._count("steps")

    @property
    def rejections(self) -> int | NDArray[np.int64]:
        return self._count("rejections")

    @property
    def evaluations(self) -> int | NDArray[np.int64]:
        """Evaluations of the rates. A step that does not evaluate them as such, like Taylor's, counts as one."""
        return self._count("evaluations")

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Which members failed. Their outputs are NaN from the failure on."""
        return np.array(_held(self._record.reports.get("failed"), "which members failed"), dtype=bool)

    @property
    def negative(self) -> NDArray[np.bool_]:
        """In which members a state went negative at some step."""
        return np.array(_held(self._record.reports.get("negative"), "which members went negative"), dtype=bool)

    @property
    def errors(self) -> Mapping[Shape, str]:
        """Why each member that failed did, by its index."""
        return _held(self._record.errors, "why members failed")

    @property
    def events(self) -> list[Firing]:
        """The events that fired, by member and then in order."""
        return _held(self._record.events, "the events that fired")


def record_of(result: Outputs) -> Record | RunRecord:
    """Return a result's data, for those who can do without what an old file does not hold."""
    return result._record


def summarised_name(summary: str) -> str:
    """Return the `I` of `peak(I)`."""
    return summary.removesuffix(")").partition("(")[2]


def _held(value: _Value | None, what: str) -> _Value:
    if value is None:
        raise ArgumentError(
            f"This result was saved by an earlier epigen, whose file does not hold {what}. "
            "Run the model again, with the result's settings."
        )
    return value
