"""Sums of monomials with rational coefficients. A generator is any expression, and an exponent may be negative."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import flint
import sympy as sp

from epigen.algebra.polynomials.rational import Poly, to_fmpq


class Monomial(frozenset[tuple[sp.Expr, int]]):
    """The pairs of a generator and its exponent, which is never 0."""

    __slots__ = ()

    @classmethod
    def of(cls, generator: sp.Expr, exponent: int = 1) -> "Monomial":
        return cls({(generator, exponent)} if exponent else ())

    def __mul__(self, other: "Monomial") -> "Monomial":
        powers = dict(self)
        for generator, exponent in other:
            powers[generator] = powers.get(generator, 0) + exponent
        return Monomial(item for item in powers.items() if item[1])

    def __pow__(self, n: int) -> "Monomial":
        return Monomial((generator, n * exponent) for generator, exponent in self if n)

    def __truediv__(self, other: "Monomial") -> "Monomial":
        return self * other**-1

    def divides(self, other: "Monomial") -> bool:
        """Return whether `other` has each of these factors, on the same side of the fraction bar."""
        powers = dict(other)
        return all(powers.get(generator, 0) / exponent >= 1 for generator, exponent in self)

    def where(self, test: Callable[[sp.Expr], object]) -> "Monomial":
        """Return the product of the factors whose generator passes a test."""
        return Monomial(item for item in self if test(item[0]))

    @property
    def numerator(self) -> "Monomial":
        return Monomial(item for item in self if item[1] > 0)

    @property
    def generators(self) -> set[sp.Expr]:
        return {generator for generator, _ in self}

    @property
    def degree(self) -> int:
        """The number of factors, above the fraction bar and below it."""
        return sum(abs(exponent) for _, exponent in self)

    @property
    def expr(self) -> sp.Expr:
        return sp.Mul(*(generator**exponent for generator, exponent in self))

    def sort_key(self) -> tuple[Any, ...]:
        return self.degree, sorted((sp.default_sort_key(generator), exponent) for generator, exponent in self)


ONE = Monomial()
Terms = dict[Monomial, Fraction]


def collected(terms: Iterable[tuple[Monomial, Fraction]]) -> Terms:
    """Return a sum with like terms added up."""
    total: Terms = {}
    for monomial, coefficient in terms:
        total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def added(*sums: Terms) -> Terms:
    return collected(term for terms in sums for term in terms.items())


def multiplied(*sums: Terms) -> Terms:
    product = {ONE: Fraction(1)}
    for terms in sums:
        product = collected((m * n, a * b) for m, a in product.items() for n, b in terms.items())
    return product


def scaled(terms: Terms, coefficient: Fraction | int = 1, monomial: Monomial = ONE) -> Terms:
    return {m * monomial: c * coefficient for m, c in terms.items()}


def substituted(terms: Terms, values: Mapping[sp.Expr, Terms]) -> Terms:
    """Return a sum with some generators replaced, where they stand above the fraction bar."""

    def image(monomial: Monomial, coefficient: Fraction) -> Terms:
        replaced = monomial.numerator.where(values.__contains__)
        return multiplied({monomial / replaced: coefficient}, *(values[g] for g, k in replaced for _ in range(k)))

    return added(*(image(*term) for term in terms.items())) if values else terms


def common_factor(terms: Iterable[Monomial]) -> Monomial:
    """Return the monomial that leaves a polynomial with no common factor, when it is divided out."""
    powers = [dict(monomial) for monomial in terms]
    lowest = {g: min(each.get(g, 0) for each in powers) for g in set().union(*powers)}
    return Monomial(item for item in lowest.items() if item[1])


def as_expr(terms: Terms) -> sp.Expr:
    return sp.Add(*(sp.Rational(c.numerator, c.denominator) * monomial.expr for monomial, c in terms.items()))


def generators_of(*sums: Terms) -> list[sp.Expr]:
    return sorted({g for terms in sums for monomial in terms for g, _ in monomial}, key=sp.default_sort_key)


def to_flint(terms: Terms, generators: Sequence[sp.Expr]) -> Poly:
    """Return a sum without negative exponents as a polynomial of FLINT."""
    context = flint.fmpq_mpoly_ctx.get(("x", max(len(generators), 1)), "lex")
    powers = ((dict(monomial), coefficient) for monomial, coefficient in terms.items())
    return context.from_dict({tuple(own.get(g, 0) for g in generators) or (0,): to_fmpq(c) for own, c in powers})


def from_flint(poly: Poly, generators: Sequence[sp.Expr]) -> Terms:
    return {
        Monomial((g, int(k)) for g, k in zip(generators, powers, strict=False) if k): Fraction(int(c.p), int(c.q))
        for powers, c in poly.terms()
    }
