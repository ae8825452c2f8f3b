"""The zero of a function of one variable: a search for a bracket, and then Brent's method (Brent 1973)."""

import math
import sys
from collections.abc import Callable
from functools import cache

from epigen.errors import AnalysisError

#: The factors by which a bracket is widened in turn. Together they reach 1e13 times the guess.
WIDENINGS = (1.5, 2, 4, *[16] * 10)


def zero_between(function: Callable[[float], float], a: float, b: float, tolerance: float = 1e-11) -> float:
    """Return where a function changes sign between two points, to a relative tolerance. It may be infinite at one."""
    from scipy.optimize import brentq

    try:
        return float(brentq(function, a, b, xtol=sys.float_info.min, rtol=tolerance, maxiter=200))
    except (ValueError, RuntimeError) as error:
        if type(error) not in (ValueError, RuntimeError):
            raise
        raise AnalysisError(f"No zero was found between {a:g} and {b:g}: {error}") from None


def threshold(growth: Callable[[float], float], guess: float = 1.0) -> float:
    """Return the positive number at which a decreasing function is 0, or else 0 or infinity."""
    growth = cache(growth)
    low = high = guess
    above_guess = growth(guess) > 0
    for factor in WIDENINGS:
        low, high = (high, high * factor) if above_guess else (low / factor, low)
        if growth(low) > 0 >= growth(high):
            return zero_between(growth, low, high)
    return math.inf if above_guess else 0.0
