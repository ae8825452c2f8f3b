"""A `Step` under construction."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import sympy as sp

from epigen.step.draws import Draw, Indices, Law, Transfer
from epigen.step.statements import (
    NOW,
    Assign,
    Call,
    Combine,
    Control,
    Largest,
    Routine,
    Statement,
    Step,
    Vector,
    future,
    present,
)
from epigen.system import Flow, System, T, symbol


class StepBuilder:
    """Collects statements. Each method adds some and returns what they compute."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.y = present(system)
        self.y_next = future(system)
        self.statements: list[Statement] = []
        self.vectors = {v.each: v for v in (self.y, self.y_next)}
        self._count = 0

    def let(self, name: str, value: sp.Expr) -> sp.Expr:
        """Return a symbol for `value`, or `value` itself if it is a number or a symbol."""
        if value.is_Atom:
            return value
        return self.assign(self.fresh(name), value)

    def fresh(self, name: str) -> sp.Symbol:
        self._count += 1
        return symbol(f"{name}@@{self._count}")

    def assign(self, target: sp.Symbol, value: sp.Expr) -> sp.Symbol:
        self.statements.append(Assign(target, sp.S(value)))
        return target

    def vector(self, name: str, labels: Iterable[object] | None = None) -> Vector:
        """Return a new vector, by default with an element for each state."""
        if symbol(f"{name}[]") in self.vectors:
            name = f"{name}_{len(self.vectors)}"
        vector = Vector.of(name, self.system.states if labels is None else labels)
        self.vectors[vector.each] = vector
        return vector

    def pack(self, name: str, values: Sequence[sp.Expr], labels: Iterable[object] | None = None) -> Vector:
        vector = self.vector(name, range(len(values)) if labels is None else labels)
        for target, value in zip(vector.symbols, values, strict=True):
            self.assign(target, value)
        return vector

    def combination(self, target: Vector, value: sp.Expr) -> Combine:
        """Return, without adding it, the statement that sets each element of `target` to `value`."""
        return Combine(target, value, self._sources(value))

    def largest(self, name: str, value: sp.Expr) -> sp.Symbol:
        """Return a symbol for the largest absolute `value` at any element of the vectors in it."""
        self.statements.append(Largest(target := self.fresh(name), value, self._sources(value)))
        return target

    def _sources(self, value: sp.Expr) -> tuple[Vector, ...]:
        used = value.free_symbols
        return tuple(vector for each, vector in self.vectors.items() if each in used)

    def combine(self, target: Vector | str, value: sp.Expr) -> Vector:
        if isinstance(target, str):
            if value in self.vectors:
                return self.vectors[value]
            target = self.vector(target)
        self.statements.append(self.combination(target, value))
        return target

    def call(self, name: str, routine: Routine, *sources: Vector) -> Vector:
        target = self.vector(name)
        self.statements.append(Call(target, routine, sources))
        return target

    def rates(self, name: str, time: sp.Expr, y: Vector) -> Vector:
        """Return the model's rates at a time and a state."""
        clock = self.pack(f"t_{name}", [time]) if self.system.forced and time != T else NOW
        return self.call(name, self._rates, clock, y)

    def draw(self, name: str, law: Law, *arguments: sp.Expr, indices: Indices = ()) -> sp.Symbol:
        """Return a symbol for a random number, or for one at each value of some indices."""
        named = tuple(self.assign(self.fresh(f"{name}_argument"), argument) for argument in arguments)
        self.statements.append(Draw(target := self.fresh(name), law, named, indices))
        return target

    def transfer(self, flows: Iterable[Flow], whole: bool) -> None:
        """Set the next states by firing flows, in each of which the rate is the amount that passes."""
        self.statements.append(Transfer(tuple(flows), self.y.symbols, self.y_next.symbols, whole))

    def take(self, start: int) -> tuple[Statement, ...]:
        """Remove and return the statements from number `start` on."""
        taken = tuple(self.statements[start:])
        del self.statements[start:]
        return taken

    def finish(self, equations: Sequence[sp.Expr] = (), control: Control | None = None, rounding: float = 0.0) -> Step:
        vectors = tuple(self.vectors.values())
        return Step(
            self.system, tuple(self.statements), vectors, tuple(equations), control, rounding, model=self.system
        )

    @cached_property
    def _rates(self) -> Routine:
        return rates_routine(self.system)


def rates_routine(system: System) -> Routine:
    target = Vector.of("rate", system.states)
    statements = tuple(Assign(x, rate) for x, rate in zip(target.symbols, system.rates.values(), strict=True))
    return Routine("rates", (NOW, present(system)), target, statements)
