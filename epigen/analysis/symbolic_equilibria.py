"""Equilibria, each with the condition under which it exists."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from epigen.algebra.budget import within
from epigen.algebra.deferred import Abbreviation, HasSolutions
from epigen.algebra.polynomials.rational import is_zero
from epigen.analysis.conservation import conservation_laws
from epigen.analysis.delays.stability import DelayStability
from epigen.analysis.equilibria.equations import equilibrium_equations, face_equations
from epigen.analysis.equilibria.existence import Case
from epigen.analysis.equilibria.formulas import Formulas, Statement, formulas_of
from epigen.analysis.equilibria.kinds import Kind, kind_of
from epigen.analysis.equilibria.naming import Names
from epigen.analysis.equilibria.totals import Total, named_totals, with_names, with_ranges
from epigen.analysis.existence.claims import Existence
from epigen.analysis.existence.wording import existence
from epigen.analysis.latex import aligned, latex
from epigen.analysis.problem import AnalysisProblem, unknown_state
from epigen.analysis.reproduction.next_generation import StrainNumber, invasion_numbers, strain_numbers
from epigen.analysis.stability.linearisation import Linearisation
from epigen.analysis.stability.local import Stability
from epigen.analysis.writing.lines import Line, equation, in_text, paragraph
from epigen.system.printing import text


@dataclass(frozen=True)
class Presentation:
    """All the equilibria of a model as they are printed: with names in place of the values of conserved `totals`."""

    kinds: Sequence[Kind]
    strains: Sequence[StrainNumber]
    totals: Sequence[Total] = ()


class Equilibrium:
    """`equilibrium["I"]` is the value of a state or a definition. `existence` says in words when it is admissible.

    `exists` is the exact condition for that, which `subs` decides.
    Without a closed form, the values hold one or more `unknowns`, which solve `polynomials`. In a value
    an unknown prints as its name, and turns into a number when `subs` gives the parameters theirs. With
    fewer polynomials than unknowns, the equilibria form a family.
    """

    def __init__(self, linearisation: Linearisation, whole: Presentation, formulas: Formulas, shown: Case) -> None:
        equations, case = linearisation.equations, linearisation.case
        self.linearisation = linearisation
        self.absent = tuple(x.name for x, value in equations.values.items() if value == 0)
        self.exists = case.exists
        self.unknowns = equations.unknowns
        self.forces = {x.name: force for x, force in equations.forces.items()}
        self.values = {x.name: value.xreplace(case.roots) for x, value in equations.values.items()}
        self.name = f"{formulas.kind.name}, {case.label}" if case.label else formulas.kind.name
        powers = enumerate(case.table.coefficients if case.table else ())
        collected = sp.Add(*(c * self.unknowns[0] ** k for k, c in powers))
        self.polynomials = (collected,) if case.table else equations.region.zero
        #: Its place among the roots of its equation, from the largest. They all have the same `lines`.
        self.rank = formulas.kind.cases.index(shown)
        self._whole, self._formulas, self._shown = whole, formulas, shown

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
        """When it exists, and how many there are with the same states present, in words."""
        formulas, case, whole = self._formulas, self._shown, self._whole
        found = within(None, "The existence", lambda: existence(formulas, case, whole.kinds, whole.strains))
        return replace(found, claims=[replace(c, condition=c.condition.xreplace(self.totals)) for c in found.claims])

    @property
    def totals(self) -> dict[sp.Symbol, sp.Expr]:
        """The names that conserved totals have in what is printed, and the values that the initial state gives them."""
        return {total.name: total.value for total in self._whole.totals}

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

    def statements(self) -> list[Statement]:
        """Return the equations that describe it, as left and right sides, as a paper would print them."""
        return list(self._formulas.statements)

    def leading(self, left: sp.Expr) -> sp.Symbol | None:
        """Return the unknown by whose powers the statement with this left side is ordered."""
        return self.unknowns[0] if left == 0 and self._shown.table else None

    def _in_text(self, lines: Sequence[Line]) -> list[str]:
        return [in_text(line, (*self.linearisation.problem.states, *self.unknowns)) for line in lines]

    def _rows(self, with_formulas: bool = True) -> list[str]:
        kind, exists = self._formulas.kind, self._shown.exists
        unknowns = kind.equations.unknowns
        condition = "always exists" if exists is sp.true else f"exists if {text(exists)}"
        family = f", for any {', '.join(map(str, unknowns))}" if kind.is_family else ""
        rows = self._in_text(self.lines) if with_formulas else []
        if not self.rank and (exists.has(HasSolutions) or kind.cases[1:]):
            # The header has said the condition.
            rows += [row for row in str(self.existence).splitlines() if " exists if and only if " not in row]
        return [f"{self.name[0].upper()}{self.name[1:]}: {condition}{family}", *(f"    {row}" for row in rows)]

    def __repr__(self) -> str:
        return "\n".join([*self._rows(), *self._in_text(_preamble(self._whole))])

    def _repr_latex_(self) -> str:
        order = (*self.linearisation.problem.states, *self.unknowns)
        rows = [f"{latex(left)} &= {latex(right, order, self.leading(left))}" for left, right in self.statements()]
        if self._shown.exists is not sp.true:
            rows.append(rf"\text{{if}} &\quad {latex(self._shown.exists)}")
        totals = [rf"{latex(t.name)} &= {latex(t.sum, order)} \text{{, a constant}}" for t in self._whole.totals]
        return aligned([*rows, *totals])


def _preamble(whole: Presentation) -> list[Line]:
    return [
        paragraph(
            total.name,
            " stands for ",
            total.sum,
            ", which is conserved",
            "." if total.always else " without infection.",
        )
        for total in whole.totals
    ]


class Equilibria(list[Equilibrium]):
    """A list that prints one equilibrium under another."""

    @property
    def preamble(self) -> list[Line]:
        """What is said once for all of them: the names of conserved totals, and the reproduction numbers in these."""
        if not self:
            return []
        whole = self[0]._whole
        named = [strain.number for strain in whole.strains if isinstance(strain.number, Abbreviation)]
        names = [total.name for total in whole.totals]
        return [*_preamble(whole), *(equation(x, x.args[1]) for x in named if names and x.has(*names))]

    def __repr__(self) -> str:
        # The roots of one equation share their formulas.
        rows = [row for each in self for row in each._rows(with_formulas=not each.rank)]
        return "\n".join([*rows, *self[0]._in_text(self.preamble)]) if self else "No equilibria."

    def _repr_latex_(self) -> str:
        return "\n\n".join(equilibrium._repr_latex_() for equilibrium in self)


def equilibria(problem: AnalysisProblem, with_infection: bool = True) -> Equilibria:
    strains, names = strain_numbers(problem), Names(problem)
    numbers = [strain.number for strain in strains]
    equations = equilibrium_equations(problem, with_infection)
    kinds = [kind for e in equations if (kind := kind_of(problem, e, numbers, names)).cases]
    whole = _with_named_totals(problem, kinds, strains) or Presentation(kinds, strains)
    found = Equilibria()
    for kind, shown in zip(kinds, whole.kinds, strict=True):
        formulas = formulas_of(shown)
        for case, own in zip(kind.cases, shown.cases, strict=True):
            found.append(Equilibrium(Linearisation(problem, kind.equations, case, strains), whole, formulas, own))
    return found


def _with_named_totals(
    problem: AnalysisProblem, kinds: Sequence[Kind], strains: Sequence[StrainNumber]
) -> Presentation | None:
    """Return the equilibria solved again with names for the totals, if there are any and each finds its match."""
    faces = [kind.equations.face for kind in kinds]
    if not any(face.laws for face in faces):
        return None
    laws = conservation_laws(dict(sorted(problem.rates.items(), key=lambda item: item[0] not in problem.infected)))
    if not (totals := named_totals(problem, faces, laws)):
        return None
    general, values = with_ranges(problem, totals), {total.name: total.value for total in totals}
    twins = []
    for kind in kinds:
        own = kind.equations
        options = (e for e in face_equations(general, with_names(own.face, totals)) if e.unknowns == own.unknowns)
        same = [e for e in options if all(is_zero(v.xreplace(values) - own.values[x]) for x, v in e.values.items())]
        if len(same) != 1:
            return None
        twins += same
    reference = (
        twin.values
        for twin, kind in zip(twins, kinds, strict=True)
        if strains and all(is_zero(value - strains[0].state[x]) for x, value in kind.equations.values.items())
    )
    if state := next(reference, None):
        strains = strain_numbers(general, state) or strains
    names = Names(problem)
    shown = [kind_of(general, twin, [strain.number for strain in strains], names) for twin in twins]
    labels_agree = all(
        [c.label for c in kind.cases] == [c.label for c in twin.cases] for kind, twin in zip(kinds, shown, strict=True)
    )
    return Presentation(shown, strains, totals) if labels_agree else None
