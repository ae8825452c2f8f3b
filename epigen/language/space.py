"""The statements `space`, `age` and `at`."""

from collections.abc import Callable, Collection
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import Diff
from epigen.errors import no_such
from epigen.language.declarations import free_name
from epigen.language.syntax import Node, Statement
from epigen.system import Age, Axis, Boundary, Space, System, symbol
from epigen.system.printing import text

MAX_AXES = 2
Read = Callable[[Node], sp.Expr]


class SpaceDraft:
    def __init__(self) -> None:
        self.names: list[str] = []
        self._aged = False
        self._axes: list[Axis] = []
        self._conditions: list[tuple[Statement, Node, sp.Expr, sp.Expr, sp.Expr]] = []

    def declare(self, statement: Statement) -> None:
        token = free_name(statement, statement.tree.children[0])
        if self.names and (self._aged or statement.tree.data == "age"):
            raise statement.error(token, "a model with age has no other coordinate")
        self._aged = statement.tree.data == "age"
        if token in self.names or len(self.names) == MAX_AXES:
            raise statement.error(
                token, f"a model has up to {MAX_AXES} dimensions of space, each with a name of its own"
            )
        self.names.append(str(token))

    def read_axis(self, statement: Statement, taken: Collection[str], read: Read) -> None:
        token, low, high, *ring = statement.tree.children
        if token in taken or f"d{token}" in taken:
            raise statement.error(token, f'"{token}" and its spacing "d{token}" need names that nothing else has')
        endless = self._aged and high.data == "name" and high.children[0] in ("inf", "infinity", "oo")
        self._axes.append(Axis(symbol(str(token)), read(low), sp.oo if endless else read(high), any(ring)))

    def read_ends(self, statement: Statement, read: Read) -> None:
        token, place, *conditions = statement.tree.children
        if token not in self.names:
            raise statement.error(token, no_such("coordinate", token, self.names))
        self._conditions += [(statement, node, read(place), *map(read, node.children)) for node in conditions]  # type: ignore[misc]

    def finish(self, system: System) -> System:
        """Return the system with its space, if it has any."""
        if not self._axes:
            return system
        axes = {
            a.coordinate.name: Axis(a.coordinate, system.expand(a.low), system.expand(a.high), a.periodic)
            for a in self._axes
        }
        ends: dict[tuple[object, ...], Boundary] = {}
        for statement, node, place, left, right in self._conditions:
            token = statement.tree.children[0]
            axis = axes[token]
            side = {axis.low: -1, axis.high: 1}.get(system.expand(place))
            if side is None or axis.periodic:
                options = "none, as it is periodic" if axis.periodic else f"{text(axis.low)} and {text(axis.high)}"
                raise statement.error(statement.tree.children[1], f'the ends of "{token}" are {options}')
            end = _end(
                system,
                axis,
                side,
                system.expand(left),
                right if left in system.states and not system.expand(right).has(Diff) else system.expand(right),
            )
            if self._aged and not (end and end.dirichlet and side < 0):
                raise statement.error(
                    node, f'births enter at the lowest age, as in "at {token} = {text(axis.low)}: S = mu"'
                )
            if end is None:
                raise statement.error(node, f'a condition at an end is written like "S = 1" or "diff(S, {token}) = 0"')
            if ends.setdefault((token, side, end.state), end) is not end:
                raise statement.error(node, f'"{end.state}" already has a condition at this end')
        kind = Age if self._aged else Space
        return replace(
            system,
            dimensions=tuple(kind(a.coordinate, a.low, a.high, a.periodic) for a in axes.values()),
            boundaries=tuple(ends.values()),
            domains=dict.fromkeys(system.states, tuple(a.coordinate for a in axes.values())),
        )


def _end(system: System, axis: Axis, side: int, left: sp.Expr, right: sp.Expr) -> Boundary | None:
    """Return the condition `left = right`, which gives a state or is linear in one state's derivative."""
    if left in system.states and not right.has(Diff):
        return Boundary(axis.coordinate, side, left, True, right)
    slopes = list((left - right).atoms(Diff))
    if len(slopes) != 1 or slopes[0].args[0] not in system.states or slopes[0].args[1] != axis.coordinate:
        return None
    unknown = sp.Dummy(real=True)
    gap = (left - right).xreplace({slopes[0]: unknown})
    factor = gap.diff(unknown)
    if factor.has(unknown) or factor == 0:
        return None
    return Boundary(axis.coordinate, side, slopes[0].args[0], False, -gap.xreplace({unknown: sp.S.Zero}) / factor)
