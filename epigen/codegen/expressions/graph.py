"""A graph of machine operations, in which equal subexpressions are one node (value numbering)."""

import math
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.functions import SMOOTH
from epigen.codegen import ir
from epigen.codegen.ir import Operator, Variability

#: The functions of the maths library.
_LIBRARY = ("pow", "expm1", "log1p", "stirling_error", "stirling_slope", *(function.__name__ for function in SMOOTH))
#: Latencies in cycles, typical of x86-64. They only decide the order of sums and products.
_ARITHMETIC: dict[Operator | str, int] = {
    Operator.ADD: 3,
    Operator.SUBTRACT: 3,
    Operator.MULTIPLY: 3,
    Operator.DIVIDE: 14,
    Operator.NEGATE: 0,
}
_LIBRARY_LATENCY, _OTHER_LATENCY = 50, 4


@dataclass(frozen=True, eq=False)
class Node:
    """An operator or the name of a function, with its operands; or a leaf, whose `head` is its value.

    `depth` is the latency, in cycles, from the states to this value.
    """

    head: Operator | str | ir.Expression
    operands: tuple["Node", ...]
    variability: Variability
    depth: int = 0
    calls_library: bool = False

    @property
    def is_condition(self) -> bool:
        return isinstance(self.head, Operator) and self.head not in _ARITHMETIC


class Graph:
    """Makes nodes, each only once."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[object, ...], Node] = {}

    def leaf(self, value: ir.Expression, variability: Variability) -> Node:
        return self._nodes.setdefault((type(value), value, variability), Node(value, (), variability))

    def integer(self, value: ir.Expression) -> Node:
        return self.leaf(value, Variability.LITERAL if isinstance(value, int) else Variability.STATE)

    def number(self, value: sp.Expr) -> Node:
        """Return a constant. One that is not real, such as `1/0` on a branch of `1/max(x, 0)`, is NaN."""
        try:
            number = float(value)
        except TypeError:
            number = math.nan
        size = self.leaf(abs(number), Variability.LITERAL)
        return self.node(Operator.NEGATE, size) if number < 0 else size

    def node(self, head: Operator | str, *operands: Node) -> Node:
        key = (head, *operands)
        if key not in self._nodes:
            variability = max(operand.variability for operand in operands)
            library = variability > Variability.PARAMETER and head in _LIBRARY
            latency = _LIBRARY_LATENCY if library else _ARITHMETIC.get(head, _OTHER_LATENCY)
            depth = max(operand.depth for operand in operands) + latency if variability is Variability.STATE else 0
            calls = library or any(operand.calls_library for operand in operands)
            self._nodes[key] = Node(head, operands, variability, depth, calls)
        return self._nodes[key]

    def count(self, operator: Operator) -> int:
        """Return how many operations of one kind must be done again for each state."""
        return sum(node.head is operator and node.variability is Variability.STATE for node in self._nodes.values())
