"""A derivation as the theorem and the proof of a paper."""

from collections.abc import Iterable, Iterator

import sympy as sp

from epigen.algebra.deferred import Root
from epigen.analysis.bifurcation.derivation import Derivation
from epigen.analysis.writing.lines import Line, Part, display, paragraph, series
from epigen.analysis.writing.positivity import positivity_lines
from epigen.analysis.writing.theorems import Theorem
from epigen.system import symbol

#: Significant digits of a number in print.
DIGITS = 6
#: The most formulas that are listed in a sentence.
MAX_LISTED = 6


class _Writer:
    """Writes the lines in order, and defines each name where it is first used."""

    def __init__(self, derivation: Derivation) -> None:
        self.derivation, self.notation = derivation, derivation.notation
        self.known = set[sp.Symbol]()
        taken = derivation.model.symbols
        self.R0, self.a, self.b = (
            symbol(next((name for name in names if name not in taken), names[-1]))
            for names in (("R0", "R_0"), ("a", "a_c", "a_cc"), ("b", "b_c", "b_cc"))
        )
        if {self.a.name, self.b.name} != {"a", "b"}:
            self.a, self.b = (symbol(self._unused(f"{x}_cs", f"{x}_CS")) for x in "ab")
        self.threshold = sp.Eq(self.R0, 1, evaluate=False)

    def _unused(self, *names: str) -> str:
        taken = {*self.derivation.model.symbols, *map(str, self.notation.definitions)}
        return next((name for name in names if name not in taken), None) or self._unused(names[-1] + "_")

    def defined(self, *names: sp.Symbol) -> Iterator[Line]:
        """Yield the definitions of some names, and of those that they bring in."""
        definitions = self.notation.definitions
        self.known.update(wanted := [name for name in names if name not in self.known])
        for name in wanted:
            if isinstance(definitions[name], Root):
                yield display(name, ", a root of the equations of the equilibrium")
            else:
                yield from self.shown(name, " = ", definitions[name])

    def shown(self, *parts: Part) -> Iterator[Line]:
        yield display(*parts)
        yield from self.explained(parts)

    def explained(self, parts: Iterable[Part]) -> Iterator[Line]:
        formulas = sp.Tuple(*(part for part in parts if not isinstance(part, str)))
        yield from self.defined(*(name for name in self.notation.definitions if formulas.has(name)))

    def statement(self) -> Iterator[Line]:
        d = self.derivation
        moved: list[Part] = [d.parameter]
        if d.scaled:
            scaled = (
                series(d.scaled) if len(d.scaled) <= MAX_LISTED else [d.scaled[0], f" and {len(d.scaled) - 1} more"]
            )
            moved = ["a common factor ", d.parameter, " of ", *scaled]
        opening = "With the other parameters at their values, take " if d.in_numbers else "Take "
        yield paragraph(opening, *moved, " as the parameter of bifurcation. Then ", self.threshold, " at")
        if d.in_numbers:
            yield display(d.parameter, " = ", d.critical)
        else:
            self.known.add(d.critical)
            yield from self.shown(d.parameter, " = ", d.critical, " = ", self.notation.definitions[d.critical])
        if d.conditions:
            yield paragraph("Suppose that")
            for condition in d.conditions:
                yield from self.shown(condition)
        for group in d.assumed:
            yield paragraph("Suppose that without infection the equilibrium of ", *_listed(group), " is stable.")
        yield from self._conclusion()

    def _conclusion(self) -> Iterator[Line]:
        sign, below, above = self.derivation.sign, self.R0 < 1, self.R0 > 1
        subject = "The bifurcation at ", self.threshold, " is "
        backward = "an unstable endemic equilibrium exists beside the stable disease-free one when ", below
        forward = "a stable endemic equilibrium branches off when ", above
        near = " and ", self.R0, " is close to 1."
        if sign.backward is sp.true:
            yield paragraph(*subject, "backward: ", *backward, *near)
        elif sign.backward is sp.false and sign.strict:
            yield paragraph(*subject, "forward: ", *forward, *near)
        elif sign.backward is sp.false:
            yield paragraph(*subject, "never backward. Unless it is degenerate, ", *forward, *near)
        else:
            yield paragraph(*subject, "backward if")
            yield from self.shown(sign.backward)
            yield paragraph("and forward if the inequality is reversed. In the first case ", *backward, *near)

    def proof(self) -> Iterator[Line]:
        d, found = self.derivation, self.derivation.expansion
        yield paragraph(
            "We apply theorem 4.1 of Castillo-Chavez and Song (2004)",
            ", in its form for maps, to the change over a step. " if d.model.discrete else ". ",
            "At the disease-free equilibrium",
        )
        for x, value in d.state.items():
            if value in self.notation.definitions and value not in self.known:
                self.known.add(value)
                yield from self.shown(x, " = ", value, *self._value_of(value))
            elif value != 0:
                yield from self.shown(x, " = ", value)
        yield paragraph("and the other states are 0." if any(d.state.values()) else "all the states are 0.")
        for law in found.laws:
            yield paragraph("A conserved total eliminates ", law.pivot, ":")
            yield from self.shown(self.notation.fitted(law.expr), " is constant")
        yield from self._spectrum()
        for side, names in (("right", found.w), ("left", found.v)):
            yield paragraph(f"Its {side} null vector has the components")
            self.known -= set(names.values())
            yield from self.defined(*(name for name in self.notation.definitions if name in names.values()))
            if len(names) < len(found.states):
                yield paragraph("and the others are 0.")
        yield paragraph(
            "Let ", self.a, " be the second derivative of the rates along the right vector, and ", self.b,
            " the derivative in ", d.parameter, " of the Jacobian at the equilibrium times that vector, each "
            "multiplied by the left vector. Then",
        )  # fmt: skip
        yield from self.shown(self.a, " = ", d.a)
        yield from self.shown(self.b, " = ", d.b)
        yield from self._sign()
        yield paragraph(
            "The eigenvalue that passes through 0 has the sign of ", self.R0 - 1, ". So, as ", self.b, " is not 0, the "
            "theorem gives a backward bifurcation if ", self.a > 0, ", and a forward one if ", self.a < 0, ".",
        )  # fmt: skip

    def _value_of(self, name: sp.Symbol) -> tuple[Part, ...]:
        value = self.notation.definitions[name]
        return (", a root of its equations",) if isinstance(value, Root) else (" = ", value)

    def _spectrum(self) -> Iterator[Line]:
        d, found = self.derivation, self.derivation.expansion
        decay = "give modes that decay" if d.model.discrete else "have negative real parts"
        if d.in_numbers:
            yield paragraph(
                "At the critical value the Jacobian has 0 as a simple eigenvalue. ",
                f"The others were computed in floating point, and {decay}.",
            )
            return
        others = " The other blocks are stable: any of infected states since infection dies out in them, and those "
        others += "of uninfected states by the criterion of Routh and Hurwitz"
        yield paragraph(
            "At the critical value the Jacobian is block triangular. Its block of ", *_listed(found.strain),
            " is irreducible, is not negative off the diagonal and has a positive null vector. By the theorem of Perron "
            "and Frobenius, 0 is a simple eigenvalue of it, and the others have negative real parts.",
            others + (" or by assumption." if d.assumed else ".") if found.other_blocks else "",
        )  # fmt: skip

    def _sign(self) -> Iterator[Line]:
        d, sign = self.derivation, self.derivation.sign
        if d.in_numbers:
            return
        if sign.substituted is not None and sign.substituted != d.a:
            yield paragraph("In the parameters,")
            yield from self.shown(self.a, " = ", sign.substituted)
        relation = (sp.Gt if sign.backward is sp.true else sp.Lt if sign.strict else sp.Le)(self.a, 0)
        if sign.backward.is_Relational:
            if sign.backward.lhs != d.a:
                yield paragraph("Without its factors of known sign, ", self.a > 0, " is the inequality of the theorem.")
        elif sign.proof is None:
            names = [*series(sign.names), ", "] if 0 < len(sign.names) <= 2 * MAX_LISTED else []
            yield paragraph(
                *(["Since ", *names] if names else ["By the signs of its factors, "]), "we have ", relation, "."
            )
        else:
            if sign.on_equations:
                yield paragraph(
                    "Write the other components in those of the strain. These are positive, and their equations "
                    "relate them to the parameters."
                )
            goal = self.a if sign.backward is sp.true else -self.a
            for line in positivity_lines(sign.proof, [goal], self._unused):
                yield line.mapped(lambda e: e.xreplace({d.parameter: d.critical}))
            yield paragraph("So ", relation, ".")


def _listed(states: Iterable[sp.Symbol]) -> list[Part]:
    first, *others = states
    return series([first, *others]) if len(others) < 2 * MAX_LISTED else [first, f" and {len(others)} more states"]


def _rounded(lines: Iterable[Line]) -> list[Line]:
    return [
        line.mapped(lambda e: e.xreplace({x: sp.Float(f"{x:.{DIGITS}g}", "") for x in e.atoms(sp.Float)}))
        for line in lines
    ]


def theorem(derivation: Derivation) -> Theorem:
    writer = _Writer(derivation)
    return Theorem(derivation.model, _rounded(writer.statement()), _rounded(writer.proof()))
