"""Minimisation within bounds, by scipy's L-BFGS-B (Byrd et al. 1995; Morales and Nocedal 2011)."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from epigen.control.passes import FailedRunError
from epigen.errors import BudgetError
from epigen.runtime.inputs.values import Array

#: The pairs of steps and changes of the gradient that are kept. Small weights need many.
MEMORY = 30
#: After so many evaluations the mesh and the scaling are looked at again.
MAX_EVALUATIONS = 2_000


@dataclass(frozen=True)
class Deadline:
    seconds: float
    start: float

    def check(self) -> None:
        if time.monotonic() - self.start > self.seconds:
            raise BudgetError(
                f"The optimal control was not found in {self.seconds:g} s. Give a larger budget or tolerance."
            )


class _ReachedError(Exception):
    """Ends the search."""


def descend(
    function: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: tuple[Array, Array],
    metric: Array,
    scale: float,
    target: float,
    deadline: Deadline,
) -> tuple[Array, float]:
    """Return the lowest point that was met, and the value there.

    `metric` is a guess at the diagonal of the Hessian, so the first step is that of the forward-backward sweep. The
    search ends when such a step would gain less than a `target` share of the function's `scale`.
    """
    from scipy.optimize import Bounds, minimize

    units = np.sqrt(scale / metric)
    low, high = (np.broadcast_to(end / units, start.shape).ravel() for end in bounds)
    best, least, slopes = (start / units).ravel(), math.inf, np.zeros(start.size)

    def point(z: Array) -> Array:
        """One that is at a bound is so exactly."""
        x = z.reshape(start.shape) * units
        return np.where((z <= low).reshape(x.shape), bounds[0], np.where((z >= high).reshape(x.shape), bounds[1], x))

    def scaled(z: Array) -> tuple[float, Array]:
        nonlocal best, least, slopes
        deadline.check()
        try:
            value, gradient = function(point(z))
        except FailedRunError:
            # A value well above the last makes the line search step back.
            return least / scale + 1, -slopes
        gradient = (gradient * units).ravel() / scale
        if value <= least:
            best, least, slopes = z.copy(), value, gradient
            step = np.minimum(np.maximum(z - gradient, low), high) - z
            if -step @ (gradient + step / 2) <= target:
                raise _ReachedError
        return value / scale, gradient

    options = {"maxcor": MEMORY, "ftol": 0, "gtol": 0, "maxfun": MAX_EVALUATIONS, "maxiter": MAX_EVALUATIONS}
    with suppress(_ReachedError):
        minimize(scaled, best, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options)
    return point(best), least
