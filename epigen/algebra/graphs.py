"""The structure of sparse systems of equations."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np
from sympy.utilities.iterables import strongly_connected_components

Node = TypeVar("Node", bound=Hashable)


def blocks(size: int, needs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Return the groups of indices that need each other, each after the groups that it needs.

    A pair `(i, j)` says that `i` needs `j`. These are the diagonal blocks of a block-triangular form.
    """
    return [sorted(group) for group in strongly_connected_components((list(range(size)), sorted(needs)))]


def strong_components(nodes: Sequence[Node], edges: Iterable[tuple[Node, Node]]) -> list[list[Node]]:
    """Return the strongly connected components of a graph. Edges to other nodes are ignored."""
    index = {node: k for k, node in enumerate(nodes)}
    pairs = {(index[a], index[b]) for a, b in edges if a in index and b in index}
    return [[nodes[k] for k in group] for group in blocks(len(nodes), pairs)]


def components(nodes: Sequence[Node], edges: Iterable[tuple[Node, Node]]) -> list[list[Node]]:
    """Return the groups of nodes that edges connect, in whichever direction."""
    return strong_components(nodes, [pair for a, b in edges for pair in ((a, b), (b, a))])


def reachable(start: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> set[Node]:
    """Return some nodes, and those to which paths lead from them."""
    following: dict[Node, list[Node]] = {}
    for a, b in edges:
        following.setdefault(a, []).append(b)
    pending, found = list(start), set[Node]()
    for node in pending:
        if node not in found:
            found.add(node)
            pending += following.get(node, ())
    return found


def matching(options: Sequence[Collection[int]]) -> dict[int, int]:
    """Return a largest assignment of distinct rows to columns, as column -> row.

    `options[row]` are the columns that the row may take, best first. Nearly always each row in turn can take its best
    free column, which spares a compilation the import of scipy.
    """
    row_of: dict[int, int] = {}
    for row, columns in enumerate(options):
        free = next((column for column in columns if column not in row_of), None)
        if free is None:
            return _cheapest_matching(options)
        row_of[free] = row
    return row_of


def _cheapest_matching(options: Sequence[Collection[int]]) -> dict[int, int]:
    """Return, of the largest matchings, one with the least sum of the ranks of its columns."""
    from scipy.optimize import linear_sum_assignment

    width = 1 + max((column for columns in options for column in columns), default=0)
    forbidden = 1 + sum(map(len, options))
    cost = np.full((len(options), width), forbidden)
    for row, columns in enumerate(options):
        cost[row, list(columns)] = range(len(columns))
    pairs = zip(*linear_sum_assignment(cost), strict=True)
    return {int(column): int(row) for row, column in pairs if cost[row, column] < forbidden}
