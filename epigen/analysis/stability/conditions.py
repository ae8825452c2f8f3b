"""The Routh-Hurwitz or Jury conditions at an equilibrium, without those that can be proved to hold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from epigen.algebra.deferred import Abbreviation, Coefficient
from epigen.algebra.polynomials.hurwitz import criteria
from epigen.algebra.polynomials.rational import Ring, is_zero
from epigen.algebra.proofs.positivity import Move, PositivityProof, Prover, prove
from epigen.analysis.reproduction.next_generation import strain_numbers
from epigen.analysis.stability.certificate import StabilityCertificate, region_in_states
from epigen.analysis.stability.linearisation import MAX_LENGTH, Characteristic, Linearisation
from epigen.analysis.stability.spectrum import MAX_DEGREE, MonicFactor
from epigen.analysis.thresholds import Thresholds, length

#: A condition with more terms than this is shown in the names of the coefficients.
MAX_TERMS = 60


@dataclass(frozen=True)
class Conditions:
    """`proof` shows that the equilibrium is stable wherever it exists, if that was found."""

    conditions: list[sp.Basic]
    hopf: sp.Basic
    proof: StabilityCertificate | None = None
    obstacle: str = "x"


class _Goals:
    """Decides the expressions in the states that must be positive for an equilibrium to be stable.

    A proof is sought in the parameters, with the states put in. Failing that, the states stay variables, and
    their rates are solved for whatever is simplest, which often keeps the polynomials far smaller.
    """

    def __init__(self, linearisation: Linearisation, goals: Sequence[sp.Expr]) -> None:
        region = linearisation.case.region
        self._linearisation = linearisation
        self._solved = {goal: linearisation.substituted(goal) for goal in goals}
        self._thresholds = Thresholds(
            linearisation.reproduction_numbers, [*region.exprs, *self._solved.values()], region.ranges
        )
        self._in_parameters = Prover(self._thresholds.ring, region)
        self._found: dict[Prover, dict[sp.Expr, tuple[Move, ...]]] = {}
        self.unproved = [goal for goal in goals if not self._prove(goal)]

    @cached_property
    def _in_states(self) -> Prover:
        region = region_in_states(self._linearisation)
        return Prover(Ring([*region.exprs, *self._solved]), region)

    def _prove(self, goal: sp.Expr) -> bool:
        prover, form = self._in_parameters, self._solved[goal]
        if (moves := prover.moves_for(form)) is None and not prover.refutes(form):
            prover, form = self._in_states, goal
            moves = prover.moves_for(form)
        if moves is not None:
            self._found.setdefault(prover, {})[form] = moves
        return moves is not None

    def proof(self) -> StabilityCertificate:
        proofs = [
            PositivityProof(tuple(prover.ring.generators), prover.region, tuple(moves), tuple(moves.values()))
            for prover, moves in self._found.items()
        ]
        first, *further = proofs or [PositivityProof((), self._in_parameters.region, (), ())]
        return StabilityCertificate(**vars(first), linearisation=self._linearisation, further=tuple(further))

    def following_from(self, given: Sequence[sp.Expr]) -> set[sp.Expr]:
        """Return the other unproved goals that hold wherever these do."""
        region = self._in_parameters.region
        more = tuple(self._solved[goal] for goal in given)
        prover = Prover(self._thresholds.ring, replace(region, positive=region.positive + more))
        return {
            goal for goal in self.unproved if goal not in given and prover.moves_for(self._solved[goal]) is not None
        }

    def shown(self, goal: sp.Expr, formula: sp.Basic) -> sp.Basic:
        """Return an unproved goal as a short inequality in the parameters, or else as `formula`."""
        prover, solved = self._in_parameters, self._solved[goal]
        if prover.moves_for(-solved, strict=False) is not None:
            return sp.false
        value = None if self._linearisation.equations.unknowns else prover.multiplied_out(solved)
        if value is None or len(self._thresholds.essence(value)) >= MAX_TERMS:
            return formula
        short = self._thresholds.positive(prover.without_known_factors(value))
        return short if length(short) <= MAX_LENGTH else formula


def textbook(linearisation: Linearisation, polynomial: Characteristic) -> Conditions:
    """Return every condition, in the names of the coefficients."""
    each = [_formulas(linearisation, f, a) for f, a in zip(polynomial.factors, polynomial.named, strict=True)]
    return Conditions([c for part in each for c in part], _hopf(linearisation, polynomial.factors, each))


def simplified(linearisation: Linearisation, polynomial: Characteristic, counterexample) -> Conditions:
    """Return the conditions that are neither proved nor implied by others, each as short as it can be written."""
    factors, unsolved = polynomial.factors, bool(linearisation.case.region.zero)
    numbers = list(_strain_thresholds(linearisation))
    thresholds = [next((below_one for strain, below_one in numbers if f.states <= strain), None) for f in factors]
    each = [
        linearisation.criteria(factor.coefficients) if threshold is None and factor.size <= MAX_DEGREE else []
        for factor, threshold in zip(factors, thresholds, strict=True)
    ]
    goals = _Goals(linearisation, [goal for part in each for goal in part])
    # A condition is also left out if it follows from those on the constant terms, such as R0 < 1.
    constants = [part[_constant_term(linearisation, f)] for f, part in zip(factors, each, strict=True) if part]
    given = [goal for goal in constants if goal in goals.unproved and not unsolved]
    implied = goals.following_from(given) if given else set()
    left: list[list[sp.Basic]] = []
    for factor, part, a, threshold in zip(factors, each, polynomial.named, thresholds, strict=True):
        left.append(own := _formulas(linearisation, factor, a))
        if threshold is not None:
            own[:] = [threshold if k == _constant_term(linearisation, factor) else sp.true for k in range(len(own))]
        enough = factor.has_threshold and not set(part).isdisjoint(given)
        for k, goal in enumerate(part):
            settled = goal not in goals.unproved or goal in implied or (enough and goal not in given)
            own[k] = sp.true if settled else goals.shown(goal, own[k])
    conditions = [c for part in left for c in part if c is not sp.true]
    proof = None if conditions or goals.unproved else goals.proof()
    if not (conditions and unsolved):
        conditions = [c for c in sp.And.make_args(linearisation.case.exists) if c is not sp.true] + conditions
    conditions = [sp.false] if sp.false in conditions else list(dict.fromkeys(conditions))
    return Conditions(conditions, _hopf(linearisation, factors, left), proof)


def _constant_term(linearisation: Linearisation, factor: MonicFactor) -> int:
    """Return the place among a factor's conditions of the one that fails when a real root passes 0, or 1."""
    return len(criteria(factor.size)[0]) - 1 + linearisation.discrete


