"""An incidence in a scheme that weights losses. It takes the weights of its flow, and so is what the scheme moved."""

from collections.abc import Callable

import sympy as sp

from epigen.algebra.proofs.intervals import enclose
from epigen.system import System
from epigen.system.terms import state_part, terms, vanishes

Weighted = Callable[[sp.Expr, sp.Symbol], sp.Expr]


def weighted_rate(system: System, rate: sp.Expr, as_loss: Weighted, plain: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Return a rate with `as_loss` applied to each term and the state that it leaves, and `plain` to any other term."""
    states = frozenset(system.states)

    def leaves(term: sp.Expr, x: sp.Symbol) -> bool:
        losses = (loss for loss in terms(system.rates[x], states) if enclose(loss, system.ranges).sign == -1)
        return vanishes(term, x) and any(state_part(loss, states)[1] == state_part(term, states)[1] for loss in losses)

    def weighted(term: sp.Expr) -> sp.Expr:
        sources = (x for x in system.states if x in term.free_symbols and x not in system.signed and leaves(term, x))
        source = next(sources, None)
        return plain(term) if source is None else as_loss(term, source)

    return sp.Add(*map(weighted, terms(rate, states)))
