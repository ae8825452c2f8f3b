"""The Jacobian at a symbolic equilibrium, and the equations there by which its polynomial is simplified.

The modeller's definitions, sums of rates and sums in denominators are variables of their own. Entries then have few terms,
and only monomials for denominators, which keeps determinants small. Results are written in N rather than in S + I + R.
"""

import math
import operator
import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, reduce
from itertools import combinations, product
from typing import Any

import flint
import sympy as sp

from epigen.algebra.deferred import Abbreviation
from epigen.algebra.polynomials.rational import Frac, Poly, Ring, degree, variables
from epigen.algebra.polynomials.reduction import cost, reduced
from epigen.algebra.proofs.intervals import enclose
from epigen.algebra.substitution import emptied
from epigen.analysis.derivatives import evaluated
from epigen.analysis.equilibria.equations import EquilibriumEquations, reduced_jacobian
from epigen.analysis.thresholds import length, shortest

#: The most terms to which an expression may grow when the states are put into it.
MAX_SUBSTITUTED = 200_000
#: The most characters of a state's value that is used to simplify.
MAX_RELATION = 150
#: The most terms of two rates from which a state is eliminated, for the same purpose.
MAX_JOINED = 10
#: A formula with more terms than this is not factored for print.
MAX_GROUPED = 80

Entries = dict[tuple[int, int], Frac]


