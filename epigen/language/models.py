"""Model text to `System`."""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from epigen.errors import ModelError, no_such
from epigen.language.consistency import check_system, expanded, settle_signs
from epigen.language.declarations import (
    Declaration,
    Role,
    check_one_time,
    declaration,
    free_name,
    in_dependency_order,
    read_tables,
    stepped,
)
from epigen.language.expressions import FUNCTIONS, Reader
from epigen.language.limits import MAX_STATES, Gauge
from epigen.language.source import Source
from epigen.language.space import SpaceDraft
from epigen.language.strata import read_strata
from epigen.language.syntax import Node, Statement, parse
from epigen.system import Event, Flow, Periodic, System, Time, Triggered, symbol


def read_model(text: str, name: str, origin: str) -> System:
    """Return the system that `text` declares. Errors cite it as `origin`."""
    source = Source.of(text, origin)
    statements = parse(source)
    if any(statement.tree.data == "index" for statement in statements):
        return read_strata(statements, name, source.description)
    for statement in statements:
        for tree in statement.tree.iter_subtrees():
            if tree.data.startswith("item") or (tree.data == "change" and len(tree.children) > 2):
                raise statement.error(
                    tree, 'indices must be declared, as in "index i in 1..16"; to group, use round brackets'
                )
    draft = _Draft(check_one_time(statements))
    for statement in sorted(statements, key=lambda s: s.tree.data not in ("space", "age")):
        draft.declare(statement)
    draft.tables = read_tables(statements, draft.space.names)
    if not draft.states:
        hint = " To read a file or a catalogue model, use epigen.load." if len(statements) == 1 else ""
        raise ModelError(f'{origin} has no states. Write an equation, "S\' = ...", or a flow, "S -> I : rate".{hint}')
    for statement in statements:
        getattr(draft, f"read_{statement.tree.data}")(statement)
    return draft.finish(name, source.description)


class _InitialReader(Reader):
    def at_time(self, token: Node, time: sp.Expr) -> sp.Expr:
        return self.name(token) if time == 0 else super().at_time(token, time)


