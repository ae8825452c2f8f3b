"""The signature of a kernel: its names and defaults, for the runtime."""

import math
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from epigen.algebra.functions import At, DomainIntegral
from epigen.algebra.products import subexpressions
from epigen.algebra.proofs.intervals import REAL, enclose
from epigen.codegen.layout import stored_switches
from epigen.codegen.routines import domain_checks
from epigen.runtime.signature import Extent, IndexRange, Signature
from epigen.schemes import Method, Policy
from epigen.step.statements import LU, Step
from epigen.system import Flow, System
from epigen.system.canonical import CanonicalForm
from epigen.system.printing import event_text, system_lines, text
from epigen.system.records import state_of
from epigen.transforms.markov_chain.chain import flow_labels
from epigen.transforms.markov_chain.recovery import overdrawn
from epigen.transforms.measurements import dependents
from epigen.transforms.outputs import with_parameter_outputs
from epigen.version import VERSION


def describe(system: System, step: Step, scheme: Method | Policy) -> Signature:
    """Return the signature of a step. Its arrays have the names of `system`, even if the step has them unrolled."""
    model, stepped, declared = step.model, step.system, system.declared
    ignored = {name: _rank(system, name) for name in system.measurement_parameters}
    system = with_parameter_outputs(system)
    # What each name of the system is in the step: itself, or its elements.
    parts = {
        name: [element for element, _ in system.elements(x)]
        for name, x in system.symbols.items()
        if name not in model.symbols
    }
    parts = {name: [x] for name, x in stepped.symbols.items()} | parts
    owners = {part: name for name, own in parts.items() for part in own}

    def names(symbols: Iterable[sp.Symbol]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(owners.get(x, x.name) for x in symbols))

    formulas = {x: value for x, value in model.initial.items() if not value.is_number}
    constants = {**stepped.defaults, **{x: value for x, value in model.initial.items() if x not in formulas}}
    needed = names(_needed_while_running(step))
    in_formulas = {
        name: names(p for x in parts[name] if x in formulas for p in formulas[x].free_symbols & set(model.parameters))
        for name in names(formulas)
    }
    shifts = [k for equation in step.equations for at in equation.atoms(At) for k in at.args[1:]]
    labelled = list(zip(model.flows, flow_labels(model), strict=True)) if step.stochastic else []
    return Signature(
        model=model.name,
        scheme=scheme.name,
        adaptive=step.control is not None,
        forced=stepped.forced,
        states=names(model.states),
        parameters=names(stepped.parameters),
        definitions=names(model.definitions),
        values={name: _numbers(model, parts[name], constants) for name in names(constants)},
        formulas={name: tuple(sorted(set(used).difference(needed))) for name, used in in_formulas.items()},
        bounds=tuple(text(bound, model.states) for bound in stepped.bounds),
        domain_checks=tuple(domain_checks(model).values()),
        events=tuple(map(event_text, declared.events)),
        switches=tuple((switch.label, stepped.size(switch.symbol)) for switch in stored_switches(stepped)),
        indices=tuple(IndexRange(i.name, r.start, r.stop, system.labels.get(i, ())) for i, r in system.extents.items()),
        axes=tuple(Extent(a.coordinate.name, a.periodic, _linear(a.low), _linear(a.high)) for a in model.axes),
        domains=_domains(system),
        stages={x.name: tuple(stage.name for stage in stages) for x, stages in system.stages.items()},
        tables=names(model.tables),
        radicands=_radicands(declared),
        changing=names(x for x in model.parameters if x in model.changed_by_events),
        accumulators=names(model.accumulators),
        amounts=names(dependents(model, model.accumulators)),
        ignored=ignored,
        stencil_radius=int(max([2 if model.has_age else 1, *map(sp.ceiling, map(abs, shifts))])),
        whole_steps=model.whole_steps,
        implicit=_suits_stiffness(step),
        hands_over=scheme.if_stiff(system) is not None,
        flows=tuple((label, tuple(i.name for i in model.indexing.over(flow))) for flow, label in labelled),
        exact=step.race is not None,
        overdrawn={owners.get(x, x.name): flow for x, flow in _overdrawn(model, labelled)} if step.race else {},
        text="\n".join(system_lines(declared)),
        scheme_text=scheme.definition,
        version=VERSION,
    )


