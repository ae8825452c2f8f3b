"""The structure of sparse systems of equations."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import TypeVar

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

    `options[row]` are the columns that the row may take, best first. Found by augmenting paths.
    """
    row_of: dict[int, int] = {}
    column_of: dict[int, int] = {}
    for start in range(len(options)):
        reached_from: dict[int, int] = {}
        rows = [start]
        free = None
        for row in rows:
            fresh = [column for column in options[row] if column not in reached_from]
            reached_from.update(dict.fromkeys(fresh, row))
            free = next((column for column in fresh if column not in row_of), None)
            if free is not None:
                break
            rows.extend(row_of[column] for column in fresh)
        while free is not None:
            row = reached_from[free]
            previous = column_of.get(row)
            row_of[free], column_of[row] = row, free
            free = previous
    return row_of
