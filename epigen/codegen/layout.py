"""Where the value of each symbol is stored, and over which indices and nodes it varies.

An array of the workspace is a list of rows, and a symbol takes one row for each element of its indices. A row holds a
number for each lane, so row `r` is at `r*LANES + lane`. On a grid, the rows of some arrays hold those for each node.
"""

from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import sympy as sp

from epigen.algebra.functions import At, DomainIntegral, HistoryLookup, IndexReduction, Item, MaxNorm, NodeSum, Tail
from epigen.codegen import ir
from epigen.codegen.ir import Variability
from epigen.codegen.names import Names, plain
from epigen.kernel.interface import BLOCK_ARRAYS, FIELDS
from epigen.step.draws import Indices
from epigen.step.statements import (
    ATOL,
    ERROR,
    FIRED,
    LIMIT,
    NEXT_DT,
    NEXT_T,
    RTOL,
    STEP_FRACTION,
    THETA,
    WINDOW,
    Call,
    Step,
    Vector,
)
from epigen.system import DT, System, T, symbol
from epigen.system.dimensions import Age
from epigen.system.records import Switch
from epigen.transforms.delays import numberings
from epigen.transforms.flattening import element_count, flat_position, value_range
from epigen.transforms.method_of_lines import SIDES

#: The start and the stop of the loops over some indices.
Limits = Mapping[sp.Symbol, tuple[ir.Expression, ir.Expression]]

_SCALARS = {
    T: "t", RTOL: "rtol", ATOL: "atol", LIMIT: "limit", THETA: "theta",
    ERROR: "error", NEXT_DT: "dt_next", NEXT_T: "t_next", STEP_FRACTION: "step_fraction", FIRED: "fired",
}  # fmt: skip
#: The index of the points at which an integral is summed beyond the last node of an open axis.
TAIL_POINT, TAIL_POINTS = symbol("point@"), 5_000
NODES = ir.Member("nodes", in_block=True)


@dataclass(frozen=True)
class Array:
    """A member of the workspace, or an argument of a routine."""

    name: str
    per_node: bool = False
    variability: Variability = Variability.STATE
    is_argument: bool = False

    @property
    def pointer(self) -> ir.Variable | ir.Member:
        if self.is_argument:
            return ir.Variable(self.name, ir.Type.RESTRICT)
        return ir.Member(self.name, self.name in BLOCK_ARRAYS or (self.per_node and self.name in FIELDS))


@dataclass(frozen=True)
class Shape:
    """What a value varies over."""

    indices: Indices = ()
    per_node: bool = False


@dataclass(frozen=True)
class Slot:
    """The rows of a symbol: the first, and one every `stride` for its further elements."""

    array: Array
    row: int = 0
    shape: Shape = Shape()
    stride: int = 1

    @property
    def is_repeated(self) -> bool:
        """Whether it is one number that is stored at every node, as a state without age is beside fields."""
        return self.array.per_node and not self.shape.per_node


Slots = Mapping[sp.Symbol, Slot]


@dataclass(frozen=True)
class Reference:
    """A symbol, perhaps at other `positions` than its own indices, and at `offsets` from the present node."""

    symbol: sp.Symbol
    positions: tuple[sp.Expr, ...] = ()
    offsets: tuple[sp.Expr, ...] = ()

    @classmethod
    def of(cls, expr: sp.Expr) -> "Reference":
        if isinstance(expr, Item):
            return replace(cls.of(expr.args[0]), positions=expr.args[1:])
        return replace(cls.of(expr.args[0]), offsets=expr.args[1:]) if isinstance(expr, At) else cls(expr)


def consecutive(system: System, array: Array, shapes: Iterable[tuple[sp.Symbol, Shape]]) -> Slots:
    """Return the slots of symbols that fill an array one after another."""
    slots, row = {}, 0
    for x, shape in shapes:
        slots[x] = Slot(array, row, shape)
        row += element_count(shape.indices, system.extents)
    return slots


def scalar_slots(vector: Vector, variability: Variability = Variability.STATE) -> Slots:
    array = Array(plain(vector.name), variability=variability)
    return {x: Slot(array, row) for row, x in enumerate(vector.symbols)}


def state_slots(system: System, vector: Vector) -> Slots:
    """Return the slots of a vector that has the shape of the states."""
    shapes = (Shape(system.indices.get(x, ()), x in system.fields) for x in system.states)
    return consecutive(system, Array(plain(vector.name), bool(system.axes)), zip(vector.symbols, shapes, strict=True))


