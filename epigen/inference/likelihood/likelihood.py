"""`Likelihood`: the probability of the data as a compiled function of the estimates."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from epigen.errors import AnalysisError, ArgumentError
from epigen.inference.likelihood.constraints import constrained, demands
from epigen.inference.likelihood.gradients import Adjoint, Differences, Forward, Gradient, totals
from epigen.inference.likelihood.observed import Stream
from epigen.inference.likelihood.problem import Problem
from epigen.inference.likelihood.runs import Runs
from epigen.runtime.abi import Entry
from epigen.runtime.execution import diagnosis
from epigen.runtime.inputs.arguments import as_numbers
from epigen.runtime.inputs.values import Array
from epigen.system import System
from epigen.system.ranges import simple_bound
from epigen.transforms.derivatives.adjoint import has_adjoint
from epigen.transforms.likelihood import arguments, with_log_densities


class Likelihood:
    """The log-likelihood of some data, with every constant. `L(x)` is its value, and `L.gradient(x)` its gradient.

    `x` has the shape `(..., len(L.names))`, on the parameters' own scale. Many points run side by side in SIMD lanes.
    Where a point breaks a bound, its run fails or it makes the data impossible, the value is `-inf` and the gradient NaN.

    Attributes
    ----------
    names
        What is estimated, in the order of `x`. An array has a name for each element.
    bounds
        The lowest and the highest value of each, as an array with two columns.
    start
        The values that the model or the call gave them, or else a guess within the bounds.
    """

    def __init__(self, problem: Problem) -> None:
        inequalities = demands(problem.system, problem.estimands)
        estimands, self._gaps = constrained(problem.system, inequalities, problem.estimands, problem.numbers)
        self._problem = problem = replace(problem, estimands=estimands)
        self.names = tuple(estimand.name for estimand in estimands)
        self.bounds = np.array([(estimand.low, estimand.high) for estimand in estimands])
        self._limits = [tuple(ends) for ends in self.bounds.tolist()]
        self.start = _start(problem)
        observed = problem.observed
        self._system = _with_densities(problem.system, tuple(observed.covariates), tuple(inequalities))
        values = problem.values(self.start)
        runs = Runs.of(self._system, problem.method, observed.times, observed.origin, values, estimands, problem.controls)
        runs = runs.changed(data=observed.inputs(self._system.data))
        self._runs = runs.keeping(stream.observation for stream in observed.streams)
        self._laws = runs.keeping(x for s in observed.streams for x in arguments(problem.system, s.observation))
        self._constant = sum(float(np.nansum(_constants(stream))) for stream in observed.streams)

    def __call__(self, x: ArrayLike) -> Any:
        """Return the log-likelihood: a float for one point, and else an array."""
        points = self._points(x)
        if points.ndim == 1:
            return self._value(points) if self._allows(points) else -math.inf
        values = np.full(points.shape[:-1], -math.inf)
        if (allowed := self._allowed(points)).any():
            values[allowed] = self._values(points[allowed])
        return values

    def gradient(self, x: ArrayLike) -> Array:
        """Return the derivatives of the log-likelihood, in an array of the shape of `x`."""
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: ArrayLike) -> tuple[Any, Array]:
        """Return both, for the price of the gradient."""
        points = self._points(x)
        if points.ndim == 1 and self._allows(points):
            return self._value_and_gradient(points)
        values, slopes = np.full(points.shape[:-1], -math.inf), np.full(points.shape, np.nan)
        if points.ndim > 1 and (allowed := self._allowed(points)).any():
            with np.errstate(all="ignore"):
                found, slopes[allowed] = self._gradient(points[allowed])
            values[allowed] = np.where(np.isfinite(found), found + self._constant, -math.inf)
            slopes[values == -math.inf] = np.nan
        return values if values.ndim else -math.inf, slopes

    def pointwise(self, x: ArrayLike) -> dict[str, Array]:
        """Return the log-density of each observation that is not missing, by column, as ArviZ's `loo` takes them.

        Each array has the leading axes of `x`, and then one over the times and, within a time, the groups.
        """
        points = self._points(x)
        flat = points.reshape(-1, len(self.names))
        found, allowed = self._runs.outputs(self._runs(flat)), self._allowed(flat)
        densities = {}
        for stream in self._problem.observed.streams:
            each = (found[stream.observation.name] + _constants(stream))[:, np.isfinite(stream.values)]
            each[np.isnan(each) | ~allowed[:, None]] = -math.inf
            densities[stream.name] = each.reshape(*points.shape[:-1], each.shape[-1])
        return densities

    @property
    def gradient_method(self) -> str:
        """ "adjoint" or "variational", which are exact but for the solver's tolerance, or else "differences"."""
        return self._gradient.method

    def __repr__(self) -> str:
        problem = self._problem
        return f"<Likelihood of {problem.model.name} for {problem.observed.count:,} observations: {', '.join(self.names)}>"

    # ---- What a fit uses. These do not check the bounds.

    def _value(self, x: Array) -> float:
        total = float(totals(self._runs(x), self._runs.request.times[0])[0])
        return total + self._constant if math.isfinite(total) else -math.inf

    def _values(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            found = totals(self._runs(points), self._runs.request.times[0])
        return np.where(np.isfinite(found), found + self._constant, -math.inf)

    def _value_and_gradient(self, x: Array) -> tuple[float, Array]:
        values, slopes = self._gradient(x)
        if math.isfinite(value := float(values[0])):
            return value + self._constant, slopes[0]
        return -math.inf, np.full(len(x), np.nan)

    def _arguments(self, points: Array) -> Iterator[tuple[Stream, Array]]:
        """Yield each stream with its distribution's arguments, by argument, point, time and group."""
        found = self._laws.outputs(self._laws(points))
        for stream in self._problem.observed.streams:
            yield stream, np.array([found[x.name] for x in arguments(self._problem.system, stream.observation)])

    @cached_property
    def _gradient(self) -> Gradient:
        system, method, estimands = self._system, self._problem.method, self._problem.estimands
        # The derivative of a fixed step is not that step on the variational equations.
        if self._runs.signature.adaptive or system.discrete:
            with suppress(AnalysisError):
                kind = Adjoint if has_adjoint(system, [e.parameter for e in estimands]) else Forward
                return kind(system, method, self._runs, estimands)
        return Differences(self._runs, estimands)

    def _points(self, x: ArrayLike) -> Array:
        points = np.atleast_1d(as_numbers("x", x))
        if points.shape[-1] != len(self.names):
            raise ArgumentError(
                f"x must have {len(self.names)} numbers along its last axis, for {', '.join(self.names[:20])}, "
                f"and it has the shape {np.shape(x)}."
            )
        return points

    def _allows(self, x: Array) -> bool:
        """As `_allowed`, for one point and in a fraction of the time."""
        inside = all(low <= value <= high for value, (low, high) in zip(x.tolist(), self._limits, strict=True))
        return inside and not (self._gaps.exprs and not (self._gaps(x) >= 0).all())

    def _allowed(self, points: Array) -> Any:
        inside = ((self.bounds[:, 0] <= points) & (points <= self.bounds[:, 1])).all(axis=-1)
        return inside & (self._gaps(points.reshape(-1, points.shape[-1])) >= 0).all(axis=-1).reshape(inside.shape) if self._gaps.exprs else inside

    def _fault(self, x: Array) -> str:
        """Return why the log-likelihood at a point is not finite."""
        outcome = self._runs(x)
        if not self._allows(x):
            return "The values break a bound of the model, or make an initial value negative."
        if outcome.report[0, Entry.STATUS]:
            return diagnosis.failure(self._runs.signature, outcome.report[0], self._runs.request.stored_nodes)
        densities = self._runs.outputs(outcome)
        for stream, laws in self._arguments(x):
            for at in np.argwhere(~np.isfinite(densities[stream.observation.name][0])).tolist():
                given = ", ".join(f"{name} = {a[0][tuple(at)]:.6g}" for name, a in zip(stream.law.arguments, laws, strict=True))
                is_first = self._system.accumulators and self._problem.observed.times[at[0]] == self._problem.observed.times[0]
                advice = " This row is at the start, where no incidence has passed yet: give an earlier start=." if is_first else ""
                return (
                    f'{stream.place(at)}: "{stream.element(at[1:])}" is {stream.values[tuple(at)]:.15g}, which the model '
                    f"makes impossible. It has {stream.law.__name__}({given}) there.{advice}"
                )
        return diagnosis.negative(self._runs.signature, outcome.report[0], self._runs.request.stored_nodes)


@lru_cache(maxsize=16)
def _with_densities(system: System, covariates: tuple[sp.Symbol, ...], inequalities: tuple[sp.Rel, ...]) -> System:
    """An optimiser may step just outside a bound on several parameters, so the kernel does not check those."""
    kept = (bound for bound in system.bounds if simple_bound(bound) or system.expand(bound) not in inequalities)
    return with_log_densities(replace(system, bounds=tuple(kept)), covariates)


def _constants(stream: Stream) -> Array:
    return np.where(np.isfinite(stream.values), stream.law.constant(np.nan_to_num(stream.values, nan=1)), np.nan)


def _start(problem: Problem) -> Array:
    """Return the first guesses. One that is missing, or is a default outside its range, is put inside that."""
    start = problem.guess
    for k, estimand in enumerate(problem.estimands):
        low, high = estimand.low, estimand.high
        if low <= start[k] <= high:
            continue
        if estimand.parameter.name in problem.given:
            raise ArgumentError(f'The first guess of "{estimand.name}", {start[k]:g}, is outside {low:g} to {high:g}.')
        if low < 1 < high:
            start[k] = 1
        elif math.isfinite(high - low):
            start[k] = math.sqrt(low * high) if low > 0 else (low + high) / 2
        else:
            start[k] = 2 * low if high == math.inf else high - max(1, abs(high))
    return start
