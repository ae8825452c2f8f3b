"""Erlang stays, by the linear chain trick (MacDonald 1978).

`E -> I : sigma*E in 3 stages` splits `E` into `E_1`, `E_2` and `E_3`, each of which is left at three times the rate,
so that the mean stay is the same. `E` becomes their sum. What enters `E` enters the first stage, and whatever else
leaves it leaves every stage in proportion. A movement between groups or through space keeps the stage.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import sympy as sp

from epigen.algebra.functions import Diff, as_branches, choose
from epigen.algebra.products import without
from epigen.algebra.proofs.intervals import enclose
from epigen.algebra.substitution import emptied
from epigen.errors import ModelError
from epigen.system import Boundary, Event, Flow, System, symbol
from epigen.system.derivatives import spread
from epigen.system.printing import flow_text, text
from epigen.system.records import state_of
from epigen.transforms.definitions import expansions, substituted, with_named_rates

Stages = Sequence[sp.Symbol]


def with_stages(system: System) -> System:
    counts: dict[sp.Symbol, int] = {}
    for flow in (flow for flow in system.flows if flow.stages > 1):
        if counts.setdefault(x := state_of(flow.source), flow.stages) != flow.stages:
            raise ModelError(f'"{x}" is left in {counts[x]} stages by one flow, and in {flow.stages} by another.')
    if not counts:
        return system
    system = _with_explicit_rates(system, set(counts))
    for x, count in counts.items():
        system = _split(system, x, count)
    return with_named_rates(system)


def stage_names(x: sp.Symbol, count: int) -> tuple[sp.Symbol, ...]:
    return tuple(symbol(f"{x}_{n + 1}") for n in range(count))


def by_stage(system: System, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return values by name, with that of a state in stages given to its first stage, and 0 to the others."""
    result = dict(values)
    for x, (first, *later) in system.stages.items():
        if x.name in result:
            result = {first.name: result.pop(x.name), **{stage.name: 0 for stage in later}, **result}
    return result


def _with_explicit_rates(system: System, staged: set[sp.Symbol]) -> System:
    """Return the system with the definitions written out wherever it matters how a rate depends on a staged state."""
    indexing, changing = system.open_indexing(), {state_of(f.name) for f in system.flows if f.name and f.stages > 1}
    formulas = expansions(indexing, {x: value for x, value in system.definitions.items() if x not in changing})
    flows = tuple(
        flow
        if staged.isdisjoint(map(state_of, flow.sources))
        else replace(flow, rate=substituted(indexing, flow.rate, formulas, indexing.over(flow)))
        for flow in system.flows
    )
    equations = {
        x: substituted(indexing, rate, formulas, indexing.positions(x)) if x in staged else rate
        for x, rate in system.equations.items()
    }
    return replace(system, flows=flows, equations=equations).with_indices_of(indexing)


def _split(system: System, x: sp.Symbol, count: int) -> System:
    stages = _names(system, x, count)

    def replaced(values: Mapping[sp.Symbol, Any], parts: Callable[[Any], Sequence[Any]]) -> dict[sp.Symbol, Any]:
        """Return `values` with the entry of `x` replaced by one for each of the first stages."""
        entries = (zip(stages, parts(v), strict=False) if y == x else [(y, v)] for y, v in values.items())
        return dict(pair for entry in entries for pair in entry)

    def event(whole: Event) -> Event:
        return replace(whole, changes=replaced(whole.changes, lambda value: _after_event(value, x, stages)))

    return replace(
        system,
        states=tuple(replaced(dict.fromkeys(system.states), lambda _: stages)),
        parameters=tuple(p for p in system.parameters if p not in stages),
        stages={**system.stages, x: stages},
        definitions={x: sp.Add(*stages), **system.definitions},
        domains={**replaced(system.domains, lambda domain: [domain] * count), x: system.indices.get(x, ())},
        equations=replaced(system.equations, lambda rate: _equations(system, rate, x, stages)),
        flows=tuple(part for flow in system.flows for part in _flows(system, flow, x, stages)),
        initial=replaced(system.initial, lambda value: [value]) | dict.fromkeys(stages[1:], sp.S.Zero),
        histories=replaced(system.histories, lambda value: [value]),
        boundaries=tuple(part for boundary in system.boundaries for part in _boundaries(boundary, x, stages)),
        events=tuple(map(event, system.events)),
        signed=frozenset(replaced(dict.fromkeys(system.signed), lambda _: stages)),
    )


