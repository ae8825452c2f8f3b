"""An SBML model as model text. Each identifier keeps the meaning that it has in the file's own formulas."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from epigen.errors import ModelError, ParseError
from epigen.language.expressions import FUNCTIONS
from epigen.language.models import read_model
from epigen.language.sbml.documents import open_document
from epigen.language.sbml.formulas import Formulas, number, unsupported
from epigen.language.syntax import is_name
from epigen.system import System

_WORD = re.compile(r"\b[A-Za-z_]\w*(?![\w(])")


def read_sbml(path: Path) -> System:
    document = open_document(path)
    text = "\n".join(_Translation(document.getModel()).lines())
    try:
        return read_model(text, path.stem, path.name)
    except ParseError as error:
        cause = str(error).splitlines()[0].split(": ", 1)[1]
        raise ModelError(f"{path.name} cannot be read: {cause}, in {text.splitlines()[error.line - 1][:300]}") from None


class _Translation:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.species = {x.getId(): x for x in model.getListOfSpecies()}
        self.compartments = {x.getId(): x for x in model.getListOfCompartments()}
        self.reactions = {x.getId(): x for x in model.getListOfReactions()}
        references = [x for r in self.reactions.values() for x in (*r.getListOfReactants(), *r.getListOfProducts())]
        #: The value that the file gives each quantity besides species, or None.
        self.values = {x.getId(): x.getSize() if x.isSetSize() else None for x in self.compartments.values()}
        self.values |= {x.getId(): x.getValue() if x.isSetValue() else None for x in model.getListOfParameters()}
        self.values |= {x.getId(): x.getStoichiometry() for x in references if x.isSetId() and model.getLevel() > 2}
        self.ids = {*self.species, *self.values, *self.reactions}
        self.taken = set(self.ids)
        self.names = {
            x: x if is_name(x) and x not in ("integral", "next", "inf") else self.fresh(f"{x}_")
            for x in sorted(self.ids)
        }
        functions = {x.getId(): x for x in model.getListOfFunctionDefinitions() if x.getBody()}
        self.formulas = Formulas(functions, self.name, self.rate_of)
        rules = [x for x in model.getListOfRules() if x.isSetMath()]
        self.assigned = {x.getVariable(): x.getMath() for x in rules if x.isAssignment()}
        self.rated = {x.getVariable(): x.getMath() for x in rules if x.isRate()}
        self.started = {x.getSymbol(): x.getMath() for x in model.getListOfInitialAssignments() if x.isSetMath()}
        self.events = [x for x in model.getListOfEvents() if x.isSetTrigger() and x.getTrigger().isSetMath()]
        self.jumping = {x.getVariable() for event in self.events for x in event.getListOfEventAssignments()}
        for x in {*self.assigned, *self.rated, *self.started, *self.jumping} - self.species.keys() - self.values.keys():
            raise ModelError(f'The SBML model gives a value to "{x[:60]}", which it does not declare.')
        # Where a compartment changes, a concentration follows from an amount.
        self.amounts = {
            x: self.fresh(f"{x}_amount")
            for x, species in self.species.items()
            if self.size(x) and self.changes(species.getCompartment()) and x not in (*self.assigned, *self.rated)
        }
        self._pending: set[str] = set()

    def fresh(self, name: str) -> str:
        name = re.sub(r"\W", "_", name)[:150]
        while name in self.taken or name in FUNCTIONS or not is_name(name):
            name = f"{name}_" if name[:1].isalpha() else f"x{name}"
        self.taken.add(name)
        return name

    def name(self, identifier: str) -> str:
        if identifier not in self.names:
            raise ModelError(f'The SBML model uses "{identifier[:60]}", which it does not declare.')
        return self.names[identifier]

    def changes(self, x: str) -> bool:
        return x in self.assigned or x in self.rated or x in self.jumping

    def size(self, x: str) -> str:
        """Return the name of a species' compartment if the species is a concentration, and else nothing."""
        species = self.species[x]
        compartment = self.compartments.get(species.getCompartment())
        pointlike = compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0
        return "" if species.getHasOnlySubstanceUnits() or pointlike else self.name(species.getCompartment())

    def inflow(self, x: str) -> str:
        """Return the amount of a species that reactions make in unit time, or nothing if they leave it alone."""
        species, parts = self.species[x], []
        for identifier, reaction in () if species.getBoundaryCondition() else self.reactions.items():
            for sign, references in (("-", reaction.getListOfReactants()), ("+", reaction.getListOfProducts())):
                parts += [f"{sign} {self.count(r)}*{self.name(identifier)}" for r in references if r.getSpecies() == x]
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        return f"({' '.join(parts)}){f'*{self.name(factor)}' if factor else ''}" if parts else ""

    def count(self, reference: Any) -> str:
        if reference.isSetStoichiometryMath():
            return self.formulas.value(reference.getStoichiometryMath().getMath())
        named = reference.isSetId() and self.model.getLevel() > 2
        return self.name(reference.getId()) if named else f"({number(reference.getStoichiometry())})"

    def rate(self, x: str) -> str:
        """Return the rate of a quantity's state, or nothing if only events can change it."""
        if x in self.rated:
            return self.formulas.value(self.rated[x])
        inflow = self.inflow(x) if x in self.species else ""
        return f"{inflow}/{self.size(x)}" if inflow and self.size(x) and x not in self.amounts else inflow

    def rate_of(self, x: str) -> str:
        if x in (*self.assigned, *self.amounts, *self.reactions, *self._pending) or x not in self.ids:
            raise unsupported(f'rateOf("{x[:60]}"), which is not a plain state,')
        self._pending.add(x)
        rate = self.rate(x)
        self._pending.remove(x)
        return f"({rate or 0})"

    def start(self, x: str) -> str:
        """Return the value of a quantity at the start, or nothing if the file has none."""
        if x in self.started:
            return self.formulas.value(self.started[x])
        if x not in self.species:
            return "" if (value := self.values[x]) is None else number(value)
        species, size = self.species[x], self.size(x)
        if species.isSetInitialAmount():
            return number(species.getInitialAmount()) + (f"/{size}" if size else "")
        if species.isSetInitialConcentration():
            return number(species.getInitialConcentration()) + (
                "" if size else f"*{self.name(species.getCompartment())}"
            )
        return ""

    def lines(self) -> Iterator[str]:
        yield "# " + " ".join((self.model.getName() or self.model.getId()).split())
        quantities = [x for x in (*self.species, *self.values) if x not in self.assigned]
        rates, starts = {x: self.rate(x) for x in quantities}, {x: self.start(x) for x in quantities}
        definitions = {self.name(x): self.formulas.value(formula) for x, formula in self.assigned.items()}
        definitions |= {self.name(x): f"{amount}/{self.size(x)}" for x, amount in self.amounts.items()}
        for identifier, reaction in self.reactions.items():
            law = reaction.getKineticLaw()
            own = law.getListOfLocalParameters() if self.model.getLevel() > 2 else law.getListOfParameters()
            local = {x.getId(): self.fresh(f"{identifier}_{x.getId()}") for x in own}
            definitions |= {local[x.getId()]: number(x.getValue()) for x in own if x.isSetValue()}
            definitions[self.name(identifier)] = self.formulas.value(law.getMath(), local)
        # What only events change is a parameter, if it starts as a plain number.
        jumping = {x for x in self.jumping if x in self.species or x in self.started}
        states = [x for x in quantities if rates[x] or x in jumping or x in self.amounts]
        # A constant that is computed from something that changes must keep its first value.
        formulas = {**definitions, **{self.name(x): starts[x] for x in quantities if x not in states}}
        fixed = set(map(self.name, self.jumping))
        moving = _reached({"t", *fixed, *(self.amounts.get(x) or self.name(x) for x in states)}, formulas)
        states += [x for x in quantities if x not in states and self.name(x) in moving - fixed]
        for x in quantities:
            name = self.amounts.get(x) or self.name(x)
            yield from [f"{name}' = {rates[x] or 0}"] * (x in states)
            value = f"({starts[x]})*{self.size(x)}" if x in self.amounts else starts[x]
            yield from [f"{name}{'(0)' * (x in states)} = {value}"] * bool(starts[x])
            yield from [f"real {name}"] * (x in states and x not in self.species)
        yield from [f"{(name := self.fresh('nothing'))}' = 0; {name}(0) = 0"] * (not states)
        yield from (f"{name} = {value}" for name, value in definitions.items())
        yield from self.event_lines(definitions)

    def assignments(self, event: Any) -> dict[str, str]:
        values = {
            x.getVariable(): self.formulas.value(x.getMath())
            for x in event.getListOfEventAssignments()
            if x.isSetMath()
        }
        changes = {
            self.amounts.get(x) or self.name(x): f"{v}*{self.size(x)}" if x in self.amounts else v
            for x, v in values.items()
        }
        for x, species in self.species.items():
            compartment = species.getCompartment()
            if self.size(x) and x in self.rated and compartment in self.assigned and self.jumping:
                raise unsupported(f'events, and a rate rule for "{x}" in a compartment that has an assignment rule,')
            if self.size(x) and compartment in values and x in values:
                raise unsupported(f'an event that sets both the concentration "{x}" and its compartment')
            if self.size(x) and compartment in values and x in self.rated:
                changes[self.name(x)] = f"{self.name(x)}*{self.size(x)}/{values[compartment]}"
        return changes

    def event_lines(self, definitions: dict[str, str]) -> Iterator[str]:
        """Yield the events. Values that another event at the same moment could disturb are put aside first."""
        changes, later = list(map(self.assignments, self.events)), []
        for k, (event, own) in enumerate(zip(self.events, changes, strict=True)):
            trigger = event.getTrigger()
            condition = self.formulas.condition(trigger.getMath(), trigger=True)
            opening = "from start " * (not trigger.getInitialValue()) + f"when {condition}: "
            disturbed = _reached({x for earlier in changes[:k] for x in earlier}, definitions)
            if event.getUseValuesFromTriggerTime() and not disturbed.isdisjoint(_WORD.findall(" ".join(own.values()))):
                aside = {x: self.fresh(f"new_{x}") for x in own}
                yield from (f"{name} = 0; real {name}" for name in aside.values())
                yield opening + ", ".join(f"{aside[x]} = {value}" for x, value in own.items())
                own = aside
            if not trigger.getPersistent() and not disturbed.isdisjoint(_WORD.findall(condition)):
                own = {x: f"{value} if {condition} else {x}" for x, value in own.items()}
            later += [opening + ", ".join(f"{x} = {value}" for x, value in own.items())] * bool(own)
        yield from later


def _reached(names: set[str], formulas: dict[str, str]) -> set[str]:
    """Return some names, and those whose formulas depend on them."""
    uses = {name: set(_WORD.findall(formula)) for name, formula in formulas.items()}
    while more := {name for name, used in uses.items() if name not in names and not used.isdisjoint(names)}:
        names = names | more
    return names
