"""R0 as a function of one parameter, the others having values, and the value that gives a wanted R0."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from epigen.algebra.bracketing import zero_between
from epigen.analysis.bifurcation.parameter import Moved, moved, radius_of, strains
from epigen.analysis.infection.splits import Split
from epigen.analysis.problem import AnalysisProblem
from epigen.analysis.reproduction.exact import ExactEvaluation, ExactLinearisation
from epigen.analysis.reproduction.threshold import Threshold, disease_free, reproduction
from epigen.errors import AnalysisError

#: Doublings or halvings of the parameter in search of a bracket. They reach 1e15 times its value, or 1e-15.
MAX_DOUBLINGS = 50
#: Brent's method stops at about the precision of a float. A root that misses by more than the other is a jump.
PRECISION, MISS = 1e-15, 1e-9


class OutOfReachError(AnalysisError):
    """No value of a parameter gives the R0 that is wanted."""


class ReproductionCurve:
    """The spectral radius of `F V^-1` over a parameter. In `problem` and `linear` that parameter is a name again."""

    def __init__(self, moved: Moved, split: Split) -> None:
        given, p = moved.problem, moved.parameter
        # The values stay as defaults, by which the disease-free state is chosen among several.
        system = replace(given.system, defaults={**given.system.defaults, **given.values})
        self.moved = moved
        self.problem = replace(given, system=system, values={x: v for x, v in given.values.items() if x != p})
        split = Split({x: moved.put(rate) for x, rate in split.new_infections.items()})
        evaluation = ExactEvaluation(self.problem)
        self.linear: ExactLinearisation = evaluation.linearised(disease_free(evaluation, split), split)
        size, region = len(self.linear.infected), self.problem.region
        F, V = (
            self.linear.solved(sp.ImmutableSparseMatrix(size, size, entries)).as_mutable()
            for entries in (self.linear.F, self.linear.V)
        )
        bounds = [*(e > 0 for e in region.positive), *(e >= 0 for e in region.non_negative)]
        conditions = [c for c in (*self.linear.state.conditions, *bounds) if c.free_symbols <= {p}]
        self._function = sp.lambdify([p], [sp.Matrix(F), sp.Matrix(V), conditions], ["numpy", "math"], dummify=True)

    def __call__(self, value: float, among: Sequence[int] | None = None) -> float:
        """Return R0, or the number `among` some of the infected states. It is NaN where it is not defined."""
        with np.errstate(all="ignore"):
            F, V, conditions = self._function(np.float64(value))
        block = np.s_[:] if among is None else np.ix_(among, among)
        return radius_of(np.asarray(F, float)[block], np.asarray(V, float)[block]) if all(conditions) else math.nan

    def solve(self, number: float) -> float:
        """Return the value of the parameter, the nearest to its own, at which R0 is some number."""
        parameter, seen = self.moved.parameter, list[float]()

        def excess(value: float) -> float:
            """This has the sign of `R0 - number`, and stays finite."""
            seen.append(self(value))
            return 0.5 - 1 / (1 + seen[-1] / number) if number else seen[-1]

        start, span = float(self.moved.problem.values[parameter]), self.problem.ranges[parameter]
        for end in map(float, (span.low, span.high)):
            if math.isfinite(end) and excess(end) == 0:
                return end
        searches = [_steps(excess, start, float(end)) for end in (span.high, span.low)]
        for steps in zip(*searches, strict=True):
            for here, there in filter(None, steps):
                if abs(excess(root := zero_between(excess, here, there, PRECISION))) < MISS:
                    return root
        low, high = (f"{extreme(filter(math.isfinite, seen), default=math.nan):.6g}" for extreme in (min, max))
        reach = f"at {low}" if low == high else f"above {low}" if float(low) >= number else f"below {high}"
        raise OutOfReachError(
            f"No value of {self.moved.label} makes R0 = {number:g}: with the others as they are, it stays {reach}. "
            "Name another parameter, or several to be scaled together."
        )


def _steps(function: Callable[[float], float], start: float, end: float) -> Iterator[tuple[float, float] | None]:
    """Go toward an end, and yield each step if a function changes sign in it. Where it is NaN, its domain has ended."""
    here, value = start, function(start)
    for _ in range(MAX_DOUBLINGS):
        there = (here + end) / 2 if math.isfinite(end) else here + math.copysign(max(abs(here), abs(start)) or 1, end)
        ahead = function(there)
        yield (here, there) if value * ahead <= 0 else None
        if math.isnan(ahead) and not math.isnan(value):
            end = there
        else:
            here, value = there, ahead


def curve_through(
    problem: AnalysisProblem, numbers: Sequence[float], parameters: Sequence[sp.Symbol] | None
) -> tuple[ReproductionCurve, list[float]]:
    """Return a curve on which R0 takes some numbers, and the values at which it does.

    It is over the user's `parameters`, or the best transmission rate, or a factor of all those that are needed.
    """
    threshold = reproduction(ExactEvaluation(problem))
    threshold.subsystem.number  # noqa: B018  # This raises if R0 depends on a name without a value.
    failures = []
    for option in [parameters] if parameters else _options(problem, threshold):
        curve = ReproductionCurve(moved(problem, option), threshold.split)
        try:
            return curve, list(map(curve.solve, numbers))
        except OutOfReachError as error:
            failures.append(error)
    raise failures[-1]


def _options(problem: AnalysisProblem, threshold: Threshold) -> Iterator[list[sp.Symbol]]:
    leading, *others = strains(problem, threshold)
    candidates = leading.candidates()
    yield candidates[:1]
    covers = [leading.covering(candidates), *(strain.covering(strain.candidates()) for strain in others)]
    if (together := list(dict.fromkeys(p for cover in covers for p in cover))) not in ([], candidates[:1]):
        yield together
