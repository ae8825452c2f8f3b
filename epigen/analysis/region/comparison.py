"""A bound on a weighted total W, from a differential inequality W' <= inflow + growth*W - crowding*W^2.

The inequality is built term by term. A loss is dropped, unless it is linear or quadratic in the states of the total.
A gain is bounded by leaving terms out of its denominators, and by the bounds that are known already.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice, product

import sympy as sp

from epigen.algebra.polynomials.monomials import ONE, Monomial
from epigen.algebra.proofs.intervals import enclose
from epigen.algebra.proofs.plain import factored
from epigen.analysis.region.field import Coefficients, VectorField, Weights, summed, total

#: Ways of bounding the denominators of one gain that are tried.
MAX_CHOICES = 200

#: The largest value of each state that is known to have one.
Ceilings = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Comparison:
    """The total stays below `bound` once it is there, if each of `conditions` is positive.

    If it `attracts`, a larger total falls to the bound. Otherwise it never rises, and the bound is its initial value.
    """

    weights: Weights
    inflow: sp.Expr
    growth: sp.Expr
    crowding: sp.Expr
    bound: sp.Expr
    attracts: bool = True
    conditions: tuple[sp.Expr, ...] = ()

    @property
    def inequality(self) -> sp.Rel:
        return sp.Le(total(self.weights), self.bound, evaluate=False)

    @property
    def ceilings(self) -> Ceilings:
        return {x: factored(self.bound / weight) for x, weight in self.weights.items()}

    def rate(self, name: sp.Expr) -> sp.Expr:
        """Return the right side of the differential inequality."""
        return self.inflow + self.growth * name - self.crowding * name**2


def compared(field: VectorField, weights: Weights, known: Ceilings) -> Comparison | None:
    """Return a bound on a total of compartments, if the terms of its rate give one."""
    proper = all(
        x in field.compartments and field.is_positive(w) and not field.form.varies(w) for x, w in weights.items()
    )
    if not proper or not _survives_events(field, weights):
        return None
    terms = _majorant(field, field.derivative(weights), weights, known)
    found = None if terms is None else _solved(field, weights, terms, known)
    if found is None or not field.system.discrete or not found.attracts:
        return found
    # A step keeps the order of two totals only if it takes no more than the whole away.
    return found if found.crowding == 0 and _is_at_most_one(field, -found.growth) else None


def sharpened(field: VectorField, x: sp.Symbol, whole: Comparison, known: Ceilings) -> Comparison | None:
    """Return a bound on one state of a total, in which what the others give it comes out of the rest of the total."""
    terms, others = dict(field.terms[x]), [y for y in whole.weights if y != x and known[y] == whole.ceilings[y]]
    shares = [factored(terms.pop(Monomial.of(y)) / whole.weights[y]) for y in others if Monomial.of(y) in terms]
    share = field.largest([*shares, sp.S.Zero])
    rest = [(ONE, share * whole.bound), (Monomial.of(x), -share * whole.weights[x])]
    if field.system.discrete or not _survives_events(field, {x: sp.S.One}):
        return None
    majorant = _majorant(field, summed([*terms.items(), *rest]), {x: sp.S.One}, known)
    return None if majorant is None else _solved(field, {x: sp.S.One}, majorant, {})


def _survives_events(field: VectorField, weights: Weights) -> bool:
    """Return whether no event raises a total."""
    return all(field.is_never_negative(total(weights) - total(weights).xreplace(jump)) for jump in field.jumps)


def _is_at_most_one(field: VectorField, rate: sp.Expr) -> bool:
    return any(field.is_never_negative(1 - part) for part in (rate.args if isinstance(rate, sp.Min) else [rate]))


def _majorant(field: VectorField, terms: Coefficients, weights: Weights, known: Ceilings) -> Coefficients | None:
    """Return a sum that is no less: a constant, terms that are linear in the total's states, and losses."""
    enclosed = [_without_functions(field, *term) for term in terms.items()]
    if None in enclosed:
        return None
    bounded = []
    for monomial, c in summed(filter(None, enclosed)).items():
        is_linear = monomial in map(Monomial.of, weights)
        if not field.is_never_negative(monomial.expr):
            return None
        if not monomial or is_linear or field.is_never_negative(-c):
            bounded.append((monomial, c))
        elif options := list(_linear_gains(field, monomial, weights, known)):
            part, factor = min(options, key=lambda gain: (gain[0].degree, sp.count_ops(gain[1])))
            bounded.append((part, field.largest([c, sp.S.Zero]) * factor))
        else:
            return None
    return summed(bounded)


