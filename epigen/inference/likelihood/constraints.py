"""What the model demands of the estimates besides their own ranges, and other formulas in the estimates.

Those demands are its bounds on several parameters, that initial values are not negative, and that distributions exist.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.arrays import batched
from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import relation_gap
from epigen.inference.likelihood.estimands import Estimand
from epigen.language.objects import exact
from epigen.runtime.inputs.values import Array
from epigen.system import System, symbol
from epigen.system.ranges import simple_bound
from epigen.transforms.definitions import expansions
from epigen.transforms.likelihood import datum
from epigen.transforms.measurements import observations

#: A demand on an array is written out for up to this many elements. Beyond that, the kernel refuses what breaks it.
MAX_ELEMENTS = 200


@dataclass(frozen=True)
class Formulas:
    """Some expressions in the symbols `unknowns`, which stand for the estimates."""

    unknowns: tuple[sp.Symbol, ...]
    exprs: tuple[sp.Expr, ...]

    def __call__(self, x: Array) -> Array:
        """Return their values at a point, or at each row of `x`."""
        return self._values(np.atleast_2d(x)).reshape(*x.shape[:-1], -1)

    def jacobian(self, x: Array) -> Array:
        return self._slopes(x[None]).reshape(len(self.exprs), len(x))

    @cached_property
    def _values(self) -> Callable[[Array], Array]:
        return batched(self.unknowns, self.exprs)

    @cached_property
    def _slopes(self) -> Callable[[Array], Array]:
        gradient = Differentiator(self.unknowns)
        return batched(self.unknowns, [gradient(e).get(x, sp.S.Zero) for e in self.exprs for x in self.unknowns])

    def __getstate__(self) -> dict[str, object]:
        return {"unknowns": self.unknowns, "exprs": self.exprs}


def unknowns(count: int) -> tuple[sp.Symbol, ...]:
    return tuple(symbol(f"estimate@{k}") for k in range(count))


def element_values(system: System, expr: sp.Basic, numbers: Mapping[str, Any]) -> dict[sp.Symbol, sp.Expr]:
    """Return the known value of each element of the parameters in an expression."""
    return {
        element: exact(number)
        for x in expr.free_symbols.difference(system.tables)
        if x.name in numbers
        for (element, _), number in zip(system.elements(x), np.ravel(numbers[x.name]).tolist(), strict=True)
        if not np.isnan(number)
    }


def in_estimates(
    system: System, expr: sp.Basic, estimands: Sequence[Estimand], numbers: Mapping[str, Array]
) -> Iterator[sp.Basic]:
    """Yield each element of an expression in the parameters, with the `numbers` of those that are not estimated."""
    values = element_values(system, expr, numbers)
    for estimand, unknown in zip(estimands, unknowns(len(estimands)), strict=True):
        if estimand.parameter in expr.free_symbols:
            values[system.elements(estimand.parameter)[estimand.offset][0]] = unknown
    for place in system.indexing.places(system.indexing.free(expr)):
        yield system.at(expr, place).xreplace(values)


@lru_cache(maxsize=16)
def demands(system: System, estimated: frozenset[sp.Symbol]) -> tuple[sp.Rel, ...]:
    """Return the inequalities among the parameters of an elaborated system that hold one that is estimated."""
    starts = expansions(system.open_indexing(), system.initial)
    found = [*map(system.expand, system.bounds), *(v >= 0 for x, v in starts.items() if system.ranges[x].low >= 0)]
    for x in observations(system):
        found += system.expansions[x].kernel(datum(x))[1].atoms(sp.Rel)
    constants = {*system.parameters, *system.extents} - {*system.tables}
    return tuple(
        demand
        for demand in found
        if demand.is_Relational
        and demand.free_symbols <= constants
        and not demand.free_symbols.isdisjoint(estimated)
        and len(system.indexing.places(system.indexing.free(demand))) <= MAX_ELEMENTS
    )


def constrained(
    system: System, inequalities: Sequence[sp.Rel], estimands: Sequence[Estimand], numbers: Mapping[str, Array]
) -> tuple[list[Estimand], Formulas]:
    """Return the estimands within the inequalities that hold only one, and the gaps, never negative, of the others."""
    symbols, gaps = unknowns(len(estimands)), list[sp.Expr]()
    narrowed = dict(zip(symbols, estimands, strict=True))
    for gap in (g for each in inequalities for g in in_estimates(system, relation_gap(each), estimands, numbers)):
        if gap.is_number:
            continue
        if simple := simple_bound(sp.Ge(gap, 0, evaluate=False)):
            narrowed[simple[0]] = narrowed[simple[0]].within(float(simple[1].low), float(simple[1].high))
        else:
            gaps.append(gap)
    return list(narrowed.values()), Formulas(symbols, tuple(dict.fromkeys(gaps)))
