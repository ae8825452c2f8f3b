"""The part of `Model` that finds how the model behaves in the long run, and how that changes with its parameters."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from epigen.algebra.budget import within
from epigen.analysis.bifurcation.parameter import named_parameters
from epigen.analysis.bifurcation.result import ThresholdBifurcation, threshold_bifurcation
from epigen.analysis.choices import Choices
from epigen.analysis.infection.structure import InfectionStructure
from epigen.analysis.numbers import read_values
from epigen.analysis.problem import with_values
from epigen.api.loading import SchemeLike, find_method
from epigen.dynamics.attractors import Attractor, attractor, lyapunov_exponent, periodic_orbit
from epigen.dynamics.branches import MAX_DOUBLINGS, ParameterRange, equilibrium_branches, orbit_branches
from epigen.dynamics.continuation import Continuation
from epigen.dynamics.diagrams import Diagram, diagram
from epigen.dynamics.flow_map import FlowMap, Solvers
from epigen.dynamics.orbits import Orbit
from epigen.dynamics.reproduction_branches import branches_over_R0
from epigen.dynamics.seasonal_threshold import is_seasonal
from epigen.dynamics.sensitivity import Sensitivities, sensitivities
from epigen.dynamics.smoothness import require_ordinary
from epigen.dynamics.stability_region import MAX_SIDE, StabilityRegion, read_ranges, stability_region
from epigen.errors import AnalysisError, ArgumentError, UnknownNameError, no_such
from epigen.language.elaboration import with_incidences
from epigen.language.objects import by_name
from epigen.runtime.inputs.arguments import as_count, as_duration, as_finite, as_flag
from epigen.runtime.solver import Solver
from epigen.system import Named, System
from epigen.transforms.measurements import values_for


def check_options(method: Any, options: Mapping[str, object]) -> None:
    """Raise unless each option is one of a solver's method."""
    for name in options.keys() - method.__kwdefaults__.keys():
        if name in (Solver.sweep.__kwdefaults__ or {}):
            raise ArgumentError(f"{name} is an option of sweep, and {method.__name__} makes one run.")
        raise ArgumentError(no_such(f"option of {method.__name__} called", name, method.__kwdefaults__))


def _check_sweep_options(options: Mapping[str, object]) -> None:
    """Raise unless each option suits a sweep whose axes are made here."""
    check_options(Solver.sweep, options)
    if options.get("scenarios") is not None:
        raise ArgumentError("scenarios is an option of sweep alone. Make this call once for each scenario.")