class _Draft:
    """A system under construction. `declare` sees each statement, and then the method of its kind."""

    def __init__(self, discrete: bool) -> None:
        self.discrete = discrete
        self.tables: dict[sp.Symbol, sp.Symbol] = {}
        self.states: dict[str, sp.Symbol] = {}
        self.declared: dict[tuple[Role, str], Statement] = {}
        self.timed: dict[str, Statement] = {}
        self.names: dict[str, sp.Symbol] = {}
        self.values: dict[Role, dict[sp.Symbol, sp.Expr]] = {role: {} for role in Role}
        self.flows: list[Flow] = []
        self.bounds: list[sp.Rel] = []
        self.events: list[Event] = []
        self.signed: list[sp.Symbol] = []
        self.space = SpaceDraft()
        self.used: set[str] = set()
        #: Names that must turn out to be in use, and expressions to check once definitions are known.
        self.mentions: list[tuple[Statement, Node]] = []
        self.expressions: list[tuple[Statement, Node, sp.Basic]] = []

    def declare(self, statement: Statement) -> None:
        if statement.tree.data in ("space", "age"):
            self.space.declare(statement)
        elif statement.tree.data == "flow":
            for token in filter(None, statement.tree.children[:2]):
                self._add_state(statement, free_name(statement, token))
        elif statement.tree.data == "equation":
            found = self._declaration(statement)
            if earlier := self.declared.get((found.role, found.token)):
                line = earlier.error(earlier.tree, "").line
                raise statement.error(found.token, f'"{found.token}" already has {found.role.value}, on line {line}')
            self.declared[found.role, str(found.token)] = statement
            if found.role is Role.RATE:
                self._add_state(statement, found.token)
            elif found.role is Role.VALUE:
                self.timed[str(found.token)] = statement

    def _add_state(self, statement: Statement, token: Node) -> None:
        self.states.setdefault(str(token), symbol(str(token)))
        self.timed[str(token)] = statement
        if len(self.states) > MAX_STATES:
            raise statement.error(token, f"more than {MAX_STATES:,} states, the limit")

    def _declaration(self, statement: Statement) -> Declaration:
        if found := declaration(statement, self.space.names):
            return found
        if (inner := stepped(statement)) is not None and inner.data == "name":
            return Declaration(Role.RATE, free_name(statement, inner.children[0]), statement.tree.children[1])
        message = "the left side must be a rate (S'), a next value (next(S)), a name (beta) or an initial value (S(0))"
        raise statement.error(statement.tree, message)

    def _reader(self, statement: Statement) -> Reader:
        return Reader(statement, self.names, self.timed, self.space.names, self.tables)

    def _read(self, statement: Statement, node: Node, read: Callable[[Node], sp.Basic]) -> sp.Basic:
        expr = read(node)
        self.used.update(str(tree.children[0]) for tree in node.find_data("name"))
        self.expressions.append((statement, node, expr))
        return expr

    def read_equation(self, statement: Statement) -> None:
        found = self._declaration(statement)
        name = str(found.token)
        kind = _InitialReader if found.role is Role.INITIAL else Reader
        reader = kind(statement, self.names, self.timed, self.space.names, self.tables)
        if found.role is Role.VALUE and name in self.states:
            raise statement.error(found.token, f'"{name}" is a state; for its initial value write "{name}(0) = ..."')
        if found.role in (Role.INITIAL, Role.HISTORY) and name not in self.states:
            raise statement.error(found.token, no_such("state", name, self.states))
        target = reader.name(found.token)
        value = self._read(statement, found.right, reader.value)
        self.values[found.role][target] = value - target if self.discrete and found.role is Role.RATE else value
        self.used.add(name)

    def read_flow(self, statement: Statement) -> None:
        source, target, rate = statement.tree.children
        if source == target:
            message = f'a flow cannot lead from "{source}" to itself' if source else "a flow needs a source or a target"
            raise statement.error(statement.tree, message)
        value = self._read(statement, rate, self._reader(statement).value)
        self.flows.append(Flow.between(self.states.get(source), self.states.get(target), value))

    def read_real(self, statement: Statement) -> None:
        for token in statement.tree.children:
            self.mentions.append((statement, free_name(statement, token)))
            self.signed.append(symbol(str(token)))

    def read_bound(self, statement: Statement) -> None:
        (node,) = statement.tree.children
        if node.data != "comparison" or {"==", "!=", "≠"} & set(node.children[1::2]):
            advice = "this is not an equation, a flow, a bound or an event"
            if node.data in ("signed", "terms") and statement.source.text[statement.offset :].lstrip()[:1] in "+-":
                advice += "; to continue a line, end it with the operator or put the whole side in brackets"
            raise statement.error(node, advice)
        reader = Reader(statement, dict(self.names), self.timed)
        reader.condition(node)
        for relation in reader.relations(*node.children):
            if relation is sp.false:
                raise statement.error(node, "this bound never holds")
            if relation is not sp.true:
                self.bounds.append(relation)
                self.expressions.append((statement, node, relation))
        tokens = [tree.children[0] for tree in node.find_data("name")]
        self.mentions += [(statement, free_name(statement, token)) for token in tokens if token != "pi"]

    def read_when(self, statement: Statement) -> None:
        condition = self._read(statement, statement.tree.children[0], self._reader(statement).condition)
        if any(relation.rel_op in ("==", "!=") for relation in condition.atoms(sp.Rel)):
            raise statement.error(statement.tree.children[0], 'an equality can be stepped over; write ">=" or "<="')
        self._add_event(statement, Triggered(condition, statement.tree.data != "when"))

    read_when_from_start = read_when

    def read_every(self, statement: Statement) -> None:
        period = self._read(statement, statement.tree.children[0], self._reader(statement).value)
        self._add_event(statement, Periodic(period))

    def read_space(self, statement: Statement) -> None:
        self.space.read_axis(
            statement, self.timed, lambda node: self._read(statement, node, self._reader(statement).value)
        )

    read_age = read_space

    def read_table(self, statement: Statement) -> None:
        for token in statement.tree.children[::2]:
            if token in (*self.timed, *self.space.names):
                raise statement.error(token, f'"{token}" cannot be a table and have an equation or a value too')
            self.names.setdefault(str(token), symbol(str(token)))
            self.used.add(str(token))

    def read_at(self, statement: Statement) -> None:
        self.space.read_ends(statement, lambda node: self._read(statement, node, self._reader(statement).value))

    def _add_event(self, statement: Statement, trigger: Triggered | Periodic) -> None:
        changes = {}
        for change in statement.tree.children[1].children:
            token, right = change.children
            target = symbol(str(free_name(statement, token)))
            if target in changes:
                raise statement.error(token, f'this event changes "{token}" twice')
            changes[target] = self._read(statement, right, self._reader(statement).value)
            self.mentions.append((statement, token))
        self.events.append(Event(trigger, changes))

    def finish(self, name: str, description: str) -> System:
        known = [*self.states, *(x for x in self.names if x in self.used)]
        for statement, token in self.mentions:
            if token not in self.states and token not in self.used:
                raise statement.error(token, no_such("state or parameter", token, known))
        places = {role: {symbol(x): s for (r, x), s in self.declared.items() if r is role} for role in Role}
        values = self.values[Role.VALUE]
        defaults = {x: value for x, value in values.items() if not _names_something(places[Role.VALUE][x])}
        formulas = {x: value for x, value in values.items() if x not in defaults}
        definitions = in_dependency_order(formulas, places[Role.VALUE], "definition")
        others = [
            x for x in self.names.values() if x.name not in (*self.states, *self.space.names) and x not in definitions
        ]
        system = System(
            name, tuple(self.states.values()), tuple(others), self.values[Role.RATE], tuple(self.flows),
            definitions, defaults, {}, tuple(self.bounds), frozenset(self.signed), tuple(self.events), description,
            time=Time.DISCRETE if self.discrete else Time.CONTINUOUS, tables=self.tables,
        )  # fmt: skip
        gauge = Gauge(definitions)
        for statement, node, expr in self.expressions:
            with statement.blame(node):
                gauge.check(expr)
        for statement, node, expr in self.expressions:
            with statement.blame(node):
                expanded(system, expr)
        for statement, token in self.mentions:
            if statement.tree.data != "bound" and symbol(str(token)) in definitions:
                raise statement.error(token, f'"{token}" is a definition; only a state or a parameter can stand here')
        histories, initial = (
            {x: system.expand(value) for x, value in self.values[role].items()} for role in (Role.HISTORY, Role.INITIAL)
        )
        initial = in_dependency_order(
            {**histories, **initial}, places[Role.HISTORY] | places[Role.INITIAL], "initial value"
        )
        system = self.space.finish(
            replace(
                system,
                initial=initial,
                histories=histories,
            )
        )
        return check_system(settle_signs(system))


def _names_something(statement: Statement) -> bool:
    """Return whether the right side of an equation has a name in it, other than `pi` or a function's."""
    right = statement.tree.children[1]
    calls = [tree.children[0] for tree in right.find_data("call")]
    return any(tree.children[0] != "pi" for tree in right.find_data("name")) or not FUNCTIONS.keys() >= set(calls)
