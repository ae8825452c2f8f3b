"""Model text with `index` statements to a `StratifiedSystem`."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.functions import Item, Total, choose
from epigen.errors import ModelError, no_such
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
from epigen.language.limits import MAX_ELEMENTS, MAX_INDICES, Gauge
from epigen.language.syntax import Node, Statement
from epigen.system import Event, Periodic, Triggered, symbol
from epigen.system.strata import StratifiedSystem, free_indices


@dataclass(frozen=True)
class _Part:
    """A statement's value for the elements at `where`, each of which is a number or an index plus a number."""

    statement: Statement
    where: tuple[sp.Expr, ...]
    value: sp.Expr


class _IndexReader(Reader):
    def __init__(self, statement: Statement, draft: "_Draft") -> None:
        super().__init__(statement, draft.names, {}, (), draft.tables)
        self.draft = draft

    def name(self, token: Node) -> sp.Expr:
        if symbol(str(token)) in self.draft.extents:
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
        self.draft.note_use(x, where)
        return Item(x, *where) if where else x

    def where(self, nodes: Iterable[Node]) -> tuple[sp.Expr, ...]:
        found = []
        for node in nodes:
            offset, index = (value := self.value(node)).as_coeff_Add()
            if not offset.is_Integer or not (index == 0 or index in self.draft.extents):
                raise self.statement.error(
                    node, 'an element is chosen by a whole number, an index, or a sum like "i - 1"'
                )
            found.append(value)
        return tuple(found)

    def call(self, token: Node, *arguments: Node) -> sp.Expr:
        if token != "sum":
            return super().call(token, *arguments)
        value, *over = map(self.value, arguments)
        if not over or not all(index in self.draft.extents for index in over):
            raise ModelError('a sum is written "sum(C[i, j]*I[j], j)", with declared indices after the first comma')
        for index in reversed(over):
            value = Total(value, index)
        return value


