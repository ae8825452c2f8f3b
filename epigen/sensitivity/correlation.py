"""Partial rank correlation coefficients on a Latin hypercube (Blower and Dowlatabadi 1994; Marino et al. 2008).

That of a factor is the correlation of its ranks with the output's, once a linear fit in the ranks of all other factors
is taken from both. All of them follow from one regression on all factors.
"""

from dataclasses import dataclass

import numpy as np

from epigen.errors import AnalysisError
from epigen.runtime.inputs.values import Array

#: What a regression leaves is at least this share of the variance. If one factor alone decides the ranks, that makes
#: the other coefficients 0 and not a ratio of rounding errors.
LEAST_RESIDUAL = 1e-15


def latin_hypercube(count: int, factors: int, generator: np.random.Generator) -> Array:
    from scipy.stats import qmc

    return np.asarray(qmc.LatinHypercube(factors, seed=generator).random(count))


@dataclass(frozen=True)
class Correlations:
    """`values` has a row for each factor, and a column for each output. `freedom` counts the degrees of it."""

    values: Array
    degrees_of_freedom: int

    @classmethod
    def of(cls, points: Array, outputs: Array) -> "Correlations":
        from scipy.stats import rankdata

        x, y = (rankdata(each, axis=0) - (len(points) + 1) / 2 for each in (points, outputs))
        if np.linalg.matrix_rank(x) < x.shape[1]:
            raise AnalysisError("A parameter does not vary, or its ranks follow from the others'. Take more samples.")
        inverse = np.linalg.inv(x.T @ x)
        slopes = inverse @ (x.T @ y)
        left = np.square(y - x @ slopes).sum(axis=0) + LEAST_RESIDUAL * np.square(y).sum(axis=0)
        with np.errstate(invalid="ignore"):
            values = slopes / np.sqrt(slopes**2 + np.outer(np.diag(inverse), left))
        return cls(values, len(points) - points.shape[1] - 1)

    def interval(self, level: float) -> Array:
        """By Fisher's transformation, with the variance that Bonett and Wright (2000) give for ranks."""
        from scipy.stats import norm

        margin = norm.ppf((1 + level) / 2) * np.sqrt((1 + self.values**2 / 2) / (self.degrees_of_freedom - 1))
        with np.errstate(divide="ignore"):
            return np.asarray(np.tanh(np.arctanh(self.values) + np.stack([-margin, margin])))

    def p_values(self) -> Array:
        """Two-sided, by Student's t."""
        from scipy.stats import t

        with np.errstate(divide="ignore"):
            statistic = abs(self.values) * np.sqrt(self.degrees_of_freedom / (1 - self.values**2))
        return np.asarray(2 * t.sf(statistic, self.degrees_of_freedom))
