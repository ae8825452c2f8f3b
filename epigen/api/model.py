"""`Model`: one declaration, and all that can be derived from it or run."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from numpy.typing import ArrayLike

from epigen.algebra.budget import within
from epigen.algebra.calculus import jacobian
from epigen.algebra.workers import pickling
from epigen.analysis.age.aggregation import aggregate
from epigen.analysis.choices import Choices
from epigen.analysis.conservation import conserved_sums
from epigen.analysis.delays.critical_delay import critical_delay, delay_parameters
from epigen.analysis.delays.stability import DelayStability
from epigen.analysis.engines.dispatch import reproduction_number, steady_states
from epigen.analysis.extinction.probability import extinction_probability
from epigen.analysis.latex import aligned, declaration
from epigen.analysis.numbers import read_values
from epigen.analysis.problem import with_values
from epigen.analysis.region import InvariantRegion, invariant_region
from epigen.analysis.reproduction.next_generation import NextGeneration, next_generation
from epigen.analysis.stability.dispersion import Dispersion, dispersion, front_speed
from epigen.analysis.symbolic_equilibria import Equilibria, Equilibrium, equilibria
from epigen.api.control import Control
from epigen.api.inference import Inference
from epigen.api.loading import SBML_SUFFIXES, SchemeLike, find_method, load_system
from epigen.api.long_run import LongRun, check_options
from epigen.api.outbreak import Outbreak
from epigen.api.scheme import Scheme
from epigen.api.sensitivity import Sensitivity
from epigen.api.stochastic_scheme import StochasticScheme
from epigen.dynamics.seasonal_threshold import SeasonalThreshold, is_seasonal
from epigen.errors import AnalysisError, ArgumentError
from epigen.language.checks.advice import warn_of_pi
from epigen.language.elaboration import with_incidences, with_measurements, written_out
from epigen.language.models import read_model
from epigen.language.objects import by_name, read_equations, restored
from epigen.language.sbml.writing import write_sbml
from epigen.language.substitution import substitute
from epigen.runtime.inputs.arguments import as_axes, as_duration, as_flag, as_path, wrong
from epigen.runtime.inputs.request import Values
from epigen.runtime.output.files import check_free, write_whole
from epigen.runtime.output.result import Result
from epigen.runtime.solver import Solver, warn
from epigen.schemes import Method
from epigen.system import Named, System, symbol
from epigen.system.equality import same_model
from epigen.system.flow_list import FlowList, flow_list
from epigen.system.printing import system_lines
from epigen.transforms.measurements import measurements
from epigen.transforms.ordinary import ordinary


class Model(LongRun, Outbreak, Inference, Control, Sensitivity):
    """An epidemic model, from text in the model language or from sympy: `Model({S: -beta*S*I, ...})`."""

    def __init__(self, declaration: str | Mapping[Any, Any] | System, name: str = "model") -> None:
        name = str(name)
        if isinstance(declaration, str):
            self.system = warn_of_pi(read_model(declaration, name, "<model>" if name == "model" else name))
        elif isinstance(declaration, Mapping):
            self.system = read_equations(declaration, name)
        elif isinstance(declaration, System):
            self.system = declaration
        else:
            kind = type(declaration).__name__
            raise ArgumentError(
                f"A Model is made from text or a dict of rates, not {kind}. To read a file use epigen.load."
            )
        self._solvers: dict[object, Solver] = {}

    @property
    def name(self) -> str:
        return self.system.name

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(x.name for x in self.system.states)

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*(x.name for x in self.system.parameters), *self.system.measurement_parameters)

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The sympy Symbol that stands for each name in every result."""
        return {**self.system.symbols, **{x.name: x for x in self.system.coordinates}}

    @property
    def defaults(self) -> dict[str, float]:
        return {x.name: float(value) for x, value in self.system.declared.defaults.items() if value.is_number}

    @property
    def equations(self) -> dict[str, sp.Expr]:
        """Each state's rate of change, or next value, with flows summed and definitions substituted."""
        return {x.name: side for x, side in self.system.right_sides.items()}

    @property
    def flows(self) -> FlowList:
        """The declared flows, and then those that the equations amount to. Each has a `rate` and its `changes`."""
        return flow_list(self.system)

    def unrolled(self) -> "Model":
        """Return a model with indices written out, with names like `S_3`. Every scheme and analysis works on that."""
        return Model(written_out(self.system)) if self.system.has_groups else self

    def subs(self, values: Mapping[Any, object] | None = None, /, **named: object) -> "Model":
        """Return a new model with parameters or definitions replaced by numbers, sympy expressions or text."""
        return Model(substitute(self.system, {**by_name(values), **named}))

    # ---- Analysis. Each call gives up after `budget` seconds, by default 30. In space, states are taken as uniform.

    def _values(self, values: Named | None) -> dict[str, Any] | None:
        return None if values is None else read_values(self.system, values)

    def jacobian(self) -> sp.Matrix:
        """Return the Jacobian of the rates, with rows and columns in the order of `states`.

        In discrete time it is that of the next values. A delayed state counts as the state.
        """
        system = ordinary(self.system)
        return jacobian(list(system.right_sides.values()), system.states)

    def conservation_laws(self, budget: float | None = None) -> list[sp.Expr]:
        """Return a basis of the weighted sums of the states that never change."""
        return within(budget, "The conservation laws", lambda: conserved_sums(self.system))

    def invariant_region(self, values: Named | None = None, budget: float | None = None) -> InvariantRegion:
        """Return whether solutions stay `non_negative` and `bounded`, and the `bounds` on weighted totals that show it.

        The claims are for all admissible values of the parameters, unless `values` are given, even none (`{}`).
        """
        if self.system.axes:
            raise AnalysisError("An invariant region is not derived for a model with space or age.")
        given = self._values(values)
        return within(budget, "The invariant region", lambda: invariant_region(with_values(self.system, given)))

    def R0(
        self,
        values: Named | None = None,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        at: Named | None = None,
        budget: float | None = None,
    ) -> Any:
        """Return the basic reproduction number: a formula, or a float if `values` are given, even none (`{}`).

        `infected` names the infected states, `new_infections` gives the rate of these into each, and `at`
        the disease-free state. Each is found from the model unless given; `next_generation` shows how.
        """
        given, choices = self._values(values), Choices(infected, new_infections, at).by_stage(self.system)
        if given is not None and is_seasonal(self.system, given, choices):
            return SeasonalThreshold(self.system, given, choices).radius
        return within(budget, "R0", lambda: reproduction_number(self.system, given, choices))

    def next_generation(
        self,
        values: Named | None = None,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        at: Named | None = None,
        budget: float | None = None,
    ) -> NextGeneration:
        """Return the matrices `F`, `V` and `K`, and the choices behind them. The arguments are those of `R0`."""
        given, choices = self._values(values), Choices(infected, new_infections, at).by_stage(self.system)
        return within(budget, "R0", lambda: next_generation(with_values(self.system, given, choices), budget))

    def extinction_probability(
        self,
        seeds: Named,
        values: Named | None = None,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        at: Named | None = None,
        budget: float | None = None,
    ) -> Any:
        """Return the probability that an infection dies out before a major outbreak, by its branching process.

        Parameters
        ----------
        seeds
            How many there are in each infected state at first, as in `{"I": 1}`.
        values, infected, new_infections, at, budget
            As for `R0`. The uninfected states stay at the disease-free state at which that is taken.

        Returns
        -------
        float or sympy.Expr
            A number if there are `values`, even none (`{}`). Otherwise a formula, where there is a short one.
        """
        given, choices = self._values(values), Choices(infected, new_infections, at).by_stage(self.system)
        counts = read_values(self.system, by_name(seeds, 'Give the numbers infected by state, as in {"I": 1}.'))
        return within(budget, "The probability", lambda: extinction_probability(self.system, counts, given, choices))

    def equilibria(
        self,
        infected: Sequence[Any] | None = None,
        budget: float | None = None,
        *,
        new_infections: Named | None = None,
        at: Named | None = None,
    ) -> Equilibria:
        """Return the equilibria that are admissible for some values, the disease-free ones first.

        `infected`, `new_infections` and `at` define the R0 in their conditions, as they do for `R0`.
        """
        choices = Choices(infected, new_infections, at).by_stage(self.system)
        return within(budget, "The equilibria", lambda: equilibria(with_values(self.system, None, choices)))

    def steady_states(
        self,
        values: Named | None = None,
        budget: float | None = None,
        *,
        infected: Sequence[Any] | None = None,
        new_infections: Named | None = None,
        at: Named | None = None,
    ) -> list[Any]:
        """Return all admissible equilibria at `values` and the defaults. A state's value is its initial value.

        The other arguments are those of `R0`. Where the disease-free states form a family, `at` picks one.
        """
        choices = Choices(infected, new_infections, at).by_stage(self.system)
        return steady_states(self.system, self._values(values) or {}, choices, budget)

    def aggregate(self, budget: float | None = None) -> "Model":
        """Return the model of an age model's totals, with delays if it has any. Its rates must ignore age."""
        return Model(within(budget, "The totals", lambda: aggregate(self.system)))

    def critical_delay(
        self,
        values: Named | None = None,
        delay: str | None = None,
        until: float | None = None,
        budget: float | None = None,
    ) -> Any:
        """Return the delay at which the fullest equilibrium loses its stability: with `values`, as a float.

        `delay` names the parameter, if there are several. If stability lasts `until` some delay, it is infinite.
        """
        if not self.system.lags:
            raise AnalysisError("The model has no delay.")
        given, delay, until = self._values(values), None if delay is None else str(delay), as_duration("until", until)
        if given is not None:
            return within(budget, "The critical delay", lambda: critical_delay(self.system, given, delay, until))
        for equilibrium in self.equilibria(budget=budget)[-1:]:
            varied = None if delay is None else delay_parameters(self.system, delay)
            return DelayStability(equilibrium.linearisation, budget).critical_delay_in(varied)
        raise AnalysisError("The model has no equilibrium.")

    def dispersion(self, equilibrium: Equilibrium, budget: float | None = None) -> Dispersion:
        """Return how small waves grow on a uniform equilibrium, and the condition for Turing's instability."""
        if not isinstance(equilibrium, Equilibrium):
            raise wrong("equilibrium", "one of the model's equilibria()", equilibrium)
        return within(budget, "The dispersion relation", lambda: dispersion(self.system, equilibrium.linearisation))

    def front_speed(
        self,
        values: Named | None = None,
        infected: Sequence[Any] | None = None,
        budget: float | None = None,
        *,
        at: Named | None = None,
    ) -> Any:
        """Return the linear speed of an invading front along the first axis: with `values`, as a float."""
        given, choices = self._values(values), Choices(infected, None, at).by_stage(self.system)
        return within(
            budget,
            "The speed",
            lambda: front_speed(self.system, with_values(self.system, given, choices), given is not None),
        )

    def diagram(self, ax: Any = None) -> Any:
        """Draw the flows between the states, and return the matplotlib Axes."""
        from epigen.analysis.report.diagram import draw

        return draw(self.system, as_axes(ax))

    # ---- Schemes and runs

    def scheme(self, scheme: SchemeLike, budget: float | None = None) -> Scheme:
        """Return a scheme on this model, to verify: a name, a scheme's text or file, or a `Tableau`."""
        method = find_method(scheme)
        kind = StochasticScheme if isinstance(method, Method) and method.stochastic else Scheme
        return kind(self.system, method, self.compile, budget)

    def compile(self, scheme: SchemeLike = "auto") -> Solver:
        """Return the compiled solver of a scheme: a name, a scheme's text or file, or a `Tableau`."""
        solver = self._solver(scheme)
        solver.prepare()
        return solver

    def _solver(self, scheme: SchemeLike) -> Solver:
        """Return a solver that compiles only what its calls need."""
        method = find_method(scheme)
        if (solver := self._solvers.get(method.key)) is None:
            from epigen.toolchain.pipeline import compile_solver

            solver = self._solvers[method.key] = compile_solver(with_incidences(self.system), method)
        return solver

    def simulate(
        self,
        times: ArrayLike,
        parameters: Values | None = None,
        initial: Values | None = None,
        scheme: SchemeLike = "auto",
        **options: Any,
    ) -> Result:
        """Return one run. The options, such as `dt`, `rtol` and `atol`, are those of `Solver.simulate`."""
        check_options(Solver.simulate, options)
        return self._solver(scheme).simulate(times, parameters, initial, **options)

    def sweep(
        self,
        times: ArrayLike,
        parameters: Values | None = None,
        initial: Values | None = None,
        scheme: SchemeLike = "auto",
        **options: Any,
    ) -> Result:
        """Return a run for each element of the arrays given. The options are those of `Solver.sweep`."""
        check_options(Solver.sweep, options)
        return self._solver(scheme).sweep(times, parameters, initial, **options)

    def generate(self, folder: str | os.PathLike[str], scheme: SchemeLike = "auto", name: str | None = None) -> str:
        """Write the solver into `folder` as a package that needs only numpy, and return the package's name."""
        from epigen.toolchain.export import export

        system, name = with_incidences(self.system), None if name is None else str(name)
        return export(system, find_method(scheme), as_path("folder", folder), name)

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write the model as SBML if the name ends in .xml or .sbml, and else as text that loads back equal."""
        check_free(target := as_path("path", path), as_flag("force", force))
        is_sbml = target.suffix.lower() in SBML_SUFFIXES
        text = write_sbml(self.system) if is_sbml else self._text()
        if is_sbml and measurements(self.system.declared):
            warn("SBML has no incidences and no observations, so the file lacks them. A .epi file keeps them.")
        write_whole(target, lambda draft: draft.write_text(text, encoding="utf-8"))

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, Model):
            return self is other
        return same_model(with_measurements(self.system), with_measurements(other.system))

    def __hash__(self) -> int:
        return hash(self.states)

    def __reduce__(self) -> tuple[object, ...]:
        """A model pickles as its text, with the order of its parameters and any sympy symbols of the user."""
        symbols = [x for x in self.system.symbols.values() if x != symbol(x.name)]
        parameters = tuple(x.name for x in self.system.parameters)
        return _unpickled, (self.system.source or self._text(), self.name, parameters, symbols)

    def _text(self) -> str:
        return "".join(f"# {line}\n" for line in self.system.description.splitlines()) + f"{self}\n"

    def __str__(self) -> str:
        return "\n".join(system_lines(self.system))

    def _repr_latex_(self) -> str:
        return aligned(f"{left} &= {right}" for left, right in declaration(self.system))

    def __repr__(self) -> str:
        return "\n    ".join([f"Model {self.name}:", *system_lines(self.system)])


# A stored model is its text, which a worker would have to parse at each call.
pickling.REDUCERS[Model] = lambda model: (Model, (model.system,))


def _unpickled(text: str, name: str, parameters: Sequence[str], symbols: Sequence[sp.Symbol]) -> Model:
    """Stored pickles name this function, so it keeps its place and its arguments."""
    return Model(restored(read_model(text, name, name), parameters, symbols))


def load(name: str | os.PathLike[str]) -> Model:
    """Return a model of the catalogue, or that of a file."""
    return Model(load_system(name))
