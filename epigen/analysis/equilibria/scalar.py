"""Equilibria whose one unknown solves an equation that is not polynomial, as with the incidence `exp(-m*I)*S*I`.

There is a root if the equation has opposite signs at the ends of the unknown's interval. There is at most one if its
derivative has the same sign at every root. In a proof each function counts as a further variable, within its range.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import sympy as sp

from epigen.algebra.asymptotics import most_roots, near_infinity, near_zero, tidied
from epigen.algebra.deferred import HasSolutions, ScalarRoot
from epigen.algebra.polynomials.rational import Frac, Ring, coefficients, degree, variables
from epigen.algebra.proofs.intervals import POSITIVE, REAL, Interval, Ranges, enclose
from epigen.algebra.proofs.positivity import Chart, Region, prove
from epigen.algebra.proofs.signs import box_of, strict_sign
from epigen.analysis.equilibria.elimination import functions_of
from epigen.analysis.equilibria.equations import EquilibriumEquations
from epigen.analysis.equilibria.existence import Case, inequalities, rank_labels
from epigen.analysis.problem import AnalysisProblem

#: The roots that are listed where their number has no bound. An S-shaped curve of equilibria has three.
MAX_RANKS = 3


@dataclass(frozen=True)
class Crossing:
    """What is proved where the parameters meet the `regime`.

    The ends have opposite signs if `opposite`, and the same if `alike`. `direction` is the sign of the derivative at
    every root, or 0 if that is not known. If `necessary` there is no root unless `opposite`.
    """

    regime: sp.Basic
    opposite: sp.Basic
    alike: sp.Basic
    direction: int
    necessary: bool

    @property
    def monotone(self) -> bool:
        return self.direction != 0


@dataclass(frozen=True)
class ScalarEquation:
    """The equation of some equilibria, to be described in the reproduction `numbers`."""

    problem: AnalysisProblem
    equations: EquilibriumEquations
    numbers: tuple[sp.Expr, ...]

    @property
    def unknown(self) -> sp.Symbol:
        return self.equations.unknowns[0]

    @property
    def function(self) -> sp.Expr:
        return self.equations.region.zero[0]

    @cached_property
    def _base(self) -> Region:
        return replace(self.problem.region, ranges=self.equations.region.ranges)

    @cached_property
    def limits(self) -> list[sp.Expr]:
        """What must be positive at a root."""
        region = self.equations.region
        return [e for e in (*region.positive, *region.non_negative) if e not in self._base.exprs]

    @cached_property
    def upper(self) -> sp.Expr | None:
        """The end of an interval from 0 on which the equation is smooth, and whose roots are the admissible ones."""
        for end in (*self._linear_ends(), sp.oo):
            inside = self._below(end, self._base)
            if (
                (end is sp.oo or prove(self._base, [end]))
                and prove(inside, _singular_where_zero(self.function, self.unknown))
                and all(prove(inside, [e]) or prove(replace(inside, zero=(self.function,)), [e]) for e in self.limits)
            ):
                return end
        return None

    def _linear_ends(self) -> list[sp.Expr]:
        """Return the values at which a limit that falls linearly with the unknown is 0."""
        ring = Ring([self.unknown, *self.limits])
        chart = Chart.of(ring, Region(self._base.ranges))
        functions = {i for i, g in enumerate(ring.generators) if i and g.has(self.unknown)}
        polys = [chart.essence(ring(limit)) for limit in self.limits]
        lines = [coefficients(p, 0) for p in polys if degree(p, 0) == 1 and functions.isdisjoint(variables(p))]
        return list(dict.fromkeys(ring.expr(Frac(-b, a)) for b, a in lines if strict_sign(a, chart.box) < 0))

    def _below(self, end: sp.Expr, region: Region) -> Region:
        return region if end is sp.oo else replace(region, positive=(*region.positive, end - self.unknown))

    @cached_property
    def most(self) -> int | None:
        """A bound on the number of roots, for all values."""
        crossings = self.crossings
        if crossings and crossings[0].regime is sp.true and crossings[0].monotone:
            return 1
        return most_roots(self.function, self.unknown)

    @cached_property
    def crossings(self) -> list[Crossing]:
        """One for all values, or one for each side of 1 on which the exponent `p` of a power like `I^p` can lie."""
        if self.upper is None:
            return []
        if found := self._crossing(sp.true, self._base):
            return [found]
        exponents = {power.exp for power in self.function.atoms(sp.Pow) if power.base == self.unknown}
        if len(names := set().union(*(exponent.free_symbols for exponent in exponents))) != 1:
            return []
        (p,), ranges = names, self._base.ranges
        sides = {p < 1: Interval(high=Fraction(1), high_open=True), p > 1: Interval(Fraction(1), low_open=True)}
        spans = {regime: ranges.get(p, REAL) & side for regime, side in sides.items()}
        regions = {r: replace(self._base, ranges={**ranges, p: span}) for r, span in spans.items() if not span.empty}
        return [found for regime, region in regions.items() if (found := self._crossing(regime, region))]

    def _crossing(self, regime: sp.Basic, base: Region) -> Crossing | None:
        u, function, upper = self.unknown, self.function, self.upper
        ranges = _with_exponents(base, function).ranges
        start = near_zero(function, u, ranges)
        if upper is sp.oo:
            end = sp.S(near_infinity(function, u, ranges))
        else:
            end = near_zero(tidied(function.xreplace({u: upper - u})), u, ranges)
        if start is None or end is None or end == 0:
            return None
        gap, roots = -start * end, replace(self._below(upper, base), zero=(function,))
        direction = next((side for side in (1, -1) if _holds(roots, side * function.diff(u), u)), 0)
        opposite, alike = (sp.And(*inequalities(base, [side * gap], [], self.numbers)) for side in (1, -1))
        necessary = opposite is sp.true or (direction != 0 and _can_fall(gap, base)) or _holds(roots, gap, u)
        return Crossing(regime, opposite, alike, direction, necessary)

    def cases(self) -> list[Case]:
        u, region = self.unknown, self.equations.region
        upper = self.upper if self.upper is not None else next(iter(self._linear_ends()), sp.oo)
        count = ScalarRoot.of(u.name, u, self.function, self.limits, upper, None)
        whole = next((c for c in self.crossings if c.regime is sp.true and c.necessary), None)
        if whole and whole.opposite is sp.false:
            return []
        if whole and whole.monotone:
            region = replace(region, positive=(*region.positive, whole.direction * self.function.diff(u)))
        most = int(count) if count.is_Integer else MAX_RANKS if self.most is None else self.most
        return [
            Case(
                whole.opposite if whole and not rank else HasSolutions.of([u], count, rank, self.upper is sp.oo),
                region,
                {u: ScalarRoot.of(u.name, u, self.function, self.limits, upper, rank)},
                label,
            )
            for rank, label in enumerate(rank_labels(most))
        ]


def _singular_where_zero(function: sp.Expr, u: sp.Symbol) -> list[sp.Expr]:
    """Return what must be positive for a function to be smooth."""
    powers = [p for p in function.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)]
    parts = [*(p.base**2 if p.exp.is_Integer else p.base for p in powers), *(f.args[0] for f in function.atoms(sp.log))]
    return [part for part in sp.ordered(parts) if part.has(u)]


def _with_exponents(region: Region, function: sp.Expr) -> Region:
    """Return a region that knows the sign of `p - 1` for each exponent, which an open end of a sum would lose."""
    ranges = dict(region.ranges)
    for p in {power.exp for power in function.atoms(sp.Pow) if power.exp in ranges}:
        for gap in (p - 1, 1 - p):
            if enclose(gap, ranges).low >= 0 and 1 not in ranges[p]:
                ranges[gap] = POSITIVE
    return replace(region, ranges=ranges)


def _holds(region: Region, goal: sp.Expr, u: sp.Symbol) -> bool:
    """Return whether a goal is proved positive: as it stands, or with what is known of the functions in it."""
    functions = functions_of(Ring([goal, *region.exprs]), [u])
    if (order := math.lcm(*(g.exp.q for g in functions if g.is_Pow and g.base == u and g.exp.is_Rational))) > 1:
        root = sp.Dummy(positive=True)
        region = replace(region.xreplace({u: root**order}), ranges={**region.ranges, root: POSITIVE})
        return _holds(region, goal.xreplace({u: root**order}), root)
    gaps = {g: gap for g in functions if (gap := _tangent_gap(g, region.ranges)) is not None}
    ranges = {**region.ranges, **{g: enclose(g, region.ranges) & POSITIVE for g in gaps}}
    known = replace(region, ranges=ranges, positive=(*region.positive, *gaps.values()))
    return bool(prove(region, [goal]) or (gaps and prove(known, [goal])))


def _tangent_gap(function: sp.Expr, ranges: Ranges) -> sp.Expr | None:
    """Return what is positive because `exp` lies above its tangent at 0, or a concave function above its chord."""
    x = function.args[0] - 1 if function.func is sp.log else function.args[0]
    ring = Ring([x])
    if strict_sign(ring(x), box_of(ring, ranges)) != 1:
        return None
    slopes = {sp.log: 1 / (1 + x), sp.tanh: 1 - function**2, sp.atan: 1 / (1 + x**2)}
    if function.func in slopes:
        return function - x * slopes[function.func]
    return function - 1 - x if function.func is sp.exp else None


def _can_fall(gap: sp.Expr, region: Region) -> bool:
    """Return whether, wherever a gap is 0, some parameter can make it negative.

    A simple root would survive that change, so if there is none where the gap is negative there is none where it is 0.
    """
    slopes = [gap.diff(x) for x in gap.free_symbols if region.ranges.get(x) == POSITIVE]
    ring = Ring(slopes)
    return not region.non_negative and any(strict_sign(ring(slope), box_of(ring, region.ranges)) for slope in slopes)
