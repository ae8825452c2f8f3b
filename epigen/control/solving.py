"""The search for an optimal control: single shooting on a mesh that is refined until the residual is small.

Each round lowers the cost by up to three moves, and never raises it.

1. L-BFGS-B moves the values at the nodes, with the gradient of the adjoint equations.
2. Ramps between the bounds become steps, whose times are optimised.
3. Where the Hamiltonian is lower at the far bound, which no gradient shows, nodes are put there: a needle variation.
"""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from epigen.control.descent import Deadline, descend
from epigen.control.mesh import STEP_WIDTH, Schedule, node_weights, subdivided
from epigen.control.passes import FailedRunError, Passes
from epigen.control.problem import ControlProblem
from epigen.control.residual import Residual, residual_of
from epigen.control.starts import check_corners, initial_cost, starts
from epigen.control.switches import MAX_SWITCHES, sharpened, switches
from epigen.errors import ConvergenceError
from epigen.runtime.inputs.values import Array

DEBUG = False
#: The tolerance of the passes as a share of that of the residual, and the range in which that is sound.
RUN_SHARE, RTOL_RANGE = 1e-3, (1e-13, 1e-7)
#: The first mesh has this many intervals for each unit of `tolerance^(-1/4)`, within a range. For a control that
#: changes on the scale of the horizon, that is enough.
FIRST_DENSITY, FIRST_RANGE = 2.5, (24, 48)
#: The most intervals that a round makes of one, the most rounds, and the most values at all nodes.
MAX_PARTS, MAX_ROUNDS, MAX_UNKNOWNS = 8, 40, 200_000
#: The share of the tolerance that is left to the optimiser, and that at which a new mesh is aimed.
DESCENT_SHARE, MESH_SHARE = 0.25, 0.4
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
    passes: Passes
    tolerance: float
    deadline: Deadline
    least_scale: float

    def from_start(self, schedule: Schedule) -> tuple[Schedule, float]:
        extremal = self.passes.extremal(schedule)
        residual = Residual(self.passes.problem, extremal, max(extremal.gross, self.least_scale))
        return self.lowered(schedule, residual.metric, residual.scale, FIRST_RESIDUAL)

    def lowered(self, schedule: Schedule, metric: Array, scale: float, last: float) -> tuple[Schedule, float]:
        """Return the best schedule on the same mesh, and its cost. `last` is the residual of the round before."""
        t, problem = schedule.t, self.passes.problem
        values, cost = descend(
            lambda values: self.passes.gradient(Schedule(t, values)),
            schedule.values,
            (problem.low, problem.high),
            metric * node_weights(t),
            scale,
            max(DESCENT_SHARE * self.tolerance, COARSE_SHARE * min(last, FIRST_RESIDUAL)),
            self.deadline,
        )
        return Schedule(t, values), cost

    def assessed(self, schedule: Schedule) -> tuple[Schedule, Residual]:
        """Return the schedule with its switches sharp, if it has any and is no worse for that, and its residual."""
        residual = residual_of(self.passes, schedule, self.least_scale)
        rows = np.flatnonzero((residual.extremal.curvature <= 0).any(axis=1)).tolist()
        if 0 < len(found := list(switches(self.passes.problem, schedule, rows))) <= MAX_SWITCHES:
            steps, cost = sharpened(self.passes, schedule, found, residual.scale, self.deadline)
            if cost <= residual.extremal.cost:
                return steps, residual_of(self.passes, steps, self.least_scale)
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
                if self.passes.cost(trial)[0] < residual.extremal.cost:
                    return trial
            ranked = ranked[: len(ranked) // 2]
        return schedule


@np.errstate(all="ignore")
def solve(problem: ControlProblem, guess: Schedule | None, count: int, tolerance: float, seconds: float) -> Optimum:
    """Return the optimum that the best of some starts leads to. They are compared on the first mesh."""
    passes = Passes(problem, min(max(RUN_SHARE * tolerance, RTOL_RANGE[0]), RTOL_RANGE[1]))
    check_corners(passes)
    intervals = min(max(round(FIRST_DENSITY * tolerance ** (-1 / 4)), FIRST_RANGE[0]), FIRST_RANGE[1])
    first = starts(passes, guess, np.arange(intervals + 1) / intervals * problem.until, count)
    search = Search(passes, tolerance, Deadline(seconds, time.monotonic()), _least_scale(passes, first[0]))
    lowered, reasons = [], []
    for schedule in first:
        try:
            lowered.append(search.from_start(schedule))
        except FailedRunError as reason:
            reasons.append(reason)
    if not lowered:
        raise ConvergenceError(str(reasons[0]))
    schedule = min(lowered, key=lambda pair: pair[1])[0]
    for _ in range(MAX_ROUNDS):
        schedule, residual = search.assessed(schedule)
        if DEBUG:
            print(len(schedule.t), residual.extremal.cost, residual.total, passes._spacing)
        if residual.total <= tolerance:
            return Optimum(passes, schedule, residual, len(lowered))
        if (
            not math.isfinite(residual.total)
            or (schedule := search.refined(schedule, residual)).values.size > MAX_UNKNOWNS
        ):
            break
        metric = Schedule(residual.extremal.schedule.t, residual.metric).on(schedule.t).values
        schedule = search.lowered(search.after_needles(schedule, residual), metric, residual.scale, residual.total)[0]
    raise ConvergenceError(
        f"No optimal control was found: the residual of Pontryagin's conditions is {residual.total:.2g}, and the "
        f"tolerance {tolerance:g}. The cost may have no minimum within these bounds, or the control may chatter. Try "
        "narrower bounds, a quadratic term in the cost, a guess or a larger tolerance."
    )


def _least_scale(passes: Passes, start: Schedule) -> float:
    gross = passes.cost(start)[1]
    with suppress(FailedRunError):
        gross = min(gross, initial_cost(passes, start.values[:, :1]))
    return LEAST_SCALE * gross or TINY_SCALE
