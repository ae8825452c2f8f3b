"""What the left side of `=` declares, and the order in which definitions can be computed."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from epigen.language.expressions import is_time
from epigen.language.limits import Gauge
from epigen.language.syntax import RESERVED, Node, Statement


class Role(Enum):
    RATE = "an equation"
    VALUE = "a value"
    INITIAL = "an initial value"


@dataclass(frozen=True)
class Declaration:
    role: Role
    token: Node
    right: Node


def declaration(statement: Statement) -> Declaration | None:
    """Return what an equation declares, or None if its left side is not a form that declares."""
    left, right = statement.tree.children
    first, *rest = left.children
    if left.data == "name" or (left.data == "call" and len(rest) == 1 and is_time(rest[0])):
        return Declaration(Role.VALUE, free_name(statement, first), right)
    if left.data == "rate" and rest[0] in (None, "t"):
        return Declaration(Role.RATE, free_name(statement, first), right)
    if left.data == "call" and len(rest) == 1 and rest[0].data == "number" and float(rest[0].children[0]) == 0:
        return Declaration(Role.INITIAL, free_name(statement, first), right)
    if left.data == "factors" and len(rest) == 2 and rest[0] == "/" and rest[1].children == ["dt"]:
        timed = first.data == "call" and len(first.children) == 2 and is_time(first.children[1])
        token = first.children[0]
        if (first.data == "name" or timed) and token.startswith("d") and token[1:].isidentifier():
            return Declaration(Role.RATE, free_name(statement, token.update(value=token[1:])), right)
    return None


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
