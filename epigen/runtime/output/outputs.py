"""The outputs of a run by name, with the values that it used and how each member fared."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import UnknownNameError, no_such
from ..abi import Entry
from ..execution import diagnosis
from ..execution.driving import Outcome
from ..inputs.grids import coordinates, with_all_nodes
from ..inputs.request import Request
from ..inputs.table import nested
from ..inputs.values import Array
from ..signature import Signature


class Firing(NamedTuple):
    """An event as it happened. `number` counts the model's events from 0; `member` indexes the ensemble."""

    t: float
    event: str
    number: int
    member: tuple[int, ...]


class Outputs:
    """The data of a `Result`, from which its frames, files and figures are made."""

    def __init__(self, signature: Signature, schemes: tuple[str, ...], request: Request, outcome: Outcome) -> None:
        self.t = request.interpolation.times if request.interpolation else request.times
        self.shape = request.shape
        self.signature = signature
        self._schemes = schemes
        self._request = request
        self._outcome = outcome
        self._series: dict[str, Array] | None = None

    @property
    def series(self) -> dict[str, Array]:
        """The outputs that vary in time."""
        if self._series is None:
            self._series = self._as_series()
        return self._series

    def _as_series(self) -> dict[str, Array]:
        request, found = self._request, self._outcome.results
        found = found.reshape((len(found), *self.shape, *found.shape[2:]))
        if request.interpolation:
            found = request.interpolation(found, 1 + len(self.shape))
        if not self.signature.domains:
            return {name: found[k] for k, name in enumerate(request.kept)}
        return dict(self._by_name(request.kept, found, len(request.output_nodes)))

    @cached_property
    def summaries(self) -> dict[str, Array]:
        """The peaks, their times, the final values and any times of extinction that `keep` asked for."""
        if (found := self._outcome.summaries) is None:
            return {}
        named = self._by_name(self._request.summarised, found.reshape(*found.shape[:2], *self.shape), 0)
        kinds = self.signature.summaries
        return {f"{kind.name.lower()}({name})": values[kind] for name, values in named for kind in kinds}

    def _by_name(self, columns: Mapping[str, range], rows: Array, node_axes: int) -> Iterator[tuple[str, Array]]:
        start = 0
        for name, places in columns.items():
            yield name, self._assembled(name, rows[start : start + len(places)], node_axes)
            start += len(places)

    def _assembled(self, name: str, elements: Array, node_axes: int = 0) -> Array:
        """Return rows that hold one element each as an array whose last axes are the name's dimensions."""
        if node_axes and name not in self.signature.fields:
            return self._assembled(name, elements[..., 0], node_axes - 1)
        split = elements.ndim - node_axes
        moved = elements.transpose(*range(1, split), 0, *range(split, elements.ndim))
        values = moved.reshape(elements.shape[1:split] + self.signature.shape(name) + elements.shape[split:])
        return with_all_nodes(self.signature, values) if node_axes else values

    def labels(self, name: str) -> dict[str, Any]:
        """Return what lies along each of an output's last axes: the labels or values of an index, or the nodes."""
        name = str(name)
        name = name if name in self.signature.inputs or name in self.signature.columns else _summarised_name(name)
        along = {index.name: np.array(index.keys) for index in self.signature.indices} | self.grid
        return {dimension: along[dimension] for dimension in self.signature.domains.get(name, ())}

    def __getitem__(self, key: object) -> Array:
        name = str(key)
        series = self.series
        if name in series:
            return series[name]
        if name in self.signature.constants:
            values = np.empty((*self.shape, len(self.t)))
            values[:] = np.asarray(self._input(name))[..., None]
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
        return self.signature.states

    @property
    def grid(self) -> dict[str, Array]:
        """The nodes of each coordinate besides time."""
        return coordinates(self.signature, self._request.nodes, self.parameters, self._input("dt"))

    @cached_property
    def varied(self) -> dict[str, Array]:
        """The inputs without indices that differ between members. An initial value is named like `S(0)`."""
        signature, varied = self.signature, self._request.varied
        names = {x: f"{x}(0)" for x in signature.states}
        for total, (first, *later) in signature.stages.items():
            if not any(np.any(self._initial(stage)) for stage in later):
                names[first] = f"{total}(0)"
        places = {x: place for x, place in signature.inputs.items() if place in varied and not signature.shape(x)}
        return {names.get(x, x): varied[place] for x, place in places.items()}

    def _places(self, name: str) -> range:
        start = self.signature.inputs[name]
        return range(start, start + self.signature.size(name))

    def _input(self, name: str) -> Any:
        elements = [self._request.varied.get(place, self._request.row[place]) for place in self._places(name)]
        return self._assembled(name, np.array(elements)) if self.signature.shape(name) else elements[0]

    def _initial(self, name: str) -> Any:
        """Return an initial value in a shape that can be read in one way only. It is NaN if a formula gave it."""
        request, places = self._request, self._places(name)
        if places.start in request.profiles:
            rows = np.array([request.profiles[place] for place in places])
            return self._assembled(name, rows.reshape(*rows.shape[:-1], *request.stored_nodes), len(request.nodes))
        value = self._input(name)
        return value[(..., *[None] * len(request.nodes))] if np.ndim(value) and name in self.signature.fields else value

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The value that each parameter had at the start. A table with indices is a nested list of tables."""
        tables = {name: nested(each, self.signature.shape(name)) for name, each in self._request.tables.items()}
        return {name: tables[name] if name in tables else self._input(name) for name in self.signature.parameters}

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments, besides the times, with which the model gives this result again."""
        request, dt = self._request, self._input("dt")
        if request.streams and self.runs is not None:
            varied = {place: values[..., 0] for place, values in request.varied.items()}
            once = replace(request, shape=self.shape[:-1], varied=varied, streams=replace(request.streams, runs=None))
            return Outputs(self.signature, self._schemes, once, self._outcome).settings | {"runs": self.runs}
        initial = {
            x: value
            for x in self.states
            if not np.isnan(value := self._initial(x)).any() or self.signature.inputs[x] in request.varied
        }
        found: dict[str, Any] = {"parameters": self.parameters, "initial": initial}
        if np.isfinite(dt).all() and np.all(dt):
            found["dt"] = dt
        if self.signature.adaptive:
            found["rtol"], found["atol"], _ = request.tolerances
        if intervals := [n - 1 for n in request.nodes]:
            found["grid"] = intervals if len(intervals) > 1 else intervals[0]
        if self.seed is not None:
            found["seed"] = self.seed
        return found

    @property
    def seed(self) -> int | None:
        """The seed of a stochastic run, given or drawn."""
        return self._request.streams.seed if self._request.streams else None

    @property
    def runs(self) -> int | None:
        """The length of the ensemble's last axis, if that holds runs with the same values."""
        return self._request.streams.runs if self._request.streams else None

    @property
    def scheme(self) -> str:
        """The scheme that ran. Where `auto` met stiffness, both, as in "taylor+rodas"."""
        return "+".join(self._schemes)

    def _count(self, entry: Entry) -> Any:
        counts = self._outcome.report[:, entry].astype(np.int64).reshape(self.shape)
        return counts if self.shape else int(counts)

    @property
    def steps(self) -> int | NDArray[np.int64]:
        """Steps accepted or, by `gillespie`, firings."""
        return self._count(Entry.STEPS)  # type: ignore[no-any-return]

    @property
    def rejections(self) -> int | NDArray[np.int64]:
        return self._count(Entry.REJECTIONS)  # type: ignore[no-any-return]

    @property
    def evaluations(self) -> int | NDArray[np.int64]:
        """Evaluations of the rates. A step that does not evaluate them as such, like Taylor's, counts as one."""
        return self._count(Entry.EVALUATIONS)  # type: ignore[no-any-return]

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Which members failed. Their outputs are NaN from the failure on."""
        return np.asarray(self._count(Entry.STATUS), dtype=bool)

    @property
    def negative(self) -> NDArray[np.bool_]:
        """In which members a state went negative at some step."""
        return np.asarray(self._count(Entry.NEGATIVE), dtype=bool)

    @cached_property
    def errors(self) -> Mapping[tuple[int, ...], str]:
        """Why each member that failed did, by its index."""
        report = self._outcome.report
        return {
            self._index(i): diagnosis.failure(self.signature, report[i], self._request.stored_nodes)
            for i in np.flatnonzero(self.failed)
        }

    @cached_property
    def events(self) -> list[Firing]:
        """The events that fired, by member and then in order."""
        rows = np.frombuffer(b"".join(self._outcome.log)).reshape(-1, 3)
        rows = rows[np.lexsort((rows[:, 2], rows[:, 0]))]
        return [Firing(t, self.signature.events[int(k)], int(k), self._index(i)) for i, k, t in rows.tolist()]

    def _index(self, member: Any) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(int(member), self.shape)))


def _summarised_name(summary: str) -> str:
    """Return the `I` of `peak(I)`."""
    return summary.removesuffix(")").partition("(")[2]
