"""Wavefront fusion: several passes cross a rectangle together.

One after another, each pass would stream its fields through the cache. Together, each follows the one before it by as
few lines as its stencil allows, and a field that no one needs afterwards keeps only the lines in use, in a ring.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import sympy as sp

from epigen.codegen.layout import Array
from epigen.codegen.passes.fusion import Nest, inputs
from epigen.step.statements import Call, Statement

#: The mask of a field that keeps all its lines.
WHOLE = -1


def pop_wavefront(parts: list[Nest | Statement], is_one_pass: Callable[[Call], bool]) -> list[Nest | Call]:
    """Remove and return the last parts that can cross the grid together. Scalars among them stay, to come first."""
    front: list[Nest | Call] = []
    wanted: set[sp.Symbol] = set()
    for k, part in reversed(list(enumerate(parts))):
        if isinstance(part, Nest) and not part.loops.per_node and front:
            pass
        elif (isinstance(part, Call) and is_one_pass(part)) or (
            isinstance(part, Nest) and part.loops.per_node and wanted.isdisjoint(s.target for s in part.totals)
        ):
            front.insert(0, part)
            del parts[k]
        else:
            break
        wanted |= inputs(part)
    return front


def skew(reaches: Sequence[Mapping[Array, int]], transient: Collection[Array]) -> tuple[list[int], dict[Array, int]]:
    """Return by how many lines each pass trails the first, and the mask that numbers each array's lines.

    `reaches` says how many lines away each pass reads its arrays. Only these passes need the `transient` arrays.
    """
    lag, lags, first_lag, depth = 0, [], dict[Array, int](), dict[Array, int]()
    for reach in reaches:
        lag += max((lines for array, lines in reach.items() if array in first_lag), default=0)
        lags.append(lag)
        for array, lines in reach.items():
            depth[array] = max(depth.get(array, 0), lag + lines - first_lag.setdefault(array, lag))
    return lags, {a: (1 << lines.bit_length()) - 1 if a in transient else WHOLE for a, lines in depth.items()}
