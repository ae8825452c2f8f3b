"""Proofs that rational functions are positive on a region, by changes of variable.

The region is a box cut by inequalities and equations. Each move solves one of these for a variable in
which it is linear, which gives a chart: a map from a new box onto the region or onto more. If the goals are plainly
positive on the last box, by the signs of their coefficients, they are positive on the region.
"""

import math
import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import islice, tee
from typing import Any, Literal

import flint
import sympy as sp

from epigen.algebra.polynomials.rational import Frac, Poly, Ring, coefficients, degree, to_fmpq, to_rational, variables
from epigen.algebra.proofs.intervals import POSITIVE, Interval, Ranges
from epigen.algebra.proofs.signs import box_of, is_never_negative, sign, strict_sign, strict_sign_of_factor
from epigen.algebra.proofs.squares import without_squares

#: Changes of variable that a search tries.
MAX_CHARTS = 40
#: Moves that are followed up from one chart.
MAX_OPTIONS = 6
#: What a move costs besides its terms, in terms.
MOVE_COST = 40
#: A goal is tried on as many charts as keep the sum of its terms near this.
EFFORT = 4_000
#: The most terms, before like ones are collected, of a goal before and after the moves.
MAX_AT_START, MAX_GOAL = 100_000, 3_000_000
#: A chart is dropped if a constraint has more terms than this on it.
MAX_CONSTRAINT = 400


@dataclass(frozen=True)
class Region:
    """Where each symbol is in its range, each of `positive` is positive, and each of `zero` is 0."""

    ranges: Ranges
    positive: tuple[sp.Expr, ...] = ()
    zero: tuple[sp.Expr, ...] = ()
    non_negative: tuple[sp.Expr, ...] = ()

    @property
    def exprs(self) -> tuple[sp.Expr, ...]:
        return (*self.positive, *self.zero, *self.non_negative)

    def xreplace(self, values: Mapping[sp.Basic, sp.Basic]) -> "Region":
        """Return the region with a substitution made in its constraints."""
        kinds = (self.positive, self.zero, self.non_negative)
        return Region(self.ranges, *(tuple(e.xreplace(values) for e in exprs) for exprs in kinds))


@dataclass(frozen=True)
class Move:
    """Solves equation or inequality number `index` for a variable, or scales it by variable number `index`.

    The move `SQUARES` comes last and changes no variable. It lets binomial squares be taken from the goal.
    """

    kind: Literal["equation", "inequality", "divide", "multiply", "squares"]
    index: int
    variable: int


SQUARES = Move("squares", 0, 0)


