"""What Python needs to know about a kernel."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from math import inf, nan, prod
from types import ModuleType
from typing import Any, NamedTuple, Protocol

from .abi import Summary


class Kernel(Protocol):
    """A compiled time loop for one scheme: a driver, and a model's module for one lane or a wide one for several."""

    @property
    def scheme(self) -> str: ...
    @property
    def source(self) -> str: ...
    @property
    def driver(self) -> ModuleType: ...
    @property
    def module(self) -> ModuleType: ...
    @property
    def wide_module(self) -> ModuleType: ...
    @property
    def max_wide_nodes(self) -> int:
        """The most nodes for which the wide module pays. Without a grid there is one."""


class Columns(dict[str, range]):
    """The kernel's columns that hold each output. It is not changed once it is made."""

    #: Of summarised outputs: how many of the last columns hold an incidence.
    amounts = 0

    @cached_property
    def places(self) -> "array[int]":
        return array("q", (place for span in self.values() for place in span))


class IndexRange(NamedTuple):
    """The values of an index, from `start` up to but not including `stop`, and their labels if they have any."""

    name: str
    start: int
    stop: int
    labels: Sequence[str] = ()

    @property
    def keys(self) -> Sequence[str] | range:
        return self.labels or range(self.start, self.stop)


class Extent(NamedTuple):
    """An axis of space or age. Each end is an offset, plus a multiple of a parameter if it names one."""

    name: str
    periodic: bool
    low: tuple[float, float, str]
    high: tuple[float, float, str]

    @property
    def is_open(self) -> bool:
        return self.high[0] == inf

    def ends(self, parameters: Mapping[str, Any]) -> list[Any]:
        return [offset + slope * parameters[name] if name else offset for offset, slope, name in (self.low, self.high)]


