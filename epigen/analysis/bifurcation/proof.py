"""A derivation as the theorem and the proof of a paper."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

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


def theorem(derivation: Derivation) -> Theorem:
    writer = _Writer(derivation)
    statement, proof = ([line.mapped(rounded) for line in lines] for lines in (writer.statement(), writer.proof()))
    return Theorem(
        derivation.model, statement, proof, [*derivation.expansion.v.values(), *derivation.expansion.w.values()]
    )


def rounded(expr: sp.Basic) -> sp.Basic:
    """Return a formula with its decimals as they are printed."""

    def short(number: sp.Float) -> sp.Expr:
        written = f"{float(number):.{DIGITS}g}"
        digits = len(Decimal(written).as_tuple().digits)
        return sp.Integer(written) if written.lstrip("-").isdigit() else sp.Float(written, digits)

    return expr.xreplace({number: short(number) for number in expr.atoms(sp.Float)})


class _Writer:
    """Writes the lines in order, and defines each name where it is first used."""

    def __init__(self, derivation: Derivation) -> None:
        self.derivation, self.notation = derivation, derivation.notation
        self.a, self.b, self.R0 = self.notation.a, self.notation.b, symbol(self.notation.unused("R0", "R_0"))
        self.threshold: tuple[Part, ...] = self.R0, " = ", sp.S.One
        self.known = {self.a, self.b}

    def shown(self, *parts: Part) -> Iterator[Line]:
        """Yield a formula, and the definitions of the names that it brings in."""
        yield display(*parts)
        used = sp.Tuple(*(part for part in parts if not isinstance(part, str))).free_symbols
        yield from self.defined([name for name in self.notation.definitions if name in used - self.known])

    def defined(self, names: Iterable[sp.Symbol], *equal: Part) -> Iterator[Line]:
        self.known.update(names := list(names))
        for name in names:
            value = self.notation.definitions[name]
            right = (", a root without a closed form",) if isinstance(value, Root) else (" = ", value)
            yield from self.shown(*equal, name, *right)

    def statement(self) -> Iterator[Line]:
        d = self.derivation
        moved = ["a common factor ", d.parameter, " of ", *_listed(d.scaled)] if d.scaled else [d.parameter]
        opening = "With the other parameters at their values, take " if d.in_numbers else "Take "
        yield paragraph(opening, *moved, " as the parameter of bifurcation. Then ", *self.threshold, " at")
        yield from self.defined([d.critical], *(() if d.in_numbers else (d.parameter, " = ")))
        for root in self.notation.definitions[d.critical].atoms(Root):
            yield paragraph("where ", root, " is the reproduction number at ", d.parameter, " = ", sp.S.One, ".")
        if d.conditions:
            yield paragraph("Suppose that")
        for condition in d.conditions:
            yield from self.shown(*((condition.lhs, " = ", condition.rhs) if condition.is_Equality else [condition]))
        if d.rivals:
            yield paragraph("Suppose that no other strain can invade, as its reproduction number is below 1:")
        for number in d.rivals:
            yield from self.shown(sp.Lt(number, 1, evaluate=False))
        for group in d.assumed:
            yield paragraph("Suppose that without infection the equilibrium of ", *_listed(group), " is stable.")
        yield from self._conclusion()

    def _conclusion(self) -> Iterator[Line]:
        sign, R0 = self.derivation.sign, self.R0
        subject = "The bifurcation at ", *self.threshold, " is "
        backward = (
            "an unstable endemic equilibrium exists beside the stable disease-free one for ",
            R0,
            " just below 1.",
        )
        forward = "a stable endemic equilibrium branches off for ", R0, " just above 1."
        if sign.backward is sp.true:
            yield paragraph(*subject, "backward: ", *backward)
        elif sign.backward is sp.false:
            yield paragraph(*subject, "forward: " if sign.strict else "never backward. If not degenerate, ", *forward)
        else:
            yield paragraph(*subject, "backward if")
            remark = [", for the coefficient that the proof derives,"] if sign.backward.lhs == self.a else []
            yield from self.shown(sign.backward, *remark)
            yield paragraph("and forward if the inequality is reversed. In the first case ", *backward)

    def proof(self) -> Iterator[Line]:
        d, found = self.derivation, self.derivation.expansion
        form = ", in its form for maps, to the change over a step" if d.model.discrete else ""
        yield paragraph(f"We apply theorem 4.1 of Castillo-Chavez and Song (2004){form}.")
        yield from self._equilibrium()
        yield from self._spectrum()
        for side, names in (("right", found.w), ("left", found.v)):
            yield paragraph(f"The {side} null vector has the components")
            yield from self.defined(name for name in self.notation.definitions if name in names.values())
            if not names.keys() >= set(found.states):
                yield paragraph("and the others are 0.")
        yield paragraph(
            "Let ", self.a, " be the second derivative of the rates along the right vector, and ", self.b,
            " the derivative in ", d.parameter, " of the Jacobian at the equilibrium times that vector, each "
            "multiplied by the left vector. Then",
        )  # fmt: skip
        yield from self.defined([self.a, self.b])
        if not d.in_numbers:
            yield from self._sign()
            yield paragraph(
                "As ", d.critical, " is a simple root of the Jacobian's determinant, ", self.b, " is not 0."
            )
        yield paragraph(
            "The eigenvalue that passes through 0 has the sign of ", self.R0 - 1, ". So the theorem gives a backward "
            "bifurcation if ", self.a > 0, ", and a forward one if ", self.a < 0, ".",
        )  # fmt: skip

    def _equilibrium(self) -> Iterator[Line]:
        d = self.derivation
        present = {x: value for x, value in d.state.items() if not value.is_zero}
        yield paragraph("At the disease-free equilibrium" + ("" if present else " all the states are 0."))
        for x, value in present.items():
            is_new = value in self.notation.definitions and value not in self.known
            yield from self.defined([value], x, " = ") if is_new else self.shown(x, " = ", value)
        if present:
            yield paragraph("and the other states are 0.")
        for law in d.expansion.laws:
            yield paragraph("We eliminate ", law.pivot, " by the conserved total")
            yield from self.shown(self.notation.fitted(law.expr))

    def _spectrum(self) -> Iterator[Line]:
        d, found = self.derivation, self.derivation.expansion
        decay = "give modes that decay" if d.model.discrete else "have negative real parts"
        if d.in_numbers:
            yield paragraph(
                "At the critical value 0 is a simple eigenvalue of the Jacobian. ",
                f"The others were computed in floating point, and {decay}.",
            )
            return
        if found.strain[1:]:
            matrix = "The matrix of a step for " if d.model.discrete else "Its block for "
            kind = "primitive" if d.model.discrete else "irreducible and not negative off the diagonal"
            yield paragraph(
                "At the critical value the Jacobian is block triangular. ", matrix, *_listed(found.strain),
                f" is {kind}, and the null vector below is positive there. By the theorem of Perron and Frobenius, "
                f"0 is a simple eigenvalue of that block, and the others {decay}.",
            )  # fmt: skip
        else:
            yield paragraph(
                "At the critical value the Jacobian is block triangular, and its block for ", *found.strain, " is 0."
            )
        infected = [x for group in found.other_blocks for x in group if x in d.infected]
        tested = [x for group in found.other_blocks if group not in d.assumed for x in group if x not in d.infected]
        if infected:
            yield paragraph("The modes of ", *_listed(infected), " decay, since infection cannot persist in them.")
        if tested:
            yield paragraph("The modes of ", *_listed(tested), " decay, by the criterion of Routh and Hurwitz.")

    def _sign(self) -> Iterator[Line]:
        d, sign = self.derivation, self.derivation.sign
        if sign.substituted not in (None, self.notation.definitions[self.a]):
            yield paragraph("With these put in,")
            yield from self.shown(self.a, " = ", sign.substituted)
        relation = (sp.Gt if sign.backward is sp.true else sp.Lt if sign.strict else sp.Le)(self.a, 0)
        if sign.backward.is_Relational:
            if sign.backward.lhs != self.a:
                yield paragraph("Without its factors of known sign, ", self.a > 0, " is the inequality of the theorem.")
        elif sign.proof is None:
            listed = 0 < len(sign.names) <= MAX_LISTED
            reason = ["Since ", *series(sign.names)] if listed else ["By the signs of its factors"]
            yield paragraph(*reason, ", we have ", relation, ".")
        else:
            if sign.on_equations:
                yield paragraph(
                    "Write the other components in those of the infected states. These are positive, and their "
                    "equations relate them to the parameters."
                )
            goal = self.a if sign.backward is sp.true else -self.a
            lines = positivity_lines(sign.proof, [goal], self.notation.unused)
            if sign.substituted is not None and not any(sign.proof.moves):
                lines[0] = paragraph("Consider ", goal, ".")
            yield from (line.mapped(lambda e: e.xreplace({d.parameter: d.critical})) for line in lines)
            yield paragraph("So ", relation, ".")


def _listed(names: Iterable[sp.Symbol]) -> list[Part]:
    first, *others = names
    return series([first, *others]) if len(others) < MAX_LISTED else [first, f" and {len(others)} more"]
