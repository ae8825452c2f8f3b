"""What a variable can vary over besides time: indices, space and age."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from epigen.system.records import symbol


@dataclass(frozen=True)
class Index:
    """Numbers the groups of a population. With `labels`, one for each, the values start at 1."""

    symbol: sp.Symbol
    values: range
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Axis:
    """A continuous coordinate, which a run resolves on a grid of equally spaced nodes."""

    coordinate: sp.Symbol
    low: sp.Expr
    high: sp.Expr
    periodic: bool = False

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> "Axis":
        return replace(self, low=change(self.low), high=change(self.high))

    @property
    def is_open(self) -> bool:
        return self.high is sp.oo

    @property
    def spacing(self) -> sp.Symbol:
        """The distance between nodes, such as `dz`."""
        return sp.Symbol(f"d{self.coordinate.name}", positive=True)

    @property
    def intervals(self) -> sp.Symbol:
        return symbol(f"intervals@{self.coordinate.name}")

    def distance(self, side: int) -> sp.Symbol:
        """Return the symbol for how many nodes lie between a node and the low (-1) or the high (1) end."""
        return symbol(f"{'below' if side < 0 else 'above'}@{self.coordinate.name}")


class Space(Axis):
    """An axis along which rates may hold derivatives. An end without a `Boundary` has a derivative of 0."""


class Age(Axis):
    """An axis along which cohorts move at unit speed (McKendrick 1926).

    A rate is the change along a characteristic. A `Boundary` at the low end holds the births, which are otherwise 0.
    """


Dimension = Index | Axis


@dataclass(frozen=True)
class Boundary:
    """At the low (-1) or the high (1) `side` of an axis, the value of a state (Dirichlet) or its derivative."""

    coordinate: sp.Symbol
    side: int
    state: sp.Symbol
    dirichlet: bool
    value: sp.Expr
