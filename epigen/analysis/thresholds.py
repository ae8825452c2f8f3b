"""Formulas and inequalities rewritten in terms of the reproduction numbers, where that makes them shorter."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import compress, product

import sympy as sp

from epigen.algebra.deferred import Abbreviation, Deferred
from epigen.algebra.polynomials.rational import Frac, Ring, coefficients, degree, variables
from epigen.algebra.proofs.intervals import POSITIVE, REAL, Ranges, enclose
from epigen.algebra.proofs.positivity import Chart
from epigen.algebra.proofs.signs import box_of, is_never_negative, strict_sign

#: A fraction with this many terms is not rewritten: no form of it would be short.
MAX_SHORTENED = 300
#: The most terms, before like ones are collected, of a fraction in which a number replaces a parameter.
MAX_SUBSTITUTED = 5_000
#: Only forms with at most this many more symbols than the smallest are written out and measured, which is slow.
RIVALS = 25


@lru_cache(maxsize=256)
def length(expr: sp.Basic) -> int:
    """Return how many characters an expression prints as, or a million if it has thousands of parts."""
    parts = [expr]
    for part in parts:
        parts += () if isinstance(part, Deferred) else part.args
        if len(parts) > 3_000:
            return 10**6
    # Sorting the terms would take most of the time.
    return len(sp.sstr(expr, order="none"))


def shortest(forms: Iterable[sp.Basic], key: Callable[[sp.Basic], int] = length) -> sp.Basic:
    """Return the first of the shortest forms. Printing is slow, so a form without a rival is not measured."""
    first, *others = dict.fromkeys(forms)
    return min(first, *others, key=key) if others else first


def _smallest(forms: Sequence[Frac]) -> list[Frac]:
    """Return those of some forms that may print the shortest, by the number of symbols in their factors."""

    def size(form: Frac) -> int:
        parts = (part for poly in (form.num, form.den) for part, _ in poly.factor()[1])
        return sum(sum(map(bool, powers)) for part in parts for powers in part.monoms())

    if len(forms) == 1:
        return list(forms)
    sizes = [size(form) if len(form) <= 2 * len(forms[0]) + RIVALS else math.inf for form in forms]
    return [form for form, own in zip(forms, sizes, strict=True) if own <= min(sizes) + RIVALS]


class Thresholds:
    """Rewrites the rational functions of some expressions. `numbers` are `Named` reproduction numbers.

    An inequality is solved for `first` if it can be, and else for a reproduction number.
    """

    def __init__(
        self, numbers: Sequence[sp.Expr], exprs: Sequence[sp.Expr], ranges: Ranges, first: sp.Symbol | None = None
    ) -> None:
        self.numbers = [number for number in numbers if isinstance(number, Abbreviation)]
        self._first = first
        formulas = [_without_root(number) for number in self.numbers]
        self.ring = Ring([*exprs, *self.numbers, *(formula for formula, _ in formulas)])
        box = box_of(self.ring, ranges)
        # Where the disease-free state does not exist, its number can be negative, or the root of a negative one.
        self._non_negative = [is_never_negative(self.ring(f), box) or enclose(f, ranges).sign == 1 for f, _ in formulas]
        spans = {
            number: POSITIVE if non_negative else REAL
            for number, non_negative in zip(self.numbers, self._non_negative, strict=True)
        }
        self.box = box_of(self.ring, {**ranges, **spans})
        #: Each number, or the power of it that is rational, and its excess over 1.
        self._excesses = [(power, self.ring(formula - 1)) for formula, power in formulas]
        self.essence = Chart(tuple(self.box), (), ()).essence
        #: For each number, the parameters that it can replace, and by what.
        self._solved = [self._inverses(self.ring(formula), self.ring(power)) for formula, power in formulas]

    def _inverses(self, formula: Frac, number: Frac) -> list[tuple[int, Frac]]:
        found = []
        for i in sorted(variables(formula.num) - variables(formula.den)):
            if degree(formula.num, i) == 1:
                constant, slope = map(Frac, coefficients(formula.num, i))
                if strict_sign(slope, self.box):
                    found.append((i, (number * Frac(formula.den) - constant) / slope))
        return found[:4]

    def _forms(self, value: Frac, non_negative_only: bool = False) -> list[Frac]:
        forms = [value]
        for options in compress(self._solved, self._non_negative) if non_negative_only else self._solved:
            for form, option in product(forms[-8:], options):
                with suppress(OverflowError):
                    forms.append(form.substitute(*option, MAX_SUBSTITUTED))
        return forms

    def shorten(self, expr: sp.Expr) -> sp.Expr:
        """Return the shortest of the forms of an expression."""
        try:
            value = self.ring.composed(expr, list(map(Frac, self.ring.context.gens())), 100_000)
        except OverflowError:
            return expr
        if len(value) >= MAX_SHORTENED:
            return expr
        return shortest([*map(self.ring.expr, _smallest(self._forms(value))), *self._by_excess(value)])

    def as_threshold(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression as a multiple of `R0 - 1` if it is one, and else in its shortest form."""
        return next(self._by_excess(self.ring(expr)), None) or self.shorten(expr)

    def _by_excess(self, value: Frac) -> Iterator[sp.Expr]:
        """Yield a value as a multiple of `R0 - 1`, for each number that allows it."""
        for power, excess in self._factors_of(value):
            side = -1 if is_never_negative(-value / excess, self.box) else 1
            rest = (value if side > 0 else -value) / excess
            yield shortest(map(self.ring.expr, _smallest(self._forms(rest)))) * (side * (power - 1))

    def equation(self, expr: sp.Expr) -> sp.Expr:
        """Return the shortest expression that has the sign of another."""
        forms = [Frac(self.essence(form)) for form in self._forms(self.ring(expr), non_negative_only=True)]
        return shortest(map(self.ring.expr, _smallest(forms)))

    def positive(self, value: Frac, strict: bool = True) -> sp.Basic:
        """Return the shortest inequality that says that a rational function is positive."""
        essence = self.essence(value)
        for number, non_negative, (power, excess) in zip(self.numbers, self._non_negative, self._excesses, strict=True):
            for side, relation in ((excess, sp.Gt if strict else sp.Ge), (-excess, sp.Lt if strict else sp.Le)):
                if not essence.is_constant() and self.essence(side) == essence:
                    return relation(number if non_negative else power, 1, evaluate=False)
        forms = [Frac(self.essence(form)) for form in self._forms(value, non_negative_only=True)]
        options = [self._inequality(form, strict) for form in _smallest(forms)]
        return shortest(options, key=lambda option: length(option) - 4 * option.has(*self.numbers))

    def thresholds_of(self, value: Frac) -> Iterator[tuple[Frac, sp.Basic]]:
        """Yield quotients, each with an inequality like `R0 > 1` that says, if it is positive, that the value is."""
        for power, excess in self._factors_of(value):
            yield value / excess, sp.Gt(power, 1, evaluate=False)
            yield -value / excess, sp.Lt(power, 1, evaluate=False)

    def _factors_of(self, value: Frac) -> list[tuple[sp.Expr, Frac]]:
        """Return the excesses that a value is a multiple of."""
        varying = [(power, excess) for power, excess in self._excesses if not excess.num.is_constant()]
        return [(power, excess) for power, excess in varying if value and (value.num % excess.num).is_zero()]

    def _inequality(self, value: Frac, strict: bool) -> sp.Basic:
        poly, ring = self.essence(value), self.ring
        above, below = (sp.Gt, sp.Lt) if strict else (sp.Ge, sp.Le)
        if poly.is_constant():
            return above(ring.expr(poly), 0)
        options = [above(ring.expr(poly), 0, evaluate=False)]
        named = [ring.index[number] for number in self.numbers if ring.index[number] in variables(poly)]
        named = [ring.index[self._first]] if ring.index.get(self._first) in variables(poly) else named
        for i in named or sorted(variables(poly))[: 8 if len(poly) < 6 else 0]:
            if degree(poly, i) == 1 and (direction := strict_sign((parts := coefficients(poly, i))[1], self.box)):
                limit = ring.expr(Frac(-parts[0], parts[1]))
                options.append((above if direction > 0 else below)(ring.generators[i], limit, evaluate=False))
        return shortest(options[1:] if named and options[1:] else options)


def _without_root(number: Abbreviation) -> tuple[sp.Expr, sp.Expr]:
    """Return a formula, and the power of a reproduction number that it gives."""
    formula = number.args[1]
    exponents = [factor.as_base_exp()[1] for factor in sp.Mul.make_args(formula)]
    power = math.lcm(*(int(e.q) for e in exponents if e.is_Rational))
    return formula**power, number**power
