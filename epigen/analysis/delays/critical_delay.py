"""The delay at which a steady state loses its stability, as a number.

Ever longer delays are tried until the rightmost characteristic root has crossed the imaginary axis, and the crossing is
then found by Brent's method. A window of instability between two delays that are tried is missed.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.bracketing import zero_between
from epigen.analysis.equilibria.steady_states import SteadyState, steady_states
from epigen.analysis.problem import with_values
from epigen.errors import AnalysisError, ArgumentError, no_such
from epigen.system import System
from epigen.transforms.unrolling import unrolled

#: The ratio between two delays that are tried in turn.
RATIO = 1.25
#: The first and the last delay that are tried, in units of the fastest time scale.
FIRST, LAST = 0.02, 500
#: A delay that stands for none, since a delay must be positive.
NEGLIGIBLE = 1e-9


def _delay_name(system: System, name: str | None) -> str:
    """Return the parameter to vary. One with indices is named by an element, or as a whole to keep all equal."""

    def names_in(system: System) -> set[str]:
        return {x.name for lag in system.lags for x in lag.args[1].free_symbols if x in system.parameters}

    single = names_in(unrolled(system))
    names = sorted(single | names_in(system))
    if name is None and len(single) != 1:
        raise ArgumentError(f'Name the parameter of the delay, as with delay="{(*names, "tau")[0]}".')
    if name is not None and name not in names:
        raise ArgumentError(no_such("parameter of a delay called", name, names))
    return name or single.pop()


def delay_parameters(system: System, name: str) -> list[sp.Symbol]:
    """Return the parameter of a delay by its name, or its elements if it has indices."""
    x = {**unrolled(system).symbols, **system.symbols}[_delay_name(system, name)]
    return [element for element, _ in system.elements(x)]


def critical_delay(system: System, values: Mapping[Any, Any], name: str | None, until: float | None) -> float:
    """Follow the steady state that is stable at a short delay, and return where it no longer is, or infinity."""
    name = _delay_name(system, name)

    @cache
    def states(delay: float) -> list[SteadyState]:
        return steady_states(with_values(system, {**values, name: delay}), math.inf)

    stable = [point for point in states(NEGLIGIBLE) if point.stable]
    if not stable:
        raise AnalysisError("No steady state is stable even at a very short delay.")
    followed = min(stable, key=lambda point: len(point.absent))
    if not (fastest := np.abs(np.linalg.eigvals(followed.jacobian)).max(initial=0)):
        raise AnalysisError("With these values nothing changes, so there is no stability to lose.")
    scale = 1 / fastest

    def growth(delay: float) -> float:
        rates = [point.eigenvalues[0].real for point in states(delay) if point.absent == followed.absent]
        return float(min(rates, default=math.inf))

    shorter, delay, last = NEGLIGIBLE, FIRST * scale, LAST * scale if until is None else until
    while shorter < last:
        if growth(delay := min(delay, last)) > 0:
            return zero_between(growth, shorter, delay, 1e-10)
        shorter, delay = delay, delay * RATIO
    return math.inf
