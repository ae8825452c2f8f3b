"""Factors such as `1 - e` or `1 + a*cos(t)`, kept whole in the rates from which flows are recovered.

Multiplied out, `(1 - e)*(1 - u)*b*S*I` has terms of both signs, and each looks like a flow of its own. So where the
terms in one product of states are plainly a transfer, each such factor becomes one generator. No rate changes by that.
"""

from fractions import Fraction

import sympy as sp

from epigen.algebra.polynomials.monomials import ONE, Monomial, Terms, added, as_expr, multiplied, scaled
from epigen.system.canonical import CanonicalForm, Rows

#: The factors of a sum, each as often as it occurs.
Factors = list[Terms]


def with_whole_factors(form: CanonicalForm, rows: Rows) -> Rows:
    """Return the same rates, with the constant factors of each transfer as generators."""
    coefficients: dict[Monomial, dict[sp.Symbol, Terms]] = {}
    for x, row in rows.items():
        for monomial, number in row.items():
            states = monomial.where(form.varies)
            coefficients.setdefault(states, {}).setdefault(x, {})[monomial / states] = number
    result: dict[sp.Symbol, Terms] = {x: {} for x in rows}
    for states, column in coefficients.items():
        if len(column) > 1 and any(len(terms) > 1 for terms in column.values()):
            column = _as_transfers(form, states, column) or _with_common_factors(form, column)
        for x, terms in column.items():
            result[x] |= scaled(terms, 1, states)
    return result


def _as_transfers(form: CanonicalForm, states: Monomial, column: Rows) -> dict[sp.Symbol, Terms]:
    """Return the coefficients with one state's as the sum of what it pays for, if it pays for all others in full."""
    signs = {x: form.presumed_sign(terms) for x, terms in column.items()}
    for source in (x for x in column if x in form.needs(states)):
        own = column[source]
        others = {x: terms for x, terms in column.items() if x != source}
        counters = [x for x, terms in others.items() if not added(own, terms)]
        # Beside shares such as `p` and `1 - p`, a state that gains the whole only counts.
        paid = {x: terms for x, terms in others.items() if x not in counters} or others
        rest = added(own, *paid.values())
        is_paid = len(rest) < len(own) and rest.items() <= own.items()
        if is_paid and len({signs[x] for x in others}) == 1 and (rest or signs[source] not in map(signs.get, others)):
            factored = {x: _factors(form, terms) for x, terms in paid.items()}
            gains = {x: _product(factors, whole=factors) for x, factors in factored.items()}
            total = added(*gains.values())
            return {source: added(rest, scaled(total, -1)), **dict.fromkeys(counters, total), **gains}
    return {}


def _with_common_factors(form: CanonicalForm, column: Rows) -> dict[sp.Symbol, Terms]:
    factored = {x: _factors(form, terms) for x, terms in column.items()}
    common = [factor for factor in next(iter(factored.values())) if all(factor in own for own in factored.values())]
    return {x: _product(factors, common) for x, factors in factored.items()}


def _factors(form: CanonicalForm, terms: Terms) -> Factors:
    """Return the factorisation of a sum, with its leading term as the first factor."""
    coefficient, monomial, factors = form.factorisation(terms)
    return [{monomial: coefficient}, *(factor for factor, power in factors for _ in range(power))]


def _product(factors: Factors, whole: Factors) -> Terms:
    """Return a product multiplied out, but for the sums among `whole` that subtract, or that add something to 1."""

    def is_kept(factor: Terms) -> bool:
        return len(factor) > 1 and factor in whole and (ONE in factor or min(factor.values()) < 0)

    return multiplied(*({Monomial.of(as_expr(f)): Fraction(1)} if is_kept(f) else f for f in factors))
