"""Statements to flat routines over the arrays of a block of lanes.

Element `i` of an array is at `block.name[i*width + lane]`. Runs of assignments become one loop over
the lanes, with common subexpressions shared and whatever depends only on parameters hoisted.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import sympy as sp

from epigen.algebra.products import factor_counts
from epigen.codegen.graph import Builder, Graph, Node, Rank
from epigen.codegen.horner import Varies, economical
from epigen.codegen.printer import Names, plain, spell
from epigen.step.statements import (
    LU,
    Assign,
    Call,
    Combine,
    Newton,
    Routine,
    Solve,
    Statement,
    Vector,
    elementwise,
    needed,
    reads,
    writes,
)  # fmt: skip

#: An array and an index in it.
Place = tuple[str, int]


@dataclass(frozen=True)
class Piece:
    """A part of a routine. The template has a macro for each `kind`, which takes these `slots`."""

    kind: str
    slots: Mapping[str, object]


@dataclass(frozen=True)
class Flat:
    name: str
    variables: tuple[str, ...]
    pieces: tuple[Piece, ...]
    arguments: tuple[str, ...] = ()


def places_of(vector: Vector, array: str | None = None) -> dict[sp.Symbol, Place]:
    return {x: (array or plain(vector.name), i) for i, x in enumerate(vector.symbols)}


class Lowering:
    """Lowers the routines of one kernel, which share their memory and their hoisted constants.

    With `inline`, calls and elementwise loops are written out, so that a small step stays in registers.
    """

    def __init__(self, places: Mapping[sp.Symbol, Place], ranks: Mapping[str, Rank], inline: bool) -> None:
        self.places: dict[sp.Symbol, Place] = dict(places)
        self.inline = inline
        self.graph = Graph()
        self.arrays: dict[str, int] = {}
        self.factors: dict[str, int] = {}
        self.offsets: dict[str, list[int]] = {}
        self.iterates = False
        self.fields: set[str] = set()
        self.called: dict[Routine, Flat] = {}
        self.hints: dict[Node, str] = {}
        self.operations = 0
        self._ranks = ranks
        self._loads: dict[Node, str] = {}
        self._constants: dict[Node, int] = {}
        self._inlined: dict[Routine, tuple[Routine, Counter[sp.Expr]]] = {}

    def routine(
        self,
        name: str,
        statements: Sequence[Statement],
        results: Collection[sp.Symbol],
        places: Mapping[sp.Symbol, Place] | None = None,
        hoist: bool = True,
    ) -> Flat:
        """Return the routine that stores `results`. `places` overrides where symbols live, in it alone."""
        lowering = self.within_routine(places or {}, hoist)
        pieces = lowering.pieces(needed(statements, results), set(results))
        return Flat(name, tuple(lowering.names.used), pieces)

    def within_routine(self, places: Mapping[sp.Symbol, Place], hoist: bool) -> "RoutineLowering":
        return RoutineLowering(self, places, hoist)

    def constants(self) -> Flat:
        """Return the routine that computes all that has been hoisted. It must be asked for last."""
        names = Names()
        stores = [(self.address(("constant", i)), node) for node, i in self._constants.items()]
        lines = spell(stores, names, self.hints, self._loads.get)
        return Flat("compute_constants", tuple(names.used), (Piece("lanes", {"lines": lines}),))

    def address(self, place: Place) -> str:
        array, index = place
        if array.startswith("*"):
            return f"{array[1:]}[{index}*width + lane]"
        self.arrays[array] = max(self.arrays.get(array, 0), index + 1)
        return f"block.{array}[{index}*width + lane]"

    def load(self, place: Place, hint: str) -> Node:
        return self.loaded(self.address(place), self._ranks.get(place[0], Rank.STATE), hint)

    def loaded(self, address: str, rank: Rank, hint: str) -> Node:
        node = self.graph.leaf(address, rank)
        self._loads[node] = address
        self.hints.setdefault(node, hint)
        return node

    def fetch(self, node: Node, hoist: bool) -> str | None:
        if hoist and node.rank is Rank.PARAMETER and node.operands and not node.is_condition:
            self.hints.setdefault(node, "constant")
            return self.address(("constant", self._constants.setdefault(node, len(self._constants))))
        return self._loads.get(node)

    def inlined(self, routine: Routine) -> tuple[Routine, Counter[sp.Expr]]:
        """Return the form in which a routine is written into its caller, and the counts of its factors."""
        if routine not in self._inlined:
            form = economical(routine, self._variation())
            self._inlined[routine] = form, self.count_factors(form.statements)
        return self._inlined[routine]

    def count_factors(self, statements: Iterable[Statement]) -> Counter[sp.Expr]:
        return factor_counts([s.value for s in statements if isinstance(s, Assign)], self._variation())

    def _variation(self) -> Varies:
        slow = {x for x, (array, _) in self.places.items() if array in self._ranks}
        return lambda factor: not factor.free_symbols <= slow


class RoutineLowering:
    def __init__(self, kernel: Lowering, places: Mapping[sp.Symbol, Place], hoist: bool) -> None:
        self.kernel = kernel
        self.names = Names()
        self._places: Mapping[sp.Symbol, Place] = places
        self._hoist = hoist

    def place(self, x: sp.Symbol) -> Place:
        if x in self._places:
            return self._places[x]
        if x not in self.kernel.places:
            self.kernel.places[x] = (self.spare_array(x), self.kernel.arrays.get(self.spare_array(x), 0))
            self.kernel.address(self.kernel.places[x])
        return self.kernel.places[x]

    def spare_array(self, x: sp.Symbol) -> str:  # noqa: ARG002
        """Return the array for a value that must outlast its loop and belongs to no vector."""
        return "carried"

    def length(self, symbols: Sequence[sp.Symbol]) -> int:
        return len(symbols)

    def array(self, vector: Vector) -> str:
        self.kernel.address(self.place(vector.symbols[-1]))
        return f"block.{self.place(vector.symbols[0])[0]}"

    def load(self, x: sp.Symbol) -> Node:
        return self.kernel.load(self.place(x), x.name)

    def pieces(self, statements: Sequence[Statement], results: set[sp.Symbol]) -> tuple[Piece, ...]:
        written_out = (Assign, Combine, Call) if self.kernel.inline else (Assign,)
        runs = [list(run) for _, run in groupby(statements, lambda s: isinstance(s, written_out) or id(s))]
        later, pieces = set(results), []
        for run in reversed(runs):
            pieces.append(self.lanes(run, later) if isinstance(run[0], written_out) else self.piece(run[0]))
            later.update(*map(reads, run))
        return tuple(reversed(pieces))

    def lanes(self, run: Sequence[Statement], later: set[sp.Symbol]) -> Piece:
        build = Builder(self.kernel.graph, self.load, self.kernel.count_factors(run))
        self.bind(run, build)
        stores = [(self.kernel.address(self.place(x)), build(x)) for s in run for x in writes(s) if x in later]
        return Piece("lanes", {"lines": self.spelled(stores, self.names)})

    def spelled(self, stores: Sequence[tuple[str, Node]], names: Names) -> list[str]:
        lines = spell(stores, names, self.kernel.hints, lambda node: self.kernel.fetch(node, self._hoist))
        self.kernel.operations += sum(1 + line.count(" + ") + line.count(" - ") for line in lines)
        return lines

    def bind(self, statements: Iterable[Statement], build: Builder, named: bool = True) -> None:
        graph = self.kernel.graph

        def inside(bound: Mapping[sp.Symbol, sp.Symbol], counts: Counter[sp.Expr]) -> Builder:
            return Builder(graph, lambda x: build(bound.get(x, x)), counts)

        for statement in statements:
            match statement:
                case Assign(target, value):
                    nodes = {target: build(value)}
                case Combine(value=value):
                    nodes = {x: inside(each, Counter())(value) for x, each in elementwise(statement)}
                case Call(target, routine, sources):
                    pairs = zip(routine.inputs, sources, strict=True)
                    bound = {a: b for inner, outer in pairs for a, b in zip(inner.symbols, outer.symbols, strict=True)}
                    routine, counts = self.kernel.inlined(routine)
                    body = inside(bound, counts)
                    self.bind(routine.statements, body, named=False)
                    nodes = dict(zip(target.symbols, map(body, routine.target.symbols), strict=True))
            build.known.update(nodes)
            for x, node in nodes.items():
                if named and node.operands:
                    self.kernel.hints.setdefault(node, x.name)

    def piece(self, statement: Statement) -> Piece:
        match statement:
            case Combine(target, value, sources):
                loads = {v.each: f"{self.array(v)}[row*width + lane]" for v in sources}
                leaves = {x: self.kernel.graph.leaf(text, Rank.STATE) for x, text in loads.items()}
                build = Builder(self.kernel.graph, lambda x: leaves.get(x) or self.load(x), Counter())
                lines = self.spelled([(f"{self.array(target)}[row*width + lane]", build(value))], self.names)
                self.kernel.operations += self.length(target.symbols) * len(sources)
                return Piece("combine", {"size": self.length(target.symbols), "lines": lines})
            case Call():
                callee, arrays = self.called(statement)
                return Piece("invoke", {"name": callee.name, "arrays": arrays})
            case LU(entries, positions, size):
                name = plain(entries.name)
                self.kernel.factors[name] = size
                self.kernel.operations += size**3 // 8
                self.kernel.offsets[name] = [i * size + j for i, j in positions]
                return Piece(
                    "factor", {"name": name, "entries": self.array(entries), "size": size, "count": len(positions)}
                )
            case Solve(target, factor, source):
                slots = {"name": plain(factor.entries.name), "size": factor.size}
                return Piece("solve", {**slots, "source": self.array(source), "target": self.array(target)})
        assert isinstance(statement, Newton)
        self.kernel.iterates = True
        named = {name: self.array(getattr(statement, name)) for name in ("target", "guess", "correction")}
        body = self.pieces(statement.body, set(statement.correction.symbols))
        return Piece("newton", {**named, "size": len(statement.target.symbols), "body": body})

    def called(self, call: Call) -> tuple[Flat, list[str]]:
        """Return the routine of a call and the arrays that it is given, and count its work."""
        arrays = [self.array(vector) for vector in (*call.sources, call.target)]
        self.kernel.operations += 4 * len(call.routine.statements)
        return self._callee(call.routine), arrays

    def _callee(self, routine: Routine) -> Flat:
        if routine not in self.kernel.called:
            vectors = (*routine.inputs, routine.target)
            arguments = tuple(f"_{plain(vector.name)}" for vector in vectors)
            places = {
                x: p for v, name in zip(vectors, arguments, strict=True) for x, p in places_of(v, f"*{name}").items()
            }
            name = f"_{routine.name}{len(self.kernel.called) or ''}"
            flat = self.kernel.routine(name, routine.statements, routine.target.symbols, places)
            self.kernel.called[routine] = Flat(name, flat.variables, flat.pieces, arguments)
        return self.kernel.called[routine]