class _Draft:
    def __init__(self, discrete: bool, tables: Mapping[sp.Symbol, sp.Symbol]) -> None:
        self.discrete = discrete
        self.tables = tables
        self.extents: dict[sp.Symbol, range] = {}
        self.names = {x.name: x for x in tables}
        self.states: dict[sp.Symbol, None] = {}
        self.parts: dict[Role, dict[sp.Symbol, list[_Part]]] = {role: {} for role in Role}
        self.flows: dict[sp.Symbol, list[tuple[_Part, set[sp.Symbol]]]] = {}
        self.others: list[tuple[Statement, sp.Basic, dict[sp.Symbol, list[_Part]]]] = []
        self.signed: list[tuple[Statement, Node]] = []
        #: The range that each position of a name is used over, and is declared over.
        self.used: dict[sp.Symbol, list[range]] = {}
        self.declared: dict[sp.Symbol, list[range]] = {}
        self.indices: dict[sp.Symbol, tuple[sp.Symbol, ...]] = {}

    def read_index(self, statement: Statement) -> None:
        *tokens, span = statement.tree.children
        low, high = (int(end) for end in span.removeprefix("in").replace(" ", "").split(".."))
        if not 0 < high - low + 1 <= MAX_ELEMENTS:
            raise statement.error(span, f"an index runs upward, over at most {MAX_ELEMENTS:,} values")
        for token in tokens:
            if symbol(str(free_name(statement, token))) in self.extents:
                raise statement.error(token, f'"{token}" is already an index')
            self.extents[symbol(str(token))] = range(low, high + 1)

    def _span(self, position: sp.Expr, shifted: bool) -> range:
        offset, index = position.as_coeff_Add()
        base = self.extents.get(index, range(1))
        return range(base.start + int(offset), base.stop + int(offset)) if shifted or index == 0 else base

    def note_use(self, x: sp.Symbol, where: Sequence[sp.Expr], declares: bool = False, shifted: bool = False) -> None:
        if x in self.extents or len(where) > MAX_INDICES:
            raise ModelError(f'"{x}" is an index' if x in self.extents else f"a name has at most {MAX_INDICES} indices")
        for known in (self.used, *[self.declared] * declares):
            spans = [self._span(position, shifted) for position in where]
            if len(known.setdefault(x, spans)) != len(spans):
                raise ModelError(f'"{x}" has {len(known[x])} index(es) elsewhere, and {len(spans)} here')
            known[x] = [range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in zip(known[x], spans, strict=True)]

    def _target(
        self, reader: _IndexReader, token: Node, nodes: Iterable[Node], shifted: bool = True
    ) -> tuple[sp.Symbol, tuple[sp.Expr, ...]]:
        if symbol(str(token)) in self.tables:
            raise reader.statement.error(token, f'"{token}" cannot be a table and have an equation or a value too')
        x, where = Reader.name(reader, free_name(reader.statement, token)), reader.where(nodes)
        with reader.statement.blame(token):
            self.note_use(x, where, declares=True, shifted=shifted)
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
        self.parts[role].setdefault(x, []).append(_Part(statement, where, reader.value(right)))
        if role is Role.RATE:
            self.states[x] = None

    def read_flow(self, statement: Statement) -> None:
        reader, (*ends, rate) = _IndexReader(statement, self), statement.tree.children
        named = [
            (sign, end if isinstance(end, str) else end.children[0], getattr(end, "children", [0])[1:])
            for sign, end in zip((-1, 1), ends, strict=True)
            if end is not None
        ]
        if not named:
            raise statement.error(statement.tree, "a flow needs a source or a target")
        # A flow to a neighbour does not make the array longer: beyond its end, the flow leaves.
        targets = [(sign, *self._target(reader, token, nodes, shifted=False)) for sign, token, nodes in named]
        over, value = {i for _, _, where in targets for k in where for i in k.free_symbols}, reader.value(rate)
        for sign, x, where in targets:
            self.states[x] = None
            self.flows.setdefault(x, []).append((_Part(statement, where, sign * value), over))

    def read_real(self, statement: Statement) -> None:
        self.signed += [(statement, token) for token in statement.tree.children]

    def read_bound(self, statement: Statement) -> None:
        (node,) = statement.tree.children
        if node.data != "comparison" or {"==", "!=", "≠"} & set(node.children[1::2]):
            raise statement.error(node, "this is not an equation, a flow, a bound or an event")
        self.others += [(statement, r, {}) for r in sp.And.make_args(_IndexReader(statement, self).condition(node))]

    def read_when(self, statement: Statement) -> None:
        reader, changes = _IndexReader(statement, self), dict[sp.Symbol, list[_Part]]()
        for change in statement.tree.children[1].children:
            token, *nodes, right = change.children
            x, where = symbol(str(token)), reader.where(nodes)
            reader.item(token, *nodes)
            changes.setdefault(x, []).append(_Part(statement, where, reader.value(right)))
        read = reader.value if statement.tree.data == "every" else reader.condition
        self.others.append((statement, read(statement.tree.children[0]), changes))

    read_every = read_when_from_start = read_when

    def read_space(self, statement: Statement) -> None:
        raise statement.error(statement.tree, "a model cannot have both indices and space or age")

    read_at = read_age = read_space

    def read_table(self, statement: Statement) -> None:
        """Tables are known from the start."""

    def _index_over(self, span: range, taken: Iterable[sp.Symbol]) -> sp.Symbol:
        """Return an index with a range that is none of those taken, and make one if need be."""
        found = next((i for i, extent in self.extents.items() if extent == span and i not in taken), None)
        if found is None:
            names = (f"i{k}" for k in range(1, 10**6))
            found = symbol(next(n for n in names if n not in self.names and symbol(n) not in self.extents))
            self.extents[found] = span
        return found

    def _moved(self, expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr], outer: frozenset[sp.Symbol]) -> sp.Basic:
        """Return `expr` with its free indices replaced. Each sum gets an index that no enclosing part uses."""
        if isinstance(expr, Total):
            index = self._index_over(self.extents[expr.args[1]], outer)
            return Total(self._moved(expr.args[0], {**values, expr.args[1]: index}, outer | {index}), index)
        return (
            values.get(expr, expr) if not expr.args else expr.func(*(self._moved(a, values, outer) for a in expr.args))
        )

    def _matched(self, x: sp.Symbol, part: _Part, over: Iterable[sp.Symbol] = ()) -> tuple[sp.Expr, sp.Basic]:
        """Return a part's value in the indices of `x`, summed over those that it lacks, and where it applies."""
        values: dict[sp.Symbol, sp.Expr] = {}
        tests = []
        for own, position in zip(self.indices[x], part.where, strict=True):
            offset, index = position.as_coeff_Add()
            if index == 0 or index in values:
                tests.append(sp.Eq(own, values.get(index, 0) + offset))
                continue
            values[index], span, whole = own - offset, self._span(position, shifted=True), self.extents[own]
            tests += [own >= span.start] * (span.start > whole.start) + [own < span.stop] * (span.stop < whole.stop)
        value = part.value
        for index in (i for i in self.extents if i in over and i not in values):
            value = Total(value, index)
        if loose := [i for i in free_indices(value, {}, self.extents) if i not in values]:
            raise part.statement.error(
                part.statement.tree, f'the index "{loose[0]}" is neither on the left nor summed over'
            )
        return self._moved(value, values, frozenset(self.indices[x])), sp.And(*tests)

    def _joined(self, x: sp.Symbol, parts: Sequence[_Part], otherwise: sp.Expr | None) -> sp.Expr:
        """Return one expression for all the elements. A statement for fewer elements takes precedence."""
        own, shape = self.indices[x], [len(self.extents[i]) for i in self.indices[x]]
        grid = np.ix_(*(self.extents[i] for i in own))
        cases = [(*self._matched(x, part), part) for part in parts]
        masks = [
            np.broadcast_to(
                sp.lambdify(own, test, dummify=True)(*grid)
                if not isinstance(test, sp.And)
                else math.prod(sp.lambdify(own, t, dummify=True)(*grid) for t in test.args),
                shape,
            ).astype(bool)
            for _, test, _ in cases
        ]
        order = sorted(range(len(cases)), key=lambda k: masks[k].sum())
        for a, b in zip(order, order[1:], strict=False):  # noqa: RUF007
            if masks[a].sum() == masks[b].sum() and (masks[a] & masks[b]).any():
                raise cases[b][2].statement.error(
                    cases[b][2].statement.tree, f'these elements of "{x}" are already given'
                )
        if np.any(masks, axis=0).all():
            otherwise = cases[order.pop()][0]
        elif otherwise is None:
            raise parts[0].statement.error(
                parts[0].statement.tree, f'some elements of "{x}" are given here, and others nowhere'
            )
        return sp.Piecewise(*(cases[k][:2] for k in order), (otherwise, True))

    def _substituted(
        self, expr: sp.Basic, formulas: Mapping[sp.Symbol, sp.Expr], outer: frozenset[sp.Symbol]
    ) -> sp.Basic:
        """Return `expr` with definitions written out."""
        x, *where = expr.args if isinstance(expr, Item) else (expr,)
        if x in formulas:
            value = self._moved(formulas[x], dict(zip(self.indices[x], where, strict=True)), outer)
            inside = [
                sp.And(k >= self.extents[i].start, k < self.extents[i].stop)
                for k, i in zip(where, self.indices[x], strict=True)
                if self._span(k, True).start < self.extents[i].start or self._span(k, True).stop > self.extents[i].stop
            ]
            return choose(sp.And(*inside), value, sp.S.Zero)
        inner = outer | {expr.args[1]} if isinstance(expr, Total) else outer
        return expr.func(*(self._substituted(a, formulas, inner) for a in expr.args)) if expr.args else expr

    def _settle_indices(self) -> None:
        for x, spans in self.used.items():
            own: list[sp.Symbol] = []
            for span in self.declared.get(x, spans):
                own.append(self._index_over(span, own))
            self.indices[x] = tuple(own)
            if math.prod(len(self.extents[i]) for i in own) > MAX_ELEMENTS:
                raise ModelError(f'"{x}" has more than {MAX_ELEMENTS:,} elements, the limit.')

    def finish(self, name: str, description: str) -> StratifiedSystem:
        self._settle_indices()
        for role, wanted in ((Role.VALUE, False), (Role.INITIAL, True)):
            for x, (first, *_) in self.parts[role].items():
                if (x in self.states) != wanted:
                    message = no_such("state", x, map(str, self.states)) if wanted else f'"{x}" is a state'
                    raise first.statement.error(first.statement.tree, message)
        values = {x: self._joined(x, parts, None) for x, parts in self.parts[Role.VALUE].items()}
        defaults = {x: v for x, v in values.items() if all(part.value.is_number for part in self.parts[Role.VALUE][x])}
        places = {x: parts[0].statement for role in (Role.INITIAL, Role.VALUE) for x, parts in self.parts[role].items()}
        formulas: dict[sp.Symbol, sp.Expr] = {}
        for x, value in in_dependency_order(
            {x: v for x, v in values.items() if x not in defaults}, places, "definition"
        ).items():
            formulas[x] = self._substituted(value, formulas, frozenset(self.indices[x]))

        def written(expr: sp.Basic, own: Iterable[sp.Symbol] = ()) -> sp.Basic:
            whole = self._substituted(expr, formulas, frozenset(own))
            Gauge({}).check(whole)
            return whole.xreplace({Item(x, *i): x for x, i in self.indices.items() if i})

        def each(make: Callable[[sp.Symbol], sp.Expr], names: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
            return {x: written(make(x), self.indices[x]) for x in names}

        def rate(x: sp.Symbol) -> sp.Expr:
            flows = [self._matched(x, *flow) for flow in self.flows.get(x, ())]
            own = self._joined(x, self.parts[Role.RATE][x], sp.S.Zero) if x in self.parts[Role.RATE] else sp.S.Zero
            if self.discrete:
                element = Item(x, *self.indices[x]) if self.indices[x] else x
                return self._joined(x, self.parts[Role.RATE][x], None) - element
            return own + sp.Add(*(choose(test, value, sp.S.Zero) for value, test in flows))

        def changed(changes: Mapping[sp.Symbol, Any], x: sp.Symbol) -> sp.Expr:
            return self._joined(x, changes[x], Item(x, *self.indices[x]) if self.indices[x] else x)

        parameters = tuple(x for x in self.names.values() if x not in self.states and x not in formulas)
        bounds, events = [], []
        for statement, expr, changes in self.others:
            if statement.tree.data == "bound":
                bounds.append(written(expr, free_indices(expr, {}, self.extents)))
                continue
            if free_indices(expr, {}, self.extents) or not changes.keys() <= {*self.states, *parameters}:
                raise statement.error(
                    statement.tree, "an event has one moment for all groups, and changes only states and parameters"
                )
            new = each(partial(changed, changes), changes)
            kind, moment = statement.tree.data, written(expr)
            events.append(Event(Periodic(moment) if kind == "every" else Triggered(moment, kind != "when"), new))
        for statement, token in self.signed:
            if token not in self.names:
                raise statement.error(token, no_such("state or parameter", token, self.names))
        initial = each(lambda x: self._joined(x, self.parts[Role.INITIAL][x], None), self.parts[Role.INITIAL])
        system = StratifiedSystem(
            name, tuple(self.states), parameters, each(rate, self.states), (), each(formulas.__getitem__, formulas),
            defaults, in_dependency_order(initial, places, "initial value"), tuple(bounds),
            frozenset(self.names[token] for _, token in self.signed), tuple(events), description,
            {x: own for x, own in self.indices.items() if own}, self.extents,
            discrete=self.discrete, tables=self.tables,
        )  # fmt: skip
        if sum(map(system.size, system.symbols.values())) > MAX_ELEMENTS:
            raise ModelError(f"The model has more than {MAX_ELEMENTS:,} elements in all, the limit.")
        return check_system(settle_signs(system))  # type: ignore[return-value]


def read_strata(statements: Sequence[Statement], name: str, description: str) -> StratifiedSystem:
    draft = _Draft(check_one_time(statements), read_tables(statements, ()))
    for statement in sorted(statements, key=lambda s: s.tree.data != "index"):
        getattr(draft, f"read_{statement.tree.data}")(statement)
    if not draft.states:
        raise ModelError('The model has no states. Write an equation, "S[i]\' = ...", or a flow.')
    return draft.finish(name, description)
