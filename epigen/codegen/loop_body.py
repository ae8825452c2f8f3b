"""The body of a loop: statements as straight-line code.

Common subexpressions are shared, calls are inlined, and what depends on parameters alone is hoisted out of the time
loop into the array `constant`.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy as sp

from epigen.algebra.products import factor_counts
from epigen.codegen import ir
from epigen.codegen.expressions.builder import Builder
from epigen.codegen.expressions.graph import Graph, Node
from epigen.codegen.expressions.horner import cheapest_form
from epigen.codegen.expressions.scheduling import calls_of, schedule, with_stores
from epigen.codegen.ir import Variability
from epigen.codegen.layout import Array, Layout, Reference, RoutineScope, Shape, Slot
from epigen.codegen.names import Names
from epigen.step.statements import Assign, Call, Combine, Routine, Statement, elementwise

_SEARCHES = ("history_value", "history_slope")


class Values:
    """The values that the routines of one kernel compute. `hints` suggests a name for some."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.graph = Graph()
        self.hints: dict[Node, str] = {}
        self.constants: dict[Node, ir.Element] = {}
        self._slow = {x for x, slot in layout.slots.items() if slot.array.variability < Variability.STATE}
        self._inlined: dict[Routine, tuple[Routine, Counter[sp.Expr]]] = {}

    def count_factors(self, statements: Iterable[Statement]) -> Counter[sp.Expr]:
        return factor_counts([s.value for s in statements if isinstance(s, Assign)], self._varies)

    def inlined(self, routine: Routine) -> tuple[Routine, Counter[sp.Expr]]:
        """Return the form in which a routine is written into its caller, and the counts of its factors."""
        if routine not in self._inlined:
            form = cheapest_form(routine, self._varies)
            self._inlined[routine] = form, self.count_factors(form.statements)
        return self._inlined[routine]

    def code(
        self, roots: Sequence[Node], names: Names, hoist: bool, ready: Mapping[Node, ir.Element] | None = None
    ) -> tuple[list[ir.Assign], list[ir.Expression]]:
        """Return assignments, and the values of `roots` after them. `ready` has the places of some that are stored."""

        def stored(node: Node) -> ir.Element | None:
            if ready and node in ready:
                return ready[node]
            if isinstance(node.head, ir.Element):
                return node.head
            if hoist and node.variability is Variability.PARAMETER and not node.is_condition:
                return self._constant(node)
            return None

        return schedule(roots, names, self.hints, stored)

    def stores(
        self,
        stores: Mapping[ir.Element, Node],
        names: Names,
        hoist: bool,
        ready: Mapping[Node, ir.Element] | None = None,
    ) -> list[ir.Assign]:
        """Return code that computes values from what is in memory before it, and stores them."""
        code, values = self.code(list(stores.values()), names, hoist, ready)
        return with_stores(code, dict(zip(stores, values, strict=True)))

    def stores_in_lanes(self, stores: Mapping[ir.Element, Node], names: Names, hoist: bool) -> list[ir.Statement]:
        """Return that code for every lane. A search of the history cannot be vectorised, and has a loop to itself."""
        layout = self.layout
        searches = calls_of(_SEARCHES, list(stores.values())) if layout.lanes > 1 and layout.system.past else []
        slots = (layout.reserve(Slot(Array("delayed"), row)) for row in range(len(searches)))
        ready = {node: layout.element(slot.array, slot.row) for node, slot in zip(searches, slots, strict=True)}
        first = self.stores({place: node for node, place in ready.items()}, names, hoist)
        return [*layout.over_lanes(first), *layout.over_lanes(self.stores(stores, names, hoist, ready))]

    def _constant(self, node: Node) -> ir.Element:
        if node not in self.constants:
            slot = self.layout.allocate(Array("constant"), Shape())
            self.constants[node] = self.layout.element(slot.array, slot.row)
            self.hints.setdefault(node, "constant")
        return self.constants[node]

    def _varies(self, factor: sp.Expr) -> bool:
        return not factor.free_symbols <= self._slow


class LoopBody:
    """The values of the symbols in one turn of a loop. `special` gives those that the loop itself supplies.

    What is loaded otherwise changes no more often than `fastest`.
    """

    def __init__(
        self,
        values: Values,
        scope: RoutineScope,
        statements: Sequence[Statement],
        special: Callable[[Reference], Node | None] = lambda _: None,
        fastest: Variability = Variability.STATE,
    ) -> None:
        self.values, self.scope, self._special, self._fastest = values, scope, special, fastest
        self.build = Builder(values.graph, self._load, values.count_factors(statements), scope.layout.history_numbers)

    def load(self, place: ir.Element, variability: Variability, hint: str, exists: sp.Basic = sp.true) -> Node:
        """Return the value at a place in memory, or 0 for an element that does not exist."""
        graph = self.values.graph
        node = graph.leaf(place, variability)
        self.values.hints.setdefault(node, hint)
        return node if exists is sp.true else graph.node("pick", self.build(exists), node, self.build(sp.S.Zero))

    def counter(self, counter: ir.Variable) -> Node:
        return self.values.graph.leaf(ir.Operation(ir.Operator.TO_DOUBLE, (counter,)), Variability.STATE)

    def run(self, statements: Iterable[Statement]) -> None:
        """Bind the symbols that the statements assign."""
        for statement in statements:
            for x, node in self._results(statement).items():
                self.build.known[x] = node
                if node.operands:
                    self.values.hints.setdefault(node, x.name)

    def _load(self, expr: sp.Expr) -> Node:
        reference, layout = Reference.of(expr), self.scope.layout
        x = reference.symbol
        if node := self._special(reference):
            return node
        if x in layout.counters:
            return self.counter(layout.counters[x])
        if x in layout.formulas:
            return self.build(layout.formulas[x])
        if reference.offsets and not reference.positions:
            return self.build(x)
        slot = self.scope.slot(x)
        row, exists = layout.row(slot, reference.positions)
        variability = slot.array.variability if isinstance(row, int) else Variability.STATE
        return self.load(layout.element(slot.array, row), min(variability, self._fastest), x.name, exists)

    def _results(self, statement: Statement) -> dict[sp.Symbol, Node]:
        if isinstance(statement, Assign):
            return {statement.target: self.build(statement.value)}
        if isinstance(statement, Combine):
            return {x: self._renamed(each, Counter())(statement.value) for x, each in elementwise(statement)}
        assert isinstance(statement, Call)
        pairs = zip(statement.routine.inputs, statement.sources, strict=True)
        arguments = {a: b for inner, outer in pairs for a, b in zip(inner.symbols, outer.symbols, strict=True)}
        routine, counts = self.values.inlined(statement.routine)
        build = self._renamed(arguments, counts)
        for assignment in routine.statements:
            build.known[assignment.target] = build(assignment.value)
        return dict(zip(statement.target.symbols, map(build, routine.target.symbols), strict=True))

    def _renamed(self, names: Mapping[sp.Symbol, sp.Symbol], counts: Counter[sp.Expr]) -> Builder:
        return Builder(
            self.values.graph, lambda x: self.build(names.get(x, x)), counts, self.scope.layout.history_numbers
        )