def _names(system: System, x: sp.Symbol, count: int) -> tuple[sp.Symbol, ...]:
    """Return the names of the stages. Expressions may use them, and until now they have counted as parameters."""
    stages = stage_names(x, count)
    taken = {
        *system.states,
        *system.definitions,
        *system.defaults,
        *system.tables,
        *system.extents,
        *system.coordinates,
    }
    for stage in stages:
        if stage in taken:
            raise ModelError(f'"{stage}" is a stage of "{x}", so it cannot be declared as well. Choose another name.')
        if stage in system.parameters and system.indices.get(stage) != system.indices.get(x):
            raise ModelError(f'"{stage}" is a stage of "{x}", so it must have the same indices.')
    return stages


def _per_head(rate: sp.Expr, element: sp.Expr) -> sp.Expr | None:
    """Return `rate/element`, if the element is a factor of the rate."""
    if rate == 0 or rate == element:
        return rate / element
    if rate.is_Pow and rate.base == element and rate.exp.is_Rational and rate.exp >= 1:
        return rate / element
    if isinstance(rate, sp.Piecewise):
        branches = [(_per_head(value, element), condition) for value, condition in rate.args]
        return None if any(value is None for value, _ in branches) else sp.Piecewise(*branches)
    parts = [_per_head(part, element) for part in rate.args] if rate.is_Add or rate.is_Mul else []
    if rate.is_Add:
        return None if None in parts else sp.Add(*parts)
    return next((sp.Mul(*rate.args[:k], p, *rate.args[k + 1 :]) for k, p in enumerate(parts) if p is not None), None)


def _shares(rate: sp.Expr, element: sp.Expr, stages: Stages) -> list[sp.Expr]:
    """Return a loss from an element, divided among its stages by their sizes. `q*E_2` is all the second's."""
    parts = [element.xreplace({state_of(element): stage}) for stage in stages]
    if (per_head := _per_head(rate, element)) is not None:
        return [per_head * part for part in parts]
    if own := [part for part in parts if _per_head(rate, part) is not None]:
        return [rate if part == own[0] else sp.S.Zero for part in parts]
    if isinstance(branches := as_branches(rate), sp.Piecewise):
        by_stage = zip(*(_shares(value, element, stages) for value, _ in branches.args), strict=True)
        return [sp.Piecewise(*zip(values, (test for _, test in branches.args), strict=True)) for values in by_stage]
    if rate.is_Add:
        return list(map(sum, zip(*(_shares(term, element, stages) for term in rate.args), strict=True)))
    if rate.is_Mul and len(factors := [f for f in rate.args if f.has(state_of(element), *stages)]) == 1:
        return [without(rate, *factors) * share for share in _shares(factors[0], element, stages)]
    return [choose(element > 0, rate * part / element, rate / len(parts)) for part in parts]


def _check_direction(system: System, flow: Flow, x: sp.Symbol) -> None:
    """Raise if a flow to or from a state in stages is the balance of two, which use different stages."""
    if x not in map(state_of, flow.changes):
        return
    targets = set(map(state_of, flow.targets))
    for term in sp.Add.make_args(emptied(flow.rate, set(map(state_of, flow.sources)))):
        if term.has(*targets) and enclose(term, system.ranges).sign == -1:
            raise ModelError(
                f'"{x}" is in stages, and the flow {flow_text(flow)} runs backwards by {text(-term)}. '
                "Write a flow for each direction."
            )


