"""Rational functions in the names of a derivation: their signs, and what they are in the model's parameters."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from epigen.algebra.polynomials.rational import Frac, Ring, variables
from epigen.algebra.proofs.intervals import POSITIVE, REAL, Interval, Ranges
from epigen.algebra.proofs.signs import Sign, box_of, sign

#: The most terms, before like ones are collected, of a function whose names are replaced. No larger one is
#: of use to the prover or the reader.
MAX_TERMS = 40_000


class NamedFunctions:
    """The `values` of names, each in the parameters and in other names, and the `ranges` that are known of them."""

    def __init__(self, ring: Ring, ranges: Ranges) -> None:
        self.ring, self.ranges = ring, dict(ranges)
        self.values: dict[sp.Symbol, Frac] = {}

    def define(self, name: sp.Symbol, value: Frac) -> None:
        """Give a name its value, and the sign that this plainly has."""
        self.values[name], known = value, self.ranges.get(name, REAL)
        self.ranges[name] = _interval(found) & known if (found := self.sign(value)) else known

    def sign(self, value: Frac) -> Sign | None:
        return sign(value, box_of(self.ring, self.ranges))

    def generators(self, value: Frac) -> list[sp.Expr]:
        """Return the symbols in a function, and its parts that are not rational."""
        return [self.ring.generators[i] for i in variables(value.num) | variables(value.den)]

    def depending_on(self, x: sp.Symbol) -> set[sp.Symbol]:
        found = {x}
        for name, value in self.values.items():
            if any(part.has(*found) for part in self.generators(value)):
                found.add(name)
        return found - {x}

    def replaced(self, value: Frac, names: Collection[sp.Symbol] | None = None) -> Frac | None:
        """Return a function without some names, by default all, unless it grows too large."""
        order = [name for name in reversed(self.values) if names is None or name in names]
        try:
            while (present := self._present(value, order)) is not None:
                value = value.substitute(self.ring.index[present], self.values[present], MAX_TERMS)
        except OverflowError:
            return None
        return value

    def _present(self, value: Frac, names: Iterable[sp.Symbol]) -> sp.Symbol | None:
        used = variables(value.num) | variables(value.den)
        return next((name for name in names if self.ring.index[name] in used), None)


def _interval(found: Sign) -> Interval:
    if found.value > 0:
        return replace(POSITIVE, low_open=found.strict)
    return Interval(high=Fraction(0), high_open=found.strict)
