"""Whether some values are 0 on every branch, by branch and bound.

A *regime* fixes the signs of some factors of the conditions. It is covered if the values are 0 with all the other signs
blended, or if it is proved empty. So a scheme that treats each conditional as the model does is covered in one pass,
however many there are. Otherwise a point of the regime is tried, and then it is split by a sign that matters.
"""

import random
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import flint
import sympy as sp

from epigen.algebra.arithmetic import Arithmetic, Value
from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import NON_SMOOTH
from epigen.algebra.polynomials.rational import is_zero
from epigen.algebra.proofs.cases import assuming, emptiness
from epigen.algebra.proofs.intervals import REAL, enclose
from epigen.algebra.proofs.positivity import Region, draw
from epigen.errors import AnalysisError
from epigen.system.printing import text
from epigen.verification.arithmetics import Exact, Point, middle
from epigen.verification.branches.blending import SATURATED, Blend, Factors, Traced, number_of, traced
from epigen.verification.points import MOVES, find_point, solved, substituted

#: Random points at which an identity is tried, and the bits of each of their coordinates.
POINTS, RANDOM_BITS = 3, 64
#: The most regimes that are examined. A small model takes some hundredths of a second for each.
MAX_REGIMES = 1_000
#: Points that are tried where only a floor or a levelled function is in doubt, and the decades that they span.
FAR_POINTS, DECADES = 48, 12

#: Computes some values, in an arithmetic and from a point in it.
Evaluate = Callable[[Arithmetic, Mapping[sp.Symbol, Value]], Sequence[Value]]


class UncoveredError(AnalysisError):
    """A branch was neither checked nor shown to be out of reach."""


@dataclass(frozen=True)
class Domain:
    """The `variables` lie in `region`, and the `given` symbols are formulas in them.

    `rates` say how the variables move, and the values need be 0 only where the rates are defined.
    """

    variables: tuple[sp.Symbol, ...]
    region: Region
    rates: Mapping[sp.Symbol, sp.Expr]
    given: Mapping[sp.Symbol, sp.Expr]

    def velocity(self, expr: sp.Expr) -> sp.Expr:
        gradient = Differentiator(sorted(expr.free_symbols & self.rates.keys(), key=str))(expr)
        return sp.Add(*(slope * self.rates[x] for x, slope in gradient.items())).xreplace(self.given)

    def is_crossed(self, gap: sp.Expr) -> bool:
        """Return whether solutions plainly leave the surface on which a gap is 0, so that it is no branch."""
        velocity = self.velocity(gap)
        if velocity == 0 or (solution := solved(gap, frozenset(self.rates))) is None:
            return bool(velocity != 0)
        there = velocity.xreplace(dict([solution]))
        return 0 not in enclose(there, self.region.ranges) or not (there.has(*NON_SMOOTH) or is_zero(there))


@dataclass(frozen=True)
class Regime:
    """Where some factors have their `signs`. Those that are 0 have been solved for the variables in `surfaces`."""

    region: Region
    signs: Mapping[sp.Expr, int] = field(default_factory=dict)
    surfaces: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()

    def __str__(self) -> str:
        return " and ".join(f"{text(factor)} {'=><'[s]} 0" for factor, s in self.signs.items())


def counterexample(domain: Domain, evaluate: Evaluate) -> Point | None:
    """Return a point at which one of the values is not 0, or None if all are 0 on every branch.

    Raises `UncoveredError` if neither is shown. Use it inside `flint.ctx.workprec(BITS)`.
    """
    return _Cover(domain, evaluate).search()


