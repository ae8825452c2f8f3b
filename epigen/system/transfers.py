"""The terms of a model's rates, and the flows between states that they amount to."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, product
from math import prod

import sympy as sp

from epigen.algebra.functions import Larger, Ratio, Recall
from epigen.algebra.intervals import Ranges, enclose
from epigen.system.records import Flow, System, T

#: A product of sums is left as it stands if it would give more terms than this.
MAX_TERMS = 2_000
#: Up to this many gains that could come from one loss, every subset of them is tried.
MAX_SHARES = 6


def terms(expr: sp.Expr, states: frozenset[sp.Symbol]) -> list[sp.Expr]:
    """Return the terms of `expr`, with products multiplied out over those sums that hold states."""

    def splits(factor: sp.Expr) -> bool:
        # The terms of 1 - exp(-I) mean nothing apart.
        inside = factor.free_symbols & states
        joint = factor.has(sp.Function, sp.Pow) and any(
            vanishes(factor, x) and not all(vanishes(a, x) for a in factor.args) for x in inside
        )
        return (bool(inside) or factor.has(Recall)) and not joint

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
    return rate / state if powers and powers[0].is_Rational and powers[0] >= 1 else Ratio(rate, state)


def evident_sign(expr: sp.Expr, ranges: Ranges) -> int | None:
    """Return 1 if `expr` is plainly never negative, -1 if plainly never positive, else None."""
    sign = enclose(expr, ranges).sign
    if sign is None and expr.is_Add and expr.count_ops() < 60:
        expanded = sp.expand_mul(expr)
        return enclose(expanded, ranges).sign or enclose(sp.factor_terms(expanded), ranges).sign
    return sign


def written_sign(term: sp.Expr, ranges: Ranges) -> int:
    """Return the sign that a term is meant to have: a factor like `1 - e` or `1 + e*cos(t)` has that of its 1."""
    factors = sp.Mul.make_args(term)
    return prod(enclose(f, ranges).sign or (-1 if f.is_Add and f.as_coeff_Add()[0] < 0 else 1) for f in factors)


def transfers(system: System, split_unsigned: bool = True) -> list[Flow]:
    """Return single-term flows that add up to the system's rates.

    Declared flows between states are kept. Of the other terms, a loss from one state is paired with
    the gains of others that depend on the states in the same way, as far as it can pay for them.
    What is left over is a birth or a death. With `split_unsigned`, a growth rate whose sign is known only at
    run time gives both, of which one is 0. Without, it has the sign that it is written with.
    """
    states = frozenset(system.states)
    flows = []
    rest = {x: [system.equations.get(x, sp.S.Zero)] for x in system.states}
    for flow in system.flows:
        if flow.source is None:
            rest[flow.target].append(flow.rate)
        elif flow.target is None:
            rest[flow.source].append(-flow.rate)
        else:
            for term in terms(system.expand(flow.rate), states):
                backward = written_sign(term, system.ranges) == -1
                flows.append(
                    Flow(flow.target, flow.source, -term) if backward else Flow(flow.source, flow.target, term)
                )
    groups: dict[sp.Expr, dict[sp.Symbol, list[sp.Expr]]] = {}
    for x, parts in rest.items():
        for term in terms(system.expand(sp.Add(*parts)), states):
            coefficient, part = state_part(term, states)
            if written_sign(part, system.ranges) == -1:
                coefficient, part = -coefficient, -part
            groups.setdefault(part, {}).setdefault(x, []).append(coefficient)
    for part, coefficients in groups.items():
        flows += _pair(part, coefficients, system.ranges, split_unsigned)
    return flows


def _pair(
    part: sp.Expr, coefficients: Mapping[sp.Symbol, list[sp.Expr]], ranges: Ranges, split: bool
) -> Iterator[Flow]:
    """Yield the flows of the terms that are multiples of `part`."""
    gains: dict[sp.Symbol, sp.Expr] = {}
    losses: dict[sp.Symbol, sp.Expr] = {}
    for x, parts in coefficients.items():
        # A lone net growth rate, as in (b - d)*N, is a birth and a death.
        net = not split and part == x and len(parts) == 1 and written_sign(parts[0], ranges) == 1
        for coefficient in sp.Add.make_args(sp.expand_mul(parts[0])) if net else parts:
            if written_sign(coefficient, ranges) == -1:
                losses[x] = losses.get(x, 0) - coefficient
            else:
                gains[x] = gains.get(x, 0) + coefficient
    # A state that the term empties has the first claim on the gains.
    for source in sorted(losses, key=lambda x: not vanishes(part, x)):
        others = {x: gain for x, gain in gains.items() if x != source}
        chosen, left = _paid_for(losses[source], others, ranges, not split)
        yield from (Flow(source, x, gains.pop(x) * part) for x in chosen)
        if left != 0:
            yield from _unpaired(source, left, part, ranges, split, -1)
    for x, gain in gains.items():
        yield from _unpaired(x, gain, part, ranges, split, 1)


def _paid_for(
    loss: sp.Expr, gains: Mapping[sp.Symbol, sp.Expr], ranges: Ranges, as_written: bool
) -> tuple[tuple[sp.Symbol, ...], sp.Expr]:
    """Return the most gains that a loss can pay for, and what is left. Of as many, those that leave the least."""
    best: tuple[sp.Symbol, ...] = ()
    left = loss
    for chosen in _subsets(list(gains)):
        if len(chosen) < len(best):
            break
        after = loss - sp.Add(*(gains[x] for x in chosen))
        rest = as_written and set(sp.Add.make_args(after)) <= set(sp.Add.make_args(loss))
        affordable = rest or sp.expand_mul(after) == 0 or evident_sign(after, ranges) == 1
        if affordable and (not best or enclose(sp.expand_mul(left - after), ranges).positive):
            best, left = chosen, sp.factor_terms(sp.expand_mul(after))
    return best, left


def _unpaired(x: sp.Symbol, amount: sp.Expr, part: sp.Expr, ranges: Ranges, split: bool, written: int) -> list[Flow]:
    gain = written * amount
    sign = evident_sign(gain, ranges) or (None if split else written)
    if sign is None and vanishes(part, x):
        return [Flow(None, x, Larger(gain, 0) * part), Flow(x, None, Larger(-gain, 0) * part)]
    return [Flow(x, None, -gain * part) if sign == -1 else Flow(None, x, gain * part)]


def _subsets(items: list[sp.Symbol]) -> Iterable[tuple[sp.Symbol, ...]]:
    """Return subsets, the largest first."""
    sizes = range(len(items), 0, -1) if len(items) <= MAX_SHARES else (len(items), len(items) - 1, 1)
    return (subset for size in sizes for subset in combinations(items, size))
