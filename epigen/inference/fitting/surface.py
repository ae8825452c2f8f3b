"""The log-likelihood on the scale of the search: logarithms of what is positive, and else inverse hyperbolic sines.

A point on that scale is called `z`, and on the parameters' own `x`. Both are near the logarithm of a large number.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from epigen.inference.likelihood.density import LogDensity
from epigen.runtime.inputs.values import Array

#: Where the model sets no bound, the search ends at this factor from the first guess.
SEARCH_FACTOR = 1e12
#: A bound may be strict, so the search keeps this far inside.
MARGIN = 1e-13
#: The step of the differences from which the information comes. Their error enters it squared.
DIFFERENCE_STEP = 1e-4
#: A coordinate that is held may move this far, since the optimiser needs room between its constraints.
HELD = 1e-4


class Surface:
    """The search stays from `low` to `high`, within the model's bounds."""

    def __init__(self, density: LogDensity) -> None:
        self.density, self.is_log = density, density.low >= 0
        self._all_log, start = bool(self.is_log.all()), density.start
        self.unit = np.where(start != 0, abs(start), np.minimum((density.high - density.low) / 2, 1))
        with np.errstate(divide="ignore"):
            bounds = self.z(np.array([density.low, density.high]))
        self._bounds = bounds + np.array([[MARGIN], [-MARGIN]]) * np.maximum(abs(np.nan_to_num(bounds)), 1)
        #: The first guess. One of 0 has no logarithm, and its unit stands in.
        self.centre = np.clip(np.where(self.is_log, np.log(self.unit), np.arcsinh(start / self.unit)), *self._bounds)
        self.low, self.high = self._ends(self.centre, 1 / SEARCH_FACTOR, SEARCH_FACTOR)
        self._information = lru_cache(maxsize=8)(lambda key: self._fisher(np.frombuffer(key)))

    @property
    def is_bound(self) -> NDArray[np.bool_]:
        """Which of `low` and `high` are the model's own."""
        return np.asarray(self._bounds == [self.low, self.high])

    def _ends(self, z: Array, least: float, most: float) -> tuple[Array, Array]:
        inner = np.sort([self.centre, z], axis=0)
        either_sign = np.array([[-1], [1]]) * (abs(inner).max(axis=0) + math.log(most))
        low, high = np.where(self.is_log, inner + np.log([[least], [most]]), either_sign)
        return np.maximum(self._bounds[0], low), np.minimum(self._bounds[1], high)

    def around(self, z: Array, least: float, most: float) -> "Surface":
        """Return the surface on which a search goes only some factors below and above a point and the first guess."""
        other = copy(self)
        other.low, other.high = self._ends(z, least, most)
        return other

    def holding(self, k: int, value: float) -> "Surface":
        """Return the surface on which a search leaves one coordinate at a value."""
        other, is_held = copy(self), np.arange(len(self.low)) == k
        other.low, other.high = np.where(is_held, value - HELD, self.low), np.where(is_held, value + HELD, self.high)
        return other

    def z(self, x: Array) -> Array:
        return np.where(self.is_log, np.log(np.where(self.is_log, x, 1)), np.arcsinh(x / self.unit))

    def x(self, z: Array) -> Array:
        return np.exp(z) if self._all_log else np.where(self.is_log, np.exp(z), np.sinh(z) * self.unit)

    def slope(self, x: Array) -> Array:
        """Return the derivative of `x` in `z`."""
        return x if self._all_log else np.where(self.is_log, x, np.hypot(x, self.unit))

    def clipped(self, z: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(z, self.low), self.high))

    def values(self, points: Array, density: LogDensity | None = None) -> Array:
        """Return the log-likelihood at each row, which is `-inf` outside the bounds."""
        x = self.x(points)
        return np.where(self.density.allows(x), (density or self.density).values(x), -math.inf)

    def value_and_gradient(self, z: Array) -> tuple[float, Array]:
        value, gradient = self.density.value_and_gradient(x := self.x(z), self.density.search_gradient)
        return value, gradient * self.slope(x)

    def gaps(self, z: Array) -> tuple[Array, Array]:
        """Return what the bounds on several estimates keep from being negative, and its Jacobian."""
        x = self.x(z)
        return self.density.gaps(x), self.density.gaps.jacobian(x) * self.slope(x)

    def neighbours(self, z: Array, step: float = DIFFERENCE_STEP) -> tuple[Array, Callable[[Array], Array]]:
        """Return `x` at a point and on either side of it, and what turns values there into derivatives in `z`."""
        steps = step * np.eye(len(z))
        above, below = np.minimum(z + steps, self._bounds[1]), np.maximum(z - steps, self._bounds[0])

        def derivatives(values: Array) -> Array:
            return np.asarray((values[1 : 1 + len(z)] - values[1 + len(z) :]) / np.diag(above - below)[:, None])

        return self.x(np.concatenate([z[None], above, below])), derivatives

    def information(self, z: Array) -> Array:
        """Return Fisher's information, from the derivatives of the distributions' arguments.

        Unlike the Hessian it is singular at every point where parameters cannot be told apart, and never indefinite.
        """
        return self._information(z.tobytes())

    def _fisher(self, z: Array) -> Array:
        points, derivatives = self.neighbours(z)
        rows = []
        with np.errstate(all="ignore"):
            for stream, arguments in self.density.laws(points):
                observed = arguments[:, :, np.isfinite(stream.values)]
                rows += stream.law.standardised(observed[:, 0], np.array(list(map(derivatives, observed))))
        jacobian = np.concatenate(rows, axis=1)
        jacobian[~(abs(jacobian) < 1e150)] = 0
        return np.asarray(jacobian @ jacobian.T)


def whitening(information: Array, spread: float) -> Array:
    """Return a square root of the covariance, as the principal axes of the estimates' errors.

    The information is regularised after Tikhonov, so that no axis is longer than `spread`.
    """
    sizes, axes = np.linalg.eigh(information)
    return np.asarray(axes / np.sqrt(np.maximum(sizes, 0) + spread**-2))
