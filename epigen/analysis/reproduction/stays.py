"""A model with delays as one without, that has the same reproduction number."""

from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import Lag
from epigen.algebra.monomials import Monomial, Terms, as_expr
from epigen.system import System
from epigen.system.canonical import CanonicalForm
from epigen.system.delays import undelayed


def memoryless(system: System) -> System:
    """Return the equations of the constant solutions, with each stay of fixed length as an exponential one.

    R0 depends on a stay only through its mean. Where `I' = new(t) - new(t - tau)`, which says nothing of a constant
    solution, the delayed exit becomes `I/tau`.
    """
    form = CanonicalForm(system)
    rows = {x: form(rate) for x, rate in system.rates.items()}
    exits: dict[Monomial, sp.Expr] = {}
    for x in fixed_stays(system):
        held = _held(rows[x])
        exits |= {m: x * undelayed(m.expr) / held for m, c in rows[x].items() if c < 0 and _delay(m) != 0}

    def rate(row: Terms) -> sp.Expr:
        leaving = sp.Add(*(sp.Rational(c) * exits[m] for m, c in row.items() if m in exits))
        return form.expr(form(leaving)) + undelayed(as_expr({m: c for m, c in row.items() if m not in exits}))

    equations = {x: rate(row) if exits.keys() & row else undelayed(system.rates[x]) for x, row in rows.items()}
    return replace(system.uniform, equations=equations, flows=())


def fixed_stays(system: System) -> list[sp.Symbol]:
    """Return the states that everyone leaves a fixed time after entering."""
    form = CanonicalForm(system)
    balanced = [x for x, rate in system.rates.items() if rate.has(Lag) and not form(undelayed(rate))]
    return [
        x
        for x in balanced
        if any(c > 0 for c in form(_held(form(system.rates[x]))).values()) and _enters_first(form, x)
    ]


def _enters_first(form: CanonicalForm, x: sp.Symbol) -> bool:
    row = form(form.system.rates[x])
    return all(_delay(m) != 0 for m, c in row.items() if c < 0)


def _delay(monomial: Monomial) -> sp.Expr:
    """Return the delay of a term all of whose delayed values have the same one, and else 0."""
    delays = {lag.args[1] for g, _ in monomial for lag in g.atoms(Lag)}
    return delays.pop() if len(delays) == 1 else sp.S.Zero


def _held(row: Terms) -> sp.Expr:
    """Return how many have entered a state and not yet left it, on a constant solution."""
    return sp.factor_terms(
        sp.expand_mul(sp.Add(*(-sp.Rational(c) * _delay(m) * undelayed(m.expr) for m, c in row.items())))
    )
