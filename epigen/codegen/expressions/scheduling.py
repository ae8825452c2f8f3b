"""A graph as straight-line code: an assignment for each load, and for each value that deserves a name."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence

from epigen.codegen import ir
from epigen.codegen.expressions.graph import Node
from epigen.codegen.names import Names

#: An expression with more operands than this gets a name. That keeps lines short and Cython's recursion shallow.
MAX_OPERANDS = 7


def schedule(
    roots: Sequence[Node], names: Names, hints: Mapping[Node, str], stored: Callable[[Node], ir.Element | None]
) -> tuple[list[ir.Assign], list[ir.Expression]]:
    """Return assignments, and the values of `roots` after them. `stored` gives the place of a node that has one."""
    order, uses = _postorder(roots, stored)
    values: dict[Node, ir.Expression] = {}
    sizes: dict[Node, int] = {}
    assignments: list[ir.Assign] = []
    for node in order:
        value: ir.Expression
        if place := stored(node):
            value, size, named = place, 1, True
        elif isinstance(node.head, ir.Operator | str):
            operands = tuple(values[x] for x in node.operands)
            value = ir.Apply(node.head, operands) if isinstance(node.head, str) else ir.Operation(node.head, operands)
            size = sum(sizes[x] for x in node.operands)
            named = uses[node] > 1 or node in hints or size > MAX_OPERANDS
            named &= node.variability > ir.Variability.LITERAL and not node.is_condition
        else:
            value, size, named = node.head, 1, False
        if named:
            variable = ir.Variable(names.fresh(hints.get(node, "v")))
            assignments.append(ir.Assign(variable, value))
            value, size = variable, 1
        values[node], sizes[node] = value, size
    return assignments, [values[node] for node in roots]


def with_stores(code: Sequence[ir.Assign], stores: Mapping[ir.Element, ir.Expression]) -> list[ir.Assign]:
    """Return scheduled code with each value stored as soon as it is known and its array has been read.

    That frees its register. A compiler would otherwise put it aside on the stack, and copy it from there at the end.
    """
    known: dict[ir.Expression, int] = {s.target: k for k, s in enumerate(code)}
    last_read = {s.value.array: k for k, s in enumerate(code) if isinstance(s.value, ir.Element)}
    timed = [*enumerate(code)]
    for target, value in stores.items():
        timed.append((max(known.get(value, len(code)), last_read.get(target.array, 0)), ir.Assign(target, value)))
    return [statement for _, statement in sorted(timed, key=lambda pair: pair[0])]


def calls_of(functions: Collection[str], roots: Sequence[Node]) -> list[Node]:
    """Return the calls of some functions on which some values depend."""
    return [node for node in _postorder(roots, lambda _: None)[0] if node.head in functions]


def _postorder(roots: Sequence[Node], stored: Callable[[Node], object]) -> tuple[list[Node], Counter[Node]]:
    """Return the nodes, each after its operands, and how often each is used."""
    order: list[Node] = []
    uses: Counter[Node] = Counter()
    pending = [(node, False) for node in reversed(roots)]
    while pending:
        node, ready = pending.pop()
        if ready:
            order.append(node)
            continue
        uses[node] += 1
        if uses[node] == 1:
            pending.append((node, True))
            if stored(node) is None:
                pending.extend((operand, False) for operand in reversed(node.operands))
    return order, uses
