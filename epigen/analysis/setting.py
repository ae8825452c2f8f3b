"""A model made ready for analysis, with values for its parameters or without."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.functions import as_branches, relation_gap
from epigen.algebra.graphs import blocks
from epigen.algebra.intervals import POSITIVE, Interval, Ranges, enclose
from epigen.algebra.proofs import Region
from epigen.analysis import infection
from epigen.analysis.conservation import counters
from epigen.errors import AnalysisError, ArgumentError, ModelError, UnknownNameError, no_such
from epigen.language.consistency import substituted
from epigen.language.objects import read_value
from epigen.runtime.table import Table
from epigen.system import Flow, Periodic, System, T, symbol
from epigen.system.printing import event_text, text
from epigen.system.strata import StratifiedSystem
from epigen.system.transfers import transfers


@dataclass(frozen=True)
class Setting:
    """`values` replace parameters, and `t` if it is frozen. `chosen` are the user's infected states.

    If the model has delays, `system` is it without them, and `delayed` with them.
    """

    system: System
    values: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    chosen: tuple[sp.Symbol, ...] | None = None
    delayed: System | None = None

    def put(self, expr: sp.Expr) -> sp.Expr:
        try:
            return substituted(expr, dict(self.values)) if self.values else expr
        except ModelError as error:
            raise ArgumentError(f"With these values, in {text(expr)}: {error}.") from None

    @cached_property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The states that can be at rest: all but those that only tally."""
        tallies = counters((self.delayed or self.system).rates)
        return tuple(x for x in self.system.states if x not in tallies)

    @cached_property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        """The rates with the values put in. They do not depend on time."""
        rates = {x: self.put(self.system.rates[x]) for x in self.states}
        if any(T in rate.free_symbols for rate in rates.values()):
            raise AnalysisError(
                "The rates depend on time, so the model has no equilibria. Switch the forcing off with subs or "
                'with values, or freeze it by giving "t" a value.'
            )
        for event in self.system.events:
            if isinstance(event.trigger, Periodic):
                raise AnalysisError(f'The event "{event_text(event)}" keeps the model from coming to rest.')
        return rates

    @cached_property
    def flows(self) -> list[Flow]:
        """The flows between the states that can be at rest, without the values."""
        rates = {x: self.system.rates[x] for x in self.states}
        whole = len(rates) == len(self.system.states)
        system = self.system if whole else replace(self.system, states=self.states, equations=rates, flows=())
        return transfers(system, split_unsigned=False)

    @cached_property
    def strains(self) -> list[tuple[sp.Symbol, ...]]:
        return [self.chosen] if self.chosen else infection.strains(self.delayed or self.system, self.flows)

    @cached_property
    def infected(self) -> tuple[sp.Symbol, ...]:
        return self.chosen or tuple(x for x in self.states if any(x in strain for strain in self.strains))

    def unused(self, *names: str) -> str:
        """Return the first of some names that the model does not use."""
        return next((name for name in names if name not in self.system.symbols), None) or self.unused(names[-1] + "_")

    @cached_property
    def start(self) -> dict[sp.Symbol, sp.Expr]:
        """The initial state. Where the model gives none, each population is susceptible, and of a size like `S0`."""
        known: dict[sp.Symbol, sp.Expr] = {}
        for group in self.populations:
            first = [x for x in group if x in self.susceptible][:1] or group[:1] if self.infected else group
            missing = [x for x in group if x not in self.system.initial]
            known |= {x: symbol(self.unused(f"{x}0", f"{x}_0")) if x in first else sp.S.Zero for x in missing}
        for x, value in self.system.initial.items():
            known[x] = value.xreplace({T: sp.S.Zero, **known})
        return {x: self.put(known[x].xreplace(dict.fromkeys(self.system.states, sp.S.Zero))) for x in self.states}

    @cached_property
    def healthy_start(self) -> dict[sp.Symbol, sp.Expr]:
        """The initial state before it was seeded: the infected are back among the susceptible of their population."""
        start = {**self.start, **dict.fromkeys(self.infected, sp.S.Zero)}
        for group in self.populations:
            seeds = sp.Add(*(self.start[x] for x in group if x in self.infected))
            pool = [x for x in group if x in self.susceptible]
            total = sp.Add(*(start[x] for x in pool))
            start |= (
                {x: start[x] + seeds * start[x] / total for x in pool} if total != 0 else dict.fromkeys(pool[:1], seeds)
            )
        return start

    @cached_property
    def susceptible(self) -> list[sp.Symbol]:
        return infection.susceptible(self.flows, self.infected, self.states)

    @cached_property
    def populations(self) -> list[list[sp.Symbol]]:
        """The groups of states that flows connect."""
        index = {x: i for i, x in enumerate(self.states)}
        links = [(index[f.source], index[f.target]) for f in self.flows if f.source in index and f.target in index]
        return [[self.states[i] for i in group] for group in blocks(len(index), links + [(j, i) for i, j in links])]

    @cached_property
    def sizes(self) -> list[sp.Symbol]:
        """The symbols that stand for initial values that the model does not give."""
        return sorted(
            {x for value in self.start.values() for x in value.free_symbols} - set(self.system.parameters), key=str
        )

    @cached_property
    def ranges(self) -> dict[sp.Symbol, Interval]:
        return {**self.system.ranges, **dict.fromkeys(self.sizes, POSITIVE)}

    @cached_property
    def region(self) -> Region:
        """Where the parameters may be."""
        states = set(self.system.states)
        bounds = [b for bound in self.system.bounds if (b := self.put(self.system.expand(bound))).is_Relational]
        return constrained(
            Region(self.ranges), [b for b in bounds if len(b.free_symbols) > 1 and not b.free_symbols & states]
        )


