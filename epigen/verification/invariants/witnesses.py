"""The search for counterexamples: steps from random points, in high precision."""

import math
import random
from collections.abc import Iterable, Iterator
from typing import Any

import flint
import sympy as sp

from epigen.algebra.polynomials.rational import to_rational
from epigen.algebra.proofs.intervals import POSITIVE, REAL
from epigen.algebra.proofs.positivity import draw
from epigen.step.evaluation import take_step
from epigen.step.statements import Step
from epigen.system import DT, System, T
from epigen.verification.arithmetics import BITS, Exact, Point, Rounded, admissible, middle

#: A witness has no value beyond this, so that a run in doubles can repeat it.
HUGE = 10**100
#: The phases of a search: the decades that values span, whether parameters keep their defaults, and whether t is not 0.
PHASES = ((1, True, False), (3, True, False), (1, False, False), (3, False, True), (6, False, True))


def trial_points(system: System, count: int) -> Iterator[Point]:
    """Yield short numbers for all inputs: near the model's own values at first, and then ever further out."""
    generator = random.Random(0)
    defaults = {x: middle(Exact().scope({})(value)) for x, value in system.defaults.items()}
    size = max([1, *(float(value) for value in system.initial.values() if value.is_number)])
    for k in range(count):
        decades, near_defaults, any_time = PHASES[len(PHASES) * k // count]
        point = {x: draw(system.ranges[x], generator, decades) for x in (*system.states, *system.parameters)}
        if near_defaults:
            scale = flint.fmpq(10) ** (math.floor(math.log10(size)) - 1)
            point |= defaults | {x: point[x] * scale for x in system.states if system.ranges[x].high == math.inf}
        time = draw(REAL, generator, decades) if system.forced and any_time else flint.fmpq(0)
        yield {**point, T: abs(time), DT: draw(POSITIVE, generator, decades + 1)}


def as_witness(system: System, point: Point) -> dict[str, sp.Expr]:
    """Return a point by name, with the time only if it matters."""
    return {x.name: to_rational(middle(value)) for x, value in point.items() if x != T or system.forced}


def trial_steps(step: Step, points: Iterable[Point]) -> Iterator[tuple[Point, list[Any]]]:
    """Yield the admissible points from which a run would take the step, with the states after it."""
    with flint.ctx.workprec(BITS):
        for point in points:
            try:
                if admissible(step.system, point):
                    after = list(map(middle, take_step(step, Rounded(), point)))
                    if not _crosses_a_switch(step.system, point, after):
                        yield point, after
            except ArithmeticError:
                continue


def _crosses_a_switch(system: System, point: Point, after: list[Any]) -> bool:
    start = Rounded().scope(point)
    end = Rounded().scope({**point, T: point[T] + point[DT], **dict(zip(system.states, after, strict=True))})
    return any(start(switch.value) != end(switch.value) for switch in system.switches)
