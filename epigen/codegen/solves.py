"""Linear and nonlinear solves, as calls of the kernel's own procedures."""

from collections.abc import Sequence
from dataclasses import dataclass

from epigen.algebra.envelope import Envelope
from epigen.codegen import ir
from epigen.codegen.layout import Reference, RoutineScope
from epigen.codegen.names import plain
from epigen.step.statements import LU, ArrayLU, BandedLU, Newton, Solve
from epigen.system import Axis

#: Lines of a rectangle that are solved side by side: a vector register's worth.
BATCH = 8


@dataclass(frozen=True)
class Dense:
    """A square matrix, and where in it each stored entry belongs."""

    size: int
    offsets: tuple[int, ...]


@dataclass(frozen=True)
class Band:
    """A banded matrix for each line along one axis, which is the last if `inner`.

    It has `size` unknowns at each node and `half` diagonals on either side of the main one. Each of `entries` is a row,
    a column and the offset of the node that it couples to.
    """

    size: int
    half: int
    periodic: bool
    inner: bool
    entries: tuple[tuple[int, int, int], ...]
    batch: int


class Solves:
    """Lowers the solves of one kernel, and notes what they need of it."""

    def __init__(self, axes: Sequence[Axis], lanes: int) -> None:
        self.axes = axes
        self._batch = BATCH if len(axes) == 2 else lanes
        self.dense: dict[str, Dense] = {}
        self.bands: dict[str, Band] = {}
        self.envelopes: dict[str, Envelope] = {}
        self.iterates = False

    def factorisation(self, lu: LU, scope: RoutineScope) -> ir.Call:
        name, entries = plain(lu.entries.name), scope.array(lu.entries).pointer
        if isinstance(lu, BandedLU):
            self.bands[name] = band = self._band(lu)
            return ir.Call(ir.External(f"factor_{name}", _band_cost(band)), (ir.WORK, entries))
        self.dense[name] = Dense(lu.size, tuple(i * lu.size + j for i, j in lu.positions))
        offsets = ir.Variable(f"offsets_{name}", ir.Type.POINTER)
        return ir.Call(ir.External("lu_factor", lu.size**3 // 8), (*_factors(lu), len(lu.positions), entries, offsets))

    def array_factorisation(self, lu: ArrayLU, scope: RoutineScope) -> list[ir.Statement]:
        """Return the loops that add up the entries of a matrix over all elements, and then its factorisation."""
        layout, matrix = scope.layout, _envelope(lu)
        self.envelopes[plain(lu.entries.name)] = lu.envelope
        code: list[ir.Statement] = [ir.Call(ir.External("envelope_clear"), (matrix,))]
        for coupling in lu.couplings:
            references = map(Reference.of, (coupling.state, coupling.element))
            row, column = (layout.row(scope.slot(each.symbol), each.positions)[0] for each in references)
            add = ir.Call(ir.External("envelope_add", 1), (matrix, row, column, scope.address(coupling.value)))
            code += layout.loops(coupling.indices(layout.system), [add])
        return [*code, ir.Call(ir.External("envelope_factor", 2 * lu.envelope.work), (matrix,))]

    def substitution(self, solve: Solve, scope: RoutineScope) -> ir.Call:
        lu, vectors = solve.factor, (scope.array(solve.source).pointer, scope.array(solve.target).pointer)
        if isinstance(lu, BandedLU):
            procedure = ir.External(f"solve_{plain(lu.entries.name)}", _band_cost(self._band(lu)))
            return ir.Call(procedure, (ir.WORK, *vectors))
        if isinstance(lu, ArrayLU):
            return ir.Call(ir.External("envelope_solve", 4 * int(lu.envelope.widths.sum())), (_envelope(lu), *vectors))
        return ir.Call(ir.External("lu_solve", lu.size**2), (*_factors(lu), *vectors))

    def newton(self, newton: Newton, body: Sequence[ir.Statement], scope: RoutineScope) -> list[ir.Statement]:
        """Return the iteration whose corrections `body` computes."""
        self.iterates = True
        target, guess, correction = (scope.array(v).pointer for v in (newton.target, newton.guess, newton.correction))
        unknowns = (ir.WORK, len(newton.target.symbols), target)
        iteration, limit = ir.Variable("iteration", ir.Type.INT), ir.Variable("NEWTON_LIMIT", ir.Type.INT)
        converged = ir.Apply("correct", (*unknowns, correction, iteration))
        return [
            ir.Call(ir.External("start_newton"), (*unknowns, guess)),
            ir.Loop(iteration, 0, limit, (*body, ir.If(converged, (ir.Break(),)))),
        ]

    def _band(self, lu: BandedLU) -> Band:
        periodic, size = self.axes[lu.axis].periodic, lu.size
        entries = tuple((i, j, k) for (i, j), k in zip(lu.positions, lu.offsets, strict=True))
        # A ring is numbered from both ends in turn, which keeps its matrix banded, at twice the width.
        half = max(2 * abs(k) * size + abs(j - i) if periodic else abs(k * size + j - i) for i, j, k in entries)
        return Band(size, half, periodic, lu.axis == len(self.axes) - 1, entries, self._batch)


def _factors(lu: LU) -> tuple[ir.Expression, ...]:
    name = plain(lu.entries.name)
    return lu.size, ir.Member(f"lu_{name}"), ir.Member(f"pivots_{name}")


def _envelope(lu: ArrayLU) -> ir.Expression:
    return ir.Apply(f"envelope_{plain(lu.entries.name)}", (ir.WORK,))


def _band_cost(band: Band) -> int:
    return 4 * band.size * (band.half + 1) ** 2
