"""Model text with `index` statements to a `System`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import sympy as sp

from epigen.algebra.functions import IndexSum, Item
from epigen.errors import ModelError, no_such
from epigen.language.arrays import Arrays, Part
from epigen.language.consistency import check_system, settle_signs
from epigen.language.declarations import (
    Role,
    check_one_time,
    declaration,
    free_name,
    in_dependency_order,
    read_tables,
    stepped,
)
from epigen.language.expressions import Reader
from epigen.language.limits import MAX_ELEMENTS, Gauge
from epigen.language.objects import read_expression, read_value
from epigen.language.syntax import Node, Statement
from epigen.system import Event, Flow, Index, Periodic, System, Time, Triggered, symbol
from epigen.system.indexing import free_indices


class _IndexReader(Reader):
    def __init__(self, statement: Statement, draft: "_Draft") -> None:
        super().__init__(statement, draft.names, {}, (), draft.tables)
        self.draft = draft

    def name(self, token: Node) -> sp.Expr:
        if symbol(str(token)) in self.draft.arrays.extents:
            return symbol(str(token))
        plain = token in ("t", "dt", "pi") or symbol(str(token)) in self.tables
        return super().name(token) if plain else self.item(token)

    def item_start(self, token: Node, *nodes: Node) -> sp.Expr:
        return (
            self.item(token, *nodes)
            if self.statement.tree.children[0].data == "item_start"
            else super().item_start(token)
        )

    def item(self, token: Node, *nodes: Node) -> sp.Expr:
        if symbol(str(token)) in self.tables:
            raise ModelError(f'"{token}" is a table, which has no indices; "{token}(i)" is its value at i')
        x, where = super().name(free_name(self.statement, token)), self.where(nodes)
        self.draft.arrays.note_use(x, where)
        return Item(x, *where) if where else x

    def where(self, nodes: Iterable[Node]) -> tuple[sp.Expr, ...]:
        found = []
        for node in nodes:
            offset, index = (value := self.value(node)).as_coeff_Add()
            if not offset.is_Integer or not (index == 0 or index in self.draft.arrays.extents):
                raise self.statement.error(
                    node, 'an element is chosen by a whole number, an index, or a sum like "i - 1"'
                )
            found.append(value)
        return tuple(found)

    def call(self, token: Node, *arguments: Node) -> sp.Expr:
        if token != "sum":
            return super().call(token, *arguments)
        value, *over = map(self.value, arguments)
        if not over or not all(index in self.draft.arrays.extents for index in over):
            raise ModelError('a sum is written "sum(C[i, j]*I[j], j)", with declared indices after the first comma')
        for index in reversed(over):
            value = IndexSum(value, index)
        return value


class _Draft:
    def __init__(self, discrete: bool, tables: Mapping[sp.Symbol, sp.Symbol]) -> None:
        self.discrete = discrete
        self.tables = tables
        self.names = {x.name: x for x in tables}
        self.arrays = Arrays(self.names)
        self.states: dict[sp.Symbol, None] = {}
        self.parts: dict[Role, dict[sp.Symbol, list[Part]]] = {role: {} for role in Role}
        self.flows: list[Flow] = []
        self.others: list[tuple[Statement, sp.Basic, dict[sp.Symbol, list[Part]]]] = []
        self.signed: list[tuple[Statement, Node]] = []

    def read_index(self, statement: Statement) -> None:
        *tokens, span = statement.tree.children
        low, high = (int(end) for end in span.removeprefix("in").replace(" ", "").split(".."))
        if not 0 < high - low + 1 <= MAX_ELEMENTS:
            raise statement.error(span, f"an index runs upward, over at most {MAX_ELEMENTS:,} values")
        for token in tokens:
            if symbol(str(free_name(statement, token))) in self.arrays.extents:
                raise statement.error(token, f'"{token}" is already an index')
            self.arrays.extents[symbol(str(token))] = range(low, high + 1)

    def _target(
        self, reader: _IndexReader, token: Node, nodes: Iterable[Node], shifted: bool = True
    ) -> tuple[sp.Symbol, tuple[sp.Expr, ...]]:
        if symbol(str(token)) in self.tables:
            raise reader.statement.error(token, f'"{token}" cannot be a table and have an equation or a value too')
        x, where = Reader.name(reader, free_name(reader.statement, token)), reader.where(nodes)
        with reader.statement.blame(token):
            self.arrays.note_use(x, where, declares=True, shifted=shifted)
        return x, where

    def read_equation(self, statement: Statement) -> None:
        reader, (left, right) = _IndexReader(statement, self), statement.tree.children
        roles = {"item": Role.VALUE, "item_rate": Role.RATE, "item_start": Role.INITIAL}
        if left.data in roles:
            role, (token, *nodes) = roles[left.data], left.children
        elif (inner := stepped(statement)) is not None and inner.data in ("name", "item"):
            role, (token, *nodes) = Role.RATE, inner.children
        elif (found := declaration(statement)) and found.role is not Role.HISTORY:
            role, token, nodes = found.role, found.token, []
        else:
            raise statement.error(
                left, "the left side must be a rate (S[i]'), a name (b[i]) or an initial value (S[i](0))"
            )
        x, where = self._target(reader, token, nodes)
        self.parts[role].setdefault(x, []).append(Part(statement, where, reader.value(right)))
        if role is Role.RATE:
            self.states[x] = None

    def read_flow(self, statement: Statement) -> None:
        reader, (*ends, rate) = _IndexReader(statement, self), statement.tree.children
        if ends == [None, None]:
            raise statement.error(statement.tree, "a flow needs a source or a target")
        source, target = (None if end is None else self._end(reader, end) for end in ends)
        positions = [k for element in (source, target) if element is not None for k in element.args[1:]]
        self.arrays.check_bound(statement, value := reader.value(rate), positions)
        if source != target:
            self.flows.append(Flow.between(source, target, value))

    def _end(self, reader: _IndexReader, end: Node) -> sp.Expr:
        token, *nodes = [end] if isinstance(end, str) else end.children
        # A flow to a neighbour does not make the array longer: beyond its end, the flow leaves.
        x, where = self._target(reader, token, nodes, shifted=False)
        self.states[x] = None
        return Item(x, *where) if where else x

    def read_real(self, statement: Statement) -> None:
        self.signed += [(statement, token) for token in statement.tree.children]

    def read_bound(self, statement: Statement) -> None:
        (node,) = statement.tree.children
        if node.data != "comparison" or {"==", "!=", "≠"} & set(node.children[1::2]):
            raise statement.error(node, "this is not an equation, a flow, a bound or an event")
        self.others += [(statement, r, {}) for r in sp.And.make_args(_IndexReader(statement, self).condition(node))]

    def read_when(self, statement: Statement) -> None:
        reader, changes = _IndexReader(statement, self), dict[sp.Symbol, list[Part]]()
        for change in statement.tree.children[1].children:
            token, *nodes, right = change.children
            x, where = symbol(str(token)), reader.where(nodes)
            reader.item(token, *nodes)
            changes.setdefault(x, []).append(Part(statement, where, reader.value(right)))
        read = reader.value if statement.tree.data == "every" else reader.condition
        self.others.append((statement, read(statement.tree.children[0]), changes))

    read_every = read_when_from_start = read_when

    def read_space(self, statement: Statement) -> None:
        raise statement.error(statement.tree, "a model cannot have both indices and space or age")

    read_at = read_age = read_space

    def read_table(self, statement: Statement) -> None:
        """Tables are known from the start."""

    def finish(self, name: str, description: str) -> System:
        self.arrays.settle_indices()
        for role, wanted in ((Role.VALUE, False), (Role.INITIAL, True)):
            for x, (first, *_) in self.parts[role].items():
                if (x in self.states) != wanted:
                    message = no_such("state", x, map(str, self.states)) if wanted else f'"{x}" is a state'
                    raise first.statement.error(first.statement.tree, message)
        values = {x: self.arrays.joined(x, parts, None) for x, parts in self.parts[Role.VALUE].items()}
        defaults = {x: v for x, v in values.items() if all(part.value.is_number for part in self.parts[Role.VALUE][x])}
        places = {x: parts[0].statement for role in (Role.INITIAL, Role.VALUE) for x, parts in self.parts[role].items()}
        formulas: dict[sp.Symbol, sp.Expr] = {}
        for x, value in in_dependency_order(
            {x: v for x, v in values.items() if x not in defaults}, places, "definition"
        ).items():
            formulas[x] = self.arrays.substituted(value, formulas, frozenset(self.arrays.indices[x]))

        def written(expr: sp.Basic, own: Iterable[sp.Symbol] = ()) -> sp.Basic:
            whole = self.arrays.substituted(expr, formulas, frozenset(own))
            Gauge({}).check(whole)
            return self.arrays.shortened(whole)

        def each(make: Callable[[sp.Symbol], sp.Expr], names: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
            return {x: written(make(x), self.arrays.indices[x]) for x in names}

        def rate(x: sp.Symbol) -> sp.Expr:
            if self.discrete:
                element = Item(x, *self.arrays.indices[x]) if self.arrays.indices[x] else x
                return self.arrays.joined(x, self.parts[Role.RATE][x], None) - element
            return self.arrays.joined(x, self.parts[Role.RATE][x], sp.S.Zero)

        def whole(flow: Flow) -> Flow:
            changes = {self.arrays.shortened(element): change for element, change in flow.changes.items()}
            flow = Flow(written(flow.rate, self.arrays.over(flow)), changes)
            for element in changes:
                # This makes any index that a sum in the rate of that state needs.
                self.arrays.contribution(flow, element)
            return flow

        def changed(changes: Mapping[sp.Symbol, Any], x: sp.Symbol) -> sp.Expr:
            return self.arrays.joined(x, changes[x], Item(x, *self.arrays.indices[x]) if self.arrays.indices[x] else x)

        parameters = tuple(x for x in self.names.values() if x not in self.states and x not in formulas)
        bounds, events = [], []
        for statement, expr, changes in self.others:
            if statement.tree.data == "bound":
                bounds.append(written(expr, free_indices(expr, {}, self.arrays.extents)))
                continue
            if free_indices(expr, {}, self.arrays.extents) or not changes.keys() <= {*self.states, *parameters}:
                raise statement.error(
                    statement.tree, "an event has one moment for all groups, and changes only states and parameters"
                )
            new = each(partial(changed, changes), changes)
            kind, moment = statement.tree.data, written(expr)
            events.append(Event(Periodic(moment) if kind == "every" else Triggered(moment, kind != "when"), new))
        for statement, token in self.signed:
            if token not in self.names:
                raise statement.error(token, no_such("state or parameter", token, self.names))
        initial = each(lambda x: self.arrays.joined(x, self.parts[Role.INITIAL][x], None), self.parts[Role.INITIAL])
        system = System(
            name, tuple(self.states), parameters, each(rate, self.parts[Role.RATE]), tuple(map(whole, self.flows)),
            each(formulas.__getitem__, formulas), defaults,
            in_dependency_order(initial, places, "initial value"), tuple(bounds),
            frozenset(self.names[token] for _, token in self.signed), tuple(events), description,
            domains=self.arrays.indices, dimensions=tuple(Index(*pair) for pair in self.arrays.extents.items()),
            time=Time.DISCRETE if self.discrete else Time.CONTINUOUS, tables=self.tables,
        )  # fmt: skip
        if sum(map(system.size, system.symbols.values())) > MAX_ELEMENTS:
            raise ModelError(f"The model has more than {MAX_ELEMENTS:,} elements in all, the limit.")
        return check_system(settle_signs(system))


def read_strata(statements: Sequence[Statement], name: str, description: str) -> System:
    draft = _Draft(check_one_time(statements), read_tables(statements, ()))
    for statement in sorted(statements, key=lambda s: s.tree.data != "index"):
        getattr(draft, f"read_{statement.tree.data}")(statement)
    if not draft.states:
        raise ModelError('The model has no states. Write an equation, "S[i]\' = ...", or a flow.')
    return draft.finish(name, description)


def read_indexed(system: System, x: sp.Symbol, value: object) -> sp.Expr:
    """Return a number or a formula for each element of a state. Text may use the state's indices, and sums."""
    if not isinstance(value, str):
        return system.expand(read_value(value, dict(system.symbols)))
    statement, draft, own = read_expression(value), _Draft(system.discrete, system.tables), system.indices.get(x, ())
    draft.names.update(system.symbols)
    arrays = draft.arrays
    arrays.extents.update(system.extents)
    arrays.indices.update({name: system.indices.get(name, ()) for name in system.symbols.values()})
    expr = _IndexReader(statement, draft).value(statement.tree.children[0])
    expr = arrays.moved(expr, {}, frozenset(own))
    arrays.check_bound(statement, expr, own)
    expr = arrays.shortened(arrays.substituted(expr, system.definitions, frozenset(own)))
    if arrays.extents != system.extents:
        raise ModelError(f"{value[:60]!r} nests more sums than the model has indices")
    return expr
