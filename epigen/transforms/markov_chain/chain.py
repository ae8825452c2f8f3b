"""A model as a Markov chain in continuous time: nothing but flows, each of which moves whole individuals.

A flow *fires* at its rate, and then makes all its changes at once. That asks more of the flows than the equations do,
since it matters which changes come together. What the equations leave in doubt is refused.
"""

import warnings
from collections.abc import Collection
from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations

import sympy as sp

from epigen.algebra.functions import IndexReduction, Item, choose
from epigen.errors import AnalysisError, EpigenWarning, ModelError
from epigen.system import Flow, System
from epigen.system.canonical import CanonicalForm, Rows
from epigen.system.printing import flow_text, with_indices_shown
from epigen.system.records import state_of
from epigen.transforms.definitions import with_definitions_substituted
from epigen.transforms.markov_chain.reactions import with_reactions_as_flows
from epigen.transforms.markov_chain.recovery import doubt, fault, recovered_firings
from epigen.transforms.markov_chain.tallies import with_equal_tallies, with_named_tallies
from epigen.transforms.unrolling import unrolled

#: The most characters of a flow that a message quotes.
MAX_QUOTED = 200
_DECLARE = 'Declare the flows, as in "S -> I : rate".'
_NAME = 'Name the flow, as in "infection: S -> I : rate", and count that name.'


def as_markov_chain(system: System, counted: Collection[sp.Symbol] | None = None) -> System:
    """Return the system with the same rates and no equations. Its arrays are written out if they hide the flows.

    If only some elements of the states are `counted`, what the flows do to the others is not checked.
    """
    check_kind(system)
    chain, declared = _in_flows(with_named_tallies(system))
    form, labels = CanonicalForm(chain), cache(lambda: flow_labels(chain))
    matters = {x for x in chain.states if counted is None or any(e in counted for e, _ in chain.elements(x))}
    for k, whole in enumerate(chain.flows):
        flow = replace(whole, changes={x: n for x, n in whole.changes.items() if state_of(x) in matters})
        if flow.changes and {*map(state_of, flow.changes)} <= {*chain.accumulators}:
            raise ModelError(
                f"In a stochastic run, {state_of(next(iter(flow.changes)))} must count the firings of flows, and "
                f"this is the rate of none. {_NAME}"
            )
        if not all(change.is_Integer for change in flow.changes.values()):
            raise ModelError(f'The flow "{labels()[k]}" changes a state by what is no whole number.')
        if (rate := chain.expand(flow.rate)).is_number and rate.is_negative:
            raise ModelError(f'The rate of the flow "{labels()[k]}" is negative. Turn the flow round.')
        if k >= declared and (reason := fault(form, flow)):
            label = labels()[k]
            raise ModelError(f'The flows cannot be recovered: the equations give "{label}", but {reason}. {_DECLARE}')
        if k >= declared and flow.changes and (advice := doubt(form, whole)):
            message = f'The equations give the flow "{labels()[k]}". {advice}.'
            warnings.warn(message, EpigenWarning, stacklevel=1)
    if not chain.flows:
        raise ModelError("The model has no flow, so there is nothing to draw.")
    return chain


@lru_cache(maxsize=4)
def _in_flows(system: System) -> tuple[System, int]:
    """Return the chain, unchecked, and how many of its flows were declared. The recovered ones follow those."""
    system = with_reactions_as_flows(system)
    form = CanonicalForm(system)
    rows = {x: dict(row) for x, rate in system.equations.items() if (row := form(system.expand(rate)))}
    _check_unambiguous(form, rows)
    declared = [with_equal_tallies(form, flow, rows) for flow in system.flows]
    found = recovered_firings(form, rows)
    flows = declared + found
    if any(_may_span_groups(system, flow) for flow in found) or any(_may_change_twice(system, flow) for flow in flows):
        try:
            return _in_flows(unrolled(system))
        except AnalysisError as error:
            raise ModelError(f"The flows between the groups cannot be recovered. {error} {_DECLARE}") from None
    chain = replace(system, equations={}, flows=tuple(_without_loops(system, flow) for flow in flows))
    return with_definitions_substituted(chain), len(declared)


def _check_unambiguous(form: CanonicalForm, rows: Rows) -> None:
    system = form.system
    for x in rows.keys() & system.accumulators:
        if sum(form(system.expand(flow.rate)) == rows[x] for flow in system.flows) > 1:
            raise ModelError(f"In a stochastic run, {x} must count one flow, and several have this rate. {_NAME}")


def flow_labels(chain: System) -> list[str]:
    """Return each flow as a message quotes it."""
    shown = with_indices_shown(chain)
    labels = (flow_text(flow, shown.states) for flow in shown.flows)
    return [label if len(label) <= MAX_QUOTED else f"{label[:MAX_QUOTED]} ..." for label in labels]


def check_kind(system: System) -> None:
    """Raise unless a model is of a kind that can be a Markov chain."""
    kinds = {
        "is in discrete time. Write its flows with rates": system.discrete,
        "has space. Groups can stand in for places": system.has_space,
        "has age. Groups can stand in for ages": system.has_age,
        "has a delay. Stages can stand in for it": system.lags,
    }
    for kind in (kind for kind, applies in kinds.items() if applies):
        raise ModelError(f"A stochastic model is a Markov chain in continuous time, and this one {kind}.")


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


def _may_change_twice(system: System, flow: Flow) -> bool:
    """Return whether two of a flow's changes can meet in one element, other than to cancel."""
    pairs = ((a, b) for a, b in combinations(flow.changes, 2) if flow.changes[a] + flow.changes[b] != 0)
    return any(_coincidence(system, *pair) is not sp.false for pair in pairs)


def _without_loops(system: System, flow: Flow) -> Flow:
    """Return a flow like `S[i] -> S[j]` with the rate 0 where it leads back to its source."""
    loop = _coincidence(system, *flow.changes) if len(flow.changes) == 2 else sp.false
    return replace(flow, rate=choose(loop, sp.S.Zero, sp.S.One) * flow.rate)
