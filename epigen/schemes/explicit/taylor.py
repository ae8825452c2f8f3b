"""The Taylor series of the solution, by recurrences on the model's own expressions.

The coefficients do not depend on how far the step goes, so its length is chosen after they are known,
from the last two (Jorba and Zou 2005), and no work is thrown away. The series is its own dense output.

Once a solution has settled, stability limits the step. A *stabilised* series has two more terms than its order, with
weights that nearly double the stable part of the negative real axis, as the free coefficients of a stabilised
Runge-Kutta method do (Ketcheson and Ahmadia 2012, Commun. Appl. Math. Comput. Sci. 7).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.arithmetic import Symbolic, Value
from epigen.algebra.cancellation import ExpMinusOne, with_exp_minus_one
from epigen.algebra.functions import Abs, RoughPower, Smaller, choose
from epigen.algebra.products import factor_counts, subexpressions, with_shared_products
from epigen.algebra.proofs.intervals import enclose
from epigen.algebra.series import SeriesArithmetic, polynomial, solution
from epigen.errors import ModelError
from epigen.schemes.explicit.cost_model import Workload
from epigen.step.builder import StepBuilder
from epigen.step.control import numbers
from epigen.step.norms import state_norm
from epigen.step.statements import ERROR, LIMIT, NEXT_DT, NEXT_T, STEP_FRACTION, THETA, Control, Step, Vector
from epigen.system import DT, System, T

ORDERS = range(4, 41)
#: The most multiplications that one step may take; the code grows with them.
MAX_COST = 60_000
#: How much longer than `dt` a step may turn out.
MAX_GROWTH = 8
#: What the weights leave out of a stabilised series is about this many times the first term that a whole one omits.
STABILISED_ERROR = 4


@dataclass(frozen=True)
class Truncation:
    """The terms up to `order`, and then those with `weights`. It is stable while `dt` times a decay rate is below
    `stability`."""

    order: int
    stability: float
    weights: Sequence[sp.Rational] = ()

    @classmethod
    def after(cls, order: int) -> "Truncation":
        """Return the plain series. Its limit of stability is close to a line in its order."""
        return cls(order, 0.368 * order + 1.4)

    @property
    def terms(self) -> int:
        return self.order + len(self.weights)


#: Each row has an order, a limit and the weights. By linear programming, these make the interval longest on which
#: a step halves a decaying mode at least.
STABILISED = [
    Truncation(int(order), float(limit), weights)
    for order, limit, *weights in numbers("""
        8 9.5 0.7801639 0.294968;
        10 10.1 0.8053387 0.3234407;
        12 10.7 0.8230336 0.3454649;
        14 11.4 0.836136 0.3630271;
    """)
]
#: Beyond 16 terms a run gains a few per cent, and the build takes half as long again.
PLAIN = [Truncation.after(order) for order in range(8, 17, 2)]


class _RecordingArithmetic(Symbolic):
    """Symbolic arithmetic in which each stored value becomes a statement."""

    def __init__(self, builder: StepBuilder) -> None:
        self._builder = builder
        self._kept: dict[sp.Expr, sp.Expr] = {}

    def keep(self, x: Value) -> Value:
        if x not in self._kept:
            self._kept[x] = self._builder.let("u", x)
        return self._kept[x]

    def apply(self, function: sp.FunctionClass, x: Value) -> Value:
        # As one statement, this is compiled to `expm1`.
        return sp.exp(x) - 1 if function is ExpMinusOne else super().apply(function, x)


def quickest(workload: Workload) -> Truncation:
    return min(
        STABILISED if workload.settles else PLAIN, key=lambda each: workload.taylor_time(each.terms, each.stability)
    )


def taylor(system: System, order: int | None = None) -> Step:
    """Return the step of the plain series of an order, or else that of the quickest series."""
    return truncated(Truncation.after(order) if order else quickest(Workload.of(system)), system)


def truncated(truncation: Truncation, system: System) -> Step:
    terms = truncation.terms
    if system.tables:
        raise ModelError('The scheme "taylor" is not supported with tables. Use "dop853" or "auto".')
    if Workload.of(system).series_operations(terms) > MAX_COST:
        raise ModelError(
            f'This model is too large for a Taylor series of order {truncation.order}. Use "dop853" or "auto".'
        )
    builder, varying = StepBuilder(system), {T, *system.states}
    field = _RecordingArithmetic(builder)

    def varies(factor: sp.Expr) -> bool:
        return not factor.free_symbols.isdisjoint(varying)

    prepared = with_shared_products([with_exp_minus_one(rate) for rate in system.rates.values()], varies)
    rates = dict(zip(system.states, prepared, strict=True))
    arithmetic = SeriesArithmetic(field, counts=factor_counts(rates.values(), varies))
    others = {x: arithmetic.constant(x) for rate in system.rates.values() for x in rate.free_symbols - varying}
    series = solution(arithmetic, rates, system.states, {**others, T: polynomial(field, [T, DT])}, DT)
    c = [builder.y, *(builder.pack(f"c{k}", [s[k] for s in series], system.states) for k in range(1, terms + 1))]
    shares = [*[1] * (truncation.order + 1), *truncation.weights]
    coefficients = [share * vector.each for share, vector in zip(shares, c, strict=True)]
    norm = state_norm(builder, [builder.y, *_first_terms(builder, c[1 : terms // 2 + 1])])
    weights = norm.weights
    margin = STABILISED_ERROR if truncation.weights else 1
    tails = {k: margin * _norm(builder, c[k].symbols, weights) for k in (terms - 1, terms)}
    safe = builder.let("safe", Smaller(*(RoughPower(tail, sp.Rational(-1, k)) for k, tail in tails.items())))
    trusted = is_well_resolved(system)
    builder.assign(NEXT_T, Smaller(T + Smaller(safe, MAX_GROWTH if trusted else 1) * DT, LIMIT))
    builder.assign(STEP_FRACTION, (NEXT_T - T) * builder.let("inverse", 1 / DT))
    builder.combine(builder.y_next, _polynomial(coefficients, STEP_FRACTION))
    # A step fails only if its coefficients overflow, if it is far shorter than the `dt` whose rounding errors or gains
    # it has tolerated, or if the rates at its end belie the series.
    floors = _norm(builder, norm.floors, weights)
    floors = sp.Integer(MAX_GROWTH // 2) if system.after_output else floors if floors == 0 else Smaller(floors, 1)
    overflow, too_lenient = sp.Add(*tails.values()) / 10**200, floors / (MAX_GROWTH * safe)
    builder.assign(ERROR, overflow + too_lenient + (0 if trusted else _defect(builder, coefficients, weights)))
    growth = Smaller(safe, MAX_GROWTH)
    builder.assign(NEXT_DT, DT * (growth if trusted else choose(ERROR <= 1, growth * 6 / 5, STEP_FRACTION / 4)))
    dense = builder.combination(builder.vector("sample"), _polynomial(coefficients, THETA))
    return builder.finish(control=Control(dense, (), None, truncation.stability))


def _first_terms(builder: StepBuilder, c: Sequence[Vector]) -> list[Vector]:
    """Return the size of what the states that outputs set anew gain in `dt`. They may start from 0 in any step."""
    states, renewed = builder.system.states, builder.system.after_output
    sizes = [sp.Add(*(Abs(each.symbols[i]) for each in c if x in renewed)) for i, x in enumerate(states)]
    return [builder.pack("gain", sizes, states)] if renewed else []


def _norm(builder: StepBuilder, values: Sequence[sp.Expr], weights: Sequence[sp.Expr]) -> sp.Expr:
    return builder.let("norm", sp.Add(*(Abs(value) * weight for value, weight in zip(values, weights, strict=True))))


def _defect(builder: StepBuilder, c: Sequence[sp.Expr], weights: Sequence[sp.Expr]) -> sp.Expr:
    """Return the error that the rates at the end of the step imply, over thirty times the tolerance."""
    slope = builder.rates("k_next", NEXT_T, builder.y_next)
    defect = builder.combine(
        "defect", DT * slope.each - _polynomial([k * each for k, each in enumerate(c) if k], STEP_FRACTION)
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


def is_well_resolved(system: System) -> bool:
    """Return whether the series at a point reveals all that the rates will do nearby.

    That is so for low powers and for sines of time. A narrow pulse or a steep sigmoid can be flat to
    rounding at the start of a step, and a root has no series at 0.
    """
    return not system.tables and not any(True for _ in _unresolved(system))


def _unresolved(system: System) -> Iterator[sp.Expr]:
    varying = {T, *system.states}
    for part in subexpressions(system.rates.values()):
        if isinstance(part, sp.Expr) and (part.is_Pow or part.is_Function) and part.free_symbols & varying:
            low_power = part.is_Pow and part.exp.is_Integer and abs(part.exp) <= 3 and T not in part.free_symbols
            wave = isinstance(part, sp.sin | sp.cos) and not part.args[0].diff(T).free_symbols & varying
            switch = isinstance(part, sp.Piecewise) and not any(c.free_symbols & varying for _, c in part.args)
            if not (low_power or switch or (wave and part.free_symbols.isdisjoint(system.states))):
                yield part


def is_regular(system: System) -> bool:
    """Return whether the series exists wherever the rates do, and they have no sharp feature in time.

    Beyond what is well resolved, that holds for a bounded function of the states, which cannot overflow.
    """

    def is_bounded(part: sp.Expr) -> bool:
        decays = isinstance(part, sp.exp) and enclose(part.args[0], system.ranges).high <= 0
        return T not in part.free_symbols and (decays or isinstance(part, sp.sin | sp.cos | sp.tanh | sp.atan | sp.erf))

    return not system.tables and all(map(is_bounded, _unresolved(system)))
