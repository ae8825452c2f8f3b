"""Loop peeling: a loop for the interior of an axis and one for each node near an end, so that none has a branch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.functions import At
from epigen.codegen import ir
from epigen.codegen.layout import Reference, RoutineScope
from epigen.step.statements import Assign
from epigen.transforms.method_of_lines import FAR, SIDES

#: The number of lines of the grid, and of nodes in each. A line runs along the last axis.
LINES, COLUMNS = ir.Member("rows", in_block=True), ir.Member("columns", in_block=True)


@dataclass(frozen=True)
class NodeRange:
    """A range of nodes along an axis, and the values of `Axis.distance` in it."""

    start: ir.Expression
    stop: ir.Expression
    distances: Mapping[sp.Symbol, sp.Expr]


def cases(statements: Sequence[Assign], scope: RoutineScope, k: int) -> list[NodeRange]:
    """Return the ranges of axis number `k` that the statements tell apart. The high end is first, the interior last."""
    axes = scope.layout.system.axes
    below, above = map(axes[k].distance, SIDES)
    along_lines = k == len(axes) - 1
    widths = [int(test.rhs) + 1 for s in statements for test in s.value.atoms(sp.Eq) if test.lhs in (below, above)]
    if along_lines or not axes[k].periodic:
        neighbours = (Reference.of(at) for s in statements for at in s.value.atoms(At))
        widths += [int(abs(at.offsets[k])) for at in neighbours if at.symbol not in scope.layout.node_symbols]
    width, count = max(widths, default=0), COLUMNS if along_lines else LINES
    found = []
    for d in range(width):
        found.append(NodeRange(ir.plus(count, -d - 1), ir.plus(count, -d), {below: FAR, above: sp.Integer(d)}))
        found.append(NodeRange(d, d + 1, {below: sp.Integer(d), above: FAR}))
    return [*found, NodeRange(width, ir.plus(count, -width), {below: FAR, above: FAR})]