def stored_switches(system: System) -> list[Switch]:
    """Return the switches in the order of their rows: first those that must be watched, and then the timed ones."""
    return sorted(system.switches, key=lambda switch: switch.slope is not None)


def step_slots(step: Step) -> Slots:
    """Return the slots that all routines share: of the parameters, the switches, and a step's inputs and vectors."""
    system = step.system
    slots = {x: Slot(Array(name)) for x, name in _SCALARS.items()}
    slots[DT] = Slot(Array("dt", variability=Variability.STEP_SIZE))
    parameters = ((x, Shape(system.indices.get(x, ()))) for x in system.parameters)
    slots |= consecutive(system, Array("parameter", variability=Variability.PARAMETER), parameters)
    slots |= consecutive(system, Array("datum"), ((x, Shape(system.indices.get(x, ()))) for x in system.data))
    switches = ((s.symbol, Shape(system.indices.get(s.symbol, ()))) for s in stored_switches(system))
    slots |= consecutive(system, Array("switch", variability=Variability.PARAMETER), switches)
    slots |= scalar_slots(Vector("intervals", tuple(axis.intervals for axis in system.axes)), Variability.PARAMETER)
    slots |= scalar_slots(Vector("window", WINDOW), Variability.PARAMETER)
    for axis in system.axes:
        if isinstance(axis, Age):
            # Cohorts move by one node in each step, so the step is as constant as the spacing.
            slots[axis.spacing] = slots[DT] = Slot(Array("dt_given", variability=Variability.PARAMETER))
    statements = [*step.statements, *(step.control.preparation if step.control else ())]
    times = {s.sources[0] for s in statements if isinstance(s, Call)}
    for vector in step.vectors:
        if vector in times and system.dimensions:
            slots |= scalar_slots(vector)
        elif len(vector.symbols) == len(system.states):
            slots |= state_slots(system, vector)
        else:
            shape = Shape((), bool(system.axes))
            slots |= consecutive(
                system, Array(plain(vector.name), shape.per_node), ((x, shape) for x in vector.symbols)
            )
    return slots


class Layout:
    """The memory of one kernel. `rows` grows to hold whatever is addressed."""

    def __init__(self, step: Step, lanes: int) -> None:
        self.lanes = lanes
        self.system = system = step.system
        self.slots = dict(step_slots(step))
        self.rows: dict[Array, int] = {}
        self.extents = {**system.extents, TAIL_POINT: range(TAIL_POINTS)}
        names = Names()
        self.counters = {i: ir.Variable(names.fresh(i.name), ir.Type.INT) for i in self.extents}
        #: The symbols that have no slot, since they follow from others.
        self.formulas = {a.spacing: (a.high - a.low) / a.intervals for a in system.axes if a.spacing not in self.slots}
        self.node_symbols = {*system.coordinates, *(axis.distance(side) for axis in system.axes for side in SIDES)}
        self._history = numberings(system, system.past)
        self._serial = count(1)

    def fresh_symbol(self, name: str) -> sp.Symbol:
        return symbol(f"{name}@@lowered{next(self._serial):04}")

    def local_names(self) -> Names:
        return Names(counter.name for counter in self.counters.values())

    def end(self, slot: Slot) -> int:
        """Return the row after the last of a slot."""
        return slot.row + slot.stride * (element_count(slot.shape.indices, self.extents) - 1) + 1

    def reserve(self, slot: Slot) -> Slot:
        self.rows[slot.array] = max(self.rows.get(slot.array, 0), self.end(slot))
        return slot

    def allocate(self, array: Array, shape: Shape) -> Slot:
        return self.reserve(Slot(array, self.rows.get(array, 0), shape))

    def row(self, slot: Slot, positions: Sequence[sp.Expr] = ()) -> tuple[ir.Expression, sp.Basic]:
        """Return the row of an element, by default at its own indices, and the condition for it to exist."""
        self.reserve(slot)
        if not slot.shape.indices:
            return slot.row, sp.true
        number, exists = flat_position(slot.shape.indices, positions or slot.shape.indices, self.extents)
        return self._clamped(slot.row + slot.stride * number, range(slot.row, self.end(slot))), exists

    def element(self, array: Array, row: ir.Expression) -> ir.Element:
        """Return the place of the present lane in a row, at its first node if it has nodes."""
        return ir.Element(array.pointer, self.in_lane(ir.times(row, NODES) if array.per_node else row))

    def in_lane(self, row: ir.Expression) -> ir.Expression:
        return ir.plus(ir.times(row, ir.LANES), ir.LANE) if self.lanes > 1 else row

    def over_lanes(self, body: Sequence[ir.Statement]) -> list[ir.Statement]:
        return [ir.Loop(ir.LANE, 0, ir.LANES, tuple(body))] if body and self.lanes > 1 else list(body)

    def history_numbers(self, lookup: HistoryLookup) -> list[ir.Expression]:
        """Return the lane, the quantity and the delay of a lookup."""
        pairs = zip(lookup.args, self._history, strict=False)
        return [self.in_lane(0), *(self._clamped(k, range(numbering.size)) for k, numbering in pairs)]

    def loops(self, indices: Indices, body: Sequence[ir.Statement], limits: Limits | None = None) -> list[ir.Statement]:
        """Return statements inside a loop over each index, the first outermost. Some may have narrower `limits`."""
        for i in reversed(indices):
            span = self.extents[i]
            start, stop = (limits or {}).get(i, (span.start, span.stop))
            body = [ir.Loop(self.counters[i], start, stop, tuple(body), turns=len(span))]
        return list(body)

    def integer(self, linear: sp.Expr) -> ir.Expression:
        """Return an expression in the indices."""
        weights = linear.as_coefficients_dict()
        value: ir.Expression = 0
        for i, counter in self.counters.items():
            value = ir.plus(value, ir.times(int(weights.get(i, 0)), counter))
        return ir.plus(value, int(weights.get(sp.S.One, 0)))

    def _clamped(self, linear: sp.Expr, allowed: range) -> ir.Expression:
        """Both branches of a conditional are evaluated, so even an element that does not exist needs a place."""
        value, (lowest, highest) = self.integer(linear), value_range(linear, self.extents)
        if lowest < allowed[0]:
            value = ir.Apply("max", (value, allowed[0]))
        return ir.Apply("min", (value, allowed[-1])) if highest > allowed[-1] else value


