"""`Scheme`: a scheme on a model, and what can be proved or observed of it."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import sympy as sp

from epigen.algebra.budget import Answer, within
from epigen.algebra.proofs.verdict import Verdict
from epigen.analysis.choices import by_element
from epigen.analysis.equilibria.steady_states import steady_states
from epigen.analysis.numbers import read_values
from epigen.analysis.problem import with_values
from epigen.analysis.symbolic_equilibria import Equilibrium
from epigen.errors import AnalysisError, ArgumentError, UnknownNameError, no_such
from epigen.language.objects import by_name
from epigen.runtime.inputs.arguments import as_duration, as_flag
from epigen.runtime.solver import Solver
from epigen.schemes import AUTO, Method, Policy, discretise
from epigen.schemes.explicit.runge_kutta import runge_kutta
from epigen.step.statements import Step
from epigen.step.unrolling import written_out
from epigen.system import Named, System
from epigen.system.equality import same_model
from epigen.system.printing import text
from epigen.transforms.method_of_lines import interior
from epigen.transforms.unrolling import unrolled
from epigen.verification.claims import Values, given_values, lasting_values, with_values_shown
from epigen.verification.invariants.conservation import conservative
from epigen.verification.invariants.fixed_points import keeps_equilibria
from epigen.verification.invariants.grid_positivity import negative_run, positive_on_grid
from epigen.verification.invariants.positivity import positive
from epigen.verification.order.cohort import along_a_cohort
from epigen.verification.order.convergence import study_convergence
from epigen.verification.order.formal import order
from epigen.verification.order.jets import GridExpansion
from epigen.verification.order.reach import order_within_reach, within_reach
from epigen.verification.order.reduction import reduced_order, with_jumps_noted
from epigen.verification.order.refinement import refine_in_space, refine_over_age
from epigen.verification.order.truncation import Errors, truncation_error
from epigen.verification.placeholders import with_placeholders
from epigen.verification.runs import Runs
from epigen.verification.stability.problem import is_equilibrium_of
from epigen.verification.step_limits.jury import Jury
from epigen.verification.step_limits.linear import StepLimit, max_step
from epigen.verification.step_limits.trial import settling_step, surviving_step
from epigen.verification.step_limits.von_neumann import VonNeumann
from epigen.verification.switches import with_switches_resolved

#: The most equations that a scheme prints.
MAX_PRINTED = 20


class Scheme:
    """All its answers are about the `step` that is compiled. Each gives up after `budget` seconds, by default 30.

    - An adaptive scheme is judged by one step of a given `dt`, without its error control.
    - In groups, answers name each element, as `S_3` does. Among values, an array's name stands for all its elements.
    - In space, orders and errors are those of the nodes that no end affects.
    - With age, the spacing is `dt`, so there is one order. Errors are those of a cohort, with symbols for integrals.
    """

    stochastic = False

    def __init__(
        self, system: System, scheme: Method | Policy, compile_: Callable[[Any], Solver], budget: float | None
    ) -> None:
        self.name = scheme.name
        self.budget = budget
        self.step: Step = written_out(discretise(system, scheme))
        self.adaptive = self.step.control is not None
        self._system = system
        self._scheme = scheme
        self._compile = compile_
        self._elements = unrolled(system)
        self._own = [x for x in self.step.system.parameters if x not in self._elements.parameters]

    @property
    def parameters(self) -> tuple[str, ...]:
        """The scheme's own parameters."""
        return tuple(x.name for x in self._own)

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The sympy Symbol that stands for each name in every answer."""
        grid = [x for axis in self._system.axes for x in (axis.coordinate, axis.spacing)]
        return {**self._elements.symbols, **{x.name: x for x in (*self._own, *grid)}}

    def check_names(self, values: Named) -> None:
        """Raise an error if a name among the values is no parameter or state."""
        known = [x.name for x in (*self._elements.parameters, *self._own, *self._elements.states)]
        for name in self._by_element(values):
            if name not in known:
                raise UnknownNameError(no_such("parameter", name, known))

    def is_on(self, system: System) -> bool:
        """Return whether this is a scheme on that model."""
        return system is self._system or same_model(system, self._system)

    def compile(self) -> Solver:
        return self._compile(self._scheme)

    # ---- Order

    def order(self, values: Named | None = None, budget: float | None = None) -> Any:
        """Return the order on this model, as an int with a `reason`. In space it is a dict, like `{"t": 2, "z": 2}`.

        It holds for all values of the model's parameters but those given. The scheme's own are at their defaults.
        With conditionals it is the lowest on any branch. If one cannot be checked, an `AnalysisError` names it.
        """
        fixed = self._fixed(values)
        if self._system.has_space:
            return self._order(budget, fixed, lambda step: GridExpansion(step, self._method).orders(self._own, fixed))
        found = self._order(budget, fixed, lambda step: order(self._for_series(step), self._own, fixed))
        return with_jumps_noted(self.step, reduced_order(self._resolved, found))

    def truncation_error(
        self, derivatives: bool = False, values: Named | None = None, budget: float | None = None
    ) -> Errors:
        """Return each state's leading term of (exact solution - one step), with its power of `epigen.dt`.

        With `derivatives`, it is the residual of the scheme's equation on the solution, in symbols named
        `S'`, `S''` and so on. Parameters stay symbols unless there are `values`, which act as in `order`.

        In space there is a term in `dt` and one in each spacing, in symbols such as `S_zz`. With `derivatives`
        they are per unit time and keep symbols such as `S_tt`, as papers print them.
        """
        fixed, derivatives = {} if values is None else self._fixed(values), as_flag("derivatives", derivatives)

        def derive() -> Errors:
            step = within_reach(self.step, fixed)
            if self._system.has_space:
                return GridExpansion(step, self._method).errors(fixed, derivatives)
            return truncation_error(self._for_series(step), fixed, derivatives)

        return self._within(budget, "The truncation error", derive)

    def convergence(self, values: Named | None = None, until: float | None = None) -> Any:
        """Return the errors of the compiled solver at ever smaller steps, and the order that they show.

        On a grid each run is compared with the next finer one. In space there is a study for time and for each axis.
        """
        until, runs = as_duration("until", until), self._runs(values)
        if not self._system.axes:
            return study_convergence(runs, self._compile(AUTO), until)
        if self._system.has_age:
            return refine_over_age(runs, until)
        own = self._fixed(None)
        inexact = self._within(None, "The order", lambda: GridExpansion.inexact_axes(self._resolved, self._method, own))
        return refine_in_space(runs, until, lambda grid: self._von_neumann.max_step(runs, grid), inexact)

    # ---- Invariants

    def positive(self, budget: float | None = None, values: Named | None = None) -> Verdict:
        """Return whether every step, of any size, and every event takes non-negative states to non-negative ones.

        Here and in the other verdicts, parameters and `values` are as in `order`.
        """
        verdict = self._verdict(budget, values, positive_on_grid if self._system.axes else positive)
        if verdict.holds is not None or self.adaptive or not self._system.has_space:
            return verdict
        witness = negative_run(self._runs(values), self._resolved)
        return verdict if witness is None else witness

    def conservative(self, budget: float | None = None, values: Named | None = None) -> Verdict:
        """Return whether every step and event keeps the totals that the rates conserve, or that births hold level."""
        return self._verdict(budget, values, conservative)

    def keeps_equilibria(self, budget: float | None = None, values: Named | None = None) -> Verdict:
        """Return whether each equilibrium of the rates is a fixed point of every step, and no event disturbs it."""
        return self._verdict(budget, values, keeps_equilibria)

    # ---- Step limits

    def jury(self, equilibrium: Equilibrium, budget: float | None = None, values: Named | None = None) -> Jury:
        """Return the conditions, in `epigen.dt` and the parameters, for an equilibrium to be a stable fixed point.

        Its `always` is the verdict on every `dt`. There the scheme's own parameters are at their defaults, and in
        the conditions they are symbols, unless `values` gives them numbers.
        """
        _check_equilibrium(equilibrium, self._as_map().system)
        given = given_values(self.step.system, (), self._by_element(values))
        if others := [x.name for x in given if x not in self._own]:
            raise ArgumentError(f"jury takes values for the scheme's own parameters. For {others[0]}, use model.subs.")
        derive, budget = self._method.derive, self.budget if budget is None else budget
        tableau = derive.args[0] if isinstance(derive, partial) and derive.func is runge_kutta else None
        return Jury(self.step, equilibrium.linearisation, given, self._given(None), tableau, budget)

    def amplification(self, budget: float | None = None) -> sp.Matrix:
        """Return the matrix by which a step multiplies a wave in space of phase `xi` a node (in 2D, `xi_z`)."""
        return self._within(budget, "The amplification", self._von_neumann.amplification)

    def max_step(self, values: Named | None = None, budget: float | None = None, grid: Any = None) -> StepLimit:
        """Return the step below which the model's stable equilibria are stable fixed points. It may be infinite.

        This is local. A run from far away can fail at a much smaller step, which `largest_step` finds.
        In space it is the von Neumann limit on a `grid`: the largest step at which transport lets no wave grow.
        """
        if self._system.has_space or grid is not None:
            return self._von_neumann.max_step(self._runs(values), grid)
        step = self._as_map()
        problem = with_values(step.system, self._by_element(values))
        points = steady_states(problem, self.budget if budget is None else budget)
        return self._within(budget, "The step limit", lambda: max_step(step, problem, points))

    def largest_step(
        self, values: Named | None = None, until: float | None = None, positive: bool = False, grid: Any = None
    ) -> StepLimit:
        """Return, by trial, the step up to which runs from the initial state work. States may be among the `values`.

        A run works if it settles on a stable equilibrium or, given `until`, if it stays finite that long.
        With `positive`, no state may go negative on the way. In space, `until` is needed, and `grid` may be given.
        """
        until, positive = as_duration("until", until), as_flag("positive", positive)
        if self._system.has_age:
            raise AnalysisError("Step limits are not derived for a model with age.")
        if until is not None:
            return surviving_step(self._runs(values), until, positive, grid)
        if self._system.axes or grid is not None:
            raise ArgumentError("On a grid, give until=, the time for which a run must work.")
        points = steady_states(with_values(self._as_map().system, self._by_element(values)), self.budget)
        return settling_step(self._runs(values), points, positive)

    def __repr__(self) -> str:
        residuals = () if self.step.system.past else self._resolved.equations[:MAX_PRINTED]
        lines = [f"    0 = {text(interior(self._system, r), self._elements.states)}" for r in residuals]
        return "\n".join([f"Scheme {self.name} on {self._system.name}{':' if lines else ''}", *lines])

    # ---- The step and the values, in the forms that the verifier takes

    @property
    def _method(self) -> Method:
        return self._scheme.choose(self._system)

    @cached_property
    def _resolved(self) -> Step:
        return with_switches_resolved(self.step)

    @cached_property
    def _von_neumann(self) -> VonNeumann:
        if not self._system.has_space:
            raise AnalysisError("Von Neumann's analysis, and so a step limit on a grid, needs a model in space.")
        return VonNeumann(self._system, self._method)

    def _order(self, budget: float | None, fixed: Values, derive: Callable[[Step], Answer]) -> Answer:
        return self._within(budget, "The order", lambda: order_within_reach(self.step, fixed, derive))

    def _for_series(self, step: Step) -> Step:
        if self._system.discrete:
            raise AnalysisError("A model in discrete time is its own step, so there is no error and no order.")
        return (along_a_cohort if self._system.has_age else with_placeholders)(step, series=True)

    def _as_map(self) -> Step:
        """Return the step, if it is a map of the states alone, in `dt`."""
        if self._system.axes:
            raise AnalysisError("This is not derived on a grid. In space, use amplification and max_step.")
        if self.step.system.past or self._system.tables or self._system.discrete:
            raise AnalysisError("This is not derived for a model with delays or tables, or in discrete time.")
        return self._resolved

    def _by_element(self, values: Named | None) -> dict[str, Any]:
        return by_element(self._system, read_values(self._system, values))

    def _given(self, values: Named | None) -> Values:
        return given_values(self.step.system, self._own, self._by_element(values))

    def _fixed(self, values: Named | None) -> Values:
        return lasting_values(self.step, self._given(values))

    def _runs(self, values: Named | None) -> Runs:
        if self.adaptive:
            raise AnalysisError(f'The scheme "{self.name}" chooses its own steps, so there are none to try.')
        self.check_names(by_name(values))
        return Runs.at(self.compile(), self._system, self.step.system, read_values(self._system, values))

    def _within(self, budget: float | None, what: str, work: Callable[[], Answer]) -> Answer:
        return within(self.budget if budget is None else budget, what, work)

    def _verdict(
        self, budget: float | None, values: Named | None, decide: Callable[[Step, Values], Verdict]
    ) -> Verdict:
        step, given = self.step, self._given(values)
        try:
            verdict = self._within(budget, "The proof", lambda: decide(step, given))
        except AnalysisError as error:
            return Verdict(None, str(error))
        return with_values_shown(verdict, lasting_values(step, given))


def _check_equilibrium(equilibrium: object, system: System) -> None:
    if not isinstance(equilibrium, Equilibrium):
        raise ArgumentError(f"jury takes one of model.equilibria(), not {type(equilibrium).__name__}.")
    if not is_equilibrium_of(equilibrium.linearisation, system):
        raise ArgumentError("This is an equilibrium of another model. Take one of this model's equilibria().")
