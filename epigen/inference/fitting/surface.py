"""The log-likelihood on the scale of the search: logarithms of what is positive, and else inverse hyperbolic sines.

A point on that scale is called `z`, and on the parameters' own `x`. Both are near the logarithm of a large number.
"""

import math
from collections.abc import Callable
from copy import copy

import numpy as np

from epigen.inference.likelihood.density import LogDensity
from epigen.runtime.inputs.values import Array

#: Where the model sets no bound, the search ends at these factors from the first guess.
SEARCH_FACTORS = (1e-12, 1e12)
#: A bound may be strict, so the search keeps this far inside.
MARGIN = 1e-13
#: The step of the differences from which the information comes. Their error enters it squared.
DIFFERENCE_STEP = 1e-4


class Surface:
    """The search stays from `low` to `high`. `is_bound` says which of those ends are the model's own.

    It reaches beyond the first guess by some `factors`, downwards and upwards, and as far beyond a point `also`.
    """

    def __init__(
        self, density: LogDensity, factors: tuple[float, float] = SEARCH_FACTORS, also: Array | None = None
    ) -> None:
        self.density, self.is_log = density, density.low >= 0
        self._all_log, start = bool(self.is_log.all()), density.start
        self.unit = np.where(start != 0, abs(start), np.minimum((density.high - density.low) / 2, 1))
        with np.errstate(divide="ignore"):
            bounds = self.z(np.array([density.low, density.high]))
        bounds += np.array([[MARGIN], [-MARGIN]]) * np.maximum(abs(np.nan_to_num(bounds)), 1)
        self._bounds = bounds
        #: The first guess. One of 0 has no logarithm, and its unit stands in.
        self.centre = np.clip(np.where(self.is_log, np.log(self.unit), np.arcsinh(start / self.unit)), *bounds)
        inner = np.sort([self.centre, self.centre if also is None else also], axis=0)
        either_sign = np.array([[-1], [1]]) * (abs(inner).max(axis=0) + math.log(factors[1]))
        outer = np.where(self.is_log, inner + np.log(factors)[:, None], either_sign)
        self.low, self.high = np.maximum(bounds[0], outer[0]), np.minimum(bounds[1], outer[1])
        self.is_bound = bounds == [self.low, self.high]

    def z(self, x: Array) -> Array:
        return np.where(self.is_log, np.log(np.where(self.is_log, x, 1)), np.arcsinh(x / self.unit))

    def x(self, z: Array) -> Array:
        return np.exp(z) if self._all_log else np.where(self.is_log, np.exp(z), np.sinh(z) * self.unit)

    def slope(self, x: Array) -> Array:
        """Return the derivative of `x` in `z`."""
        return x if self._all_log else np.where(self.is_log, x, np.hypot(x, self.unit))

    def holding(self, k: int, value: float) -> "Surface":
        """Return the surface on which a search leaves one coordinate at a value, but for the step of a difference."""
        other, is_held = copy(self), np.arange(len(self.low)) == k
        other.low = np.where(is_held, value - DIFFERENCE_STEP, self.low)
        other.high = np.where(is_held, value + DIFFERENCE_STEP, self.high)
        return other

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
    """Return the matrix whose columns are the principal axes of the estimates' errors, none longer than `spread`."""
    sizes, axes = np.linalg.eigh(information)
    return np.asarray(axes / np.sqrt(np.maximum(sizes, 0) + spread**-2))
