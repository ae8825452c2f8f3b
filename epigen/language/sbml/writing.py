"""A system of ordinary differential equations as SBML level 3, version 2.

The XML is not left to libsbml, which rounds every number to 15 digits.
"""

import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import sympy as sp

from epigen.algebra.extrema import Max, Min
from epigen.algebra.functions import as_branches
from epigen.errors import ModelError
from epigen.language.sbml.ordering import Footprint, rounds_differ_from_queue
from epigen.system import Event, Flow, Periodic, System, T, symbol
from epigen.transforms.markov_chain.reactions import with_reactions_as_flows
from epigen.transforms.unrolling import unrolled

#: A sympy expression, a number, or the name of a MathML operator and its operands, which are written as they stand.
Formula: TypeAlias = sp.Basic | float | tuple["Formula | str", ...]

_OPERATORS = {
    sp.Add: "plus", sp.Mul: "times", sp.Pow: "power", sp.log: "ln", sp.Abs: "abs", sp.And: "and", sp.Or: "or",
    sp.Not: "not", sp.asin: "arcsin", sp.acos: "arccos", sp.atan: "arctan", sp.Lt: "lt", sp.Le: "leq", sp.Gt: "gt",
    sp.Ge: "geq", sp.Eq: "eq", sp.Ne: "neq", sp.Max: "max", sp.Min: "min", Max: "max", Min: "min",
    **{f: f.__name__ for f in (sp.exp, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.floor, sp.ceiling)},
}  # fmt: skip
_CONSTANTS = {sp.pi: "pi", sp.E: "exponentiale", sp.true: "true", sp.false: "false"}
#: The whole numbers of a rational lie below this.
_MAX_INTEGER = 2**31
#: libsbml refuses a subnormal number, and takes its product with this.
_SCALE = 2.0**53


@dataclass(frozen=True)
class _Event:
    condition: Formula
    changes: Mapping[sp.Symbol, Formula]
    at_start: bool = False


