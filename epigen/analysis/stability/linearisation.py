"""The linearisation of a model at a symbolic equilibrium, and its characteristic polynomial."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.binding import Bound
from epigen.algebra.deferred import Abbreviation, Coefficient
from epigen.algebra.substitution import emptied
from epigen.analysis.equilibria.equations import EquilibriumEquations
from epigen.analysis.equilibria.existence import Case
from epigen.analysis.problem import AnalysisProblem
from epigen.analysis.reproduction.next_generation import StrainNumber
from epigen.analysis.stability.spectrum import MonicFactor, factor_spectrum, jury_conditions, must_be_positive
from epigen.analysis.thresholds import Thresholds, length
from epigen.system import symbol

#: An expression longer than this is shown in the states, or in the coefficients, rather than in the parameters.
MAX_LENGTH = 160
#: The largest `size` of an equilibrium that is compact. Beyond it, no proof in the parameters was found in trials.
MAX_COMPACT = 3_000
#: A formula in the parameters says more than one in the states, so it may be twice as long, and this much more.
SLACK = 20
#: With more characters than this when the states are written out, or more terms after that, a formula is never short.
MAX_WRITTEN_OUT, MAX_TERMS = 1_500, 60


@dataclass(frozen=True)
class Linearisation:
    """An equilibrium, and the reproduction numbers in which to describe it."""

    problem: AnalysisProblem
    equations: EquilibriumEquations
    case: Case
    strains: Sequence[StrainNumber]

    @property
    def reproduction_numbers(self) -> list[sp.Expr]:
        return [strain.number for strain in self.strains]

    @property
    def discrete(self) -> bool:
        return self.problem.system.discrete

    @property
    def size(self) -> int:
        """The characters in the values of the states, and in the region of the parameters."""
        return sum(map(length, (*self.case.region.exprs, *self.equations.values.values())))

    @property
    def is_compact(self) -> bool:
        """Whether it is of use to write the states out, in the parameters and the unknowns."""
        return self.size <= MAX_COMPACT

    @property
    def variable(self) -> sp.Symbol:
        """The variable of the characteristic polynomial."""
        taken = {x.name for x in self.equations.unknowns}
        names = ("z", "zeta") if self.discrete else ("lambda", "z", "zeta")
        return symbol(self.problem.unused(*(name for name in names if name not in taken)))

    def criteria(self, a: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Return what must be positive for a monic factor with these coefficients to be stable."""
        return jury_conditions(a) if self.discrete else must_be_positive(a)

    def substituted(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression of the states in the parameters and the unknowns."""
        return expr.xreplace(self.equations.values)

    def on_face(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression without the states that are absent."""
        return emptied(expr, self.equations.face.absent)

    def abbreviated(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression in which each state is an abbreviation of its value at the equilibrium."""
        return expr.xreplace({
            x: self.case.roots.get(x) or Abbreviation.of(x.name, value.xreplace(self.case.roots))
            for x, value in self.equations.values.items()
        })  # fmt: skip

    def bound(self, expr: sp.Expr) -> sp.Expr:
        """As `abbreviated`, for an expression in which the states occur often."""
        values = {x: value for x, value in self.equations.values.items() if value != x}
        return Bound.of(Bound.of(expr, values), self.case.roots)

    def spectrum(self) -> tuple[list[MonicFactor], sp.Matrix]:
        """Return the factors of the characteristic polynomial, and the Jacobian in the states."""
        values = {name: self.problem.put(value) for name, value in self.problem.system.expansions.items()}
        known = {*self.equations.values, *self.problem.system.parameters}
        definitions = {name: value for name, value in values.items() if value.free_symbols <= known}
        return factor_spectrum(self.equations, self.discrete, definitions)

    def shortened(self, expr: sp.Expr, written: sp.Expr | None = None) -> sp.Expr:
        """Return an expression in the parameters and reproduction numbers, unless it is far shorter in the states.

        `written` is the same expression, with the names of definitions.
        """
        written = expr if written is None else written
        if length(written) > 2 * MAX_LENGTH or (self.equations.unknowns and not self.is_compact):
            return self.bound(written)
        in_states = self.abbreviated(written)
        if self.equations.unknowns:
            return in_states
        value = self.substituted(expr)
        if length(value) > MAX_WRITTEN_OUT:
            return in_states
        thresholds = Thresholds(self.reproduction_numbers, [value], self.case.region.ranges)
        if len(thresholds.ring(value)) > MAX_TERMS:
            return in_states
        value = thresholds.shorten(value)
        short = length(value) <= min(MAX_LENGTH, 2 * length(in_states) + SLACK)
        return value if short and not self.holds_initial_values(value, expr) else in_states

    def holds_initial_values(self, expr: sp.Basic, in_states: sp.Expr) -> bool:
        """Return whether a formula has names or numbers that its form in the states lacks, from a conserved total."""
        totals = self.equations.face.totals
        if not any(total.has(*self.problem.sizes) or _numbers(total) - {0, 1} for total in totals):
            return False
        bare = expr.xreplace({name: symbol(name.label) for name in expr.atoms(Abbreviation)})
        return bool(bare.has(*self.problem.sizes) or _numbers(bare) - _numbers(in_states) - {0, 1, 2})


def _numbers(expr: sp.Basic) -> set[sp.Expr]:
    return set(map(abs, expr.atoms(sp.Rational)))


@dataclass(frozen=True)
class Characteristic:
    """The characteristic polynomial of `jacobian`, in factors."""

    factors: list[MonicFactor]
    jacobian: sp.Matrix
    #: The coefficients of each factor as they are shown, and under their names.
    shown: list[list[sp.Expr]]
    named: list[list[sp.Expr]]


def characteristic(linearisation: Linearisation) -> Characteristic:
    factors, jacobian = linearisation.spectrum()
    letters = iter("abcdefghjkmnpqrsuvw" * len(factors))
    shown, named = [], []
    for factor in factors:
        letter = next(letters) if factor.size > 1 else "c"
        names = [linearisation.problem.unused(f"{letter}{k}", f"{letter}_{k}") for k in range(1, factor.size + 1)]
        if factor.block is not None:
            named.append(
                [linearisation.bound(Coefficient.of(name, factor.block, k)) for k, name in enumerate(names, 1)]
            )
            shown.append(named[-1])
        else:
            values = list(map(linearisation.shortened, factor.coefficients, factor.written))
            named.append(list(map(Abbreviation.of, names, values)))
            shown.append(values if sum(map(length, values)) <= 2 * MAX_LENGTH else named[-1])
    return Characteristic(factors, jacobian, shown, named)
