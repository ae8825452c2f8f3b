"""The end of a chain `E[k] -> E[k + 1]`.

At the last `k` such a flow leaves the array. But if another flow names that element as its source, as `E[3] -> I`
does, then that flow is the way out, and the chain stops one element earlier.
"""

from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import choose
from epigen.system import Flow, System
from epigen.system.records import state_of
from epigen.transforms.definitions import with_named_rates


def with_closed_chains(system: System) -> System:
    exits = [x for flow in system.flows for x in flow.sources if any(k.is_Integer for k in x.args[1:])]
    if not exits:
        return system
    flows = tuple(replace(f, rate=choose(_is_replaced(system, f, exits), sp.S.Zero, f.rate)) for f in system.flows)
    return with_named_rates(replace(system, flows=flows))


def _is_replaced(system: System, flow: Flow, exits: list[sp.Expr]) -> sp.Basic:
    """Return the condition on a flow's indices for it to leave its array from an element that has a way out."""
    indexing, cases = system.indexing, []
    for source, target in ((x, y) for x in flow.sources for y in flow.targets if state_of(x) == state_of(y)):
        here, there = indexing.positions(source), indexing.positions(target)
        for other in (x for x in exits if state_of(x) == state_of(source)):
            named = indexing.positions(other)
            extents = [system.extents[i] for i in system.indices[state_of(source)]]
            if any(map(_steps_outside, here, there, named, extents)):
                _, covered = indexing.matched(state_of(source), named, sp.S.Zero)
                cases.append(covered.xreplace(dict(zip(system.indices[state_of(source)], here, strict=True))))
    return sp.Or(*cases)


def _steps_outside(source: sp.Expr, target: sp.Expr, named: sp.Expr, extent: range) -> bool:
    """Return whether a shift along one index, such as `k` to `k + 1`, leads out of its range from `named`."""
    shift = target - source
    return bool(named.is_Integer and not source.is_Integer and shift.is_Integer and int(named + shift) not in extent)