@dataclass(frozen=True)
class Chart:
    """A box, what is left of the region's constraints on it, and the way back to the first variables.

    An inequality is a rational function and whether it is strict.
    """

    box: tuple[Interval, ...]
    inequalities: tuple[tuple[Frac, bool], ...]
    equations: tuple[Frac, ...]
    moves: tuple[Move, ...] = ()
    substitutions: tuple[tuple[int, Frac], ...] = ()

    @classmethod
    def of(cls, ring: Ring, region: Region) -> "Chart":
        given = [(ring(e), True) for e in region.positive] + [(ring(e), False) for e in region.non_negative]
        return cls(tuple(box_of(ring, region.ranges)), tuple(given), tuple(map(ring, region.zero)))._tidied()

    def _tidied(self) -> "Chart":
        open_ = tuple((g, strict) for g, strict in self.inequalities if strict_sign(g, self.box) != 1)
        return replace(self, inequalities=open_, equations=tuple(e for e in self.equations if e))

    def pull(self, value: Frac) -> Frac:
        """Return a function of the first variables in the present ones."""
        for variable, replacement in self.substitutions:
            value = value.substitute(variable, replacement, MAX_GOAL)
        return value

    def essence(self, value: Frac) -> Poly:
        """Return a polynomial with the sign of `value`: the product of its factors whose sign is not plain."""
        product = value.num.context().constant(1)
        for poly in (value.num, value.den):
            constant, parts = poly.factor()
            product *= 1 if constant > 0 else -1 if constant else 0
            for part, power in parts:
                product *= (strict_sign_of_factor(part, self.box) or part) ** int(power)
        return product

    @cached_property
    def _constraints(self) -> dict[str, list[Poly]]:
        return {
            "equation": [self.essence(Frac(e.num)) for e in self.equations],
            "inequality": [self.essence(g) for g, _ in self.inequalities],
        }

    def after(self, move: Move) -> "Chart | None":
        """Return the chart after a move, or None if the move is not sound."""
        if move == SQUARES:
            return replace(self, moves=(*self.moves, move))
        i, box, inequalities = move.variable, list(self.box), list(self.inequalities)
        if move.kind in ("divide", "multiply"):
            context = [*self.equations, *(g for g, _ in inequalities)][0].num.context()
            if i == move.index or box[i] != POSITIVE or not box[move.index].positive:
                return None
            value = Frac(context.gen(i)) * Frac(context.gen(move.index)) ** (-1 if move.kind == "divide" else 1)
        else:
            strict = move.kind == "equation" or inequalities[move.index][1]
            poly = self._constraints[move.kind][move.index]
            if degree(poly, i) != 1:
                return None
            constant, slope = coefficients(poly, i)
            if not (direction := strict_sign(slope, box)):
                return None
            context, root = poly.context(), Frac(-constant, slope)
            fresh, one = Frac(context.gen(i)), Frac(context.constant(1))
            low, high = (
                Frac(context.constant(to_fmpq(e))) if math.isfinite(e) else None for e in (box[i].low, box[i].high)
            )
            if move.kind == "equation":
                value = root
            elif direction > 0:
                value = root + fresh if high is None else (root + high * fresh) / (one + fresh)
            else:
                value = root - fresh if low is None else (root + low * fresh) / (one + fresh)
            # The far end is reached only in the limit, so it must not belong to the interval.
            far, is_open = (high, box[i].high_open) if direction > 0 else (low, box[i].low_open)
            if move.kind == "inequality" and far is not None and not is_open:
                return None
            if low is not None:
                inequalities.append((fresh - low, box[i].low_open))
            if high is not None:
                inequalities.append((high - fresh, box[i].high_open))
            box[i] = POSITIVE if strict else replace(POSITIVE, low_open=False)
        changed = [(g.substitute(i, value, MAX_AT_START), strict) for g, strict in inequalities]
        return Chart(
            tuple(box),
            tuple((g, strict) for g, strict in changed if strict or not is_never_negative(g, box)),
            tuple(e.substitute(i, value, MAX_AT_START) for e in self.equations),
            (*self.moves, move),
            (*self.substitutions, (i, value)),
        )._tidied()

    def solved(self, kind: Literal["equation", "inequality"]) -> list["Chart"]:
        """Return the charts on which one constraint of a kind is solved for one of its variables."""
        moves = [Move(kind, k, i) for k, poly in enumerate(self._constraints[kind]) for i in sorted(variables(poly))]
        return [found for move in moves if (found := _attempt(self, move))]

    def successors(self) -> list["Chart"]:
        """Return the charts one constraint on, the simplest first."""
        if not self.equations:
            options = self.solved("inequality")
            options = [chart for k in range(len(self.inequalities)) for chart in self._in_proportion(k)] + options
        else:
            options = self.solved("equation")
            if not any(len(option.inequalities) <= len(self.inequalities) for option in options):
                involved = sorted(variables(self.equations[0].num))
                scaled = [_attempt(self, Move("divide", p, u)) for u in involved for p in involved]
                solved = [_attempt(chart, Move("equation", 0, chart.moves[-1].index)) for chart in scaled if chart]
                options += filter(None, solved)
        return _simplest_first(options)

    def _in_proportion(self, k: int) -> Iterator["Chart"]:
        """For an inequality like `b1 + b2 > g`, make `b2` a multiple of `b1`, and then solve for `b1`."""
        poly = self._constraints["inequality"][k]
        slopes = {i: coefficients(poly, i)[1] for i in sorted(variables(poly)) if degree(poly, i) == 1}
        signs = {i: s for i, slope in slopes.items() if self.box[i] == POSITIVE and (s := strict_sign(slope, self.box))}
        groups: list[list[int]] = []
        for i in signs:
            group = next(
                (g for g in groups if all(signs[j] == signs[i] and i not in variables(slopes[j]) for j in g)), None
            )
            if group is None:
                groups.append([i])
            else:
                group.append(i)
        for first, *others in groups:
            chart: Chart | None = self if others else None
            for move in (*(Move("multiply", first, j) for j in others), Move("inequality", k, first)):
                chart = chart and _attempt(chart, move)
            yield from filter(None, [chart])

    @property
    def size(self) -> int:
        """A measure of the work to find the successors: each variable of each constraint may be put into all."""
        constraints = (*self.equations, *(g for g, _ in self.inequalities))
        return sum(len(variables(c.num)) for c in constraints) * (MOVE_COST + sum(map(len, constraints)))

    def holds(self, point: Sequence[Any]) -> bool:
        """Return whether a point in the present variables meets every constraint, in exact arithmetic."""
        inside = all(Fraction(int(x.p), int(x.q)) in span for x, span in zip(point, self.box, strict=True))
        signs = all(g.at(point) > 0 or (g.at(point) == 0 and not strict) for g, strict in self.inequalities)
        return inside and signs and all(e.at(point) == 0 for e in self.equations)

    def sample(self, generator: random.Random, decades: float) -> list[Any] | None:
        """Return a random rational point of the region, in the first variables, unless this draw misses it."""
        point = [draw(span, generator, decades) for span in self.box]
        try:
            if self.equations or any(g.at(point) <= 0 for g, _ in self.inequalities):
                return None
            for variable, value in reversed(self.substitutions):
                point[variable] = value.at(point)
        except ZeroDivisionError:
            return None
        return point


