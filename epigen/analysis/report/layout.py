"""Where the boxes and arrows of a flow diagram go."""

from dataclasses import dataclass, replace
from itertools import combinations

import sympy as sp

from epigen.system import Flow, System
from epigen.system.flows import all_flows
from epigen.system.printing import with_indices_shown
from epigen.system.records import state_of
from epigen.transforms.ordinary import ordinary

Place = tuple[float, float]


@dataclass(frozen=True)
class Arrow:
    """From one place to another. `bend` is the share of its length by which it bows to its right."""

    start: Place
    end: Place
    bend: float
    flow: Flow


def drawable(system: System) -> System:
    """Return a system with the flows of a model, and a state for each of its states."""
    system = system if system.whole_steps or not system.coordinates else ordinary(system)
    flows = (*system.flows, *all_flows(replace(system, flows=())))
    system = replace(system, equations={}, flows=flows)
    return with_indices_shown(system) if system.has_groups else system


def layout(system: System) -> tuple[dict[sp.Symbol, Place], list[Arrow]]:
    """Return a place for each state, in columns by its distance along the flows, and the arrows."""
    merged: dict[tuple[sp.Symbol | None, sp.Symbol | None], sp.Expr] = {}
    for flow in (movement for whole in system.flows for movement in whole.movements()):
        source, target = (x if x is None else state_of(x) for x in (flow.source, flow.target))
        # A flow to a neighbouring group is drawn as leaving its array.
        ends = source, None if target == source else target
        merged[ends] = sp.factor_terms(merged[ends] + flow.rate) if ends in merged else flow.rate
    columns: dict[sp.Symbol, int] = {}
    places: dict[sp.Symbol, Place] = {}
    top = 0
    for root in system.states:
        if root in columns:
            continue
        columns[root], group = 0, [root]
        for x in group:
            # Forward flows are followed first, so that a flow back to the start does not pull its source there.
            for source, target in merged:
                if source == x and target is not None and target not in columns:
                    columns[target] = columns[x] + 1
                    group.append(target)
        # A state that is fed from its own column moves on, so that no arrow runs down a column.
        for x, y in combinations(group, 2):
            if (x, y) in merged and (y, x) not in merged and columns[y] <= columns[x]:
                columns[y] = columns[x] + 1
        stacks = [[x for x in group if columns[x] == k] for k in range(max(map(columns.__getitem__, group)) + 1)]
        height = max(map(len, stacks))
        for k, stack in enumerate(stacks):
            places |= {x: (2.0 * k, -1.5 * (top + i + (height - len(stack)) / 2)) for i, x in enumerate(stack)}
        top += height
    arrows = []
    for (source, target), rate in merged.items():
        x, y = places[source or target]
        start = places[source] if source is not None else (x, y + 0.7) if x else (x - 0.9, y)
        end = places[target] if target is not None else (x, y - 0.7)
        straight = source is None or target is None or columns[target] == columns[source] + 1
        arrows.append(Arrow(start, end, 0 if straight else 0.42, Flow.between(source, target, rate)))
    return places, arrows