class RoutineScope:
    """The symbols of one routine. A temporary has a shape, and gets a slot only if it must outlast its loop."""

    def __init__(self, layout: Layout, slots: Slots) -> None:
        self.layout = layout
        self.slots: ChainMap[sp.Symbol, Slot] = ChainMap(dict(slots), layout.slots)
        self._shapes: dict[sp.Basic, Shape] = {}

    def declare(self, x: sp.Symbol, value: sp.Expr) -> sp.Symbol:
        """Give a symbol the shape of a value, unless it has a slot or a shape already."""
        if x not in self.slots and x not in self._shapes:
            self._shapes[x] = self.shape(value)
        return x

    def declare_indices(self, x: sp.Symbol, indices: Indices) -> None:
        self._shapes[x] = Shape(indices)

    def temporary(self, name: str, value: sp.Expr) -> sp.Symbol:
        return self.declare(self.layout.fresh_symbol(name), value)

    def slot(self, x: sp.Symbol) -> Slot:
        if x not in self.slots:
            shape = self.shape(x)
            self.slots[x] = self.layout.allocate(Array("spare" if shape.per_node else "carried", shape.per_node), shape)
        return self.slots[x]

    def address(self, x: sp.Symbol) -> ir.Element:
        slot = self.slot(x)
        return self.layout.element(slot.array, self.layout.row(slot)[0])

    def array(self, vector: Vector) -> Array:
        return self.layout.reserve(self.slot(vector.symbols[-1])).array

    def shape(self, expr: sp.Basic) -> Shape:
        """Return a symbol's own indices, or those on which an expression depends in the order of their declaration."""
        if not self.layout.system.dimensions:
            return Shape()
        if expr not in self._shapes:
            self._shapes[expr] = self._infer(expr)
        return self._shapes[expr]

    def _infer(self, expr: sp.Basic) -> Shape:
        layout = self.layout
        if expr in self.slots:
            return self.slots[expr].shape
        if expr.is_Symbol or isinstance(expr, MaxNorm):
            return Shape((expr,) if expr in layout.extents else (), expr in layout.node_symbols)
        parts = [self.shape(part) for part in expr.args]
        free = {i for part in (parts[1:] if isinstance(expr, Item) else parts) for i in part.indices}
        if isinstance(expr, IndexReduction):
            free.discard(expr.args[1])
        per_node = any(part.per_node for part in parts) and not isinstance(expr, DomainIntegral | NodeSum | Tail)
        return Shape(tuple(i for i in layout.extents if i in free), per_node)
