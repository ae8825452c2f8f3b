"""The stability of an equilibrium as a fixed point of a step, and the step at which that ends."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import flint
import sympy as sp

from epigen.algebra.calculus import sparse_jacobian
from epigen.algebra.deferred import Named
from epigen.algebra.graphs import blocks
from epigen.algebra.hurwitz import characteristic_polynomial, criteria, hurwitz_determinant, is_hurwitz
from epigen.algebra.proofs import Prover
from epigen.algebra.rational import Frac, Poly, Ring, coefficients, degree, factors, solve_linear, to_fmpq, to_rational
from epigen.algebra.roots import complex_roots
from epigen.algebra.series import SeriesArithmetic, polynomial
from epigen.analysis.latex import aligned, latex
from epigen.analysis.setting import Setting
from epigen.analysis.stability import Subject
from epigen.analysis.steady import SteadyState
from epigen.analysis.thresholds import Thresholds
from epigen.errors import AnalysisError
from epigen.schemes.evaluation import run, take_step
from epigen.schemes.step import Assign, Call, Step
from epigen.system import DT, T, next_value, symbol
from epigen.system.printing import text
from epigen.verification.flattening import without_pivoting
from epigen.verification.numbers import BITS, Functions, Rounded, inputs, middle

#: Steps from 10^-DECADES over the fastest rate to 10^DECADES over the slowest are looked at.
DECADES = 10
#: A scan looks at this many steps in each decade.
SCAN = 12
#: The limit is found from exact polynomials for up to this many states.
MAX_EXACT = 10
_LOCAL = "This is local: from a state far away a run can fail at a much smaller step, which largest_step finds."
_Z = sp.Dummy("z")


class StepLimit(float):
    """A step size, with the `reason` for it."""

    reason = ""

    @classmethod
    def of(cls, value: float, reason: str) -> "StepLimit":
        limit = cls(value)
        limit.reason = reason
        return limit


@dataclass(frozen=True, repr=False)
class Jury:
    """The characteristic polynomial of a step at a fixed point, and when all its roots are inside the unit circle."""

    polynomial: sp.Expr
    variable: sp.Symbol
    conditions: list[sp.Basic]

    def __repr__(self) -> str:
        lines = [f"    {text(condition, (), DT)}" for condition in self.conditions]
        named = sorted({c for c in self.polynomial.atoms(Named) if DT in c.free_symbols}, key=str)
        lines += [f"    where {c} = {text(c.args[1], (), DT)}" for c in named]
        return "\n".join(
            ["A stable fixed point if and only if:" if lines else "A stable fixed point for every dt.", *lines]
        )

    def _repr_latex_(self) -> str:
        return aligned(
            [f"&{latex(condition, (), DT)}" for condition in self.conditions] or [r"&\text{stable for every } \Delta t"]
        )


def _uses_only_rates(step: Step) -> bool:
    return any(isinstance(s, Call) for s in step.statements) and not step.iterates


def _amplification(
    step: Step, field: Functions, point: Mapping[sp.Symbol, Frac], states: Sequence[sp.Symbol]
) -> dict[tuple[int, int], Frac]:
    """Return the Jacobian of the step at an equilibrium.

    From equations, or from a step that sees the model only through its rates, it is right even if the
    point is only a stand-in for the equilibrium.
    """
    ring, size = field.ring, len(states)
    if step.equations:
        equations = [e for e, x in zip(step.equations, step.system.states, strict=True) if x in states]
        scope = field.scope({**point, **{next_value(x): point[x] for x in step.system.states}})
        new, old = (
            {p: scope(e) for p, e in sparse_jacobian(equations, xs).items()}
            for xs in (list(map(next_value, states)), states)
        )
        columns = solve_linear(new, [[-old.get((i, j), ring(0)) for i in range(size)] for j in range(size)])
    else:
        arithmetic, statements = SeriesArithmetic(field, 2), without_pivoting(step)
        constants = {x: arithmetic.constant(value) for x, value in point.items()}
        resting = {x: symbol(f"rest@{x}") for x in step.system.states}
        for k, s in enumerate(statements):
            if isinstance(s, Call) and s.routine.name == "rates":
                shifted = tuple(Assign(a.target, a.value - a.value.xreplace(resting)) for a in s.routine.statements)
                statements[k] = replace(s, routine=replace(s.routine, statements=shifted))
        constants |= {name: constants[x] for x, name in resting.items()}
        moved = (run(statements, arithmetic, {**constants, x: polynomial(field, [point[x], ring(1)])}) for x in states)
        columns = [[known[next_value(y)][1] for y in states] for known in moved]
    return {(i, j): column[i] for j, column in enumerate(columns) for i in range(size) if column[i]}


def _spectrum(ring: Ring, matrix: Mapping[tuple[int, int], Frac], size: int, neutral: int) -> list[list[Frac]]:
    """Return the coefficients of each block's polynomial, the leading 1 first, without `neutral` roots at 1."""
    found = []
    for group in blocks(size, matrix):
        block = {(group.index(i), group.index(j)): e for (i, j), e in matrix.items() if i in group and j in group}
        whole = characteristic_polynomial(ring, block, len(group))
        for part, power in whole.num.factor()[1]:
            if degree(part, 0) > 0:
                *lower, leading = coefficients(part, 0)
                found += [[ring(1), *(Frac(c, leading) for c in reversed(lower))]] * int(power)
    for _ in range(neutral):
        k = next((k for k, a in enumerate(found) if not sum(a[1:], a[0])), None)
        if k is not None:
            del found[k]
    return found


