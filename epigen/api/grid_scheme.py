"""`GridScheme`: a scheme on a model in space."""

from typing import Any, NoReturn

import sympy as sp

from epigen.algebra.proofs.verdict import Verdict
from epigen.api.scheme import Scheme
from epigen.errors import AnalysisError, ArgumentError
from epigen.language.objects import by_name
from epigen.runtime.inputs.request import Options, read_request
from epigen.system import Named
from epigen.verification.invariants.positivity import positive_on_grid
from epigen.verification.order.convergence import Convergence
from epigen.verification.order.expansion import fixed_values
from epigen.verification.order.formal import Order
from epigen.verification.order.jets import GridExpansion
from epigen.verification.order.refinement import negative_run, study_refinement
from epigen.verification.order.truncation import Errors
from epigen.verification.step_limits.linear import StepLimit
from epigen.verification.step_limits.trial import surviving_step
from epigen.verification.step_limits.von_neumann import VonNeumann


class GridScheme(Scheme):
    """Orders and errors are those of the nodes that no end affects."""

    def order(self, values: Named | None = None, budget: float | None = None) -> dict[str, Order]:  # type: ignore[override]
        """Return the order in time and along each axis, as in `{"t": 2, "z": 2}`."""

        def derive() -> dict[str, Order]:
            self._check_autonomous()
            expansion, fixed = (
                GridExpansion(self.step, self._method),
                fixed_values(self.step.system, self._own, by_name(values)),
            )
            found = expansion.orders(fixed)
            for name, generic in (
                expansion.orders({x: v for x, v in fixed.items() if x not in self._own}).items() if self._own else ()
            ):
                if generic != found[name]:
                    found[name].generic = int(generic)
                    at = ", ".join(f"{x} = {fixed[x]}" for x in self._own if x in fixed)
                    found[name].reason += f" That is at {at}; at other values it is {generic:d}."
            return found

        return self._within(budget, "The order", derive)

    def truncation_error(
        self, derivatives: bool = False, values: Named | None = None, budget: float | None = None
    ) -> Errors:
        """Return each state's leading terms in `dt` and in each spacing, in symbols such as `S_zz`.

        With `derivatives` they are per unit time and keep symbols such as `S_tt`, as papers print them.
        """
        self._check_autonomous()
        fixed = {} if values is None else fixed_values(self.step.system, self._own, values)
        return self._within(
            budget, "The truncation error", lambda: GridExpansion(self.step, self._method).errors(fixed, derivatives)
        )

    def amplification(self, budget: float | None = None) -> sp.Matrix:
        """Return the matrix by which a step multiplies a wave of phase `xi` a node (on a rectangle, `xi_z`)."""
        return self._within(budget, "The amplification", VonNeumann(self._system, self._method).amplification)

    def max_step(self, values: Named | None = None, budget: float | None = None, grid: Any = None) -> StepLimit:  # noqa: ARG002
        """Return the von Neumann limit on a grid: the largest step at which transport lets no wave grow."""
        solver = self._fixed_solver()
        request = read_request(
            solver.signature, [0], Options(*self._split(values), 1, None, None, None, None, grid), wide=False
        )
        limit = VonNeumann(self._system, self._method).limit(solver.initial_state(request, 0)[0])
        return StepLimit.of(
            limit, "From the transport terms, frozen at the initial state. The reactions may need a smaller step."
        )

    def largest_step(
        self, values: Named | None = None, until: float | None = None, positive: bool = False, grid: Any = None
    ) -> StepLimit:
        """Return, by trial, the step up to which runs on a grid stay finite, or `positive`, `until` a time."""
        if until is None:
            raise ArgumentError("On a grid, give until=, the time for which a run must work.")
        return surviving_step(self._fixed_solver(), *self._split(values), until, positive, grid)

    def convergence(self, values: Named | None = None, until: float | None = None) -> dict[str, Convergence]:  # type: ignore[override]
        """Return a study for time and for each axis. Each run is compared with the next finer one."""
        wanted = [name for name, order in self.order().items() if not order.exact]
        return study_refinement(
            self._fixed_solver(), *self._split(values), until, lambda grid: self.max_step(values, grid=grid), wanted
        )

    def positive(self, budget: float | None = None) -> Verdict:
        verdict = self._verdict(budget, positive_on_grid)
        if verdict.holds or self.adaptive:
            return verdict
        compartments = [x.name for x in self._system.states if self._system.ranges[x].low >= 0]
        found = negative_run(self.compile(), self._split(None)[0], compartments)
        return verdict if found is None else found

    def conservative(self, budget: float | None = None) -> Verdict:  # noqa: ARG002
        return Verdict(None, "This is not derived on a grid.")

    keeps_equilibria = conservative

    def jury(self, *_: Any, **__: Any) -> NoReturn:
        raise AnalysisError("On a grid the stability of a step is given by amplification and max_step.")
