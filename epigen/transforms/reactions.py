"""Terms of the equations that belong to a flow, moved into it.

`P' = 2*split - 2*join` says by how much the reactions `split` and `join` change `P`. In the same way `C' = infection`
makes `C` a tally of a named flow. The rates stay as they are, but in a stochastic run the changes now come together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.products import without
from epigen.errors import ModelError
from epigen.system import Flow, System, T
from epigen.system.canonical import CanonicalForm
from epigen.system.printing import text


def with_reactions_as_flows(system: System) -> System:
    """Return the system in which each reaction is a flow, and each named flow has the changes that name it."""
    named = [flow.name for flow in system.flows if flow.name is not None]
    if system.has_groups or not (system.reactions or named):
        return system
    reactions = [x for x in system.reactions if x not in named]
    changes: dict[sp.Expr, dict[sp.Expr, sp.Expr]] = {x: {} for x in (*named, *reactions)}
    equations, units, differentiate = dict(system.equations), {}, Differentiator(changes)
    for x, rate in system.equations.items():
        weights = {name: system.expand(weight) for name, weight in differentiate(rate).items()}
        if any(name in reactions for name in weights) and x not in system.signed:
            unit = _unit(system, x, weights)
        else:
            unit, weights = sp.S.One, {name: weight for name, weight in weights.items() if weight.is_Integer}
        for name, weight in weights.items():
            changes[name][x] = weight / unit
        equations[x] = rate.xreplace(dict.fromkeys(weights, sp.S.Zero))
        if unit != 1:
            units[x] = unit
    flows = [_with_changes(flow, changes.get(flow.name, {})) for flow in system.flows]
    form = CanonicalForm(system)
    for x in (x for x in reactions if changes[x]):
        flows += _directions(form, Flow(system.definitions.get(x, x), changes[x], x))
    return replace(system, equations=equations, flows=tuple(flows), reactions=(), units=units)


def _with_changes(flow: Flow, more: Mapping[sp.Expr, sp.Expr]) -> Flow:
    changes = {x: flow.changes.get(x, 0) + more.get(x, 0) for x in (*flow.changes, *more)}
    return replace(flow, changes={x: change for x, change in changes.items() if change != 0})


def _unit(system: System, x: sp.Symbol, weights: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return a constant of which each change of a state is a whole multiple, such as one over its volume."""
    varying = {T, *system.states, *(y for event in system.events for y in event.changes)}
    numbers, factors = zip(*(sp.factor_terms(weight).as_coeff_Mul() for weight in weights.values()), strict=True)
    unit = factors[0] / reduce(sp.ilcm, (sp.Rational(number).q for number in numbers), 1)
    flows_too = unit != 1 and any(x in flow.changes for flow in system.flows)
    if len(set(factors)) > 1 or not unit.free_symbols.isdisjoint(varying) or flows_too:
        listed = ", ".join(f"{name} by {text(weight)}" for name, weight in list(weights.items())[:5])
        raise ModelError(
            f'The reactions do not change "{x}" by whole multiples of one constant: {listed[:300]}. '
            "If those are parameters, put their values in with subs."
        )
    return unit


def _directions(form: CanonicalForm, flow: Flow) -> list[Flow]:
    """Return a reaction, or its two directions if its rate is the net one, as `k1*A - k2*B` is."""

    def needs(rate: sp.Expr, states: Sequence[sp.Expr]) -> bool:
        return all(form.vanishes(rate, {x}) for x in states)

    net = form.system.expand(flow.rate)
    for difference in (factor for factor in sp.Mul.make_args(net) if factor.is_Add):
        negative = sp.Add(*(term for term in difference.args if term.could_extract_minus_sign()))
        forward, backward = (without(net, difference) * part for part in (difference - negative, -negative))
        if needs(forward, flow.sources) and needs(backward, flow.targets) and not needs(backward, flow.sources):
            reverse = {x: -change for x, change in flow.changes.items()}
            return [Flow(forward, flow.changes), Flow(backward, reverse)] if flow.targets else [flow]
    return [flow]
