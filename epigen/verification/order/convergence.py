"""The order that a compiled solver shows."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.calculus import sparse_jacobian
from epigen.algebra.proofs.positivity import draw
from epigen.analysis.choices import by_element
from epigen.errors import AnalysisError, ArgumentError, SimulationError
from epigen.runtime.inputs.request import Array
from epigen.runtime.inputs.table import Table
from epigen.runtime.output.figures import COLOURS, entitle, new_axes
from epigen.runtime.output.result import Result
from epigen.runtime.solver import Solver, quietly
from epigen.system import System, T, symbol
from epigen.transforms.unrolling import unrolled

#: The numbers of steps in each quarter of a run.
COUNTS = np.unique(np.round(2 ** np.arange(0, 15.1, 0.5)))
#: Errors below these are partly the reference's own, or rounding that has built up over the steps.
FLOORS = np.maximum(3e-12, 1e-13 * COUNTS)
#: A run is made longer until the coarsest step has at least this error.
COARSE = 1e-4


@dataclass(frozen=True, repr=False)
class Convergence:
    """The largest error of any state, over its size, at each step. `order` is the slope at the finest three."""

    scheme: str
    until: float
    steps: Array
    errors: Array
    #: What the steps are steps of.
    along: str = "t"

    @property
    def order(self) -> float:
        return float(np.polyfit(np.log(self.steps[-3:]), np.log(self.errors[-3:]), 1)[0])

    def __repr__(self) -> str:
        slopes = ["", *(f"{s:.3f}" for s in np.diff(np.log(self.errors)) / np.diff(np.log(self.steps)))]
        rows = [
            f"{dt:12.4e} {error:12.4e} {slope:>7}"
            for dt, error, slope in zip(self.steps, self.errors, slopes, strict=True)
        ]
        title = f"Observed order of {self.scheme}, to t = {self.until:.4g}: {self.order:.2f}"
        return "\n".join([title, f"{'d' + self.along:>12} {'error':>12} {'slope':>7}", *rows[-12:]])

    def plot(self, ax: Any = None) -> Any:
        """Draw the errors against the step on logarithmic axes, and return the matplotlib Axes."""
        if ax is None:
            (ax,) = new_axes()
            entitle(ax, f"{self.scheme}: observed order {self.order:.2f}")
        slope = round(self.order)
        ax.loglog(self.steps, self.errors, "o", color=COLOURS[0], label="observed")
        ax.loglog(
            self.steps,
            self.errors[-1] * (self.steps / self.steps[-1]) ** slope,
            color="0.5",
            zorder=1,
            label=f"slope {slope}",
        )
        ax.set(xlabel=f"d{self.along}", ylabel="relative error")
        ax.margins(x=0.03)
        ax.legend(frameon=False, fontsize=12)
        return ax


def completed(system: System, values: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the values given, and arbitrary admissible ones for the names that have none."""
    generator = random.Random(1)
    missing = [x for x in (*system.parameters, *system.states) if x not in system.defaults and x not in system.initial]
    drawn = {x.name: float(draw(system.ranges[x], generator, 1e-9)) for x in missing}
    return {
        **{
            name: v / 10 if 1 < v < 10 and system.ranges[system.symbols[name]].low <= 0 else v
            for name, v in drawn.items()
        },
        **{str(k): v for k, v in values.items()},
    }


def _time_scale(system: System, start: Mapping[sp.Symbol, float]) -> float:
    """Return 1 over the fastest rate at the start."""
    matrix = np.zeros((len(system.states),) * 2)
    for place, entry in sparse_jacobian(list(system.rates.values()), system.states).items():
        value = entry.xreplace({x: sp.Float(v) for x, v in start.items()})
        matrix[place] = float(value) if value.is_real and value.is_number else 0
    return 1 / (float(np.abs(np.linalg.eigvals(matrix)).max()) or 1)


def _starting_values(system: System, run: Result) -> dict[sp.Symbol, float]:
    values = {**run.parameters, **{x: run[x][0] for x in run.states}}
    numbers = {name: value for name, value in values.items() if not isinstance(value, Table)}
    if system.has_groups:
        numbers = by_element(system, numbers)
    return {T: 0.0, **{symbol(str(name)): float(value) for name, value in numbers.items()}}


def study_convergence(
    solver: Solver, reference: Solver, system: System, values: Mapping[Any, Any], until: float | None
) -> Convergence:
    if until is not None and not 0 < until < math.inf:
        raise ArgumentError("until must be positive and finite.")
    given, states = completed(system, values), solver.signature.states
    initial = {name: given.pop(name) for name in states if name in given}
    shared = {name: v for name, v in given.items() if name in reference.signature.parameters}

    def errors_until(end: float) -> Array:
        times = np.linspace(0, end, 5)
        exact = reference.simulate(times, shared, initial, rtol=1e-15, keep=states)
        runs = solver.sweep(times, given, initial, dt=end / 4 / COUNTS, keep=states)
        largest = max(np.abs(exact[x]).max() for x in states)
        scales = {x: max(np.abs(exact[x]).max(), 1e-4 * largest, 1e-300) for x in states}
        gaps = [np.abs(runs[x] - exact[x]).reshape(len(COUNTS), -1).max(axis=1) / scales[x] for x in states]
        return np.asarray(np.max(gaps, axis=0))

    with quietly():
        first = solver.simulate([0], given, initial, dt=1)
        start = _starting_values(system, first)
        # Steps that divide the longest delay all read the history at the same places within its steps.
        until = until or 4 * max((float(lag.args[1].xreplace(start)) for lag in system.past), default=0)
        end = until or 2 * _time_scale(unrolled(system) if system.indices else system, start)
        best: Convergence | None = None
        for _ in range(1 if until else 12):
            try:
                errors = errors_until(end)
            except SimulationError:
                if best is not None:
                    break
                end /= 8
                continue
            usable = np.isfinite(errors) & (errors > FLOORS)
            usable &= np.arange(len(errors)) < min(np.flatnonzero(errors <= FLOORS), default=len(errors))
            if usable.sum() >= 3:
                best = Convergence(solver.signature.scheme, end, (end / 4 / COUNTS)[usable], errors[usable])
            if not errors[0] < COARSE and usable.sum() >= 8:
                break
            end *= 3
    if best is None:
        raise AnalysisError(
            "The errors are at the level of rounding, or the runs fail. Choose other values, or until=."
        )
    return best
