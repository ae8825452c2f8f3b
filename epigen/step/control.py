"""Error control, relative in each state however small it is."""

import sympy as sp

from epigen.algebra.cancellation import ExpMinusOne, with_exp_minus_one
from epigen.algebra.functions import Abs, Larger, RoughPower, Smaller
from epigen.algebra.products import without
from epigen.algebra.proofs.intervals import enclose
from epigen.step.builder import StepBuilder
from epigen.step.statements import ERROR, NEXT_DT, RTOL, STEP_FRACTION
from epigen.system import DT, System
from epigen.system.terms import terms, vanishes

#: The rounding error of a rate, as a share of its terms, with room for the weights of an error estimate.
NOISE = sp.Rational(1, 2**48)
#: The factors fac, facmin and facmax of Hairer, Norsett and Wanner (1993), section II.4.
SAFETY, MIN_GROWTH, MAX_GROWTH = sp.Rational(17, 20), sp.Rational(1, 5), 6
#: Keeps a denominator from being 0, and is still a normal double.
TINY = sp.Rational(1, 10**300)


def rounding_floors(system: System) -> list[sp.Expr]:
    """Return the rounding error that a step of `dt` leaves in each state, however small the state is.

    For a quadrature it is the error that is tolerated in the terms of its rate.
    """
    gross: dict[sp.Symbol, sp.Expr] = {}
    for x in system.quadratures:
        gross[x] = DT * _gross(system.rates[x]).xreplace(gross)
    return [RTOL * gross[x] if x in gross else NOISE * DT * _cancelling(system, x) for x in system.states]


def _cancelling(system: System, x: sp.Symbol) -> sp.Expr:
    """Return the size of the terms in the rate of `x` that can cancel while `x` is near 0."""
    compiled = terms(with_exp_minus_one(system.rates[x]), frozenset(system.states))
    inputs = [term.replace(ExpMinusOne, lambda u: sp.exp(u) - 1) for term in compiled if not vanishes(term, x)]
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
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((_gross(value), condition) for value, condition in expr.args))
    return expr.func(*map(_gross, expr.args)) if expr.is_Add or expr.is_Mul else Abs(expr)


def control_by_estimate(builder: StepBuilder, squared_error: sp.Expr, power: int) -> None:
    """Judge a whole step by an estimate that falls as `dt^power`, and propose the next."""
    builder.assign(ERROR, squared_error)
    growth = SAFETY * RoughPower(ERROR, sp.Rational(-1, 2 * power))
    builder.assign(NEXT_DT, DT * Larger(Smaller(growth, MAX_GROWTH), MIN_GROWTH))
    builder.assign(STEP_FRACTION, sp.S.One)


def numbers(text: str) -> list[list[sp.Rational]]:
    """Return the rows of a table of exact numbers. Rows end with a semicolon."""
    return [[sp.Rational(word) for word in row.split()] for row in text.split(";")[:-1]]
