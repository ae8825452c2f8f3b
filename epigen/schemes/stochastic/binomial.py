"""The Euler-multinomial step (Breto, He, Ionides and King 2009, Ann. Appl. Stat. 3), of weak order 1.

The rates per head are held for a step. Each individual of a state then leaves it with probability `1 - exp(-H*dt)`,
where `H` is their sum, and by each flow in proportion to its rate. A flow that takes no single individual, such as a
birth, fires a Poisson number of times. Those come last, so that they can take only what is left.
"""

from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import SafeDivide, Whole, element_at
from epigen.step.builder import StepBuilder
from epigen.step.draws import Cell, Law, Multinomial
from epigen.step.propensities import defined_when_empty, propensity
from epigen.step.statements import Step
from epigen.system import DT, Flow, System
from epigen.system.records import state_of
from epigen.system.terms import per_head


def binomial(system: System) -> Step:
    builder = StepBuilder(system)
    exits = [flow for flow in system.flows if _is_exit(system, flow)]
    amounts = _exit_counts(builder, exits) if exits else []
    for flow in (flow for flow in system.flows if not _is_exit(system, flow)):
        mean, over = DT * propensity(system, flow.rate), tuple(system.indexing.over(flow))
        amounts.append(replace(flow, rate=builder.draw("count", Law.POISSON, mean, indices=over)))
    builder.transfer(amounts, whole=True)
    return builder.finish()


def _is_exit(system: System, flow: Flow) -> bool:
    """Return whether a flow takes one individual from one compartment, and nothing else."""
    return [flow.changes[x] for x in flow.sources] == [-1] and state_of(flow.source) not in system.signed


def _exit_counts(builder: StepBuilder, exits: list[Flow]) -> list[Flow]:
    """Return the flows with the number of individuals that takes each in place of its rate."""
    system, indexing = builder.system, builder.system.indexing
    trials, factors = builder.vector("trials"), builder.vector("factor")

    def at_source(flow: Flow, symbols: tuple[sp.Symbol, ...]) -> sp.Expr:
        return element_at(symbols[system.states.index(state_of(flow.source))], indexing.positions(flow.source))

    hazards, totals = [], dict.fromkeys((state_of(flow.source) for flow in exits), sp.S.Zero)
    for flow in exits:
        rate = per_head(defined_when_empty(system, system.expand(flow.rate)), flow.source) * system.unit(flow.source)
        hazards.append(hazard := propensity(system, rate))
        if system.has_groups:
            hazard = indexing.contribution(Flow(hazard, dict.fromkeys(flow.changes, sp.S.One)), flow.source)
        totals[state_of(flow.source)] += hazard
    for x, total in totals.items():
        k, total = system.states.index(x), builder.let(f"hazard_{x}", total)
        builder.assign(trials.symbols[k], Whole(x / system.units[x]) if x in system.units else x)
        builder.assign(factors.symbols[k], SafeDivide(1 - sp.exp(-total * DT), total))
    cells = []
    for flow, hazard in zip(exits, hazards, strict=True):
        probability = builder.assign(builder.fresh("probability"), hazard * at_source(flow, factors.symbols))
        over = tuple(indexing.over(flow))
        cells.append(Cell(builder.fresh("count"), at_source(flow, trials.symbols), probability, over))
    builder.statements.append(Multinomial(tuple(cells)))
    return [replace(flow, rate=cell.target) for flow, cell in zip(exits, cells, strict=True)]


def keeps_arrays(system: System) -> bool:
    """A flow whose source lies beyond the end of an array is a birth there, which only the elements show."""
    return all(system.indexing.exists(x) is sp.true for flow in system.flows for x in flow.sources)
