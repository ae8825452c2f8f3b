"""A `Race` by Gillespie's direct method, as straight-line code without a branch, which runs in SIMD lanes.

The wait is exponential at the total rate. A uniform point below that total then lies within the share of one flow.
With thinning each share is as long as the flow's bound, and only its first part, as long as the rate, counts.
"""

import sympy as sp

from epigen.algebra.functions import Abs, Larger, NonNegative, Smaller, choose
from epigen.algebra.products import pairwise
from epigen.codegen import routines
from epigen.codegen.expressions.builder import IsBelow
from epigen.codegen.layout import scalar_slots
from epigen.codegen.lowering import Task
from epigen.codegen.passes.transfers import changed
from epigen.codegen.stochastic.thinning import RateBounds
from epigen.step.builder import StepBuilder
from epigen.step.draws import Race
from epigen.step.statements import FIRED, LIMIT, NEXT_T, Vector
from epigen.system import System, T, next_value, symbol

#: What the kernel draws for each step: a standard exponential variate and a uniform one.
EXPONENTIAL, UNIFORM = symbol("exponential_variate@"), symbol("uniform_variate@")


def direct_method(system: System, race: Race) -> Task:
    """Return the task of a step, for a system without arrays.

    It finds the next state without waiting to learn whether that comes in time, and the kernel keeps it only if
    `FIRED`. Its health is the total rate, or NaN if any is negative, and the lowest count.
    """
    builder = StepBuilder(system)
    let, bounds = builder.let, RateBounds(builder)
    rates, margins = zip(*(_rate_and_margin(flow.rate) for flow in race.flows), strict=True)
    edges = [sp.S.Zero]
    for rate in rates:
        edges.append(let("cumulative_rate", edges[-1] + bounds(rate).high))
    steady = [margin for margin in margins if not margin.has(T)]
    # A rate that is negative or NaN gives a step of length 0, and a total of -0 an endless wait, as 0 does.
    # A conditional in place of this product would keep GCC from using SIMD lanes.
    variate = EXPONENTIAL * (1 - IsBelow(pairwise(Smaller, steady), 0)) if steady else EXPONENTIAL
    arrival = let("arrival", T + Larger(0, variate / Abs(edges[-1])) if edges[-1] != 0 else routines.NEVER)
    builder.assign(NEXT_T, Smaller(arrival, LIMIT))
    thinned = {k: let("rate", rate.xreplace({T: NEXT_T})) for k, rate in enumerate(rates) if margins[k].has(T)}
    margin = let("margin", pairwise(Smaller, [margin.xreplace({T: NEXT_T}) for margin in margins]))
    total = let("total_rate", choose(margin < 0, sp.nan, edges[-1] + sp.Add(*thinned.values())))
    in_time = (arrival < LIMIT) & (total < routines.NEVER)

    point = let("point", UNIFORM * edges[-1])
    below = [sp.S.Zero, *(let("below", IsBelow(point, edge)) for edge in edges[1:-1]), sp.S.One]
    firings = [below[k + 1] - below[k] for k in range(len(race.flows))]
    for k, rate in thinned.items():
        firings[k] = let("fires", IsBelow(point, edges[k] + rate) * firings[k])
    for x in system.states:
        change = sp.Add(*(flow.changes.get(x, 0) * fires for flow, fires in zip(race.flows, firings, strict=True)))
        builder.assign(next_value(x), changed(system, x, x, change, whole=True))
    builder.assign(FIRED, choose(in_time, sp.Add(*firings), 0))

    sources = {x for flow in race.flows for x in flow.sources} - system.signed
    lowest = pairwise(Smaller, [next_value(x) for x in system.states if x in sources] or [sp.S.Zero])
    health = routines.store("health", [total, FIRED * lowest], scalar_slots(Vector("drawn", (EXPONENTIAL, UNIFORM))))
    return Task([*builder.statements, *health.statements], {*race.outputs, FIRED, *health.results}, health.slots)


def _rate_and_margin(propensity: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return a rate, and a margin that is negative if it is. One test then serves all flows."""
    if not isinstance(propensity, NonNegative):
        return propensity, propensity
    rate, error = propensity.args
    return Larger(rate, 0) if error != 0 else rate, rate + error
