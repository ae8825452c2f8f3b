"""`Model`: one declaration, and all that can be derived from it or run."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import sympy as sp
from numpy.typing import ArrayLike

from epigen.errors import ArgumentError
from epigen.language.models import read_model
from epigen.language.objects import read_equations, substitute
from epigen.loading import SchemeLike, find_method, load_system
from epigen.runtime.request import Values
from epigen.runtime.result import Result
from epigen.runtime.solver import Solver
from epigen.system import System
from epigen.system.printing import system_lines


class Model:
    """An epidemic model, from text in the model language or from sympy: `Model({S: -beta*S*I, ...})`."""

    def __init__(self, declaration: str | Mapping[Any, Any] | System, name: str = "model") -> None:
        if isinstance(declaration, str):
            self.system = read_model(declaration, str(name), "<model>" if name == "model" else str(name))
        elif isinstance(declaration, Mapping):
            self.system = read_equations(declaration, str(name))
        elif isinstance(declaration, System):
            self.system = declaration
        else:
            kind = type(declaration).__name__
            raise ArgumentError(f"A Model is made from text or a dict of rates, not {kind}. To read a file use epigen.load.")
        self._solvers: dict[object, Solver] = {}

    @property
    def name(self) -> str:
        return self.system.name

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(x.name for x in self.system.states)

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(x.name for x in self.system.parameters)

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The sympy Symbol that stands for each name in every result."""
        return dict(self.system.symbols)

    @property
    def defaults(self) -> dict[str, float]:
        return {x.name: float(value) for x, value in self.system.defaults.items()}

    @property
    def equations(self) -> dict[str, sp.Expr]:
        """Each state's rate of change, with flows summed and definitions substituted."""
        return {x.name: rate for x, rate in self.system.rates.items()}

    def subs(self, values: Mapping[Any, object] | None = None, /, **named: object) -> "Model":
        """Return a new model with parameters or definitions replaced by numbers, sympy expressions or text."""
        return Model(substitute(self.system, {str(key): value for key, value in {**(values or {}), **named}.items()}))

    def compile(self, scheme: SchemeLike = "auto") -> Solver:
        """Return the compiled solver of a scheme: a name, a scheme's text or file, or a `Tableau`."""
        from epigen.pipeline import compile_solver

        if isinstance(scheme, str) and scheme in self._solvers:
            return self._solvers[scheme]
        method = find_method(scheme)
        # A file can change between two calls, so it is remembered by its text.
        key = scheme if method.name in (scheme, "text") else repr(method)
        if key not in self._solvers:
            self._solvers[key] = compile_solver(self.system, method)
        return self._solvers[key]

    def simulate(
        self,
        times: ArrayLike,
        parameters: Values | None = None,
        initial: Values | None = None,
        scheme: SchemeLike = "auto",
        **options: Any,
    ) -> Result:
        """Return one run. The options, such as `dt`, `rtol` and `atol`, are those of `Solver.simulate`."""
        return self.compile(scheme).simulate(times, parameters, initial, **options)

    def sweep(
        self,
        times: ArrayLike,
        parameters: Values | None = None,
        initial: Values | None = None,
        scheme: SchemeLike = "auto",
        **options: Any,
    ) -> Result:
        """Return a run for each element of the arrays given. The options are those of `Solver.sweep`."""
        return self.compile(scheme).sweep(times, parameters, initial, **options)

    def generate(self, folder: str | os.PathLike[str], scheme: SchemeLike = "auto", name: str | None = None) -> str:
        """Write the solver into `folder` as a package that needs only numpy, and return the package's name."""
        from epigen.exporting import export

        return export(self.system, find_method(scheme), Path(folder), name)

    def __reduce__(self) -> tuple[object, ...]:
        return Model, (self.system,)

    def __str__(self) -> str:
        return "\n".join(system_lines(self.system))

    def __repr__(self) -> str:
        return "\n    ".join([f"Model {self.name}:", *system_lines(self.system)])


def load(name: str | os.PathLike[str]) -> Model:
    """Return a model of the catalogue, or that of a file."""
    return Model(load_system(name))
