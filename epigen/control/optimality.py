"""The optimality system as users see it: its formulas by name, and as a paper would print them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy as sp

from epigen.analysis.latex import aligned, latex
from epigen.analysis.writing.lines import (
    Line,
    Part,
    Style,
    decimal,
    display,
    filled,
    latex_rows,
    paragraph,
)
from epigen.analysis.writing.theorems import varying
from epigen.control.conditions import Bounds, Conditions, Shape
from epigen.control.formulation import Formulation
from epigen.language.objects import exact
from epigen.runtime.inputs.values import Array
from epigen.system import symbol
from epigen.system.printing import names_with_indices
from epigen.transforms.controls import RUNNING, TERMINAL


class OptimalitySystem:
    """The necessary conditions of Pontryagin's minimum principle. It prints as a paper would state them.

    The formulas are in the model's `symbols` and the `costates`. With groups, a name stands for its element at its own
    indices. Without `bounds`, or where those of an array differ, they have names such as `u_min` and `u_max`.
    """

    def __init__(self, formulation: Formulation, bounds: tuple[Array, Array] | None) -> None:
        self._formulation, self._bounds = formulation, bounds

    @cached_property
    def _conditions(self) -> Conditions:
        return Conditions(self._formulation, _symbolic_bounds(self._formulation, self._bounds))

    @property
    def costates(self) -> dict[str, sp.Symbol]:
        """The adjoint variable of each state, such as `lambda_S`."""
        return {x.name: costate for x, costate in self._conditions.costates.items()}

    @property
    def hamiltonian(self) -> sp.Expr:
        """The running cost, plus each costate times the rate of its state."""
        system = self._formulation.system
        return self._conditions.hamiltonian(system.expansions[RUNNING], system.rates)

    @property
    def adjoints(self) -> dict[str, sp.Expr]:
        """For each state, the rate of change of its costate."""
        return {x.name: rate for x, rate in self._conditions.adjoints.items()}

    @property
    def transversality(self) -> dict[str, sp.Expr]:
        """For each state, the value of its costate at the last time."""
        return {x.name: value for x, value in self._conditions.transversality.items()}

    @property
    def characterisation(self) -> dict[str, sp.Expr]:
        """Each optimal control in the states and the costates. One that has no formula stands on both sides."""
        return {u.name: found.formula for u, found in self._conditions.characterisations.items()}

    @property
    def switching_functions(self) -> dict[str, sp.Expr]:
        """The derivative of the Hamiltonian in each control in which it is linear."""
        found = self._conditions.characterisations
        return {u.name: found[u].marginal for u in found if found[u].shape is Shape.LINEAR}

    def latex(self) -> str:
        """Return the conditions as text for a paper that loads amsmath."""
        return "\n".join(latex_rows(self._lines, self._order))

    def __str__(self) -> str:
        return "\n".join(filled(line, self._order) for line in self._lines)

    def __repr__(self) -> str:
        return str(self)

    def _repr_latex_(self) -> str:
        rows = (line.parts for line in self._lines if line.style is Style.DISPLAY and line.parts[1] == " = ")
        return aligned(f"{latex(parts[0])} &= {latex(parts[2], self._order)}" for parts in rows)

    @cached_property
    def _order(self) -> tuple[sp.Symbol, ...]:
        return (*self._formulation.controls, *varying(self._formulation.system), *self._conditions.costates.values())

    @cached_property
    def _lines(self) -> list[Line]:
        return _statement(self._conditions)


def _symbolic_bounds(formulation: Formulation, bounds: tuple[Array, Array] | None) -> Bounds:
    def end(u: sp.Symbol, word: str, values: Array | None) -> sp.Expr:
        if values is None or not (values == values.flat[0]).all():
            return formulation.unused(f"{u}_{word}")
        return exact(values.item(0)) if np.isfinite(values.item(0)) else sp.S(values.item(0))

    return {
        u: (end(u, "min", bounds and bounds[0][rows]), end(u, "max", bounds and bounds[1][rows]))
        for u, rows in formulation.rows.items()
    }


def _statement(conditions: Conditions) -> list[Line]:
    """Return the problem and its conditions, in the modeller's own names for sums such as N."""
    system, costates = conditions.system, conditions.costates
    own = {x: value for x, value in system.definitions.items() if x not in (RUNNING, TERMINAL)}
    sums = {system.expansions[x]: x for x in own if system.expansions[x].is_Add}
    running, terminal = system.definitions[RUNNING], system.definitions[TERMINAL]
    name = next(symbol(x) for x in ("H", "Ham", "Hamiltonian", "Hamiltonian_") if x not in system.symbols)
    ranges = [part for u in conditions.bounds for part in (", ", *_range(conditions, u))][1:]
    lines = [
        paragraph(
            "The cost is the integral of ",
            running,
            *([", plus ", terminal, " at the end"] if terminal != 0 else []),
            ".",
        ),
        paragraph("It is minimised over ", *ranges, ". The Hamiltonian is"),
        display(name, " = ", conditions.hamiltonian(running, system.written_rates)),
        paragraph("By Pontryagin's principle, the costates of an optimum solve the adjoint equations"),
        *(
            display(symbol(f"{_shown(conditions, costates[x])}'"), " = ", rate)
            for x, rate in conditions.adjoints.items()
        ),
        paragraph("and at the last time they are"),
        *(display(costates[x], " = ", value) for x, value in conditions.transversality.items()),
        *(line for u in conditions.bounds for line in _characterisation(conditions, u, name)),
    ]
    lines = [line.mapped(lambda expr: expr.xreplace(sums)) for line in lines]
    used = {x for line in lines for part in line.parts if not isinstance(part, str) for x in part.free_symbols}
    for x in reversed(own):
        used |= own[x].free_symbols if x in used else set()
    if definitions := [display(x, " = ", value) for x, value in own.items() if x in used]:
        lines += [paragraph("Here"), *definitions]
    return [line.mapped(lambda expr: _shown(conditions, expr)) for line in lines]


