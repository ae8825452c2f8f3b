"""`Likelihood`: the probability of the data, as a function of the estimates."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epigen.errors import ArgumentError
from epigen.inference.likelihood.density import LogDensity
from epigen.runtime.inputs.arguments import as_numbers
from epigen.runtime.inputs.values import Array


class Likelihood:
    """The log-likelihood of some data, with every constant. `L(x)` is its value, and `L.gradient(x)` its gradient.

    `x` has the shape `(..., len(L.names))`, on the parameters' own scale. Many points run side by side in SIMD lanes.
    If a point breaks a bound, fails to run or makes the data impossible, its value is `-inf` and its gradient NaN.

    Attributes
    ----------
    names
        What is estimated, in the order of `x`. An array has a name for each element.
    bounds
        A row for each, with its lowest and its highest value.
    start
        The values that the model or the call gave them, or else a guess within the bounds.
    """

    def __init__(self, density: LogDensity) -> None:
        self._density = density
        self._limits = list(zip(density.low.tolist(), density.high.tolist(), strict=True))
        self.names = tuple(estimand.name for estimand in density.problem.varied)
        self.bounds, self.start = np.array(self._limits), density.start.copy()

    def __call__(self, x: ArrayLike) -> Any:
        """Return the log-likelihood: a float for one point, and else an array."""
        points = self._points(x)
        if points.ndim == 1:
            return self._density.value(points) if self._allows(points) else -math.inf
        rows = points.reshape(-1, len(self.names))
        values = np.full(len(rows), -math.inf)
        if (allowed := self._density.allows(rows)).any():
            values[allowed] = self._density.values(rows[allowed])
        return values.reshape(points.shape[:-1])

    def gradient(self, x: ArrayLike) -> Array:
        """Return the derivatives of the log-likelihood, in an array of the shape of `x`."""
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: ArrayLike) -> tuple[Any, Array]:
        """Return both, in the time of the gradient."""
        points, density = self._points(x), self._density
        if points.ndim == 1:
            return (
                density.value_and_gradient(points, density.gradient)
                if self._allows(points)
                else (-math.inf, points * np.nan)
            )
        rows = points.reshape(-1, len(self.names))
        values, slopes = np.full(len(rows), -math.inf), np.full(rows.shape, np.nan)
        if (allowed := self._density.allows(rows)).any():
            values[allowed], slopes[allowed] = self._density.values_and_gradients(rows[allowed])
        return values.reshape(points.shape[:-1]), slopes.reshape(points.shape)

    def pointwise(self, x: ArrayLike) -> dict[str, Array]:
        """Return the log-density of each observation that is not missing, by column, as ArviZ's `loo` takes them.

        Each array has the leading axes of `x`, and then one over the times and, within a time, the groups.
        """
        points = self._points(x)
        rows, found = points.reshape(-1, len(self.names)), {}
        allowed = self._density.allows(rows)
        for stream, terms in self._density.terms(rows):
            each = np.where(allowed[:, None], terms[:, np.isfinite(stream.values)], -math.inf)
            found[stream.name] = each.reshape(*points.shape[:-1], each.shape[1])
        return found

    @property
    def gradient_method(self) -> str:
        """How the gradient is found: by the "adjoint" or the "variational" equations, or else by "differences"."""
        return self._density.gradient.method

    def __repr__(self) -> str:
        problem = self._density.problem
        return f"<Likelihood of {problem.observed.count:,} observations in {', '.join(self.names)}>"

    def _points(self, x: ArrayLike) -> Array:
        points = np.atleast_1d(as_numbers("x", x))
        if points.shape[-1] != len(self.names):
            raise ArgumentError(
                f"x must have {len(self.names)} numbers along its last axis, for {', '.join(self.names[:20])}, "
                f"and it has the shape {points.shape}."
            )
        return points

    def _allows(self, x: Array) -> bool:
        """One point is tested in a fraction of numpy's time."""
        if self._density.gaps.exprs:
            return bool(self._density.allows(x[None])[0])
        return all(low <= value <= high for value, (low, high) in zip(x.tolist(), self._limits, strict=True))
