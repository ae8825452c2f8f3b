"""Error control, relative in each state however small it is."""

from collections.abc import Callable, Sequence
from functools import reduce

import sympy as sp

from epigen.algebra.functions import Abs, Larger, MaxNorm, RoughPower, Smaller
from epigen.algebra.products import without
from epigen.algebra.proofs.intervals import enclose
from epigen.step.builder import StepBuilder
from epigen.step.statements import ATOL, ERROR, NEXT_DT, RTOL, STEP_FRACTION, Vector
from epigen.system import DT, System
from epigen.system.terms import terms, vanishes

Damping = Callable[[Vector], Sequence[sp.Expr]]

#: The rounding error of a rate, as a share of its terms, with room for the weights of an error estimate.
NOISE = sp.Rational(1, 2**48)
#: On a grid, the share of a field's largest value below which errors are absolute, so that a tail costs no steps.
FIELD_FLOOR = sp.Rational(1, 10_000)
#: The factors fac, facmin and facmax of Hairer, Norsett and Wanner (1993), section II.4.
SAFETY, MIN_GROWTH, MAX_GROWTH = sp.Rational(17, 20), sp.Rational(1, 5), 6
#: Keeps a denominator from being 0, and is still a normal double.
TINY = sp.Rational(1, 10**300)


def error_weights(builder: StepBuilder, *values: Vector, damped: Damping | None = None) -> list[sp.Expr]:
    """Return 1 over each state's tolerance, which is relative to its largest size in `values`.

    Where a state can be the small difference of large terms, their rounding error is tolerated too. A stiff scheme
    gives the function by which it has `damped` such errors in the rates. On a grid, a value counts as at least
    `FIELD_FLOOR` times the largest of its state.
    """
    system = builder.system
    sizes = [reduce(Larger, (Abs(vector.symbols[i]) for vector in values)) for i in range(len(system.states))]
    if system.coordinates:
        floors = [RTOL * FIELD_FLOOR * builder.let("peak", MaxNorm(size)) for size in sizes]
    else:
        floors = rounding_floors(system)
        if damped and any(floor != 0 for floor in floors):
            floors = list(map(Abs, damped(builder.pack("noise", floors, system.states))))
    return [
        builder.let(f"weight_{x}", 1 / (ATOL + RTOL * size + floor))
        for x, size, floor in zip(system.states, sizes, floors, strict=True)
    ]


def rounding_floors(system: System) -> list[sp.Expr]:
    """Return the rounding error that a step of `dt` leaves in each state, however small the state is."""
    return [NOISE * DT * _cancelling(system, x) for x in system.states]


def _cancelling(system: System, x: sp.Symbol) -> sp.Expr:
    """Return the size of the terms in the rate of `x` that can cancel while `x` is near 0."""
    inputs = [term for term in terms(system.rates[x], frozenset(system.states)) if not vanishes(term, x)]
    return sp.S.Zero if all(enclose(term, system.ranges).sign == 1 for term in inputs) else _gross(sp.Add(*inputs))


def rounding_error(expr: sp.Expr) -> sp.Expr:
    """Return a generous estimate of the rounding error of an expression."""
    return NOISE * _sensitivity(expr)


def _sensitivity(expr: sp.Expr) -> sp.Expr:
    """Return the sum of the changes in an expression if each of its terms changed by its own size, to first order."""
    if expr.is_Add:
        return sp.Add(*map(_sensitivity, expr.args))
    sums = [factor for factor in sp.Mul.make_args(expr) if factor.is_Add]
    return sp.Add(*(_sensitivity(part) * Abs(without(expr, part)) for part in sums)) if sums else Abs(expr)


def _gross(expr: sp.Expr) -> sp.Expr:
    return expr.func(*map(_gross, expr.args)) if expr.is_Add or expr.is_Mul else Abs(expr)


def squared_norm(builder: StepBuilder, name: str, errors: Vector, weights: Sequence[sp.Expr]) -> sp.Expr:
    scaled = [builder.let("scaled", error * weight) for error, weight in zip(errors.symbols, weights, strict=True)]
    largest = [builder.let("squared", builder.system.overall(value**2)) for value in scaled]
    return builder.let(name, sp.Add(*largest))


def control_by_estimate(builder: StepBuilder, squared_error: sp.Expr, power: int) -> None:
    """Judge a whole step by an estimate that falls as `dt^power`, and propose the next."""
    builder.assign(ERROR, squared_error)
    growth = SAFETY * RoughPower(ERROR, sp.Rational(-1, 2 * power))
    builder.assign(NEXT_DT, DT * Larger(Smaller(growth, MAX_GROWTH), MIN_GROWTH))
    builder.assign(STEP_FRACTION, sp.S.One)


def numbers(text: str) -> list[list[sp.Rational]]:
    """Return the rows of a table of exact numbers. Rows end with a semicolon."""
    return [[sp.Rational(word) for word in row.split()] for row in text.split(";")[:-1]]
