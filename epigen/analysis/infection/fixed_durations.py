"""A model with delays as one without, that has the same reproduction number."""

from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import Lag
from epigen.algebra.polynomials.monomials import Monomial, Terms, as_expr
from epigen.system import System
from epigen.system.canonical import CanonicalForm
from epigen.transforms.delays import undelayed
from epigen.transforms.ordinary import ordinary


def memoryless(system: System) -> System:
    """Return the equations of the constant solutions, with each stay of fixed length as an exponential one.

    R0 depends on a stay only through its mean. Where `I' = new(t) - new(t - tau)`, which says nothing of a constant
    solution, the delayed exit becomes `I/tau`.
    """
    form = CanonicalForm(system)
    rows = {x: form(rate) for x, rate in system.rates.items()}
    exits = {(x, delay): terms for x in fixed_stays(system) for delay, terms in _exits(form, rows[x]).items()}
    #: The stays that end with each delayed encounter.
    ending: dict[Monomial, set[tuple[sp.Symbol, sp.Expr]]] = {}
    for stay, terms in exits.items():
        for monomial in terms:
            ending.setdefault(monomial.where(form.varies), set()).add(stay)

    def occupancy(y: sp.Symbol, monomial: Monomial) -> sp.Expr:
        """Return how full the stays are that a term of a rate drains, against what its inflow would keep in them."""
        stays = ending.get(monomial.where(form.varies), set())
        weights = {x: undelayed(as_expr(exits[x, delay])) for x, delay in stays}
        weights = {y: weights[y]} if y in weights else weights
        if not weights:
            return sp.S.One
        return sp.Add(*(weight * x / _held(rows[x]) for x, weight in weights.items())) / sp.Add(*weights.values())

    def rate(y: sp.Symbol) -> sp.Expr:
        parts: dict[sp.Expr, Terms] = {}
        for monomial, coefficient in rows[y].items():
            parts.setdefault(occupancy(y, monomial), {})[monomial] = coefficient
        if parts.keys() <= {sp.S.One}:
            return undelayed(system.rates[y])
        staying = undelayed(as_expr(parts.pop(sp.S.One, {})))
        return staying + sp.Add(*(sp.factor(share * undelayed(as_expr(terms))) for share, terms in parts.items()))

    return replace(ordinary(system), equations={y: rate(y) for y in rows}, flows=())


def fixed_stays(system: System) -> list[sp.Symbol]:
    """Return the states that everyone leaves a fixed time after entering."""
    form = CanonicalForm(system)
    rows = {x: form(rate) for x, rate in system.rates.items() if rate.has(Lag) and not form(undelayed(rate))}
    return [
        x
        for x, row in rows.items()
        if sp.S.Zero not in _exits(form, row) and any(c > 0 for c in form(_held(row)).values())
    ]


def _exits(form: CanonicalForm, row: Terms) -> dict[sp.Expr, Terms]:
    """Return by their delay the parts of a rate that are losses, as their leading terms show."""
    parts: dict[sp.Expr, Terms] = {}
    for monomial, coefficient in row.items():
        parts.setdefault(_delay(monomial), {})[monomial] = coefficient
    leading = {
        delay: min(terms, key=lambda m: (form.reactants(m).degree, m.sort_key())) for delay, terms in parts.items()
    }
    return {delay: terms for delay, terms in parts.items() if terms[leading[delay]] < 0}


def _delay(monomial: Monomial) -> sp.Expr:
    """Return the delay of a term all of whose delayed values have the same one, and else 0."""
    delays = {lag.args[1] for g, _ in monomial for lag in g.atoms(Lag)}
    return delays.pop() if len(delays) == 1 else sp.S.Zero


def _held(row: Terms) -> sp.Expr:
    """Return how many have entered a state and not yet left it, on a constant solution."""
    return sp.factor_terms(
        sp.expand_mul(sp.Add(*(-sp.Rational(c) * _delay(m) * undelayed(m.expr) for m, c in row.items())))
    )
