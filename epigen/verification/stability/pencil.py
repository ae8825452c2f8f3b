"""A step linearised at an equilibrium: a small deviation `v` changes by the `d` that solves `lead*d = change*v`.

A scheme with difference equations gives `change = J`, the Jacobian of the rates, and a `lead` such as `1/dt - J/2`.
Any other step is differentiated statement by statement, which gives its matrix `M`: `lead = 1` and `change = M - 1`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple

import sympy as sp

from epigen.algebra.arithmetic import Value
from epigen.algebra.calculus import sparse_jacobian
from epigen.algebra.functions import Larger, SafeDivide
from epigen.algebra.graphs import blocks
from epigen.algebra.polynomials.rational import Frac, Ring, reduce_rows, solve_linear, variables
from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.intervals import POSITIVE, REAL, Ranges, enclose
from epigen.algebra.proofs.positivity import Chart
from epigen.algebra.proofs.signs import box_of, strict_sign
from epigen.algebra.series import SeriesArithmetic, polynomial
from epigen.analysis.derivatives import NoDerivativeError, nearby
from epigen.errors import AnalysisError
from epigen.step.evaluation import run
from epigen.step.statements import Step
from epigen.system import DT, T, next_value, symbol
from epigen.verification.arithmetics import RationalFunctions, inputs
from epigen.verification.flattening import without_pivoting
from epigen.verification.stability.problem import FixedPointProblem, Form, denominator

#: The most terms of a value in a step that is differentiated. One operation on such values takes about a second.
MAX_TERMS = 3_000
#: The variable of characteristic polynomials, which comes first in the ring of a pencil.
VARIABLE = sp.Dummy("w")

Matrix = Mapping[tuple[int, int], Frac]


@dataclass(frozen=True)
class Pencil:
    """The matrices on some `states`. Signs are sought in each of the `forms`.

    `neutral` eigenvalues of the `jacobian` are 0 because of conserved totals. Each of the `denominators` is a positive
    symbol in place of a function of `dt`.
    """

    ring: Ring
    states: Sequence[sp.Symbol]
    lead: Matrix
    change: Matrix
    jacobian: Matrix
    neutral: int
    forms: Sequence[Form]
    denominators: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def is_normal(self) -> bool:
        """Whether `change` is the Jacobian."""
        return self.change is self.jacobian

    def entries(self) -> Iterator[tuple[int, int, Frac, Frac]]:
        """Yield the row and column, and the entries of `lead` and `change`, on the diagonal and where one is not 0."""
        zero = self.ring(0)
        for i, j in sorted({*self.lead, *self.change, *((k, k) for k in range(self.size))}):
            yield i, j, self.lead.get((i, j), zero), self.change.get((i, j), zero)


class Derivative(NamedTuple):
    """`change` is `M - 1`. `stays` says whether the step is shown to leave the point in place."""

    ring: Ring
    change: Matrix
    stays: bool


class _AtEquilibrium(RationalFunctions):
    """Rational functions of bounded size, which leave to `decide` a comparison that the ranges do not settle."""

    def __init__(self, exprs: Sequence[sp.Expr], ranges: Ranges, decide: Callable[[sp.Basic], sp.Basic]) -> None:
        super().__init__(exprs, ranges)
        self._decide = cache(decide)

    def compare(self, relation: str, a: Value, b: Value) -> Any:
        return self._decide(sp.S(super().compare(relation, a, b)))

    def keep(self, x: Value) -> Value:
        if len(x) > MAX_TERMS:
            raise OverflowError("its formulas grow too large")
        return super().keep(x)


def of_the_rates(problem: FixedPointProblem) -> Pencil:
    """Return a pencil that holds the Jacobian alone."""
    ring = Ring([VARIABLE, DT, *problem.jacobian.values()])
    jacobian = _sparse(ring, problem.jacobian)
    return Pencil(ring, problem.states, {}, jacobian, jacobian, problem.neutral, ())


def from_equations(problem: FixedPointProblem, judge: Judge) -> Pencil | None:
    """Return the pencil of difference equations that, for `next(x) = x`, are the rates times factors that are not 0.

    The equilibrium is then a fixed point, and the equations' derivatives in `x` and `next(x)` add up to the Jacobian's
    rows times these factors.
    """
    step, states = problem.step, problem.states
    if not step.equations:
        return None
    residuals = [_on_branches(problem, step.equations[step.system.states.index(x)], judge) for x in states]
    moving = {T, *step.system.states, *map(next_value, step.system.states)} - {*states, *map(next_value, states)}
    if any(residual.has(*moving) for residual in residuals):
        return None
    at_rest = {next_value(x): x for x in states}
    slopes = {place: slope.xreplace(at_rest) for place, slope in sparse_jacobian(residuals, list(at_rest)).items()}
    weights = [_weight(r.xreplace(at_rest), rate) for r, rate in zip(residuals, problem.rates.values(), strict=True)]
    if None in weights:
        return None
    lead = {(i, j): slope / weights[i] for (i, j), slope in slopes.items()}
    is_regular = cache(partial(_is_regular, problem, judge))
    names: dict[sp.Expr, sp.Symbol] = {}
    for i, weight in enumerate(weights):
        if not is_regular(weight):
            # The sign of `exp(q*dt) - 1` is open, but that of the denominator function `(exp(q*dt) - 1)/q` is not.
            function = weight / slopes.get((i, i), sp.S.Zero).xreplace({DT: sp.S.Zero})
            if sp.Tuple(weight, function).has(*states, sp.zoo, sp.nan) or not problem.shows(judge, function, True):
                return None
            lead[i, i] += 1 / names.setdefault(function, denominator(states[i])) - 1 / function
    try:
        lead = {place: problem.on_face(entry) for place, entry in lead.items()}
    except NoDerivativeError:
        return None
    ring = Ring([VARIABLE, DT, *lead.values(), *problem.jacobian.values()])
    jacobian = _sparse(ring, problem.jacobian)
    forms, functions = (problem.in_states, problem.in_parameters), {h: function for function, h in names.items()}
    return Pencil(ring, states, _sparse(ring, lead), jacobian, jacobian, problem.neutral, forms, functions)


def _on_branches(problem: FixedPointProblem, residual: sp.Expr, judge: Judge) -> sp.Expr:
    """Return a residual on the branches that are proved to hold near the equilibrium, off the faces of the orthant."""
    values, ranges = problem.in_parameters.states, problem.in_parameters.region.ranges
    state = {**values, **{next_value(x): value for x, value in values.items()}}
    ranges = {**ranges, **{next_value(x): ranges[x] for x in values}}
    residual = nearby(residual.replace(Larger, partial(_larger, problem)), state, state.keys(), ranges)
    relations = sorted(residual.atoms(sp.Rel), key=sp.default_sort_key)
    residual = residual.xreplace({relation: problem.decided(judge, relation) for relation in relations})
    return residual.replace(SafeDivide, lambda a, b: sp.cancel(a / b))


def _larger(problem: FixedPointProblem, a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Return a maximum. A scheme splits a term like `(b - d)*x` into two, which both become a multiple of one."""
    moving = {y: x for x in problem.states for y in (x, next_value(x))}
    constant, rest = a.as_independent(*moving, as_Add=False)
    if b != 0 or enclose(rest.xreplace(moving), problem.step.system.ranges).sign != 1:
        return sp.Max(a, b)
    first = min(constant, -constant, key=sp.default_sort_key)
    return rest * (Larger(first, 0) + (0 if first == constant else constant))


