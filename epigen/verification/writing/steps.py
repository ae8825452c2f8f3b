"""A step and a model's events, as lines of a theorem."""

from collections.abc import Mapping, Sequence

import sympy as sp

from epigen.algebra.functions import SafeDivide
from epigen.analysis.equilibria.equations import EquilibriumEquations
from epigen.analysis.writing.lines import Line, Part, display, paragraph, series
from epigen.step.statements import Assign, Newton, Solve, Statement, Step
from epigen.system import DT, System, next_value
from epigen.system.printing import event_text
from epigen.transforms.method_of_lines import interior
from epigen.verification.events import MAX_QUOTED, Demand
from epigen.verification.flattening import flattened
from epigen.verification.writing.notation import abridged, inequality

#: The most names or bounds in a list.
MAX_LISTED = 12


def listed(items: Sequence[Part]) -> list[Part]:
    return series([*items[:MAX_LISTED], f"{len(items) - MAX_LISTED:,} more"] if items[MAX_LISTED:] else items)


def setting(step: Step, values: Mapping[sp.Symbol, sp.Expr]) -> list[Line]:
    """Return what a theorem is about: the scheme, the model and its bounds, and the difference equations if any."""
    system, first = step.system, step.system.states[0]
    scheme = {"text": "given scheme", "tableau": "given Runge-Kutta method"}.get(step.scheme, f"scheme {step.scheme}")
    model = "the model" if system.name == "model" else f"the model {system.name}"
    bounds = [b for b in map(system.expand, system.bounds) if b.free_symbols <= set(system.parameters)]
    given = [*(sp.Eq(x, value, evaluate=False) for x, value in values.items()), *dict.fromkeys(bounds)]
    words = [f"Apply the {scheme} to {model}", *([", with ", *listed(given)] if given else [])]
    words += [". A step, which is one firing,"] if step.race else [". A step of size ", DT]
    opening = [*words, " takes ", first, " to ", next_value(first), ", and so on"]
    if not step.equations or system.past:
        return [paragraph(*opening, ".")]
    where = " at a node away from the ends" if system.has_space else ""
    equations = [display(sp.S.Zero, " = ", interior(step.model, residual)) for residual in step.equations]
    return [paragraph(*opening, f", where{where}"), *abridged(equations)]


def computation(step: Step) -> list[Line]:
    """Return how a step finds the new states, unless `setting` has its equations."""
    return [] if step.equations else [paragraph("The step computes, in this order:"), *assignments(flattened(step))]


def assignments(statements: Sequence[Statement], remarks: Mapping[sp.Symbol, str] | None = None) -> list[Line]:
    lines: list[Line] = []
    for statement in statements:
        match statement:
            case Assign(target, value):
                lines.append(display(target, " = ", value, (remarks or {}).get(target, "")))
            case Solve(target, factor, source):
                matrix = ["the matrix that has the entries ", *listed(factor.entries.symbols)]
                solved = [*listed(target.symbols), ", by solving with ", *matrix]
                lines.append(paragraph(*solved, " for the right side ", *listed(source.symbols), ";"))
            case Newton(target):
                lines.append(paragraph(*listed(target.symbols), ", by solving the scheme's implicit equations;"))
    guarded = any(isinstance(statement, Assign) and statement.value.has(SafeDivide) for statement in statements)
    return abridged(lines) + ([paragraph("A rate per head of an empty compartment counts as 0.")] if guarded else [])


def event_lines(model: System, demands: Sequence[Demand]) -> list[Line]:
    """Return why the events keep a claim, if there are any."""
    lines = []
    for event in model.events:
        opening = f'The event "{event_text(event)[:MAX_QUOTED]}"'
        if not (own := [demand for demand in demands if demand.event == event]):
            lines.append(paragraph(f"{opening} changes nothing that bears on this."))
        for demand in own:
            holds = inequality(demand.gap, strict=False)
            holds = (
                [demand.gap, " is not 0"] if demand.pole else [demand.gap, " = ", sp.S.Zero] if demand.zero else holds
            )
            lines += [paragraph(f"{opening} never {demand.fault}, since wherever it fires"), display(*holds)]
    return abridged(lines)


def equilibrium_lines(equations: EquilibriumEquations) -> list[Line]:
    """Return the states of an equilibrium, and the equations of those that have no closed form."""
    values = [display(x, " = ", value) for x, value in {**equations.values, **equations.forces}.items() if x != value]
    return abridged([*values, *(display(sp.S.Zero, " = ", polynomial) for polynomial in equations.region.zero)])
