"""The flows that are recovered from equations, made fit to fire, and the doubts that remain about them.

`system/flows.py` recovers flows for their rates. For a Markov chain it matters too that each rate keeps its sign, that
changes are whole, and that a birth and a death are not two halves of one slower death.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from epigen.algebra.proofs.intervals import enclose
from epigen.system import Flow, System, T
from epigen.system.canonical import CanonicalForm, Rows
from epigen.system.flows import recovered
from epigen.system.records import state_of
from epigen.transforms.markov_chain.factors import with_whole_factors


def recovered_firings(form: CanonicalForm, rows: Rows) -> list[Flow]:
    """Return flows that add up to the canonical rates of some states. No two of them make the same changes."""
    found = recovered(form, with_whole_factors(form, rows)) if any(rows.values()) else []
    flows = [part for flow in found for part in _in_whole_changes(flow)]
    flows = [_as_negative_death(form, flow, flows) or flow for flow in flows]
    alike: dict[frozenset[object], list[Flow]] = {}
    for flow in flows:
        alike.setdefault(frozenset(flow.changes.items()), []).append(flow)
    return [replace(first, rate=_total(form, [first, *more])) if more else first for first, *more in alike.values()]


def _total(form: CanonicalForm, flows: Sequence[Flow]) -> sp.Expr:
    return form.expr(form(sp.Add(*(flow.rate for flow in flows))))


def _in_whole_changes(flow: Flow) -> Iterator[Flow]:
    """Yield a flow with each fraction among its changes apart. Only a chance of the numbers joined them."""
    if whole := {x: change for x, change in flow.changes.items() if change.is_Integer}:
        yield replace(flow, changes=whole)
    for x in (x for x in flow.changes if x not in whole):
        yield Flow(abs(flow.changes[x]) * flow.rate, {x: sp.sign(flow.changes[x])})


def _lessened_death(form: CanonicalForm, birth: Flow, flows: Sequence[Flow]) -> Flow | None:
    """Return the death of which a birth is a multiple by parameters or forcing, as in `-d*(1 - e)*X`.

    Beside another gain the recovery has decided that already, and a birth that it left is one, unless it changes sign.
    """
    if list(birth.changes.values()) != [1]:
        return None
    is_only_gain = sum(birth.target in flow.targets for flow in flows) == 1
    is_open = is_only_gain or (birth.rate.has(T) and enclose(birth.rate, form.system.ranges).sign != 1)
    for death in flows if is_open else ():
        if death.changes == {birth.target: -1}:
            losses = [m for m, c in form(death.rate).items() if c > 0 and form.constants(m)]
            gains = form(birth.rate)
            if all(any(form.is_constant_multiple(g, m) for m in losses) for g in gains):
                return death
    return None


def _as_negative_death(form: CanonicalForm, birth: Flow, flows: Sequence[Flow]) -> Flow | None:
    """Return a birth as a negative death, if it changes sign or is proved to be the smaller."""
    if (death := _lessened_death(form, birth, flows)) is None:
        return None
    net = Flow(-birth.rate, death.changes)
    gross, left = (enclose(rate, form.system.ranges) for rate in (birth.rate, _total(form, [death, net])))
    return net if gross.sign != 1 or left.sign == 1 else None


def fault(form: CanonicalForm, flow: Flow) -> str:
    """Return why a recovered flow cannot be one of individuals, if it cannot."""
    for x in form.system.signed.difference(form.system.accumulators).intersection(map(state_of, flow.changes)):
        return f'"{x}" may be negative, and so is no count'
    return next((f'that goes on when "{x}" is empty' for x in overdrawn(form, flow)), "")


def overdrawn(form: CanonicalForm, flow: Flow) -> list[sp.Symbol]:
    """Return the states from which a flow may go on taking when they are empty."""
    rate = form.system.expand(flow.rate)
    return [state_of(x) for x in flow.sources if not form.vanishes(rate, {state_of(x)})]


def doubt(form: CanonicalForm, flow: Flow) -> str:
    """Return how else a recovered birth of a chain may have been meant, if there is a likely other way."""
    chain: System = form.system
    if flow.sources:
        return ""
    x = state_of(flow.target)
    if _lessened_death(form, flow, chain.flows):
        return f'If it only lessens the loss from "{x}", bound its factor, as in "0 <= e <= 1", or declare that flow'
    if any(x in map(state_of, other.sources) for other in chain.flows):
        return ""
    terms = (term for part in flow.rate.atoms(sp.Add) for term in part.args if term.could_extract_minus_sign())
    if any(term.has(x) for term in terms):
        return f'No flow leaves "{x}": if that rate is births less deaths, declare a flow for each'
    if flow.rate.has(*chain.states) and not any(chain.expand(other.rate).has(x) for other in chain.flows):
        return f'It fires by itself: if "{x}" counts another flow, name that one, as in "{x}\' = p*infection"'
    return ""
