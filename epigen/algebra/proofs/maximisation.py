"""A search of a region for points at which a score is positive, by differential evolution (Storn and Price 1997).

The search runs on a chart of the region, where the equations are solved, and on a logarithmic scale, since rates differ
by decades. Inequalities that the chart leaves unsolved rank a point below all that meet them (Deb 2000). Several small
populations evolve side by side, so that one local maximum does not capture all. The search is in floating point and
proves nothing. It yields exact points of the region, at which the caller must confirm what it was looking for.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epigen.algebra.polynomials.rational import Frac, Poly, Ring, to_fmpq, to_rational
from epigen.algebra.proofs.positivity import Chart, Region, greedy_chart
from epigen.algebra.proofs.signs import inside

#: Populations, and the members of each.
ISLANDS, MEMBERS = 8, 16
#: Populations start within this many decades of 1, and stay within twice as many.
DECADES = 3
#: The chance that a trial takes a coordinate of the mutant: the usual choice where variables interact.
CROSSOVER = 0.9
#: Generations that go on after the first positive score, to widen its margin.
POLISH = 8
#: Significant digits of a point's coordinates, and of a value that is not rational.
SHORT, LONG = 3, 60
#: Scores are cut off here, and those of points outside the region are lower still.
FLOOR = -1e3

Floats = NDArray[np.float64]
#: Takes the expressions' values, a row for each point, and returns a number for each point.
Score = Callable[[Floats], Floats]


class Maximiser:
    """Maximises scores of some expressions on a region. `feasible` is False if its equations could not be solved."""

    def __init__(self, region: Region, exprs: Sequence[sp.Expr]) -> None:
        self.exprs = list(map(sp.S, exprs))
        parts = Ring([*region.exprs, *self.exprs]).generators
        inner = sorted({x for part in parts if not part.is_Symbol for x in part.free_symbols}, key=str)
        self.ring = ring = Ring([*parts, *inner])
        # The arguments of a function such as `exp(-m*I)` stay free, so that its value can be had before it is needed.
        self._functions = {i: part for i, part in enumerate(ring.generators) if not part.is_Symbol}
        self._start = Chart.of(ring, region)
        self.chart = greedy_chart(self._start, {*self._functions, *(ring.index[x] for x in inner)})
        self.feasible = not self.chart.equations
        self._inner = inner
        self._numeric = {i: _vectorised(inner, part) for i, part in self._functions.items()}
        self._substitutions = [(i, _in_floats(value)) for i, value in reversed(self.chart.substitutions)]
        self._inequalities = [_in_floats(g) for g, _ in self.chart.inequalities]

    def points(self, score: Score, generations: int, seed: int = 0) -> Iterator[Mapping[sp.Expr, sp.Rational]]:
        """Yield rational points of the region at which the score seems positive: the best of each population."""
        if not self.feasible:
            return
        random, shape = np.random.default_rng(seed), (ISLANDS, MEMBERS, len(self.chart.box))
        spread = np.linspace(1, DECADES, ISLANDS)[:, None, None]
        # Each population starts as the best of several times as many draws.
        draws = random.uniform(-1, 1, (ISLANDS, 4 * MEMBERS, shape[2])) * spread
        scores = self._scores(draws, score)
        best = np.argsort(-scores, axis=1)[:, :MEMBERS]
        members, scores = np.take_along_axis(draws, best[..., None], 1), np.take_along_axis(scores, best, 1)
        ages = np.zeros(ISLANDS)
        for left in reversed(range(generations)):
            trials = _offspring(members, scores, random)
            better = (tried := self._scores(trials, score)) >= scores
            members[better], scores[better] = trials[better], tried[better]
            ages += scores.max(axis=1) > 0
            ripe = (ages == POLISH) | ((left == 0) & (ages > 0) & (ages < POLISH))
            for k in sorted(np.flatnonzero(ripe), key=lambda k: -scores[k].max()):
                if (point := self._exact(members[k, scores[k].argmax()])) is not None:
                    yield point

    def values(self, point: Mapping[sp.Expr, sp.Rational]) -> list[sp.Rational]:
        """Return the expressions at one of the points. A function such as `exp` has `LONG` digits there."""
        evaluate = self.ring.evaluator([to_fmpq(point[x]) for x in self.ring.generators])
        return [to_rational(evaluate(e)) for e in self.exprs]

    def _scores(self, coordinates: Floats, score: Score) -> Floats:
        columns = coordinates.reshape(-1, coordinates.shape[-1]).T
        with np.errstate(all="ignore"):
            point = np.array([inside(span, 10**t) for span, t in zip(self.chart.box, columns, strict=True)])
            for i, function in self._numeric.items():
                point[i] = function(*(point[self.ring.index[x]] for x in self._inner))
            # How far an inequality is from holding is measured in its own terms.
            violation = sum((np.maximum(-np.divide(*g(point)), 0) for g in self._inequalities), np.zeros(len(point[0])))
            for i, value in self._substitutions:
                point[i] = value(point)[0]
            evaluate = self.ring.evaluator(list(point), float)
            values = np.array([evaluate(e) + 0 * violation for e in self.exprs]).reshape(-1, len(violation)).T
            valid = (violation == 0) & np.isfinite(values).all(axis=1)
            found = FLOOR - np.nan_to_num(violation + 1, nan=-FLOOR)
            if valid.any():
                found[valid] = np.fmax(score(values[valid]), FLOOR)
        return found.reshape(coordinates.shape[:-1])

    def _exact(self, coordinates: Floats) -> Mapping[sp.Expr, sp.Rational] | None:
        """Return the point with these coordinates, rounded, if it is in the region."""
        sizes = [to_fmpq(sp.Rational(f"{10**t:.{SHORT}g}")) for t in coordinates]
        point = [inside(*each, to_fmpq) for each in zip(self.chart.box, sizes, strict=True)]
        with suppress(ZeroDivisionError, TypeError, ValueError):
            for i, part in self._functions.items():
                point[i] = _rounded(part, {x: point[self.ring.index[x]] for x in self._inner})
            for i, value in reversed(self.chart.substitutions):
                point[i] = value.at(point)
            if self._start.holds(point):
                return {x: to_rational(value) for x, value in zip(self.ring.generators, point, strict=False)}
        return None


def _offspring(members: Floats, scores: Floats, random: np.random.Generator) -> Floats:
    """Return a trial for each member, by the strategy "current to best" with a random step."""
    island = np.arange(ISLANDS)[:, None]
    first, second = (members[island, random.integers(MEMBERS, size=scores.shape)] for _ in range(2))
    best = members[island, scores.argmax(axis=1)[:, None]]
    mutants = members + random.uniform(0.5, 1, (*scores.shape, 1)) * (best - members + first - second)
    trials = np.where(random.random(members.shape) < CROSSOVER, mutants, members)
    return np.clip(trials, -2 * DECADES, 2 * DECADES)


def _in_floats(value: Frac) -> Callable[[Floats], tuple[Floats, Floats]]:
    """Return what gives, at the columns of an array, a rational function and the size of its terms."""

    def compiled(poly: Poly) -> Callable[[Floats], Floats]:
        powers = np.array(poly.monoms(), dtype=float).reshape(len(poly), poly.context().nvars())
        weights = np.array([float(to_rational(c)) for c in poly.coeffs()])[:, None]

        def terms(point: Floats) -> Floats:
            sizes = np.exp(powers @ np.log(np.maximum(abs(point), np.finfo(float).tiny)))
            signs = 1 - 2 * (powers @ (point < 0) % 2) if (point < 0).any() else 1
            return weights * sizes * signs  # type: ignore[no-any-return]

        return terms

    above, below = compiled(value.num), compiled(value.den)

    def evaluate(point: Floats) -> tuple[Floats, Floats]:
        terms, divisor = above(point), below(point).sum(axis=0)
        return terms.sum(axis=0) / divisor, abs(terms / divisor).sum(axis=0)

    return evaluate


def _vectorised(arguments: Sequence[sp.Symbol], part: sp.Expr) -> Callable[..., Any]:
    """Return a function of arrays that is NaN wherever a part has no real value."""
    function = sp.lambdify(arguments, part, ["math"], dummify=True)

    def scalar(*values: float) -> float:
        with suppress(ArithmeticError, NameError, TypeError, ValueError):
            return float(function(*map(float, values)))
        return math.nan

    return np.vectorize(scalar, otypes=[float]) if arguments else scalar


def _rounded(part: sp.Expr, values: Mapping[sp.Symbol, Any]) -> Any:
    """Return the value of something that is not rational, unless it is too large or too small to be of use."""
    value = part.xreplace({x: sp.Float(to_rational(v), LONG) for x, v in values.items()}).evalf(LONG)
    if value != 0 and not 1e-100 < abs(value) < 1e100:
        raise ValueError(value)
    return to_fmpq(sp.Rational(value))
