"""`Fit`: the estimates that make the data likeliest, and how sure they are."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from epigen.inference.fitting import identifiability
from epigen.inference.fitting.local import Found
from epigen.inference.fitting.profiles import End
from epigen.inference.fitting.quantities import Quantity, estimate, read_quantity
from epigen.inference.fitting.region import Region
from epigen.inference.fitting.starts import AGREEMENT, agreeing
from epigen.inference.fitting.surface import Surface
from epigen.inference.likelihood.likelihood import Likelihood
from epigen.inference.plotting import plot_fit
from epigen.inference.prediction import Prediction
from epigen.runtime.inputs.arguments import as_axes, as_flag, as_level
from epigen.runtime.inputs.values import Array
from epigen.runtime.solver import quietly, warn
from epigen.system import Named


class Fit:
    """A maximum-likelihood fit. It prints as a report.

    Attributes
    ----------
    values
        What was estimated and what was given, by name. `simulate`, `R0` and the other calls take it as it is.
    names, x
        The name of each number that was estimated, and the estimates in that order.
    log_likelihood, aic
        The maximum, with every constant, and Akaike's information criterion.
    starts
        The log-likelihood to which each start led, the highest first.
    likelihood
        The `Likelihood` that was maximised.
    """

    def __init__(self, surface: Surface, maxima: Sequence[Found]) -> None:
        self._surface, self._maxima, self._problem = surface, maxima, surface.density.problem
        self._regions: dict[float, Region] = {}
        self.likelihood = Likelihood(surface.density)
        self.names, self.x = self.likelihood.names, surface.x(maxima[0].z)
        self.values = self._problem.named(self.x)
        self.log_likelihood, self.starts = maxima[0].value, tuple(found.value for found in maxima)
        self.aic = 2 * len(self.names) - 2 * self.log_likelihood

    @property
    def starts_agreed(self) -> bool:
        """Whether every start led to this maximum. If not, the likelihood may have a higher one that none found."""
        return agreeing(self._maxima) == len(self._maxima)

    # ---- Intervals

    def value(self, quantity: Any) -> float:
        """Return the estimate of anything that `interval` takes, such as "R0"."""
        with quietly():
            return self._quantity(quantity)(self._maxima[0].z)

    def _quantity(self, what: Any) -> Quantity:
        return read_quantity(self._surface, what, self.x)

    def interval(self, quantity: Any, level: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval by profile likelihood.

        Parameters
        ----------
        quantity
            The name of an estimate, "R0", an expression such as "1/gamma", or a function of a dict like `values`.
        level
            The share of data sets for which such an interval holds the truth.

        Returns
        -------
        tuple of float
            Its ends. One that the data do not set is the end of the quantity's range, such as 0 or infinity.
        """
        with quietly():
            own = self._quantity(quantity)
        low, high = self._interval(own, as_level(level))
        if failed := [side for side, end in (("lower", low), ("upper", high)) if not end.confirmed]:
            name = f'"{quantity}"' if isinstance(quantity, str) else "the quantity"
            warn(
                f"The search for the {' and the '.join(failed)} end of {name} failed, so the interval may be too wide."
            )
        return low.value, high.value

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return the interval of each estimate, by name."""
        return {name: self.interval(name, level) for name in self.names}

    def _region(self, level: float) -> Region:
        if level not in self._regions:
            with quietly():
                self._regions[level] = Region(self._surface, self._maxima, level)
        return self._regions[level]

    def _interval(self, quantity: Quantity, level: float) -> tuple[End, End]:
        with quietly():
            low, high = (self._region(level).end(quantity, side) for side in (-1, 1))
        best = max(low.best, high.best, key=lambda found: found.value)
        if best.value > self.log_likelihood + 10 * AGREEMENT:
            guesses = ", ".join(f'"{n}": {v:.6g}' for n, v in zip(self.names, self._surface.x(best.z), strict=True))
            warn(f"A profile met a higher log-likelihood, {best.value:.4f}. Fit again, from values={{{guesses}}}.")
        return low, high

    # ---- Identifiability

    @cached_property
    def _information(self) -> Array:
        with quietly():
            return self._surface.information(self._maxima[0].z)

    @property
    def confounded(self) -> tuple[tuple[str, ...], ...]:
        """The groups of estimates that the data cannot tell apart: a change in one is made up for by the others."""
        groups = identifiability.confounded(self._information, self._surface.is_log)
        return tuple(tuple(self.names[k] for k in group) for group in groups)

    @property
    def unidentified(self) -> tuple[str, ...]:
        """The estimates that are `confounded`, or that are vague and have an interval that the data leave open."""
        errors, found = identifiability.standard_errors(self._information), {x for g in self.confounded for x in g}
        for k in np.flatnonzero(errors > identifiability.DOUBTFUL).tolist():
            if self.names[k] not in found and not all(
                end.closed for end in self._interval(estimate(self._surface, k), 0.95)
            ):
                found.add(self.names[k])
        return tuple(name for name in self.names if name in found)

    @property
    def identified(self) -> bool:
        """Whether the data determine every estimate."""
        return not self.unidentified

    # ---- Predictions

    def predict(self, times: Any = None, values: Named | None = None, level: float = 0.95) -> Prediction:
        """Return the outputs and the observations at the estimates, with bands.

        Parameters
        ----------
        times
            Times or dates from the start on, by default those of the data. The first interval of an incidence is as
            long as the second, unless the times begin as those of the data do.
        values
            Others in place of the fit's, for a scenario. The bands still come from the fit's own likelihood.
        level
            That of the bands.
        """
        return Prediction(self._region(as_level(level)), times, values)

    @cached_property
    def residuals(self) -> dict[str, Array]:
        """Each observation's normal score, or NaN if it is missing, over the times of `predict()` and the groups.

        These are quantile residuals (Dunn and Smyth 1996), at the middle of a count's step. Under the model they are
        about standard normal.
        """
        laws = self._surface.density.laws(self.x)
        return {stream.name: stream.law.normal_scores(stream.values, arguments[:, 0])[1:] for stream, arguments in laws}

    def plot(self, ax: Any = None, log: bool = False) -> Any:
        """Draw the data, the fit with its bands, and below them the residuals. Return the first matplotlib Axes.

        Parameters
        ----------
        ax
            Axes into which to draw all the series, without the residuals.
        log
            Whether values have a logarithmic scale. If any data are not positive, it turns linear near 0.
        """
        return plot_fit(self._problem, self.predict, self.residuals, as_axes(ax), as_flag("log", log))

    # ---- The report

    def __repr__(self) -> str:
        return "\n".join(self._report())

    def _report(self) -> Iterator[str]:
        count, reached = self._problem.observed.count, agreeing(self._maxima)
        yield f"Fit of {self._problem.model.name} to {count:,} observations"
        yield f"Log-likelihood {self.log_likelihood:.6f}, AIC {self.aic:.2f}"
        width = max(map(len, self.names))
        yield f"  {'':{width}}  {'estimate':>11}  95% profile interval"
        for name, value, (low, high) in zip(self.names, self.x, self.intervals().values(), strict=True):
            yield f"  {name:{width}}  {value:11.6g}  {low:.5g} to {high:.5g}"
        if len(self.starts) == 1:
            yield "There was one start, so there may be a higher maximum."
        elif self.starts_agreed:
            yield f"All {reached} starts agreed."
        else:
            doubt = " There may be a higher maximum." if reached == 1 else ""
            yield (
                f"The starts did not all agree: {reached} of {len(self.starts)} reached this maximum, "
                f"and the next highest is {self.starts[reached]:.6g}.{doubt}"
            )
        for group in self.confounded:
            yield f"Not identified: the data cannot tell apart {', '.join(group)}."
        if alone := [name for name in self.unidentified if not any(name in group for group in self.confounded)]:
            yield f"Not identified: the data leave open the interval of {', '.join(alone)}."
