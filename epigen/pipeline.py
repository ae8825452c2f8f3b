"""From a system and a scheme to a solver."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from types import ModuleType

import sympy as sp

from epigen.algebra.functions import At
from epigen.analysis.pooling import pooling_advice
from epigen.codegen.program import lower
from epigen.codegen.rendering import render
from epigen.codegen.routines import hazards
from epigen.runtime.request import Request
from epigen.runtime.signature import Extent, Signature
from epigen.runtime.solver import Solver
from epigen.schemes import Method, explicit_choice, stiff_choice
from epigen.schemes.step import Step
from epigen.system import System, symbol
from epigen.system.age import AgedSystem
from epigen.system.delays import recalled
from epigen.system.printing import event_text, system_lines, text
from epigen.system.space import SpatialSystem
from epigen.system.strata import StratifiedSystem
from epigen.system.switches import Switched, with_switches
from epigen.toolchain.cache import load_or_build
from epigen.verification.fourier import Waves
from epigen.version import VERSION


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


def emit(system: System, method: Method) -> tuple[Signature, list[LazyKernel]]:
    """Return the kernels of a scheme, not yet built. `auto` has two."""
    declared, system = system, _with_courses(system)
    switched = with_switches(recalled(system), located=method.adaptive and not system.whole_steps)
    first = explicit_choice(switched.system) if method.name == "auto" else method
    step = first.discretise(switched.system)
    source = render(system, first.name, lower(system, switched, step))
    kernels = [LazyKernel(first.name, partial(str, source))]
    if method.name == "auto" and (stiff := stiff_choice(system)):
        kernels.append(LazyKernel(stiff.name, partial(_source, declared, stiff)))
    signature = _signature(system, switched, step, method)
    return replace(signature, text="\n".join(system_lines(declared))), kernels


def _with_courses(system: System) -> System:
    """Return the system with an output like `beta(t)` for each single parameter that an event changes."""
    changed = [x for x in system.parameters if system.is_uniform(x) and any(x in e.changes for e in system.events)]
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


def _source(system: System, method: Method) -> str:
    return emit(system, method)[1][0].source


def _linear(end: sp.Expr) -> tuple[float, float, str]:
    x = next(iter(end.free_symbols), None)
    return (float(end), 0.0, "") if x is None else (float(end.subs(x, 0)), float(end.diff(x)), x.name)


def _numbers(model: System, x: sp.Symbol, value: sp.Expr) -> float | list[float]:
    """Return a constant, or its elements if it differs between groups."""
    if value.is_number or not isinstance(model, StratifiedSystem):
        return float(value)
    return [float(value.xreplace({i: sp.Integer(k) for i, k in place.items()})) for _, place in model.elements(x)]


def _signature(model: System, switched: Switched, step: Step, method: Method) -> Signature:
    stepped, axes = step.system, model.axes if isinstance(model, SpatialSystem) else ()
    aged = isinstance(model, AgedSystem)
    formulas = {x: value for x, value in model.initial.items() if not value.is_number}
    others = [*stepped.rates.values(), *model.expansions.values(), *stepped.bounds, *switched.alarms]
    others += [*model.written(), *model.histories.values()]
    others += [switch.gap for switch in switched.switches]
    others += [value for event in model.events for value in event.changes.values()]
    others += [end for axis in axes for end in (axis.low, axis.high)] + list(step.equations)
    spare = set(model.parameters).difference(*(expr.free_symbols for expr in others))
    constants = {**stepped.defaults, **{x: value for x, value in model.initial.items() if x not in formulas}}
    return Signature(
        model=model.name,
        scheme=method.name,
        adaptive=step.control is not None,
        forced=stepped.forced,
        states=tuple(x.name for x in model.states),
        hidden_states=len(stepped.states) - len(model.states),
        parameters=tuple(x.name for x in stepped.parameters),
        definitions=tuple(x.name for x in model.definitions),
        values={x.name: _numbers(model, x, value) for x, value in constants.items()},
        formulas={x.name: tuple(sorted(p.name for p in value.free_symbols & spare)) for x, value in formulas.items()},
        bounds=tuple(text(bound, model.states) for bound in stepped.bounds),
        hazards=tuple(hazards(model).values()),
        events=tuple(map(event_text, model.events)),
        switches=tuple(switch.label for switch in switched.switches),
        axes=tuple(Extent(a.coordinate.name, a.periodic, _linear(a.low), _linear(a.high)) for a in axes),
        groups={
            x.name: [(i.name, model.extents[i].start, model.extents[i].stop) for i in own]
            for x, own in model.indices.items()
        }
        if isinstance(model, StratifiedSystem)
        else {},
        tables=tuple(x.name for x in model.tables),
        changing=tuple(x.name for x in model.parameters if any(x in event.changes for event in model.events)),
        scheme_text=method.definition,
        version=VERSION,
        whole_steps=model.whole_steps,
        scalars=tuple(x.name for x, value in model.expansions.items() if aged and model.is_uniform(value)),
        reach=int(
            max([1 + aged, *(sp.ceiling(abs(k)) for e in step.equations for at in e.atoms(At) for k in at.args[1:])])
        ),
    )
