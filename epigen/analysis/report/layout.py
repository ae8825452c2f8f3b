"""Where the boxes and arrows of a flow diagram go: the states stand in columns, by their distance along the flows."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import sympy as sp

from epigen.algebra.functions import Diff
from epigen.analysis.latex import latex
from epigen.system import Flow, System
from epigen.system.flows import all_flows
from epigen.system.printing import with_indices_shown
from epigen.system.records import state_of
from epigen.transforms.definitions import with_definitions_substituted

Place = tuple[float, float]
#: The source and the target of an arrow. A birth has no source and a death has no target.
Ends = tuple[sp.Symbol | None, sp.Symbol | None]
#: The distances between two columns and between two rows, and the length of an arrow with a free end.
COLUMN, ROW, STUB = 2.0, 1.5, 0.7
#: The share of its length by which an arrow that skips a column, or runs back, bows to its right.
BEND = 0.42


@dataclass(frozen=True)
class Arrow:
    """A flow within one array is a loop, whose `start` is its `end`.

    Each of `rates` is under a note in LaTeX, which is empty unless the flow does more than the arrow shows.
    """

    source: sp.Symbol | None
    target: sp.Symbol | None
    start: Place
    end: Place
    bend: float
    rates: dict[str, sp.Expr]


def layout(system: System) -> tuple[dict[sp.Symbol, Place], list[Arrow]]:
    """Return a place for each state of a model as it was declared, and the arrows."""
    shown = with_indices_shown(replace(system.declared, equations={}, flows=tuple(_flows(system.declared))))
    merged: dict[Ends, dict[str, sp.Expr]] = {}
    for flow in shown.flows:
        note = _note(flow)
        sources, targets = (dict.fromkeys(map(state_of, side)) or [None] for side in (flow.sources, flow.targets))
        for ends in product(sources, targets) if flow.changes else ():
            rates = merged.setdefault(ends, {})
            rates[note] = sp.factor_terms(rates[note] + flow.rate) if note in rates else flow.rate
    places, arrows = _places(shown.states, merged), []
    for (source, target), rates in merged.items():
        x, y = places[source or target]
        if source is not None:
            start = places[source]
        elif x == 0:
            start = (x - 0.9, y)
        else:
            start = (x - 0.9 if (target, target) in merged else x, y + STUB)
        end = places[target] if target is not None else (x, y - STUB)
        straight = source is None or target is None or end[0] == start[0] + COLUMN
        arrows.append(Arrow(source, target, start, end, 0 if straight else BEND, rates))
    return places, arrows


def _flows(declared: System) -> Iterator[Flow]:
    """Yield the declared flows, and those that the equations and the births amount to. Transport is no flow."""
    system = with_definitions_substituted(declared)
    rates = {x: system.expand(rate) for x, rate in system.equations.items()}
    rates = {x: rate.xreplace(dict.fromkeys(rate.atoms(Diff), sp.S.Zero)) for x, rate in rates.items()}
    births = {x: rate for x, rate in system.births.items() if rate != 0}
    for flow, whole in zip(declared.flows, system.flows, strict=True):
        # With age since infection, what a state without age loses is what enters another at age 0.
        enters = next((x for x, rate in births.items() if rate == system.expand(whole.rate)), None)
        if enters is not None and not flow.targets:
            del births[enters]
            yield replace(flow, changes={**flow.changes, enters: sp.S.One})
        else:
            yield flow
    rates |= {x: rates.get(x, sp.S.Zero) + rate for x, rate in births.items()}
    for flow in all_flows(replace(system, equations=rates, flows=())):
        yield from flow.movements()


def _note(flow: Flow) -> str:
    """Return in LaTeX what an arrow between two boxes does not show: elements, further states, amounts and stages."""

    def side(elements: Sequence[sp.Expr]) -> str:
        return " + ".join(latex(abs(flow.changes[x]) * x) for x in elements)

    notes = []
    whole = all(x.is_Symbol and abs(change) == 1 for x, change in flow.changes.items())
    if not whole or len(flow.sources) > 1 or len(flow.targets) > 1:
        notes.append(rf"{side(flow.sources)} \rightarrow {side(flow.targets)}")
    if flow.stages > 1:
        notes.append(rf"{flow.stages}\ \mathrm{{stages}}")
    return r",\ ".join(notes)


def _places(states: Sequence[sp.Symbol], edges: Collection[Ends]) -> dict[sp.Symbol, Place]:
    """Return the places of the states. Those that no earlier state leads to start a band of rows of their own."""
    columns: dict[sp.Symbol, int] = {}
    places: dict[sp.Symbol, Place] = {}
    top = 0
    for root in states:
        if root in columns:
            continue
        columns[root], band = 0, [root]
        for x in band:
            # Forward flows are followed first, so that a flow back to the start does not pull its source there.
            for source, target in edges:
                if source == x and target is not None and target not in columns:
                    columns[target] = columns[x] + 1
                    band.append(target)
        # A state that is fed from its own column moves on, so that no arrow runs down a column.
        for x, y in combinations(band, 2):
            if (x, y) in edges and (y, x) not in edges and columns[y] <= columns[x]:
                columns[y] = columns[x] + 1
        stacks = [[x for x in band if columns[x] == k] for k in range(max(columns[x] for x in band) + 1)]
        height = max(map(len, stacks))
        for k, stack in enumerate(stacks):
            places |= {x: (COLUMN * k, -ROW * (top + i + (height - len(stack)) / 2)) for i, x in enumerate(stack)}
        top += height
    return places
