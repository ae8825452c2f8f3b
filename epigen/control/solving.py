"""The search for an optimal control: single shooting on a mesh that is refined until the residual is small.

Each round lowers the cost by up to three moves, and never raises it.

1. The values at the nodes descend along the gradient that the adjoint equations give.
2. Ramps between the bounds become steps, whose times are optimised.
3. Where the Hamiltonian is lower at the far bound, which no gradient shows, nodes are put there: a needle variation.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from epigen.algebra.budget import Deadline
from epigen.control.descent import Descent
from epigen.control.mesh import STEP_WIDTH, Schedule, node_weights, subdivided
from epigen.control.passes import Extremal, FailedRunError, Passes
from epigen.control.problem import ControlProblem
from epigen.control.residual import Residual, in_parts
from epigen.control.starts import check_corners, initial_cost, starts
from epigen.control.switches import MAX_SWITCHES, sharpened, switches
from epigen.errors import ConvergenceError, SimulationError
from epigen.runtime.inputs.values import Array

#: The passes have the relative tolerance `RTOL_FACTOR*tolerance^1.5`, within a range. The smaller the residual, the
#: flatter the directions that the optimiser must resolve, and the less noise it can bear.
RTOL_FACTOR, RTOL_RANGE = 10, (1e-12, 1e-6)
#: The first mesh has this many intervals for each unit of `tolerance^(-1/4)`, within a range. For a control that
#: changes on the scale of the horizon, that is enough.
FIRST_DENSITY, FIRST_RANGE = 2.0, (24, 48)
#: By what share its first and last intervals are shorter than even ones.
GRADING = 0.75
#: The starts that may fail, besides those that are asked for.
SPARE_STARTS = 8
#: The most intervals that a round makes of one, the most rounds, and the most values at all nodes.
MAX_PARTS, MAX_ROUNDS, MAX_UNKNOWNS = 8, 40, 200_000
#: The share of the tolerance that is left to the optimiser, and that at which a new mesh is aimed.
DESCENT_SHARE, MESH_SHARE = 0.4, 0.4
#: On a mesh that will be refined, the optimiser aims no lower than this share of the last residual, or of the second.
COARSE_SHARE, FIRST_RESIDUAL = 1e-4, 1e-3
#: A cost near 0 is measured against this share of that of the initial state, or of the start if that is less.
LEAST_SCALE = 1e-4
#: The scale of a cost that is 0 from the start. It can be squared and divided by.
TINY_SCALE = 1e-100


@dataclass(frozen=True, eq=False)
class Optimum:
    passes: Passes
    schedule: Schedule
    residual: Residual
    starts: int


@dataclass(frozen=True)
class Search:
    """The search from one start, which is `first`."""

    passes: Passes
    tolerance: float
    deadline: Deadline
    first: Extremal

    def scale(self, extremal: Extremal) -> float:
        """Return the cost against which a residual is measured."""
        gross = extremal.gross
        return gross if gross > LEAST_SCALE * self.first.gross else max(gross, self._least_scale)

    @cached_property
    def _least_scale(self) -> float:
        gross = self.first.gross
        with suppress(FailedRunError):
            gross = min(gross, initial_cost(self.passes, self.first.schedule.values[:, :1]))
        return LEAST_SCALE * gross or TINY_SCALE

    def finished(self, schedule: Schedule) -> tuple[Schedule, Residual]:
        """Go on from the first descent until the residual is within the tolerance."""
        for _ in range(MAX_ROUNDS):
            schedule, residual = self.assessed(schedule)
            if (total := residual.total) <= self.tolerance:
                return schedule, residual
            if not math.isfinite(total) or (finer := self.refined(schedule, residual)).values.size > MAX_UNKNOWNS:
                break
            metric = Schedule(residual.extremal.schedule.t, residual.metric).on(finer.t).values
            schedule = self.lowered(self.after_needles(finer, residual), metric, residual.scale, total)[0]
        raise ConvergenceError(
            f"No optimal control was found: the residual of Pontryagin's conditions is {total:.2g}, and the tolerance "
            f"{self.tolerance:g}. The cost may have no minimum within these bounds, or the control may chatter. Try "
            "narrower bounds, a quadratic term in the cost, a guess or a larger tolerance."
        )

    def first_descent(self) -> tuple[Schedule, float]:
        first, scale = self.first, self.scale(self.first)
        metric = Residual(self.passes.problem, first, scale).metric
        return self.lowered(first.schedule, metric, scale, FIRST_RESIDUAL, (first.cost, first.gradient))

    def lowered(
        self, schedule: Schedule, metric: Array, scale: float, last: float, known: tuple[float, Array] | None = None
    ) -> tuple[Schedule, float]:
        """Return the best schedule on the same mesh, and its cost. `last` is the residual of the round before."""
        t, problem = schedule.t, self.passes.problem
        descent = Descent(
            lambda values: self.passes.gradient(Schedule(t, values)),
            (problem.low, problem.high),
            metric * node_weights(t),
            scale,
            max(DESCENT_SHARE * self.tolerance, COARSE_SHARE * min(last, FIRST_RESIDUAL)),
            self.deadline,
        )
        values, cost = descent.run(schedule.values, known)
        return Schedule(t, values), cost

    def residual(self, schedule: Schedule) -> Residual:
        extremal = self.passes.extremal(in_parts(schedule))
        return Residual(self.passes.problem, extremal, self.scale(extremal))

    def assessed(self, schedule: Schedule) -> tuple[Schedule, Residual]:
        """Return the schedule with its switches sharp, if it has any and is no worse for that, and its residual."""
        residual = self.residual(schedule)
        rows = np.flatnonzero((residual.extremal.curvature <= 0).any(axis=1)).tolist()
        if 0 < len(found := list(switches(self.passes.problem, schedule, rows))) <= MAX_SWITCHES:
            steps, cost = sharpened(self.passes, schedule, found, residual.scale, self.deadline)
            if cost <= residual.extremal.cost:
                return steps, self.residual(steps)
        return schedule, residual

    def refined(self, schedule: Schedule, residual: Residual) -> Schedule:
        """Return it on the least mesh that would do, if the residual of an interval fell as its length to the fifth."""
        roots = np.maximum(residual.by_interval, 0) ** (1 / 5)
        parts = np.ceil(roots * (roots.sum() / (MESH_SHARE * self.tolerance)) ** (1 / 4) - 0.2)
        most = np.minimum(np.diff(schedule.t) / (STEP_WIDTH * schedule.t[-1]), MAX_PARTS)
        return schedule.on(subdivided(schedule.t, np.maximum(np.minimum(parts, most), 1).astype(np.intp)))

    def after_needles(self, schedule: Schedule, residual: Residual) -> Schedule:
        """Put the nodes that gain by it at their far bound. If the cost does not fall, try the half that gain most."""
        if not residual.concave.any():
            return schedule
        t = residual.extremal.schedule.t
        nearest = np.rint(np.interp(schedule.t, t, np.arange(len(t)))).astype(np.intp)
        gains, minimisers = np.where(residual.concave, residual.gains, 0)[:, nearest], residual.minimisers[:, nearest]
        ranked = np.sort(gains[gains > 0])[::-1]
        while len(ranked):
            trial = Schedule(schedule.t, np.where(gains >= ranked[-1], minimisers, schedule.values))
            with suppress(FailedRunError):
                if self.passes.costs(trial).sum() < residual.extremal.cost:
                    return trial
            ranked = ranked[: len(ranked) // 2]
        return schedule


@np.errstate(all="ignore")
def solve(problem: ControlProblem, guess: Schedule | None, count: int, tolerance: float, deadline: Deadline) -> Optimum:
    """Return the optimum that the best of some starts leads to. They are compared on the first mesh."""
    passes = Passes(problem, min(max(RTOL_FACTOR * tolerance**1.5, RTOL_RANGE[0]), RTOL_RANGE[1]))
    check_corners(passes)
    descents, reasons = [], []
    for start in islice(starts(problem, guess, _first_mesh(tolerance) * problem.until), count + SPARE_STARTS):
        try:
            search = Search(passes, tolerance, deadline, passes.extremal(start))
        except FailedRunError as reason:
            reasons.append(reason)
            continue
        descents.append((search, *search.first_descent()))
        if len(descents) == count:
            break
    if not descents:
        raise SimulationError(f"The model cannot be run with its cost, under any of the first controls. {reasons[0]}")
    search, schedule, _ = min(descents, key=lambda descent: descent[-1])
    try:
        return Optimum(passes, *search.finished(schedule), len(descents))
    except FailedRunError as reason:
        raise ConvergenceError(f"The search came to controls under which the model cannot be run. {reason}") from None


def _first_mesh(tolerance: float) -> Array:
    """Return one from 0 to 1. It is closer at the ends, where the states and the costates have their transients."""
    intervals = min(max(round(FIRST_DENSITY * tolerance ** (-1 / 4)), FIRST_RANGE[0]), FIRST_RANGE[1])
    s = np.arange(intervals + 1) / intervals
    return s + GRADING * s * (1 - s) * (2 * s - 1)
