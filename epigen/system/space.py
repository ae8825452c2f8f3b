"""Models in one or two dimensions of space."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import Diff, MaxNorm
from epigen.algebra.proofs.intervals import POSITIVE, Interval, enclose
from epigen.errors import AnalysisError
from epigen.system.records import System, symbol


@dataclass(frozen=True)
class Axis:
    coordinate: sp.Symbol
    low: sp.Expr
    high: sp.Expr
    periodic: bool = False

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


@dataclass(frozen=True)
class Boundary:
    """At the low (-1) or the high (1) `side` of an axis, the value of a state or, if not `held`, its derivative."""

    coordinate: sp.Symbol
    side: int
    state: sp.Symbol
    dirichlet: bool
    value: sp.Expr


@dataclass(frozen=True)
class SpatialSystem(System):
    """A system whose expressions may hold coordinates and `Diff`. An end that is not listed has a derivative of 0."""

    axes: tuple[Axis, ...] = ()
    boundaries: tuple[Boundary, ...] = ()

    @property
    def coordinates(self) -> tuple[sp.Symbol, ...]:
        return tuple(axis.coordinate for axis in self.axes)

    @cached_property
    def ranges(self) -> dict[sp.Symbol, Interval]:
        ranges = self._ranges_of_names()
        for axis in self.axes:
            ranges[axis.spacing] = POSITIVE
            high = math.inf if axis.high is sp.oo else enclose(axis.high, ranges).high
            ranges[axis.coordinate] = Interval(enclose(axis.low, ranges).low, high)
        return ranges

    def overall(self, expr: sp.Expr) -> sp.Expr:
        return MaxNorm(expr)

    def axis(self, coordinate: sp.Symbol) -> Axis:
        return self.axes[self.coordinates.index(coordinate)]

    def boundary(self, coordinate: sp.Symbol, side: int, state: sp.Symbol) -> Boundary:
        listed = (e for e in self.boundaries if (e.coordinate, e.side, e.state) == (coordinate, side, state))
        return next(listed, Boundary(coordinate, side, state, False, sp.S.Zero))

    def with_rates(self, change: Callable[[sp.Basic], sp.Basic]) -> "SpatialSystem":
        ends = tuple(replace(end, value=change(end.value)) for end in self.boundaries)
        return replace(super().with_rates(change), boundaries=ends)  # type: ignore[call-arg,return-value]

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> "SpatialSystem":
        axes = tuple(replace(axis, low=change(axis.low), high=change(axis.high)) for axis in self.axes)
        return replace(super().mapped(change), axes=axes)  # type: ignore[call-arg,return-value]

    @cached_property
    def uniform(self) -> System:
        """The ordinary differential equations of the solutions that are the same everywhere."""

        def flat(expr: sp.Basic) -> sp.Basic:
            whole = spread(self.expand(expr), self.states)
            return whole.xreplace(dict.fromkeys(whole.atoms(Diff), sp.S.Zero))

        moved = [end for end in self.boundaries if end.dirichlet or end.value != 0]
        system = self.with_rates(flat)
        if moved or any(rate.has(*self.coordinates) for rate in system.rates.values()):
            cause = f'the condition on "{moved[0].state}" at an end' if moved else "a rate that depends on position"
            raise AnalysisError(f"This is derived for states that are uniform in space, and {cause} rules those out.")
        definitions = {x: flat(value) for x, value in self.expansions.items() if not flat(value).has(*self.coordinates)}
        initial = {
            x: value
            for x, value in self.initial.items()
            if value.free_symbols.isdisjoint({*self.coordinates, *self.states})
        }
        return System(
            self.name, self.states, self.parameters, system.equations, system.flows, definitions, self.defaults,
            initial, self.bounds, self.signed, self.events, self.description, tables=self.tables,
        )  # fmt: skip


def chain_rule(expr: sp.Expr, coordinate: sp.Symbol, fields: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Return the derivative of an expression along an axis, with `Diff` on nothing but fields and their derivatives."""
    slopes = sorted(expr.atoms(Diff), key=sp.default_sort_key)
    gradient = Differentiator([coordinate, *fields, *slopes])(expr)
    return sp.Add(*(d if x == coordinate else d * Diff(x, coordinate) for x, d in gradient.items()))


def spread(expr: sp.Basic, fields: tuple[sp.Symbol, ...]) -> sp.Basic:
    """Return `expr` with every derivative taken down to the fields."""
    return expr.replace(lambda e: isinstance(e, Diff), lambda e: chain_rule(e.args[0], e.args[1], fields))
