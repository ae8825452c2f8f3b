"""`Scheme`: a scheme on a model, and what can be proved of it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import sympy as sp

from epigen.algebra.budget import Answer, within
from epigen.algebra.proofs.verdict import Verdict
from epigen.analysis.equilibria.steady_states import steady_states
from epigen.analysis.problem import with_values
from epigen.analysis.symbolic_equilibria import Equilibrium
from epigen.errors import AnalysisError, BudgetError, UnknownNameError, no_such
from epigen.language.objects import by_name
from epigen.runtime.solver import Solver
from epigen.schemes import Method
from epigen.step.statements import Step
from epigen.system import Named, System
from epigen.system.printing import text
from epigen.transforms.delays import with_history_lookups
from epigen.transforms.method_of_lines import interior
from epigen.verification.invariants.conservation import conservative
from epigen.verification.invariants.fixed_points import keeps_equilibria
from epigen.verification.invariants.positivity import positive
from epigen.verification.order.convergence import Convergence, completed, study_convergence
from epigen.verification.order.formal import Order, order
from epigen.verification.order.truncation import Errors, truncation_error
from epigen.verification.placeholders import smoothed
from epigen.verification.step_limits.jury import Jury, jury
from epigen.verification.step_limits.linear import StepLimit, max_step
from epigen.verification.step_limits.trial import settling_step, surviving_step


class Scheme:
    """All its answers are about the `step` that is compiled. Each gives up after `budget` seconds, by default 30.

    An adaptive scheme is judged by one step of a given `dt`, without its error control.
    """

    def __init__(self, system: System, method: Method, compile_: Callable[[Any], Solver], budget: float | None) -> None:
        self.name = method.name
        self.budget = budget
        self.step: Step = method.choose(system).apply(with_history_lookups(system))
        self.adaptive = self.step.control is not None
        self._system = system
        self._method = method
        self._compile = compile_

    @property
    def parameters(self) -> tuple[str, ...]:
        """The scheme's own parameters."""
        return tuple(x.name for x in self.step.system.parameters if x not in self._system.parameters)

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        axes = self.step.system.axes
        return {**self.step.system.symbols, **{x.name: x for axis in axes for x in (axis.coordinate, axis.spacing)}}

    def _read(self, values: Named | None) -> Named | None:
        """Return values by the names that the step has."""
        return values

    def check_names(self, values: Named) -> None:
        known = [x.name for x in (*self.step.system.parameters, *self.step.system.states)]
        for name in map(str, self._read(values) or ()):
            if name not in known:
                raise UnknownNameError(no_such("parameter", name, known))

    def compile(self) -> Solver:
        return self._compile(self._method)

    def _within(self, budget: float | None, what: str, work: Callable[[], Answer]) -> Answer:
        return within(self.budget if budget is None else budget, what, work)

    def _verdict(self, budget: float | None, decide: Callable[[Step], Verdict]) -> Verdict:
        try:
            return self._within(
                budget,
                "The proof",
                lambda: decide(self.step if self._system.coordinates else smoothed(self.step, signed=False)),
            )
        except (AnalysisError, BudgetError) as error:
            return Verdict(None, str(error))

    @cached_property
    def _smooth(self) -> Step:
        """The step to expand in a series."""
        if self._system.discrete:
            raise AnalysisError("A model in discrete time is its own step, so there is no error and no order.")
        return smoothed(self.step)

    def _order_limit(self) -> tuple[int, str] | None:
        """Return the order of what the series leaves out, and what that is."""
        degree = self.step.history_degree
        return (degree + 1, f"a history of degree {degree}") if self._system.lags and not self.adaptive else None

    def _check_autonomous(self) -> None:
        if self._system.lags or self._system.tables or self._system.discrete:
            raise AnalysisError("This is not derived for a model with delays or tables, or in discrete time.")

    @cached_property
    def _own(self) -> list[sp.Symbol]:
        return [self.symbols[name] for name in self.parameters]

    def order(self, values: Named | None = None, budget: float | None = None) -> Order:
        """Return the order on this model, as an int with a `reason`.

        It holds for all values of the model's parameters but those given. The scheme's own are at their defaults.
        """
        found = self._within(budget, "The order", lambda: order(self._smooth, self._own, self._read(values) or {}))
        if (limit := self._order_limit()) is None or found <= limit[0]:
            return found
        limited = Order(limit[0])
        limited.generic, limited.reason = (
            limit[0],
            f"A step has order {found:d}, but {limit[1]} limits it to {limit[0]}.",
        )
        return limited

    def truncation_error(
        self, derivatives: bool = False, values: Named | None = None, budget: float | None = None
    ) -> Errors:
        """Return each state's leading term of (exact solution - one step), with its power of `epigen.dt`.

        With `derivatives`, it is the residual of the scheme's equation on the solution, in symbols named
        `S'`, `S''` and so on. Parameters stay symbols unless there are `values`, which act as in `order`.
        """
        return self._within(
            budget,
            "The truncation error",
            lambda: truncation_error(self._smooth, self._own, self._read(values), derivatives),
        )

    def positive(self, budget: float | None = None) -> Verdict:
        """Return whether every step, of any size, takes non-negative states to non-negative ones."""
        verdict = self._verdict(budget, positive)
        if verdict.holds and self._system.lags and self.step.history_degree != 1:
            return Verdict(None, "A step keeps states non-negative, but its history between steps may not.")
        return verdict

    def conservative(self, budget: float | None = None) -> Verdict:
        """Return whether every step keeps the model's conserved totals, and those that births hold level."""
        return self._verdict(budget, conservative)

    def keeps_equilibria(self, budget: float | None = None) -> Verdict:
        """Return whether each equilibrium of the model is a fixed point of every step."""
        if self._system.lags or self._system.tables:
            return Verdict(None, "This is not derived for a model with delays or tables.")
        return self._verdict(budget, keeps_equilibria)

    def jury(self, equilibrium: Equilibrium, budget: float | None = None) -> Jury:
        """Return the conditions, in `epigen.dt` and the parameters, for an equilibrium to be a stable fixed point."""
        self._check_autonomous()
        return self._within(budget, "The Jury conditions", lambda: jury(self.step, equilibrium.linearisation))

    def max_step(self, values: Named | None = None, budget: float | None = None) -> StepLimit:
        """Return the step below which the model's stable equilibria are stable fixed points. It may be infinite.

        This is local. A run from far away can fail at a much smaller step, which `largest_step` finds.
        """
        self._check_autonomous()
        problem = with_values(self.step.system, self._read(values) or {})
        points = steady_states(problem, self.budget if budget is None else budget)
        return self._within(budget, "The step limit", lambda: max_step(self.step, problem, points))

    def largest_step(
        self, values: Named | None = None, until: float | None = None, positive: bool = False
    ) -> StepLimit:
        """Return, by trial, the step up to which runs from the initial state work. States may be among the `values`.

        A run works if it settles on a stable equilibrium or, given `until`, if it stays finite that long.
        With `positive`, no state may go negative on the way.
        """
        values = self._read(values)
        if until is not None:
            return surviving_step(self._fixed_solver(), *self._split(values), until, positive)
        self._check_autonomous()
        points = steady_states(with_values(self.step.system, by_name(values)), self.budget)
        return settling_step(self._fixed_solver(), *self._split(values), points, positive)

    def _split(self, values: Named | None) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return values as parameters and initial values, with arbitrary ones where the model has none."""
        self.check_names(by_name(values))
        given, states = completed(self.step.system, by_name(values)), [x.name for x in self._system.states]
        return {k: v for k, v in given.items() if k not in states}, {k: v for k, v in given.items() if k in states}

    def convergence(self, values: Named | None = None, until: float | None = None) -> Convergence:
        """Return the errors of the compiled solver at ever smaller steps, and the order that they show."""
        self.check_names(by_name(values))
        return study_convergence(self._fixed_solver(), self._compile("auto"), self.step.system, by_name(values), until)

    def _check_fixed(self) -> None:
        if self.adaptive:
            raise AnalysisError(f'The scheme "{self.name}" chooses its own steps, so there are none to try.')

    def _fixed_solver(self) -> Solver:
        self._check_fixed()
        return self._compile(self._method)

    def __repr__(self) -> str:
        equations = [
            f"    0 = {text(interior(self.step.system, residual), self._system.states)}"
            for residual in self.step.equations[:20]
            if not self._system.lags
        ]
        return "\n".join([f"Scheme {self.name} on {self._system.name}{':' * bool(equations)}", *equations])
