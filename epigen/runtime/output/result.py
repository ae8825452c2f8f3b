"""What a run returns."""

import math
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import UnknownNameError, no_such
from ..abi import Entry, Summary
from ..execution import diagnosis
from ..execution.driving import Outcome
from ..inputs.grids import coordinates, with_all_nodes
from ..inputs.groups import by_group
from ..inputs.request import Array, Request
from ..signature import Signature


class Firing(NamedTuple):
    """An event as it happened. `number` counts the model's events from 0; `member` indexes the ensemble."""

    t: float
    event: str
    number: int
    member: tuple[int, ...]


class Result:
    """States and definitions by name: `result["I"]` has the shape `(*result.shape, len(result.t), *nodes or groups)`.

    `shape` is that of the ensemble, which is `()` for one run. What belongs to a member as a whole,
    such as `steps` or `result["peak(I)"]`, is a number for one run and an array for a sweep.
    """

    def __init__(self, signature: Signature, schemes: tuple[str, ...], request: Request, outcome: Outcome) -> None:
        self.t = request.blend.times if request.blend else request.times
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
        found = found.reshape(len(found), *self.shape, len(request.times), *request.span)
        if not (request.blend or request.nodes or self.signature.groups):
            return dict(zip(request.kept, found, strict=True))
        found = request.blend(found, 1 + len(self.shape)) if request.blend else found
        return {
            name: values[..., 0]
            if request.span and name in self.signature.scalars
            else with_all_nodes(self.signature, values)
            for name, values in self._named(request.kept, found)
        }

    @cached_property
    def summaries(self) -> dict[str, Array]:
        """The peaks, their times and the final values that `keep` asked for."""
        if (found := self._outcome.summaries) is None:
            return {}
        named = self._named(self._request.summarised, found.reshape(*found.shape[:2], *self.shape))
        return {f"{kind.name.lower()}({name})": values[kind] for name, values in named for kind in Summary}

    def _named(self, columns: Mapping[str, range], rows: Array) -> Iterator[tuple[str, Array]]:
        start = 0
        for name, span in columns.items():
            yield name, by_group(self.signature, name, rows[start : start + len(span)])
            start += len(span)

    def labels(self, name: str) -> dict[str, Any]:
        """Return the nodes or the groups along each of an output's last axes."""
        name = name if name in self.signature.columns else name.removesuffix(")").partition("(")[2]
        groups = {index: np.arange(start, stop) for index, start, stop in self.signature.groups.get(name, ())}
        return groups if groups or name in self.signature.scalars else self.grid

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
        return coordinates(
            self.signature, self._request.nodes, self.parameters, self._request.varied.get(0, self._request.row[0])
        )

    @cached_property
    def varied(self) -> dict[str, Array]:
        """The inputs that differ between members, as they were given. An initial value is named like `S(0)`."""
        inputs, varied = self.signature.inputs, self._request.varied
        singles = [x for x, place in inputs.items() if place in varied and x not in self.signature.groups]
        return {f"{x}(0)" if x in self.states else x: varied[inputs[x]] for x in singles}

    def _input(self, name: str) -> Any:
        start, shape = self.signature.inputs[name], self.signature.shape(name)
        varied, row = self._request.varied, self._request.row
        if not shape:
            return varied.get(start, row[start])
        return by_group(
            self.signature, name, np.array([varied.get(k, row[k]) for k in range(start, start + math.prod(shape))])
        )

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The value that each parameter had at the start."""
        return {name: self._request.tables.get(name) or self._input(name) for name in self.signature.parameters}

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments, besides the times, with which the model gives this result again."""
        request, signature = self._request, self.signature
        initial = {x: value for x in self.states if not np.isnan(value := self._input(x)).all()}
        for x in self.states:
            if (profile := request.profiles.get(signature.inputs[x])) is not None:
                initial[x] = with_all_nodes(signature, profile.reshape(*profile.shape[:-1], *request.held))
        found: dict[str, Any] = {"parameters": self.parameters, "initial": initial}
        found |= {"dt": self._input("dt")} if np.isfinite(self._input("dt")).all() and np.all(self._input("dt")) else {}
        found |= dict(zip(("rtol", "atol"), request.tolerances, strict=False)) if signature.adaptive else {}
        if request.nodes:
            found["grid"] = [n - 1 for n in request.nodes] if request.nodes[1:] else request.nodes[0] - 1
        return found

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write NetCDF if the name ends in .nc, and else CSV with a JSON file beside it. Both say how it was made."""
        from .saving import save

        save(self, Path(path), force)

    @property
    def scheme(self) -> str:
        """The scheme that ran. Where `auto` met stiffness, both, as in "taylor+rodas"."""
        return "+".join(self._schemes if self._outcome.report[:, Entry.HANDOVERS].any() else self._schemes[:1])

    def _count(self, entry: Entry) -> Any:
        counts = self._outcome.report[:, entry].astype(np.int64).reshape(self.shape)
        return counts if self.shape else int(counts)

    @property
    def steps(self) -> int | NDArray[np.int64]:
        """Steps accepted."""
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
            self._index(i): diagnosis.failure(self.signature, report[i], self._request.held)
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

    def to_pandas(self) -> Any:
        """Return a DataFrame with a column for each output, indexed by the varied inputs and by time."""
        from .frames import to_pandas

        return to_pandas(self)

    def to_xarray(self) -> Any:
        """Return a Dataset with a dimension for time and for each axis of the ensemble."""
        from .frames import to_xarray

        return to_xarray(self)

    def plot(self, *names: str, ax: Any = None, log: bool = False) -> Any:
        """Draw the states, or the outputs named, and return the matplotlib Axes (the first, if there are several)."""
        from .plotting import plot

        return plot(self, names, ax, log)

    def __repr__(self) -> str:
        runs = (
            f"{' x '.join(map(str, self.shape))} runs, {self.failed.sum()} failed"
            if self.shape
            else f"{self.steps:,} steps"
        )
        span = f"{len(self.t):,} times from {self.t[0]:g} to {self.t[-1]:g}"
        return f"<Result of {self.signature.model} by {self.scheme}, {runs}: {', '.join(self)} at {span}>"
