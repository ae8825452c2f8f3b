"""Flows between states that have an age and states that have none, as in Kermack and McKendrick (1927).

A rate that is a density over age changes an ordinary state by its integral. What leaves ordinary states alone enters
an aged one at the lowest age, as births do.
"""

from dataclasses import replace

from epigen.algebra.functions import DomainIntegral
from epigen.errors import ModelError
from epigen.system import Boundary, System
from epigen.system.printing import flow_text
from epigen.system.records import state_of


def with_flows_across_age(system: System) -> System:
    if not system.has_age or system.fields == system.states:
        return system
    age, flows = system.age.coordinate, []
    births = {boundary.state: boundary.value for boundary in system.boundaries}
    for flow in system.flows:
        aged = {x: change for x, change in flow.changes.items() if state_of(x) in system.fields}
        ordinary = {x: change for x, change in flow.changes.items() if x not in aged}
        leaves_aged = not aged.keys().isdisjoint(flow.sources)
        is_density = leaves_aged or system.varies_on_grid(system.expand(flow.rate))
        total = replace(flow, rate=DomainIntegral(flow.rate, age), name=None) if is_density else flow
        if ordinary:
            flows.append(system.indexing.part(total, ordinary) if aged else total)
        if flow.sources and not leaves_aged:
            births |= {state_of(x): births.get(state_of(x), 0) + system.contribution(total, x) for x in aged}
        elif aged and is_density:
            flows.append(system.indexing.part(flow, aged) if ordinary else flow)
        elif aged:
            x = state_of(next(iter(aged)))
            raise ModelError(
                f'"{flow_text(flow)}" does not say at which ages it enters. For the lowest age write '
                f'"at {age} = {system.age.low}: {x} = ...", and for every age "{x}\' = ...".'
            )
    boundaries = tuple(Boundary(age, -1, x, True, value) for x, value in births.items())
    return replace(system, flows=tuple(flows), boundaries=boundaries)
