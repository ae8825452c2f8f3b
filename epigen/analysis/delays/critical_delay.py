"""The delay at which a steady state loses its stability, as a number."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from epigen.algebra.bracketing import zero_between
from epigen.analysis.equilibria.steady_states import SteadyState, steady_states
from epigen.analysis.problem import with_values
from epigen.errors import AnalysisError, ArgumentError, no_such
from epigen.system import System

#: The ratio between two delays that are tried, and the longest, in units of the fastest time scale.
RATIO, LONGEST = 1.25, 500


def critical_delay(system: System, values: Mapping[Any, Any], name: str | None, until: float | None) -> float:
    """Follow the steady state that is stable at a short delay, and return where it no longer is, or infinity."""
    names = sorted({x.name for lag in system.lags for x in lag.args[1].free_symbols})
    if (name is None and len(names) != 1) or (name is not None and name not in names):
        raise ArgumentError(
            no_such("parameter of a delay called", name, names)
            if name
            else 'Name the parameter of the delay, as with delay="tau".'
        )

    @cache
    def states(delay: float) -> list[SteadyState]:
        return steady_states(with_values(system, {**values, name or names[0]: delay}), math.inf)

    stable = [point for point in states(1e-9) if point.stable]
    if not stable:
        raise AnalysisError("No steady state is stable even at a very short delay.")
    followed = min(stable, key=lambda point: len(point.absent))
    scale = 1 / np.abs(np.linalg.eigvals(followed.jacobian)).max()

    def growth(delay: float) -> float:
        rates = [point.eigenvalues[0].real for point in states(delay) if point.absent == followed.absent]
        return float(min(rates, default=math.inf))

    shorter, delay, last = 1e-9, scale / 50, LONGEST * scale if until is None else until
    while shorter < last:
        if growth(delay := min(delay, last)) > 0:
            return zero_between(growth, shorter, delay, 1e-10)
        shorter, delay = delay, delay * RATIO
    return math.inf
