"""Arrays written out, with a name for each element."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from epigen.errors import AnalysisError
from epigen.system import Event, Flow, System

#: The most states and parameters that a model may have when it is written out group by group.
MAX_UNROLLED, MAX_NAMES = 1_000, 20_000


@lru_cache(maxsize=16)
def unrolled(system: System) -> System:
    """Return the same model without indices: its elements have names such as `S_3` or `C_1_2`."""
    if not system.has_groups:
        return system
    for kind, arrays, most in (("states", system.states, MAX_UNROLLED), ("parameters", system.parameters, MAX_NAMES)):
        if sum(map(system.size, arrays)) > most:
            raise AnalysisError(f"This needs the model written out, and it has more than {most:,} {kind}.")

    def each(values: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        return {name: system.at(value, place) for x, value in values.items() for name, place in system.elements(x)}

    def names(arrays: Iterable[sp.Symbol]) -> tuple[sp.Symbol, ...]:
        return tuple(name for x in arrays for name, _ in system.elements(x))

    def event(whole: Event) -> Event:
        return Event(whole.trigger.mapped(lambda moment: system.at(moment, {})), each(whole.changes))

    return replace(
        system,
        states=names(system.states),
        parameters=names(system.parameters),
        equations=each(system.equations),
        flows=tuple(part for flow in system.flows for part in flows_of_elements(system, flow, system.at)),
        definitions=each(system.definitions),
        defaults=each(system.defaults),
        initial=each(system.initial),
        histories=each(system.histories),
        tables=each(system.tables),
        accumulators=names(system.accumulators),
        after_output=each(system.after_output),
        data=names(system.data),
        bounds=tuple(
            system.at(bound, place)
            for bound in system.bounds
            for place in system.indexing.places(system.indexing.free(bound))
        ),
        signed=frozenset(names(system.signed)),
        events=tuple(map(event, system.events)),
        dimensions=system.axes,
        domains=dict.fromkeys(names(system.fields), system.coordinates),
        boundaries=tuple(
            replace(boundary, state=name, value=value)
            for boundary in system.boundaries
            for name, value in each({boundary.state: boundary.value}).items()
        ),
        stages={
            name: stages
            for x, arrays in system.stages.items()
            for name, stages in zip(names([x]), zip(*(names([a]) for a in arrays), strict=True), strict=True)
        },
    )


def flows_of_elements(
    system: System, flow: Flow, rate_at: Callable[[sp.Basic, dict[sp.Symbol, int]], sp.Basic]
) -> Iterator[Flow]:
    """Yield a flow at each value of its indices at which it does anything."""
    for place in system.indexing.places(system.indexing.over(flow)):
        changes: dict[sp.Expr, sp.Expr] = {}
        for element, change in flow.changes.items():
            name = system.at(element, place)
            changes[name] = changes.get(name, 0) + change
        changes = {name: change for name, change in changes.items() if name != 0 and change != 0}
        if changes and (rate := rate_at(flow.rate, place)) != 0:
            yield Flow(rate, changes, flow.name and system.at(flow.name, place))