def _without_functions(field: VectorField, monomial: Monomial, c: sp.Expr) -> tuple[Monomial, sp.Expr] | None:
    """Return a term with its functions of time or of states at the end of their range that makes it largest."""
    rational = Monomial((g, k) for g, k in monomial if g in field.rates or (k < 0 and g.is_Add))
    if rational == monomial:
        return monomial, c
    span = enclose((monomial / rational).expr, field.orthant.ranges)
    end = span.high if field.is_never_negative(c) else span.low if field.is_never_negative(-c) else math.inf
    return (rational, c * sp.Rational(end)) if math.isfinite(end) and field.is_never_negative(rational.expr) else None


def _linear_gains(
    field: VectorField, monomial: Monomial, weights: Weights, known: Ceilings
) -> Iterator[tuple[Monomial, sp.Expr]]:
    """Yield bounds on a product: each a constant, alone or times one state of the total."""
    divisors = [(field.coefficients(g), -k) for g, k in sorted(monomial, key=str) if k < 0]
    if not all(field.is_positive(c) and field.is_never_negative(m.expr) for d, _ in divisors for m, c in d.items()):
        return
    for kept in islice(product(*(terms.items() for terms, _ in divisors)), MAX_CHOICES):
        rest, factor = monomial.numerator, sp.S.One
        for (m, c), (_, power) in zip(kept, divisors, strict=True):
            rest, factor = rest / m**power, factor / c**power
        free = rest.where(lambda g: g not in known)
        if rest == rest.numerator and (not free or free in map(Monomial.of, weights)):
            yield free, factor * (rest / free).expr.xreplace(known)


def _solved(field: VectorField, weights: Weights, terms: Coefficients, known: Ceilings) -> Comparison | None:
    """Return the bound that a majorant gives."""
    zero = sp.S.Zero
    inflow = terms.get(ONE, zero)
    growth = {x: factored(terms.get(Monomial.of(x), zero) / weight) for x, weight in weights.items()}
    if all(field.is_never_negative(-gain) for gain in (inflow, *growth.values())):
        # Any constant is a bound that lasts. One of 0 would leave the region without these states.
        start = factored(total(weights).xreplace(field.start))
        return Comparison(weights, zero, zero, zero, start if start != 0 else sp.S.One, attracts=False)
    lasting = [x for x, rate in growth.items() if not field.is_positive(-rate)]
    if lasting and (crowding := _crowding(field, weights, terms)) is not None:
        rate = field.largest(growth.values())
        root = (rate + sp.sqrt(rate**2 + 4 * crowding * inflow)) / 2 if inflow != 0 else field.largest([rate, zero])
        return Comparison(weights, inflow, rate, crowding, factored(root / crowding))
    capped = [x for x in lasting if x in known]
    losses = {x: factored(-rate) for x, rate in growth.items() if x not in capped}
    if not losses or any(field.is_never_negative(-loss) for loss in losses.values()):
        return None
    loss = field.least(losses.values())
    inflow += sum(field.largest([growth[x] + loss, zero]) * weights[x] * known[x] for x in capped)
    conditions = tuple(dict.fromkeys(losses[x] for x in lasting if x in losses))
    return Comparison(weights, inflow, -loss, zero, factored(inflow / loss), conditions=conditions)


def _crowding(field: VectorField, weights: Weights, terms: Coefficients) -> sp.Expr | None:
    """Return c > 0 such that the quadratic losses are at least c*W^2, if every pair of the states has one."""
    rates = []
    for x, y in combinations_with_replacement(weights, 2):
        loss = -terms.get(Monomial.of(x) * Monomial.of(y), sp.S.Zero)
        if not field.is_positive(loss):
            return None
        rates.append(factored(loss / (weights[x] * weights[y] * (1 if x == y else 2))))
    return field.least(rates)
