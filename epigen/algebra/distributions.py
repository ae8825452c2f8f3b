"""The distributions of observations. Each is a sympy function of its arguments.

A log-density has two parts. The `kernel` depends on the arguments, and is compiled. The `constant` depends on the
observation alone.
"""

from typing import Any, ClassVar

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epigen.algebra.functions import StirlingError, choose

Array = NDArray[np.float64]

#: An expected count may be this far below 0, as a state that is computed may be.
ROUNDING = sp.Rational(1, 10**9)
LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class Distribution(sp.Function):  # type: ignore[misc]
    """`arguments` are the names by which messages call them. Its static methods take them as arrays."""

    arguments: ClassVar[tuple[str, ...]]
    #: What an observation must be.
    support: ClassVar[str] = "a number"

    def kernel(self, y: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
        """Return the part of the log-density that depends on the arguments, and the condition for it to exist."""
        raise NotImplementedError

    @staticmethod
    def constant(y: Array) -> Array:
        return np.full_like(y, -LOG_ROOT_TWO_PI)

    @staticmethod
    def supports(y: Array) -> NDArray[np.bool_]:
        return np.isfinite(y)

    @staticmethod
    def law(*arguments: Array) -> Any:
        """Return scipy's distribution."""
        raise NotImplementedError

    @staticmethod
    def standardised(arguments: Array, changes: Array) -> list[Array]:
        """Return small changes of the arguments in units of what one observation can detect.

        The sum of their squares is Fisher's information in that direction, or near it.
        """
        raise NotImplementedError

    @classmethod
    def normal_scores(cls, y: Array, arguments: Array) -> Array:
        """Return the standard normal values with the same probabilities. For a count it is the middle of its step."""
        law, before = cls.law(*arguments), y - 1 if issubclass(cls, Count) else y
        with np.errstate(all="ignore"):
            below, above = (law.cdf(y) + law.cdf(before)) / 2, (law.sf(y) + law.sf(before)) / 2
        # Either tail keeps its digits only where it is the smaller one.
        smaller = np.maximum(np.minimum(below, above), np.finfo(float).tiny)
        return np.asarray(np.copysign(_stats().norm.ppf(smaller), below - above))


class Count(Distribution):
    support = "a count: a whole number, and not negative"

    @staticmethod
    def constant(y: Array) -> Array:
        from scipy.special import gammaln

        return np.asarray(-gammaln(y + 1))

    @staticmethod
    def supports(y: Array) -> NDArray[np.bool_]:
        return np.asarray((y >= 0) & (y == np.round(y)))


class Poisson(Count):
    arguments = ("mean",)

    def kernel(self, y: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
        (mean,) = self.args
        return _times_log(y, mean) - mean, mean >= -ROUNDING

    @staticmethod
    def law(*arguments: Array) -> Any:
        return _stats().poisson(np.maximum(arguments[0], 0))

    @staticmethod
    def standardised(arguments: Array, changes: Array) -> list[Array]:
        return [changes[0] / np.sqrt(arguments[0])]


class NegBin(Count):
    """The negative binomial distribution, whose variance is `mean + mean^2/k`."""

    arguments = ("mean", "k")

    def kernel(self, y: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
        mean, k = self.args
        value = _log_rising_ratio(k, y) + _times_log(y, mean) - (k + y) * sp.log(1 + mean / k)
        return value, (mean >= -ROUNDING) & (k > 0)

    @staticmethod
    def law(*arguments: Array) -> Any:
        # Beyond this k, the probability below is too near 1 to tell the mean, and the law is Poisson's anyway.
        mean = np.maximum(arguments[0], 0)
        k = np.minimum(arguments[1], 1e8 * np.maximum(mean, 1e-8))
        return _stats().nbinom(k, k / (k + mean))

    @staticmethod
    def standardised(arguments: Array, changes: Array) -> list[Array]:
        mean, k = arguments
        return [changes[0] / np.sqrt(mean + mean**2 / k), changes[1] * mean / (np.sqrt(2) * k * (k + mean))]


class Binomial(Count):
    """Its `n` need not be whole, since it may be a state."""

    arguments = ("n", "p")

    def kernel(self, y: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
        n, p = self.args
        others = n - y
        value = _log_rising_ratio(others + 1, y) + _times_log(y, p * (others + 1)) + _times_log(others, 1 - p)
        return value, (others >= 0) & (p >= -ROUNDING) & (p <= 1)

    @staticmethod
    def law(*arguments: Array) -> Any:
        n, p = arguments
        whole = np.ceil(n)
        return _stats().binom(whole, np.clip(p * n / np.maximum(whole, 1), 0, 1))

    @staticmethod
    def standardised(arguments: Array, changes: Array) -> list[Array]:
        n, p = arguments
        return [(changes[0] * p + n * changes[1]) / np.sqrt(n * p * (1 - p)), changes[0] * p / (np.sqrt(2) * n)]


class Normal(Distribution):
    arguments = ("mean", "sd")

    def kernel(self, y: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
        mean, sd = self.args
        return -(((y - mean) / sd) ** 2) / 2 - sp.log(sd), sd > 0

    @staticmethod
    def law(*arguments: Array) -> Any:
        return _stats().norm(*arguments)

    @staticmethod
    def standardised(arguments: Array, changes: Array) -> list[Array]:
        return [changes[0] / arguments[1], np.sqrt(2) * changes[1] / arguments[1]]


class LogNormal(Normal):
    arguments = ("log_median", "sd")
    support = "positive"

    def kernel(self, y: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
        return super().kernel(sp.log(y))

    @staticmethod
    def constant(y: Array) -> Array:
        return np.asarray(-np.log(y) - LOG_ROOT_TWO_PI)

    @staticmethod
    def supports(y: Array) -> NDArray[np.bool_]:
        return y > 0

    @staticmethod
    def law(*arguments: Array) -> Any:
        return _stats().lognorm(arguments[1], scale=np.exp(arguments[0]))


DISTRIBUTIONS = {kind.__name__: kind for kind in (Poisson, NegBin, Binomial, Normal, LogNormal)}


def _stats() -> Any:
    import scipy.stats

    return scipy.stats


def _times_log(count: sp.Expr, x: sp.Expr) -> sp.Expr:
    """Return `count*log(x)`, which is 0 for a count of 0 even where `x` is."""
    return choose(count > 0, count * sp.log(x), sp.S.Zero)


def _log_rising_ratio(k: sp.Expr, y: sp.Expr) -> sp.Expr:
    """Return the logarithm of `gamma(k + y)/(gamma(k)*k^y)`, in a form that keeps its digits however large `k` is."""
    return (k + y - sp.S.Half) * sp.log(1 + y / k) - y + StirlingError(k + y) - StirlingError(k)