def _element(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = text
    element.extend(children)
    return element


def _is_subnormal(number: float) -> bool:
    return 0 < abs(float(number)) < sys.float_info.min


def _mathml(expr: Formula, ids: Mapping[sp.Symbol, str]) -> Element:
    if isinstance(expr, tuple):
        operator, parts = str(expr[0]), [_mathml(part, ids) for part in expr[1:]]
        if operator in ("piecewise", "piece", "otherwise"):
            return _element(operator, *parts)
        return _element("apply", _element(operator), *parts)
    if not isinstance(expr, sp.Basic):
        if _is_subnormal(expr):
            return _mathml(("divide", expr * _SCALE, _SCALE), ids)
        return _element("cn", text=repr(float(expr)))
    if expr == T:
        return _element("csymbol", text="t", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time")
    if expr in _CONSTANTS:
        return _element(_CONSTANTS[expr])
    if expr.is_Symbol:
        return _element("ci", text=ids[expr])
    if expr.is_Rational and not expr.is_Integer and max(abs(expr.p), expr.q) < _MAX_INTEGER:
        separator = _element("sep")
        separator.tail = str(expr.q)
        return _element("cn", separator, text=str(expr.p), type="rational")
    if expr.is_Number:
        return _mathml(float(expr), ids)
    if isinstance(expr, sp.Piecewise):
        pieces = [("piece", *pair) for pair in expr.args[:-1]]
        return _mathml(("piecewise", *pieces, ("otherwise", expr.args[-1].expr)), ids)
    if expr.func in _OPERATORS:
        return _mathml((_OPERATORS[expr.func], *expr.args), ids)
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


def write_sbml(model: System) -> str:
    """Return the XML. States are amounts of species, and each flow or equation is a reaction."""
    if model.coordinates or model.lags or model.tables or model.discrete:
        raise ModelError("Only ordinary differential equations without tables can be written as SBML.")
    document = _Document(_with_reactions(unrolled(model)))
    root = _element("sbml", document.model(), xmlns="http://www.sbml.org/sbml/level3/version2/core")
    root.attrib |= {"level": "3", "version": "2"}
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _with_reactions(system: System) -> System:
    """Return the system with its reactions as flows, if all states are then counts. If not, its equations serve."""
    with suppress(ModelError):
        if system.reactions and not (with_flows := with_reactions_as_flows(system)).units:
            return with_flows
    return system


class _Document:
    """The lists of an SBML model. A state that may be negative is no amount, and becomes a parameter with a rate."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.species = [x for x in system.states if x not in system.signed]
        flows = [*system.flows, *(Flow.between(None, x, rate) for x, rate in system.equations.items() if rate != 0)]
        self.flows = {symbol(f"flow@{k}"): f for k, f in enumerate(flows) if not system.signed >= f.changes.keys()}
        self.home = symbol("population@")
        auxiliary = [symbol(f"{word}@{k}") for word in ("count", "latch") for k in range(len(system.events))]
        self.ids = _identifiers([*system.symbols.values(), self.home, *self.flows, *auxiliary])
        # In the order in which SBML has them.
        kinds = ("Compartments", "Species", "Parameters", "InitialAssignments", "Rules", "Reactions", "Events")
        self.lists = {kind: Element(f"listOf{kind}") for kind in kinds}

    def model(self) -> Element:
        system = self.system
        self.add(self.lists["Compartments"], "compartment", id=self.home, spatialDimensions=3, size=1, constant=True)
        for x in system.states:
            self.add_state(x)
        changed = {*system.definitions, *system.changed_by_events}
        for x in (*system.parameters, *system.definitions):
            self.add_parameter(x, system.defaults.get(x), constant=x not in changed)
        for x, value in system.definitions.items():
            self.add(self.lists["Rules"], "assignmentRule", value, variable=x)
        for name, flow in self.flows.items():
            self.add_reaction(name, flow)
        self.add_events()
        name = "".join(filter(str.isprintable, system.name))
        return _element("model", *(entries for entries in self.lists.values() if len(entries)), name=name)

    def add(self, parent: Element, tag: str, math: Formula | None = None, **attributes: object) -> Element:
        """Return a new child. A symbol among its attributes stands for its id, and None for no attribute."""
        element = SubElement(parent, tag, {key: self.spelt(x) for key, x in attributes.items() if x is not None})
        if math is not None:
            element.append(_element("math", _mathml(math, self.ids), xmlns="http://www.w3.org/1998/Math/MathML"))
        return element

    def spelt(self, value: object) -> str:
        if isinstance(value, sp.Basic):
            return self.ids[value] if value.is_Symbol else repr(float(value)).removesuffix(".0")
        return str(value).lower() if isinstance(value, bool) else str(value)

    def first_value(self, x: sp.Symbol, value: Formula | None) -> sp.Expr | None:
        """Return a first value if it is a number, and else add the assignment that gives it."""
        if value is None or (isinstance(value, sp.Expr) and value.is_number and not _is_subnormal(value)):
            return value
        self.add(self.lists["InitialAssignments"], "initialAssignment", value, symbol=x)
        return None

    def add_parameter(self, x: sp.Symbol, value: Formula | None, constant: bool = False) -> None:
        name, value = x.name.replace("@", " "), self.first_value(x, value)
        self.add(self.lists["Parameters"], "parameter", id=x, name=name, value=value, constant=constant)

    def add_state(self, x: sp.Symbol) -> None:
        if x not in self.species:
            self.add_parameter(x, self.system.initial.get(x))
            self.add(self.lists["Rules"], "rateRule", self.system.written_rates[x], variable=x)
            return
        self.add(
            self.lists["Species"], "species", id=x, name=x.name, compartment=self.home,
            initialAmount=self.first_value(x, self.system.initial.get(x)),
            hasOnlySubstanceUnits=True, boundaryCondition=False, constant=False,
        )  # fmt: skip

    def add_reaction(self, name: sp.Symbol, flow: Flow) -> None:
        reaction = self.add(self.lists["Reactions"], "reaction", id=name, reversible=flow not in self.system.flows)
        for side, states in (("listOfReactants", flow.sources), ("listOfProducts", flow.targets)):
            if species := [x for x in self.species if x in states]:
                entries = self.add(reaction, side)
                for x in species:
                    self.add(entries, "speciesReference", species=x, stoichiometry=abs(flow.changes[x]), constant=True)
        if modifiers := [x for x in self.species if x not in flow.changes and flow.rate.has(x)]:
            entries = self.add(reaction, "listOfModifiers")
            for x in modifiers:
                self.add(entries, "modifierSpeciesReference", species=x)
        self.add(reaction, "kineticLaw", flow.rate)

    def add_events(self) -> None:
        """Add the events. Those of one moment fire in their order, which SBML can say only by priorities."""
        prints = [_footprint(self.system, event) for event in self.system.events]
        triggers = [self.trigger(k, event) for k, event in enumerate(self.system.events)]
        if rounds_differ_from_queue(prints):
            triggers = self.in_rounds(triggers)
        ordered = any(a.meets(b) for a in prints for b in prints)
        for k, trigger in enumerate(triggers):
            event = self.add(self.lists["Events"], "event", useValuesFromTriggerTime=False)
            self.add(event, "trigger", trigger.condition, initialValue=not trigger.at_start, persistent=True)
            if ordered:
                self.add(event, "priority", -k)
            entries = self.add(event, "listOfEventAssignments")
            for x, value in trigger.changes.items():
                self.add(entries, "eventAssignment", value, variable=x)

    def trigger(self, k: int, event: Event) -> _Event:
        """Return an event with a condition. A periodic one waits for its next multiple, which a parameter counts."""
        if not isinstance(event.trigger, Periodic):
            return _Event(_from_arrival(event.trigger.condition), event.changes, event.trigger.at_start)
        counter, periods = symbol(f"count@{k}"), ("divide", T, event.trigger.period)
        self.add_parameter(counter, ("floor", periods))
        return _Event(("geq", periods, following := ("plus", counter, 1)), {**event.changes, counter: following})

    def in_rounds(self, events: Sequence[_Event]) -> list[_Event]:
        """Return events that each wait for a latch, and a last one that sets the latches to their conditions."""
        found, latches, stale = [], {}, list[Formula]()
        for k, event in enumerate(events):
            latch = symbol(f"latch@{k}")
            latches[latch], held = ("piecewise", ("piece", 1, event.condition), ("otherwise", 0)), ("gt", latch, 0.5)
            self.add_parameter(latch, sp.S.Zero if event.at_start else latches[latch])
            stale.append(("gt", ("abs", ("minus", latches[latch], latch)), 0.5))
            found.append(replace(event, condition=held, at_start=False))
        return [*found, _Event(("or", *stale), latches, at_start=True)]


def _footprint(system: System, event: Event) -> Footprint:
    reads = {x for value in event.changes.values() for x in system.expand(value).free_symbols}
    return Footprint(system.expand(event.moment).free_symbols, reads, set(event.changes))


def _from_arrival(condition: sp.Basic) -> sp.Basic:
    """Return a condition whose comparisons of time with a moment turn at that moment, as they do in a run."""

    def turned(relation: sp.Rel) -> sp.Basic:
        if relation.gts == T:
            return relation.gts >= relation.lts
        return relation.lts < relation.gts if relation.lts == T else relation

    return condition.xreplace({r: turned(r) for r in condition.atoms(sp.Lt, sp.Le, sp.Gt, sp.Ge)})
