"""Local optimisation on a surface, by scipy's sequential quadratic programming (Kraft 1988).

It goes in rounds. Each works in coordinates in which Fisher's information at its first point is the identity, and
keeps to a box around that point, its trust region. So the first step is one of Fisher scoring, and no step leaps to
where the run is wild or the likelihood flat.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epigen.inference.fitting.surface import Surface, whitening
from epigen.runtime.inputs.values import Array

#: A value with its gradient, and a function of `z` that gives both.
ValueAndGradient = tuple[float, Array]
Smooth = Callable[[Array], ValueAndGradient]

#: How far a round may move each coordinate, and the standard error that it assumes where the data say nothing.
TRUST_RADIUS, SPREAD, POLISH_SPREAD = 2.5, 3.0, 1000.0
MAX_ROUNDS, MAX_ITERATIONS = 60, 100
#: An iteration that gains less than the first ends a round, and a round that gains less than the second is the last.
ITERATION_TOLERANCE, ROUND_TOLERANCE = 1e-7, 1e-6
#: The same for the last digits of the highest maximum. More iterations in a round would only chase the solver's error.
POLISH_TOLERANCE, POLISH_ROUND_TOLERANCE, POLISH_ITERATIONS = 1e-12, 1e-7, 15
#: By how much a point may miss the level of a function. It may not break a bound, so the optimiser aims inside those.
SLACK, INSIDE = 1e-6, 2 * ITERATION_TOLERANCE
#: What stands for the value of a point that is impossible, so that the line search turns back.
IMPOSSIBLE = -1e100
#: Far from the maximum the log-likelihood is scaled down to this slope. The optimiser stalls on much steeper ones.
STEEPEST = 1e3
#: No further round follows one that ends with the squared Newton decrement and the gradient below these.
NEWTON_DECREMENT, GRADIENT_TOLERANCE = 2e-5, 1e-2


@dataclass(frozen=True)
class Found:
    """A point that a search reached, with the value of its objective there."""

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
        if objective is None and search.is_stationary():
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
        self.low, self.high = surface.clipped(origin - TRUST_RADIUS), surface.clipped(origin + TRUST_RADIUS)
        self._faces = np.concatenate([self.axes, -self.axes])
        # The unit of a function is its standard error. That of the log-likelihood is 1, unless it is very steep.
        own, level = _finite(self.objective, origin), constraint and _finite(constraint[0], origin)
        self.unit = (
            (self._standard_error(own[1]) or 1.0) if objective else max(self._standard_error(own[1]) / STEEPEST, 1.0)
        )
        self._level_unit = (self._standard_error(level[1]) or 1.0) if level and objective is None else 1.0
        self.best, self.slope = Found(origin, -math.inf), own[1]
        self._key, self._last = np.zeros(len(origin)).tobytes(), self._point(origin, origin, own, level)
        self.first = own[0]

    def _standard_error(self, gradient: Array) -> float:
        return float(np.linalg.norm(gradient @ self.axes))

    def is_stationary(self) -> bool:
        """Return whether the gradient at the best point is all but 0, in the round's coordinates and in `z`."""
        return self._standard_error(self.slope) ** 2 < NEWTON_DECREMENT and abs(self.slope).max() < GRADIENT_TOLERANCE

    def run(self, guess: Array | None, tolerance: float = ITERATION_TOLERANCE, most: int = MAX_ITERATIONS) -> Found:
        from scipy.optimize import minimize

        first: NDArray[np.floating] = np.zeros(len(self.origin))
        if guess is not None:
            first = np.linalg.solve(self.axes, np.clip(guess, self.low, self.high) - self.origin)
        if self.best.value > -math.inf:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                minimize(
                    lambda u: -self._at(u).value,
                    first,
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
            free = self.origin + self.axes @ u
            z = np.minimum(np.maximum(free, self.low), self.high)
            own, level = _finite(self.objective, z), self.constraint and _finite(self.constraint[0], z)
            self._key, self._last = key, self._point(free, z, own, level)
        return self._last

    def _point(self, free: Array, z: Array, own: ValueAndGradient, level: ValueAndGradient | None) -> _Point:
        """`z` is the point `free` within the round's box, and the others are the objective and the constraint there."""
        (value, gradient), is_allowed = own, True
        gaps, rows = [free - self.low, self.high - free], [self._faces]
        if self.surface.density.gaps.exprs:
            margins, jacobian = self.surface.gaps(z)
            sizes = np.linalg.norm(jacobian, axis=1) + np.finfo(float).tiny
            gaps.append(margins / sizes - INSIDE)
            rows.append(jacobian @ self.axes / sizes[:, None])
            is_allowed = bool((margins >= 0).all())
        if self.constraint and level:
            gaps.append(np.array([excess := (level[0] - self.constraint[1]) / self._level_unit]))
            rows.append(level[1][None] @ self.axes / self._level_unit)
            is_allowed = is_allowed and excess >= -SLACK
        if is_allowed and value > max(self.best.value, IMPOSSIBLE):
            self.best, self.slope = Found(z, value), gradient
        return _Point(value / self.unit, gradient @ self.axes / self.unit, np.concatenate(gaps), np.concatenate(rows))


def _finite(function: Smooth, z: Array) -> ValueAndGradient:
    value, gradient = function(z)
    return (value, gradient) if math.isfinite(value + gradient.sum()) else (IMPOSSIBLE, np.zeros(len(z)))
