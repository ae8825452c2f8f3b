"""The Jacobian of a system with indices, in its own arrays: which elements each rate depends on, and how."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import IndexProduct, IndexReduction, Item, SafeDivide, choose
from epigen.system.records import state_of
from epigen.system.system import System


@dataclass(frozen=True)
class Coupling:
    """The derivative of the rate of a state in an `element` of one, for each value of its own and `summed` indices.

    Couplings that fall on one entry of the Jacobian add up. `value` is 0 where the element lies beyond its array.
    """

    state: sp.Symbol
    element: sp.Expr
    value: sp.Expr
    summed: tuple[sp.Symbol, ...] = ()

    def with_value(self, value: sp.Expr) -> "Coupling":
        return replace(self, value=value)

    def indices(self, system: System) -> tuple[sp.Symbol, ...]:
        return (*system.indices.get(self.state, ()), *self.summed)

    def count(self, system: System) -> int:
        return math.prod(len(system.extents[i]) for i in self.indices(system))


def couplings(system: System) -> tuple[Coupling, ...]:
    """Return the derivatives of all rates, by the chain rule through their sums."""
    states = frozenset(system.states)

    def derivatives(expr: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr, tuple[sp.Symbol, ...]]]:
        opaque = (part for part in expr.atoms(Item, IndexReduction) if not states.isdisjoint(part.free_symbols))
        for part, outer in Differentiator([*system.states, *opaque])(expr).items():
            if not isinstance(part, IndexReduction):
                yield part, choose(system.indexing.exists(part), outer, sp.S.Zero), ()
                continue
            term, index = part.args
            factor = SafeDivide(part, term) if isinstance(part, IndexProduct) else sp.S.One
            for element, inner, summed in derivatives(term):
                yield element, outer * factor * inner, (index, *summed)

    return tuple(Coupling(x, *found) for x, rate in system.rates.items() for found in derivatives(rate))


def pattern(system: System, some: Sequence[Coupling]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the row and the column of each entry that the couplings give, among all elements of the states."""
    starts = dict(zip(system.states, accumulate(map(system.size, system.states), initial=0), strict=False))
    rows, columns = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for coupling in some:
        indices = coupling.indices(system)
        values = dict(zip(indices, np.ix_(*(system.extents[i] for i in indices)), strict=True))
        shape = [len(system.extents[i]) for i in indices]
        (row, _), (column, exists) = (_numbers(system, x, values, shape) for x in (coupling.state, coupling.element))
        rows.append(starts[coupling.state] + row[exists])
        columns.append(starts[state_of(coupling.element)] + column[exists])
    return np.concatenate(rows), np.concatenate(columns)


def _numbers(
    system: System, element: sp.Expr, values: dict[sp.Symbol, NDArray[np.int64]], shape: Sequence[int]
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return the number of an element within its array at all values of the indices, and whether it exists."""
    number, exists = np.zeros(shape, np.int64), np.ones(shape, bool)
    for position, index in zip(*map(system.indexing.positions, (element, state_of(element))), strict=True):
        span = system.extents[index]
        place = (
            sum(int(weight) * values.get(i, 1) for i, weight in position.as_coefficients_dict().items()) - span.start
        )
        number, exists = len(span) * number + place, exists & (place >= 0) & (place < len(span))
    return np.atleast_1d(number), np.atleast_1d(exists)