def _on_half_plane(a: Sequence[Any], zero: Any) -> list[Any]:
    """Return the coefficients of `(1 - s)^n p((1 + s)/(1 - s))`, which has the unit disc mapped to the left."""
    n, s = len(a) - 1, flint.fmpz_poly([0, 1])
    images = [((1 + s) ** (n - k) * (1 - s) ** k).coeffs() for k in range(n + 1)]

    def scaled(c: Any, multiple: Any) -> Any:
        return Frac(c.num * multiple, c.den) if isinstance(c, Frac) else c * multiple

    return [sum((scaled(c, image[j]) for c, image in zip(a, images, strict=True)), zero) for j in range(n, -1, -1)]


def _must_be_positive(a: Sequence[Frac], zero: Frac) -> list[Frac]:
    q = _on_half_plane(a, zero)
    indices, orders = criteria(len(a) - 1)
    return [q[0], *(q[k] for k in indices), *(hurwitz_determinant(q, k, zero) for k in orders)]


def jury(step: Step, subject: Subject) -> Jury:
    balance, region = subject.balance, subject.case.region
    implicit = bool(balance.unknowns)
    if implicit and not (step.equations or _uses_only_rates(step)):
        raise AnalysisError(
            "This equilibrium has no closed form, and this scheme needs one for symbolic conditions. Use max_step."
        )
    ranges = {**step.system.ranges, **region.ranges}
    values = {x: v for x, v in balance.values.items() if not implicit or v == 0}
    field = Functions([_Z, *inputs(step.system), *values.values()], ranges)
    ring = field.ring
    point = {x: ring(values.get(x, x)) for x in inputs(step.system)}
    try:
        matrix = _amplification(step, field, point, list(balance.values))
    except ArithmeticError as error:
        raise AnalysisError(f"The step has no derivative at this equilibrium: {error}.") from None
    spectrum = _spectrum(ring, matrix, len(balance.values), 0 if implicit else len(balance.face.laws))
    if implicit and balance.face.laws:
        raise AnalysisError("This equilibrium has a conserved total and no closed form. Use max_step.")
    z = symbol(subject.setting.unused("z", "zeta"))
    written = [[subject.named(ring.expr(c)) for c in a[1:]] for a in spectrum]
    if implicit:
        written = [
            [Named.of(f"c{i}_{k}", c) for k, c in enumerate(a, 1)] if a[1:] else a for i, a in enumerate(written, 1)
        ]
        short = Ring(c for a in written for c in a)
        goals = [short.expr(goal) for a in written for goal in _must_be_positive([short(1), *map(short, a)], short(0))]
        conditions = [sp.Gt(goal, 0, evaluate=False) for goal in goals]
    else:
        goals = list(dict.fromkeys(ring.expr(goal) for a in spectrum for goal in _must_be_positive(a, ring(0))))
        thresholds = Thresholds(subject.numbers, [DT, *goals, *region.exprs], ranges, first=DT)
        prover = Prover(thresholds.ring, replace(region, ranges=ranges))
        conditions = [thresholds.positive(prover.without_known_factors(thresholds.ring(goal))) for goal in goals]
    product = sp.Mul(*(sp.Add(*(c * z**k for k, c in enumerate([*reversed(a), 1]))) for a in written))
    conditions = [c for c in dict.fromkeys(conditions) if c is not sp.true]
    return Jury(product, z, [sp.false] if sp.false in conditions else conditions)


def _inside_circle(matrix: Any, neutral: int) -> bool:
    poly = matrix.charpoly() // flint.fmpq_poly([-1, 1]) ** neutral
    q = _on_half_plane(poly.coeffs()[::-1], flint.fmpq(0))
    return bool(q[0] > 0) and is_hurwitz(q)


def _differenced(step: Step, point: Mapping[sp.Symbol, Any], states: Sequence[sp.Symbol], dt: Any) -> Any:
    """Return the Jacobian of the step by one-sided differences, which 768 bits make as good as exact."""
    index, gap = [step.system.states.index(x) for x in states], flint.fmpq(1, 10**28)
    size = max(abs(point[x]) for x in states) or flint.fmpq(1)
    base, *moved = (
        [middle(value) for value in take_step(step, Rounded(), {**point, DT: dt, **change})]
        for change in ({}, *({x: point[x] + gap * size} for x in states))
    )
    return flint.fmpq_mat([[Rounded().keep((column[i] - base[i]) / (gap * size)) for column in moved] for i in index])