def _shown(conditions: Conditions, expr: sp.Basic) -> sp.Basic:
    return expr.xreplace(names_with_indices(conditions.system))


def _number(end: sp.Expr) -> sp.Expr:
    return decimal(end, 12) if end.is_Rational else end


def _range(conditions: Conditions, u: sp.Symbol) -> list[Part]:
    low, high = conditions.bounds[u]
    if low.is_infinite and high.is_infinite:
        return ["all ", u]
    return [
        *([] if low.is_infinite else [_number(low), " <= "]),
        u,
        *([] if high.is_infinite else [" <= ", _number(high)]),
    ]


def _characterisation(conditions: Conditions, u: sp.Symbol, hamiltonian: sp.Symbol) -> Iterator[Line]:
    found, (low, high) = conditions.characterisations[u], map(_number, conditions.bounds[u])
    if found.shape is Shape.LINEAR:
        switching = conditions.formulation.unused(f"phi_{u}")
        yield paragraph(hamiltonian, " is linear in ", u, ", with the switching function")
        yield display(switching, " = ", found.marginal)
        yield paragraph(
            *("So ", u, " = ", low, " where that is positive, and ", u, " = ", high, " where it is negative. "),
            "On an interval where it is 0, the control is singular.",
        )
        return
    if found.shape is Shape.OTHER:
        yield paragraph(
            "The derivative of ", hamiltonian, " in ", u, " is ", found.marginal, ". It is 0 between the bounds, so"
        )
    elif found.shape is Shape.CONVEX:
        yield paragraph(
            "The second derivative of ",
            hamiltonian,
            " in ",
            u,
            " is ",
            found.curvature,
            " > ",
            sp.S.Zero,
            ", so the least is at",
        )
    else:
        yield paragraph(hamiltonian, " is quadratic in ", u, ". Where it is not convex, its least is at a bound. So")
    yield display(u, " = ", found.formula)
