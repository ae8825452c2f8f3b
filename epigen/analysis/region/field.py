"""A model's rates as sums of terms, and the signs that are plain in them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from epigen.algebra.polynomials.monomials import Monomial
from epigen.algebra.proofs.intervals import NON_NEGATIVE, REAL, enclose
from epigen.algebra.proofs.plain import factored, is_never_negative, is_positive
from epigen.algebra.proofs.positivity import Region
from epigen.analysis.problem import AnalysisProblem
from epigen.system import System, T, symbol
from epigen.system.canonical import CanonicalForm
from epigen.system.flows import all_flows, populations
from epigen.system.printing import text

#: The weight of each state in a total.
Weights = Mapping[sp.Symbol, sp.Expr]
#: For each product of what varies, its constant coefficient.
Coefficients = dict[Monomial, sp.Expr]


def total(weights: Weights) -> sp.Expr:
    return sp.Add(*(weight * x for x, weight in weights.items()))


@dataclass(frozen=True)
class VectorField:
    """The rates of all states, with any forcing. A delayed value is a variable of its own, of which only the sign is
    known, and so is a parameter that an event changes."""

    problem: AnalysisProblem

    @property
    def system(self) -> System:
        return self.problem.delayed or self.problem.system

    @cached_property
    def lags(self) -> dict[sp.Expr, sp.Symbol]:
        return {lag: symbol(text(lag)) for lag in self.system.lags}

    @cached_property
    def changed(self) -> set[sp.Symbol]:
        """The parameters that events change."""
        return set(self.system.changed_by_events).difference(self.system.states)

    def read(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression of the model in the variables of the field."""
        fixed = {x: value for x, value in self.problem.values.items() if x not in self.changed}
        return replace(self.problem, values=fixed).put(self.system.expand(expr).xreplace(self.lags))

    @cached_property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        return {x: self.read(rate) for x, rate in self.system.rates.items()}

    @cached_property
    def start(self) -> dict[sp.Symbol, sp.Expr]:
        """The initial state. In `problem.start` those that only tally are missing."""
        known: dict[sp.Symbol, sp.Expr] = {}
        for x, value in self.problem.initial.items():
            known[x] = self.problem.put(value.xreplace(known))
        return known

    @cached_property
    def jumps(self) -> list[dict[sp.Symbol, sp.Expr]]:
        """The new values that each event gives."""
        return [{x: self.read(value) for x, value in event.changes.items()} for event in self.system.events]

    @cached_property
    def compartments(self) -> list[sp.Symbol]:
        """The states that should not be negative."""
        return [x for x in self.system.states if self.system.ranges[x].low >= 0]

    @cached_property
    def orthant(self) -> Region:
        """All admissible values, and all states in which no compartment is negative, whatever their declared bounds."""
        ranges = {**self.problem.ranges, **dict.fromkeys(self.rates, REAL), T: REAL}
        ranges |= dict.fromkeys(self.compartments, NON_NEGATIVE)
        ranges |= {name: enclose(lag, ranges) for lag, name in self.lags.items()}
        given = self.problem.region
        positive, non_negative = (
            tuple(gap for gap in gaps if not gap.has(*self.changed)) for gaps in (given.positive, given.non_negative)
        )
        kept = {x: span for x, span in ranges.items() if x.is_Symbol or not x.has(*self.changed)}
        return Region(kept, positive, (), non_negative)

    @cached_property
    def form(self) -> CanonicalForm:
        varying = (*self.rates, *self.lags.values(), T, *sorted(self.changed, key=str))
        fixed = tuple(x for x in self.system.parameters if x not in self.changed)
        return CanonicalForm(replace(self.system, states=varying, parameters=fixed, bounds=(), equations={}, flows=()))

    def coefficients(self, expr: sp.Expr) -> Coefficients:
        terms = (
            (m.where(self.form.varies), sp.Rational(c) * self.form.constants(m).expr)
            for m, c in self.form(expr).items()
        )
        return summed(terms)

    @cached_property
    def terms(self) -> dict[sp.Symbol, Coefficients]:
        return {x: self.coefficients(rate) for x, rate in self.rates.items()}

    def derivative(self, weights: Weights) -> Coefficients:
        """Return the rate of a total."""
        return summed((m, weight * c) for x, weight in weights.items() for m, c in self.terms[x].items())

    @cached_property
    def populations(self) -> list[list[sp.Symbol]]:
        """The groups of compartments that flows connect."""
        return populations(self.compartments, all_flows(self.problem.system))

    def is_positive(self, expr: sp.Expr) -> bool:
        return is_positive(expr, self.orthant.ranges)

    def is_never_negative(self, expr: sp.Expr) -> bool:
        return is_never_negative(expr, self.orthant.ranges)

    def largest(self, exprs: Iterable[sp.Expr]) -> sp.Expr:
        return sp.Max(*self._undominated(exprs, 1), evaluate=False)

    def least(self, exprs: Iterable[sp.Expr]) -> sp.Expr:
        return sp.Min(*self._undominated(exprs, -1), evaluate=False)

    def _undominated(self, exprs: Iterable[sp.Expr], side: int) -> list[sp.Expr]:
        kept: list[sp.Expr] = []
        for expr in exprs:
            if not any(self.is_never_negative(side * (other - expr)) for other in kept):
                kept = [other for other in kept if not self.is_never_negative(side * (expr - other))] + [expr]
        return kept


def summed(terms: Iterable[tuple[Monomial, sp.Expr]]) -> Coefficients:
    """Return a sum with like terms added up, in an order that does not depend on how it was written."""
    parts: dict[Monomial, list[sp.Expr]] = {}
    for monomial, coefficient in terms:
        parts.setdefault(monomial, []).append(coefficient)
    sums = {
        m: factored(sp.Add(*parts[m])) if parts[m][1:] else parts[m][0] for m in sorted(parts, key=Monomial.sort_key)
    }
    return {monomial: coefficient for monomial, coefficient in sums.items() if coefficient != 0}
