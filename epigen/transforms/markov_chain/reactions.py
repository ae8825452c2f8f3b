"""The reactions in a model's equations as flows.

`P' = 2*split - 2*join` says by how much the reactions `split` and `join` change `P`. The rates stay as they are, but in
a stochastic run the changes of each reaction now come together.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import zip_longest

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.products import without
from epigen.errors import ModelError
from epigen.system import Flow, System, T
from epigen.system.canonical import CanonicalForm
from epigen.system.printing import text


def with_reactions_as_flows(system: System) -> System:
    """Return the system in which each reaction is a flow. A state that may be negative keeps its equation."""
    if not system.reactions:
        return system
    changes: dict[sp.Symbol, dict[sp.Expr, sp.Expr]] = {x: {} for x in system.reactions}
    changes = {x: own for x, own in changes.items() if all(flow.name != x for flow in system.flows)}
    equations, units, differentiate = dict(system.equations), dict[sp.Symbol, sp.Expr](), Differentiator(changes)
    for x, rate in system.equations.items():
        weights = {name: system.expand(weight) for name, weight in differentiate(rate).items()}
        if not weights or x in system.signed:
            continue
        equations[x], unit = rate.xreplace(dict.fromkeys(weights, sp.S.Zero)), _unit(system, x, weights)
        for name, weight in weights.items():
            changes[name][x] = weight / unit
        if unit != 1 and (equations[x] != 0 or any(x in flow.changes for flow in system.flows)):
            raise ModelError(
                f'The reactions change "{x}" by multiples of {text(unit)}, and other terms change it too. Make those '
                "reactions as well or, if that is a whole number, put its value in with subs."
            )
        units |= {x: unit} if unit != 1 else {}
    flows, form = list(system.flows), CanonicalForm(system)
    for x in (x for x in changes if changes[x]):
        flow = Flow(system.definitions.get(x, x), changes[x], x)
        flows += _directions(form, flow) if system.reactions[x] else [flow]
    return replace(system, equations=equations, flows=tuple(flows), reactions={}, units=units)


def _unit(system: System, x: sp.Symbol, weights: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return a constant of which each change of a state is a whole multiple, such as one over its volume."""
    varying = {T, *system.states, *system.changed_by_events}
    numbers, factors = zip(*(sp.factor_terms(weight).as_coeff_Mul() for weight in weights.values()), strict=True)
    unit = factors[0] / reduce(sp.ilcm, (sp.Rational(number).q for number in numbers), 1)
    if len(set(factors)) > 1 or not unit.free_symbols.isdisjoint(varying):
        listed = ", ".join(f"{name} by {text(weight)}" for name, weight in list(weights.items())[:5])
        raise ModelError(
            f'The reactions do not change "{x}" by whole multiples of one constant: {listed[:300]}. '
            "If those are parameters, put their values in with subs."
        )
    return unit


def _directions(form: CanonicalForm, flow: Flow) -> list[Flow]:
    """Return the two directions of a net rate such as `k1*A - k2*B`, or else the flow as it is.

    SBML calls a reaction reversible by default, so it is split only if each direction stops with its sources.
    """

    def needs(rate: sp.Expr, states: Sequence[sp.Expr]) -> bool:
        return all(form.vanishes(rate, {x}) for x in states)

    for forward, backward in _as_differences(form.system.expand(flow.rate)):
        is_one_way = backward == 0 or (flow.sources and needs(backward, flow.sources))
        if not is_one_way and needs(forward, flow.sources) and needs(backward, flow.targets):
            return [Flow(forward, flow.changes), Flow(backward, {x: -change for x, change in flow.changes.items()})]
    return [flow]


def _as_differences(net: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Yield the ways to write a product as one rate less another, by a sum or a conditional among its factors."""
    for factor in sp.Mul.make_args(net):
        rest = without(net, factor)
        if factor.is_Add:
            negative = sp.Add(*(term for term in factor.args if term.could_extract_minus_sign()))
            yield rest * (factor - negative), rest * -negative
        elif isinstance(factor, sp.Piecewise):
            values, tests = zip(*factor.args, strict=True)
            for ways in zip_longest(*map(_as_differences, values)):
                sides = zip(*(way or (value, sp.S.Zero) for way, value in zip(ways, values, strict=True)), strict=True)
                forward, backward = (sp.Piecewise(*zip(side, tests, strict=True)) for side in sides)
                yield rest * forward, rest * backward
