"""Error control, relative in each state however small it is."""

from collections.abc import Sequence

import sympy as sp

from epigen.algebra.functions import Abs, Larger, MaxNorm, RoughPower, Smaller
from epigen.algebra.proofs.intervals import enclose
from epigen.step.builder import StepBuilder
from epigen.step.statements import ATOL, ERROR, NEXT_DT, RTOL, STEP_FRACTION, Vector
from epigen.system import DT, System
from epigen.system.terms import terms, vanishes

#: The rounding error of a rate, as a share of its terms, with room for the weights of an error estimate.
NOISE = sp.Rational(1, 2**48)
#: On a grid, the share of a field's largest value below which errors are absolute, so that a tail costs no steps.
FIELD_FLOOR = sp.Rational(1, 10_000)
#: The factors fac, facmin and facmax of Hairer, Norsett and Wanner (1993), section II.4.
SAFETY, MIN_GROWTH, MAX_GROWTH = sp.Rational(17, 20), sp.Rational(1, 5), 6
#: Keeps a denominator from being 0, and is still a normal double.
TINY = sp.Rational(1, 10**300)


def error_weights(builder: StepBuilder, *values: Vector) -> list[sp.Expr]:
    """Return 1 over each state's tolerance, which is relative to its largest size in `values`.

    Where a state can be the small difference of large terms, their rounding error is tolerated too. On a
    grid, a value counts as at least `FIELD_FLOOR` times the largest of its state.
    """
    weights = []
    for i, x in enumerate(builder.system.states):
        sizes = [Abs(vector.symbols[i]) for vector in values]
        size = Larger(*sizes) if len(sizes) > 1 else sizes[0]
        floor = (
            RTOL * FIELD_FLOOR * builder.let("peak", MaxNorm(size))
            if builder.system.coordinates
            else NOISE * DT * _cancelling(builder.system, x)
        )
        weights.append(1 / (ATOL + RTOL * size + floor))
    return [builder.let(f"weight_{x}", weight) for x, weight in zip(builder.system.states, weights, strict=True)]


def _cancelling(system: System, x: sp.Symbol) -> sp.Expr:
    """Return the size of the terms in the rate of `x` that can cancel while `x` is near 0."""
    inputs = [term for term in terms(system.rates[x], frozenset(system.states)) if not vanishes(term, x)]
    return sp.S.Zero if all(enclose(term, system.ranges).sign == 1 for term in inputs) else _gross(sp.Add(*inputs))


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


def nested(theta: sp.Symbol, coefficients: Sequence[sp.Expr]) -> sp.Expr:
    """Return `theta*(c0 + (1 - theta)*(c1 + theta*(c2 + ...)))`."""
    result = sp.S.Zero
    for k, coefficient in reversed(list(enumerate(coefficients))):
        result = (1 - theta if k % 2 else theta) * (coefficient + result)
    return result


def numbers(text: str) -> list[list[sp.Rational]]:
    """Return the rows of a table of exact numbers. Rows end with a semicolon."""
    return [[sp.Rational(word) for word in row.split()] for row in text.split(";")[:-1]]