def _strain_thresholds(linearisation: Linearisation) -> Iterator[tuple[frozenset[sp.Symbol], sp.Basic]]:
    """Yield, at the disease-free equilibrium, each strain that dies out just when its number is below 1.

    That is so if F is not negative and V is an M-matrix (van den Driessche and Watmough 2002, theorem 2).
    """
    problem, state, ranges = (
        linearisation.problem,
        linearisation.equations.values,
        linearisation.equations.region.ranges,
    )
    if linearisation.discrete or not linearisation.strains or any(state[x] != 0 for x in problem.infected):
        return
    strains = linearisation.strains
    if not all(is_zero(value - strains[0].state[x]) for x, value in state.items()):
        # Another member of a family of disease-free states has numbers of its own.
        strains = (
            strain_numbers(problem, state)
            if linearisation.equations.face.laws and not linearisation.equations.unknowns
            else []
        )
    for strain in (strain for strain in strains if strain.unconditional and isinstance(strain.number, Abbreviation)):
        formula = strain.number.args[1]
        if not prove(linearisation.case.region, [1 - formula]):
            own = (
                strain.number
                if strain in linearisation.strains
                else Thresholds(linearisation.reproduction_numbers, [formula], ranges).shorten(formula)
            )
            yield strain.infected, sp.Lt(own, 1, evaluate=False)


def _formulas(linearisation: Linearisation, factor: MonicFactor, a: Sequence[sp.Expr]) -> list[sp.Basic]:
    """Return the conditions of a factor, in the names of its coefficients."""
    if factor.block is None or factor.size <= MAX_DEGREE or linearisation.discrete:
        goals = linearisation.criteria(a)
    else:
        (indices, orders), block = criteria(factor.size), linearisation.abbreviated(factor.block)
        goals = [a[k - 1] for k in indices] + [
            Coefficient.of(linearisation.problem.unused(f"Delta{k}"), block, k, determinant=True) for k in orders
        ]
    return [sp.Gt(goal, 0, evaluate=False) for goal in goals]


def _hopf(
    linearisation: Linearisation, factors: Sequence[MonicFactor], conditions: Sequence[Sequence[sp.Basic]]
) -> sp.Basic:
    options = []
    for i, (factor, own) in enumerate(zip(factors, conditions, strict=True)):
        # The determinant of order n - 1 comes last, but for a quadratic, where it is the first coefficient.
        k = len(own) - 1 if factor.size > 2 else int(linearisation.discrete)
        if factor.size > 1 and own[k].is_Relational:
            others = [c for j, part in enumerate(conditions) for n, c in enumerate(part) if (j, n) != (i, k)]
            options.append(sp.And(sp.Eq(*own[k].args, evaluate=False), *others))
    return sp.Or(*options)