def _weight(residual: sp.Expr, rate: sp.Expr) -> sp.Expr | None:
    """Return the factor by which a residual is minus a rate."""
    ring = Ring([residual, rate])
    if not ring(rate):
        return None if ring(residual) else DT
    return ring.expr(-ring(residual) / ring(rate))


def _is_regular(problem: FixedPointProblem, judge: Judge, weight: sp.Expr) -> bool:
    """Return whether a factor is proved to be finite and not 0 at the equilibrium."""
    try:
        weight = problem.on_face(weight)
    except NoDerivativeError:
        return False
    # As `positive` does, this takes a denominator in the parameters alone not to be 0.
    poles = [part for part in sp.Mul.make_args(sp.denom(weight)) if part.has(DT, *problem.states)]
    return all(any(problem.shows(judge, s * part, strict=True) for s in (1, -1)) for part in (weight, *poles))


def from_statements(problem: FixedPointProblem, judge: Judge) -> Pencil:
    """Return the pencil of any step. If the equilibrium has no closed form, its equations are solved for parameters."""
    with suppress(AnalysisError):
        return _differentiated_in([problem.in_states, problem.in_parameters], problem, judge)
    return _differentiated_in([problem.in_parameters], problem, judge)


def _differentiated_in(forms: Sequence[Form], problem: FixedPointProblem, judge: Judge) -> Pencil:
    """Differentiate in the variables of the first form."""
    step, states, form = problem.step, problem.states, forms[0]
    solved = _solved(form)
    point = {x: problem.on_face(form.states.get(x, x)).xreplace(solved) for x in inputs(step.system)}
    try:
        ring, change, stays = differentiated(step, point, states, form.region.ranges, partial(problem.decided, judge))
        rates = {place: entry.xreplace(point) for place, entry in problem.jacobian.items()}
        jacobian = _sparse(ring, rates)
    except ArithmeticError as error:
        raise AnalysisError(f"The step was not linearised at this equilibrium: {error}.") from None
    if not stays:
        raise AnalysisError("It was not proved that the step leaves the equilibrium in place.")
    identity = {(i, i): ring(1) for i in range(len(states))}
    return Pencil(ring, states, identity, change, jacobian, problem.neutral, forms)


