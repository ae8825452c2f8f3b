"""Profile-likelihood intervals (Venzon and Moolgavkar 1988), as constrained extremes (Neale and Miller 1997).

An interval holds the values that a quantity takes where the log-likelihood is within a threshold of its maximum. An end
is sought by pushing the quantity as far as that allows. It is accepted only if the other estimates cannot then raise
the log-likelihood above the threshold again. An end that is not shown in this way is the end of the quantity's range,
so a search that fails makes an interval wider and never narrower.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from epigen.inference.fitting.local import SPREAD, Found, Smooth, maximise
from epigen.inference.fitting.quantities import Quantity
from epigen.inference.fitting.surface import Surface, whitening
from epigen.runtime.inputs.values import Array

#: The log-likelihood at an end is within this of the threshold.
TOLERANCE = 1e-4
MAX_PUSHES = 8
#: A coordinate within this of an end of the search is there, and a slope below this share of the largest is none.
AT_END, NEGLIGIBLE = 1e-6, 1e-6


@dataclass(frozen=True)
class End:
    """An end of an interval, and the point at which the search stopped. It is `closed` if the data set it."""

    value: float
    z: Array
    closed: bool
    #: The likeliest point that was met on the way.
    best: Found


def normal_quantile(level: float) -> float:
    """Return how many standard errors an interval reaches. The threshold is half its square."""
    return NormalDist().inv_cdf((1 + level) / 2)


def interval_end(surface: Surface, maxima: Sequence[Found], quantity: Quantity, level: float, side: int) -> End:
    """Return the lower (-1) or the upper (1) end. Other maxima that are likely enough may lie further out."""

    def outwards(z: Array) -> tuple[float, Array]:
        value, gradient = quantity.on_scale(z)
        return side * value, side * gradient

    floor = maxima[0].value - normal_quantile(level) ** 2 / 2
    end = _push(surface, maxima[0], quantity, outwards, floor, side)
    for other in maxima[1:]:
        if other.value > floor and side * quantity(other.z) > side * end.value:
            end = _push(surface, other, quantity, outwards, floor, side)
    return end


def _push(surface: Surface, best: Found, quantity: Quantity, outwards: Smooth, floor: float, side: int) -> End:
    z, (reached, slope) = best.z, outwards(best.z)
    axes = whitening(surface.information(z), SPREAD)
    direction = axes @ (slope @ axes) / (np.linalg.norm(slope @ axes) or 1)
    guess: Array | None = z + np.sqrt(2 * (best.value - floor)) * direction
    for _ in range(MAX_PUSHES):
        pushed = maximise(surface, z, outwards, (surface.value_and_gradient, floor), guess)
        profile = maximise(surface, pushed.z, None, (outwards, pushed.value))
        best = max(best, profile, key=lambda each: each.value)
        if abs(profile.value - floor) <= TOLERANCE and profile.converged:
            return End(quantity(pushed.z), pushed.z, True, best)
        z, guess, has_stalled, reached = profile.z, None, pushed.value <= reached + AT_END, pushed.value
        if has_stalled:
            break
    value, limit = quantity(z), quantity.range[side > 0]
    is_inside = _is_held_by_bounds(surface, z, outwards(z)[1]) and not math.isclose(value, limit, rel_tol=AT_END)
    return End(value if is_inside else limit, z, False, best)


def _is_held_by_bounds(surface: Surface, z: Array, slope: Array) -> bool:
    """Return whether the model's bounds keep a quantity from growing, or nothing does that it depends on."""
    size, at_end = abs(slope), abs(np.where(slope > 0, surface.high, surface.low) - z) < AT_END
    is_held = at_end & np.where(slope > 0, surface.is_bound[1], surface.is_bound[0])
    return bool((is_held | (size <= NEGLIGIBLE * size.max())).all()) or _meets_gap(surface, z)


def _meets_gap(surface: Surface, z: Array) -> bool:
    if not surface.density.gaps.exprs:
        return False
    gaps, jacobian = surface.gaps(z)
    return bool((gaps <= AT_END * np.linalg.norm(jacobian, axis=1)).any())
