"""Statements on arrays of groups to loops over their indices, so that the code does not grow with the groups.

The elements of all arrays lie one after another, as the states of any other model do.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

import sympy as sp

from epigen.algebra.functions import IndexSum, Item, MaxNorm
from epigen.algebra.products import without
from epigen.codegen.graph import Builder, Node, Rank
from epigen.codegen.lowering import Lowering, Piece, Place, RoutineLowering
from epigen.codegen.printer import plain
from epigen.step.statements import Assign, Statement, reads
from epigen.system import System, symbol
from epigen.system.indexing import free_indices


class StrataLowering(Lowering):
    """`places` count whole arrays; this turns them into offsets, by the arrays that each name stands beside."""

    def __init__(self, places: Mapping[sp.Symbol, Place], ranks: Mapping[str, Rank], system: System) -> None:
        super().__init__(places, ranks, inline=False)
        self.system = system
        self.indices = dict(system.indices)
        self.temporaries = 0

    def members(self, array: str) -> Sequence[sp.Symbol] | None:
        """Return the model's names whose shapes the entries of an array have, unless they are all single numbers."""
        if array in ("parameter", "output"):
            return self.system.parameters if array == "parameter" else tuple(self.system.definitions)
        return self.system.states if array in self.state_arrays else None

    @property
    def state_arrays(self) -> set[str]:
        named = {
            array for x, (array, _) in self.places.items() if x.name.partition("@")[2] == self.system.states[0].name
        }
        return named | {"y", "y_next", "sample", "slope", "*_y", "*_rate"}

    def within_routine(self, places: Mapping[sp.Symbol, Place], hoist: bool) -> RoutineLowering:
        return _StrataRoutine(self, places, hoist)


