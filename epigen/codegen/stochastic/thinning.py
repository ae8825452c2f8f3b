"""Rates that vary in time, by thinning (Lewis and Shedler 1979, Naval Res. Logist. Q. 26).

Candidates for a firing come at an upper bound on each rate, and one is taken with the probability of the rate over the
bound. That is exact for any bound that holds. These hold by interval arithmetic, within a *window* of time that the
driver moves on. What depends on the window alone is hoisted, as what depends on the parameters is.
"""

from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import IndexSum, Larger, MaxNorm, NonNegative
from epigen.algebra.interval_extension import IntervalExtension, Range
from epigen.codegen import routines
from epigen.codegen.lowering import Task
from epigen.step.builder import StepBuilder
from epigen.step.draws import Race
from epigen.step.statements import WINDOW
from epigen.system import System, T
from epigen.system.records import Switch


class RateBounds:
    """Adds to a builder the statements that bound rates within the window."""

    def __init__(self, builder: StepBuilder) -> None:
        self.extension = IntervalExtension(T, Range(*WINDOW), builder.let)

    def __call__(self, propensity: sp.Expr) -> Range:
        if not propensity.has(T):
            return Range(propensity, propensity)
        rate = propensity.args[0] if isinstance(propensity, NonNegative) else propensity
        return Range(*(Larger(end, 0) for end in self.extension(rate)))


def is_thinned(race: Race) -> bool:
    return any(flow.rate.has(T) for flow in race.flows)


def drifting_switches(system: System) -> list[Switch]:
    """Return the switches that can jump between two firings, at times that are not known beforehand."""
    return [switch for switch in system.switches if switch.slope is None and switch.gap.has(T)]


def enclose_rates(system: System, race: Race) -> Task:
    """Return the task that stores the ends of the range, in the window, of the total of the rates that vary in time."""
    builder, ends = StepBuilder(system), []
    bounds = RateBounds(builder)
    for flow in (flow for flow in race.flows if flow.rate.has(T)):
        found = bounds(flow.rate)
        for index in system.indexing.over(flow):
            found = Range(*(IndexSum(end, index) for end in found))
        ends.append(found)
    task = routines.store("total_rate", [sp.Add(*(found[k] for found in ends)) for k in range(2)])
    return replace(task, statements=[*builder.statements, *task.statements])


def watch_window(system: System) -> Task:
    """Return the task that stores 0 unless a switch may jump within the window."""
    builder, widths = StepBuilder(system), []
    extension = RateBounds(builder).extension
    for switch in drifting_switches(system):
        low, high = extension(switch.value if switch.condition is None else switch.condition)
        widths.append(high - low if system.is_scalar(switch.gap) else MaxNorm(high - low))
    task = routines.store("may_jump", [sp.Add(*widths)] if widths else [])
    return replace(task, statements=[*builder.statements, *task.statements])
