"""Flows between states that have an age and states that have none, as in Kermack and McKendrick (1927).

A rate that is a density over age changes an ordinary state by its integral. Any other rate that leaves an
ordinary state enters an aged one at the lowest age, as births do.
"""

from dataclasses import replace

from epigen.algebra.functions import DomainIntegral
from epigen.system import Boundary, System
from epigen.system.records import state_of


def with_flows_across_age(system: System) -> System:
    if not system.has_age:
        return system
    age, flows = system.age.coordinate, []
    births = {boundary.state: boundary.value for boundary in system.boundaries}
    for flow in system.flows:
        aged = {x: change for x, change in flow.changes.items() if state_of(x) in system.fields}
        ordinary = {x: change for x, change in flow.changes.items() if x not in aged}
        if not (aged and ordinary):
            flows.append(flow)
        elif system.varies_on_grid(system.expand(flow.rate)) or not aged.keys().isdisjoint(flow.sources):
            integrated = flow.mapped(lambda rate: DomainIntegral(rate, age))
            flows += [system.indexing.part(flow, aged), system.indexing.part(integrated, ordinary)]
        else:
            flows.append(system.indexing.part(flow, ordinary))
            for x in aged:
                births[state_of(x)] = births.get(state_of(x), 0) + system.contribution(flow, x)
    boundaries = tuple(Boundary(age, -1, x, True, value) for x, value in births.items())
    return replace(system, flows=tuple(flows), boundaries=boundaries)
