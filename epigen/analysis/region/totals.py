"""The search for weighted totals that bound every state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.functions import relation_gap
from epigen.algebra.polynomials.monomials import ONE, Monomial
from epigen.algebra.proofs.plain import factored
from epigen.analysis.conservation import conservation_laws
from epigen.analysis.region.comparison import Ceilings, Comparison, compared, sharpened
from epigen.analysis.region.field import VectorField, Weights


@dataclass(frozen=True)
class Totals:
    """Bounds, each of which may rest on those before it and on the `limits`, which are linear inequalities."""

    field: VectorField
    limits: tuple[sp.Rel, ...] = ()
    comparisons: tuple[Comparison, ...] = ()

    @property
    def inequalities(self) -> list[sp.Rel]:
        return [*(comparison.inequality for comparison in self.comparisons), *self.limits]

    @property
    def ceilings(self) -> Ceilings:
        known: dict[sp.Symbol, sp.Expr] = {}
        for comparison in self.comparisons:
            # A bound on one state alone is the sharper.
            known |= {x: c for x, c in comparison.ceilings.items() if x not in known or len(comparison.weights) == 1}
        for limit in self.limits:
            known = {**_implied(self.field, limit, known), **known}
        return known

    @property
    def unbounded(self) -> list[sp.Symbol]:
        known = self.ceilings
        return [x for x in self.field.rates if x not in known]

    def derive(self, weights: Weights) -> Comparison | None:
        """Return the bound on a total that follows from these."""
        known, (x, *others) = self.ceilings, weights
        whole = next((c for c in self.comparisons if x in c.weights), None)
        if whole is None or others:
            return compared(self.field, weights, known)
        return sharpened(self.field, x, whole, known)

    def plus(self, comparison: Comparison) -> "Totals":
        return Totals(self.field, self.limits, (*self.comparisons, comparison))


def _implied(field: VectorField, limit: sp.Rel, known: Ceilings) -> Ceilings:
    """Return the ceilings that a limit like `S + I <= N` gives, if its larger side has one."""
    terms = field.coefficients(relation_gap(limit))
    smaller = {m.expr: -c for m, c in terms.items() if m and m.expr in field.compartments and field.is_positive(-c)}
    larger = {m: c for m, c in terms.items() if m.expr not in smaller}
    if not all(m == ONE or (m.expr in known and field.is_positive(c)) for m, c in larger.items()):
        return {}
    room = sp.Add(*(c * m.expr.xreplace(known) for m, c in larger.items()))
    return {x: factored(room / weight) for x, weight in smaller.items()}


def bounding_totals(totals: Totals, conditional: bool = False) -> Totals:
    """Return these bounds with as many more as are found. Those with conditions are taken only if that is asked for."""
    while unbounded := totals.unbounded:
        plain = (compared(totals.field, weights, {}) for weights in _natural_totals(totals.field, unbounded))
        if (found := next((c for c in plain if c and not c.conditions), None)) is None:
            options = [totals.derive(weights) for weights in _candidates(totals.field, unbounded)]
            usable = [c for c in options if c and (conditional or not c.conditions)]
            if not usable:
                break
            found = min(usable, key=lambda c: (not c.attracts, _complexity(c) / len(c.weights.keys() & unbounded)))
        totals = totals.plus(found)
    return totals


def _complexity(comparison: Comparison) -> int:
    return 1 + int(sp.count_ops([comparison.bound, *comparison.weights.values()]))


def with_ceilings(totals: Totals, states: Sequence[sp.Symbol]) -> Totals:
    """Return these bounds with one for each of some states that is below the bound of its total.

    With vaccination this is how the susceptibles stay below their number at the disease-free state.
    """
    for x in states:
        found = totals.derive({x: sp.S.One}) if any(x in c.weights for c in totals.comparisons) else None
        if found and found.attracts and not found.conditions and not found.bound.has(sp.Max, sp.Min):
            gain = factored(totals.ceilings[x] - found.bound)
            # A total's bound has the least of its rates of loss, and this one has the state's own.
            if gain != 0 and (gain.has(sp.Min) or totals.field.is_never_negative(gain)):
                totals = totals.plus(found)
    return totals


def _natural_totals(field: VectorField, unbounded: Sequence[sp.Symbol]) -> Iterator[Weights]:
    """Yield the populations and the conserved sums that hold some of the unbounded states."""
    for population in field.populations:
        if not set(population).isdisjoint(unbounded):
            yield dict.fromkeys(population, sp.S.One)
    for law in conservation_laws(field.rates, sorted(field.form.states, key=str)):
        if not law.weights.keys().isdisjoint(unbounded):
            yield law.weights


def _candidates(field: VectorField, unbounded: Sequence[sp.Symbol]) -> Iterator[Weights]:
    """Yield the natural totals, and for each unbounded state those in which ever more of its gains cancel."""
    yield from _natural_totals(field, unbounded)
    for x in unbounded:
        weights: Weights | None = {x: sp.S.One}
        while weights:
            first = next(weights[y] for y in field.rates if y in weights)
            yield {y: factored(weights[y] / first) for y in field.rates if y in weights}
            weights = _cancelling(field, weights, unbounded)


def _cancelling(field: VectorField, weights: Weights, unbounded: Sequence[sp.Symbol]) -> Weights | None:
    """Return a total with one more state, whose loss makes up for one of its gains."""
    terms = field.derivative(weights).items()
    for monomial, gain in sorted(terms, key=lambda term: term[0].generators.isdisjoint(unbounded)):
        if not field.is_positive(gain) or (monomial.degree < 2 and monomial.generators.isdisjoint(unbounded)):
            continue
        for y in field.compartments:
            loss = -field.terms[y].get(monomial, sp.S.Zero)
            if y not in weights and field.is_positive(loss):
                # A state whose whole loss went to cancel a linear gain would leave the total nothing to decay by.
                return {**weights, y: factored((2 if monomial == Monomial.of(y) else 1) * gain / loss)}
    return None
