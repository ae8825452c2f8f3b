"""Loop fusion: each statement gets its loops from its shape, and neighbours with the same loops share them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.functions import Abs, At, IndexReduction, Item, MaxNorm, NodeSum
from epigen.codegen.layout import Reference, RoutineScope, Shape
from epigen.step.statements import Assign, Call, Combine, Statement, reads

#: A combination of more vectors than this stays a loop. They no longer fit in the registers, and one vector
#: instruction then serves several states.
MAX_INLINED_SOURCES = 9


@dataclass(frozen=True)
class Nest:
    """Statements inside a loop over each index of `loops`, and within those one over the nodes or the lanes.

    A nest that `accumulates` adds to its target, or the like, in each turn.
    """

    loops: Shape
    statements: list[Statement]
    accumulates: bool = False

    @property
    def assignments(self) -> list[Assign]:
        return [s for s in self.statements if isinstance(s, Assign)]

    @property
    def totals(self) -> list[Assign]:
        """The reductions over the nodes, whose values are known only when the loops end."""
        return [s for s in self.assignments if isinstance(s.value, MaxNorm | NodeSum)]


def inputs(part: Nest | Statement) -> set[sp.Symbol]:
    return set().union(*map(reads, part.statements)) if isinstance(part, Nest) else reads(part)


def fused(statements: Iterable[Statement], scope: RoutineScope, inline: bool) -> list[Nest | Statement]:
    """Return the assignments in nests, between the other statements. With `inline`, calls and combinations join."""
    parts: list[Nest | Statement] = []
    for statement in statements:
        if not (isinstance(statement, Assign) or (inline and _is_short(statement))):
            parts.append(statement)
            continue
        for nest in _nests(statement, scope) if isinstance(statement, Assign) else [Nest(Shape(), [statement])]:
            if parts and isinstance(last := parts[-1], Nest) and _can_join(last, nest, scope):
                last.statements.extend(nest.statements)
            else:
                parts.append(nest)
    return parts


def _is_short(statement: Statement) -> bool:
    return isinstance(statement, Call) or (
        isinstance(statement, Combine) and len(statement.sources) <= MAX_INLINED_SOURCES
    )


def _nests(statement: Assign, scope: RoutineScope) -> Iterator[Nest]:
    x, value = statement.target, statement.value
    own = scope.shape(x)
    if isinstance(value, IndexReduction):
        term, index = value.args
        # The last index of the result goes innermost, where its elements do not wait for each other.
        loops = Shape((*own.indices[:-1], index, *own.indices[-1:]), own.per_node)
        yield Nest(own, [Assign(x, value.operation.identity)])
        yield Nest(loops, [Assign(x, value.operation(x, term))], accumulates=True)
    elif isinstance(value, NodeSum):
        yield Nest(Shape(own.indices, per_node=True), [statement])
    elif not isinstance(value, MaxNorm):
        yield Nest(Shape(own.indices, scope.slots[x].array.per_node) if x in scope.slots else own, [statement])
    elif (loops := scope.shape(value.args[0])).per_node:
        yield Nest(loops, [statement])
    else:
        yield Nest(own, [Assign(x, sp.S.Zero)])
        yield Nest(loops, [Assign(x, sp.Max(x, Abs(value.args[0]), evaluate=False))], accumulates=True)


def _can_join(first: Nest, second: Nest, scope: RoutineScope) -> bool:
    if first.loops != second.loops or first.accumulates or second.accumulates:
        return False
    if first.loops == Shape():
        return True
    (statement,) = second.assignments
    if not _read_elsewhere(statement).isdisjoint(s.target for s in first.assignments):
        return False
    if not statement.value.free_symbols.isdisjoint(s.target for s in first.totals):
        return False
    # A value must not be overwritten while another turn of the loop still has to read it.
    slot = scope.slots.get(statement.target)
    return slot is None or all(scope.slots.get(x) != slot for s in first.assignments for x in _read_elsewhere(s))


def _read_elsewhere(statement: Assign) -> set[sp.Symbol]:
    """Return the symbols that a statement reads at other elements or nodes than its own."""
    return {Reference.of(part).symbol for part in statement.value.atoms(At, Item)}
