"""Modified Patankar schemes (Burchard, Deleersnijder and Meister 2003), of orders 1 and 2.

Each flow is weighted by the new value of its source over a reference value. That keeps every state
non-negative and every closed total constant, whatever the step.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod

import sympy as sp

from epigen.algebra.calculus import Sparse
from epigen.algebra.functions import Larger, SafeDivide
from epigen.algebra.proofs.intervals import enclose
from epigen.schemes.nonstandard.amounts import Weighted, weighted_rate
from epigen.step.builder import StepBuilder
from epigen.step.elimination import solve_compartmental
from epigen.step.statements import Step
from epigen.system import DT, Flow, System, T, next_value
from epigen.system.flows import all_flows, populations
from epigen.system.terms import per_head, terms, vanishes


def mpe(system: System) -> Step:
    builder, flows = StepBuilder(system), _one_way_flows(system)
    amounts = _amounts(system, lambda e, x: per_head(e, x) * next_value(x), lambda e: e)
    _assign(builder, _euler_stage(builder, flows), amounts)
    residuals = {x: next_value(x) - x - amounts.get(x, 0) for x in system.states}
    for f in flows:
        rate = per_head(f.rate, f.source) * next_value(f.source) if _is_weighted(system, f) else f.rate
        for x, sign in ((f.source, 1), (f.target, -1)):
            if x is not None:
                residuals[x] += sign * DT * rate
    return builder.finish(list(residuals.values()))


def mprk22(system: System) -> Step:
    builder, flows = StepBuilder(system), _one_way_flows(system)
    stage = dict(
        zip(system.states, builder.pack("stage", _euler_stage(builder, flows), system.states).symbols, strict=True)
    )
    mortality = _common_mortality(system, flows)

    def mean(rate: sp.Expr) -> sp.Expr:
        return (rate + rate.xreplace({T: T + DT, **stage})) / 2

    def mean_per_head(rate: sp.Expr, x: sp.Symbol) -> sp.Expr:
        return (SafeDivide(rate, stage[x]) + per_head(rate.xreplace({T: T + DT, **stage}), stage[x])) / 2

    weighted = [
        (flow, mean_per_head(flow.rate, flow.source) if _is_weighted(system, flow) else mean(flow.rate))
        for flow in flows
        if flow.target is not None or flow.source not in mortality
    ]
    start, retention = {x: x for x in system.states}, {}
    for x, rate in mortality.items():
        # Patankar weights on deaths would move a total that constant births hold level. These weights
        # are of second order too, are positive, and depend on no state, so that the total stays.
        z = DT * rate
        start[x], retention[x] = 2 * x / (2 + z), 1 + z * (1 + z) / (2 + z)
    amounts = _amounts(system, lambda e, x: mean_per_head(e, x) * next_value(x), mean)
    _assign(builder, _solve(builder, weighted, start, retention), amounts)
    return builder.finish()


def _amounts(system: System, as_loss: Weighted, plain: Callable[[sp.Expr], sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    return {x: DT * weighted_rate(system, system.rates[x], as_loss, plain) for x in system.accumulators}


def _assign(builder: StepBuilder, values: Sequence[sp.Expr], amounts: Mapping[sp.Symbol, sp.Expr]) -> None:
    for x, value in zip(builder.system.states, values, strict=True):
        builder.assign(next_value(x), value + amounts.get(x, 0))


def _one_way_flows(system: System) -> list[Flow]:
    """Return the model's flows in terms that each run one way. Births and deaths that match count as transfers."""
    whole = tuple(flow for flow in system.flows if flow.sources and flow.targets)
    rest = replace(system, flows=tuple(flow for flow in system.flows if flow not in whole))
    flows = [
        f
        for f in all_flows(replace(system, equations=rest.rates, flows=whole))
        if {*f.changes}.isdisjoint(system.accumulators)
    ]
    return [part for flow in flows for movement in flow.movements() for part in _by_sign(system, movement)]


def _by_sign(system: System, flow: Flow) -> Iterator[Flow]:
    """Yield a flow's terms, with a negative one turned round."""
    source, target = flow.source, flow.target
    for term in terms(flow.rate, frozenset(system.states)):
        signs = [enclose(factor, system.ranges).sign for factor in sp.Mul.make_args(term)]
        if None in signs and None in (source, target) and vanishes(term, source or target):
            # Whether this is growth or decline is known only in a run.
            yield Flow.between(source, target, Larger(term, 0))
            yield Flow.between(target, source, Larger(-term, 0))
        else:
            yield Flow.between(target, source, -term) if prod(filter(None, signs)) < 0 else replace(flow, rate=term)


def _is_weighted(system: System, flow: Flow) -> bool:
    """Return whether a flow gets a Patankar weight: whether it leaves a state that must not go negative."""
    return flow.source is not None and flow.source not in system.signed


def _euler_stage(builder: StepBuilder, flows: list[Flow]) -> Sequence[sp.Expr]:
    system = builder.system
    weighted = [(f, per_head(f.rate, f.source) if _is_weighted(system, f) else f.rate) for f in flows]
    return _solve(builder, weighted, {x: x for x in system.states}, {})


def _solve(
    builder: StepBuilder,
    weighted: list[tuple[Flow, sp.Expr]],
    start: Mapping[sp.Symbol, sp.Expr],
    retention: Mapping[sp.Symbol, sp.Expr],
) -> Sequence[sp.Expr]:
    """Return the new states, given each flow's rate per head of its source, or else its rate."""
    index = {x: i for i, x in enumerate(builder.system.states)}
    gains, deaths = [sp.S.Zero] * len(index), [sp.S.Zero] * len(index)
    passes: Sparse = {}
    for flow, rate in weighted:
        if not _is_weighted(builder.system, flow):
            for x, sign in ((flow.source, -1), (flow.target, 1)):
                if x is not None:
                    gains[index[x]] += sign * rate
        elif flow.target is None:
            deaths[index[flow.source]] += rate
        else:
            position = index[flow.target], index[flow.source]
            passes[position] = passes.get(position, 0) + rate
    return solve_compartmental(
        builder,
        [retention.get(x, 1) + DT * deaths[i] for x, i in index.items()],
        {position: DT * rate for position, rate in passes.items()},
        [start[x] + DT * gains[i] for x, i in index.items()],
    )


def _common_mortality(system: System, flows: list[Flow]) -> dict[sp.Symbol, sp.Expr]:
    """Return the death rate per head of those states whose whole population has one constant such rate."""
    deaths = dict.fromkeys(system.states, sp.S.Zero)
    for flow in flows:
        if flow.target is None:
            deaths[flow.source] += per_head(flow.rate, flow.source)
    common = {}
    for members in populations(system.states, flows):
        rate = deaths[members[0]]
        constant = rate != 0 and rate.free_symbols.isdisjoint({T, *system.states})
        if constant and all(deaths[x] == rate and x not in system.signed for x in members):
            common.update(dict.fromkeys(members, rate))
    return common
