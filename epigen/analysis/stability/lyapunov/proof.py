"""A proof of global stability in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import sympy as sp

from epigen.algebra.proofs.plain import factored, is_never_negative
from epigen.analysis.region.certificates import names_of_totals
from epigen.analysis.stability.linearisation import Linearisation
from epigen.analysis.stability.lyapunov.argument import Argument
from epigen.analysis.stability.lyapunov.functions import LinearFunction, SplitFunction
from epigen.analysis.stability.lyapunov.terms import Dissipation, Entropy, Linear, Product, Saturation, Term, Volterra
from epigen.analysis.thresholds import Thresholds, length, shortest
from epigen.analysis.writing.lines import Line, Part, display, equation, paragraph, prime, series
from epigen.analysis.writing.positivity import MAX_SHOWN, shown
from epigen.analysis.writing.theorems import Theorem
from epigen.system import symbol

#: A weight of more characters than this gets a name.
MAX_WEIGHT = 14
#: A sum of more characters than this gets a line for each term.
MAX_SUM = 100


def theorem(argument: Argument, linearisation: Linearisation, conditions: Sequence[sp.Basic]) -> Theorem:
    wording, function = _Wording(argument, linearisation), argument.function
    fall = wording.linear_fall(function) if isinstance(function, LinearFunction) else wording.split_fall(function)
    proof = [*wording.notation(), *wording.function(), *fall, *wording.invariance()]
    variables = [
        *(star for star in argument.system.centre.values() if star != 0),
        *wording.names.values(),
        *wording.responses.values(),
    ]
    return Theorem(linearisation.problem.system, list(wording.statement(conditions)), proof, variables)


def _sum(left: sp.Expr, relation: str, sign: str, terms: Sequence[tuple[sp.Expr, sp.Expr]]) -> Iterator[Line]:
    """Yield a sum of products in their order, each with a `sign`, and on one line if they are short."""
    if not terms:
        yield display(left, relation, sp.S.Zero)
        return
    first, *others = ([*(() if weight == 1 else (*_factor(weight), "*")), *_factor(term)] for weight, term in terms)
    opening: list[Part] = [left, relation, sign.strip("+"), *first]
    if sum(length(weight) + length(term) for weight, term in terms) <= MAX_SUM:
        yield display(*opening, *(part for product in others for part in (f" {sign} ", *product)))
    else:
        yield from (display(*opening), *(display(f"    {sign} ", *product) for product in others))


def _factor(expr: sp.Expr) -> list[Part]:
    part = shown(expr)
    return ["(", part, ")"] if expr.is_Add or isinstance(part, str) or expr.could_extract_minus_sign() else [part]


@dataclass(frozen=True)
class _Wording:
    argument: Argument
    linearisation: Linearisation

    def _name(self, *names: str) -> sp.Symbol:
        return symbol(self.linearisation.problem.unused(*names))

    @cached_property
    def L(self) -> sp.Symbol:
        return self._name("L", "U", "W", "H", "Phi")

    @cached_property
    def g(self) -> sp.FunctionClass:
        return sp.Function(self._name("g", "h", "f").name)

    @cached_property
    def totals(self) -> dict[sp.Expr, sp.Symbol]:
        """The sums of states that the proof names: coordinates, divisors and conserved totals."""
        system, function = self.argument.system, self.argument.function
        sums = [term.coordinate for term in function.terms if not isinstance(term, Linear)]
        sums += [power.base for rate in system.problem.rates.values() for power in sp.ordered(rate.atoms(sp.Pow))]
        sums = [s for s in dict.fromkeys(sums) if s.is_Add and set(s.args) <= system.centre.keys()]
        return dict(zip(sums, names_of_totals(system.problem, sums), strict=True))

    @cached_property
    def names(self) -> dict[sp.Expr, sp.Symbol]:
        stars = {
            self.argument.system.at_centre(total): self._name(f"{name}_star") for total, name in self.totals.items()
        }
        return {**{total: name for total, name in stars.items() if total.is_Add}, **self.totals}

    def folded(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression with the names of the totals, wherever they make it shorter."""
        if expr.is_Add and expr not in self.names:
            for total, name in self.names.items():
                expr = shortest([expr, *(sp.expand(expr + side * (name - total), deep=False) for side in (1, -1))])
        if expr in self.names or not expr.args:
            return self.names.get(expr, expr)
        return expr.func(*map(self.folded, expr.args))

    def statement(self, conditions: Sequence[sp.Basic]) -> Iterator[Line]:
        system, descent = self.argument.system, self.argument.descent
        start = [self.folded(coordinate) for coordinate in descent.positive]
        if not system.hypotheses:
            opening: list[Part] = ["Wherever the equilibrium exists, it"]
        elif 0 < sum(map(length, conditions)) <= MAX_SHOWN:
            opening = ["If ", *series(conditions), ", the equilibrium"]
        else:
            opening = ["Wherever the equilibrium is locally stable, it"]
        restriction = [" that starts with ", *series(start), " positive"] if start else []
        fixed = [", given the conserved totals"] if system.laws else []
        everywhere = self.argument.enclosure.is_absorbing and not descent.needs_bounds
        solutions = "non-negative solution" if everywhere else "solution in the invariant region"
        yield paragraph(*opening, f" attracts every {solutions}", *restriction, *fixed, ".")

    def notation(self) -> Iterator[Line]:
        system = self.argument.system
        absent = [part for x in system.absent for part in (x, " = ")]
        where = [", where ", *absent, sp.S.Zero] if absent else []
        totals = [name for total, name in self.names.items() if not system.varies(total)]
        stars = series([*(system.centre[x] for x in system.present), *totals])
        if stars:
            yield paragraph("A star marks a value at the equilibrium, as in ", *stars, *where, ".")
        if isinstance(self.argument.function, LinearFunction) and not system.laws:
            yield from (display(star, " = ", shown(value)) for star, value in self.argument.enclosure.values.items())
        unnamed = {total: name for total, name in self.totals.items() if name not in system.problem.system.definitions}
        yield from (paragraph("Let ", name, " = ", total, ".") for total, name in unnamed.items())

    def function(self) -> Iterator[Line]:
        terms, u = self.argument.function.terms, self._name("u", "z", "r", "s", "q")
        g = ["The function ", self.g(u), " = ", u - 1 - sp.log(u), " is positive except at ", u, " = ", sp.S.One, ". "]
        yield paragraph(*(g if any(isinstance(term, Volterra) for term in terms) else ()), "Take")
        weights = {term: self.folded(weight) for term, weight in terms.items()}
        long = dict.fromkeys(weight for weight in weights.values() if length(weight) > MAX_WEIGHT)
        names = {weight: self._name(f"w{k}", f"w_{k}") for k, weight in enumerate(long, 1)}
        yield from _sum(
            self.L, " = ", "+", [(names.get(weight, weight), self._term(term)) for term, weight in weights.items()]
        )
        yield from (display(name, " = ", shown(weight)) for weight, name in names.items())

    def _term(self, term: Term) -> sp.Expr:
        at, rest = self.folded(term.coordinate), self.folded(self.argument.system.at_centre(term.coordinate))
        return rest * self.g(at / rest) if isinstance(term, Volterra) else term.value(at, rest)

    def linear_fall(self, function: LinearFunction) -> Iterator[Line]:
        argument = self.argument
        yield paragraph(
            "With F and V of the next-generation matrix, V - F is an M-matrix, so these weights are not negative "
            "(Shuai and van den Driessche 2013)."
        )
        if shortfalls := [self.folded(factored(gap)) for gap in argument.descent.shortfalls if factored(gap) != 0]:
            opening = "In the region the" if argument.descent.needs_bounds else "The"
            yield paragraph(f"{opening} rates fall short of their linearisation, since")
            yield from (display(shown(gap), " >= ", sp.S.Zero) for gap in dict.fromkeys(shortfalls))
        yield paragraph("Hence")
        losses = [(sp.S.One, self._in_thresholds(loss) * x) for x, loss in function.losses.items()]
        yield from _sum(symbol(f"{self.L}'"), " <= ", "-", losses)
        if not all(term.has(*self.linearisation.reproduction_numbers) for _, term in losses):
            yield paragraph("No term here is positive, since V - F has positive minors where infection cannot invade.")

    def _in_thresholds(self, expr: sp.Expr) -> sp.Expr:
        numbers, value = self.linearisation.reproduction_numbers, expr.xreplace(self.argument.enclosure.values)
        if length(value) > 4 * MAX_SHOWN:
            return expr
        short = Thresholds(numbers, [value], self.linearisation.case.region.ranges).shorten(value)
        return short if short.has(*numbers) and length(short) <= length(expr) + MAX_WEIGHT else self.folded(expr)

    def split_fall(self, function: SplitFunction) -> Iterator[Line]:
        system = self.argument.system
        kept = " and the totals are conserved" if system.laws else ""
        yield paragraph(f"As the rates are 0 at the equilibrium{kept}, along solutions")
        terms = [(self.folded(weight), self._part(part)) for part, weight in function.parts.items()]
        yield from _sum(symbol(f"{self.L}'"), " = ", "-", terms)
        for part, h in self.responses.items():
            yield equation(h, self.folded(part.response))
            yield paragraph(
                "As ", h, " rises with ", part.state, " and ", h / part.state, " does not, it lies between 1 and ",
                part.state / part.rest, " (Korobeinikov 2007).",
            )  # fmt: skip
        weights = [*function.terms.values(), *function.parts.values()]
        if doubtful := [
            weight for weight in dict.fromkeys(weights) if not is_never_negative(weight, system.region.ranges)
        ]:
            why = "As the absent states cannot invade, and by" if system.hypotheses else "By"
            yield paragraph(f"{why} the equations of the equilibrium,")
            yield from (display(shown(self.folded(weight)), " >= ", sp.S.Zero) for weight in doubtful)

    @cached_property
    def responses(self) -> dict[Saturation, sp.Symbol]:
        function = self.argument.function
        parts = [p for p in function.parts if isinstance(p, Saturation)] if isinstance(function, SplitFunction) else []
        return {part: self._name(f"h{k}", f"h_{k}") for k, part in enumerate(parts, 1)}

    def _part(self, part: Dissipation) -> sp.Expr:
        if isinstance(part, Saturation):
            return replace(part, response=self.responses[part]).rational
        if isinstance(part, Entropy):
            return self.g(self.folded(part.ratio))
        return (
            self.folded(part.factor) * self.folded(part.gap)
            if isinstance(part, Product)
            else self.folded(part.rational)
        )

    def invariance(self) -> Iterator[Line]:
        rate = symbol(f"{self.L}'")
        yield paragraph(
            "So ", self.L, " never rises, and solutions are bounded. By LaSalle's principle each tends to the largest "
            "invariant set on which ", rate, " = ", sp.S.Zero, ". On that set, in turn:",
        )  # fmt: skip
        for (decay, source), steps in groupby(self.argument.deductions, lambda step: (step.decay, step.source)):
            cause = self.L if source is None else self.folded(source)
            why = (
                ["as what is left of the rates is linear and stable"]
                if decay
                else ["from ", *prime(cause), " = ", sp.S.Zero]
            )
            values = (item for step in steps for item in step.values.items())
            yield display(*(part for x, value in values for part in (x, " = ", shown(self.folded(value)), ", ")), *why)
        yield paragraph("The set is therefore the equilibrium alone.")
