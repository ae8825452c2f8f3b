"""Equilibria, each with the condition under which it exists."""

from collections.abc import Iterator
from functools import cached_property

import sympy as sp

from epigen.algebra.budget import within
from epigen.algebra.deferred import Abbreviation
from epigen.algebra.polynomials.rational import Ring, coefficients
from epigen.analysis.delays.stability import DelayStability
from epigen.analysis.equilibria.equations import equilibrium_equations
from epigen.analysis.equilibria.existence import cases
from epigen.analysis.existence.claims import Existence
from epigen.analysis.latex import aligned, latex
from epigen.analysis.problem import AnalysisProblem, unknown_state
from epigen.analysis.reproduction.next_generation import invasion_numbers, strain_numbers
from epigen.analysis.stability.linearisation import Linearisation
from epigen.analysis.stability.local import Stability
from epigen.analysis.thresholds import Thresholds
from epigen.analysis.writing.lines import Line, equation, paragraph
from epigen.system.printing import text


class Equilibrium:
    """`equilibrium["I"]` is the value of a state or a definition, and `exists` says when it is admissible.

    Without a closed form, the values hold one or more `unknowns`, which solve `polynomials`. In a value
    an unknown prints as its name, and turns into a number when `subs` gives the parameters theirs. With
    fewer polynomials than unknowns, the equilibria form a family.
    """

    def __init__(self, linearisation: Linearisation) -> None:
        problem, equations, case = linearisation.problem, linearisation.equations, linearisation.case
        self.linearisation = linearisation
        self.absent = tuple(x.name for x, value in equations.values.items() if value == 0)
        self.exists = case.exists
        self.unknowns = equations.unknowns
        self.forces = {x.name: force for x, force in equations.forces.items()}
        self.values = {x.name: value.xreplace(case.roots) for x, value in equations.values.items()}
        present = [strain for strain in problem.strains if any(equations.values[x] != 0 for x in strain)]
        kind = "equilibrium" if not problem.strains else "endemic" if present else "disease-free"
        if len(problem.strains) > 1 and present:
            kind = (
                "coexistence"
                if present[1:]
                else f"{', '.join(x.name for x in present[0] if equations.values[x] != 0)} alone"
            )
        self.name = f"{kind}, {case.label}" if case.label else kind
        thresholds = Thresholds(
            linearisation.reproduction_numbers,
            [*self.unknowns, *equations.values.values(), *equations.region.zero],
            case.region.ranges,
        )
        self._shown = {x: thresholds.shorten(value) for x, value in equations.values.items() if x not in self.unknowns}
        self.polynomials = tuple(self._collected(thresholds.ring, e) for e in equations.region.zero)
        self._shown_polynomials = tuple(self._collected(thresholds.ring, e, thresholds) for e in equations.region.zero)

    def _collected(self, ring: Ring, expr: sp.Expr, thresholds: Thresholds | None = None) -> sp.Expr:
        if len(self.unknowns) > 1:
            return thresholds.shorten(expr) if thresholds else expr
        parts = [ring.expr(c) for c in coefficients(ring(expr).num, 0)]
        direction = -1 if parts[-1].could_extract_minus_sign() else 1
        parts = [thresholds.shorten(direction * c) if thresholds else direction * c for c in parts]
        return sp.Add(*(c * self.unknowns[0] ** k for k, c in enumerate(parts)))

    def __getitem__(self, key: object) -> sp.Expr:
        problem, name = self.linearisation.problem, str(key)
        if name in self.values:
            return self.values[name]
        if (x := problem.system.symbols.get(name)) in problem.system.definitions:
            return problem.system.expand(x).xreplace({y: self.values[y.name] for y in problem.states})
        raise unknown_state(problem, name)

    def keys(self) -> list[str]:
        return list(self.values)

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    @property
    def thresholds(self) -> dict[str, sp.Expr]:
        """What `R0`, or `R1`, `R2` and so on, stand for in the conditions."""
        return {
            number.label: number.args[1]
            for number in self.linearisation.reproduction_numbers
            if isinstance(number, Abbreviation)
        }

    @cached_property
    def existence(self) -> Existence:
        """When it exists, and how many of its kind there are, in words."""
        line = (
            paragraph("It always exists.") if self.exists is sp.true else paragraph("It exists if ", self.exists, ".")
        )
        return Existence([line], states=self.linearisation.problem.states)

    @property
    def lines(self) -> list[Line]:
        """The `statements`, as lines of a report."""
        return [equation(left, right, self.leading(left)) for left, right in self.statements()]

    def stability(self, budget: float | None = None) -> Stability | DelayStability:
        return self._stability if budget is None else self._derive(budget)

    def _derive(self, budget: float | None) -> Stability | DelayStability:
        return (Stability if self.linearisation.problem.delayed is None else DelayStability)(self.linearisation, budget)

    @cached_property
    def _stability(self) -> Stability | DelayStability:
        return self._derive(None)

    def invasion_numbers(self, budget: float | None = None) -> dict[tuple[str, ...], sp.Expr]:
        """Return the reproduction number here of each absent strain, by its infected states."""
        problem = self.linearisation.problem
        state = {x: self.values[x.name] for x in problem.states}
        return within(budget, "The invasion numbers", lambda: invasion_numbers(problem, state))

    def statements(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Return the equations that describe it, as left and right sides, as a paper would print them."""
        forces = self.linearisation.equations.forces.items()
        return [*self._shown.items(), *forces, *((sp.S.Zero, e) for e in self._shown_polynomials)]

    def leading(self, left: sp.Expr) -> sp.Symbol | None:
        """Return the unknown by whose powers the statement with this left side is ordered."""
        return self.unknowns[0] if left == 0 and len(self.unknowns) == 1 else None

    def __repr__(self) -> str:
        order = (*self.linearisation.problem.states, *self.unknowns)
        exists = "always exists" if self.exists is sp.true else f"exists if {text(self.exists)}"
        family = f", for any {', '.join(map(str, self.unknowns))}" if len(self.polynomials) < len(self.unknowns) else ""
        lines = [f"    {left} = {text(right, order, self.leading(left))}" for left, right in self.statements()]
        return "\n".join([f"{self.name[0].upper()}{self.name[1:]}: {exists}{family}", *lines])

    def _repr_latex_(self) -> str:
        order = (*self.linearisation.problem.states, *self.unknowns)
        rows = [f"{latex(left)} &= {latex(right, order, self.leading(left))}" for left, right in self.statements()]
        if self.exists is not sp.true:
            rows.append(rf"\text{{if}} &\quad {latex(self.exists)}")
        return aligned(rows)


class Equilibria(list[Equilibrium]):
    """A list that prints one equilibrium under another."""

    @property
    def preamble(self) -> list[Line]:
        """What is said once for all of them: the names of conserved totals."""
        return []

    def __repr__(self) -> str:
        return "\n".join(map(repr, self)) or "No equilibria."

    def _repr_latex_(self) -> str:
        return "\n\n".join(equilibrium._repr_latex_() for equilibrium in self)


def equilibria(problem: AnalysisProblem) -> Equilibria:
    strains = strain_numbers(problem)
    numbers = [strain.number for strain in strains]
    found = [
        (equations, case) for equations in equilibrium_equations(problem) for case in cases(problem, equations, numbers)
    ]
    return Equilibria(Equilibrium(Linearisation(problem, equations, case, strains)) for equations, case in found)