@dataclass(frozen=True)
class Signature:
    """The names in a kernel, in its own order, and the text with which its reports are explained.

    An array lies element after element, its last index running fastest. On a grid each element of a state or a
    definition is a row of nodes. If its domain has no axes, the row holds one number throughout.
    """

    model: str
    scheme: str
    adaptive: bool
    forced: bool
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    definitions: tuple[str, ...]
    #: The defaults and the constant initial values.
    values: Mapping[str, float | list[float]]
    #: The states that compute their initial values, each with the parameters that only such formulas need.
    formulas: Mapping[str, tuple[str, ...]]
    bounds: tuple[str, ...]
    #: The expressions that may turn finite numbers into others, which a failed run examines.
    domain_checks: tuple[str, ...]
    events: tuple[str, ...]
    #: The text of each switch, and the number of its elements.
    switches: tuple[tuple[str, int], ...]

    indices: tuple[IndexRange, ...] = ()
    axes: tuple[Extent, ...] = ()
    #: The dimensions of each name that has any: its indices and then, if it is a field, all the axes.
    domains: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: The states into which each Erlang stay was split, by the definition that is their sum.
    stages: Mapping[str, Sequence[str]] = field(default_factory=dict)
    tables: tuple[str, ...] = ()
    #: The expressions in the states of which a rate takes a root, with nothing to keep them from falling below 0.
    radicands: tuple[str, ...] = ()
    #: The parameters that events change.
    changing: tuple[str, ...] = ()
    #: The states behind `incidence`, which are no outputs, and the definitions that hold them.
    accumulators: tuple[str, ...] = ()
    amounts: tuple[str, ...] = ()
    #: The parameters that only observations need, each with the number of its dimensions. A table has None.
    ignored: Mapping[str, int | None] = field(default_factory=dict)

    #: How many nodes a step looks to either side.
    stencil_radius: int = 1
    #: Whether a step is never shortened. With an axis, that is age.
    whole_steps: bool = False
    #: Whether the scheme solves linear systems, as those for stiff models do.
    implicit: bool = False
    #: Whether a second kernel takes over the members that turn stiff.
    hands_over: bool = False

    #: Of a stochastic scheme: the text of each flow with the names of its indices, and whether it takes them one firing
    #: at a time. `overdrawn` has for some states a flow that may go on when they are empty.
    flows: tuple[tuple[str, Sequence[str]], ...] = ()
    exact: bool = False
    overdrawn: Mapping[str, str] = field(default_factory=dict)

    #: What a saved result carries.
    text: str = ""
    scheme_text: str = ""
    version: str = ""

    @cached_property
    def stochastic(self) -> bool:
        return bool(self.flows)

    @property
    def needs_dt(self) -> bool:
        return not (self.adaptive or self.exact)

    @cached_property
    def summaries(self) -> tuple[Summary, ...]:
        """What `keep` can summarise of an output."""
        return tuple(kind for kind in Summary if self.stochastic or kind is not Summary.EXTINCTION_TIME)

    @cached_property
    def _keys(self) -> dict[str, list[Sequence[str] | range]]:
        keys = {index.name: index.keys for index in self.indices}
        return {name: [keys[d] for d in domain if d in keys] for name, domain in self.domains.items()}

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(map(len, keys)) for name, keys in self._keys.items()}

    def keys(self, name: str) -> list[Sequence[str] | range]:
        """Return the labels, or else the values, of each of a name's indices."""
        return self._keys.get(name, [])

    def shape(self, name: str) -> tuple[int, ...]:
        return self._shapes.get(name, ())

    def size(self, name: str) -> int:
        """Return how many elements a name has, apart from the nodes of a grid."""
        return prod(self.shape(name))

    @cached_property
    def fields(self) -> frozenset[str]:
        """The states and the definitions that differ between the nodes."""
        return frozenset(name for name, domain in self.domains.items() if len(domain) > len(self.keys(name)))

    def name_at(self, starts: Mapping[str, int], place: int) -> str:
        """Return the name of the element at a place among the `inputs` or the `columns`."""
        name = max((name for name in starts if starts[name] <= place), key=starts.__getitem__)
        rest, where = place - starts[name], []
        for keys in reversed(self.keys(name)):
            rest, k = divmod(rest, len(keys))
            where.append(str(keys[k]))
        return f"{name}[{', '.join(reversed(where))}]" if where else name

    def _starts(self, names: Sequence[str]) -> dict[str, int]:
        return dict(zip(names, accumulate(map(self.size, names), initial=0), strict=False))

    @cached_property
    def inputs(self) -> dict[str, int]:
        """The place in `row` of the first element of each input."""
        return self._starts(("dt", *self.parameters, *self.states))

    @cached_property
    def first_state(self) -> int:
        """The place in `row` at which the initial values start."""
        return 1 + sum(map(self.size, self.parameters))

    @cached_property
    def columns(self) -> dict[str, int]:
        """The kernel's column for the first element of each output."""
        return self._starts((*self.states, *self.definitions))

    @cached_property
    def row(self) -> "array[float]":
        """The inputs before any argument is applied. NaN stands for "not given"."""
        row = array("d")
        for name in self.inputs:
            value = self.values.get(name, nan)
            row.extend(value if isinstance(value, list) else [value] * self.size(name))
        return row

    @cached_property
    def required(self) -> tuple[str, ...]:
        return tuple(x for x in (*self.parameters, *self.states) if x not in self.values and x not in self.formulas)

    @cached_property
    def constants(self) -> frozenset[str]:
        """The parameters that are one number for a whole run."""
        return frozenset(self.parameters).difference(self.changing, self.tables, self.domains)

    @cached_property
    def declared_names(self) -> dict[str, str]:
        """The name under which each state was declared. That of a stage is the name of their sum."""
        sums = {stage: name for name, stages in self.stages.items() for stage in stages}
        return {x: sums.get(x, x) for x in self.states if x not in self.accumulators}

    @cached_property
    def selections(self) -> dict[tuple[str, ...] | None, tuple[Columns, Columns]]:
        """What `select` has found for each `keep`."""
        return {}
