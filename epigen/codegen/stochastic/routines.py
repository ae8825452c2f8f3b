"""What a stochastic kernel computes besides the step: the rate of each flow, and what turns a state into a count."""

import sympy as sp

from epigen.algebra.functions import NonNegative
from epigen.codegen.layout import Array, Shape, Slots, consecutive, state_slots
from epigen.codegen.lowering import Task
from epigen.codegen.routines import at_sample
from epigen.step.propensities import propensity
from epigen.step.statements import Assign, Vector
from epigen.system import System


def flow_slots(system: System, array: str) -> Slots:
    """Return the slots of an array that has a row for each element of each flow."""
    shapes = (Shape(tuple(system.indexing.over(flow))) for flow in system.flows)
    symbols = Vector.of(array, range(len(system.flows))).symbols
    return consecutive(system, Array(array), zip(symbols, shapes, strict=True))


def flow_rates(system: System) -> Task:
    """Return the task that stores each rate at the sample, plus its rounding error. A failed run examines them."""
    slots, guarded = flow_slots(system, "flow_rate"), (propensity(system, flow.rate) for flow in system.flows)
    rates = (sp.Add(*rate.args) if isinstance(rate, NonNegative) else rate for rate in guarded)
    return Task(list(map(Assign, slots, rates)), tuple(slots), {**slots, **at_sample(system)})


def volumes(system: System) -> Task:
    """Return the task that stores how many individuals make 1 of each state, or 0 for one that no flow changes."""
    vector = Vector.of("volume", system.states)
    values = (1 / system.unit(x) if x in system.changed_by_flows else sp.S.Zero for x in system.states)
    return Task(list(map(Assign, vector.symbols, values)), vector.symbols, state_slots(system, vector))
