"""The canonical form of a rate: a sum of monomials that is the same however the rate was spelled.

Products are multiplied out, and quotients are split into partial fractions. The generators are names, irreducible
denominators, and functions of arguments that are themselves canonical. A conditional is a sum over indicators, and a
sum or an integral is taken term by term. Last, a function of the states that is not 0 without them is written as
that value plus a rest, so that `S - S*exp(-b*I)` is the one term `S*(1 - exp(-b*I))`, which plainly needs `I`.
"""

import math
from collections.abc import Collection, Mapping
from fractions import Fraction

import sympy as sp

from epigen.algebra.functions import (
    DomainIntegral,
    IndexProduct,
    IndexReduction,
    IndexSum,
    Item,
    Lag,
    Lookup,
    choose,
    relation_gap,
)
from epigen.algebra.polynomials.monomials import (
    ONE,
    Monomial,
    Terms,
    added,
    as_expr,
    common_factor,
    from_flint,
    generators_of,
    multiplied,
    scaled,
    substituted,
    to_flint,
)
from epigen.algebra.polynomials.partial_fractions import partial_fractions
from epigen.algebra.polynomials.rational import Ring
from epigen.algebra.proofs.intervals import enclose
from epigen.algebra.substitution import numerators_emptied
from epigen.system.system import System

#: A product of sums is left as it stands if it would give more terms than this.
MAX_TERMS = 20_000
#: A sum is factored for display up to this many terms, and written as one conditional up to this many conditions.
MAX_FACTORED, MAX_CONDITIONS = 60, 3
#: `exp(2*x)` is the square of `exp(x)` up to this multiple. A larger one would make polynomials of high degree.
MAX_MULTIPLE = 8
#: What stands for a small state, or for a parameter without a value, where only a sign is wanted.
SMALL = sp.Rational(1, 1009)

#: The canonical form of each state's rate.
Rows = Mapping[sp.Symbol, Terms]
_UNIT: Terms = {ONE: Fraction(1)}


