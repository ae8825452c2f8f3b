"""A `Race` between many flows, in which a firing updates only the rates that it changes (Gibson and Bruck 2000).

The rates, or with thinning their bounds, are the leaves of the sum tree of `kernel/inlined/gillespie/sum_tree.pxi`.
The dependency graph is code, and is as long as the model's text: `fire_2` makes the changes of a flow and calls
`_after_S` for each state that it changed, which calls `_update_0` for the part of each array of rates that reads it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import sympy as sp

from epigen.algebra.functions import IndexReduction, Item, Smaller
from epigen.algebra.products import subexpressions
from epigen.codegen import ir
from epigen.codegen.cost import cost
from epigen.codegen.draws import RandomStatements
from epigen.codegen.ir import Linkage, Operation, Operator
from epigen.codegen.layout import Array, Limits, RoutineScope, Slot
from epigen.codegen.lowering import Lowering, Task
from epigen.codegen.names import Names
from epigen.codegen.passes.transfers import after_firing
from epigen.codegen.stochastic.routines import flow_slots
from epigen.codegen.stochastic.thinning import RateBounds
from epigen.step.builder import StepBuilder
from epigen.step.draws import Race
from epigen.step.statements import Assign
from epigen.system import Flow, System, T, symbol
from epigen.system.records import state_of
from epigen.transforms.flattening import element_count, flat_position

#: For each axis of a state: the index of a flow that runs along it, the one position that is read, or None for all.
Pattern = tuple[sp.Expr | None, ...]
#: For each way in which a rate reads a state, the offsets from the indices at which it does.
Readings = dict[tuple[sp.Symbol, Pattern], list[tuple[int, ...]]]

ELEMENT = ir.Variable("_element", ir.Type.INT)
_SUM_LEAVES = ir.External("sum_leaves", 30)
#: The operations in which a firing walks the tree, and the factor by which lanes speed up the direct method.
TREE_OPERATIONS, LANE_GAIN = 200, 2


def readings(system: System, flow: Flow) -> Readings:
    found: Readings = {}
    states = frozenset(system.states)

    def visit(expr: sp.Basic, own: frozenset[sp.Symbol]) -> None:
        if state_of(expr) in states:
            pairs = [position.as_coeff_Add() for position in system.indexing.positions(expr)]
            pattern = tuple(index if index in own else None if index else offset for offset, index in pairs)
            found.setdefault((state_of(expr), pattern), []).append(tuple(int(offset) for offset, _ in pairs))
        elif not isinstance(expr, Item):
            for part in expr.args:
                visit(part, own - {expr.args[1]} if isinstance(expr, IndexReduction) else own)

    visit(flow.rate, frozenset(system.indexing.over(flow)))
    return found


def pays(system: System, race: Race) -> bool:
    """Return whether to update rates is quicker than to compute all, which shares their common parts."""
    if system.has_groups:
        return True
    parts = subexpressions(flow.rate for flow in race.flows)
    direct = sum(len(part.args) for part in parts) + sum(3 + 2 * len(flow.changes) for flow in race.flows)
    if direct <= LANE_GAIN * TREE_OPERATIONS:
        return False
    readers = dict.fromkeys(system.states, 0)
    for flow in race.flows:
        update = sum(len(part.args) for part in subexpressions([flow.rate])) + _SUM_LEAVES.cost
        for x in flow.rate.free_symbols.intersection(readers):
            readers[x] += update
    mean = sum(readers[x] for flow in race.flows for x in flow.changes) / len(race.flows)
    return LANE_GAIN * (TREE_OPERATIONS + mean) < direct


def operations(functions: Sequence[ir.Function]) -> int:
    """Return the most that a firing can cost: to update all rates, which is the first of the `Updates`' functions."""
    return TREE_OPERATIONS + cost(functions[0].body)


def dispatched(race: Race) -> dict[str, list[int]]:
    """Return the numbers of the flows that have their own function for each routine."""
    timed = [k for k, flow in enumerate(race.flows) if flow.rate.has(T)]
    return {"fire": list(range(len(race.flows))), "compute_rate": timed}


