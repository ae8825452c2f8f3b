"""Minimisation within bounds: the forward-backward sweep for as long as it gains, and then L-BFGS-B.

In variables that are scaled by the Hamiltonian's curvature, a sweep is a projected gradient step of length 1. With
Anderson's acceleration (Walker and Ni 2011) that solves a problem with large weights in a few passes. With small
weights or a long horizon it diverges, and scipy's L-BFGS-B (Byrd et al. 1995) goes on from the lowest point.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from epigen.algebra.budget import Deadline
from epigen.control.passes import FailedRunError
from epigen.errors import ConvergenceError
from epigen.runtime.inputs.values import Array

#: The most sweeps, and how many of them may fail to lower the cost.
MAX_SWEEPS, MAX_SETBACKS = 12, 1
#: The pairs of steps and changes of the gradient that L-BFGS-B keeps. Small weights need many.
MEMORY = 30
#: The most points in its search along a line. A steep penalty takes many more than the usual 20.
MAX_TRIALS = 100
#: After so many evaluations the mesh and the scaling are looked at again.
MAX_EVALUATIONS = 2_000
#: A value this near to a bound is at that bound. In a range shorter than 1, this is a share of it.
ROUNDING = 1e-12
#: A cost that has fallen by so many times its scale has no minimum.
UNBOUNDED_BELOW = 1e100

Function = Callable[[Array], tuple[float, Array]]


class _ReachedError(Exception):
    """Ends the search."""


@dataclass(frozen=True)
class Goal:
    """A search ends when a sweep would gain less than a `target` share of the `scale`. Values have some `noise`."""

    scale: float
    target: float
    noise: float
    deadline: Deadline


class Descent:
    """The search on a `function`. `metric` is a guess at the diagonal of its Hessian.

    It works with *levels*: how far the function is above its value at the start, as a share of the scale.
    """

    def __init__(self, function: Function, bounds: tuple[Array, Array], metric: Array, goal: Goal) -> None:
        self._function, self._bounds, self._goal, self._scale = function, bounds, goal, goal.scale
        #: What a sweep from the lowest point would gain.
        self.gap = math.inf
        self._units = np.sqrt(goal.scale / metric)
        self._low, self._high = (bounds[0] / self._units).ravel(), (bounds[1] / self._units).ravel()
        slack = ROUNDING * np.minimum(bounds[1] - bounds[0], 1)
        self._lowest, self._highest = (bounds[0] + slack) / self._units, (bounds[1] - slack) / self._units

    def run(self, start: Array, known: tuple[float, Array] | None = None) -> tuple[Array, float]:
        """Return the lowest point that is met, and the value there. That at the start may be known."""
        value, gradient = known or self._function(start)
        self._best, self._least, self._level = (start / self._units).ravel(), value, 0.0
        self._gradient = np.zeros(start.size)
        with suppress(_ReachedError):
            self._update(self._best, value, gradient)
            self._anderson_sweeps(self._best)
            self._quasi_newton()
        return self._point(self._best), self._least

    def _anderson_sweeps(self, z: Array) -> None:
        # The matrices are so small that numpy's checks would take longer than solving.
        from scipy.linalg.lapack import dposv

        steps, images = np.empty((2, MAX_SWEEPS, len(z)))
        setbacks = 0
        for k in range(MAX_SWEEPS):
            steps[k], images[k], z, level = self._image - z, self._image, self._image, self._level
            if k:
                changes = steps[:k] - steps[k]
                _, weights, is_singular = dposv(changes @ changes.T, changes @ steps[k])
                if is_singular:
                    return
                z = self._clipped(z - weights @ (images[:k] - z))
            self._evaluated(z)
            if (setbacks := setbacks + (self._level == level)) > MAX_SETBACKS:
                return

    def _quasi_newton(self) -> None:
        from scipy.optimize import Bounds, minimize

        options = {
            "maxcor": MEMORY,
            "ftol": 0,
            "gtol": 0,
            "maxfun": MAX_EVALUATIONS,
            "maxiter": MAX_EVALUATIONS,
            "maxls": MAX_TRIALS,
        }
        bounds = Bounds(self._low, self._high)
        minimize(self._evaluated, self._best, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    def _clipped(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self._low), self._high)

    def _point(self, z: Array) -> Array:
        """Return the unscaled point. If it is at a bound, it is so exactly."""
        x = (shaped := z.reshape(self._units.shape)) * self._units
        np.copyto(x, self._bounds[0], where=shaped <= self._lowest)
        np.copyto(x, self._bounds[1], where=shaped >= self._highest)
        return x

    def _evaluated(self, z: Array) -> tuple[float, Array]:
        self._goal.deadline.check()
        try:
            return self._update(z, *self._function(self._point(z)))
        except FailedRunError:
            # A value well above the least makes the line search step back.
            return self._level + 1, -self._gradient

    def _update(self, z: Array, value: float, gradient: Array) -> tuple[float, Array]:
        """If the gradients tell a change to within the values' noise, they tell it better (Hager and Zhang 2005)."""
        scaled = (gradient * self._units).ravel() / self._scale
        change, estimate = (value - self._least) / self._scale, float((scaled + self._gradient) @ (z - self._best)) / 2
        level = self._level + (estimate if abs(change - estimate) * self._scale <= self._goal.noise else change)
        self._image = self._clipped(z - scaled)
        if level <= self._level:
            if level < -UNBOUNDED_BELOW:
                raise ConvergenceError("The cost falls without end, so it has no minimum. Give the controls bounds.")
            self._best, self._least, self._level, self._gradient = z.copy(), value, level, scaled
            step = self._image - z
            self.gap = -float(step @ (scaled + step / 2))
            if self.gap <= self._goal.target:
                raise _ReachedError
        return level, scaled
