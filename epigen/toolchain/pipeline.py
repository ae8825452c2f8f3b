"""From a system and a scheme to a solver."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from types import ModuleType

from epigen.analysis.age.pooling import pooling_advice
from epigen.codegen.describing import describe, regrouped
from epigen.codegen.program import lower
from epigen.codegen.rendering import render
from epigen.errors import BuildError
from epigen.runtime.inputs.request import Request
from epigen.runtime.signature import Signature
from epigen.runtime.solver import Solver
from epigen.schemes import Method, explicit_choice, stiff_choice
from epigen.system import System, symbol
from epigen.system.age import AgedSystem
from epigen.system.printing import system_lines
from epigen.system.strata import StratifiedSystem
from epigen.toolchain.cache import load_or_build
from epigen.transforms.delays import recalled
from epigen.transforms.switches import with_switches
from epigen.verification.step_limits.von_neumann import Waves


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


def emit(model: System, method: Method) -> tuple[Signature, list[LazyKernel]]:
    """Return the kernels of a scheme, not yet built. `auto` has two."""
    system = _with_courses(model)
    signature, name, source = _emit(system, method)
    kernels = [LazyKernel(name, partial(str, source))]
    if method.name == "auto" and (stiff := stiff_choice(system)):
        kernels.append(LazyKernel(stiff.name, partial(_second_source, system, stiff, signature.hidden_states)))
    return replace(signature, text="\n".join(system_lines(model))), kernels


def _emit(system: System, method: Method) -> tuple[Signature, str, str]:
    """Return a kernel's signature, the name of its scheme and its source."""
    if isinstance(system, StratifiedSystem) and not method.over_groups:
        flat, name, source = _emit(system.uniform, method)
        return regrouped(flat, system), name, source
    switched = with_switches(recalled(system), located=method.adaptive and not system.whole_steps)
    first = explicit_choice(switched.system) if method.name == "auto" else method
    step = first.discretise(switched.system)
    source = render(system, first.name, lower(system, switched, step))
    return describe(system, switched, step, method), first.name, source


def _second_source(system: System, method: Method, hidden_states: int) -> str:
    signature, _, source = _emit(system, method)
    if signature.hidden_states != hidden_states:
        raise BuildError(f'"{method.name}" cannot take over a run of this model.')
    return source


def _with_courses(system: System) -> System:
    """Return the system with an output like `beta(t)` for each single parameter that an event changes."""
    changed = [x for x in system.parameters if system.is_scalar(x) and any(x in e.changes for e in system.events)]
    courses = {symbol(f"{x}(t)"): x for x in changed}
    return replace(system, definitions={**system.definitions, **courses}) if courses else system


def compile_solver(system: System, method: Method) -> Solver:
    signature, kernels = emit(system, method)
    kernels[0].module  # noqa: B018  # Build now, so that the first run is as quick as the others.
    return Solver(signature, kernels, _advisor(system, method))


def _advisor(system: System, method: Method) -> Callable[[Solver, Request], list[str]] | None:
    if isinstance(system, AgedSystem):
        return partial(pooling_advice, system) if system.is_open else None
    return Waves(system, method) if system.coordinates else None
