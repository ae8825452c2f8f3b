"""What the left side of `=` declares, and the order in which definitions can be computed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from epigen.language.expressions import are_variables, is_time
from epigen.language.limits import Gauge
from epigen.language.syntax import RESERVED, Node, Statement
from epigen.system import symbol


class Role(Enum):
    RATE = "an equation"
    VALUE = "a value"
    INITIAL = "an initial value"
    HISTORY = "a history"


@dataclass(frozen=True)
class Declaration:
    role: Role
    token: Node
    right: Node


def declaration(statement: Statement, coordinates: Collection[str] = ()) -> Declaration | None:
    """Return what an equation declares, or None if its left side is not a form that declares."""
    left, right = statement.tree.children
    first, *rest = left.children
    if left.data == "call" and len(rest) == 1 and rest[0].data == "comparison" and is_time(rest[0].children[0]):
        _, sign, *end = rest[0].children
        if sign not in ("<", "<=", "≤") or len(end) != 1 or end[0].children != ["0"]:
            raise statement.error(rest[0], f'a history is written "{first}(t <= 0) = ..."')
        return Declaration(Role.HISTORY, free_name(statement, first), right)
    if left.data == "name" or (left.data == "call" and first != "next" and are_variables(rest, coordinates)):
        return Declaration(Role.VALUE, free_name(statement, first), right)
    if left.data == "rate" and (rest[0] is None or is_time(rest[0])):
        return Declaration(Role.RATE, free_name(statement, first), right)
    if left.data == "call" and len(rest) == 1 and rest[0].data == "number" and float(rest[0].children[0]) == 0:
        return Declaration(Role.INITIAL, free_name(statement, first), right)
    if left.data == "factors" and len(rest) == 2 and rest[0] == "/" and rest[1].children == ["dt"]:
        timed = first.data == "call" and len(first.children) == 2 and is_time(first.children[1])
        token = first.children[0]
        if (first.data == "name" or timed) and token.startswith("d") and token[1:].isidentifier():
            return Declaration(Role.RATE, free_name(statement, token.update(value=token[1:])), right)
    return None


def stepped(statement: Statement) -> Node | None:
    """Return `X` if an equation is `next(X) = ...`."""
    left = statement.tree.children[0]
    return left.children[1] if left.data == "call" and left.children[0] == "next" and len(left.children) == 2 else None


def check_one_time(statements: Sequence[Statement]) -> bool:
    """Return whether a model is in discrete time, unless it mixes the two."""
    equations = [s for s in statements if s.tree.data == "equation"]
    if not any(stepped(s) is not None for s in equations):
        return False
    for s in statements:
        rate = s.tree.data == "equation" and (s.tree.children[0].data in ("rate", "item_rate", "factors"))
        if rate or s.tree.data in ("flow", "space", "age"):
            raise s.error(s.tree, 'a model with "next" is in discrete time, and has no rates, flows, space or age')
    return True


def read_tables(statements: Sequence[Statement], coordinates: Collection[str]) -> dict[sp.Symbol, sp.Symbol]:
    """Return each table, and its usual argument."""
    tables = {}
    for statement in (s for s in statements if s.tree.data == "table"):
        for token, argument in zip(statement.tree.children[::2], statement.tree.children[1::2], strict=True):
            if argument not in ("t", *coordinates):
                raise statement.error(
                    argument, f"a table is declared as a function of {' or '.join(('t', *coordinates))}"
                )
            if symbol(str(free_name(statement, token))) in tables:
                raise statement.error(token, f'"{token}" is already a table')
            tables[symbol(str(token))] = symbol(str(argument))
    return tables


def free_name(statement: Statement, token: Node) -> Node:
    if token in RESERVED:
        raise statement.error(token, f'"{token}" is taken: it is {RESERVED[token]}. Choose another name')
    return token


def in_dependency_order(
    values: Mapping[sp.Symbol, sp.Expr], places: Mapping[sp.Symbol, Statement], what: str
) -> dict[sp.Symbol, sp.Expr]:
    """Return `values` with each after those that it names, having checked how large each would grow."""
    rank = {x: i for i, x in enumerate(values)}
    needs = {x: sorted(value.free_symbols & rank.keys(), key=rank.__getitem__) for x, value in values.items()}
    order = list(values)
    if any(rank[other] >= rank[x] for x in values for other in needs[x]):
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            path = " -> ".join(x.name for x in cycle[:12])
            place = places[cycle[0]]
            raise place.error(place.tree, f'the {what} of "{cycle[0]}" depends on itself: {path}') from None
    done: dict[sp.Symbol, sp.Expr] = {}
    gauge = Gauge(done)
    for x in order:
        with places[x].blame(places[x].tree):
            gauge.check(values[x])
        done[x] = done.get(values[x], values[x]) if values[x].is_Symbol else values[x]
    return done
