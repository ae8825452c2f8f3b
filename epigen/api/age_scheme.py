"""`AgeScheme`: a scheme on a model with age."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from epigen.algebra.proofs.verdict import Verdict
from epigen.api.scheme import Scheme
from epigen.errors import AnalysisError, SimulationError
from epigen.runtime.solver import quietly
from epigen.step.statements import Step
from epigen.system import Named, System
from epigen.verification.invariants.positivity import GridSignCertificate, positive
from epigen.verification.order.convergence import Convergence
from epigen.verification.placeholders import along_a_cohort

#: The intervals of the grids that a convergence study runs.
GRIDS = 2 ** np.arange(8, 15)


class AgeScheme(Scheme):
    """The age step is `dt`, so there is one order. Errors are those of a cohort, in which integrals are symbols."""

    _system: System

    @cached_property
    def _smooth(self) -> Step:
        return along_a_cohort(self.step)

    def _order_limit(self) -> tuple[int, str] | None:
        if not self._system.integrals:
            return None
        return (2, "the trapezoidal rule over age") if self.step.trapezoidal else (1, "the rectangle rule over age")

    def positive(self, budget: float | None = None) -> Verdict:
        def decide(_: Step) -> Verdict:
            if (certificate := GridSignCertificate(self.step)).check():
                return Verdict(
                    True,
                    "At every age each new value is built from non-negative ones without subtraction.",
                    certificate,
                )
            found = positive(along_a_cohort(self.step, signed=False))
            return found if found.holds is False else Verdict(None, "No proof was found for the births.")

        return self._verdict(budget, decide)

    def convergence(self, values: Named | None = None, until: float | None = None) -> Convergence:
        """Return, for each grid, how far the totals of the states are from those on one twice as fine."""
        solver, (parameters, initial) = self._fixed_solver(), self._split(values)
        age, states = self._system.age, solver.signature.states
        first = solver.simulate(
            [0], parameters, initial, grid=8, dt=1 if self._system.age.is_open else None, keep=states
        )
        nodes = first.grid[age.coordinate.name]
        span = 4 * (until or 2.0) if self._system.age.is_open else nodes[-1] - nodes[0]
        until = span * max(round(16 * (until or span / 4) / span), 1) / 16
        totals = []
        with quietly():
            for grid in GRIDS:
                try:
                    run = solver.simulate([0, until], parameters, initial, grid=grid, dt=span / grid, keep=states)
                    totals.append([(run[x][-1].sum() - run[x][-1, [0, -1]].sum() / 2) * span / grid for x in states])
                except SimulationError:
                    totals.append([np.nan] * len(states))
        errors = np.abs(np.diff(totals, axis=0)).max(axis=1) / np.abs(totals[-1]).max()
        if (usable := errors > 1e-13).sum() < 3:
            raise AnalysisError(
                "The errors are at the level of rounding, or the runs fail. Choose other values, or until=."
            )
        return Convergence(self.name, until, (span / GRIDS[:-1])[usable], errors[usable])

    def conservative(self, budget: float | None = None) -> Verdict:  # noqa: ARG002
        return Verdict(None, "This is not derived for a model with age.")

    keeps_equilibria = conservative

    def jury(self, *_: Any, **__: Any) -> NoReturn:
        raise AnalysisError("Step limits are not derived for a model with age.")

    max_step = largest_step = jury
