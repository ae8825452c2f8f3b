"""Conditionals as switches: values that stay fixed during a step, and change where a gap crosses 0."""

from dataclasses import replace
from enum import Enum, auto
from functools import lru_cache

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from epigen.algebra.calculus import derivative
from epigen.algebra.functions import NON_SMOOTH, HistoryLookup, Item, Lookup, Segment, as_branches, relation_gap
from epigen.errors import ModelError
from epigen.system import System
from epigen.system.printing import text
from epigen.system.records import Event, Periodic, Rising, Switch, T, state_of, symbol


class Located(Enum):
    """Which jumps become switches, besides those at known times."""

    AT_KNOWN_TIMES = auto()
    #: For a Markov chain: the points of tables that can be passed while the states stand still. It keeps each kink as
    #: written, since a branch that is held could take a rate such as `max(t - 2, 0)` below 0 by rounding.
    IN_A_CHAIN = auto()
    ALL = auto()


class _SwitchFinder:
    def __init__(self, system: System) -> None:
        self.system = system
        self.states = frozenset({*system.states, *system.coordinates})
        self.indexing = system.open_indexing()
        self.switches: dict[sp.Basic, Switch] = {}
        self._known: dict[tuple[sp.Basic, Located], sp.Basic] = {}

    def __call__(self, expr: sp.Basic, located: Located) -> sp.Basic:
        """Return `expr` in terms of switches."""
        if (expr, located) not in self._known:
            self._known[expr, located] = self._freeze(expr, located)
        return self._known[expr, located]

    def _freeze(self, expr: sp.Basic, located: Located) -> sp.Basic:
        if not expr.has(sp.Rel, Lookup, Segment, *NON_SMOOTH) or expr.free_symbols.isdisjoint({T, *self.states}):
            return expr
        if isinstance(expr, Lookup):
            return self._lookup(expr, located)
        if isinstance(expr, Segment):
            table, x, *switch = self._lookup(Lookup(*expr.args), located).args
            return switch[0] if switch else Segment(table, x)
        kept = located is Located.IN_A_CHAIN and isinstance(expr, sp.Max | sp.Min | sp.Abs)
        if isinstance(expr, NON_SMOOTH) and not kept and (branches := as_branches(expr)) is not expr:
            return self(branches, located)
        parts = [self(part, located) for part in expr.args]
        # To decide a relation between conditionals, sympy would try each combination of their branches.
        undecided = expr.is_Relational and any(part.has(sp.Piecewise) for part in parts)
        try:
            frozen = expr.func(*parts, evaluate=False) if undecided else expr.func(*parts)
        except TypeError:
            condition = text(expr.cond if isinstance(expr, ExprCondPair) else expr, self.system.states)
            raise ModelError(
                f"The condition {condition} compares something that is not a real number on one of its branches: "
                "it divides by 0, or takes a root of a negative number."
            ) from None
        inequality = frozen.is_Relational and frozen.rel_op not in ("==", "!=")
        if not (inequality or isinstance(expr, sp.floor)) or frozen.free_symbols.isdisjoint({T, *self.states}):
            return frozen
        if self.system.varies_on_grid(frozen):
            return frozen
        gap = relation_gap(frozen) if inequality else parts[0]
        slope = self._slope(gap)
        if slope is None and located is not Located.ALL:
            return frozen
        key = frozen if inequality else sp.floor(gap, evaluate=False)
        value = self._symbol(key, gap, frozen if inequality else None, slope, expr)
        return value > 0 if inequality else value

    def _symbol(
        self, key: sp.Basic, gap: sp.Expr, condition: sp.Basic | None, slope: sp.Expr | None, written: sp.Basic
    ) -> sp.Symbol:
        """Return the switch of a relation, a floor or a `Segment`. It has the indices of its gap."""
        if key not in self.switches:
            name, label = symbol(f"switch@{len(self.switches)}"), text(written, self.system.states)
            table = key.args[0] if isinstance(key, Segment) else None
            self.switches[key] = Switch(name, gap, condition, slope, label, table)
            if indices := self.indexing.free(gap):
                self.indexing.indices[name] = indices
        return self.switches[key].symbol

    def _slope(self, gap: sp.Expr) -> sp.Expr | None:
        """Return the slope of a gap that is a straight line in time."""
        if (
            not gap.free_symbols.isdisjoint(self.states)
            or gap.has(sp.floor, HistoryLookup)
            or any(len(p.args) < 3 for p in gap.atoms(Lookup))
        ):
            return None
        slope = derivative(gap, T)
        return None if slope.has(T) or any(r.has(T) for r in gap.atoms(sp.Rel)) else slope

    def _lookup(self, expr: Lookup, located: Located) -> sp.Expr:
        """Return a table's value, with its segment as a switch."""
        table, x = expr.args[0], self(expr.args[1], located)
        # The tables of an array share their points, so the first element's segment is that of all.
        own = self.system.indices.get(state_of(table))
        first = Item(state_of(table), *(self.system.extents[i].start for i in own)) if own else table
        wanted = located is Located.ALL or (located is Located.IN_A_CHAIN and x.has(T))
        if ((slope := self._slope(x)) is None and not wanted) or self.system.varies_on_grid(x):
            return Lookup(table, x)
        return Lookup(table, x, self._symbol(Segment(first, x), x, None, slope, expr))


@lru_cache(maxsize=4)
def with_switches(system: System, located: Located) -> System:
    """Return the system with jumps turned into switches.

    Events and jumps at known times always are. The other jumps in the rates are as `located` says, unless they
    differ between the nodes of a grid.
    """
    freeze = _SwitchFinder(system)
    frozen = system if system.whole_steps else system.with_rates(lambda rate: freeze(system.expand(rate), located))
    event_triggers = [_level(event, freeze) for event in system.events]
    switches = tuple(freeze.switches.values())
    lengths = [system.expand(e.trigger.period) for e in system.events if isinstance(e.trigger, Periodic)]
    lengths += [axis.high - axis.low for axis in system.axes if axis.high is not sp.oo]
    frozen = replace(
        frozen,
        domains={**system.domains, **{s.symbol: own for s in switches if (own := freeze.indexing.free(s.gap))}},
        bounds=(*system.bounds, *(length > 0 for length in lengths if not length.is_number)),
    )
    if not switches and not event_triggers and frozen.bounds == system.bounds:
        return system
    result = frozen if switches else replace(system, bounds=frozen.bounds)
    return replace(result, switches=switches, event_triggers=tuple(event_triggers))


def _level(event: Event, freeze: _SwitchFinder) -> sp.Expr:
    """Return the value, in the switches, at whose rises an event fires."""
    moment = freeze.system.expand(event.moment)
    if isinstance(event.trigger, Periodic):
        return freeze(sp.floor(T / moment, evaluate=False), Located.ALL)
    frozen = freeze(moment, Located.ALL)
    return frozen if isinstance(event.trigger, Rising) else sp.Piecewise((1, frozen), (0, True))