def _critical_steps(ring: Ring, matrix: Mapping[tuple[int, int], Frac], size: int, neutral: int) -> list[Any]:
    """Return the steps at which an eigenvalue can cross the unit circle."""
    whole = characteristic_polynomial(ring, matrix, size)
    poly: Poly = divmod(whole.num, (ring(_Z) - ring(1)).num ** neutral)[0]
    q = _on_half_plane([Frac(c) for c in reversed(coefficients(poly, 0))], ring(0))
    edges = [q[0], q[-1], Frac(whole.den), *([hurwitz_determinant(q, len(q) - 2, ring(0))] if len(q) > 2 else [])]
    parts = [part for edge in edges if edge for part in factors(edge.num)]
    univariate = (
        flint.fmpq_poly([c.leading_coefficient() if c else 0 for c in coefficients(p, ring.index[DT])]) for p in parts
    )
    return sorted({x for p in univariate for x, y in complex_roots(p) if y == 0 and x > 0})


def _limit(step: Step, setting: Setting, steady: SteadyState) -> tuple[float, bool]:
    """Return the first step at which a steady state is not a stable fixed point, and whether that is exact."""
    system, states = step.system, list(steady.exact)
    given = {**dict.fromkeys((*system.states, *system.parameters, T), sp.S.Zero), **setting.values, **steady.exact}
    exact = {x: v if v.is_Rational else sp.Rational(v.evalf(50)) for x, v in given.items()}
    point = {x: to_fmpq(v) for x, v in exact.items()}
    rates = [abs(z) for z in steady.eigenvalues] or [1.0]
    neutral, low, high = len(states) - len(steady.eigenvalues), 10.0**-DECADES / max(rates), 10.0**DECADES / min(rates)
    after = take_step(step, Rounded(), {**point, DT: _exact(0.1 / max(rates))})
    moved = max(abs(middle(a) - point[x]) for a, x in zip(after, system.states, strict=True) if x in states)
    if moved > max(abs(point[x]) for x in states) / 10**12:
        raise AnalysisError("The model's stable equilibrium is not a fixed point of this scheme.")
    if (step.equations or _uses_only_rates(step)) and len(states) <= MAX_EXACT:
        field = Functions([_Z, DT], system.ranges, rounded=True)
        matrix = _amplification(
            step, field, {**{x: field.ring(v) for x, v in exact.items()}, DT: field.ring(DT)}, states
        )
        if len(field.ring.generators) == 2:

            def at(dt: Any) -> Any:
                where = [dt] * field.ring.context.nvars()
                return flint.fmpq_mat(
                    [
                        [matrix[i, j].at(where) if (i, j) in matrix else 0 for j in range(len(states))]
                        for i in range(len(states))
                    ]
                )

            edges = [
                0.0,
                *(
                    h
                    for x in _critical_steps(field.ring, matrix, len(states), neutral)
                    if x < _exact(high) and low < (h := float(to_rational(x)))
                ),
                math.inf,
            ]
            for edge, following in pairwise(edges):
                between = min((edge + following) / 2, 2 * edge) if edge else min(following / 2, 1 / max(rates))
                if following > edge * (1 + 1e-12) and not _inside_circle(at(_exact(between)), neutral):
                    return edge, True
            return math.inf, True
    return _scan(
        lambda dt: _inside_circle(_differenced(step, point, states, _exact(dt)), neutral),
        1e-3 / max(rates),
        1e6 / min(rates),
    ), False


def _exact(value: float) -> Any:
    return flint.fmpq(*float(value).as_integer_ratio())


def _scan(stable: Callable[[float], bool], low: float, high: float) -> float:
    def works(dt: float) -> bool:
        try:
            return stable(dt)
        except ArithmeticError:
            return False

    good, dt = 0.0, low
    while works(dt):
        good, dt = dt, dt * 10 ** (1 / SCAN)
        if dt > high:
            return math.inf
    for _ in range(40):
        good, dt = ((good + dt) / 2, dt) if works((good + dt) / 2) else (good, (good + dt) / 2)
    return good


def max_step(step: Step, setting: Setting, points: Sequence[SteadyState]) -> StepLimit:
    stable = [point for point in points if point.stable]
    if not stable:
        raise AnalysisError("At these values the model has no stable equilibrium. Use largest_step with until=.")
    with flint.ctx.workprec(BITS):
        limits = [_limit(step, setting, point) for point in stable]
    how = (
        "the roots of the Jury conditions"
        if all(exact for _, exact in limits)
        else f"a scan of {SCAN} steps a decade, not a proof"
    )
    return StepLimit.of(min(limit for limit, _ in limits), f"From {how}. {_LOCAL}")