class EquilibriumJacobian:
    """The `entries` of the Jacobian of the rates, or if `discrete` of a step, without the conserved directions.

    They are in a `ring` whose first variable is spare, for the characteristic polynomial. In `short`, entries that
    are 0 at the equilibrium are left out. So is a state's rate per head from its diagonal entry, if the sign of that
    is then plainer: `r - 2*r*x/K - d` becomes `-s/x - r*x/K`.
    """

    def __init__(
        self, equations: EquilibriumEquations, discrete: bool, definitions: Mapping[sp.Symbol, sp.Expr]
    ) -> None:
        self.equations, ranges = equations, equations.region.ranges
        face = equations.face.near(equations.values, ranges)
        jacobian, self.states = reduced_jacobian(face)
        zeros = dict.fromkeys(face.absent, sp.S.Zero)
        jacobian = {place: evaluated(entry, zeros, ranges) for place, entry in jacobian.items()}
        if discrete:
            jacobian |= {(i, i): jacobian.get((i, i), 0) + sp.S.One for i in range(len(self.states))}
        rates = {x: emptied(rate, face.absent) for x, rate in face.rates.items() if x not in zeros}
        named = {emptied(value, face.absent): name for name, value in reversed(list(definitions.items()))}
        named = {value: name for value, name in named.items() if value.free_symbols and not value.is_Atom}
        divisors = list(_divisors(*jacobian.values()))
        self._values = {sp.Dummy(): value for value in dict.fromkeys([*divisors, *named, *_sums_of_rates(face.rates)])}
        self._names = {
            x: Abbreviation.of(named[value].name, value) if value in named else value
            for x, value in self._values.items()
        }
        self._divisors = {value: x for x, value in self._values.items() if value in divisors}
        self.ring = ring = Ring([
            sp.Dummy("x"), *face.rates, *self._values, *self._values.values(), *jacobian.values(), *rates.values(),
            *equations.values.values(),
        ])  # fmt: skip
        self._rates = rates
        entries = {place: self._converted(entry) for place, entry in jacobian.items()}
        self.entries = {place: reduced(entry, self._definitions) for place, entry in entries.items()}
        self.short = {place: entry for place, entry in self.entries.items() if not self._vanishes(entry)}
        for i, x in enumerate(self.states):
            if (i, i) in self.short and x in rates and ranges[x].positive and not discrete:
                rest = reduced(entries[i, i] - self._converted(rates[x]) / ring(x), self._definitions)
                if not rest:
                    del self.short[i, i]
                elif _gains(rest) < _gains(self.short[i, i]):
                    self.short[i, i] = rest

    def _converted(self, expr: sp.Expr) -> Frac:
        """Return an expression in the ring, with a variable for each sum that divides."""
        if _is_division(expr) and expr.base in self._divisors:
            return self.ring(self._divisors[expr.base]) ** int(expr.exp)
        if expr.is_Add or expr.is_Mul:
            return reduce(operator.add if expr.is_Add else operator.mul, map(self._converted, expr.args))
        return self.ring(expr)

    @cached_property
    def _definitions(self) -> list[Poly]:
        """What defines each name: by itself, and by the others where their sums overlap."""
        own = [(self.ring(x) - self._converted(value)).num for x, value in self._values.items()]
        nested = (reduced(Frac(poly), own[:k] + own[k + 1 :]).num for k, poly in enumerate(own))
        return [*own, *(poly for poly in nested if poly and poly not in own)]

    @cached_property
    def _relations(self) -> list[Poly]:
        """What is 0 at the equilibrium, without the factors that are positive. None holds a conserved total."""
        equations, ring = self.equations, self.ring
        values = {} if equations.face.laws else equations.values
        solved = [x - v for x, v in values.items() if length(v) <= MAX_RELATION and not v.has(*equations.forces)]
        rates = [self._primitive(self._converted(rate).num) for rate in self._rates.values()]
        # Two states that each give the other, as E and I do, leave an equation that holds neither.
        joint = [
            primitive
            for (a, b), i in product(combinations(rates, 2), (ring.index[x] for x in self._rates))
            if degree(a, i) == degree(b, i) == 1 and len(a) + len(b) <= MAX_JOINED
            if (primitive := self._primitive(both := a.resultant(b, i))) != both
        ]
        found = [*rates, *joint, *(self._primitive(self._converted(e).num) for e in solved)]
        found += [reduced(Frac(poly), self._definitions).num for poly in found]
        return [*self._definitions, *(poly for k, poly in enumerate(found) if poly and poly not in found[:k])]

    def _primitive(self, poly: Poly) -> Poly:
        """Return a polynomial without the positive variables that divide it."""
        content, ring = poly.term_content(), self.ring
        positive = (i for i in variables(content) if enclose(ring.generators[i], self.equations.region.ranges).positive)
        return poly / math.prod(ring.context.gen(i) ** degree(content, i) for i in positive)

    @cached_property
    def sample(self) -> list[Any]:
        """A point with the states at their values, for parameters that are no roots of any small polynomial."""
        generator, ring = random.Random(0), self.ring
        point = [flint.fmpq(generator.getrandbits(30) + 1, 2**29) for _ in ring.generators]
        for values in (self.equations.values, self._values):
            evaluate = ring.evaluator(list(point))
            for x, value in values.items():
                point[ring.index[x]] = evaluate(value)
        return point

    def _vanishes(self, value: Frac) -> bool:
        return not value.num(*self.sample) and not self.in_parameters(value)

    def in_states(self, value: Frac) -> Frac:
        """Return a value with the definitions written out, as far as that leaves it of a size to work with."""
        return self._substituted(value, self._values)

    def in_parameters(self, value: Frac) -> Frac:
        """As `in_states`, with the states at their values too."""
        return self._substituted(self.in_states(value), self.equations.values)

    def _substituted(self, value: Frac, values: Mapping[sp.Symbol, sp.Expr]) -> Frac:
        with suppress(OverflowError):
            for x, expr in values.items():
                if max(degree(p, self.ring.index[x]) for p in (value.num, value.den)) > 0:
                    value = value.substitute(self.ring.index[x], self.ring(expr), MAX_SUBSTITUTED)
        return value

    def simplified(self, *forms: Frac) -> Frac:
        """Return the shortest form of a value that is found from these, by the equations of the equilibrium."""
        return min((reduced(form, self._relations) for form in forms), key=cost)

    def formulas(self, value: Frac) -> tuple[sp.Expr, sp.Expr]:
        """Return a value as an expression in the states, and as one that keeps the names of the definitions."""
        ring = self.ring
        if len(value) > MAX_GROUPED:
            expr = ring.expanded(value.num) / ring.expanded(value.den)
        elif len(value.den) > 1 or value.den.is_one():
            expr = ring.expr(value)
        else:
            parts: dict[str, Frac] = {}
            for powers, c in value.num.terms():
                term = Frac(ring.context.from_dict({powers: c}), value.den)
                parts[str(term.den)] = parts.get(str(term.den), ring(0)) + term
            expr = shortest([ring.expr(value), sp.Add(*map(ring.expr, parts.values()))])
        return expr.xreplace(self._values), expr.xreplace(self._names)

    def matrix(self, entries: Entries, size: int) -> sp.Matrix:
        return sp.Matrix(size, size, lambda i, j: self.formulas(entries[i, j])[0] if (i, j) in entries else 0)


def _is_division(expr: sp.Expr) -> bool:
    return bool(expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and expr.exp < 0)


def _divisors(*exprs: sp.Expr) -> Iterator[sp.Expr]:
    """Yield the sums by which the terms of some expressions are divided."""
    for expr in exprs:
        if _is_division(expr):
            yield expr.base
        elif expr.is_Add or expr.is_Mul:
            yield from _divisors(*expr.args)


def _sums_of_rates(rates: Mapping[sp.Symbol, sp.Expr]) -> Iterator[sp.Expr]:
    """Yield the sum of the constant rates at which each state is left, if there are several."""
    for x, rate in rates.items():
        shares = (-term / x for term in sp.Add.make_args(rate) if term.has(x))
        terms = [term for share in shares for term in sp.Add.make_args(share) if not term.has(*rates)]
        if (total := sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))).is_Add:
            yield total


def _gains(entry: Frac) -> int:
    """Return how many terms of a diagonal entry have the sign that makes for growth."""
    return sum(c > 0 for c in entry.num.coeffs())
