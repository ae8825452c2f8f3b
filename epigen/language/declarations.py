"""What the left side of `=` declares, and the order in which definitions can be computed."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from enum import Enum
from graphlib import CycleError, TopologicalSorter

import lark
import sympy as sp

from epigen.errors import ModelError
from epigen.language.expressions import are_variables, is_time
from epigen.language.limits import Gauge
from epigen.language.syntax import Node, Statement, free_name
from epigen.system import Time


class Role(Enum):
    RATE = "an equation"
    VALUE = "a value"
    INITIAL = "an initial value"
    HISTORY = "a history"


@dataclass(frozen=True)
class Declaration:
    """`variable` is a name with any subscripts."""

    role: Role
    variable: Node
    right: Node

    @property
    def token(self) -> Node:
        return self.variable.children[0]


def declaration(statement: Statement, coordinates: Collection[str] = ()) -> Declaration | None:
    """Return what an equation declares, or None if its left side is not a form that declares."""
    left, right = statement.tree.children
    if (found := _role(statement, left, coordinates)) is None:
        return None
    free_name(statement, found[1].children[0])
    return Declaration(*found, right)


def _role(statement: Statement, left: Node, coordinates: Collection[str]) -> tuple[Role, Node] | None:
    variable, arguments = _applied(left)
    if left.data == "rate":
        variable, time = left.children
        return (Role.RATE, variable) if time is None or is_time(time) else None
    if left.data == "factors":
        return _leibniz(*left.children)
    if variable is None or _stepped(left) is not None:
        return None
    if are_variables(arguments, coordinates):
        return Role.VALUE, variable
    if len(arguments) == 1 and _is_zero(arguments[0]):
        return Role.INITIAL, variable
    if len(arguments) == 1 and arguments[0].data == "comparison" and is_time(arguments[0].children[0]):
        _, sign, *end = arguments[0].children
        if sign not in ("<", "<=", "≤") or len(end) != 1 or not _is_zero(end[0]):
            raise statement.error(arguments[0], f'a history is written "{variable.children[0]}(t <= 0) = ..."')
        return Role.HISTORY, variable
    return None


def _applied(node: Node) -> tuple[Node | None, Sequence[Node]]:
    """Return the variable and the arguments of `S`, `S[i]`, `S(...)` or `S[i](...)`."""
    first, *rest = node.children
    if node.data in ("name", "item"):
        return node, ()
    if node.data == "call":
        return lark.Tree("name", [first]), rest
    return first if node.data == "item_call" else None, rest


def _is_zero(node: Node) -> bool:
    return bool(node.data == "number" and float(node.children[0]) == 0)


def _leibniz(above: Node, *rest: Node) -> tuple[Role, Node] | None:
    """Read `dS/dt`."""
    variable, arguments = _applied(above)
    if variable is None or len(rest) != 2 or rest[0] != "/" or rest[1].children != ["dt"]:
        return None
    token, *subscripts = variable.children
    if not (token.startswith("d") and token[1:].isidentifier() and are_variables(arguments, ())):
        return None
    return Role.RATE, lark.Tree(variable.data, [token.update(value=token[1:]), *subscripts])


def _stepped(left: Node) -> Node | None:
    """Return the `X` of `next(X)`."""
    return left.children[1] if left.data == "call" and left.children[0] == "next" and len(left.children) == 2 else None


def model_declaration(statement: Statement, coordinates: Collection[str]) -> Declaration:
    """Return what an equation of a model declares. There `next(X)` is the rate of a model in discrete time."""
    left, right = statement.tree.children
    if (variable := _stepped(left)) is not None and variable.data in ("name", "item"):
        free_name(statement, variable.children[0])
        return Declaration(Role.RATE, variable, right)
    if found := declaration(statement, coordinates):
        return found
    message = "the left side must be a rate (S'), a next value (next(S)), a name (beta) or an initial value (S(0))"
    raise statement.error(statement.tree, message)


def time_of(statements: Sequence[Statement]) -> Time:
    """Return the time in which a model runs, unless it mixes the two."""
    lefts = [(s, s.tree.children[0] if s.tree.data == "equation" else s.tree) for s in statements]
    if all(_stepped(left) is None for _, left in lefts):
        return Time.CONTINUOUS
    for s, left in lefts:
        if left.data in ("rate", "factors", "flow", "space", "age"):
            raise s.error(s.tree, 'a model with "next" is in discrete time, and has no rates, flows, space or age')
    return Time.DISCRETE


def in_dependency_order(
    values: Mapping[sp.Symbol, sp.Expr], places: Mapping[sp.Symbol, Statement], what: str
) -> dict[sp.Symbol, sp.Expr]:
    """Return `values` with each after those that it names, having checked how large each would grow.

    An error points at the statement in `places`, if there is one.
    """

    def blame(x: sp.Symbol) -> AbstractContextManager[None]:
        return places[x].blame(places[x].tree) if x in places else nullcontext()

    rank = {x: i for i, x in enumerate(values)}
    needs = {x: sorted(value.free_symbols & rank.keys(), key=rank.__getitem__) for x, value in values.items()}
    order = list(values)
    if any(rank[other] >= rank[x] for x in values for other in needs[x]):
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            path = " -> ".join(x.name for x in cycle[:12])
            with blame(cycle[0]):
                raise ModelError(f'the {what} of "{cycle[0]}" depends on itself: {path}') from None
    done: dict[sp.Symbol, sp.Expr] = {}
    gauge = Gauge(done)
    for x in order:
        with blame(x):
            gauge.check(values[x])
        done[x] = done.get(values[x], values[x]) if values[x].is_Symbol else values[x]
    return done
