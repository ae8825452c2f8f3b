"""A model with delays as one without, that has the same reproduction number."""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import IndexReduction, Lag
from epigen.algebra.polynomials.monomials import Monomial, Terms, as_expr
from epigen.errors import AnalysisError
from epigen.system import System
from epigen.system.canonical import CanonicalForm
from epigen.transforms.delays import undelayed
from epigen.transforms.ordinary import without_delays


class NeedsElementsError(AnalysisError):
    """The delays of a model with groups cannot be read on whole arrays."""

    def __init__(self, message: str = "These delays need the groups written out, as by unrolled().") -> None:
        super().__init__(message)


def with_zeros(system: System, zeros: Collection[sp.Symbol]) -> System:
    """Return a system with some parameters 0. Without deaths during a delay, for one, a stay has a fixed length."""
    values = dict.fromkeys(zeros, sp.S.Zero)
    return replace(system, equations={x: rate.xreplace(values) for x, rate in system.rates.items()}, flows=())


def memoryless(system: System) -> System:
    """Return the equations of the constant solutions, with each stay of fixed length as an exponential one.

    R0 depends on a stay only through its mean. Where `I' = new(t) - new(t - tau)`, which says nothing of a constant
    solution, the delayed exit becomes `I/tau`.
    """
    form = CanonicalForm(system)
    rows = {x: form(rate) for x, rate in system.rates.items()}
    exits = {(x, delay): terms for x in fixed_stays(system) for delay, terms in _exits(form, rows[x]).items()}
    held = {x: _held(rows[x]) for x, _ in exits}
    #: The stays that end with each delayed encounter.
    ending: dict[Monomial, set[tuple[sp.Symbol, sp.Expr]]] = {}
    for (x, delay), terms in exits.items():
        for monomial in terms:
            if any(
                total.args[0].has(Lag) and total.args[1] in system.indexing.free(delay)
                for total in monomial.expr.atoms(IndexReduction)
            ):
                raise NeedsElementsError
            ending.setdefault(monomial.where(form.varies), set()).add((x, delay))

    def fill_ratio(y: sp.Symbol, monomial: Monomial) -> sp.Expr:
        """Return what the states that a term drains hold, over what they would hold on a constant solution."""
        stays = ending.get(monomial.where(form.varies), set())
        weights = {x: undelayed(as_expr(exits[x, delay])) for x, delay in stays}
        weights = {y: weights[y]} if y in weights else weights
        if any(system.indices.get(x) != system.indices.get(y) for x in weights):
            raise NeedsElementsError
        if not weights:
            return sp.S.One
        return sp.Add(*(weight * x / held[x] for x, weight in weights.items())) / sp.Add(*weights.values())

    def rate(y: sp.Symbol) -> sp.Expr:
        parts: dict[sp.Expr, Terms] = {}
        for monomial, coefficient in rows[y].items():
            parts.setdefault(fill_ratio(y, monomial), {})[monomial] = coefficient
        if parts.keys() <= {sp.S.One}:
            return undelayed(system.rates[y])
        staying = undelayed(as_expr(parts.pop(sp.S.One, {})))
        return staying + sp.Add(*(sp.factor(share * undelayed(as_expr(terms))) for share, terms in parts.items()))

    return replace(without_delays(system), equations={y: rate(y) for y in rows}, flows=())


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
