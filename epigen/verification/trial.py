"""The largest step that works from a given state, by running the compiled solver."""

import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from epigen.analysis.setting import Setting
from epigen.analysis.steady import SteadyState
from epigen.errors import AnalysisError, ArgumentError, EpigenWarning
from epigen.runtime.solver import Solver
from epigen.verification.fixed_points import StepLimit

#: Steps tried at once, and the ratio of the largest of them to the smallest.
BATCH, SPAN = 64, 4.0
#: The fewest and the most steps of one run.
FEWEST, MOST = 400_000, 4_000_000
#: A run has settled if each state is within this share of its size at the start or at the equilibrium.
CLOSE = 1e-3

Trial = Callable[[NDArray[np.float64]], NDArray[np.bool_]]


def largest_step(
    solver: Solver, setting: Setting, points: Sequence[SteadyState], until: float | None, positive: bool
) -> StepLimit:
    system = setting.system
    stable = [point for point in points if point.stable]
    if until is None and not stable:
        raise AnalysisError("At these values the model has no stable equilibrium to settle on. Give until=.")
    if until is not None and not 0 < until < math.inf:
        raise ArgumentError("until must be positive and finite.")
    parameters = {x.name: float(v) for x, v in setting.values.items() if x in system.parameters}
    initial = {x.name: float(v) for x, v in system.initial.items() if v.is_number}
    rates = [z for point in stable for z in point.eigenvalues] or [complex(-1)]
    horizon = until or 40 / min(-z.real for z in rates)
    neutral = any(len(point.eigenvalues) < len(point.values) for point in stable)

    def works(steps: NDArray[np.float64]) -> NDArray[np.bool_]:
        end = until or min(max(horizon, FEWEST * steps[-1]), MOST * steps[0])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EpigenWarning)
            result = solver.sweep([0, end / 2, end], parameters, initial, dt=steps, keep=solver.signature.states)
        good: NDArray[np.bool_] = ~result.failed & ~(positive & result.negative)

        def is_near(point: SteadyState) -> NDArray[np.bool_]:
            # A scheme that does not conserve a total settles elsewhere on the line of equilibria.
            targets = {x: result[x][:, 1] if neutral else value for x, value in point.values.items()}
            floor = 1e-6 * max(map(abs, point.values.values()))
            return np.logical_and.reduce(  # type: ignore[no-any-return]
                [
                    np.abs(result[x][:, 2] - v)
                    <= CLOSE * np.maximum(np.abs(v), np.maximum(np.abs(result[x][:, 0]), floor))
                    for x, v in targets.items()
                ],
                axis=0,
            )

        return good if until else good & np.any([is_near(point) for point in stable], axis=0)

    first = horizon / 1e4 if until else max(0.05 / max(map(abs, rates)), horizon / MOST)
    limit = _search(works, first, horizon / MOST / SPAN**2, until or 1e3 * horizon)
    aim = f"stay finite until t = {until:g}" if until else "settle on a stable equilibrium"
    return StepLimit.of(
        limit,
        f"Runs at steps up to this one {aim}{' and never go negative' * positive}. Steps were tried 2% apart.",
    )


def _search(works: Trial, start: float, lowest: float, highest: float) -> float:
    """Return the step just below the first that fails."""
    while not works(np.array([start]))[0]:
        start /= SPAN
        if start < lowest:
            raise AnalysisError(f"No step down to {start * SPAN:.3g} works from this state.")
    steps = np.geomspace(start, start * SPAN, BATCH)
    while (good := works(steps)).all():
        if steps[-1] >= highest:
            return math.inf
        steps = np.geomspace(steps[-1], steps[-1] * SPAN, BATCH)
    below = max(int(np.argmin(good)) - 1, 0)
    steps = np.linspace(steps[below], steps[below + 1], BATCH)
    good = works(steps)
    return float(steps[-1 if good.all() else max(int(np.argmin(good)) - 1, 0)])
