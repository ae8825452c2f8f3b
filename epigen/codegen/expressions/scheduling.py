"""A graph as straight-line code: the loads first, and then an assignment for each value that deserves a name."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from epigen.codegen import ir
from epigen.codegen.expressions.graph import Node
from epigen.codegen.names import Names

#: An expression with more operands than this gets a name. That keeps lines short and Cython's recursion shallow.
MAX_OPERANDS = 7


def schedule(
    roots: Sequence[Node], names: Names, hints: Mapping[Node, str], stored: Callable[[Node], ir.Element | None]
) -> tuple[list[ir.Statement], list[ir.Expression]]:
    """Return assignments, and the values of `roots` after them. `stored` gives the place of a node that has one."""
    order, uses = _postorder(roots, stored)
    values: dict[Node, ir.Expression] = {}
    sizes: dict[Node, int] = {}
    loads: list[ir.Statement] = []
    assignments: list[ir.Statement] = []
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
            (loads if place else assignments).append(ir.Assign(variable, value))
            value, size = variable, 1
        values[node], sizes[node] = value, size
    return loads + assignments, [values[node] for node in roots]


def with_stores(code: Sequence[ir.Statement], stores: Mapping[ir.Element, ir.Expression]) -> list[ir.Statement]:
    """Return scheduled code with each value stored as soon as it is known and all loads are done.

    That frees its register. A compiler would otherwise put it aside on the stack, and copy it from there at the end.
    """
    place = {s.target: k for k, s in enumerate(code) if isinstance(s, ir.Assign)}
    loaded = sum(isinstance(s, ir.Assign) and isinstance(s.value, ir.Element) for s in code)
    timed = [*enumerate(code)]
    timed += [(max(place.get(value, len(code)), loaded - 1), ir.Assign(target, value)) for target, value in stores.items()]
    return [statement for _, statement in sorted(timed, key=lambda pair: pair[0])]


def calls_of(function: str, roots: Sequence[Node]) -> list[Node]:
    """Return the calls of a function on which some values depend."""
    return [node for node in _postorder(roots, lambda _: None)[0] if node.head == function]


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