def _attempt(chart: Chart, move: Move) -> Chart | None:
    try:
        after = chart.after(move)
    except (ZeroDivisionError, IndexError, OverflowError):
        return None
    constraints = (*after.equations, *(g for g, _ in after.inequalities)) if after else ()
    return None if any(len(c) > MAX_CONSTRAINT for c in constraints) else after


def draw(span: Interval, generator: random.Random, decades: float) -> Any:
    """Return a number of two digits inside an interval, spread over some decades either side of 1."""
    size = flint.fmpq(generator.randint(10, 99), 10) * flint.fmpq(10) ** math.floor(
        generator.uniform(-decades, decades)
    )
    low, high = (None if isinstance(end, float) else to_fmpq(end) for end in (span.low, span.high))
    if low is None:
        return size * generator.choice((-1, 1)) if high is None else high - size
    if high is None:
        return low + size
    share = flint.fmpq(generator.randint(1, 99), 100) if generator.random() < 0.5 else size / (1 + size)
    return low + (high - low) * share


def charts(start: Chart, effort: float = math.inf) -> Iterator[Chart]:
    """Yield charts of a region, those with the fewest constraints left early, while their sizes sum to `effort`."""
    if len(start.equations) > 1:
        effort /= 2
        yield from islice(_without_new_inequalities(start, effort), 3)
    pending, count = [start], 0
    while pending and count < MAX_CHARTS and (effort := effort - pending[-1].size) >= 0:
        chart, count = pending.pop(), count + 1
        following = chart.successors()[:MAX_OPTIONS] if len(chart.moves) < 8 + len(start.equations) else []
        pending += reversed(following)
        if not following or len(following[0].inequalities) >= len(chart.inequalities) + len(chart.equations):
            yield chart


