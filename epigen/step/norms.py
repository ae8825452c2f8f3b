"""The size of an error estimate beside the tolerances: written out for each state, or as a loop over all of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import sympy as sp

from epigen.algebra.functions import Abs, Larger, MaxNorm
from epigen.step.builder import StepBuilder
from epigen.step.control import rounding_floors
from epigen.step.statements import ATOL, RTOL, Vector

Damping = Callable[[Vector], Vector]

#: On a grid, the share of a field's largest value below which errors are absolute, so that a tail costs no steps.
FIELD_FLOOR = sp.Rational(1, 10_000)
#: Beyond this many states a step is not written out, and neither are its norms.
MAX_WRITTEN_OUT = 20


@dataclass(frozen=True)
class StateNorm:
    """A sum over the states. `weights` has 1 over the tolerance of each, and `floors` its rounding error."""

    builder: StepBuilder
    weights: Sequence[sp.Expr]
    floors: Sequence[sp.Expr]

    def squared(self, name: str, errors: Vector) -> sp.Expr:
        let, overall = self.builder.let, self.builder.system.overall
        scaled = [let("scaled", error * weight) for error, weight in zip(errors.symbols, self.weights, strict=True)]
        return let(name, sp.Add(*(let("squared", overall(value**2)) for value in scaled)))

    def with_noise(self, factor: int) -> "StateNorm":
        """Return the norm of an estimate whose rounding errors are some times larger."""
        pairs = zip(self.weights, self.floors, strict=True)
        return replace(self, weights=[weight / (1 + factor * floor * weight) for weight, floor in pairs])


@dataclass(frozen=True)
class ElementNorm:
    """The largest over all elements of all states. `weight` and `floor` are written in the `each` of vectors."""

    builder: StepBuilder
    weight: sp.Expr
    floor: sp.Expr

    def squared(self, name: str, errors: Vector) -> sp.Expr:
        return self.builder.largest(name, errors.each * self.weight) ** 2

    def with_noise(self, factor: int) -> "ElementNorm":
        return replace(self, weight=self.weight / (1 + factor * self.floor * self.weight))


Norm = StateNorm | ElementNorm


def error_norm(builder: StepBuilder, damped: Damping | None = None) -> Norm:
    """Return the norm in which each tolerance is relative to the larger of a state's old and new values.

    Where a state can be the small difference of large terms, their rounding error is tolerated too. A stiff scheme
    gives the function by which it has `damped` such errors in the rates.
    """
    system, values = builder.system, (builder.y, builder.y_next)
    if system.coordinates or (len(system.states) <= MAX_WRITTEN_OUT and not system.has_groups):
        return state_norm(builder, values, damped)
    floors, floor = rounding_floors(system), sp.S.Zero
    if any(each != 0 for each in floors):
        noise = builder.pack("noise", floors, system.states)
        floor = Abs(damped(noise).each) if damped else noise.each
    size = Larger(*(Abs(vector.each) for vector in values))
    return ElementNorm(builder, builder.combine("weight", 1 / (ATOL + RTOL * size + floor)).each, floor)


def state_norm(builder: StepBuilder, values: Sequence[Vector], damped: Damping | None = None) -> StateNorm:
    """Return that norm, relative to `values`. On a grid, one counts as at least `FIELD_FLOOR` times its largest."""
    system = builder.system
    sizes = [reduce(Larger, (Abs(vector.symbols[i]) for vector in values)) for i in range(len(system.states))]
    if system.coordinates:
        floors = [sp.S.Zero] * len(sizes)
        least = [RTOL * FIELD_FLOOR * builder.let("peak", MaxNorm(size)) for size in sizes]
    else:
        least = floors = rounding_floors(system)
        if damped and any(floor != 0 for floor in floors):
            least = list(map(Abs, damped(builder.pack("noise", floors, system.states)).symbols))
    parts = zip(system.states, sizes, least, strict=True)
    weights = [builder.let(f"weight_{x}", 1 / (ATOL + RTOL * size + floor)) for x, size, floor in parts]
    return StateNorm(builder, weights, floors)
