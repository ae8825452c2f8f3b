"""The equilibria of one face over a grid of two parameters, by natural-parameter continuation from cell to cell.

Each equilibrium that is found starts Newton's method in the four cells beside it, and the whole front is solved at
once. So one seed gives its whole sheet, up to the folds and the edges of the face, whether it is stable there or not.
"""

from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from epigen.algebra.arrays import batched
from epigen.algebra.calculus import jacobian
from epigen.analysis.equilibria.equations import Face
from epigen.dynamics.branches import face_system
from epigen.dynamics.flow_map import Array
from epigen.dynamics.orbits import LogCoordinates
from epigen.errors import AnalysisError
from epigen.system import Time

#: Newton's steps from a neighbouring cell. Each changes no state by more than a factor e, and the last by CONVERGED.
MAX_STEPS, CONVERGED = 25, 1e-9
#: What may be left of an equation, against its largest derivative.
RESIDUAL = 1e-8
#: Equilibria of a cell whose coordinates are this close are one. Beside a fold, they are good to about 1e-8.
SAME = 1e-5
#: More equilibria than this on one face, in one cell, are taken for a continuum.
MAX_EQUILIBRIA = 12
#: A rate of growth this small against the largest eigenvalue is 0, as in `Curve.unstable_count`.
ROUNDING = 1e-12


class Sheets:
    """`stable` counts the stable equilibria in each cell of the `grid`, which has the two parameters' values by cell.

    The parameters are NaN in the cells that are left out.
    """

    def __init__(
        self, face: Face, coordinates: LogCoordinates, parameters: Sequence[sp.Symbol], grid: Array, time: Time
    ) -> None:
        self.coordinates, self.grid, self.time = coordinates, grid, time
        present, equations, matrix = face_system(face, coordinates)
        self._sizes = len(equations), len(present), matrix.rows
        self._equations = batched([*present, *parameters], [*equations, *jacobian(equations, present)])
        self._jacobian = batched([*present, *parameters], list(matrix))
        self.stable = np.zeros(grid.shape[:2], int)
        self._found: dict[tuple[int, int], list[Array]] = {}

    def spread(self, cell: tuple[int, int], point: Array) -> None:
        """Add an equilibrium of a cell, and those that are connected to it."""
        cells, unknowns = np.array([cell]), self.coordinates.of(point)[None]
        while len(cells):
            unknowns, converged = self._solved(cells, unknowns)
            new = [k for k in np.flatnonzero(converged) if self._add(tuple(cells[k]), unknowns[k])]
            cells, unknowns = cells[new], unknowns[new]
            np.add.at(self.stable, tuple(cells.T), self._is_stable(cells, unknowns))
            cells = np.concatenate([cells + step for step in ((1, 0), (-1, 0), (0, 1), (0, -1))])
            inside = ((cells >= 0) & (cells < self.stable.shape)).all(axis=1)
            cells, unknowns = cells[inside], np.tile(unknowns, (4, 1))[inside]

    def _add(self, cell: tuple[int, int], unknowns: Array) -> bool:
        known = self._found.setdefault(cell, [])
        if any(abs(unknowns - other).max(initial=0) < SAME for other in known):
            return False
        if len(known) == MAX_EQUILIBRIA:
            raise AnalysisError("The equilibria form a continuum, so there is no one region in which they are stable.")
        known.append(unknowns)
        return True

    def _states(self, unknowns: Array) -> Array:
        return np.where(self.coordinates.logged, np.exp(unknowns), unknowns * self.coordinates.size)

    def _evaluated(self, function: Callable[[Array], Array], cells: Array, unknowns: Array) -> Array:
        """Return a row of a function's entries for each cell."""
        with np.errstate(all="ignore"):
            return function(np.hstack([self._states(unknowns), self.grid[tuple(cells.T)]]))

    def _solved(self, cells: Array, unknowns: Array) -> tuple[Array, Array]:
        """Return where Newton's method ends in each cell, and whether that is an equilibrium."""
        (rows, columns, _), unknowns = self._sizes, unknowns.copy()
        converged, active = np.zeros(len(cells), bool), np.flatnonzero(np.isfinite(self.grid[tuple(cells.T)][:, 0]))
        for _ in range(MAX_STEPS):
            entries = self._evaluated(self._equations, cells[active], unknowns[active])
            defined = np.isfinite(entries).all(axis=1)
            active, entries = active[defined], entries[defined]
            scales = np.where(self.coordinates.logged, self._states(unknowns[active]), self.coordinates.size)
            slopes = entries[:, rows:].reshape(len(active), rows, columns) * scales[:, None, :]
            sizes = np.abs(slopes).max(axis=2, initial=0, keepdims=True) + 1e-300
            with np.errstate(all="ignore"):
                residuals = entries[:, :rows, None] / sizes
                steps = -_least_squares(slopes / sizes, residuals)[..., 0]
                longest = np.abs(steps).max(axis=1, initial=0)
                unknowns[active] += steps / np.maximum(longest, 1)[:, None]
            converged[active] = (longest < CONVERGED) & (np.abs(residuals).max(axis=(1, 2), initial=0) < RESIDUAL)
            if not len(active := active[longest >= CONVERGED]):
                break
        return unknowns, converged

    def _is_stable(self, cells: Array, unknowns: Array) -> Array:
        size = self._sizes[2]
        matrices = self._evaluated(self._jacobian, cells, unknowns).reshape(len(cells), size, size)
        if not np.isfinite(matrices).all():
            raise AnalysisError(
                "The rates have no derivative at some of the equilibria, so their stability is unknown."
            )
        spectra = np.linalg.eigvals(matrices).astype(complex) + self.time.neutral
        noise = ROUNDING * np.abs(spectra).max(axis=1, initial=0, keepdims=True)
        stable: Array = (self.time.growth(spectra) <= noise).all(axis=1)
        return stable


def _least_squares(matrices: Array, sides: Array) -> Array:
    """Solve a stack of systems. Conserved totals can make them singular or not square, and then it takes longer."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        solutions: Array = np.linalg.pinv(matrices) @ sides
        return solutions
