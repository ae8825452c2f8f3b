"""`GroupScheme`: a scheme on a model with indices."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from epigen.analysis.choices import by_element
from epigen.api.scheme import Scheme
from epigen.language.objects import by_name
from epigen.runtime.solver import Solver
from epigen.schemes import Method
from epigen.step.statements import Assign
from epigen.step.unrolling import written_out
from epigen.system import Named, System
from epigen.transforms.unrolling import unrolled
from epigen.verification.order.convergence import Convergence, study_convergence


class GroupScheme(Scheme):
    """Answers name each element, as `S_3` does. Among values, an array's name stands for all its elements."""

    def __init__(self, system: System, method: Method, compile_: Callable[[Any], Solver], budget: float | None) -> None:
        self._arrays, self._given, self._compile_arrays = system, method, compile_
        # A Runge-Kutta step is the same either way. One that updates array after array is not.
        step = method.apply(system) if method.keeps_arrays(system) else None
        if step and all(isinstance(statement, Assign) for statement in step.statements):
            method = replace(method, derive=lambda _: written_out(step))
        super().__init__(unrolled(system), method, cache(self._compile_elements), budget)

    def _compile_elements(self, method: Method) -> Solver:
        from epigen.toolchain.pipeline import compile_solver

        return compile_solver(self._system, method)

    def _read(self, values: Named | None) -> Named | None:
        return None if values is None else by_element(self._arrays, values)

    def compile(self) -> Solver:
        return self._compile_arrays(self._given)

    def convergence(self, values: Named | None = None, until: float | None = None) -> Convergence:
        self.check_names(by_name(values))
        self._check_fixed()
        own = {x: self.step.system.defaults[x] for x in self._own if x in self.step.system.defaults}
        system = replace(
            self._arrays, parameters=(*self._arrays.parameters, *self._own), defaults={**self._arrays.defaults, **own}
        )
        return study_convergence(self.compile(), self._compile_arrays("auto"), system, by_name(values), until)
