"""The Taylor series of the solution, by recurrences on the model's own expressions.

The coefficients do not depend on how far the step goes, so its length is chosen after they are known,
from the last two (Jorba and Zou 2005), and no work is thrown away. The series is its own dense output.
"""

from collections.abc import Sequence

import sympy as sp

from epigen.algebra.arithmetic import Symbolic, Value
from epigen.algebra.functions import Abs, RoughPower, Smaller, choose
from epigen.algebra.products import factor_counts, subexpressions, with_shared_products
from epigen.algebra.series import SeriesArithmetic, polynomial, solution
from epigen.errors import ModelError
from epigen.step.builder import StepBuilder
from epigen.step.control import error_weights, rounding_floors
from epigen.step.statements import ERROR, LIMIT, NEXT_DT, NEXT_T, STEP_FRACTION, THETA, Control, Step, Vector
from epigen.system import DT, System, T

#: The default order, and that for a model whose step would then take more than `CHEAP` multiplications. A small
#: step waits on its own results, so that more terms are nearly free. A large one grows as the square of the order.
ORDER, LOWER_ORDER, CHEAP = 16, 12, 1_400
ORDERS = range(4, 41)
#: The most multiplications that one step may take; the code grows with them.
MAX_COST = 60_000
#: How much longer than `dt` a step may turn out.
MAX_GROWTH = 8


class _RecordingArithmetic(Symbolic):
    """Symbolic arithmetic in which each stored value becomes a statement."""

    def __init__(self, builder: StepBuilder) -> None:
        self._builder = builder
        self._kept: dict[sp.Expr, sp.Expr] = {}

    def keep(self, x: Value) -> Value:
        if x not in self._kept:
            self._kept[x] = self._builder.let("u", x)
        return self._kept[x]


def taylor(system: System, order: int | None = None) -> Step:
    order = order or (ORDER if cost(system) <= CHEAP else LOWER_ORDER)
    if system.tables:
        raise ModelError('The scheme "taylor" is not supported with tables. Use "dop853" or "auto".')
    if cost(system, order) > MAX_COST:
        raise ModelError(f'This model is too large for a Taylor series of order {order}. Use "dop853" or "auto".')
    builder, varying = StepBuilder(system), {T, *system.states}
    field = _RecordingArithmetic(builder)

    def varies(factor: sp.Expr) -> bool:
        return not factor.free_symbols.isdisjoint(varying)

    rates = dict(zip(system.states, with_shared_products(list(system.rates.values()), varies), strict=True))
    arithmetic = SeriesArithmetic(field, counts=factor_counts(rates.values(), varies))
    others = {x: arithmetic.constant(x) for rate in system.rates.values() for x in rate.free_symbols - varying}
    series = solution(arithmetic, rates, system.states, {**others, T: polynomial(field, [T, DT])}, DT)
    c = [builder.y, *(builder.pack(f"c{k}", [s[k] for s in series], system.states) for k in range(1, order + 1))]
    weights = error_weights(builder, builder.y)
    tails = {k: _norm(builder, c[k].symbols, weights) for k in (order - 1, order)}
    safe = builder.let("safe", Smaller(*(RoughPower(tail, sp.Rational(-1, k)) for k, tail in tails.items())))
    trusted = is_well_resolved(system)
    builder.assign(NEXT_T, Smaller(T + Smaller(safe, MAX_GROWTH if trusted else 1) * DT, LIMIT))
    builder.assign(STEP_FRACTION, (NEXT_T - T) * builder.let("inverse", 1 / DT))
    builder.combine(builder.y_next, _polynomial([v.each for v in c], STEP_FRACTION))
    # A step fails only if its coefficients overflow, if it is far shorter than the `dt` whose rounding errors it has
    # tolerated, or if the rates at its end belie the series.
    floors = _norm(builder, rounding_floors(system), weights)
    floors = floors if floors == 0 else Smaller(floors, 1)
    overflow, too_lenient = sp.Add(*tails.values()) / 10**200, floors / (MAX_GROWTH * safe)
    builder.assign(ERROR, overflow + too_lenient + (0 if trusted else _defect(builder, c, weights)))
    growth = Smaller(safe, MAX_GROWTH)
    builder.assign(NEXT_DT, DT * (growth if trusted else choose(ERROR <= 1, growth * 6 / 5, STEP_FRACTION / 4)))
    dense = builder.combination(builder.vector("sample"), _polynomial([v.each for v in c], THETA))
    return builder.finish(control=Control(dense, (), None, stability=0.368 * order + 1.4))


def _norm(builder: StepBuilder, values: Sequence[sp.Expr], weights: Sequence[sp.Expr]) -> sp.Expr:
    return builder.let("norm", sp.Add(*(Abs(value) * weight for value, weight in zip(values, weights, strict=True))))


def _defect(builder: StepBuilder, c: list[Vector], weights: Sequence[sp.Expr]) -> sp.Expr:
    """Return the error that the rates at the end of the step imply, over thirty times the tolerance."""
    slope = builder.rates("k_next", NEXT_T, builder.y_next)
    defect = builder.combine(
        "defect", DT * slope.each - _polynomial([k * v.each for k, v in enumerate(c) if k], STEP_FRACTION)
    )
    return _norm(builder, defect.symbols, weights) * STEP_FRACTION / (30 * len(c))


def _polynomial(coefficients: Sequence[sp.Expr], x: sp.Expr) -> sp.Expr:
    """Return a polynomial by Horner's rule within and between groups of four, which run side by side."""
    if len(coefficients) > 5:
        groups = [coefficients[i : i + 4] for i in range(1, len(coefficients), 4)]
        return coefficients[0] + x * _horner([_horner(group, x) for group in groups], x**4)
    return _horner(coefficients, x)


def _horner(coefficients: Sequence[sp.Expr], x: sp.Expr) -> sp.Expr:
    return coefficients[0] + x * _horner(coefficients[1:], x) if coefficients else sp.S.Zero


def cost(system: System, order: int = ORDER) -> int:
    """Return roughly how many multiplications a step takes."""
    varying = {T, *system.states}
    parts = [e for e in subexpressions(system.rates.values()) if e.args and e.free_symbols & varying]
    products = {frozenset(f for f in e.args if f.free_symbols & varying) for e in parts if e.is_Mul}
    nonlinear = sum(len(factors) - 1 for factors in products) + sum(e.is_Pow or e.is_Function for e in parts)
    return nonlinear * order**2 // 2 + (len(parts) + 2 * len(system.states)) * order


def is_well_resolved(system: System) -> bool:
    """Return whether the series at a point reveals all that the rates will do nearby.

    That is so for low powers and for sines of time. A narrow pulse or a steep sigmoid can be flat to
    rounding at the start of a step, and a root has no series at 0.
    """
    varying = {T, *system.states}
    if system.tables:
        return False
    for part in subexpressions(system.rates.values()):
        if isinstance(part, sp.Expr) and (part.is_Pow or part.is_Function) and part.free_symbols & varying:
            low_power = part.is_Pow and part.exp.is_Integer and abs(part.exp) <= 3 and T not in part.free_symbols
            wave = isinstance(part, sp.sin | sp.cos) and not part.args[0].diff(T).free_symbols & varying
            switch = isinstance(part, sp.Piecewise) and not any(c.free_symbols & varying for _, c in part.args)
            if not (low_power or switch or (wave and part.free_symbols.isdisjoint(system.states))):
                return False
    return True
