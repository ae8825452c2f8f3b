"""What a user may override in the reproduction number, and how it is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from epigen.analysis.numbers import by_position, read_values
from epigen.errors import ArgumentError, UnknownNameError, no_such
from epigen.language.objects import by_name, read_indexed
from epigen.runtime.inputs.arguments import as_names, wrong
from epigen.system import Named, System


@dataclass(frozen=True)
class Choices:
    """The infected states, the rate of new infections into each, and states of the disease-free point, as given."""

    infected: Sequence[Any] | None = None
    new_infections: Named | None = None
    at: Named | None = None

    def __post_init__(self) -> None:
        # An iterator can be read only once.
        object.__setattr__(self, "infected", None if self.infected is None else as_names("infected", self.infected))
        by_name(self.new_infections, 'Give new infections by the state that they enter, as in {"E": "beta*S*I"}.')
        by_name(self.at, 'Give the disease-free state by name, as in at={"S": 1}.')

    @property
    def overrides(self) -> bool:
        """Whether the user has chosen anything."""
        return any(choice is not None for choice in (self.infected, self.new_infections, self.at))

    def states(self, system: System) -> tuple[sp.Symbol, ...] | None:
        return None if self.infected is None else named_states(system, self.infected)

    def rates(self, system: System) -> dict[sp.Symbol, sp.Expr] | None:
        if self.new_infections is None:
            return None
        rates = _read(system, self.new_infections)
        known = {*system.symbols.values(), *system.extents, *(x for f in system.rates.values() for x in f.free_symbols)}
        for x in sorted(set().union(*(rate.free_symbols for rate in rates.values())) - known, key=str):
            raise UnknownNameError(no_such("state or parameter", x, system.symbols))
        return rates

    def point(self, system: System) -> dict[sp.Symbol, sp.Expr] | None:
        return None if self.at is None else _read(system, self.at)

    def by_stage(self, system: System) -> "Choices":
        """Return these choices with a state in stages replaced: as infected by all of them, and else by the first."""
        if not system.stages:
            return self
        stages = {x.name: parts for x, parts in system.stages.items()}
        infected = None if self.infected is None else [y for x in self.infected for y in stages.get(x, [x])]
        return Choices(
            infected, *(None if v is None else read_values(system, v) for v in (self.new_infections, self.at))
        )

    def by_element(self, system: System) -> "Choices":
        """Return these choices for the model written out. They may name arrays, or elements as in `S_3`."""
        arrays, infected = {x.name: x for x in system.indices}, self.infected
        if infected is not None:
            each = ([e for e, _ in system.elements(arrays[x])] if x in arrays else [x] for x in infected)
            infected = [name for names in each for name in names]

        def spread(values: Named | None) -> Named | None:
            found = by_name(values)
            for name in [name for name, v in found.items() if name in arrays and isinstance(v, str | sp.Expr)]:
                formula = read_indexed(system, arrays[name], found.pop(name))
                found |= {e.name: system.at(formula, place) for e, place in system.elements(arrays[name])}
            return None if values is None else by_element(system, found)

        return Choices(infected, spread(self.new_infections), spread(self.at))


def _read(system: System, values: Named) -> dict[sp.Symbol, sp.Expr]:
    given = by_name(values)
    states = zip(named_states(system, list(given)) if given else (), given.values(), strict=True)
    return {x: read_indexed(system, x, value) for x, value in states}


def by_element(system: System, values: Named) -> dict[str, Any]:
    """Return values with each array's name replaced by those of its elements."""
    arrays, spread = {x.name: x for x in system.indices}, dict[str, Any]()
    for name in (given := by_position(system, values)).keys() & arrays.keys():
        x, array = arrays[name], _as_objects(name, given.pop(name))
        if array.shape not in ((), system.shape(x)):
            raise ArgumentError(
                f'"{x}" has shape {system.shape(x)} in the model, and the value given has shape {array.shape}.'
            )
        elements = np.broadcast_to(array, system.shape(x)).ravel().tolist()
        spread.update(zip((e.name for e, _ in system.elements(x)), elements, strict=True))
    return spread | given


def _as_objects(name: str, value: Any) -> Any:
    """Return an array whose elements may be exact numbers or formulas, and are checked one by one later."""
    try:
        array = np.asarray(value)
    except (ValueError, OverflowError):
        raise wrong(f'"{name}"', "an array whose rows have one length", value) from None
    if array.dtype.kind in "mM":
        raise wrong(f'"{name}"', "numbers without a unit", value)
    return array


def named_states(system: System, names: Sequence[object]) -> tuple[sp.Symbol, ...]:
    states, wanted = {x.name: x for x in system.states}, as_names("infected", names)
    for name in wanted:
        if name not in states:
            raise UnknownNameError(no_such("state", name, states))
    if not wanted:
        raise ArgumentError("Name at least one state.")
    return tuple(states[name] for name in dict.fromkeys(wanted))
