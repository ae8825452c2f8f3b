"""The search for counterexamples: steps from random points, in ball arithmetic."""

import math
import random
from collections.abc import Iterable, Iterator
from itertools import cycle, islice
from typing import Any

import flint
import sympy as sp

from epigen.algebra.functions import NON_SMOOTH, as_branches
from epigen.algebra.products import subexpressions
from epigen.algebra.proofs.cases import where
from epigen.algebra.proofs.intervals import POSITIVE, REAL
from epigen.algebra.proofs.positivity import Region, draw
from epigen.step.statements import Step
from epigen.system import DT, System, T
from epigen.verification.arithmetics import BITS, Enclosed, Exact, Point, admissible, middle
from epigen.verification.enclosures import enclosed_step
from epigen.verification.points import RESTART, find_point

#: A witness has no value beyond this, so that a run in doubles can repeat it.
HUGE = 10**100
#: The phases of a search: the decades that values span, whether parameters keep their defaults, and whether t is not 0.
PHASES = ((1, True, False), (3, True, False), (1, False, False), (3, False, True), (6, False, True))


def is_timed(step: Step) -> bool:
    """Return whether a step depends on time."""
    return step.system.forced or any(T in equation.free_symbols for equation in step.equations)


def trial_points(step: Step, count: int) -> Iterator[Point]:
    """Yield short numbers for all inputs. Each random point is followed by one in a branch, and one after an event."""
    generator, events = random.Random(0), cycle(step.model.events)
    branches = cycle(_branches(step))
    for point in _random_points(step, count, generator):
        yield point
        for region in islice(branches, 1):
            yield from filter(None, [find_point(region, point, generator, RESTART // 2)])
        for event in islice(events, 1):
            changes = {x: step.model.expand(v) for x, v in event.changes.items() if x in step.system.parameters}
            if changes and all(value.free_symbols <= point.keys() for value in changes.values()):
                try:
                    yield point | {x: middle(Exact().scope(point)(value)) for x, value in changes.items()}
                except ArithmeticError:
                    continue


def _declared_ranges(step: Step) -> dict[sp.Symbol, Any]:
    """Return the ranges at the start of a run, before an event has widened them."""
    return {**step.system.ranges, **step.model.ranges}


def _random_points(step: Step, count: int, generator: random.Random) -> Iterator[Point]:
    """Yield points near the model's own values at first, and then ever further out."""
    system, ranges = step.system, _declared_ranges(step)
    defaults = {x: middle(Exact().scope({})(value)) for x, value in system.defaults.items()}
    size = max([1, *(float(value) for value in system.initial.values() if value.is_number)])
    for k in range(count):
        decades, near_defaults, any_time = PHASES[len(PHASES) * k // count]
        point = {x: draw(ranges[x], generator, decades) for x in (*system.states, *system.parameters)}
        if near_defaults:
            scale = flint.fmpq(10) ** (math.floor(math.log10(size)) - 1)
            point |= defaults | {x: point[x] * scale for x in system.states if ranges[x].high == math.inf}
        time = draw(REAL, generator, decades) if is_timed(step) and any_time else flint.fmpq(0)
        yield {**point, T: abs(time), DT: draw(POSITIVE, generator, decades + 1)}


def _branches(step: Step) -> list[Region]:
    """Return a region for each branch of each conditional in the rates and the equations."""
    system, known = step.system, {*step.system.states, *step.system.parameters, T, DT}
    whole, found = Region(_declared_ranges(step)), []

    def visit(expr: sp.Basic, region: Region) -> None:
        branched = as_branches(expr)
        if not isinstance(branched, sp.Piecewise):
            for part in (part for part in subexpressions([expr])[1:] if isinstance(part, NON_SMOOTH)):
                if (part, id(region)) not in seen:
                    seen.add((part, id(region)))
                    visit(part, region)
            return
        for value, condition in branched.args:
            tests = [r for r in sp.And.make_args(condition) if r.is_Relational and r.free_symbols <= known]
            inside = region
            for test in tests:
                inside = next(iter(where(inside, test)), inside)
            found.append(inside)
            visit(sp.Tuple(value), inside)
            region = next(iter(where(region, tests[0].negated)), region) if tests else region

    seen: set[tuple[sp.Basic, int]] = set()
    visit(sp.Tuple(*system.rates.values(), *step.equations), whole)
    return [region for region in found if region is not whole]


def trial_steps(step: Step, points: Iterable[Point]) -> Iterator[tuple[Point, list[Any]]]:
    """Yield the admissible points from which a run would take the step, with enclosures of the states after it.

    A comparison of enclosures is true only if it is certain.
    """
    with flint.ctx.workprec(BITS):
        for point in points:
            try:
                if admissible(step.system, point):
                    after = enclosed_step(step, point)
                    if not _crosses_a_switch(step.system, point, after):
                        yield point, after
            except ArithmeticError:
                continue


def _crosses_a_switch(system: System, point: Point, after: list[Any]) -> bool:
    start = Enclosed().scope(point)
    end = Enclosed().scope({**point, T: point[T] + point[DT], **dict(zip(system.states, after, strict=True))})
    return not all(start(switch.value) == end(switch.value) for switch in system.switches)
