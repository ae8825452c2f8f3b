"""The terms of a rate as it was written, for schemes that treat gains and losses apart."""

from itertools import product
from math import prod

import sympy as sp

from epigen.algebra.functions import HistoryLookup, SafeDivide
from epigen.system.records import T

#: A product of sums is left as it stands if it would give more terms than this.
MAX_TERMS = 2_000


def terms(expr: sp.Expr, states: frozenset[sp.Symbol]) -> list[sp.Expr]:
    """Return the terms of `expr`, with products multiplied out over those sums that hold states."""

    def splits(factor: sp.Expr) -> bool:
        # The terms of 1 - exp(-I) mean nothing apart.
        inside = factor.free_symbols & states
        joint = factor.has(sp.Function, sp.Pow) and any(
            vanishes(factor, x) and not all(vanishes(a, x) for a in factor.args) for x in inside
        )
        return (bool(inside) or factor.has(HistoryLookup)) and not joint

    def distribute(part: sp.Expr) -> list[sp.Expr]:
        if part.is_Add:
            return [term for argument in part.args for term in distribute(argument)]
        if part.is_Mul:
            options = [distribute(f) if f.is_Add and splits(f) else [f] for f in part.args]
            if 1 < prod(map(len, options)) <= MAX_TERMS:
                return [sp.Mul(*factors) for factors in product(*options)]
        return [part]

    return [term for term in sp.Add.make_args(sp.Add(*distribute(expr))) if term != 0]


def state_part(term: sp.Expr, states: frozenset[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """Return a term as a coefficient that is free of states, and the rest."""
    factors = sp.Mul.make_args(term)
    varying = [f for f in factors if f.free_symbols & states]
    return sp.Mul(*(f for f in factors if f not in varying)), sp.Mul(*varying)


def vanishes(term: sp.Expr, state: sp.Symbol) -> bool:
    """Return whether a term is 0 when a state is. Other names count as positive."""
    if state not in term.free_symbols:
        return False
    if any(f.as_base_exp()[0] == state and not f.as_base_exp()[1].could_extract_minus_sign()
           for f in sp.Mul.make_args(term)):  # fmt: skip
        return True
    try:
        others = term.free_symbols - {T} if term.has(sp.Max, sp.Min, sp.Rel) else ()
        return bool(term.xreplace({**{x: sp.Dummy(positive=True) for x in others}, state: sp.S.Zero}) == 0)
    except (TypeError, ValueError):
        return False


def per_head(rate: sp.Expr, state: sp.Symbol) -> sp.Expr:
    """Return `rate/state`, in a form that is defined when the state is 0."""
    powers = [f.as_base_exp()[1] for f in sp.Mul.make_args(rate) if f.as_base_exp()[0] == state]
    return rate / state if powers and powers[0].is_Rational and powers[0] >= 1 else SafeDivide(rate, state)
