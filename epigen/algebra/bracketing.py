"""The zero of a function of one number."""

import math
from collections.abc import Callable


def zero_between(function: Callable[[float], float], a: float, b: float, tolerance: float = 1e-11) -> float:
    """Return where a function changes sign between two points, by the Illinois method."""
    fa, fb = function(a), function(b)
    for _ in range(200):
        if fb == 0 or abs(b - a) <= tolerance * max(abs(a), abs(b)):
            break
        c = b - fb * (b - a) / (fb - fa) if math.isfinite(fa - fb) else (a + b) / 2
        if abs(c - b) <= tolerance * abs(b) / 10:
            return c
        fc = function(c)
        a, fa = (a, fa / 2) if (fc > 0) == (fb > 0) else (b, fb)
        b, fb = c, fc
    return b


def threshold(growth: Callable[[float], float], guess: float = 1.0) -> float:
    """Return the positive number at which a falling function passes 0, or else 0 or infinity."""
    low = high = guess
    rising = growth(guess) > 0
    for factor in (1.5, 2, 4, *[16] * 10):
        low, high = (high, high * factor) if rising else (low / factor, low)
        if (growth(high if rising else low) > 0) != rising:
            return zero_between(growth, low, high)
    return math.inf if rising else 0.0