class CanonicalForm:
    """Gives the terms of expressions in the names of one system, and says which states a term needs."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.states = frozenset(system.states)
        self._denominators: dict[sp.Expr, Terms] = {}
        #: For each generator that is the rest of a function, its terms in the function itself.
        self._rests: dict[sp.Expr, Terms] = {}
        self._shifts: dict[sp.Expr, Terms] = {}
        self._expansions: dict[sp.Expr, Terms] = {}
        self._known: dict[sp.Expr, Terms] = {}
        self._needs: dict[sp.Expr, frozenset[sp.Symbol]] = {}

    def __call__(self, expr: sp.Expr) -> Terms:
        if expr not in self._known:
            terms = self._normal(expr)
            functions = {g for monomial in terms for g, k in monomial if k > 0 and not self.is_plain(g)}
            self._known[expr] = substituted(terms, {g: self._shifted(g) for g in functions if self.varies(g)})
        return self._known[expr]

    # ---- What a term says

    def varies(self, generator: sp.Expr) -> bool:
        return not self.states.isdisjoint(generator.free_symbols)

    @staticmethod
    def is_plain(generator: sp.Expr) -> bool:
        """Return whether a generator is a name, or one in another group, at another time or in total."""
        return generator.is_Symbol or isinstance(generator, Item | Lag | IndexSum | DomainIntegral)

    def vanishes(self, expr: sp.Expr, absent: Collection[sp.Symbol]) -> bool:
        return bool(numerators_emptied(expr, absent, self.system.ranges) == 0)

    def needs(self, monomial: Monomial) -> frozenset[sp.Symbol]:
        """Return the states without any one of which a term is 0."""
        for g in monomial.numerator.generators - self._needs.keys():
            self._needs[g] = frozenset(x for x in g.free_symbols & self.states if self.vanishes(g, {x}))
        return frozenset().union(*(self._needs[g] for g, k in monomial if k > 0))

    def reactants(self, monomial: Monomial) -> Monomial:
        """Return the factors above the fraction bar that hold states."""
        return monomial.numerator.where(self.varies)

    def meeting(self, monomial: Monomial) -> Monomial:
        """Return those of the `reactants` that are states, and not functions of them."""
        return self.reactants(monomial).where(self.is_plain)

    def met(self, monomial: Monomial) -> frozenset[sp.Symbol]:
        """Return the states that the `reactants` hold."""
        return self.states.intersection(x for g in self.reactants(monomial).generators for x in g.free_symbols)

    def constants(self, monomial: Monomial) -> Monomial:
        """Return the factors that hold no state."""
        return monomial.where(lambda g: not self.varies(g))

    def is_constant_multiple(self, monomial: Monomial, divisor: Monomial) -> bool:
        """Return whether a term is another times factors that hold no state."""
        return divisor.divides(monomial) and not self.varies((monomial / divisor).expr)

    def presumed_sign(self, terms: Terms) -> int:
        """Return the sign of a sum by the bounds, or else at the defaults with the other factors small."""
        expr = as_expr(terms)
        if sign := enclose(expr, self.system.ranges).sign:
            return sign
        if expr.has(IndexProduct):
            # The sign of `1 - prod(1 - b*I[j], j)` is taken as in a model with one group.
            expr = expr.replace(lambda e: isinstance(e, Item | IndexReduction | Lookup), lambda e: e.args[0])
        defaults = {x: value for x, value in self.system.defaults.items() if value.is_number}
        above = {x for monomial in terms for g in monomial.numerator.generators for x in g.free_symbols}
        divisors = {g for g in generators_of(terms) if g.is_Symbol} - above - self.states
        try:
            value = expr.xreplace({x: 1 / SMALL if x in divisors else SMALL for x in expr.free_symbols} | defaults)
            return -1 if value < 0 else 1 if value > 0 else 0
        except (TypeError, ValueError):
            return 0

    def factorisation(self, terms: Terms) -> tuple[Fraction, Monomial, list[tuple[Terms, int]]]:
        """Return a sum as a number, a monomial, and irreducible polynomials with their multiplicities.

        Each polynomial is presumed positive, and any constant term that it has is 1 or -1.
        """
        common = common_factor(terms)
        polynomial = scaled(terms, 1, common**-1)
        generators = generators_of(polynomial)
        content, irreducibles = to_flint(polynomial, generators).factor()
        coefficient, factors = Fraction(int(content.p), int(content.q)), []
        for poly, power in irreducibles:
            factor = from_flint(poly, generators)
            scale = abs(factor.get(ONE, Fraction(1))) * (self.presumed_sign(factor) or 1)
            coefficient *= scale ** int(power)
            factors.append((scaled(factor, 1 / scale), int(power)))
        return coefficient, common, factors

    # ---- Back to an expression

    def expr(self, terms: Terms) -> sp.Expr:
        """Return a sum as a paper would print it."""
        whole = substituted(terms, self._rests)
        indicators = [g for g in generators_of(whole) if _is_indicator(g)]
        if 0 < len(indicators) <= MAX_CONDITIONS:
            holds, fails = (self.expr(substituted(whole, {indicators[0]: value})) for value in (_UNIT, {}))
            found = choose(indicators[0].args[0].cond, holds, fails)
        else:
            found = _factored(terms) if whole == terms else min(_factored(terms), _factored(whole), key=sp.count_ops)
        return found

    # ---- The way there

    def _normal(self, expr: sp.Expr) -> Terms:
        terms = partial_fractions(self._expanded(expr), self._denominators)
        return added(*(scaled(self._merged(monomial), coefficient) for monomial, coefficient in terms.items()))

    def _respelled(self, expr: sp.Basic) -> sp.Basic:
        return as_expr(self._normal(expr)) if isinstance(expr, sp.Expr) else expr

    def _expanded(self, expr: sp.Expr) -> Terms:
        if expr not in self._expansions:
            self._expansions[expr] = self._expand(expr)
        return self._expansions[expr]

    def _expand(self, expr: sp.Expr) -> Terms:
        if expr.is_Rational:
            return {ONE: Fraction(expr.p, expr.q)} if expr else {}
        if expr.is_Add:
            return added(*map(self._expanded, expr.args))
        if expr.is_Mul:
            return self._product(list(map(self._expanded, expr.args)), expr)
        if expr.is_Pow or isinstance(expr, sp.exp):
            return self._power(*expr.as_base_exp())
        if isinstance(expr, IndexSum | DomainIntegral):
            return self._term_by_term(expr)
        if isinstance(expr, sp.Piecewise):
            return self._conditional(expr) if self.varies(expr) else _generator(expr)
        if isinstance(expr, sp.log) and self._is_below_one(expr.args[0]):
            # Generators are taken as positive, and a hazard is often written `-log(1 - p)`.
            return scaled(_generator(sp.log(self._respelled(1 / expr.args[0]), evaluate=False)), -1)
        return _generator(expr.func(*map(self._respelled, expr.args)) if expr.args else expr)

    def _is_below_one(self, expr: sp.Expr) -> bool:
        """Return whether that is so by the bounds, or at the defaults and not only because a name is presumed small."""
        if sign := enclose(expr - 1, self.system.ranges).sign:
            return sign < 0
        return self.presumed_sign(self._expanded(expr - 1)) < 0 < self.presumed_sign(self._expanded(expr - 10 * SMALL))

    def _product(self, factors: list[Terms], whole: sp.Expr) -> Terms:
        return multiplied(*factors) if math.prod(map(len, factors)) <= MAX_TERMS else _generator(whole)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Terms:
        if exponent.is_Integer and base is not sp.E:
            terms = self._expanded(base) if exponent > 0 else self._reciprocal(base)
            if len(terms) == 1:
                return {m ** abs(int(exponent)): c ** abs(int(exponent)) for m, c in terms.items()}
            return self._product([terms] * abs(int(exponent)), base**exponent)
        base, factors = self._respelled(base), []
        for monomial, c in self._normal(exponent).items():
            whole = math.floor(c) if not monomial and base is not sp.E else 0
            factors += [self._power(base, sp.Integer(whole))] if whole else []
            if c := c - whole:
                multiple = int(c) if c.denominator == 1 and abs(c) <= MAX_MULTIPLE else 1 if c > 0 else -1
                factors.append(_generator(base ** as_expr({monomial: c / multiple}), multiple))
        return multiplied(*factors)

    def _reciprocal(self, expr: sp.Expr) -> Terms:
        """Return `1/expr`, with a generator for each irreducible polynomial below the fraction bar."""
        terms = self._expanded(expr)
        below = common_factor(terms).where(self._denominators.__contains__)
        numerator = substituted(scaled(terms, 1, below**-1), self._denominators)
        if not numerator:
            return _generator(expr, -1)
        coefficient, common, factors = self.factorisation(numerator)
        monomial = common * below
        for factor, power in factors:
            generator = grouped if (grouped := _factored(factor)).is_Add else as_expr(factor)
            self._denominators[generator] = factor
            monomial *= Monomial.of(generator, power)
        return substituted({monomial**-1: 1 / coefficient}, self._denominators)

    def _term_by_term(self, total: sp.Expr) -> Terms:
        body, *variables = total.args
        system = self.system

        def inside(generator: sp.Expr) -> bool:
            if isinstance(total, IndexSum):
                return variables[0] in system.indexing.free(generator)
            return system.varies_on_grid(generator)

        return added(*(
            scaled(_generator(total.func(m.where(inside).expr, *variables)), c, m / m.where(inside))
            for m, c in self(body).items()
        ))  # fmt: skip

    def _conditional(self, expr: sp.Piecewise) -> Terms:
        terms: Terms = {}
        for value, condition in reversed(expr.args):
            change = added(self._expanded(value), scaled(terms, -1))
            terms = added(
                terms, self._product([self._indicator(condition), change], choose(condition, as_expr(change), 0))
            )
        return terms

    def _indicator(self, condition: sp.Basic) -> Terms:
        """Return what is 1 where a condition holds and else 0, in indicators of strict inequalities and equations."""
        if condition in (sp.true, sp.false):
            return _UNIT if condition else {}
        if isinstance(condition, sp.And):
            return multiplied(*map(self._indicator, condition.args))
        if isinstance(condition, sp.Or | sp.Ge | sp.Le | sp.Ne):
            opposite = sp.And(*map(sp.Not, condition.args)) if isinstance(condition, sp.Or) else condition.negated
            return added(_UNIT, scaled(self._indicator(opposite), -1))
        if not condition.is_Relational:
            return self._indicator(condition.to_nnf(simplify=False))
        if not isinstance(condition, sp.Eq):
            condition = self._respelled(relation_gap(condition)) > 0
        return _generator(choose(condition, sp.S.One, sp.S.Zero))

    def _merged(self, monomial: Monomial) -> Terms:
        """Return a monomial with its powers of one base as one generator, and no indicator squared."""
        if all(g.is_Symbol or g in self._denominators for g, _ in monomial):
            return {monomial: Fraction(1)}
        factors, exponents = [], dict[tuple[sp.Expr, bool], sp.Expr]()
        for g, k in monomial:
            base, exponent = g.as_base_exp()
            if exponent == 1:
                factors.append(_generator(g, 1 if _is_indicator(g) else k))
            elif self.varies(g):
                key = base, self.varies(exponent)
                exponents[key] = exponents.get(key, 0) + k * exponent
            else:
                # Constant exponentials stay apart, so that a survival factor divides a longer one.
                factors.append(_generator(g ** (1 if k > 0 else -1), abs(k)) if base is sp.E else _generator(g, k))
        for (base, _), exponent in exponents.items():
            factors.append(self._power(base, exponent) if exponent.is_Rational else _generator(base**exponent))
        return multiplied(*factors)

    def _shifted(self, function: sp.Expr) -> Terms:
        """Return a function of the states as its value without them, plus or minus a rest that is presumed positive."""
        if function not in self._shifts:
            self._shifts[function] = whole = _generator(function)
            start = numerators_emptied(function, self.states, self.system.ranges)
            if start not in (0, sp.nan) and not self.varies(start) and not start.has(sp.Rel, sp.Max, sp.Min):
                rest = added(whole, scaled(self._normal(start), -1))
                sign = -1 if _is_indicator(function) else self.presumed_sign(rest) or 1
                self._rests[generator := sign * (function - start)] = scaled(rest, sign)
                self._shifts[function] = added(self._normal(start), {Monomial.of(generator): Fraction(sign)})
        return self._shifts[function]


def _generator(expr: sp.Expr, exponent: int = 1) -> Terms:
    if expr.is_Rational:
        return {ONE: Fraction(expr.p, expr.q) ** exponent} if expr else {}
    return {Monomial.of(expr, exponent): Fraction(1)}


def _is_indicator(generator: sp.Expr) -> bool:
    return isinstance(generator, sp.Piecewise) and [value for value, _ in generator.args] == [1, 0]


def _factored(terms: Terms) -> sp.Expr:
    """Return a sum with its common factor in front, and the terms over each denominator factored."""
    shared = common_factor(terms).numerator / common_factor(m**-1 for m in terms).numerator
    size = sizes.pop() if len(sizes := set(map(abs, terms.values()))) == 1 and shared else Fraction(1)
    groups: dict[Monomial, Terms] = {}
    for monomial, coefficient in scaled(terms, 1 / size, shared**-1).items():
        groups.setdefault(monomial / monomial.numerator, {})[monomial.numerator] = coefficient

    def product(group: Terms) -> sp.Expr:
        if not 1 < len(group) <= MAX_FACTORED:
            return as_expr(group)
        names = {g: g if g.is_Symbol else sp.Dummy() for g in generators_of(group)}
        ring = Ring(names.values())
        return ring.expr(to_flint(group, list(names))).xreplace({name: g for g, name in names.items()})

    parts = [product(group) * below.expr for below, group in groups.items()]
    return sp.Mul(sp.Rational(size), shared.expr, sp.Add(*parts))
