"""States that count what passes through a flow, as `cases' = infection` does, made part of that flow.

By themselves they would grow by draws of their own, and could count more cases than there are people. A share, as in
`rho*infection`, splits the flow into the firings that are counted and those that are not.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from epigen.algebra.functions import IndexSum, element_at
from epigen.algebra.polynomials.monomials import Terms
from epigen.algebra.polynomials.rational import is_zero
from epigen.algebra.products import without
from epigen.errors import ModelError
from epigen.system import Flow, System
from epigen.system.canonical import CanonicalForm
from epigen.system.records import state_of
from epigen.transforms.definitions import expansions, substituted, with_definitions_substituted


@dataclass(frozen=True)
class _Term:
    """A `weight` times a flow's name or an element of it, `summed` over some indices."""

    reference: sp.Expr
    weight: sp.Expr = sp.S.One
    summed: tuple[sp.Symbol, ...] = ()


class _Tally(NamedTuple):
    """Each firing of the flow with some `name` adds a `weight` to an `element`. Both are in that flow's indices."""

    name: sp.Symbol
    element: sp.Expr
    weight: sp.Expr


def with_named_tallies(system: System) -> System:
    """Return the system in which each named flow makes the changes of the equations that name it."""
    named = _uniquely_named(system.flows)
    equations = dict(system.equations)
    weights: dict[sp.Symbol, dict[sp.Expr, sp.Expr]] = {name: {} for name in named}
    # In groups, only the equations as they were declared still hold the names.
    for declared, rate in _naming_flows(system.declared, named):
        x = system.stages.get(declared, (declared,))[0]
        terms = [_tally(system, named, x, term) if term else None for term in _terms(rate, named)]
        # What enters a state in stages enters the first, but a loss is spread over all.
        if x in equations and all(term and (x == declared or not _is_loss(term.weight)) for term in terms):
            for name, element, weight in filter(None, terms):
                weights[name][element] = weights[name].get(element, 0) + weight
            rest = rate.xreplace(dict.fromkeys(named, sp.S.Zero))
            equations[x] = rest if x == declared else equations[x] - (rate - rest)
    if not any(weights.values()):
        return system
    parts = (_split(flow, weights.get(flow.name and state_of(flow.name), {})) for flow in system.flows)
    flows = tuple(flow for own in parts for flow in own if flow.changes)
    return with_definitions_substituted(replace(system, equations=equations, flows=flows))


def _uniquely_named(flows: Iterable[Flow]) -> dict[sp.Symbol, Flow]:
    """Return the flows whose name stands for them alone, by that name."""
    pairs = [(state_of(flow.name), flow) for flow in flows if flow.name is not None]
    uses = Counter(name for name, _ in pairs)
    return {name: flow for name, flow in pairs if uses[name] == 1}


def _naming_flows(system: System, named: Mapping[sp.Symbol, Flow]) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    """Yield the equations that name a flow. A definition through which they do so is written out."""
    indexing, between = system.open_indexing(), dict[sp.Symbol, sp.Expr]()
    for x, value in system.definitions.items():
        if x not in named and value.has(*named, *between):
            between[x] = value
    formulas = expansions(indexing, between)
    for x, rate in system.equations.items():
        if rate.has(*between):
            yield x, substituted(indexing, rate, formulas, indexing.positions(x))
        elif rate.has(*named):
            yield x, rate


def _terms(expr: sp.Expr, named: Mapping[sp.Symbol, Flow]) -> Iterator[_Term | None]:
    """Yield the terms of an expression that hold the names of flows, or None for one that is not linear in them."""
    holding = [part for part in expr.args if part.has(*named)]
    if state_of(expr) in named:
        yield _Term(expr)
    elif expr.is_Add:
        yield from (term for part in holding for term in _terms(part, named))
    elif expr.is_Mul and len(holding) == 1:
        rest = without(expr, *holding)
        yield from (term and replace(term, weight=rest * term.weight) for term in _terms(holding[0], named))
    elif isinstance(expr, IndexSum):
        yield from (term and replace(term, summed=(*term.summed, expr.args[1])) for term in _terms(expr.args[0], named))
    elif isinstance(expr, sp.Piecewise) and not any(test.has(*named) for _, test in expr.args):
        for k, (value, _) in enumerate(expr.args):
            taken = sp.Piecewise(*((int(j == k), test) for j, (_, test) in enumerate(expr.args)))
            yield from (term and replace(term, weight=taken * term.weight) for term in _terms(value, named))
    elif holding:
        yield None