class _StrataRoutine(RoutineLowering):
    kernel: StrataLowering

    def _own(self, x: sp.Symbol) -> tuple[sp.Symbol, ...]:
        """Return the indices of a symbol of the step."""
        array, k = self._places.get(x) or self.kernel.places.get(x) or ("", 0)
        members = self.kernel.members(array)
        return tuple(self.kernel.indices.get(x if members is None else members[k], ()))

    def _free(self, expr: sp.Expr) -> tuple[sp.Symbol, ...]:
        return free_indices(expr, {x: self._own(x) for x in expr.free_symbols}, self.kernel.system.extents)

    def _size(self, own: Sequence[sp.Symbol]) -> int:
        return int(sp.prod(len(self.kernel.system.extents[i]) for i in own))

    def place(self, x: sp.Symbol) -> Place:
        array, k = super().place(x)
        members = self.kernel.members(array)
        start = k if members is None else sum(map(self.kernel.system.size, members[:k]))
        self.kernel.address((array, start + self._size(self._own(x)) - 1))
        return array, start

    def length(self, symbols: Sequence[sp.Symbol]) -> int:
        return sum(self._size(self._own(x)) for x in symbols)

    def _named(self, value: sp.Expr, known: dict[sp.Expr, sp.Symbol], before: list[Statement]) -> sp.Symbol:
        if value not in known:
            self.kernel.temporaries += 1
            known[value] = name = symbol(
                f"{'sum' if isinstance(value, IndexSum) else 'part'}@@{self.kernel.temporaries}"
            )
            self.kernel.indices[name] = self._free(value)
            before.append(Assign(name, value))
        return known[value]

    def _without_sums(self, expr: sp.Basic, known: dict[sp.Expr, sp.Symbol], before: list[Statement]) -> sp.Basic:
        """Return `expr` with each sum computed beforehand, once. So are its factors that need fewer indices."""
        if not expr.has(IndexSum, MaxNorm):
            return expr
        expr = expr.func(*(self._without_sums(part, known, before) for part in expr.args))
        if not isinstance(expr, IndexSum | MaxNorm):
            return expr
        outside = [
            f
            for f in sp.Mul.make_args(expr.args[0])
            if isinstance(expr, IndexSum) and expr.args[1] not in self._free(f)
        ]
        if outside and (inside := without(expr.args[0], *outside)) != 1:
            return sp.Mul(*outside) * self._without_sums(IndexSum(inside, expr.args[1]), known, before)
        groups: dict[tuple[sp.Symbol, ...], sp.Expr] = {}
        for factor in sp.Mul.make_args(expr.args[0]):
            groups[self._free(factor)] = groups.get(self._free(factor), sp.S.One) * factor
        whole = self._free(expr.args[0])
        parts = [
            f if own == whole or f.is_Atom or isinstance(f, Item) else self._named(f, known, before)
            for own, f in groups.items()
        ]
        return self._named(expr.func(sp.Mul(*parts), *expr.args[1:]), known, before)

    def _runs(self, statements: Sequence[Statement]) -> Iterator[list[Statement]]:
        """Yield the statements in groups that can share a loop."""
        known: dict[sp.Expr, sp.Symbol] = {}
        flat: list[Statement] = []
        for statement in statements:
            if isinstance(statement, Assign):
                statement = Assign(statement.target, self._without_sums(statement.value, known, flat))
                if statement.target not in self._places and statement.target not in self.kernel.places:
                    self.kernel.indices[statement.target] = self._free(statement.value)
            flat.append(statement)
        run: list[Statement] = []
        for statement in flat:
            if run and not self._joins(statement, run):
                yield run
                run = []
            run.append(statement)
        yield from [run] * bool(run)

    def _joins(self, statement: Statement, run: list[Statement]) -> bool:
        if not all(isinstance(s, Assign) and not isinstance(s.value, IndexSum | MaxNorm) for s in (statement, run[0])):
            return False
        # An element must not be overwritten while a neighbour still has to read it.
        read = {self.kernel.places.get(item.args[0]) for s in run for item in s.value.atoms(Item)}  # type: ignore[union-attr]
        if statement.target in self._places and self._places[statement.target] in read:
            return False
        elsewhere = {item.args[0] for item in statement.value.atoms(Item)}  # type: ignore[union-attr]
        return self._own(statement.target) == self._own(run[0].target) and elsewhere.isdisjoint(s.target for s in run)

    def pieces(self, statements: Sequence[Statement], results: set[sp.Symbol]) -> tuple[Piece, ...]:
        later, pieces = set(results), []
        for run in reversed(list(self._runs(statements))):
            pieces.append(self._loops(run, later) if isinstance(run[0], Assign) else self.piece(run[0]))  # type: ignore[arg-type]
            later.update(*map(reads, run))
        return tuple(reversed(pieces))

    def _counter(self, index: sp.Symbol) -> str:
        return f"_{plain(index.name)}_{list(self.kernel.system.extents).index(index)}"

    def _element(self, x: sp.Symbol, where: Sequence[sp.Expr]) -> tuple[str, sp.Basic]:
        """Return the place of an element, held inside its array, and the condition for it to be there."""
        extents, (array, start) = self.kernel.system.extents, self.place(x)
        spans = [extents[i] for i in self._own(x)]
        strides = list(accumulate([1, *map(len, reversed(spans[1:]))], lambda a, b: a * b))[::-1]
        terms, tests = [str(start)], []
        for position, span, stride in zip(where, spans, strides, strict=False):
            offset, index = position.as_coeff_Add()
            reach = extents.get(index, range(1))
            text = f"{self._counter(index)} + {offset - span.start}" if index != 0 else str(offset - span.start)
            if reach.start + offset < span.start or reach.stop + offset > span.stop:
                text = f"min(max({text}, 0), {len(span) - 1})"
                tests += [position >= span.start, position < span.stop]
            terms.append(f"({text})*{stride}".replace("+ -", "- ").replace(" + 0)", ")").removesuffix("*1"))
        base = array[1:] if array.startswith("*") else f"block.{array}"
        return f"{base}[({' + '.join(terms)})*width + lane]", sp.And(*tests)

    def _loops(self, run: Sequence[Assign], later: set[sp.Symbol]) -> Piece:
        kernel, extents, first = self.kernel, self.kernel.system.extents, run[0]

        def load(value: sp.Expr) -> Node:
            x, *where = value.args if isinstance(value, Item) else (value, *self._own(value))
            if x in extents:
                return kernel.graph.leaf(f"(<double>{self._counter(x)})", Rank.STATE)
            if not where:
                return self.load(x)
            address, inside = self._element(x, where)
            node = kernel.loaded(address, Rank.STATE, x.name)
            return node if inside is sp.true else kernel.graph.call("pick", build(inside), node, build(sp.S.Zero))

        build, over = Builder(kernel.graph, load, kernel.count_factors(run)), self._own(first.target)
        nests = []
        if isinstance(first.value, IndexSum | MaxNorm):
            address, inner = self._element(first.target, over)[0], build(first.value.args[0])
            nests.append((over, [f"{address} = 0"]))
            if isinstance(first.value, IndexSum):
                # The last index of the result goes innermost, where its elements do not wait for each other.
                over, node = (
                    (*over[:-1], first.value.args[1], *over[-1:]),
                    kernel.graph.node("{} + {}", build(first.target), inner),
                )
            else:
                over, node = (
                    self._free(first.value.args[0]),
                    kernel.graph.call("maximum", build(first.target), kernel.graph.call("fabs", inner)),
                )
            stores = [(address, node)]
        else:
            self.bind(run, build)
            stores = [(self._element(s.target, over)[0], build(s.target)) for s in run if s.target in later]
        lines = self.spelled(stores, self.names)
        kernel.operations += len(lines) * self._size(over)
        ranges = [([(self._counter(i), extents[i]) for i in own], body) for own, body in (*nests, (over, lines))]
        return Piece("strata", {"nests": ranges})