def _flows(system: System, flow: Flow, x: sp.Symbol, stages: Stages) -> Iterator[Flow]:
    def moved(source: sp.Symbol, target: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
        return {y.xreplace({x: source if change < 0 else target}): change for y, change in flow.changes.items()}

    _check_direction(system, flow, x)
    sources = [source for source in flow.sources if state_of(source) == x]
    if not sources:
        yield replace(flow, changes=moved(x, stages[0]))
    elif len(sources) > 1:
        raise ModelError(f'A flow can take from only one element of "{x}", which is in stages.')
    elif flow.stages == 1:
        shares = zip(stages, _shares(flow.rate, sources[0], stages), strict=True)
        yield from (Flow(rate, moved(stage, stage)) for stage, rate in shares if rate != 0)
    elif _per_head(flow.rate, sources[0]) is None:
        raise ModelError(f"A flow in stages needs a rate per head, such as sigma*{x}, and {text(flow.rate)} is none.")
    else:
        yield from _chain(system, flow, sources[0], stages, moved(stages[-1], stages[0]))


def _chain(
    system: System, flow: Flow, source: sp.Expr, stages: Stages, leaving: Mapping[sp.Expr, sp.Expr]
) -> Iterator[Flow]:
    rates = [len(stages) * share for share in _shares(flow.rate, source, stages)]
    for rate, pair in zip(rates, pairwise(stages), strict=False):
        here, there = (source.xreplace({state_of(source): stage}) for stage in pair)
        # In `E[i] -> I[j]` the stay ends at the sum of the rates over j.
        progress = system.indexing.part(replace(flow, rate=rate), {source: sp.S.One}).rate
        yield Flow.between(here, there, progress)
    yield Flow(rates[-1], leaving, flow.name)


def _equations(system: System, rate: sp.Expr, x: sp.Symbol, stages: Stages) -> list[sp.Expr]:
    """Return a state's equation for each stage. Its negative terms are losses, and its positive ones gains."""
    parts = [sp.S.Zero] * len(stages)
    for term in sp.Add.make_args(rate):
        sign = enclose(term, system.ranges).sign
        if any(derivative.has(x) for derivative in term.atoms(Diff)):
            shares = [term.xreplace({x: stage}) for stage in stages]
            summed = term.xreplace({x: sp.Add(*stages)}) - sp.Add(*shares)
            if sp.expand(spread(summed, (*system.fields, *stages))) != 0:
                raise ModelError(f'"{x}" is in stages, so its transport must be linear in it, and {text(term)} is not.')
        elif sign is None and term.has(x):
            raise ModelError(f'"{x}" is in stages, and {text(term)} may be a gain or a loss. Write it as flows.')
        elif sign == -1:
            shares = _shares(term, x, stages)
        else:
            shares = [term, *[sp.S.Zero] * len(stages[1:])]
        parts = [part + share for part, share in zip(parts, shares, strict=True)]
    return parts


def _boundaries(boundary: Boundary, x: sp.Symbol, stages: Stages) -> list[Boundary]:
    if boundary.state != x:
        return [boundary]
    # A flux that is proportional to the state holds for each stage. Whatever else passes an end is the first stage's.
    terms = () if boundary.dirichlet else sp.Add.make_args(sp.expand_mul(boundary.value))
    shared = sp.Add(*(term for term in terms if _per_head(term, x) is not None))
    values = _shares(shared, x, stages)
    values[0] += sp.Add(*terms) - shared if terms else boundary.value
    return [replace(boundary, state=stage, value=value) for stage, value in zip(stages, values, strict=True)]


def _after_event(value: sp.Expr, x: sp.Symbol, stages: Stages) -> list[sp.Expr]:
    """Return the stages after an event sets their sum: a rise enters the first, and a fall is shared."""
    risen = [stages[0] + value - x, *stages[1:]]
    return [choose(value >= x, up, down) for up, down in zip(risen, _shares(value, x, stages), strict=True)]
