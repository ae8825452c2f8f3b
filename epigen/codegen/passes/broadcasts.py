"""Statements on a grid as assignments that each hold at every node, or else at none."""

from collections.abc import Iterable, Iterator

import sympy as sp

from epigen.codegen.layout import RoutineScope
from epigen.step.statements import Assign, Combine, Statement, elementwise


def with_combinations_split(statements: Iterable[Statement], scope: RoutineScope) -> Iterator[Statement]:
    """Yield a combination of fields as an assignment to each, so that they can share a loop with others."""
    for statement in statements:
        if isinstance(statement, Combine) and scope.array(statement.target).per_node:
            yield from (Assign(x, statement.value.xreplace(each)) for x, each in elementwise(statement))
        else:
            yield statement


def with_broadcasts(statements: Iterable[Statement], scope: RoutineScope) -> Iterator[Statement]:
    """Yield the statements with each number that is stored at every node computed once, and then copied."""
    numbers: dict[sp.Symbol, sp.Symbol] = {}
    for statement in statements:
        if not isinstance(statement, Assign):
            yield statement
            continue
        x, value = statement.target, statement.value.xreplace(numbers)
        if x in scope.slots and scope.slots[x].is_repeated:
            numbers[x] = scope.layout.fresh_symbol(x.name)
            scope.declare(numbers[x], x)
            yield Assign(numbers[x], value)
            value = numbers[x]
        yield Assign(x, value)