def _without_new_inequalities(start: Chart, effort: float) -> Iterator[Chart]:
    """Yield charts on which every equation is solved for a variable that is then plainly in its range."""
    pending, seen = [start], set[frozenset[int]]()
    for _ in range(4 * MAX_CHARTS):
        if not pending or (effort := effort - pending[-1].size) < 0:
            return
        if not (chart := pending.pop()).equations:
            yield chart
        for after in reversed(_simplest_first(chart.solved("equation"))):
            solved = frozenset(move.variable for move in after.moves)
            if len(after.inequalities) <= len(start.inequalities) and solved not in seen:
                seen.add(solved)
                pending.append(after)


def greedy_chart(start: Chart, frozen: Collection[int] = ()) -> Chart:
    """Return a chart with as many constraints solved as can be without a search, for no variable in `frozen`.

    Each move is the first of these: it leaves no new inequality, it changes few other constraints, it is short.
    """
    chart = start
    for _ in range(3 * (len(start.equations) + len(start.inequalities))):
        kind: Literal["equation", "inequality"] = "equation" if chart.equations else "inequality"
        polys, options = chart._constraints[kind], []
        held = [variables(poly) for poly in polys]
        for k, poly in enumerate(polys):
            for i in sorted(i for i in held[k].difference(frozen) if degree(poly, i) == 1):
                constant, slope = coefficients(poly, i)
                if direction := strict_sign_of_factor(slope, chart.box):
                    mixed = strict_sign_of_factor(constant, chart.box) != -direction or chart.box[i] != POSITIVE
                    options.append((mixed, sum(i in own for own in held), len(poly), k, i))
        attempts = (_attempt(chart, Move(kind, k, i)) for *_, k, i in sorted(options)[:MAX_OPTIONS])
        after = next((c for c in attempts if c and (chart.equations or len(c.inequalities) < len(polys))), None)
        if after is None:
            break
        chart = after
    return chart


def _simplest_first(options: Sequence[Chart]) -> list[Chart]:
    return sorted(options, key=lambda chart: (len(chart.inequalities), len(chart.substitutions[-1][1])))


@dataclass(frozen=True)
class PositivityProof:
    """Each goal is positive on the region, as is plain after its moves. Unless `strict`, it may be 0."""

    variables: tuple[sp.Expr, ...]
    region: Region
    goals: tuple[sp.Expr, ...]
    moves: tuple[tuple[Move, ...], ...]
    strict: bool = True

    def check(self) -> bool:
        """Replay the moves, and look at the signs of the coefficients."""
        ring = Ring((*self.variables, *self.region.exprs, *self.goals))
        return 0 < len(self.moves) == len(self.goals) and all(
            replays(ring, self.region, goal, moves, self.strict)
            for goal, moves in zip(self.goals, self.moves, strict=True)
        )

    def __repr__(self) -> str:
        return f"<PositivityProof of {len(self.goals)} goals, by {sum(map(len, self.moves))} moves>"


def chart_after(ring: Ring, region: Region, moves: Sequence[Move]) -> Chart | None:
    """Return the chart to which some moves lead, if each is sound."""
    chart: Chart | None = Chart.of(ring, region)
    for move in moves:
        chart = chart and _attempt(chart, move)
    return chart


def replays(ring: Ring, region: Region, goal: sp.Expr, moves: Sequence[Move], strict: bool) -> bool:
    """Return whether a goal is plainly positive after some moves."""
    chart = chart_after(ring, region, moves)
    return chart is not None and shows(chart, image_of(chart, ring, goal), strict)


def image_of(chart: Chart, ring: Ring, goal: Frac | sp.Expr, max_terms: int = MAX_GOAL) -> Frac | None:
    """Return a goal in a chart's variables, if it can be had. An expression's parts are pulled back one by one."""
    try:
        if isinstance(goal, Frac):
            return chart.pull(goal)
        return ring.composed(goal, [chart.pull(Frac(x)) for x in ring.context.gens()], max_terms)
    except (ZeroDivisionError, OverflowError):
        return None


