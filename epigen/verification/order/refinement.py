"""What compiled runs on a grid show: orders in the step and in each spacing, and loss of positivity."""

import warnings
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.proofs.verdict import Verdict
from epigen.errors import AnalysisError, EpigenWarning
from epigen.runtime.inputs.request import Array
from epigen.runtime.output.result import Result
from epigen.runtime.solver import Solver
from epigen.verification.order.convergence import Convergence

#: Intervals of the coarsest grid, and how often a grid of one dimension and of two is halved.
COARSEST, HALVINGS = 16, (6, 4)
FLOOR = 1e-11


def _differences(scheme: str, name: str, until: float, steps: list[float], runs: list[Array]) -> Convergence:
    """Return the study of runs whose steps halve, each against the next."""
    scale = np.abs(runs[-1]).reshape(len(runs[-1]), -1).max(axis=1) + 1e-300
    errors = np.array([(np.abs(a - b).reshape(len(a), -1).max(axis=1) / scale).max() for a, b in pairwise(runs)])
    usable = np.isfinite(errors) & (errors > FLOOR)
    if usable.sum() < 3:
        raise AnalysisError(
            f"In {name} the errors are at the level of rounding, or the runs fail. Choose other values, or until=."
        )
    return Convergence(scheme, until, np.array(steps[:-1])[usable], errors[usable], name)


def study_refinement(
    solver: Solver,
    parameters: Mapping[str, Any],
    initial: Mapping[str, Any],
    until: float | None,
    limit: Callable[[Any], float],
    wanted: list[str],
) -> dict[str, Convergence]:
    states, axes = solver.signature.states, [axis.name for axis in solver.signature.axes]
    scheme = solver.signature.scheme

    def run(end: float, dt: Any, grid: Any) -> Result:
        return solver.sweep([0, end], parameters, initial, dt=dt, grid=grid, keep=states)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", EpigenWarning)
        if until is None:
            # The time in which the quickest state changes by twice its size.
            first = run(1e-9, 1e-9, COARSEST)
            sizes = [(np.abs(first[x][0]).max(), np.abs(first[x][1] - first[x][0]).max()) for x in states]
            until = min([2e-9 * size / change for size, change in sizes if size and change] or [1.0])
        steps = [until / 2**k for k in range(2, 15)]
        runs = run(until, np.array(steps), COARSEST)
        found = {
            "t": _differences(
                scheme, "t", until, steps, [np.array([runs[x][k, 1] for x in states]) for k in range(len(steps))]
            )
        }
        for name in (name for name in wanted if name != "t"):
            counts = [COARSEST * 2**k for k in range(HALVINGS[len(axes) - 1] + 1)]
            grids = [[n if axis == name else COARSEST for axis in axes] for n in counts]
            dt = min(until / 256, limit(grids[-1]) / 2 or until / 4096)
            results = [run(until, dt, grid) for grid in grids]
            coarse = [
                np.array([r[x][1][tuple(slice(None, None, n // COARSEST) for n in g)] for x in states])
                for r, g in zip(results, grids, strict=True)
            ]
            found[name] = _differences(
                scheme, name, until, [float(np.diff(r.grid[name][:2])[0]) for r in results], coarse
            )
    return found


def negative_run(solver: Solver, parameters: Mapping[str, Any], compartments: list[str]) -> Verdict | None:
    """Return a witness against positivity: a spike on a small grid, and a step that takes a state below 0."""
    grid, generator = 2 * solver.signature.stencil_radius + 2, np.random.default_rng(0)
    shape = (400, *[grid + 1] * len(solver.signature.axes))
    sizes = 10.0 ** generator.integers(-2, 7, (400, *[1] * (len(shape) - 1)))
    initial = {x: sizes * (generator.random(shape) < 0.4) for x in solver.signature.states}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EpigenWarning)
        for dt in 10.0 ** np.arange(-3, 5):
            result = solver.sweep([0, dt], parameters, initial, dt=dt, grid=grid)
            for x in compartments:
                lowest = result[x][:, 1].reshape(400, -1).min(axis=1)
                for k in np.flatnonzero(lowest < -1e-6 * sizes.ravel())[:1]:
                    nodes = {f"{y}{list(i)}": v for y in initial for i, v in np.ndenumerate(result[y][k, 0]) if v}
                    witness = {
                        name: sp.Rational(repr(float(v)))
                        for name, v in {**nodes, **result.parameters, "dt": dt, "grid": grid}.items()
                    }
                    return Verdict(
                        False, f"One step from these nodes, the others 0, gives {x} = {lowest[k]:.4g}.", witness=witness
                    )
    return None
