"""What Python needs to know about a kernel."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import nan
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
    values: Mapping[str, float]
    formulas: Mapping[str, tuple[str, ...]]
    bounds: tuple[str, ...]
    hazards: tuple[str, ...]
    events: tuple[str, ...]
    switches: tuple[str, ...]
    axes: tuple[Extent, ...] = ()
    #: How many nodes a step looks to either side.
    reach: int = 1

    @cached_property
    def inputs(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(("dt", *self.parameters, *self.states))}

    @cached_property
    def row(self) -> list[float]:
        """The inputs before any argument is applied. NaN stands for "not given"."""
        return [self.values.get(name, nan) for name in self.inputs] + [0.0] * self.hidden_states

    @cached_property
    def required(self) -> tuple[str, ...]:
        return tuple(x for x in (*self.parameters, *self.states) if x not in self.values and x not in self.formulas)

    @cached_property
    def columns(self) -> dict[str, int]:
        return {name: i for i, name in enumerate((*self.states, *self.definitions))}
