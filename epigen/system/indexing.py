"""Expressions in arrays: the indices on which they depend, and their values at other indices."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import count, product

import sympy as sp

from epigen.algebra.functions import IndexReduction, IndexSum, Item, MaxNorm, choose
from epigen.system.dimensions import Index
from epigen.system.records import Flow, state_of, symbol


class Indexing:
    """`indices` are those of each array, and `extents` and `labels` those of each index. New names avoid `names`."""

    def __init__(
        self,
        indices: Mapping[sp.Symbol, tuple[sp.Symbol, ...]],
        extents: Mapping[sp.Symbol, range],
        names: Collection[str],
        labels: Mapping[sp.Symbol, tuple[str, ...]],
    ) -> None:
        self.indices, self.extents, self.names, self.labels = dict(indices), dict(extents), names, dict(labels)

    @property
    def dimensions(self) -> tuple[Index, ...]:
        return tuple(Index(i, values, self.labels.get(i, ())) for i, values in self.extents.items())

    def free(self, expr: sp.Basic) -> tuple[sp.Symbol, ...]:
        return free_indices(expr, self.indices, self.extents)

    def span(self, position: sp.Expr, shifted: bool) -> range:
        """Return the values of a position, which is a number or an index plus a number."""
        offset, index = position.as_coeff_Add()
        base = self.extents.get(index, range(1))
        return range(base.start + int(offset), base.stop + int(offset)) if shifted or index == 0 else base

    def index_over(self, span: range, labels: tuple[str, ...], taken: Collection[sp.Symbol]) -> sp.Symbol:
        """Return an index with a range and labels that is none of those taken."""
        return next(self._indices_over(span, labels, taken))

    def _indices_over(self, span: range, labels: tuple[str, ...], taken: Collection[sp.Symbol]) -> Iterator[sp.Symbol]:
        return (i.symbol for i in self.dimensions if (i.values, i.labels) == (span, labels) and i.symbol not in taken)

    def moved(self, expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr], outer: frozenset[sp.Symbol]) -> sp.Basic:
        """Return `expr` with its free indices replaced. Each sum gets an index that no enclosing part uses."""
        if isinstance(expr, IndexReduction):
            index = self.index_over(self.extents[expr.args[1]], self.labels.get(expr.args[1], ()), outer)
            return expr.func(self.moved(expr.args[0], {**values, expr.args[1]: index}, outer | {index}), index)
        if isinstance(expr, Item) or self.indices.get(expr):
            return Item(state_of(expr), *(k.xreplace(values) for k in self.positions(expr)))
        return expr.func(*(self.moved(a, values, outer) for a in expr.args)) if expr.args else values.get(expr, expr)

    def positions(self, element: sp.Expr) -> tuple[sp.Expr, ...]:
        return tuple(element.args[1:]) if isinstance(element, Item) else self.indices.get(element, ())

    def shortened(self, expr: sp.Basic) -> sp.Basic:
        """Return `expr` with each array's name alone for its element at its own indices."""
        if not self.indices:
            return expr
        return expr.xreplace({Item(x, *own): x for x, own in self.indices.items() if own})

    def shortened_flow(self, flow: Flow) -> Flow:
        changes = {self.shortened(element): change for element, change in flow.changes.items()}
        return Flow(self.shortened(flow.rate), changes, flow.name and self.shortened(flow.name), flow.stages)

    def substituted(
        self, expr: sp.Basic, formulas: Mapping[sp.Symbol, sp.Expr], outer: frozenset[sp.Symbol]
    ) -> sp.Basic:
        """Return `expr` with arrays replaced by formulas in their own indices. The indices `outer` are in use."""
        if (x := state_of(expr)) in formulas:
            where = self.positions(expr)
            value = self.moved(formulas[x], dict(zip(self.positions(x), where, strict=True)), outer)
            return choose(self.exists(expr), value, sp.S.Zero)
        if expr.free_symbols.isdisjoint(formulas):
            return expr
        inner = outer | {expr.args[1]} if isinstance(expr, IndexReduction) else outer
        return expr.func(*(self.substituted(part, formulas, inner) for part in expr.args))

    def replaced(self, expr: sp.Basic, formulas: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
        """Return `expr` with names replaced, as by `xreplace`, but right for every element of an array."""
        if not self.extents:
            return expr.xreplace(formulas)
        return self.shortened(self.substituted(expr, formulas, frozenset(self.free(expr))))

    def exists(self, element: sp.Expr) -> sp.Basic:
        """Return the condition for an element to lie inside its array."""
        tests = []
        for position, index in zip(self.positions(element), self.positions(state_of(element)), strict=True):
            reached, whole = self.span(position, shifted=True), self.extents[index]
            if reached.start < whole.start or reached.stop > whole.stop:
                tests += [position >= whole.start, position < whole.stop]
        return sp.And(*tests)

    def matched(
        self, x: sp.Symbol, where: Sequence[sp.Expr], value: sp.Expr, over: Iterable[sp.Symbol] = ()
    ) -> tuple[sp.Expr, sp.Basic]:
        """Return a value in the indices of `x`, summed over those of `over` that are left, and where it applies."""
        values: dict[sp.Symbol, sp.Expr] = {}
        tests, indices = [], self.indices.get(x, ())
        for own, position in zip(indices, where, strict=True):
            offset, index = position.as_coeff_Add()
            if index == 0 or index in values:
                tests.append(sp.Eq(own, values.get(index, 0) + offset))
                continue
            values[index], span, whole = own - offset, self.span(position, shifted=True), self.extents[own]
            if span.start > whole.start:
                tests.append(own >= span.start)
            if span.stop < whole.stop:
                tests.append(own < span.stop)
        value = self._summed(value, [i for i in over if i not in values])
        return self.moved(value, values, frozenset(indices)), sp.And(*tests)

    def _summed(self, value: sp.Expr, indices: Collection[sp.Symbol]) -> sp.Expr:
        return reduce(IndexSum, [i for i in self.extents if i in indices], value)

    def part(self, flow: Flow, changes: Mapping[sp.Expr, sp.Expr]) -> Flow:
        """Return the flow that makes some of the changes of another, summed over the indices that those lack."""
        kept = self.over(Flow(flow.rate, changes))
        return Flow(self._summed(flow.rate, [i for i in self.over(flow) if i not in kept]), changes)

    def over(self, flow: Flow) -> list[sp.Symbol]:
        """Return the indices for each value of which a flow runs."""
        used = {i for element in flow.changes for k in self.positions(element) for i in k.free_symbols}
        return [i for i in self.extents if i in used]

    def contribution(self, flow: Flow, element: sp.Expr) -> sp.Expr:
        change = flow.changes[element] * flow.rate
        value, test = self.matched(state_of(element), self.positions(element), change, self.over(flow))
        return self.shortened(choose(test, value, sp.S.Zero))

    def elements(self, x: sp.Symbol) -> list[tuple[sp.Symbol, dict[sp.Symbol, int]]]:
        """Return the name of each element of an array, in order, and the values of its indices."""
        return [(self._element(x, tuple(place.values())), place) for place in self.places(self.indices.get(x, ()))]

    def places(self, indices: Sequence[sp.Symbol]) -> list[dict[sp.Symbol, int]]:
        """Return every combination of values of some indices, with the last varying fastest."""
        return [dict(zip(indices, at, strict=True)) for at in product(*(self.extents[i] for i in indices))]

    def _element(self, x: sp.Symbol, at: tuple[int, ...]) -> sp.Expr:
        if not all(k in self.extents[i] for k, i in zip(at, self.indices.get(x, ()), strict=True)):
            return sp.S.Zero
        if not at:
            return x
        name = "_".join([x.name, *(str(k).replace("-", "m") for k in at)])
        while name in self.names:
            name += "_"
        return symbol(name)

    def at(self, expr: sp.Basic, place: Mapping[sp.Symbol, int]) -> sp.Basic:
        """Return an expression at given values of its indices, in the names of the elements."""
        if isinstance(expr, IndexReduction):
            return expr.operation(
                *(self.at(expr.args[0], {**place, expr.args[1]: k}) for k in self.extents[expr.args[1]])
            )
        if isinstance(expr, Item) or expr in self.indices:
            x, *where = expr.args or (expr, *self.indices[expr])
            return self._element(x, tuple(int(self.at(k, place)) for k in where))
        if expr in place:
            return sp.Integer(place[expr])
        if isinstance(expr, sp.Piecewise):
            # A branch that the indices rule out may not be defined there.
            pairs = [
                (value, test) for value, condition in expr.args if (test := self.at(condition, place)) is not sp.false
            ]
            last = next(k for k, (_, test) in enumerate(pairs) if test is sp.true)
            return sp.Piecewise(*((self.at(value, place), test) for value, test in pairs[: last + 1]))
        return expr.func(*(self.at(part, place) for part in expr.args)) if expr.args else expr


class OpenIndexing(Indexing):
    """Makes up an index, such as `i1`, where none that is declared will do."""

    def index_over(self, span: range, labels: tuple[str, ...], taken: Collection[sp.Symbol]) -> sp.Symbol:
        if (index := next(self._indices_over(span, labels, taken), None)) is None:
            names = (f"i{k}" for k in count(1))
            index = symbol(next(name for name in names if name not in self.names and symbol(name) not in self.extents))
            self.extents[index], self.labels[index] = span, labels
        return index


def free_indices(
    expr: sp.Basic, indices: Mapping[sp.Symbol, tuple[sp.Symbol, ...]], extents: Mapping[sp.Symbol, range]
) -> tuple[sp.Symbol, ...]:
    """Return the indices on which an expression depends, in the order in which they were declared."""

    def inside(part: sp.Basic) -> set[sp.Symbol]:
        if part.is_Symbol:
            return {part} if part in extents else set(indices.get(part, ()))
        if isinstance(part, MaxNorm):
            return set()
        found = set().union(*map(inside, part.args[1:] if isinstance(part, Item) else part.args))
        return found - {part.args[1]} if isinstance(part, IndexReduction) else found

    found = inside(expr) if extents else ()
    return tuple(i for i in extents if i in found)
