"""Passes over a grid, and how several of them cross a rectangle together.

One after another, each pass would stream its fields through the cache. Together, each follows the one before it
by as few lines as its stencil allows, and a field that no one needs afterwards keeps only the lines in use.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from epigen.codegen.lowering import Piece

#: The mask of a field that keeps all its lines.
WHOLE = -1


@dataclass(frozen=True)
class Loop:
    """A loop along one line of nodes. `rows` gives the array, the row and the line of each field argument."""

    name: str
    rows: Mapping[str, tuple[str, int, int]]
    clocks: Sequence[str]
    variables: tuple[str, ...]
    lines: Sequence[str]
    peaks: Sequence[str]
    sums: Sequence[str]


@dataclass(frozen=True)
class Pass:
    """Assignments at every node. For each range of lines, `cases` has the loops along one, with their ranges.

    Arrays that start with an underscore are arguments of a routine. A pass of a routine is compiled only once.
    """

    name: str
    cases: Mapping[tuple[str, str], Sequence[tuple[str, Loop]]]

    @property
    def loops(self) -> list[Loop]:
        return [loop for case in self.cases.values() for _, loop in case]

    @property
    def arrays(self) -> list[str]:
        return sorted({array for loop in self.loops for array, _, _ in loop.rows.values()})

    @property
    def clocks(self) -> list[str]:
        return sorted({clock for loop in self.loops for clock in loop.clocks})

    @property
    def totals(self) -> list[str]:
        return [*self.loops[-1].peaks, *self.loops[-1].sums]

    @property
    def shared(self) -> bool:
        return any(array.startswith("_") for array in self.arrays)

    def reach(self, array: str) -> int:
        """Return how many lines away it reads an array."""
        return max(abs(line) for loop in self.loops for name, _, line in loop.rows.values() if name == array)


@dataclass(frozen=True)
class Visit:
    """A pass, and the arrays that its routine was called with."""

    what: Pass
    arguments: Mapping[str, str]

    def actual(self, array: str) -> str:
        return self.arguments.get(array, array) if array.startswith("_") else f"block.{array}"


def together(visits: Sequence[Visit], passing: Collection[str] = ()) -> Piece:
    """Return the piece that makes these passes in one crossing. The arrays `passing` are not needed outside it."""
    lags, first, depth = [0], dict[str, int](), dict[str, int]()
    for visit in visits:
        reaches = {visit.actual(array): visit.what.reach(array) for array in visit.what.arrays}
        lags.append(lags[-1] + max((reach for array, reach in reaches.items() if array in first), default=0))
        for array, reach in reaches.items():
            depth[array] = max(depth.get(array, 0), lags[-1] + reach - first.setdefault(array, lags[-1]))
    masks = {array: (1 << lines.bit_length()) - 1 if array in passing else WHOLE for array, lines in depth.items()}
    return Piece("nodes", {"visits": list(zip(visits, lags[1:], strict=True)), "masks": masks, "lag": lags[-1]})
