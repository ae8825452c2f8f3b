"""The proof that an equilibrium is locally stable, in words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import sympy as sp

from epigen.algebra.proofs.intervals import enclose
from epigen.algebra.proofs.positivity import PositivityProof
from epigen.analysis.stability.linearisation import Linearisation
from epigen.analysis.stability.small_gain import Population, Response, populations
from epigen.analysis.stability.spectrum import MonicFactor, must_be_positive
from epigen.analysis.thresholds import length
from epigen.analysis.writing.lines import Line, Part, display, paragraph, series
from epigen.analysis.writing.positivity import positivity_lines, shown
from epigen.analysis.writing.theorems import Theorem
from epigen.system import symbol

#: The longest condition that is written out in the names of the coefficients. A longer one is a named determinant.
MAX_CONDITION = 60

SMALL_GAIN = (
    " we use Krasnoselskii's argument. Take the forces of infection as inputs. The linearised equations then fall apart"
    " into populations, each driven by the relative change of at most one force. That change is a weighted mean of the"
    " relative changes of infectious states."
)
MARGINS = (
    "We need the Routh-Hurwitz conditions of the factors to be positive. So must be the coefficients of the squared"
    " modulus of each denominator, less that of its numerator, on the imaginary axis. These are:"
)
NO_GROWTH = (
    "Then each population is stable, and each quotient has a modulus below 1 on the imaginary axis, and so to its right."
    " In an eigenvector that does not decay, the largest relative change of an infectious state would be less than"
    " itself, unless it is 0. Then the inputs are 0, and so is the eigenvector."
)


def stability_theorem(
    linearisation: Linearisation, parts: Sequence[PositivityProof], by_small_gain: Sequence[frozenset[sp.Symbol]]
) -> Theorem:
    writer = _Writer(linearisation)
    factors = [factor for factor in linearisation.spectrum()[0] if factor.states not in by_small_gain]
    lines = [writer.opening(), *writer.by_criterion(factors, bool(by_small_gain))]
    for block in by_small_gain:
        lines += writer.by_small_gain(populations(linearisation, block) or [])
    lines += writer.positivity(parts)
    inside = "lies inside the unit circle" if linearisation.discrete else "has a negative real part"
    events = " No event fires near the equilibrium." if linearisation.problem.system.events else ""
    lines.append(paragraph(f"So every eigenvalue {inside}.{events}"))
    return Theorem(linearisation.problem.system, [writer.statement()], lines)


class _Writer:
    """Gives letters to coefficients, and keeps what each goal is called."""

    def __init__(self, linearisation: Linearisation) -> None:
        self._linearisation, self._unused = linearisation, linearisation.problem.unused
        self._letters = (letter * k for k in count(1) for letter in "abcdefghjkmnpqrsvw")
        self._determinants = count(1)
        self._labels: dict[sp.Expr, sp.Expr] = {}

    def statement(self) -> Line:
        case, values = self._linearisation.case, self._linearisation.equations.values
        present, absent = ([x for x, value in values.items() if (value == 0) == zero] for zero in (False, True))
        which: list[Part] = ["with ", *series(sp.Eq(x, 0, evaluate=False) for x in absent), " "]
        if not absent or len(present) < len(absent):
            which = ["in which only ", *series(present), " are present " if present[1:] else " is present "]
        if not (absent and present):
            which = [f"in which {'every' if present else 'no'} state is present "]
        root = f"({case.label}) " if case.label else ""
        laws = ", among solutions with the same conserved totals" if self._linearisation.equations.face.laws else ""
        return paragraph(
            "The equilibrium ", *which, f"{root}is locally asymptotically stable wherever it exists{laws}."
        )

    def opening(self) -> Line:
        parts: list[Part] = ["Each state stands for its value at the equilibrium."]
        for law in self._linearisation.equations.face.laws:
            parts += [" The conserved total ", shown(law.expr), " eliminates ", law.pivot, "."]
        return paragraph(*parts)

    def by_criterion(self, factors: Sequence[MonicFactor], more: bool) -> Iterator[Line]:
        """Yield the factors of the characteristic polynomial, and what must be positive for them to be stable."""
        if not factors:
            return
        linearisation = self._linearisation
        matrix = "the Jacobian of a step" if linearisation.discrete else "the Jacobian"
        whole = "has the factors" if factors[1:] else "has the factor" if more else "is"
        yield paragraph(f"By the equations of the equilibrium, the characteristic polynomial of {matrix} {whole}")
        names, where = [], []
        for factor in factors:
            a, lines = self._named(factor.written)
            yield display(self._polynomial([1, *a]) ** factor.power, variable=linearisation.variable)
            names.append(a)
            where += lines
        yield from [paragraph("where"), *where] if where else ()
        goals = [
            self._label(*pair)
            for factor, a in zip(factors, names, strict=True)
            for pair in zip(linearisation.criteria(factor.coefficients), linearisation.criteria(a), strict=True)
        ]
        criterion = (
            "Jury's criterion"
            if linearisation.discrete
            else "the Routh-Hurwitz criterion, in the form of Lienard and Chipart"
        )
        yield paragraph(f"By {criterion}, these roots are stable if the following are positive:")
        yield from (display(*goal) for goal in dict.fromkeys(goals))

    def by_small_gain(self, groups: Sequence[Population]) -> Iterator[Line]:
        yield paragraph(
            "For the eigenvalues that belong to ", *series(x for group in groups for x in group.states), SMALL_GAIN
        )
        for group in groups:
            yield from self._population(group)
        yield paragraph(NO_GROWTH)

    def _population(self, group: Population) -> Iterator[Line]:
        z = self._linearisation.variable
        states = series(group.states)
        yield paragraph("Without its input, the population of ", *states, " has the characteristic factors")
        goals: list[tuple[Part, ...]] = []
        known = {}
        for factor in group.factors:
            known[factor], lines = self._named(factor)
            yield from (display(self._polynomial([1, *known[factor]]), variable=z), *lines)
            goals += map(self._label, must_be_positive(factor), must_be_positive(known[factor]))
        for response in group.responses:
            above, upper = self._named(response.above[1:])
            below, lower = (known[key], []) if (key := response.below[1:]) in known else self._named(key)
            yield paragraph("The relative change of ", response.state, " is that of the force, times")
            yield from (display(self._polynomial(above) / self._polynomial([1, *below]), variable=z), *upper, *lower)
            named = Response(response.state, (sp.S.Zero, *above), (sp.S.One, *below))
            goals += map(self._label, response.margins, named.margins)
        yield paragraph(MARGINS if group.responses else "They are stable if the following are positive:")
        yield from (display(*goal) for goal in dict.fromkeys(goals))

    def positivity(self, parts: Sequence[PositivityProof]) -> Iterator[Line]:
        """Yield why the goals are positive. One that is a sum of positive terms as it is written needs no working."""
        linearisation = self._linearisation
        ranges = linearisation.equations.region.ranges
        evident = {goal for goal in self._labels if enclose(goal, ranges).positive}
        rest = {
            form: label
            for goal, label in self._labels.items()
            if goal not in evident
            for form in (goal, linearisation.substituted(goal))
        }
        if evident:
            names = series(self._labels[goal] for goal in self._labels if goal in evident)
            yield paragraph(
                *(
                    ["It is evident that ", *names, " are" if len(evident) > 1 else " is"]
                    if rest
                    else ["Each evidently is"]
                ),
                " positive.",
            )
        for part in parts:
            if kept := {goal: moves for goal, moves in zip(part.goals, part.moves, strict=True) if goal in rest}:
                yield from self._setting(part, any(kept.values()))
                needed = replace(part, goals=tuple(kept), moves=tuple(kept.values()))
                yield from positivity_lines(needed, [rest[goal] for goal in kept], self._unused)

    def _setting(self, part: PositivityProof, moved: bool) -> Iterator[Line]:
        """Yield the variables in which some goals are proved."""
        region, values = part.region, self._linearisation.equations.values
        if region != self._linearisation.case.region:
            yield paragraph(
                "Take the states and the parameters as variables"
                + (", tied by the equations of the equilibrium." if moved else ".")
            )
            return
        yield paragraph("Put in the values of the states:")
        yield from (display(x, " = ", shown(value)) for x, value in values.items() if value not in (x, 0))
        if region.positive or region.non_negative or (moved and region.zero):
            yield paragraph("Wherever the equilibrium exists,")
            for exprs, relation in (
                (region.zero, " = 0"),
                (region.positive, " is positive"),
                (region.non_negative, " is not negative"),
            ):
                yield from (display(shown(e), relation) for e in exprs)

    def _fresh(self, size: int, first: int = 0) -> list[sp.Symbol]:
        """Return one letter with some subscripts, of which the model uses none."""
        rows = ([f"{letter}{k}" for k in range(first, first + size)] for letter in self._letters)
        return list(map(symbol, next(row for row in rows if all(self._unused(name) == name for name in row))))

    def _named(self, values: Sequence[sp.Expr]) -> tuple[list[sp.Expr], list[Line]]:
        """Return names for some coefficients, and the lines that define them. A lone short one needs none."""
        if not any(values[:-1]) and length(values[-1]) <= MAX_CONDITION:
            return list(values), []
        names = [value if value == 0 else name for name, value in zip(self._fresh(len(values), 1), values, strict=True)]
        return names, [
            display(name, " = ", shown(value)) for name, value in zip(names, values, strict=True) if value != 0
        ]

    def _label(self, goal: sp.Expr, named: sp.Expr) -> tuple[Part, ...]:
        """Record what a goal is called, and return that with its definition."""
        if length(named) <= MAX_CONDITION:
            self._labels[goal] = named
            return (named,)
        self._labels[goal] = name = symbol(self._unused(f"Delta{next(self._determinants)}"))
        return name, " = ", shown(named)

    def _polynomial(self, a: Sequence[sp.Expr | int]) -> sp.Expr:
        return sp.Add(*(c * self._linearisation.variable**k for k, c in enumerate(reversed(a))))