def shows(chart: Chart, goal: Frac | None, strict: bool = True) -> bool:
    """Return whether a goal in a chart's variables is plainly positive on it."""
    if goal is None:
        return False
    if SQUARES in chart.moves:
        below = strict_sign(goal.den, chart.box)
        rest = without_squares(below * goal.num, chart.box)
        return bool(below) and all(c > 0 for c in rest.coeffs()) and strict_sign(rest, chart.box) == 1
    found = sign(goal, chart.box)
    for given in (Frac(chart.essence(g)) for g, is_strict in chart.inequalities if is_strict and g):
        if not (found and found.strict) and (goal.num % given.num).is_zero():
            found = sign(goal / given, chart.box) or found
    return found is not None and found.value == 1 and (found.strict or not strict)


class Prover:
    """Proves goals on one region, in one ring's variables, and keeps the charts that it finds with some `effort`."""

    def __init__(self, ring: Ring, region: Region, effort: float = math.inf) -> None:
        self.ring, self.region = ring, region
        self.start = Chart.of(ring, region)
        self._found: list[Chart] = []
        self._more = charts(self.start, effort)
        self._samples = self.points(60)

    def charts(self) -> Iterator[Chart]:
        yield from self._found
        for chart in self._more:
            self._found.append(chart)
            yield chart

    def points(self, count: int) -> Iterator[list[Any]]:
        """Yield points of the region from `count` draws: ordinary ones first, and then ever more extreme."""
        chart = next((chart for chart in self.charts() if not chart.equations), None)
        generator = random.Random(0)
        for k in range(count if chart else 0):
            if chart and (point := chart.sample(generator, (1, 2, 3, 3, 5, 9)[6 * k // count])):
                yield point

    def moves_for(self, goal: Frac | sp.Expr, strict: bool = True) -> tuple[Move, ...] | None:
        """Return moves after which a goal is plainly positive, if there are any."""
        if shows(self.start, self.multiplied_out(goal), strict):
            return ()
        if self.refutes(goal):
            return None
        effort = 0
        # The best charts come first, and a large goal takes long on each.
        for k, chart in enumerate(self.charts()):
            if shows(chart, image := image_of(chart, self.ring, goal), strict):
                return chart.moves
            effort += EFFORT // 3 if image is None else len(image)
            if k and effort > 10 * EFFORT:
                break
        return None

    def multiplied_out(self, goal: Frac | sp.Expr) -> Frac | None:
        """Return a goal as one fraction, unless that is too large to be of use."""
        return image_of(self.start, self.ring, goal, MAX_AT_START)

    def refutes(self, goal: Frac | sp.Expr) -> bool:
        """Return whether a goal is negative at one of some points of the region."""
        self._samples, points = tee(self._samples)
        return any(self._is_negative(goal, point) for point in points)

    def _is_negative(self, goal: Frac | sp.Expr, point: Sequence[Any]) -> bool:
        try:
            return bool((goal.at(point) if isinstance(goal, Frac) else self.ring.at(goal, point)) < 0)
        except ZeroDivisionError:
            return False

    def without_known_factors(self, value: Frac) -> Frac:
        """Return what has the sign of `value` on the region, without the factors whose sign is proved."""
        constant, parts = self.start.essence(value).factor()
        rest = value.num.context().constant(constant)
        for part, power in parts:
            rest *= next((s for s in (1, -1) if self.moves_for(Frac(s * part)) is not None), part) ** int(power)
        return Frac(rest)


def prove(region: Region, goals: Sequence[sp.Expr], strict: bool = True) -> PositivityProof | None:
    """Return a proof that the goals are positive on the region, if one is found."""
    ring = Ring((*region.exprs, *goals))
    prover, found = Prover(ring, region), []
    for goal in goals:
        if (moves := prover.moves_for(ring(goal), strict)) is None:
            return None
        found.append(moves)
    return PositivityProof(tuple(ring.generators), region, tuple(goals), tuple(found), strict)


def values_at(ring: Ring, point: Sequence[Any]) -> Mapping[sp.Expr, sp.Rational]:
    return {x: to_rational(v) for x, v in zip(ring.generators, point, strict=False)}
