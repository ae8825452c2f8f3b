"""Delayed values: as a model writes them, and as a kernel reads them from its history.

A kernel numbers the quantities that it remembers, and the delays. One that has indices takes a number for each element.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from epigen.algebra.functions import Diff, HistoryLookup, Lag, choose
from epigen.algebra.proofs.intervals import enclose
from epigen.system import System
from epigen.system.derivatives import chain_rule
from epigen.system.indexing import Indexing
from epigen.system.records import T, state_of
from epigen.transforms.flattening import element_count, flat_position


@dataclass(frozen=True)
class Numbering:
    """The indices of some expressions, and the numbers of their elements, which run from 0 to `size`."""

    indices: Mapping[sp.Expr, tuple[sp.Symbol, ...]]
    numbers: Mapping[sp.Expr, range]
    size: int


def undelayed(expr: sp.Basic) -> sp.Basic:
    """Return what an expression is on a constant solution."""
    return expr.xreplace({lag: lag.args[0] for lag in expr.atoms(Lag)})


def numberings(system: System, lags: Iterable[sp.Expr]) -> tuple[Numbering, Numbering]:
    """Return the numbering of the delayed quantities, which are whole states or integrals, and that of the delays."""
    pairs = [lag.args for lag in lags if isinstance(lag, Lag)]
    return _numbered(system, (state_of(x) for x, _ in pairs)), _numbered(system, (delay for _, delay in pairs))


def _numbered(system: System, exprs: Iterable[sp.Expr]) -> Numbering:
    indices = {x: system.indices.get(x) or system.indexing.free(x) for x in exprs}
    numbers, size = {}, 0
    for x, own in indices.items():
        numbers[x] = range(size, size := size + element_count(own, system.extents))
    return Numbering(indices, numbers, size)


def with_history_lookups(system: System) -> System:
    """Return the system with each `Lag` as a `HistoryLookup`, which to a scheme is a known function of time."""
    if not system.lags:
        return system
    # A flow's own rate may hold a lag that the rates of the states hold only at other indices.
    in_flows = {lag for flow in system.flows for lag in system.expand(flow.rate).atoms(Lag)}
    lags = sorted({*system.lags, *in_flows}, key=sp.default_sort_key)
    quantities, delays = numberings(system, lags)
    indexing = system.open_indexing()
    past = {lag: _lookup(system, indexing, lag, quantities, delays) for lag in lags}
    bounds = (*system.bounds, *(delay >= 0 for delay in delays.numbers if not delay.is_number))
    # A derivative in a delay holds the slope of what is delayed.
    slopes = {part for expr in system.expressions() for part in expr.atoms(Diff)}
    values = {**past, **{slope: chain_rule(past[slope.args[0]], T) for slope in slopes}}
    return replace(system.with_lags_as(values).with_indices_of(indexing), past=values, bounds=bounds)


def _lookup(system: System, indexing: Indexing, lag: sp.Expr, quantities: Numbering, delays: Numbering) -> sp.Expr:
    element, delay = lag.args
    x = state_of(element)
    own = quantities.indices[x]
    positions = own if element == x else indexing.positions(element)
    number, exists = flat_position(own, positions, system.extents)
    which, _ = flat_position(delays.indices[delay], delays.indices[delay], system.extents)
    history = []
    if x in system.histories:
        formula = indexing.moved(
            system.histories[x], dict(zip(own, positions, strict=True)), frozenset(indexing.free(lag))
        )
        history.append(formula.xreplace({T: T - delay}))
    non_negative = int(enclose(x, system.ranges).sign == 1)
    lookup = HistoryLookup(
        quantities.numbers[x].start + number, delays.numbers[delay].start + which, T, non_negative, *history
    )
    return choose(exists, lookup, sp.S.Zero)