def _rank(system: System, name: str) -> int | None:
    """Return the number of dimensions of a parameter that only an earlier declaration has, or None for a table."""
    while (x := system.symbols.get(name)) is None:
        system = system.declared
    return None if x in system.tables else len(system.domains.get(x, ()))


def _overdrawn(chain: System, labelled: Sequence[tuple[Flow, str]]) -> Iterator[tuple[sp.Symbol, str]]:
    """Yield the states that a flow may take below 0, each with that flow. The likeliest come last."""
    form = CanonicalForm(chain)
    for flow, label in labelled:
        yield from ((state_of(x), f'"{label}"') for x, change in flow.changes.items() if change < -1)
    for flow, label in labelled:
        yield from ((x, f'"{label}"') for x in overdrawn(form, flow))


def _suits_stiffness(step: Step) -> bool:
    return step.control.stability == math.inf if step.control else any(isinstance(s, LU) for s in step.statements)


def _needed_while_running(step: Step) -> set[sp.Symbol]:
    """Return the symbols in all but the formulas of the initial values."""
    model, stepped = step.model, step.system
    exprs = [*stepped.rates.values(), *model.expansions.values(), *stepped.bounds, *stepped.event_triggers]
    exprs += [*model.written(), *model.histories.values(), *step.equations]
    exprs += [flow.rate for flow in stepped.flows] if step.stochastic else []
    exprs += [switch.gap for switch in stepped.switches]
    exprs += [end for axis in model.axes for end in (axis.low, axis.high)]
    return set().union(*(expr.free_symbols for expr in exprs))


def _radicands(system: System) -> tuple[str, ...]:
    anywhere = dict.fromkeys(system.states, REAL)
    bases = (
        part.base
        for part in subexpressions(system.expressions())
        if part.is_Pow and not part.exp.is_integer and system.expand(part.base).has(*system.states)
    )
    unguarded = (base for base in bases if enclose(system.expand(base), {**system.ranges, **anywhere}).sign != 1)
    return tuple(dict.fromkeys(text(base, system.states) for base in unguarded))


def _numbers(model: System, parts: list[sp.Symbol], constants: dict[sp.Symbol, sp.Expr]) -> float | list[float]:
    """Return a constant, or one for each element if they differ. An element that has none is NaN."""
    if len(parts) > 1:
        return [float(constants.get(element, math.nan)) for element in parts]
    value = constants[parts[0]]
    if value.is_number:
        return float(value)
    places = ({i: sp.Integer(k) for i, k in place.items()} for _, place in model.elements(parts[0]))
    return [float(value.xreplace(place)) for place in places]


def _domains(system: System) -> dict[str, tuple[str, ...]]:
    """Return the dimensions of each name that has any."""
    fields = {*system.fields, *(x for x, value in system.expansions.items() if _is_field(system, value))}
    domains = {
        x: system.indices.get(x, ()) + (system.coordinates if x in fields else ()) for x in system.symbols.values()
    }
    return {x.name: tuple(dimension.name for dimension in domain) for x, domain in domains.items() if domain}


def _is_field(system: System, definition: sp.Expr) -> bool:
    """Return whether an output has a value at each node.

    In space a uniform one has too, unless it is a total or is compared with data.
    """
    is_total = definition.has(DomainIntegral) or bool(system.data)
    return system.varies_on_grid(definition) or (system.has_space and not is_total)


def _linear(end: sp.Expr) -> tuple[float, float, str]:
    """Return the end of an axis as an offset, a slope and the name of the parameter in it."""
    x = next(iter(end.free_symbols), None)
    return (float(end), 0.0, "") if x is None else (float(end.subs(x, 0)), float(end.diff(x)), x.name)
