"""From a system and a scheme to a solver.

System -- discretise --> Step -- lower --> Program -- render --> Cython -- load_or_build --> module --+
                           |                                                                         +--> Solver
                           +------------------------ describe --> Signature -------------------------+
"""

from collections.abc import Callable
from functools import cached_property, partial
from types import ModuleType

from epigen.analysis.age.pooling import pooling_advice
from epigen.codegen.describing import describe
from epigen.codegen.program import lower
from epigen.codegen.rendering import render
from epigen.kernel.sources import self_contained
from epigen.runtime.inputs.request import Request
from epigen.runtime.signature import Signature
from epigen.runtime.solver import Solver
from epigen.schemes import Method, Policy, discretise
from epigen.step.statements import Step
from epigen.system import System
from epigen.toolchain.cache import load_or_build
from epigen.verification.step_limits.von_neumann import VonNeumann


class LazyKernel:
    """A kernel that is emitted and built when first needed. It pickles without its library."""

    def __init__(self, scheme: str, emit: Callable[[], str]) -> None:
        self.scheme = scheme
        self._emit = emit

    @cached_property
    def source(self) -> str:
        return self._emit()

    @cached_property
    def module(self) -> ModuleType:
        return load_or_build(self.source)

    def __reduce__(self) -> tuple[object, ...]:
        return LazyKernel, (self.scheme, partial(str, self.source) if "source" in vars(self) else self._emit)


def compile_solver(system: System, method: Method | Policy) -> Solver:
    """Return the solver of a system. Its first kernel is built now, so that the first run is as quick as the others."""
    signature, kernels = emit(system, method)
    kernels[0].module  # noqa: B018
    return Solver(signature, kernels, _advisor(system, method))


def emit(system: System, scheme: Method | Policy) -> tuple[Signature, list[LazyKernel]]:
    """Return the kernels of a scheme, not yet built. A policy may have a second one, for stiff stretches."""
    step = discretise(system, scheme)
    kernels = [LazyKernel(step.scheme, partial(str, _source(step)))]
    signature = describe(system, step, scheme)
    if stiff := scheme.if_stiff(system):
        kernels.append(LazyKernel(stiff.name, partial(_stiff_source, system, stiff)))
    return signature, kernels


def _source(step: Step) -> str:
    """Return the Cython of a step with the kernel's files written in, so that it compiles as it stands."""
    return self_contained(render(lower(step)))


def _stiff_source(system: System, method: Method) -> str:
    return _source(discretise(system, method))


def _advisor(system: System, method: Method | Policy) -> Callable[[Solver, Request], list[str]] | None:
    """Return what warns of a grid or a step that does not suit the values of a run."""
    if system.has_age:
        return partial(pooling_advice, system) if system.age.is_open else None
    return VonNeumann(system, method.choose(system)) if system.coordinates else None
