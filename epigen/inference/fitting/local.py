"""Local optimisation on a surface, by scipy's sequential quadratic programming (Kraft 1988).

It goes in rounds. Each works in coordinates in which Fisher's information at its first point is the identity, and
keeps near that point. So the first step is one of Fisher scoring, and no step leaps to where the run is wild or the
likelihood flat.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epigen.inference.fitting.surface import Surface, whitening
from epigen.runtime.inputs.values import Array

#: A function of `z` with its gradient.
Smooth = Callable[[Array], tuple[float, Array]]

#: How far a round may move each coordinate, and the spread that it assumes where the data say nothing.
REACH, SPREAD, POLISH_SPREAD = 2.5, 3.0, 1000.0
MAX_ROUNDS, MAX_ITERATIONS = 60, 100
#: An iteration that gains less than the first ends a round, and a round that gains less than the second is the last.
ITERATION_TOLERANCE, ROUND_TOLERANCE = 1e-7, 1e-6
#: The same for the last digits of the highest maximum. More iterations in a round would only chase the solver's error.
POLISH_TOLERANCE, POLISH_ROUND_TOLERANCE, POLISH_ITERATIONS = 1e-14, 1e-9, 15
#: By how much a point may miss the level of a function. It may not break a bound, so the optimiser aims inside those.
SLACK, INSIDE = 1e-6, 2 * ITERATION_TOLERANCE
#: What stands for the value of a point that is impossible, so that the line search turns back.
IMPOSSIBLE = -1e100
#: Far from the maximum the log-likelihood is scaled down to this slope. The optimiser stalls on much steeper ones.
STEEPEST = 1e3


@dataclass(frozen=True)
class Found:
    z: Array
    value: float
    converged: bool = True


def maximise(
    surface: Surface,
    z: Array,
    objective: Smooth | None = None,
    constraint: tuple[Smooth, float] | None = None,
    guess: Array | None = None,
) -> Found:
    """Return a local maximum of the log-likelihood or another objective, at which a function has at least some level.

    `z` must meet that constraint. The search may begin from a `guess` that does not.
    """
    best = Found(z, -math.inf)
    for _ in range(MAX_ROUNDS):
        search = _Round(surface, best.z, objective, constraint)
        found = search.run(guess)
        if not found.value - search.first > ROUND_TOLERANCE * search.unit and guess is None:
            return found
        best, guess = found, None
    return Found(best.z, best.value, converged=False)


def polished(surface: Surface, found: Found) -> Found:
    """Return a maximum of the log-likelihood to more digits."""
    best = found
    for _ in range(MAX_ROUNDS):
        earlier, search = best.value, _Round(surface, best.z, None, None, POLISH_SPREAD)
        if (best := search.run(None, POLISH_TOLERANCE, POLISH_ITERATIONS)).value - earlier < POLISH_ROUND_TOLERANCE:
            break
    return Found(best.z, best.value, found.converged)


@dataclass(frozen=True, slots=True)
class _Point:
    """What the optimiser asks of a point: the objective and what must not be negative, with their derivatives."""

    value: float
    gradient: Array
    gaps: Array
    jacobian: Array


class _Round:
    """One call of the optimiser, in the coordinates `u` of `z = origin + axes @ u`. It remembers its best point."""

    def __init__(
        self,
        surface: Surface,
        origin: Array,
        objective: Smooth | None,
        constraint: tuple[Smooth, float] | None,
        spread: float = SPREAD,
    ) -> None:
        self.surface, self.origin, self.axes = surface, origin, whitening(surface.information(origin), spread)
        self.objective, self.constraint = objective or surface.value_and_gradient, constraint
        self.low, self.high = surface.clipped(origin - REACH), surface.clipped(origin + REACH)
        self.unit = self._unit(objective)
        self._level_unit = self._unit(constraint[0]) if constraint and objective is None else 1.0
        self.best, self._key = Found(origin, -math.inf), np.zeros(len(origin)).tobytes()
        self._last = self._evaluate(np.zeros(len(origin)))
        self.first = self.unit * self._last.value

    def _unit(self, function: Smooth | None) -> float:
        """Return the standard error of a function. The log-likelihood has the unit 1, unless it is very steep."""
        slope = float(np.linalg.norm(_finite(function or self.objective, self.origin)[1] @ self.axes))
        return (slope or 1.0) if function else max(slope / STEEPEST, 1.0)

    def run(self, guess: Array | None, tolerance: float = ITERATION_TOLERANCE, most: int = MAX_ITERATIONS) -> Found:
        from scipy.optimize import minimize

        first = self.origin if guess is None else np.clip(guess, self.low, self.high)
        if self.best.value > -math.inf:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                minimize(
                    lambda u: -self._at(u).value,
                    np.linalg.solve(self.axes, first - self.origin),
                    jac=lambda u: -self._at(u).gradient,
                    method="SLSQP",
                    constraints={
                        "type": "ineq",
                        "fun": lambda u: self._at(u).gaps,
                        "jac": lambda u: self._at(u).jacobian,
                    },
                    options={"maxiter": most, "ftol": tolerance},
                )
        return self.best

    def _at(self, u: Array) -> _Point:
        if (key := u.tobytes()) != self._key:
            self._key, self._last = key, self._evaluate(u)
        return self._last

    def _evaluate(self, u: Array) -> _Point:
        free = self.origin + self.axes @ u
        z = np.minimum(np.maximum(free, self.low), self.high)
        value, gradient = _finite(self.objective, z)
        gaps, rows, is_allowed = [free - self.low, self.high - free], [self.axes, -self.axes], True
        if self.surface.density.gaps.exprs:
            own, jacobian = self.surface.gaps(z)
            sizes = np.linalg.norm(jacobian, axis=1) + np.finfo(float).tiny
            gaps.append(own / sizes - INSIDE)
            rows.append(jacobian @ self.axes / sizes[:, None])
            is_allowed = bool((own >= 0).all())
        if self.constraint:
            level, slopes = _finite(self.constraint[0], z)
            gaps.append(np.array([excess := (level - self.constraint[1]) / self._level_unit]))
            rows.append(slopes[None] @ self.axes / self._level_unit)
            is_allowed = is_allowed and excess >= -SLACK
        if is_allowed and value > max(self.best.value, IMPOSSIBLE):
            self.best = Found(z, value)
        return _Point(value / self.unit, gradient @ self.axes / self.unit, np.concatenate(gaps), np.concatenate(rows))


def _finite(function: Smooth, z: Array) -> tuple[float, Array]:
    value, gradient = function(z)
    return (value, gradient) if math.isfinite(value + gradient.sum()) else (IMPOSSIBLE, np.zeros(len(z)))