def constrained(region: Region, relations: Sequence[sp.Rel]) -> Region:
    """Return the part of a region in which some inequalities hold."""
    strict = tuple(relation_gap(r) for r in relations if r.rel_op in ("<", ">"))
    weak = tuple(relation_gap(r) for r in relations if r.rel_op in ("<=", ">="))
    return replace(region, positive=region.positive + strict, non_negative=region.non_negative + weak)


def resolved(expr: sp.Expr, ranges: Ranges) -> sp.Expr:
    """Return `expr` without the conditionals that the ranges decide."""
    if not expr.has(sp.Rel, sp.Max, sp.Min, sp.Abs):
        return expr
    if isinstance(expr, sp.Max | sp.Min | sp.Abs):
        decided = resolved(as_branches(expr), ranges)
        return expr if decided.has(sp.Piecewise) else decided
    expr = expr.func(*(resolved(part, ranges) for part in expr.args))
    if expr.is_Relational and expr.rel_op not in ("==", "!="):
        gap = relation_gap(expr)
        above, below = enclose(gap, ranges), enclose(-gap, ranges)
        strict = expr.rel_op in ("<", ">")
        if above.positive or (not strict and above.sign == 1):
            return sp.true
        if below.positive or (strict and below.sign == 1):
            return sp.false
    return expr


def with_values(
    system: System, values: Mapping[object, object] | None, infected: Sequence[object] | None = None
) -> Setting:
    """Return the setting of a call. With `values`, the defaults fill the rest; a state's is its initial value."""
    if isinstance(system, StratifiedSystem):
        values, infected = by_element(system, values, infected)
    system, delayed = infection.with_escapes(system.uniform), system if system.lags else None
    chosen = None if infected is None else named_states(system, infected)
    if values is None:
        return Setting(system, {}, chosen, delayed)
    if not hasattr(values, "items"):
        raise ArgumentError('Give values by name, as in {"beta": 0.8}.')
    sizes = {x.name: x for x in Setting(system, {}, chosen).sizes} if len(system.initial) < len(system.states) else {}
    known = {**sizes, **{x.name: x for x in (*system.parameters, *system.states)}, "t": T}
    given = dict(system.defaults)
    for name, value in values.items():
        if str(name) not in known:
            raise UnknownNameError(no_such("parameter", name, known))
        if isinstance(value, Table):
            raise AnalysisError(f'With the table "{name}" the rates depend on time. Give a number in its place.')
        try:
            given[known[str(name)]] = number = read_value(value, {})
        except ModelError as error:
            raise ArgumentError(f"In the value of {name}: {error}.") from None
        if not number.is_number:
            raise ArgumentError(f"The value of {name} must be a number. For a formula, use subs.")
    initial = {x: given.pop(x) for x in system.states if x in given}
    system = replace(system, initial={**initial, **{x: v for x, v in system.initial.items() if x not in initial}})
    needed = set().union(*(rate.free_symbols for rate in (delayed or system).rates.values()))
    if missing := [x.name for x in system.parameters if x not in given and x in needed]:
        raise ArgumentError(f"No value for {', '.join(missing[:20])}.")
    for bound in system.bounds:
        if system.expand(bound).xreplace(given) is sp.false:
            raise ArgumentError(f"The values break the bound {text(bound)}.")
    return Setting(system, given, chosen, delayed)


def by_element(system: StratifiedSystem, values: Any, infected: Any) -> tuple[Any, Any]:
    """Return values and infected states with each array's name replaced by those of its elements."""
    arrays = {x.name: x for x in system.indices}
    if infected is not None:
        names = [infected] if isinstance(infected, str) else list(map(str, infected))
        infected = [
            e for name in names for e in ([e for e, _ in system.elements(arrays[name])] if name in arrays else [name])
        ]
    if not hasattr(values, "items"):
        return values, infected
    spread = {name: value for name, value in values.items() if str(name) not in arrays}
    for name in values.keys() - spread.keys():
        x, given = arrays[str(name)], np.asarray(values[name])
        if given.shape not in ((), system.shape(x)):
            raise ArgumentError(
                f'"{x}" has shape {system.shape(x)} in the model, and the value given has shape {given.shape}.'
            )
        spread.update(
            zip(
                (e for e, _ in system.elements(x)),
                np.broadcast_to(given, system.shape(x)).ravel().tolist(),
                strict=True,
            )
        )
    return spread, infected


def named_states(system: System, names: Sequence[object]) -> tuple[sp.Symbol, ...]:
    states = {x.name: x for x in system.states}
    wanted = [str(names)] if isinstance(names, str | sp.Symbol) else list(map(str, names))
    for name in wanted:
        if name not in states:
            raise UnknownNameError(no_such("state", name, states))
    if not wanted:
        raise ArgumentError("Name at least one state.")
    return tuple(states[name] for name in dict.fromkeys(wanted))
