"""A model with groups or age, as far as it shows who infects whom: each array or density is one state."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import sympy as sp

from epigen.algebra.functions import Item, Lag, Lookup, OverAge, Total
from epigen.algebra.products import without
from epigen.analysis import infection
from epigen.analysis.setting import Setting, named_states
from epigen.errors import AnalysisError, ArgumentError, UnknownNameError, no_such
from epigen.runtime.request import as_numbers
from epigen.runtime.table import as_table
from epigen.system import System, T, symbol
from epigen.system.age import AgedSystem
from epigen.system.transfers import state_part, terms, written_sign

#: Up to this many strains, every combination of them is tried for a steady state.
MAX_STRAINS = 4


class Skeleton:
    def __init__(self, system: System, infected: Sequence[object] | None = None) -> None:
        self.system = system
        self._weights: dict[sp.Basic, sp.Symbol] = {}
        births = system.births if isinstance(system, AgedSystem) else {}
        rates = {x: self._collapsed(rate + births.get(x, 0)) for x, rate in system.rates.items()}
        others = set().union(*(rate.free_symbols for rate in rates.values())) - {T, *system.states}
        plain = System(
            system.name,
            system.states,
            tuple(sorted(others, key=str)),
            rates,
            signed=system.signed,
            discrete=system.discrete,
        )
        self.setting = Setting(
            infection.with_escapes(plain), {}, None if infected is None else named_states(system, infected)
        )

    def _collapsed(self, expr: sp.Expr) -> sp.Expr:
        if isinstance(expr, Item | Total | OverAge | Lag | Lookup):
            return self._collapsed(expr.args[0])
        if expr.args and not expr.is_Mul and not expr.is_number and not expr.has(*self.system.states):
            # A coefficient, such as a rate that depends on age, counts as a parameter.
            return self._weights.setdefault(expr, symbol(f"coefficient@{len(self._weights)}"))
        if isinstance(expr, sp.Piecewise):
            return sp.Add(*(self._collapsed(value) for value, _ in expr.args))
        return expr.func(*map(self._collapsed, expr.args)) if expr.args else expr

    @property
    def infected(self) -> tuple[sp.Symbol, ...]:
        if not self.setting.infected:
            raise AnalysisError("No infected states were found. If there are any, name them with infected=[...].")
        return self.setting.infected

    def faces(self) -> Iterator[tuple[list[tuple[sp.Symbol, ...]], set[sp.Symbol]]]:
        """Yield the strains that are present, from none to all, and the infected states that are then absent."""
        strains = self.setting.strains
        for count in range(len(strains) + 1) if len(strains) <= MAX_STRAINS else (0, 1, len(strains)):
            for present in combinations(strains, count):
                yield list(present), set(self.setting.infected).difference(*present)

    @cached_property
    def new_infections(self) -> dict[sp.Symbol, sp.Expr]:
        """The part of each infected state's own rate that is new infections."""
        plain, states = self.setting.system, frozenset(self.system.states)
        found = infection.new_infections(plain, self.setting.flows, self.infected)

        def kinds(expr: sp.Expr) -> set[tuple[sp.Expr, int]]:
            return {(state_part(term, states)[1], written_sign(term, plain.ranges)) for term in terms(expr, states)}

        def part_of(expr: sp.Expr, factor: sp.Expr, wanted: set[tuple[sp.Expr, int]]) -> sp.Expr:
            kept = []
            for term in terms(expr, states):
                own = kinds(self._collapsed(factor * term))
                if own <= wanted or not own & wanted:
                    kept += [term] * bool(own & wanted)
                    continue
                inner = [f for f in sp.Mul.make_args(term) if isinstance(f, sp.Piecewise | Total) and f.has(*states)]
                if not inner:
                    raise AnalysisError("One term holds both new infections and transitions. Write them apart.")
                whole, rest = inner[0], without(term, inner[0])
                if isinstance(whole, Total):
                    kept.append(rest * Total(part_of(whole.args[0], factor * rest, wanted), whole.args[1]))
                else:
                    kept.append(rest * sp.Piecewise(*((part_of(v, factor * rest, wanted), c) for v, c in whole.args)))
            return sp.Add(*kept)

        return {x: part_of(self.system.rates[x], sp.S.One, kinds(rate)) for x, rate in found.items()}


def read_numbers(system: System, values: Mapping[Any, Any]) -> dict[sp.Symbol, Any]:
    """Return the values given for parameters and states: numbers, arrays and tables."""
    if not hasattr(values, "items"):
        raise ArgumentError('Give values by name, as in {"beta": 0.8}.')
    known, given = {x.name: x for x in (*system.parameters, *system.states, T)}, {}
    for name, value in values.items():
        if (x := known.get(str(name))) is None:
            raise UnknownNameError(no_such("parameter", name, known))
        given[x] = as_table(x.name, value) if x in system.tables else as_numbers(x.name, value)
    if missing := [x.name for x in system.parameters if x not in given and x not in system.defaults]:
        raise ArgumentError(f"No value for {', '.join(missing[:20])}.")
    if system.forced and T not in given:
        raise AnalysisError('The rates depend on time. Switch the forcing off with subs, or give "t" a value.')
    return given