class _Cover:
    def __init__(self, domain: Domain, evaluate: Evaluate) -> None:
        self.domain, self.evaluate = domain, evaluate
        self.generator = random.Random(0)
        self.factors = Factors(domain.region.ranges, domain.is_crossed)

    def search(self) -> Point | None:
        # With each regime go the positions of the values that are still in doubt there, or None for all.
        pending: list[tuple[Regime, Collection[int] | None]] = [(Regime(self.domain.region), None)]
        doubtful = None
        for _ in range(MAX_REGIMES):
            if not pending:
                break
            regime, suspects = pending.pop()
            point = self._point_of(regime.region, MOVES // 10)
            if point is None and emptiness(regime.region):
                continue
            point = point or self._point_of(regime.region, MOVES)
            if (trial := self._failing_trial(regime, point, suspects)) is None:
                continue
            if point and (found := self._confirmed(regime, point)):
                return found
            if split := trial.decisive_factor():
                factor, signs, dependent = split
                if rest := trial.failing and trial.failing - dependent:
                    pending.append((regime, rest))
                parts = (self._with_sign(regime, factor, s) for s in reversed(signs))
                pending += [(part, dependent or suspects) for part in parts if part]
            elif point and (found := self._far_counterexample(regime, trial.blend)):
                return found
            elif not (point and self._is_left(regime, point)):
                doubtful = doubtful or regime
        if pending:
            raise UncoveredError(
                f"This is undecided: more than {MAX_REGIMES:,} combinations of branches would have to be checked. "
                "Write each condition in the scheme as the model does."
            )
        if doubtful:
            place = f" where {doubtful}" if doubtful.signs else ""
            raise UncoveredError(
                f"This is undecided: the scheme and the model may differ{place}, and no point was found at which they "
                "do. Write each conditional, root and inverse function in the scheme as the model does."
            )
        return None

    def _with_sign(self, regime: Regime, factor: sp.Expr, sign: int) -> Regime | None:
        region: Region | None
        surfaces = regime.surfaces
        if sign:
            region = assuming(regime.region, sign * factor, strict=True)
        elif solution := solved(factor):
            region, surfaces = substituted(regime.region, *solution), (*surfaces, solution)
        else:
            region = replace(regime.region, zero=(*regime.region.zero, factor))
        return None if region is None else Regime(region, {**regime.signs, factor: sign}, surfaces)

    # ---- Points

    def _drawn(self, region: Region, decades: float) -> Point:
        return {x: draw(region.ranges.get(x, REAL), self.generator, decades) for x in self.domain.variables}

    def _point_of(self, region: Region, moves: int, decades: float = 1) -> Point | None:
        point = find_point(region, self._drawn(region, decades), self.generator, moves)
        return point and self._shaken(region, point)

    def _shaken(self, region: Region, point: Point) -> Point:
        """Return a random point nearby, at which nothing vanishes by coincidence."""
        near = {x: v + (abs(v) or 1) * self._random() / 2**RANDOM_BITS for x, v in point.items()}
        return find_point(region, near, self.generator, MOVES // 10) or point

    def _random(self) -> Any:
        return flint.fmpq(self.generator.randrange(1, 2**RANDOM_BITS), 2**RANDOM_BITS)

    def completed(self, regime: Regime, arithmetic: Arithmetic, point: Mapping[sp.Symbol, Value]) -> Point:
        """Return a point with the values of the symbols that depend on the others."""
        known = dict(point)
        for x, value in (*reversed(regime.surfaces), *self.domain.given.items()):
            known[x] = arithmetic.scope(known)(value)
        return known

    # ---- Evaluation

    def _failing_trial(self, regime: Regime, point: Point | None, suspects: Collection[int] | None) -> "_Trial | None":
        for _ in range(POINTS):
            point = self._shaken(regime.region, point or self._drawn(regime.region, 1))
            trial = _Trial(self, regime, point, defaultdict(self._random), suspects)
            if trial.failing != set():
                return trial
        return None

    def _confirmed(self, regime: Regime, point: Point) -> Point | None:
        """Return the whole point if a value is not 0 there, with every conditional taking its own branch."""
        try:
            whole = self.completed(regime, Exact(), point)
            list(map(Exact().scope(whole), self.domain.rates.values()))
        except ArithmeticError:
            return None
        if self._is_left(regime, point):
            return None
        try:
            return None if all(map(Exact().is_zero, self.evaluate(Exact(), whole))) else whole
        except ArithmeticError:
            # Where a state is 0, its square root has no series, through no fault of the scheme.
            if any(x in self.domain.rates for x, _ in regime.surfaces):
                return None
            raise

    def _is_left(self, regime: Regime, point: Point) -> bool:
        """Return whether the solution through a point leaves one of the regime's surfaces at once."""
        try:
            scope = Exact().scope(self.completed(regime, Exact(), point))
            return not all(Exact().is_zero(scope(self.domain.velocity(f))) for f, s in regime.signs.items() if not s)
        except ArithmeticError:
            return False

    def _far_counterexample(self, regime: Regime, blend: Blend) -> Point | None:
        """Look where each levelled function has not yet levelled off, and then ever further out."""
        region, near = regime.region, [x.formula for x in blend.saturated]
        regions = [
            replace(region, positive=(*region.positive, SATURATED**2 - u**2))
            for u in dict.fromkeys(near)
            if not self.factors.is_blended(u)
        ]
        searches = [(part, MOVES, 1) for part in regions]
        searches += [(region, MOVES // 10, 1 + k * DECADES // FAR_POINTS) for k in range(FAR_POINTS)]
        points = (self._point_of(*search) for search in searches)
        return next((found for point in points if point and (found := self._confirmed(regime, point))), None)


class _Trial:
    """The values at one point with the open signs blended. `failing` are those not 0, or None if they are undefined."""

    def __init__(
        self, cover: _Cover, regime: Regime, point: Point, numbers: dict[object, Any], suspects: Collection[int] | None
    ) -> None:
        self._cover, self._regime, self._point, self._numbers = cover, regime, point, numbers
        self._scale, ties = flint.fmpq(1), len(cover.factors.ties)
        self.blend, self._values = self._evaluated(())
        if self.blend.saturated:
            self._scale = 1 / flint.fmpq(max(middle(abs(x.number)) for x in self.blend.saturated).ceil())
        if self.blend.saturated or len(cover.factors.ties) > ties:
            self.blend, self._values = self._evaluated(())
        self.failing = self._values and {
            k for k, v in enumerate(self._values) if (suspects is None or k in suspects) and not Exact().is_zero(v)
        }

    def _evaluated(self, changed: Collection[sp.Expr]) -> tuple[Blend, list[Any] | None]:
        """Return the values with other random numbers for some keys."""
        cover, regime = self._cover, self._regime

        def number_for(key: sp.Expr, sign: int) -> Any:
            return self._numbers[key, sign, key in changed]

        blend = Blend(cover.factors, regime.signs, regime.region.ranges, number_for, self._scale)
        try:
            point: Mapping[sp.Symbol, Traced] = cover.completed(regime, blend, traced(self._point))
            return blend, list(map(number_of, cover.evaluate(blend, point)))
        except ArithmeticError:
            return blend, None

    def decisive_factor(self) -> tuple[sp.Expr, Sequence[int], set[int]] | None:
        """Return a factor on whose sign the first failing value depends, its signs, and all the values that do."""
        keys = [*self.blend.open, *(key for key in self.blend.opaque if self._cover.factors.is_blended(key))]

        @cache
        def values_with(count: int) -> list[Any] | None:
            return self._evaluated(set(keys[:count]))[1] if count else self._values

        def differing(a: list[Any] | None, b: list[Any] | None) -> set[int]:
            return {k for k in self.failing or () if a is None or b is None or not Exact().is_zero(a[k] - b[k])}

        # Bisection finds the first key that matters, by changing the numbers of all the keys up to one.
        first = min(self.failing or (), default=None)
        place = bisect_left(
            range(len(keys)), True, key=lambda k: first is None or first in differing(values_with(k + 1), self._values)
        )
        if place == len(keys):
            return None
        factor = self._cover.factors.innermost(keys[place])
        return factor, self.blend.open[factor], differing(values_with(place + 1), values_with(place))
