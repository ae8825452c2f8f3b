"""The search from several starts: the first guess, and the likeliest of many random points around it."""

import math
from collections.abc import Sequence

import numpy as np

from epigen.errors import ArgumentError
from epigen.inference.fitting.local import Found, maximise, polished
from epigen.inference.fitting.surface import Surface
from epigen.runtime.inputs.values import Array

#: The points that are tried for each start, in one sweep.
TRIALS_PER_START = 32
#: They lie within this factor of a first guess, and within the second of a value that was made up for want of one.
NEAR, FAR = 10.0, 1000.0
#: Starts agree if their log-likelihoods differ by less than this, which is far less than any interval could feel.
AGREEMENT = 1e-3
#: While no two starts agree on the highest maximum, as many again are made, up to this many times in all.
MOST_BATCHES = 3


def trial_points(surface: Surface, count: int, generator: np.random.Generator) -> Array:
    """Return the possible ones of some random points, the likeliest first."""
    guess = surface.density.problem.guess
    lacks_guess = np.isnan(guess) | (surface.is_log & (guess == 0))
    reach = np.where(lacks_guess, math.log(FAR), math.log(NEAR))
    around = surface.clipped(np.array([surface.centre - reach, surface.centre + reach]))
    low, high = np.where(surface.is_bound.all(axis=0), [surface.low, surface.high], around)
    # Some keep close, since with many estimates nearly all of a box is far out in one of them.
    shares = np.minimum(generator.uniform(0, 1.5, (count, 1)), 1)
    points = surface.centre + shares * (generator.uniform(low, high, (count, len(low))) - surface.centre)
    values = surface.values(points, surface.density.for_trials(surface.density.start))
    return np.asarray(points[np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]])


def require_possible(surface: Surface, generator: np.random.Generator) -> None:
    """Raise unless the first guess, or some point around it, makes the data possible."""
    density = surface.density
    if density.allows(density.start[None])[0] and density.value(density.start) > -math.inf:
        return
    if not len(trial_points(surface, 8 * TRIALS_PER_START, generator)):
        names = (estimand.name for estimand in density.problem.varied)
        at = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, density.start[:20], strict=False))
        raise ArgumentError(
            f"{density.fault(density.start)} That is at {at}, and no other values that were tried do better."
        )


def maxima(surface: Surface, starts: int, generator: np.random.Generator) -> list[Found]:
    """Return where each start led, the highest first."""
    points = [surface.centre] if surface.values(surface.centre[None])[0] > -math.inf else []
    found: list[Found] = []
    for _ in range(MOST_BATCHES):
        if len(points) < starts:
            points += list(trial_points(surface, max(starts, 8) * TRIALS_PER_START, generator)[: starts - len(points)])
        found += [maximise(surface, z) for z in points]
        found.sort(key=lambda each: -each.value)
        if found and (starts == 1 or agreeing(found) > 1):
            break
        points = []
    if not found or found[0].value == -math.inf:
        raise ArgumentError("No start has a finite log-likelihood and gradient. Give first guesses in values=.")
    return [polished(surface, found[0]), *found[1:]]


def agreeing(found: Sequence[Found]) -> int:
    return sum(each.value >= found[0].value - AGREEMENT for each in found)
