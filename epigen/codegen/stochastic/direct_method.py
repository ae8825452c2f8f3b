"""A `Race` by Gillespie's direct method, as straight-line code without a branch, which runs in SIMD lanes.

The wait is exponential at the total rate. A uniform point below that total then lies within the share of one flow.
With thinning each share is as long as the flow's bound, and only its first part, as long as the rate, counts.
"""

import sympy as sp

from epigen.algebra.functions import Larger, Smaller, choose
from epigen.algebra.products import pairwise
from epigen.codegen import routines
from epigen.codegen.expressions.builder import Indicator
from epigen.codegen.lowering import Task
from epigen.codegen.stochastic.draws import changed
from epigen.codegen.stochastic.thinning import RateBounds, is_thinned
from epigen.step.builder import StepBuilder
from epigen.step.draws import Law, Race
from epigen.step.statements import FIRED, LIMIT, NEXT_T
from epigen.system import System, T, next_value


def direct_method(system: System, race: Race) -> Task:
    """Return the task of a step, for a system without arrays. Its health is the total rate and the lowest count."""
    builder = StepBuilder(system)
    let, bounds = builder.let, RateBounds(builder)
    waited, position = builder.draw("waited", Law.EXPONENTIAL), builder.draw("position", Law.UNIFORM)
    edges = [sp.S.Zero]
    for flow in race.flows:
        edges.append(let("cumulative_rate", edges[-1] + bounds(flow.rate).high))
    # A bound that is NaN gives a step of length 0.
    arrival = let("arrival", T + Larger(0, waited / edges[-1]))
    builder.assign(NEXT_T, Smaller(arrival, LIMIT))
    rates = {k: let("rate", flow.rate.xreplace({T: NEXT_T})) for k, flow in enumerate(race.flows) if flow.rate.has(T)}
    total = let("total_rate", edges[-1] + sp.Add(*rates.values()))
    in_time = (arrival < LIMIT) & sp.Lt(total, sp.oo, evaluate=False) if is_thinned(race) else arrival < LIMIT
    point = let("point", choose(in_time, position, 2) * edges[-1])
    below = [sp.S.Zero, *(let("below", Indicator(point < edge)) for edge in edges[1:])]
    firings = [below[k + 1] - below[k] for k in range(len(race.flows))]
    for k, rate in rates.items():
        firings[k] = let("fires", choose(point < edges[k] + rate, firings[k], 0))
    for x in system.states:
        change = sp.Add(*(flow.changes.get(x, 0) * fires for flow, fires in zip(race.flows, firings, strict=True)))
        builder.assign(next_value(x), changed(system, x, x, change, whole=True))
    builder.assign(FIRED, sp.Add(*firings))
    sources = {x for flow in race.flows for x in flow.sources} - system.signed
    lowest = pairwise(Smaller, [next_value(x) for x in system.states if x in sources] or [sp.S.Zero])
    health = routines.store("health", [total, lowest])
    return Task([*builder.statements, *health.statements], {*race.outputs, FIRED, *health.results}, health.slots)
