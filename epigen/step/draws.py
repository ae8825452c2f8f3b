"""The statements that only a stochastic step has: random draws, and the firing of flows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import TypeVar

import sympy as sp

from epigen.system import Flow

Indices = tuple[sp.Symbol, ...]
_Firing = TypeVar("_Firing", bound="_OfFlows")


class Law(Enum):
    """A distribution, by the name of the kernel's routine that draws from it."""

    #: It takes the mean.
    POISSON = "draw_poisson"
    #: It takes the mean and the variance.
    NORMAL = "draw_normal"


@dataclass(frozen=True)
class Draw:
    """Sets `target`, at each value of the `indices`, to a number that is independent of all other draws."""

    target: sp.Symbol
    law: Law
    arguments: tuple[sp.Symbol, ...]
    indices: Indices = ()

    @property
    def inputs(self) -> set[sp.Symbol]:
        return set(self.arguments)

    @property
    def outputs(self) -> tuple[sp.Symbol, ...]:
        return (self.target,)


@dataclass(frozen=True)
class Cell:
    """An outcome that each of some `trials` has with a `probability`. `target` counts them, at each of the `indices`.

    In groups `trials` may be an element of an array. There the cell stands for one at each value of its indices.
    """

    target: sp.Symbol
    trials: sp.Expr
    probability: sp.Symbol
    indices: Indices = ()


@dataclass(frozen=True)
class Multinomial:
    """Cells with the same trials exclude each other, and the probability that they leave is that of no outcome."""

    cells: tuple[Cell, ...]

    @property
    def inputs(self) -> set[sp.Symbol]:
        return {x for cell in self.cells for x in (cell.probability, *cell.trials.free_symbols - {*cell.indices})}

    @property
    def outputs(self) -> tuple[sp.Symbol, ...]:
        return tuple(cell.target for cell in self.cells)


@dataclass(frozen=True)
class _OfFlows:
    """Takes the `states` to their next values, which are among the `outputs`, by the changes of some flows."""

    flows: tuple[Flow, ...]
    states: tuple[sp.Symbol, ...]
    outputs: tuple[sp.Symbol, ...]

    @property
    def inputs(self) -> set[sp.Symbol]:
        return set(self.states).union(*(flow.rate.free_symbols for flow in self.flows))

    def mapped(self: _Firing, change: Callable[[sp.Basic], sp.Basic]) -> _Firing:
        return replace(self, flows=tuple(flow.mapped(change) for flow in self.flows))


@dataclass(frozen=True)
class Transfer(_OfFlows):
    """Fires each flow, in turn, as many times as its `rate` says: that is an amount here, and may be negative.

    An amount is cut to what the compartments that it takes from then hold. If `whole`, amounts are counts, and stay so.
    """

    whole: bool


@dataclass(frozen=True)
class Race(_OfFlows):
    """Waits until a flow fires, each at its rate, and makes the changes of that one. It sets the next time too.

    If none has fired by the `LIMIT`, the step ends there.
    """


RandomStatement = Draw | Multinomial | Transfer | Race