def _solved(form: Form) -> dict[sp.Expr, sp.Expr]:
    """Return formulas for some of a region's variables that make its equations hold identically."""
    ring = Ring(form.region.exprs)
    chart = Chart.of(ring, form.region)
    while chart.equations:
        if not (options := chart.solved("equation")):
            raise AnalysisError("This scheme needs the equilibrium in closed form, and none was found.")
        chart = min(options, key=lambda option: (len(option.inequalities), len(option.substitutions[-1][1])))
    return {ring.generators[i]: ring.expr(chart.pull(ring(ring.generators[i]))) for i, _ in chart.substitutions}


def differentiated(
    step: Step,
    point: Mapping[sp.Symbol, sp.Expr],
    states: Sequence[sp.Symbol],
    ranges: Ranges,
    decide: Callable[[sp.Basic], sp.Basic] = lambda relation: relation,
) -> Derivative:
    """Return the derivative of a step at a point, or raise an `ArithmeticError`.

    A state that is 0 there is taken from above. The direction is symbolic, since a quotient of two absent states has a
    derivative in each direction, and yet no matrix gives them all.
    """
    direction = {x: symbol(f"direction@{x}") for x in states}
    signs = {v: POSITIVE if point[x] == 0 and x not in step.system.signed else REAL for x, v in direction.items()}
    numbers = _AtEquilibrium([VARIABLE, DT, *direction.values(), *point.values()], {**ranges, **signs}, decide)
    ring = numbers.ring
    start = {x: [ring(value), *([ring(direction[x])] if x in direction else [])] for x, value in point.items()}
    known = run(
        without_pivoting(step), SeriesArithmetic(numbers, 2), {x: polynomial(numbers, a) for x, a in start.items()}
    )
    change: dict[tuple[int, int], Frac] = {}
    for i, x in enumerate(states):
        moved = known[next_value(x)][1] - start[x][1]
        change |= {
            (i, j): Frac(moved.num.derivative(ring.index[direction[y]]), moved.den) for j, y in enumerate(states)
        }
        linear = sum((change[i, j] * start[y][1] for j, y in enumerate(states)), ring(0))
        used = {g for j in range(len(states)) for poly in (change[i, j].num, moved.den) for g in variables(poly)}
        if moved - linear or any(ring.generators[g].has(*signs) for g in used):
            raise ArithmeticError("it has no derivative there")
        if any(ring.generators[g].has(T, *(y for y in step.system.states if y not in states)) for g in used):
            raise ArithmeticError("it depends on time, or on a tally")
    stays = not any(known[next_value(x)][0] - start[x][0] for x in states)
    return Derivative(ring, {place: entry for place, entry in change.items() if entry}, stays)


def diagonal_blocks(problem: FixedPointProblem, whole: Pencil) -> list[Pencil]:
    """Return the blocks of a triangular form that all three matrices share."""
    groups = blocks(whole.size, {*whole.lead, *whole.change, *whole.jacobian})
    pivots, found = _last_states_of_laws(problem, [i for group in groups for i in group]), []
    for group in groups:
        lead, change, jacobian = (
            {(group.index(i), group.index(j)): e for (i, j), e in matrix.items() if i in group and j in group}
            for matrix in (whole.lead, whole.change, whole.jacobian)
        )
        states, neutral = [whole.states[i] for i in group], len(pivots.intersection(group))
        block = replace(whole, states=states, lead=lead, change=change, jacobian=jacobian, neutral=neutral)
        found.append(replace(block, change=jacobian) if whole.is_normal else _normalised(block))
    return found


def _last_states_of_laws(problem: FixedPointProblem, order: Sequence[int]) -> set[int]:
    """Return for each law of an echelon basis the last state that it holds. The block of that state is singular."""
    ring, states = Ring(_law_weights(problem)), problem.states
    laws = problem.linearisation.equations.face.laws
    return set(reduce_rows([{states.index(x): ring(w) for x, w in law.weights.items()} for law in laws], order[::-1]))


def _normalised(block: Pencil) -> Pencil:
    """Return a block with the Jacobian for its `change`, if the `lead` that this takes has plainly no pole."""
    ring, indices = block.ring, range(block.size)
    if not block.neutral and sum(map(len, block.change.values())) <= MAX_TERMS:
        with suppress(ZeroDivisionError):
            transposed = {(j, i): entry for (i, j), entry in block.change.items()}
            rows = solve_linear(transposed, [[block.jacobian.get((i, j), ring(0)) for j in indices] for i in indices])
            lead = {(i, j): rows[i][j] for i in indices for j in indices if rows[i][j]}
            box = box_of(ring, block.forms[0].region.ranges)
            if all(strict_sign(entry.den, box) for entry in (*lead.values(), *block.change.values())):
                return replace(block, lead=lead, change=block.jacobian)
    return block


def _law_weights(problem: FixedPointProblem) -> list[sp.Expr]:
    return [weight for law in problem.linearisation.equations.face.laws for weight in law.weights.values()]


def _sparse(ring: Ring, matrix: Mapping[tuple[int, int], sp.Expr]) -> Matrix:
    return {place: ring(entry) for place, entry in matrix.items() if ring(entry)}