class LongRun:
    """Among `values`, a state's is its initial value."""

    system: System

    @cached_property
    def _flow_solvers(self) -> Solvers:
        return Solvers(self.system)

    @property
    def _default_output(self) -> str:
        """The last infected state or else the first state, with all its stages."""
        state = (self.system.states[0], *InfectionStructure(self.system).infected)[-1]
        return str(next((x for x, stages in self.system.stages.items() if state in stages), state))

    def sensitivities(
        self,
        times: ArrayLike,
        parameters: Named | None = None,
        initial: Named | None = None,
        to: Sequence[Any] | None = None,
        **options: Any,
    ) -> Sensitivities:
        """Return the derivatives of a run, from its variational equations.

        Parameters
        ----------
        times, parameters, initial, **options
            As for `simulate`.
        to
            The parameters, and the initial values such as "I(0)", in which to differentiate. By default, all.

        Returns
        -------
        Sensitivities
            `found["I"]["beta"]` is the derivative of `I` in `beta` at each time. The axes of the groups follow:
            those of `I`, and then those of `beta`.
        """
        _check_sweep_options(options)
        return sensitivities(with_incidences(self.system), times, parameters, initial, to, options)

    def attractor(self, values: Named | None = None) -> Attractor:
        """Return the period that a run comes to, and a state there from which another run can go on."""
        return attractor(FlowMap(self._flow_solvers, values))

    def periodic_orbit(self, values: Named | None = None, period: float | None = None) -> Orbit:
        """Return the attractor's orbit with its Floquet multipliers or, stable or not, one of a given `period`."""
        return periodic_orbit(FlowMap(self._flow_solvers, values), as_duration("period", period))

    def lyapunov_exponent(self, values: Named | None = None, until: float | None = None) -> float:
        """Return the largest Lyapunov exponent of a run, by default one of 5,000 periods."""
        return lyapunov_exponent(FlowMap(self._flow_solvers, values), as_duration("until", until))

    def bifurcation_diagram(
        self,
        parameter: Any,
        over: ArrayLike,
        output: str | None = None,
        values: Named | None = None,
        *,
        scheme: SchemeLike = "auto",
        settle: float | None = None,
        follow: bool = False,
        draw: bool = True,
        **options: Any,
    ) -> Diagram:
        """Run a sweep over a parameter or "dt", and draw what an output comes to after the time `settle`.

        Parameters
        ----------
        parameter, over
            A parameter's name or "dt", and its values.
        output
            What to sample: once a period of the forcing, or else at its turning points. By default, the last
            infected state.
        values
            The other parameters, and initial values by the names of their states.
        settle
            The time after which sampling starts. By default 500 periods, so a model without forcing needs it.
        follow
            Whether each run starts where the one before it ended.
        draw
            Whether to plot the `Diagram` that is returned.
        scheme, **options
            As for `sweep`.
        """
        _check_sweep_options(options)
        draw = as_flag("draw", draw)
        found = diagram(
            self.system,
            find_method(scheme).choose(self.system),
            str(parameter),
            over,
            self._default_output if output is None else str(output),
            values,
            as_duration("settle", settle),
            as_flag("follow", follow),
            options,
        )
        if draw:
            found.plot()
        return found

    def threshold_bifurcation(
        self,
        values: Named | None = None,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        at: Named | None = None,
        budget: float | None = None,
        *,
        parameter: Any = None,
    ) -> ThresholdBifurcation:
        """Return the direction of the bifurcation at R0 = 1, by the theorem of Castillo-Chavez and Song (2004).

        Parameters
        ----------
        values, infected, new_infections, at, budget
            As for `R0`. With `values`, even none (`{}`), the results are numbers.
        parameter
            The one that is moved to make R0 1. By default, a transmission rate. With `values` it may be several or
            an array, which a common factor then multiplies.

        Returns
        -------
        ThresholdBifurcation
            The coefficients `a` and `b`, the `parameter` with its `critical` value, and `backward`, the condition
            for a backward bifurcation. It prints as a theorem and its proof.
        """
        system, choices = self.system, Choices(infected, new_infections, at).by_stage(self.system)
        given = None if values is None else read_values(system, values)
        moved = None if parameter is None else named_parameters(system, parameter)
        return within(
            budget,
            "The bifurcation",
            lambda: threshold_bifurcation(with_values(system, given, choices), moved, given is not None),
        )

    def continuation(
        self,
        parameter: Any,
        start: float,
        stop: float,
        values: Named | None = None,
        *,
        period: float | None = None,
        doublings: int = 2,
        vary: Any = None,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        at: Named | None = None,
    ) -> Continuation:
        """Return the branches of equilibria between two values of a parameter, with their bifurcations.

        The method is pseudo-arclength continuation (Keller 1977). With forcing, it follows periodic orbits.

        Parameters
        ----------
        parameter, start, stop
            A parameter's name or "R0", and the ends of its range.
        values
            The other parameters, and initial values by the names of their states.
        period
            That of the orbit to follow. By default, that of the attractor at `start`.
        doublings
            Through how many period doublings the orbit is followed.
        vary
            The parameter that is moved to change R0, or several to be scaled together. By default, a transmission rate.
        infected, new_infections, at
            As for `R0`.
        """
        system, span = self.system, ParameterRange(str(parameter), as_finite("start", start), as_finite("stop", stop))
        period, doublings = as_duration("period", period), as_count("doublings", doublings, 0, MAX_DOUBLINGS)
        require_ordinary(system)
        values = values_for(system, by_name(values))
        choices, names = Choices(infected, new_infections, at).by_stage(system), [x.name for x in system.parameters]
        if span.name not in (*names, "R0"):
            raise UnknownNameError(no_such("parameter", span.name, [*names, "R0"]))
        if not 0 < abs(span.stop - span.start) < math.inf:
            raise ArgumentError("start and stop must be finite, and differ.")
        if period is not None and not (system.forced or system.discrete or system.events):
            raise AnalysisError("Orbits are continued only in a model with forcing, or in discrete time.")
        varied: tuple[str, ...] = ()
        if span.name not in names:
            if period is not None:
                raise ArgumentError("Only equilibria are continued against R0. For orbits, name a parameter.")
            moved = None if vary is None else named_parameters(system, vary)
            branches, varied = branches_over_R0(system, span, values, choices, moved)
        elif vary is not None:
            raise ArgumentError(f'vary= says how R0 is changed, and "{span.name}" is a parameter of the model.')
        elif period is not None or is_seasonal(system, {**values, span.name: span.value(0.5)}):
            branches = orbit_branches(self._flow_solvers, span, values, period, doublings)
        else:
            branches = equilibrium_branches(lambda v: with_values(system, {**values, span.name: v}, choices), span)
        branches = [branch.with_sums(system.stages) for branch in branches]
        return Continuation(system.name, span.name, self._default_output, branches, varied)

    def stability_region(
        self,
        ranges: Named,
        values: Named | None = None,
        *,
        points: int = 100,
        infected: Sequence[Any] | None = None,
        at: Named | None = None,
        budget: float | None = None,
    ) -> StabilityRegion:
        """Return which equilibria are stable over a rectangle of two parameters: disease-free, endemic, both or none.

        Parameters
        ----------
        ranges
            The two parameters with the ends of their ranges, as in `{"beta": (1, 8), "sigma": (0, 0.5)}`. The first is
            drawn across.
        values
            The other parameters, and initial values by the names of their states.
        points
            The cells along each side of the grid.
        infected, at, budget
            As for `steady_states`, which is called at a few of the cells.
        """
        system, points = self.system, as_count("points", points, 2, MAX_SIDE)
        require_ordinary(system)
        spans, choices = read_ranges(system, ranges), Choices(infected, None, at).by_stage(system)
        return stability_region(system, spans, values_for(system, by_name(values)), choices, points, budget)
