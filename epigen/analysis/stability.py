"""Whether and when an equilibrium is stable: every eigenvalue has a negative real part.

In discrete time, every multiplier of a step lies inside the unit circle.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import flint
import sympy as sp

from epigen.algebra.budget import within
from epigen.algebra.deferred import DIGITS, Coefficient, Named
from epigen.algebra.hurwitz import criteria, is_hurwitz, on_half_plane
from epigen.algebra.proofs import PositivityProof, Prover, values_at
from epigen.algebra.rational import Ring, to_fmpq
from epigen.algebra.verdict import Verdict
from epigen.analysis.balance import Balance
from epigen.analysis.existence import Case
from epigen.analysis.latex import aligned, latex
from epigen.analysis.setting import Setting
from epigen.analysis.spectrum import MAX_DEGREE, Factor, factor_spectrum, jury_conditions, must_be_positive
from epigen.analysis.thresholds import Thresholds, length
from epigen.errors import BudgetError
from epigen.system import symbol
from epigen.system.printing import text

#: An expression longer than this is shown in the states, or in the coefficients, rather than in the parameters.
LONGEST = 160
#: Random draws for a counterexample, before the proof is tried and after it has failed.
FIRST_DRAWS, LAST_DRAWS = 300, 6000


@dataclass(frozen=True)
class Subject:
    """An equilibrium, and the reproduction numbers in which to describe it."""

    setting: Setting
    balance: Balance
    case: Case
    numbers: Sequence[sp.Expr]

    @property
    def discrete(self) -> bool:
        return self.setting.system.discrete

    def goals(self, a: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Return what must be positive for a monic factor with these coefficients to be stable."""
        return jury_conditions(a) if self.discrete else must_be_positive(a)

    def substituted(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression of the states in the parameters and the unknowns."""
        return expr.xreplace(self.balance.values)

    def named(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression of the states in which each state knows its value."""
        return expr.xreplace({
            x: self.case.roots.get(x) or Named.of(x.name, value.xreplace(self.case.roots))
            for x, value in self.balance.values.items()
        })  # fmt: skip

    def short(self, expr: sp.Expr) -> sp.Expr:
        if not self.balance.unknowns:
            value = self.substituted(expr)
            value = Thresholds(self.numbers, [value], self.case.region.ranges).shorten(value)
            if length(value) <= LONGEST:
                return value
        return self.named(expr)


@dataclass(frozen=True)
class _Polynomial:
    factors: list[Factor]
    jacobian: sp.Matrix
    #: The coefficients of each factor as they are shown, and under their names.
    shown: list[list[sp.Expr]]
    named: list[list[sp.Expr]]


@dataclass(frozen=True)
class _Conditions:
    conditions: list[sp.Basic]
    hopf: sp.Basic
    proof: PositivityProof | None = None


@dataclass(eq=False, repr=False)
class Stability:
    """The linear stability of an equilibrium, with conserved totals held fixed.

    Names such as `R0`, `I` and `a1` in its results stand for their values, and turn into numbers when
    `subs` gives the parameters theirs. `conditions` and `always` are derived when first read.
    """

    subject: Subject
    budget: float | None = None
    _polynomial: _Polynomial = field(init=False)

    def __post_init__(self) -> None:
        self._polynomial = within(self.budget, "The characteristic polynomial", lambda: _derive(self.subject))

    @property
    def variable(self) -> sp.Symbol:
        """The variable of `polynomial`."""
        taken = {x.name for x in self.subject.balance.unknowns}
        return symbol(
            self.subject.setting.unused(
                *(name for name in ("lambda", "z", "zeta")[self.subject.discrete :] if name not in taken)
            )
        )

    @property
    def factors(self) -> list[sp.Expr]:
        """The monic factors of `polynomial`, by the Jacobian's blocks and further, with repeats."""
        pairs = zip(self._polynomial.factors, self._polynomial.shown, strict=True)
        return [
            sp.Add(*(c * self.variable**k for k, c in enumerate([*reversed(a), 1])))
            for factor, a in pairs
            for _ in range(factor.power)
        ]

    @property
    def polynomial(self) -> sp.Expr:
        return sp.Mul(*self.factors)

    @property
    def coefficients(self) -> dict[str, sp.Expr]:
        """What the names of coefficients in `conditions` and `polynomial` stand for."""
        used = set().union(*(e.atoms(Named) for e in (self.polynomial, self.hopf, *self.conditions)))
        return {a.label: a.args[1] for named in self._polynomial.named for a in named if a in used}

    @cached_property
    def _conditions(self) -> _Conditions:
        try:
            return within(self.budget, "The conditions", lambda: _simplify(self.subject, self._polynomial))
        except BudgetError:
            unproved = [
                _formulas(self.subject, f, a)
                for f, a in zip(self._polynomial.factors, self._polynomial.named, strict=True)
            ]
            conditions = [[sp.Gt(formula, 0, evaluate=False) for formula in formulas] for formulas in unproved]
            return _Conditions(
                [c for part in conditions for c in part], _hopf(self.subject, self._polynomial.factors, conditions)
            )

    @property
    def conditions(self) -> list[sp.Basic]:
        """Inequalities that together mean "stable", wherever the equilibrium exists.

        One that always holds is left out, and those that follow from `exists` are replaced by it.
        """
        return list(self._conditions.conditions)

    @property
    def hopf(self) -> sp.Basic:
        """When one pair of eigenvalues is on the imaginary axis, and the rest are to its left (Liu 1994)."""
        return self._conditions.hopf

    @cached_property
    def always(self) -> Verdict:
        """Whether the equilibrium is stable wherever it exists."""
        try:
            witness = within(
                self.budget, "The search", lambda: _counterexample(self.subject, self._polynomial, FIRST_DRAWS)
            )
            if witness is None and self._conditions.proof is not None:
                reason = "Wherever the equilibrium exists, every {} condition is a sum of positive terms."
                return Verdict(
                    True, reason.format("Jury" if self.subject.discrete else "Hurwitz"), self._conditions.proof
                )
            witness = witness or within(
                self.budget, "The search", lambda: _counterexample(self.subject, self._polynomial, LAST_DRAWS)
            )
        except BudgetError as error:
            return Verdict(None, str(error))
        if witness is not None:
            return Verdict(False, "At these values the equilibrium exists and is not stable.", witness=witness)
        size = max(factor.size for factor in self._polynomial.factors)
        why = (
            f"A factor of degree {size} is too large for a proof"
            if size > MAX_DEGREE
            else "No proof was found within the budget"
        )
        return Verdict(None, f"{why}, and {LAST_DRAWS:,} draws gave no counterexample.")

    def __repr__(self) -> str:
        states = self.subject.setting.states
        lines = [f"Characteristic polynomial: {text(self.polynomial, states, self.variable)}"]
        lines.append("Stable if and only if:" if self.conditions else "Stable for all values.")
        lines += [f"    {text(condition, states)}" for condition in self.conditions]
        lines += [
            f"    where {name} = {text(value, states)}"
            for name, value in self.coefficients.items()
            if length(value) < 2000
        ]
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        states = self.subject.setting.states
        rows = [rf"p({latex(self.variable)}) &= {latex(self.polynomial, states, self.variable)}"]
        rows += [
            rf"\text{{{'and' if k else 'stable if'}}} &\quad {latex(c, states)}" for k, c in enumerate(self.conditions)
        ]
        return aligned(rows)


def _derive(subject: Subject) -> _Polynomial:
    factors, jacobian = factor_spectrum(subject.balance, subject.discrete)
    letters = iter("abcdefghjkmnpqrsuvw" * len(factors))
    shown, named = [], []
    for factor in factors:
        letter = next(letters) if factor.size > 1 else "c"
        names = [subject.setting.unused(f"{letter}{k}", f"{letter}_{k}") for k in range(1, factor.size + 1)]
        if factor.block is not None:
            named.append([Coefficient.of(name, subject.named(factor.block), k) for k, name in enumerate(names, 1)])
            shown.append(named[-1])
        else:
            values = list(map(subject.short, factor.coefficients))
            named.append(list(map(Named.of, names, values)))
            shown.append(values if factor.size == 1 or sum(map(length, values)) <= 2 * LONGEST else named[-1])
    return _Polynomial(factors, jacobian, shown, named)


def _formulas(subject: Subject, factor: Factor, a: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return what must be positive, in the names of a factor's coefficients."""
    if factor.block is None or factor.size <= MAX_DEGREE or subject.discrete:
        return subject.goals(a)
    indices, orders = criteria(factor.size)
    block = subject.named(factor.block)
    return [a[k - 1] for k in indices] + [Coefficient.of(f"Delta{k}", block, k, determinant=True) for k in orders]


def _simplify(subject: Subject, polynomial: _Polynomial) -> _Conditions:
    region = subject.case.region
    goals = [
        subject.goals([subject.substituted(c) for c in factor.coefficients]) if factor.size <= MAX_DEGREE else []
        for factor in polynomial.factors
    ]
    flat = [goal for part in goals for goal in part]
    thresholds = Thresholds(subject.numbers, [*region.exprs, *flat], region.ranges)
    ring = thresholds.ring
    prover = Prover(ring, region)
    moves = {goal: prover.moves_for(ring(goal)) for goal in flat}
    # A condition is also left out if it follows from those on the constant terms, such as R0 < 1.
    constants = [
        part[len(criteria(f.size)[0]) - 1 + subject.discrete]
        for f, part in zip(polynomial.factors, goals, strict=True)
        if part
    ]
    given = tuple(goal for goal in constants if moves[goal] is None and not region.zero)
    second = Prover(ring, replace(region, positive=region.positive + given))

    def follows(goal: sp.Expr) -> bool:
        return bool(given) and second.moves_for(ring(goal)) is not None

    left: list[list[sp.Basic]] = []
    for factor, part, a in zip(polynomial.factors, goals, polynomial.named, strict=True):
        left.append([sp.Gt(formula, 0, evaluate=False) for formula in _formulas(subject, factor, a)])
        enough = factor.has_threshold and not set(part).isdisjoint(given)
        for k, goal in enumerate(part):
            if moves[goal] is not None or (goal not in given and (enough or follows(goal))):
                left[-1][k] = sp.true
            elif prover.moves_for(-ring(goal), strict=False) is not None:
                left[-1][k] = sp.false
            elif not subject.balance.unknowns and len(thresholds.essence(ring(goal))) < 60:
                short = thresholds.positive(prover.without_known_factors(ring(goal)))
                left[-1][k] = short if length(short) <= LONGEST else left[-1][k]
    conditions = [c for part in left for c in part if c is not sp.true]
    proved = all(goals) and not conditions
    if not (conditions and region.zero):
        conditions = [c for c in sp.And.make_args(subject.case.exists) if c is not sp.true] + conditions
    conditions = [sp.false] if sp.false in conditions else list(dict.fromkeys(conditions))
    proof = (
        PositivityProof(tuple(ring.generators), region, tuple(moves), tuple(m or () for m in moves.values()))
        if proved
        else None
    )
    return _Conditions(conditions, _hopf(subject, polynomial.factors, left), proof)


def _hopf(subject: Subject, factors: Sequence[Factor], conditions: Sequence[Sequence[sp.Basic]]) -> sp.Basic:
    options = []
    for i, (factor, own) in enumerate(zip(factors, conditions, strict=True)):
        # The determinant of order n - 1 comes last, but for a quadratic, where it is the first coefficient.
        k = len(own) - 1 if factor.size > 2 else int(subject.discrete)
        if factor.size > 1 and own[k].is_Relational:
            others = [c for j, part in enumerate(conditions) for n, c in enumerate(part) if (j, n) != (i, k)]
            options.append(sp.And(sp.Eq(*own[k].args, evaluate=False), *others))
    return sp.Or(*options)


def _rounded(part: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """Return the value of something that is not rational, unless it is too large or too small to be of use."""
    value = part.xreplace({x: sp.Float(v, DIGITS) for x, v in values.items() if x.is_Symbol}).evalf(DIGITS)
    if value != 0 and not 1e-100 < abs(value) < 1e100:
        raise ValueError(value)
    return value


def _counterexample(subject: Subject, polynomial: _Polynomial, draws: int) -> Mapping[str, sp.Expr] | None:
    """Return values of the parameters at which the equilibrium exists and Routh's test, done exactly, fails."""
    region, setting = subject.case.region, subject.setting
    jacobian = subject.substituted(polynomial.jacobian)
    used = set().union(*(e.free_symbols for e in (jacobian, *region.exprs, *subject.balance.face.totals)))
    names = [
        *(x for x in setting.system.parameters if x not in setting.values),
        *(x for x in setting.sizes if x in used),
    ]
    ring = Ring([*names, *region.exprs, *jacobian])
    entries, prover = list(map(ring, jacobian)), Prover(ring, region)
    for point in prover.points(draws):
        try:
            for i, part in enumerate(ring.generators):
                if not part.is_Symbol:
                    point[i] = to_fmpq(sp.Rational(_rounded(part, values_at(ring, point))))
            a = flint.fmpq_mat(*jacobian.shape, [e.at(point) for e in entries]).charpoly().coeffs()[::-1]
            a = on_half_plane(a, flint.fmpq(0)) if subject.discrete else a
            if a[0] > 0 and is_hurwitz(a):
                continue
            if not prover.start.holds(point):
                continue
        except (ZeroDivisionError, TypeError, ValueError):
            continue
        values = values_at(ring, point)
        witness = {x: values[x] for x in names}
        roots = [(root.xreplace(witness), values[u]) for u, root in subject.case.roots.items()]
        # With several unknowns one equilibrium stands for all the solutions, and else for just one root.
        if len(roots) != 1 or all(root is not sp.nan and abs(root - u) <= abs(u) / 10**30 for root, u in roots):
            return {x.name: value for x, value in witness.items()}
    return None
