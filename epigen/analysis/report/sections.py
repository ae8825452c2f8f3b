"""The whole analysis of a model, as the lines of a report."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from epigen.algebra.budget import within
from epigen.analysis.choices import Choices
from epigen.analysis.conservation import conserved_sums
from epigen.analysis.delays.stability import DelayStability
from epigen.analysis.engines.dispatch import (
    in_arrays,
    number_with_notes,
    reproduction_number,
    steady_states,
)
from epigen.analysis.engines.exact import exact_elasticities
from epigen.analysis.equilibria.equations import NotRationalError
from epigen.analysis.problem import AnalysisProblem, with_values
from epigen.analysis.reproduction import elasticities
from epigen.analysis.reproduction.attractors import SeveralStatesError
from epigen.analysis.reproduction.next_generation import NextGeneration, next_generation
from epigen.analysis.stability.dispersion import front_speed
from epigen.analysis.symbolic_equilibria import Equilibrium, equilibria
from epigen.analysis.writing.lines import Line, Style, equation
from epigen.errors import AnalysisError, BudgetError, BuildError
from epigen.system import System, T, symbol
from epigen.system.printing import equations_shown

#: A model with groups is written out for formulas if it has up to this many states.
MAX_SYMBOLIC = 6
#: The most eigenvalues that are listed.
MAX_ROOTS = 12


def _attempt(lines: Callable[[], Iterator[Line]]) -> Iterator[Line]:
    try:
        yield from lines()
    except (AnalysisError, BuildError) as error:
        yield Line((f"Not derived. {error}",))


def analyse(
    system: System,
    values: Mapping[Any, Any],
    choices: Choices,
    budget: float | None,
    seasonal: Callable[[], tuple[float, tuple[str, ...]]] | None = None,
) -> list[Line]:
    """Return the report. What cannot be derived is said to be so, and the rest goes on.

    `seasonal` computes R0, if the forcing is still on with these values.
    """
    lines = [Line(("Model",), Style.SECTION), *(equation(left, right) for left, right in equations_shown(system))]
    if system.has_space:
        lines.append(Line(("What follows is for states and changes that are uniform in space.",)))
    valued = bool(values) or all(x in system.defaults for x in system.parameters)
    small = sum(map(system.size, system.states)) <= MAX_SYMBOLIC and not (system.discrete and system.events)
    if system.has_age or (in_arrays(system) and not small):
        lines += [
            Line(("Reproduction number",), Style.SECTION),
            *_attempt(lambda: _threshold(system, values if valued else None, choices, budget)),
        ]
        if valued:
            lines += [
                Line(("Steady states",), Style.SECTION),
                *_attempt(lambda: _steady(system, values, choices, budget)),
            ]
        return lines
    problem, numeric = with_values(system, None, choices), with_values(system, values, choices) if valued else None
    if numeric and system.forced:
        # The values may be what switches the forcing off.
        problem = replace(problem, values={x: v for x, v in numeric.values.items() if x.name in values})
    lines += _attempt(
        lambda: (Line(("Conserved: ", law)) for law in within(budget, "The laws", lambda: conserved_sums(system)))
    )
    lines += [Line(("Reproduction number",), Style.SECTION)]
    if seasonal:
        lines += _attempt(lambda: _number("Over a period of the forcing, ", *seasonal()))
        lines += [Line(("With the rates held as they are at t = 0:",))]
        lines += _attempt(lambda: _reproduction(_frozen(problem), numeric and _frozen(numeric), budget))
    else:
        lines += _attempt(lambda: _reproduction(problem, numeric, budget))
    lines += [Line(("Equilibria",), Style.SECTION), *_attempt(lambda: _equilibria(problem, budget))]
    if system.has_space and problem.infected:
        lines += [Line(("Invasion",), Style.SECTION), *_attempt(lambda: _front(system, problem, numeric, budget))]
    if numeric:
        at = Line(("At " + ", ".join(f"{x} = {float(value):.8g}" for x, value in numeric.values.items()),))
        lines += [
            Line(("Steady states",), Style.SECTION),
            at,
            *_attempt(lambda: _steady(system, values, choices, budget)),
        ]
    return lines


def _frozen(problem: AnalysisProblem) -> AnalysisProblem:
    return replace(problem, values={**problem.values, T: sp.S.Zero}, system=replace(problem.system, events=()))


def _threshold(
    system: System, values: Mapping[Any, Any] | None, choices: Choices, budget: float | None
) -> Iterator[Line]:
    """Yield R0 of a model with age, or with too many groups for a formula."""
    if system.has_age or values is None:
        yield from _attempt(
            lambda: iter([equation("R0", within(budget, "R0", lambda: reproduction_number(system, None, choices)))])
        )
    if values is not None:
        yield from _number("", *within(budget, "R0", lambda: number_with_notes(system, values, choices)))


def _number(opening: str, number: float, notes: Sequence[str]) -> Iterator[Line]:
    yield from (Line((note,)) for note in notes)
    yield Line((opening, symbol("R0"), f" = {number:.8g}"))


def _reproduction(problem: AnalysisProblem, numeric: AnalysisProblem | None, budget: float | None) -> Iterator[Line]:
    """Yield R0 as a formula and as a number, each if it can be had, with the other splits and the elasticities."""
    formula = number = None
    try:
        formula = within(budget, "R0", lambda: next_generation(problem, budget))
    except (BudgetError, NotRationalError, SeveralStatesError) as error:
        if numeric is None:
            raise
        yield Line((f"No formula was derived. {error}",))
    try:
        if numeric is not None:
            number = within(budget, "R0", lambda: next_generation(numeric, budget))
    except AnalysisError as error:
        yield Line((f"No number was derived. {error}",))
    if (found := formula or number) is None:
        return
    yield Line((f"Infected states: {', '.join(found.infected)}",))
    yield from (Line((f"New infections into {x}: ", rate)) for x, rate in found.new_infections.items() if rate != 0)
    yield from (Line((note,)) for note in dict.fromkeys(note for g in (formula, number) if g for note in g.notes))
    yield _result((symbol("R0"),), formula and formula.R0, number and number.R0)
    yield from (Line(("    The formula holds if ", condition)) for condition in (formula.conditions if formula else ()))
    formulas, numbers = ((g and g.routes) or {} for g in (formula, number))
    if len(routes := formulas or numbers) > 1:
        yield from (_result(("    Through ", symbol(x)), formulas.get(x), numbers.get(x)) for x in routes)
    yield from _attempt(lambda: _alternatives(formula, number))
    if numeric and number and number.R0.is_number:
        each = within(budget, "The elasticities", lambda: exact_elasticities(numeric))
    else:
        each = within(budget, "The elasticities", lambda: elasticities.formulas(found.R0, problem.system.parameters))
    for name, value in each.items():
        yield Line(("Elasticity in ", symbol(name), ": ", f"{value:.6g}" if isinstance(value, float) else value))


def _result(name: tuple[Any, ...], formula: sp.Expr | None, value: sp.Expr | None) -> Line:
    shown: tuple[Any, ...] = () if formula is None else (" = ", formula)
    if value is not None and value != formula:
        shown += (f" = {float(value):.8g}",) if value.is_number else (" = ", value)
    return Line((*name, *shown))


def _alternatives(formula: NextGeneration | None, number: NextGeneration | None) -> Iterator[Line]:
    formulas, numbers = ({other.label: other.R0 for other in g.alternatives} if g else {} for g in (formula, number))
    for label in numbers if number else formulas:
        yield _result((f"With {label}, ", symbol("R0")), formulas.get(label), numbers.get(label))


def _front(
    system: System, problem: AnalysisProblem, numeric: AnalysisProblem | None, budget: float | None
) -> Iterator[Line]:
    """Yield the speed of a front: as a number if there are several infected states, since it then has no formula."""
    if numeric is not None and len(problem.infected) > 1:
        speed = within(budget, "The speed", lambda: front_speed(system, numeric, True))
    else:
        speed = within(budget, "The speed", lambda: front_speed(system, problem, False))
    yield Line(("Linear speed of a front: ", f"{speed:.8g}" if isinstance(speed, float) else speed))


def _equilibria(problem: AnalysisProblem, budget: float | None) -> Iterator[Line]:
    found = within(budget, "The equilibria", lambda: equilibria(problem))
    yield from (equation(name, value) for name, value in (found[0].thresholds.items() if found else ()))
    if not found:
        yield Line(("There are none.",))
    for equilibrium in found:
        yield Line((equilibrium.name[0].upper() + equilibrium.name[1:],), Style.SUBSECTION)
        yield from (equation(left, right, equilibrium.leading(left)) for left, right in equilibrium.statements())
        yield Line(("It always exists.",) if equilibrium.exists is sp.true else ("It exists if ", equilibrium.exists))
        yield from _attempt(lambda e=equilibrium: _stability(e, len(problem.strains) > 1, budget))  # type: ignore[misc]


def _stability(equilibrium: Equilibrium, invasions: bool, budget: float | None) -> Iterator[Line]:
    for strain, number in equilibrium.invasion_numbers(budget).items() if invasions else ():
        yield Line((f"Invasion number of {', '.join(strain)}: ", number))
    stability = equilibrium.stability(budget)
    if isinstance(stability, DelayStability):
        yield Line(("Characteristic equation: 0 = ", stability.polynomial), variable=stability.variable)
        yield from _conditions(stability.conditions)
        return
    yield Line(("Characteristic polynomial: ", stability.polynomial), variable=stability.variable)
    yield from (equation(name, value) for name, value in stability.coefficients.items())
    yield from _conditions(stability.conditions)
    if sp.false in stability.conditions:
        return
    if stability.hopf is not sp.false:
        yield Line(("Hopf condition: ", stability.hopf))
    if equilibrium.exists is not sp.true or not stability.conditions:
        yield Line((f"Stable wherever it exists? {stability.always}",))


def _conditions(conditions: Sequence[sp.Basic]) -> Iterator[Line]:
    if sp.false in conditions:
        yield Line(("It is never stable.",))
    else:
        yield Line(("It is stable if and only if:" if conditions else "It is stable for all values.",))
        yield from (Line(("    ", condition)) for condition in conditions)


def _steady(system: System, values: Mapping[Any, Any], choices: Choices, budget: float | None) -> Iterator[Line]:
    for point in steady_states(system, values, choices, budget):
        label, shown = (
            (f"{point.label}, in total", point.totals) if hasattr(point, "totals") else (point.label, point.values)
        )
        yield Line((f"{label}: {', '.join(f'{name} = {value:.9g}' for name, value in shown.items())}",))
        upper = [z for z in point.eigenvalues if z.imag >= 0]
        roots = [f"{z.real:.8g} +/- {z.imag:.8g}i" if z.imag else f"{z.real:.8g}" for z in upper]
        yield Line((f"    eigenvalues {', '.join(roots[:MAX_ROOTS])}{', ...' if roots[MAX_ROOTS:] else ''}",))
