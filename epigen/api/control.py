"""The part of `Model` that finds how best to steer it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epigen.algebra.budget import Deadline
from epigen.control.formulation import read_formulation
from epigen.control.optimality import OptimalitySystem
from epigen.control.problem import read_bounds, read_guess, read_problem
from epigen.control.solution import OptimalControl
from epigen.control.solving import solve
from epigen.errors import ArgumentError
from epigen.runtime.inputs.arguments import as_count, as_duration, as_finite, as_numbers, wrong
from epigen.system import Named, System

#: Rounding in the passes keeps a residual from falling much below the first.
TOLERANCES = (1e-11, 1e-2)
DEFAULT_STARTS, MAX_STARTS = 3, 1_000


class Control:
    system: System

    def optimality_system(self, running: Any, controls: Any, terminal: Any = "0") -> OptimalitySystem:
        """Return Pontryagin's necessary conditions for a control problem. Nothing needs a value, and nothing is run.

        Parameters
        ----------
        running, controls, terminal
            As for `optimal_control`. The controls may also be a list of names, whose bounds then stay symbols.

        Returns
        -------
        OptimalitySystem
            With the `hamiltonian`, `adjoints`, `transversality` and `characterisation`, to print or as `latex()`.
        """
        formulation = read_formulation(self.system, running, terminal, controls)
        return OptimalitySystem(
            formulation, read_bounds(formulation, controls) if isinstance(controls, Mapping) else None
        )

    def optimal_control(
        self,
        running: Any,
        controls: Named,
        until: float,
        values: Named | None = None,
        terminal: Any = "0",
        *,
        times: ArrayLike | None = None,
        guess: Named | None = None,
        starts: int | None = None,
        tolerance: float = 1e-8,
        budget: float | None = None,
    ) -> OptimalControl:
        """Return the controls that minimise the integral of a running cost, plus a terminal cost: a local minimum.

        Parameters
        ----------
        running, terminal
            Expressions in the model's names, such as "I + A/2*u^2". A new name is a parameter, which `values` gives.
        controls
            The parameters that may change in time, each with its bounds, as in `{"u": (0, 0.9)}`. None is no bound. An
            array has a control for each group, and its bounds may be arrays. "u[2]" is one element.
        until
            The last time. The first is 0.
        values
            Parameters and initial values. That of a control is the one with which the optimum is compared.
        times
            Those of the `result`, from 0. By default they are the nodes of the controls, and 1,001 evenly spaced times.
        guess
            A number or a `Table` for some controls, from which the search starts.
        starts
            From how many controls to search: the guess, constant ones, and then random ones. By default 3, or the
            guess alone.
        tolerance
            The largest `residual`, which is about the relative error of the cost. That of a control is about its root.
        budget
            The seconds that the search may take, by default 30.

        Returns
        -------
        OptimalControl
            With the `cost`, the `result` and `plot`, and all that `optimality_system` gives.

        Raises
        ------
        ConvergenceError
            If the residual does not fall to the tolerance.
        """
        if (horizon := as_duration("until", until)) is None:
            raise ArgumentError("Give the last time, as in until=20.")
        if not TOLERANCES[0] <= (tolerance := as_finite("tolerance", tolerance)) <= TOLERANCES[1]:
            raise wrong("tolerance", f"from {TOLERANCES[0]:g} to {TOLERANCES[1]:g}", tolerance)
        usual = DEFAULT_STARTS if guess is None else 1
        count = usual if starts is None else as_count("starts", starts, 1, MAX_STARTS)
        outputs = None if times is None else _output_times(times, horizon)
        deadline = Deadline(budget, "The optimal control was not found in {:g} s. Give a larger budget or tolerance.")
        problem = read_problem(read_formulation(self.system, running, terminal, controls), controls, horizon, values)
        return OptimalControl(solve(problem, read_guess(problem, guess), count, tolerance, deadline), outputs)


def _output_times(times: ArrayLike, until: float) -> Any:
    t = np.asarray(as_numbers("times", times, indicators=False))
    if t.ndim != 1 or not len(t) or t[0] != 0 or not (np.diff(t) > 0).all() or t[-1] > until:
        raise wrong("times", f"increasing from 0 to at most until, which is {until:g}", times)
    return t
