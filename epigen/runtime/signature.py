"""What Python needs to know about a kernel."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from math import nan, prod
from types import ModuleType
from typing import NamedTuple, Protocol


class Kernel(Protocol):
    """A compiled time loop for one scheme."""

    @property
    def scheme(self) -> str: ...
    @property
    def source(self) -> str: ...
    @property
    def module(self) -> ModuleType: ...


class Columns(dict[str, range]):
    """The kernel's columns that hold each output. It is not changed once it is made."""

    @cached_property
    def places(self) -> tuple[int, ...]:
        return tuple(place for span in self.values() for place in span)


class Extent(NamedTuple):
    """An axis of space. Each end is an offset, plus a multiple of a parameter if it names one."""

    name: str
    periodic: bool
    low: tuple[float, float, str]
    high: tuple[float, float, str]


@dataclass(frozen=True)
class Signature:
    """The names in a kernel, in its own order, and the text with which its reports are explained.

    `values` has the defaults and the constant initial values. A state in `formulas` computes its own
    initial value, and lists the parameters that nothing else but such formulas needs.
    """

    model: str
    scheme: str
    adaptive: bool
    forced: bool
    states: tuple[str, ...]
    hidden_states: int
    parameters: tuple[str, ...]
    definitions: tuple[str, ...]
    values: Mapping[str, float | list[float]]
    formulas: Mapping[str, tuple[str, ...]]
    bounds: tuple[str, ...]
    hazards: tuple[str, ...]
    events: tuple[str, ...]
    switches: tuple[str, ...]
    axes: tuple[Extent, ...] = ()
    #: How many nodes a step looks to either side.
    reach: int = 1
    #: For each name with indices, the name of each index and the start and the end of its range.
    groups: Mapping[str, Sequence[tuple[str, int, int]]] = field(default_factory=dict)

    tables: tuple[str, ...] = ()
    #: Whether a step is never shortened. With an axis, that is age.
    whole_steps: bool = False
    #: The definitions that are one number for all ages.
    scalars: tuple[str, ...] = ()

    #: The parameters that events change.
    changing: tuple[str, ...] = ()
    #: What a saved result carries.
    text: str = ""
    scheme_text: str = ""
    version: str = ""

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(stop - start for _, start, stop in self.groups.get(name, ()))

    def _starts(self, names: Sequence[str]) -> dict[str, int]:
        return dict(zip(names, accumulate((prod(self.shape(name)) for name in names), initial=0), strict=False))

    def name_at(self, starts: Mapping[str, int], place: int) -> str:
        """Return the name of the input or the column at a place, with its indices if it has any."""
        name = max((name for name in starts if starts[name] <= place), key=starts.__getitem__)
        rest, where = place - starts[name], []
        for _, start, stop in reversed(self.groups.get(name, ())):
            rest, k = divmod(rest, stop - start)
            where.append(str(start + k))
        return f"{name}[{', '.join(reversed(where))}]" if where else name

    @cached_property
    def inputs(self) -> dict[str, int]:
        return self._starts(("dt", *self.parameters, *self.states))

    @cached_property
    def row(self) -> "array[float]":
        """The inputs before any argument is applied. NaN stands for "not given"."""
        row = array("d")
        for name in self.inputs:
            value = self.values.get(name, nan)
            row.extend(value if isinstance(value, list) else [value] * prod(self.shape(name)))
        return row + array("d", [0.0] * self.hidden_states)

    @cached_property
    def constants(self) -> frozenset[str]:
        """The parameters that are one number for a whole run."""
        return frozenset(self.parameters).difference(self.changing, self.tables, self.groups)

    @cached_property
    def selections(self) -> dict[tuple[str, ...] | None, tuple[Columns, Columns]]:
        """What `select` has found for each `keep`."""
        return {}

    @cached_property
    def required(self) -> tuple[str, ...]:
        return tuple(x for x in (*self.parameters, *self.states) if x not in self.values and x not in self.formulas)

    @cached_property
    def columns(self) -> dict[str, int]:
        return self._starts((*self.states, *self.definitions))
