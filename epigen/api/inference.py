"""The part of `Model` that meets data."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from epigen.api.loading import SchemeLike, find_method
from epigen.errors import ArgumentError, no_such
from epigen.inference.fit import Fit
from epigen.inference.fitting.starts import maxima, require_possible
from epigen.inference.fitting.surface import Surface
from epigen.inference.likelihood.density import LogDensity
from epigen.inference.likelihood.likelihood import Likelihood
from epigen.inference.likelihood.problem import read_problem
from epigen.runtime.inputs.arguments import as_count
from epigen.runtime.inputs.spreadsheets import Options
from epigen.runtime.solver import quietly, warn
from epigen.system import Named, System

#: The options that `likelihood` and `fit` share with `simulate`, and with `Table.from_csv`.
RUN_OPTIONS = ("dt", "rtol", "atol", "max_steps", "grid")
FILE_OPTIONS = tuple(field.name for field in fields(Options) if field.name not in ("start", "total", "labels"))
MAX_STARTS = 10_000


class Inference:
    system: System

    def likelihood(
        self,
        data: Any,
        estimate: Any,
        values: Named | None = None,
        time: str | None = None,
        start: Any = None,
        *,
        scheme: SchemeLike = "auto",
        **options: Any,
    ) -> Likelihood:
        """Return the compiled log-likelihood of some data, under the model's `observe` statements.

        Parameters
        ----------
        data
            A DataFrame, a dict of arrays or a path, with a column for each observation. Streams that were counted
            over different intervals go in a list, with a table for each.
        estimate
            The names of parameters, of initial values such as "I(0)", of arrays or of their elements. A dict gives
            each bounds besides the model's, as in `{"beta": (0.1, 10), "gamma": None}`.
        values
            The other parameters and initial values, and first guesses of the estimates.
        time
            The column of times or dates, if that is not evident.
        start
            The time or the date of the initial values. By default 0; with dates it must be given.
        scheme, **options
            `dt`, `rtol`, `atol`, `max_steps` and `grid` as for `simulate`, and `dayfirst`, `decimal`, `separator`,
            `header`, `sheet` and `lines` as for `Table.from_csv`.

        Returns
        -------
        Likelihood
            `L(x)` and `L.gradient(x)` take one point or many, as arrays of the shape `(..., len(L.names))`.
        """
        return Likelihood(self._surface(data, estimate, values, time, start, scheme, options).density)

    def fit(
        self,
        data: Any,
        estimate: Any,
        values: Named | None = None,
        time: str | None = None,
        start: Any = None,
        *,
        starts: int = 8,
        seed: int = 0,
        scheme: SchemeLike = "auto",
        **options: Any,
    ) -> Fit:
        """Return the estimates that make some data likeliest. It warns if the data cannot tell some of them apart.

        Parameters
        ----------
        data, estimate, values, time, start, scheme, **options
            As for `likelihood`.
        starts
            From how many points to search: the first guess, and the likeliest of many around it. Up to twice as
            many again follow while no two agree.
        seed
            That of those points. The same call gives the same fit.

        Returns
        -------
        Fit
            With `values`, `log_likelihood`, `aic`, `interval`, `predict` and `plot`. It prints as a report.
        """
        starts, generator = (
            as_count("starts", starts, 1, MAX_STARTS),
            np.random.default_rng(as_count("seed", seed, 0, 2**64)),
        )
        surface = self._surface(data, estimate, values, time, start, scheme, options)
        with quietly():
            found = maxima(surface, starts, generator)
        fit = Fit(surface, found)
        if not found[0].converged:
            warn("The search was still gaining when it stopped. Fit again, with values=fit.values.")
        for group in fit.confounded:
            warn(f"The fit is not identified: the data cannot tell apart {', '.join(group)}. See their intervals.")
        return fit

    def _surface(
        self, data: Any, estimate: Any, values: Any, time: Any, start: Any, scheme: Any, options: Mapping[str, Any]
    ) -> Surface:
        for name in options.keys() - {*RUN_OPTIONS, *FILE_OPTIONS}:
            raise ArgumentError(no_such("option", name, (*RUN_OPTIONS, *FILE_OPTIONS)))
        reading = Options(**{name: options[name] for name in FILE_OPTIONS if name in options})
        problem = read_problem(self.system, data, estimate, values, time, start, reading, find_method(scheme), options)
        surface = Surface(LogDensity(problem))
        with quietly():
            require_possible(surface, np.random.default_rng(0))
        return surface
