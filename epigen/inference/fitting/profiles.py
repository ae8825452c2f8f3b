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
from numpy.typing import NDArray

from epigen.inference.fitting.identifiability import DOUBTFUL, standard_errors
from epigen.inference.fitting.local import SPREAD, Found, Smooth, maximise
from epigen.inference.fitting.quantities import Quantity
from epigen.inference.fitting.surface import Surface, whitening
from epigen.runtime.inputs.values import Array

#: The log-likelihood at an end is within this of the threshold.
TOLERANCE = 1e-4
MAX_PUSHES, MAX_ORIGINS = 8, 4
#: An interval that reaches this factor beyond both the estimate and the first guess is open. Runs out there are stiff.
OPEN_FACTOR = 1e4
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
    """Return the lower (-1) or the upper (1) end.

    Other maxima that are likely enough may lie further out. Where the region is wide, they may lead further too.
    """

    def outwards(z: Array) -> tuple[float, Array]:
        value, gradient = quantity.on_scale(z)
        return side * value, side * gradient

    best, floor = maxima[0], maxima[0].value - normal_quantile(level) ** 2 / 2
    end = _push(surface, best, quantity, outwards, floor, side)
    is_vague, tried = (standard_errors(surface.information(best.z)) > DOUBTFUL).any(), [best.z]
    for other in (other for other in maxima[1:] if other.value > floor and end.value != quantity.range[side > 0]):
        is_new = is_vague and len(tried) < MAX_ORIGINS and min(abs(other.z - z).max() for z in tried) > DOUBTFUL
        if is_new or side * quantity(other.z) > side * end.value:
            end = max(end, _push(surface, other, quantity, outwards, floor, side), key=lambda each: side * each.value)
            tried.append(other.z)
    return end


def _push(surface: Surface, best: Found, quantity: Quantity, outwards: Smooth, floor: float, side: int) -> End:
    z, (reached, slope), surface = best.z, outwards(best.z), Surface(surface.density, OPEN_FACTOR, best.z)
    axes = whitening(surface.information(z), SPREAD)
    direction = axes @ (slope @ axes) / (np.linalg.norm(slope @ axes) or 1)
    guess: Array | None = z + np.sqrt(2 * (best.value - floor)) * direction
    for _ in range(MAX_PUSHES):
        pushed = maximise(surface, z, outwards, (surface.value_and_gradient, floor), guess)
        profile = maximise(surface, pushed.z, None, (outwards, pushed.value))
        best = max(best, profile, key=lambda each: each.value)
        if abs(profile.value - floor) <= TOLERANCE and profile.converged:
            if _is_cut_short(surface, pushed.z):
                return End(quantity.range[side > 0], pushed.z, False, best)
            return End(quantity(pushed.z), pushed.z, True, best)
        z, guess, has_stalled, reached = profile.z, None, pushed.value <= reached + AT_END, pushed.value
        if has_stalled:
            break
    value, limit = quantity(z), quantity.range[side > 0]
    is_inside = _is_held_by_bounds(surface, z, outwards(z)[1]) and not math.isclose(value, limit, rel_tol=AT_END)
    return End(value if is_inside else limit, z, False, best)


def _is_cut_short(surface: Surface, z: Array) -> bool:
    """Return whether the log-likelihood would still rise beyond an end of the search that is no bound of the model."""
    slope = surface.value_and_gradient(z)[1]
    return bool((_is_at_end(surface, z, slope) & ~_is_bound(surface, slope) & (abs(slope) > TOLERANCE)).any())


def _is_at_end(surface: Surface, z: Array, direction: Array) -> NDArray[np.bool_]:
    return np.asarray(abs(np.where(direction > 0, surface.high, surface.low) - z) < AT_END)


def _is_bound(surface: Surface, direction: Array) -> NDArray[np.bool_]:
    return np.asarray(np.where(direction > 0, surface.is_bound[1], surface.is_bound[0]))


def _is_held_by_bounds(surface: Surface, z: Array, slope: Array) -> bool:
    """Return whether the model's bounds keep a quantity from growing, or nothing does that it depends on."""
    size, is_held = abs(slope), _is_at_end(surface, z, slope) & _is_bound(surface, slope)
    return bool((is_held | (size <= NEGLIGIBLE * size.max())).all()) or _meets_gap(surface, z)


def _meets_gap(surface: Surface, z: Array) -> bool:
    if not surface.density.gaps.exprs:
        return False
    gaps, jacobian = surface.gaps(z)
    return bool((gaps <= AT_END * np.linalg.norm(jacobian, axis=1)).any())
