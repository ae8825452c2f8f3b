"""A model as a Markov chain in continuous time: nothing but flows, each of which moves whole individuals.

A flow *fires* at its rate, and then makes all its changes at once. That asks more of the flows than the equations do,
since it matters which changes come together. What the equations leave in doubt is refused.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import sympy as sp

from epigen.algebra.functions import IndexReduction, Item, choose
from epigen.algebra.polynomials.monomials import Terms
from epigen.errors import AnalysisError, ModelError
from epigen.system import Flow, System
from epigen.system.canonical import CanonicalForm
from epigen.system.flows import recovered
from epigen.system.printing import flow_text, with_indices_shown
from epigen.system.records import state_of
from epigen.transforms.definitions import with_definitions_substituted
from epigen.transforms.reactions import with_reactions_as_flows
from epigen.transforms.unrolling import unrolled

#: The most characters of a flow that a message quotes.
MAX_QUOTED = 200
_DECLARE = 'Declare the flows, as in "S -> I : rate".'


@lru_cache(maxsize=4)
def as_markov_chain(system: System) -> System:
    """Return the system with the same rates and no equations. Its arrays are written out if they hide the flows."""
    _check_kind(system)
    system = with_reactions_as_flows(system)
    form = CanonicalForm(system)
    rows = {x: dict(row) for x, rate in system.equations.items() if (row := form(system.expand(rate)))}
    declared = [_with_tallies(form, flow, rows) for flow in system.flows if flow.changes]
    found = recovered(form, rows) if any(rows.values()) else []
    flows = declared + found
    if any(_may_span_groups(system, flow) for flow in found) or any(_may_change_twice(system, flow) for flow in flows):
        try:
            return as_markov_chain(unrolled(system))
        except AnalysisError as error:
            raise ModelError(f"The flows between the groups cannot be recovered. {error} {_DECLARE}") from None
    chain = replace(system, equations={}, flows=tuple(_without_loops(system, flow) for flow in flows))
    for k, flow in enumerate(chain.flows):
        if not all(change.is_Integer for change in flow.changes.values()):
            raise ModelError(f'The flow "{flow_labels(chain)[k]}" changes a state by what is no whole number.')
        if k >= len(declared) and (fault := _fault(form, flow)):
            label = flow_labels(chain)[k]
            raise ModelError(f'The flows cannot be recovered: the equations give "{label}", but {fault}. {_DECLARE}')
    if not chain.flows:
        raise ModelError("The model has no flow, so there is nothing to draw.")
    return with_definitions_substituted(chain)


def flow_labels(chain: System) -> list[str]:
    """Return each flow as a message quotes it."""
    shown = with_indices_shown(chain)
    labels = (flow_text(flow, shown.states) for flow in shown.flows)
    return [label if len(label) <= MAX_QUOTED else f"{label[:MAX_QUOTED]} ..." for label in labels]


def overdrawn(form: CanonicalForm, flow: Flow) -> list[sp.Symbol]:
    """Return the states from which a flow may go on taking when they are empty."""
    rate = form.system.expand(flow.rate)
    return [state_of(x) for x in flow.sources if not form.vanishes(rate, {state_of(x)})]


def _check_kind(system: System) -> None:
    kinds = {
        "is in discrete time. Write its flows with rates": system.discrete,
        "has space. Groups can stand in for places": system.has_space,
        "has age. Groups can stand in for ages": system.has_age,
        "has a delay. Stages can stand in for it": system.lags,
    }
    for kind in (kind for kind, applies in kinds.items() if applies):
        raise ModelError(f"A stochastic model is a Markov chain in continuous time, and this one {kind}.")


def _with_tallies(form: CanonicalForm, flow: Flow, rows: Mapping[sp.Symbol, Terms]) -> Flow:
    """Return a flow that also changes each state whose equation has just its rate. That is taken out of `rows`."""
    system, changes = form.system, dict(flow.changes)
    over = system.indexing.over(flow)
    others = [x for x in rows if x not in map(state_of, changes) and x not in system.units]
    terms = form(system.expand(flow.rate)) if others else {}
    for x in (x for x in others if terms and {*system.indices.get(x, ())} == {*over}):
        # Two births may well have one rate, as two populations of one size have.
        for sign in (1, -1) if flow.sources else (-1,):
            if all(rows[x].get(monomial) == sign * weight for monomial, weight in terms.items()):
                changes[x] = sp.Integer(sign)
                for monomial in terms:
                    del rows[x][monomial]
    return replace(flow, changes=changes)


def _may_span_groups(system: System, flow: Flow) -> bool:
    """Return whether a recovered birth or death may be one end of a flow whose other end is in another group."""
    if not system.has_groups or (flow.sources and flow.targets):
        return False
    read = {*flow.changes, *flow.rate.free_symbols.intersection(system.states)}
    parts = flow.rate.atoms(Item, IndexReduction)
    return (
        len({system.indices.get(x) for x in read}) > 1
        or any(part.has(*system.states) for part in parts)
        or any(test.has(*system.extents) for test in flow.rate.atoms(sp.Rel))
    )


def _coincidence(system: System, a: sp.Expr, b: sp.Expr) -> sp.Basic:
    """Return the condition for two keys of a flow's changes to be the same element."""
    positions = system.indexing.positions
    return sp.And(*map(sp.Eq, positions(a), positions(b))) if state_of(a) == state_of(b) else sp.false


def _is_movement(flow: Flow) -> bool:
    return len(flow.changes) == 2 and sum(flow.changes.values()) == 0


def _may_change_twice(system: System, flow: Flow) -> bool:
    """Return whether two of a flow's changes can meet in one element, other than to cancel."""
    meetings = (_coincidence(system, *pair) for pair in combinations(flow.changes, 2))
    return not _is_movement(flow) and any(meeting is not sp.false for meeting in meetings)


def _without_loops(system: System, flow: Flow) -> Flow:
    """Return a flow like `S[i] -> S[j]` with the rate 0 where it leads back to its source."""
    loop = _coincidence(system, *flow.changes) if _is_movement(flow) else sp.false
    return replace(flow, rate=choose(loop, sp.S.Zero, sp.S.One) * flow.rate)


def _fault(form: CanonicalForm, flow: Flow) -> str:
    """Return why a recovered flow cannot be one of individuals, if it cannot."""
    for x in form.system.signed.intersection(map(state_of, flow.changes)):
        return f'"{x}" may be negative, and so is no count'
    return next((f'that goes on when "{x}" is empty' for x in overdrawn(form, flow)), "")
