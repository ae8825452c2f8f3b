"""The signature of a kernel: its names and defaults, for the runtime."""

import math
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import At
from epigen.codegen.routines import hazards
from epigen.runtime.signature import Extent, Signature
from epigen.schemes import Method, Policy
from epigen.step.statements import Step
from epigen.system import System
from epigen.system.printing import event_text, system_lines, text
from epigen.version import VERSION


def _linear(end: sp.Expr) -> tuple[float, float, str]:
    x = next(iter(end.free_symbols), None)
    return (float(end), 0.0, "") if x is None else (float(end.subs(x, 0)), float(end.diff(x)), x.name)


def _numbers(model: System, x: sp.Symbol, value: sp.Expr) -> float | list[float]:
    """Return a constant, or its elements if it differs between groups."""
    if value.is_number or not model.has_groups:
        return float(value)
    return [float(value.xreplace({i: sp.Integer(k) for i, k in place.items()})) for _, place in model.elements(x)]


def describe(system: System, step: Step, method: Method | Policy) -> Signature:
    signature = replace(_describe(step.model, step, method), text="\n".join(system_lines(system)))
    return signature if step.model.has_groups == system.has_groups else regrouped(signature, system)


def _describe(model: System, step: Step, method: Method | Policy) -> Signature:
    stepped, axes = step.system, model.axes
    aged = model.has_age
    formulas = {x: value for x, value in model.initial.items() if not value.is_number}
    others = [*stepped.rates.values(), *model.expansions.values(), *stepped.bounds, *stepped.event_triggers]
    others += [*model.written(), *model.histories.values()]
    others += [switch.gap for switch in stepped.switches]
    others += [value for event in model.events for value in event.changes.values()]
    others += [end for axis in axes for end in (axis.low, axis.high)] + list(step.equations)
    spare = set(model.parameters).difference(*(expr.free_symbols for expr in others))
    constants = {**stepped.defaults, **{x: value for x, value in model.initial.items() if x not in formulas}}
    shifts = [k for e in step.equations for at in e.atoms(At) for k in at.args[1:]]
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
        switches=tuple(switch.label for switch in stepped.switches),
        axes=tuple(Extent(a.coordinate.name, a.periodic, _linear(a.low), _linear(a.high)) for a in axes),
        groups=_groups(model),
        tables=tuple(x.name for x in model.tables),
        changing=tuple(x.name for x in model.parameters if any(x in event.changes for event in model.events)),
        scheme_text=method.definition,
        version=VERSION,
        whole_steps=model.whole_steps,
        scalars=tuple(x.name for x, value in model.expansions.items() if aged and model.is_scalar(value)),
        reach=int(max([1 + aged, *map(sp.ceiling, map(abs, shifts))])),
    )


def _groups(model: System) -> dict[str, list[tuple[str, int, int]]]:
    spans = {i: (i.name, extent.start, extent.stop) for i, extent in model.extents.items()}
    return {x.name: [spans[i] for i in own] for x, own in model.indices.items()}


def regrouped(flat: Signature, model: System) -> Signature:
    """Return the signature of a model that was written out element by element, with its arrays by name again."""
    elements = {x.name: [e.name for e, _ in model.elements(x)] for x in model.symbols.values()}
    owners = {element: name for name, own in elements.items() for element in own}

    def joined(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(owners.get(name, name) for name in names))

    groups = _groups(model)
    return replace(
        flat,
        states=joined(flat.states),
        parameters=joined(flat.parameters),
        definitions=joined(flat.definitions),
        changing=joined(flat.changing),
        events=tuple(map(event_text, model.events)),
        groups=groups,
        values={
            x: [flat.values.get(e, math.nan) for e in elements[x]] if x in groups else flat.values[x]  # type: ignore[misc]
            for x in joined(tuple(flat.values))
        },
        formulas={
            x: joined(tuple(p for e in elements[x] for p in flat.formulas.get(e, ())))
            for x in joined(tuple(flat.formulas))
        },
    )
