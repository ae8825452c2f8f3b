"""A system of ordinary differential equations as SBML level 3, version 2."""

import re
from collections.abc import Mapping
from typing import Any

import sympy as sp

from epigen.algebra.functions import as_branches
from epigen.errors import ModelError
from epigen.runtime.optional import require
from epigen.system import Event, Flow, Periodic, System, T, Triggered, symbol
from epigen.transforms.unrolling import unrolled

_OPERATORS = {
    sp.Add: "plus", sp.Mul: "times", sp.Pow: "power", sp.log: "ln", sp.Abs: "abs", sp.And: "and", sp.Or: "or",
    sp.Not: "not", sp.asin: "arcsin", sp.acos: "arccos", sp.atan: "arctan", sp.Lt: "lt", sp.Le: "leq", sp.Gt: "gt",
    sp.Ge: "geq", sp.Eq: "eq", sp.Ne: "neq", sp.Max: "max", sp.Min: "min",
    **{f: f.__name__ for f in (sp.exp, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.floor, sp.ceiling)},
}  # fmt: skip
_CONSTANTS = {
    T: '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>',
    sp.pi: "<pi/>", sp.E: "<exponentiale/>", sp.true: "<true/>", sp.false: "<false/>",
}  # fmt: skip


def _mathml(expr: sp.Basic, ids: Mapping[sp.Symbol, str]) -> str:
    if expr in _CONSTANTS:
        return _CONSTANTS[expr]
    if expr.is_Symbol:
        return f"<ci>{ids[expr]}</ci>"
    if expr.is_Rational:
        small = max(abs(expr.p), expr.q) < 2**31 and not expr.is_Integer
        return f'<cn type="rational">{expr.p}<sep/>{expr.q}</cn>' if small else f"<cn>{float(expr)!r}</cn>"
    if isinstance(expr, sp.Piecewise):
        pieces = "".join(f"<piece>{_mathml(value, ids)}{_mathml(test, ids)}</piece>" for value, test in expr.args[:-1])
        return f"<piecewise>{pieces}<otherwise>{_mathml(expr.args[-1].expr, ids)}</otherwise></piecewise>"
    if expr.func in _OPERATORS:
        return f"<apply><{_OPERATORS[expr.func]}/>{''.join(_mathml(part, ids) for part in expr.args)}</apply>"
    if (simpler := expr.to_nnf(simplify=False) if isinstance(expr, sp.ITE) else as_branches(expr)) is expr:
        raise ModelError(f"SBML has no function {expr.func}.")
    return _mathml(simpler, ids)


def _identifiers(names: list[sp.Symbol]) -> dict[sp.Symbol, str]:
    ids = {x: x.name for x in names if re.fullmatch(r"[A-Za-z_]\w*", x.name, re.ASCII)}
    for x in (x for x in names if x not in ids):
        name = "".join(c if re.fullmatch(r"\w", c, re.ASCII) else f"u{ord(c):x}" for c in x.name.replace("@", "_"))
        while name in ids.values():
            name += "_"
        ids[x] = name
    return ids


def _counted(event: Event, counter: sp.Symbol, system: System) -> Event:
    """Return a periodic event as one that waits for its next multiple."""
    if not isinstance(event.trigger, Periodic):
        return event
    return Event(
        Triggered(system.expand(event.trigger.period) * (counter + 1) <= T), {**event.changes, counter: counter + 1}
    )


def write_sbml(model: System) -> str:
    """Return the XML. States are amounts of species, and each flow or equation is a reaction."""
    if model.coordinates or model.lags or model.tables or model.discrete:
        raise ModelError("Only ordinary differential equations without tables can be written as SBML.")
    system, sbml = unrolled(model), require("libsbml", "python-libsbml")
    flows = [*system.flows, *(Flow.between(None, x, rate) for x, rate in system.equations.items() if rate != 0)]
    counters = {k: symbol(f"count@{k}") for k, event in enumerate(system.events) if isinstance(event.trigger, Periodic)}
    events = [_counted(event, counters.get(k), system) for k, event in enumerate(system.events)]
    home, reactions = symbol("population@"), [symbol(f"flow@{k}") for k in range(len(flows))]
    ids = _identifiers([*system.symbols.values(), home, *reactions, *counters.values()])
    document = sbml.SBMLDocument(3, 2)
    out = _made(document.createModel(), Name=system.name)

    def math(expr: sp.Basic) -> Any:
        return sbml.readMathMLFromString(
            f'<math xmlns="http://www.w3.org/1998/Math/MathML">{_mathml(expr, ids)}</math>'
        )

    _made(out.createCompartment(), Id=ids[home], Size=1, Constant=True, SpatialDimensions=3)
    for x in system.states:
        species = _made(
            out.createSpecies(),
            Id=ids[x],
            Name=x.name,
            Compartment=ids[home],
            HasOnlySubstanceUnits=True,
            BoundaryCondition=False,
            Constant=False,
        )
        if x in system.initial and system.initial[x].is_number:
            species.setInitialAmount(float(system.initial[x]))
        elif x in system.initial:
            _made(out.createInitialAssignment(), Symbol=ids[x], Math=math(system.initial[x]))
    changed = {*system.definitions, *(x for event in events for x in event.changes)}
    for x in (*system.parameters, *system.definitions, *counters.values()):
        parameter = _made(out.createParameter(), Id=ids[x], Name=x.name.replace("@", " "), Constant=x not in changed)
        if x in system.definitions:
            _made(out.createAssignmentRule(), Variable=ids[x], Math=math(system.definitions[x]))
        elif x in system.defaults or x in counters.values():
            parameter.setValue(float(system.defaults.get(x, 0)))
    for name, flow in zip(reactions, flows, strict=True):
        reaction = _made(out.createReaction(), Id=ids[name], Reversible=True)
        for x in system.states:
            if x in flow.changes:
                _made(
                    reaction.createReactant() if flow.changes[x] < 0 else reaction.createProduct(),
                    Species=ids[x],
                    Stoichiometry=float(abs(flow.changes[x])),
                    Constant=True,
                )
            elif flow.rate.has(x):
                _made(reaction.createModifier(), Species=ids[x])
        _made(reaction.createKineticLaw(), Math=math(flow.rate))
    for k, event in enumerate(events):
        assert isinstance(event.trigger, Triggered)
        made = _made(out.createEvent(), UseValuesFromTriggerTime=False)
        _made(
            made.createTrigger(),
            Math=math(event.trigger.condition),
            InitialValue=not event.trigger.at_start,
            Persistent=True,
        )
        # Events of one moment fire in their order, which SBML can say only by priorities.
        if any(_meet(system, event, other) for other in events if other is not event):
            _made(made.createPriority(), Math=math(sp.Integer(-k)))
        for x, value in event.changes.items():
            _made(made.createEventAssignment(), Variable=ids[x], Math=math(value))
    return str(sbml.writeSBMLToString(document))


def _meet(system: System, a: Event, b: Event) -> bool:
    """Return whether the order of two events can matter."""
    touched = [set(e.changes).union(*(system.expand(v).free_symbols for v in e.changes.values())) for e in (a, b)]
    return not (touched[0].isdisjoint(b.changes) and touched[1].isdisjoint(a.changes))


def _made(element: Any, **attributes: Any) -> Any:
    for name, value in attributes.items():
        getattr(element, f"set{name}")(value)
    return element
