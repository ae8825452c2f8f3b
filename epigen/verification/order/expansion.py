"""A step and the exact solution as power series in `dt`.

Whether a coefficient vanishes identically is decided at random points, in exact arithmetic (Schwartz 1980).
"""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import flint
import sympy as sp

from epigen.algebra.arithmetic import Arithmetic, Value
from epigen.algebra.functions import NON_SMOOTH, Larger
from epigen.algebra.polynomials.rational import to_fmpq
from epigen.algebra.proofs.intervals import REAL, Interval
from epigen.algebra.series import Series, SeriesArithmetic, polynomial, solution
from epigen.errors import AnalysisError, ArgumentError, ModelError, UnknownNameError, no_such
from epigen.language.objects import read_value
from epigen.step.evaluation import take_step
from epigen.step.statements import Step, future
from epigen.system import DT, System, T
from epigen.verification.arithmetics import BITS, Exact, Point, admissible, middle
from epigen.verification.placeholders import ORIGIN

#: How many coefficients are computed, in turn, until one of the error is not 0.
LENGTHS = (4, 7, 11, 19, 43)
#: Random points for smooth rates, and for rates with branches, each of which a point should meet.
POINTS, BRANCHED_POINTS = 3, 24
#: Each coordinate of a point is one of 2 to this power numbers.
RANDOM_BITS = 64
#: How much the stages of a step may magnify the rounding of its coefficients.
ROUNDING_MARGIN = 1e3
#: After these many failed draws, points spread over several decades, ignore the bounds, and are given up.
WIDE_AFTER, UNBOUNDED_AFTER, MAX_DRAWS = 100, 1000, 2000

Values = Mapping[sp.Symbol, sp.Expr]
Expansion = Callable[[Step, Arithmetic, Mapping[sp.Symbol, Value], int], tuple[list[Series], list[Series]]]


def series_about(
    field: Arithmetic, point: Mapping[sp.Symbol, Value], terms: int
) -> tuple[SeriesArithmetic, dict[sp.Symbol, Series]]:
    """Return series arithmetic over a field, and a point as constant series, with `dt` as the variable."""
    arithmetic = SeriesArithmetic(field, terms)
    zero, one = field.number(sp.S.Zero), field.number(sp.S.One)
    return arithmetic, {
        **{x: arithmetic.constant(value) for x, value in point.items()},
        DT: polynomial(field, [zero, one]),
    }


def exact_solution(system: System, field: Arithmetic, point: Mapping[sp.Symbol, Value], terms: int) -> list[Series]:
    arithmetic, constants = series_about(field, point, 0)
    others = {**constants, T: constants[T] + constants[DT]}
    series = solution(arithmetic, system.rates, [point[x] for x in system.states], others, field.number(sp.S.One))
    for k in range(terms):
        for part in series:
            part[k]
    return series


def step_errors(
    step: Step, field: Arithmetic, point: Mapping[sp.Symbol, Value], terms: int
) -> tuple[list[Series], list[Series]]:
    """Return (exact solution - one step) for each state, and the exact solution."""
    exact = exact_solution(step.system, field, point, terms)
    return [a - b for a, b in zip(exact, take_step(step, *series_about(field, point, terms)), strict=True)], exact


def residuals(
    step: Step, field: Arithmetic, point: Mapping[sp.Symbol, Value], terms: int
) -> tuple[list[Series], list[Series]]:
    """Return what the exact solution leaves of each of the scheme's equations, and the exact solution."""
    exact = exact_solution(step.system, field, point, terms)
    arithmetic, constants = series_about(field, point, terms)
    scope = arithmetic.scope({**constants, **dict(zip(future(step.system).symbols, exact, strict=True))})
    return list(map(scope, step.equations)), exact


def fixed_values(system: System, own: Sequence[sp.Symbol], values: Mapping[Any, Any]) -> dict[sp.Symbol, sp.Expr]:
    """Return the values given, and the defaults of the scheme's own parameters."""
    fixed = {x: system.defaults[x] for x in own if x in system.defaults}
    known = {x.name: x for x in system.parameters}
    for name, value in values.items():
        if str(name) not in known:
            raise UnknownNameError(no_such("parameter", name, known))
        try:
            fixed[known[str(name)]] = read_value(value, {})
        except ModelError as error:
            raise ArgumentError(f"In the value of {name}: {error}.") from None
    if not all(value.is_number for value in fixed.values()):
        raise ArgumentError("Values must be numbers.")
    return fixed


def _random_number(span: Interval, generator: random.Random, decades: float) -> Any:
    share = flint.fmpq(generator.randrange(1, 2**RANDOM_BITS), 2**RANDOM_BITS)
    size = 2 * share * flint.fmpq(10) ** round(generator.uniform(-decades, decades))
    if span.low == -math.inf:
        return (
            to_fmpq(span.high) - size
            if span.high != math.inf
            else size * generator.choice((1, -1) if decades else (1,))
        )
    return to_fmpq(span.low) + (size if span.high == math.inf else share * to_fmpq(span.high - span.low))


def random_points(step: Step, fixed: Values) -> Iterator[Point]:
    """Yield random exact points at which the rates are defined."""
    system, generator, field = step.system, random.Random(0), Exact()
    branched = any(e.has(*NON_SMOOTH, Larger) for e in (*system.rates.values(), *step.equations))
    wanted = BRANCHED_POINTS if branched else POINTS
    for attempt in range(MAX_DRAWS):
        decades = 3 if attempt > WIDE_AFTER or (branched and attempt % 2) else 0
        point = {
            x: _random_number(system.ranges.get(x, REAL), generator, decades)
            for x in (*system.states, *system.parameters, T)
        }
        point |= {x: field.scope({})(value) for x, value in fixed.items()} | {ORIGIN: point[T]}
        try:
            list(map(field.scope(point), system.rates.values()))
        except ArithmeticError:
            continue
        if attempt > UNBOUNDED_AFTER or admissible(system, point):
            yield point
            if not (wanted := wanted - 1):
                return
    raise AnalysisError("No points were found at which the rates are defined.")


def leading_powers(step: Step, fixed: Values, expand: Expansion, each: bool) -> list[int | None]:
    """Return for each state the lowest power of `dt` whose coefficient is not 0 at random points.

    Unless `each`, the search ends with the first state that has one. Raises `ArithmeticError` if the
    step has no series at `dt = 0`.
    """
    powers: list[int | None] = [None] * len(step.system.states)
    with flint.ctx.workprec(BITS):
        points = list(random_points(step, fixed))
        for terms in LENGTHS:
            for point in points:
                errors, exact = expand(step, Exact(), point, terms)
                for i, error in enumerate(errors):
                    found = (
                        k
                        for k in range(terms if powers[i] is None else powers[i] or 0)
                        if not _negligible(step, error, exact, k)
                    )
                    powers[i] = next(found, powers[i])
            known = [power for power in powers if power is not None]
            if known and (not each or len(known) == len(powers) or terms > max(known) + 5):
                break
    return powers


def _negligible(step: Step, error: Series, exact: Sequence[Series], k: int) -> bool:
    """Return whether a coefficient of the error is 0, or is within the rounding of the scheme's coefficients."""
    if Exact().is_zero(error[k]) or not step.rounding:
        return Exact().is_zero(error[k])
    size = max(abs(middle(series[j])) * math.factorial(j) for series in exact for j in range(max(k - 1, 0), k + 1))
    return bool(abs(middle(error[k])) <= size * flint.fmpq(*(ROUNDING_MARGIN * step.rounding).as_integer_ratio()))
