"""A global sensitivity analysis: draw the points, evaluate the output, count the failures, and estimate."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from epigen.errors import AnalysisError, ArgumentError
from epigen.runtime.inputs.values import Array
from epigen.runtime.memory import check_working_memory
from epigen.runtime.solver import warn
from epigen.sensitivity.correlation import Correlations, latin_hypercube
from epigen.sensitivity.factors import Factor, points_at
from epigen.sensitivity.indices import GlobalSensitivity, Sample
from epigen.sensitivity.outputs import Evaluated
from epigen.sensitivity.variance import Decomposition, saltelli_design

#: The points that a correlation needs, besides one for each factor.
SPARE_POINTS = 4
#: Sobol's indices rest on independent factors, which those of the runs that succeed are not. This share of the rows may
#: be lost.
MAX_LOST = 0.05
#: The most members in all.
MAX_MEMBERS = 10_000_000

Evaluate = Callable[[Array], Evaluated]


def by_correlation(
    title: str, factors: Sequence[Factor], evaluate: Evaluate, count: int, seed: int
) -> GlobalSensitivity:
    if count < (fewest := len(factors) + SPARE_POINTS):
        raise ArgumentError(f"samples must be at least {fewest}, for so many parameters.")
    _check_size(count, factors)
    sample = _sampled(title, factors, evaluate, latin_hypercube(count, len(factors), np.random.default_rng(seed)), seed)
    if (kept := ~sample.failed).sum() < fewest:
        raise AnalysisError(f"Too few members are left. {sample.failures}")
    if sample.errors:
        warn(f"{sample.failures} The coefficients are those of the rest. See .failed and .errors.")
    found = Correlations.of(sample.points[kept], _varying(sample, kept)[kept])
    return GlobalSensitivity(sample, "PRCC", found.values, found.interval, p_values=found.p_values())


def by_variance(title: str, factors: Sequence[Factor], evaluate: Evaluate, count: int, seed: int) -> GlobalSensitivity:
    """The rows are rounded up to a power of 2. One that is lost is replaced by another."""
    rows, generator = 1 << (count - 1).bit_length(), np.random.default_rng(seed)
    _check_size(rows * (len(factors) + 2), factors)
    sample = _sampled(title, factors, evaluate, saltelli_design(rows, len(factors), generator), seed)
    lost, chosen = sample.failed.reshape(-1, rows).any(axis=0), np.arange(rows)
    if lost.mean() > MAX_LOST:
        raise AnalysisError(
            f'{sample.failures} Without so many, Sobol\'s indices would be biased. Narrow the ranges, or use "prcc".'
        )
    if sample.errors:
        warn(f"{sample.failures} {lost.sum():,} of {rows:,} rows are replaced by others. See .failed and .errors.")
        chosen[lost] = generator.choice(chosen[~lost], lost.sum(), replace=False)
    blocks = _varying(sample, ~sample.failed).reshape(len(factors) + 2, rows, -1)
    found = Decomposition(np.ascontiguousarray(blocks[:, chosen].swapaxes(1, 2)), seed)
    total = GlobalSensitivity(sample, "total index", found.indices[1], partial(found.interval, 1))
    return GlobalSensitivity(sample, "first-order index", found.indices[0], partial(found.interval, 0), total=total)


METHODS = {"prcc": by_correlation, "sobol": by_variance}


def _check_size(members: int, factors: Sequence[Factor]) -> None:
    if members > MAX_MEMBERS:
        raise ArgumentError(f"This would take {members:,} runs, and the limit is {MAX_MEMBERS:,}.")
    check_working_memory(4 * 8 * members * len(factors))


def _sampled(title: str, factors: Sequence[Factor], evaluate: Evaluate, shares: Array, seed: int) -> Sample:
    found = evaluate(points := points_at(factors, shares))
    # Where no member has a number, as a logarithm may have none at the first time, that is no fault of a member.
    is_finite = np.isfinite(found.values.reshape(len(points), -1))
    undefined = ~is_finite[:, is_finite.any(axis=0)].all(axis=1) | ~is_finite.any(axis=1)
    errors = dict.fromkeys(np.flatnonzero(undefined).tolist(), "The output is not a finite number.") | {**found.errors}
    values = np.array(found.values, float)
    values[list(errors)] = np.nan
    t, dates = (None, None) if found.run is None else (found.run.t, found.run.dates)
    return Sample(
        title, [f.element for f in factors], points, values, dict(sorted(errors.items())), seed, t, dates, found.noise
    )


def _varying(sample: Sample, kept: NDArray[np.bool_]) -> Array:
    """Return a column for each element of the output, with zeros in those that do not vary."""
    columns = np.nan_to_num(sample.outputs.reshape(len(kept), -1), posinf=0, neginf=0)
    varies = np.ptp(columns[kept], axis=0) > sample.noise * abs(columns[kept]).max(axis=0)
    if not varies.any():
        raise AnalysisError(
            f"{sample.title} is the same for all these values, within its accuracy, so no parameter matters to it."
        )
    return np.where(varies, columns, 0)