class Updates:
    """The functions of one race, for a single lane."""

    def __init__(self, lowering: Lowering, race: Race) -> None:
        self.lowering, self.layout, self.system, self.flows = (
            lowering,
            lowering.layout,
            lowering.step.system,
            race.flows,
        )
        self.over = [tuple(self.system.indexing.over(flow)) for flow in race.flows]
        self.updates = [self._update(k, slot) for k, slot in enumerate(flow_slots(self.system, "rate_tree").values())]
        calls: dict[sp.Symbol, list[ir.Statement]] = {x: [] for x in self.system.states}
        for k, flow in enumerate(race.flows):
            for (x, pattern), offsets in readings(self.system, flow).items():
                calls[x].append(self._update_readers(k, x, pattern, offsets))
        names = Names()
        self.after = {
            x: ir.Function(f"_after_{names.fresh(x.name)}", (ir.WORK, *self._places(x)), tuple(body), Linkage.COLD)
            for x, body in calls.items()
            if body
        }

    def functions(self) -> Iterator[ir.Function]:
        """Yield `update_rates`, and for each flow `fire_k` and, if its rate varies in time, `compute_rate_k`."""
        whole = [self._call(k, {}) for k in range(len(self.flows))]
        yield ir.Function("update_rates", (ir.WORK, ir.LANE), tuple(whole), Linkage.COLD)
        for k, slot in enumerate(flow_slots(self.system, "flow_rate").values()):
            yield self._fire(k)
            if self.flows[k].rate.has(T):
                yield self._rate_at_candidate(k, slot)

    def _update(self, k: int, slot: Slot) -> ir.Function:
        """Return the function that computes the leaves of a flow within some limits, and the sums above them."""
        builder, over, leaf = StepBuilder(self.system), self.over[k], symbol("leaf@")
        builder.assign(leaf, RateBounds(builder)(self.flows[k].rate).high)
        limits = {i: (self._integer("first", i), self._integer("stop", i)) for i in over}
        body = self._lowered(Task(builder.statements, [leaf], {leaf: slot}, limits=limits))
        row = slot.row + flat_position(over, over, self.system.extents)[0] - sp.Add(*over[-1:])
        start = self.layout.integer(row)
        ends = [ir.plus(start, end) for end in (limits[over[-1]] if over else (0, 1))]
        body += tuple(self.layout.loops(over[:-1], [ir.Call(_SUM_LEAVES, (ir.WORK, *ends))], limits))
        parameters = (ir.WORK, *(end for i in over for end in limits[i]))
        return ir.Function(f"_update_{k}", parameters, body, Linkage.SHARED if over else Linkage.COLD)

    def _update_readers(
        self, k: int, x: sp.Symbol, pattern: Pattern, offsets: Sequence[tuple[int, ...]]
    ) -> ir.Statement:
        """Return the call that updates those rates of a flow which read a given element in one way."""
        limits: dict[sp.Symbol, tuple[ir.Expression, ir.Expression]] = {}
        tests: list[ir.Expression] = []
        for place, read, shifts in zip(self._places(x), pattern, zip(*offsets, strict=True), strict=True):
            if read in self.system.extents:
                span = self.system.extents[read]
                first, stop = ir.plus(place, -max(shifts)), ir.plus(place, 1 - min(shifts))
                limits[read] = ir.Apply("max", (first, span.start)), ir.Apply("min", (stop, span.stop))
            elif read is not None:
                tests.append(Operation(Operator.EQUAL, (place, int(read))))
        call = self._call(k, limits)
        return ir.If(reduce(lambda a, b: Operation(Operator.AND, (a, b)), tests), (call,)) if tests else call

    def _call(self, k: int, limits: Limits) -> ir.Call:
        spans = ((i, self.system.extents[i]) for i in self.over[k])
        ends = (end for i, span in spans for end in limits.get(i, (span.start, span.stop)))
        return ir.Call(self.updates[k], (ir.WORK, *ends))

    def _fire(self, k: int) -> ir.Function:
        """Return the function that fires an element of a flow. It lowers the second row of `health` to each source."""
        flow, system, lowest = self.flows[k], self.system, symbol("lowest@")
        scope = RoutineScope(self.layout, {lowest: Slot(Array("health"), 1)})
        statements = RandomStatements(self.lowering.values, scope, self.layout.local_names())
        body: list[ir.Statement] = [*self._indices_of_element(k)]
        for x, value in after_firing(system, flow, sp.S.One, lambda x: x, whole=True).items():
            body += statements.store(x, value)
        if sources := [x for x in flow.sources if state_of(x) not in system.signed]:
            body += statements.store(lowest, reduce(Smaller, sources, lowest))
        for x in (x for x in flow.changes if state_of(x) in self.after):
            place = (self.layout.integer(position) for position in system.indexing.positions(x))
            body.append(ir.Call(self.after[state_of(x)], (ir.WORK, *place)))
        return ir.Function(f"fire_{k}", (ir.WORK, ELEMENT), tuple(body), Linkage.COLD)

    def _rate_at_candidate(self, k: int, slot: Slot) -> ir.Function:
        """Return the function that computes an element's rate at the end of the step, into `flow_rate`."""
        rate, first = symbol("rate@"), {i: self._integer("first", i) for i in self.over[k]}
        limits = {i: (start, ir.plus(start, 1)) for i, start in first.items()}
        task = Task([Assign(rate, self.flows[k].rate)], [rate], {rate: slot, T: Slot(Array("t_next"))}, limits=limits)
        located = (replace(s, target=first[i]) for i, s in zip(first, self._indices_of_element(k), strict=True))
        return ir.Function(f"compute_rate_{k}", (ir.WORK, ELEMENT), (*located, *self._lowered(task)), Linkage.COLD)

    def _indices_of_element(self, k: int) -> Iterator[ir.Assign]:
        over, extents = self.over[k], self.system.extents
        for axis, i in enumerate(over):
            number: ir.Expression = ELEMENT
            if (stride := element_count(over[axis + 1 :], extents)) > 1:
                number = Operation(Operator.QUOTIENT, (number, stride))
            if axis:
                number = Operation(Operator.REMAINDER, (number, len(extents[i])))
            yield ir.Assign(self.layout.counters[i], ir.plus(number, extents[i].start))

    def _lowered(self, task: Task) -> tuple[ir.Statement, ...]:
        return self.lowering.for_one_lane("", task, hoist=True).body

    def _places(self, x: sp.Symbol) -> list[ir.Variable]:
        return [self._integer("at", i) for i in self.system.indices.get(x, ())]

    def _integer(self, role: str, index: sp.Symbol) -> ir.Variable:
        return ir.Variable(f"_{role}_{self.layout.counters[index].name}", ir.Type.INT)