def _tally(system: System, named: Mapping[sp.Symbol, Flow], x: sp.Symbol, term: _Term) -> _Tally | None:
    """Return a term of the equation of `x` as a tally, if each firing adds to one element of `x`."""
    indexing, name = system.open_indexing(), state_of(term.reference)
    read, own = indexing.positions(term.reference), indexing.positions(named[name].name)
    if len({*read}) < len(read) or sorted(read, key=str) != sorted((*indexing.positions(x), *term.summed), key=str):
        return None
    if {*own} != {*indexing.over(named[name])} or [system.extents[i] for i in read] != [system.extents[i] for i in own]:
        return None
    renamed = dict(zip(read, own, strict=True))
    weight = substituted(indexing, indexing.moved(term.weight, renamed, frozenset(own)), system.expansions, own)
    element = element_at(x, [renamed[i] for i in indexing.positions(x)])
    return _Tally(name, indexing.shortened(element), weight)


def _split(flow: Flow, weights: Mapping[sp.Expr, sp.Expr]) -> list[Flow]:
    """Return the flows that together make the changes of one, and further changes by some weights."""

    def changing(flow: Flow, more: Mapping[sp.Expr, sp.Expr]) -> Flow:
        changes = {x: flow.changes.get(x, 0) + more.get(x, 0) for x in (*flow.changes, *more)}
        return replace(flow, changes={x: change for x, change in changes.items() if change != 0})

    flow = changing(flow, {x: weight for x, weight in weights.items() if weight.is_Integer})
    shares = {x: weight for x, weight in weights.items() if not weight.is_Integer}
    if not shares:
        return [flow]
    signs = {x: sp.Integer(-1 if _is_loss(weight) else 1) for x, weight in shares.items()}
    rest = 1 - sp.Add(*(signs[x] * weight for x, weight in shares.items()))
    if len(shares) > 1 and not is_zero(rest):
        counting = " and ".join(str(state_of(x)) for x in shares)
        raise ModelError(
            f'{counting} each count a share of "{state_of(flow.name)}", and may or may not count the same individuals. '
            'Declare a flow for each case, as in "S -> I + C : p*rate".'
        )
    parts = [changing(Flow(signs[x] * weight * flow.rate, flow.changes), {x: signs[x]}) for x, weight in shares.items()]
    return parts if is_zero(rest) else [*parts, Flow(rest * flow.rate, flow.changes)]


def _is_loss(weight: sp.Expr) -> bool:
    return bool(weight.as_coeff_Mul()[0].is_negative or (weight.is_Add and weight.as_coeff_Add()[0].is_negative))


def with_equal_tallies(form: CanonicalForm, flow: Flow, rows: Mapping[sp.Symbol, Terms]) -> Flow:
    """Return a flow that also changes each state whose equation has just its rate. That is taken out of `rows`."""
    system, changes = form.system, dict(flow.changes)
    over = system.indexing.over(flow)
    others = [x for x in rows if x not in map(state_of, changes)]
    terms = form(system.expand(flow.rate)) if others else {}

    def has_multiple(row: Terms) -> bool:
        """Return whether the rate is only a part of a term like `(1 - e)*rate`."""
        return any(form.is_constant_multiple(g, m) for g in row.keys() - terms.keys() for m in terms)

    for x in (x for x in others if terms and {*system.indices.get(x, ())} == {*over} and not has_multiple(rows[x])):
        # Two births may well have one rate, as two populations of one size have.
        for sign in (1, -1) if flow.sources else (-1,):
            if all(rows[x].get(monomial) == sign * weight for monomial, weight in terms.items()):
                changes[x] = sp.Integer(sign)
                for monomial in terms:
                    del rows[x][monomial]
    return replace(flow, changes=changes)
