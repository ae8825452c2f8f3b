"""Power series whose coefficients are computed on demand, in any arithmetic.

The recurrences are those of Griewank and Walther, Evaluating Derivatives (2008), chapter 13.
"""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from math import inf
from typing import Any

import sympy as sp

from epigen.algebra.arithmetic import Arithmetic, Scope, Value
from epigen.algebra.calculus import partial

#: A series whose first coefficients, this many, all vanish is taken for 0 when it divides.
MAX_VALUATION = 8


class Series:
    """`series[k]` is the coefficient of the k-th power. Those beyond `degree` are 0."""

    def __init__(self, field: Arithmetic, rule: Callable[[int], Value], degree: float = inf) -> None:
        self.field = field
        self.degree = degree
        self._rule = rule
        self._known: list[Value] = []

    def __getitem__(self, k: int) -> Value:
        if k > self.degree:
            return self.field.number(sp.S.Zero)
        while len(self._known) <= k:
            self._known.append(self.field.keep(self._rule(len(self._known))))
        return self._known[k]

    def __add__(self, other: "Series") -> "Series":
        return add([self, other])

    def __neg__(self) -> "Series":
        return Series(self.field, lambda k: -self[k], self.degree)

    def __sub__(self, other: "Series") -> "Series":
        return Series(self.field, lambda k: self[k] - other[k], max(self.degree, other.degree))

    def __mul__(self, other: "Series") -> "Series":
        return Series(self.field, lambda k: self.convolve(other, k), self.degree + other.degree)

    def __truediv__(self, other: "Series") -> "Series":
        if shift := other.valuation():
            if not all(self.field.is_zero(self[k]) for k in range(shift)):
                raise ZeroDivisionError("the series has a pole")
            return self._lowered(shift) / other._lowered(shift)
        inverse = self.field.keep(self.field.number(sp.S.One) / other[0])
        quotient: Series = Series(
            self.field,
            lambda k: (self[k] - other.convolve(quotient, k, first=1)) * inverse,
            self.degree if other.degree == 0 else inf,
        )
        return quotient

    def __pow__(self, n: int) -> "Series":
        if n <= 0:
            one = polynomial(self.field, [self.field.number(sp.S.One)])
            return one / self**-n if n else one
        if n == 1:
            return self
        half = self ** (n // 2)
        return half * half * self if n % 2 else half * half

    def convolve(self, other: "Series", k: int, first: int = 0) -> Value:
        """Return the sum of `self[j]*other[k - j]` from `j = first`."""
        indices = range(int(max(first, k - other.degree)), int(min(k, self.degree)) + 1)
        return _total(self.field, [self[j] * other[k - j] for j in indices])

    def valuation(self) -> int:
        """Return the lowest power whose coefficient is not 0."""
        for k in range(MAX_VALUATION):
            if not self.field.is_zero(self[k]):
                return k
        raise ZeroDivisionError("division by a series that is 0")

    def derivative(self) -> "Series":
        return Series(self.field, lambda k: self[k + 1] * self.field.number(sp.Integer(k + 1)), self.degree - 1)

    def _lowered(self, shift: int) -> "Series":
        return Series(self.field, lambda k: self[k + shift], max(self.degree - shift, 0))


def _total(field: Arithmetic, terms: Sequence[Value]) -> Value:
    if terms and isinstance(terms[0], sp.Expr):
        return sp.Add(*terms)
    return reduce(operator.add, terms) if terms else field.number(sp.S.Zero)


def polynomial(field: Arithmetic, coefficients: Sequence[Value]) -> Series:
    return Series(field, coefficients.__getitem__, len(coefficients) - 1)


def add(terms: Sequence[Series]) -> Series:
    field = terms[0].field
    return Series(field, lambda k: _total(field, [s[k] for s in terms if k <= s.degree]), max(s.degree for s in terms))


def chain(value: Callable[[], Value], inner: Series, outer: Callable[[], Series]) -> Series:
    """Return the series that starts at `value()` and whose derivative is `outer() * inner'`."""
    field, rate = inner.field, inner.derivative()
    if inner.degree == 1:
        # One product a term: the two factors are then constants that can be computed ahead.
        def rule(k: int) -> Value:
            return field.keep(inner[1] / field.number(sp.Integer(k))) * outer()[k - 1]
    else:

        def rule(k: int) -> Value:
            return rate.convolve(outer(), k - 1) / field.number(sp.Integer(k))

    return Series(field, lambda k: rule(k) if k else value(), inf if inner.degree else 0)


class SeriesArithmetic(Arithmetic):
    """Series over `field`. A conditional takes the branch that holds where the series start.

    `terms` coefficients of each stored value are computed at once, which keeps recursion shallow. Series that start
    alike, as `dt*a` and `dt*b` do, are compared by the first of these coefficients in which they differ.
    `counts` orders the factors of a product, as in `products.factor_counts`.
    """

    def __init__(self, field: Arithmetic, terms: int = 0, counts: Counter[sp.Expr] | None = None) -> None:
        self.field = field
        self.terms = terms
        self.counts = counts or Counter()

    def constant(self, x: Value) -> Series:
        return polynomial(self.field, [x])

    def number(self, constant: sp.Expr) -> Series:
        return self.constant(self.field.number(constant))

    def compare(self, relation: str, a: Series, b: Series) -> Any:
        return self.field.compare(relation, *self._deciding(a, b))

    def compare_at_kink(self, function: sp.FunctionClass, relation: str, a: Series, b: Series) -> Any:
        return self.field.compare_at_kink(function, relation, *self._deciding(a, b))

    def _deciding(self, a: Series, b: Series) -> tuple[Value, Value]:
        k = next((k for k in range(self.terms) if not self.field.is_zero(a[k] - b[k])), 0)
        return a[k], b[k]

    def keep(self, x: Series) -> Series:
        for k in range(self.terms):
            x[k]
        return x

    def ratio(self, a: Series, b: Series) -> Series:
        return a / b if self.pivot_size(b) else b

    def select(self, condition: sp.Basic, a: Series, b: Series) -> Series:
        return Series(self.field, lambda k: self.field.select(condition, a[k], b[k]), max(a.degree, b.degree))

    def pivot_size(self, x: Series) -> Any:
        return next((MAX_VALUATION - k for k in range(MAX_VALUATION) if not self.field.is_zero(x[k])), 0)

    def settled(self, corrections: Sequence[Series], iterates: Sequence[Series], iterations: int) -> bool:  # noqa: ARG002
        if iterations == 1 and not all(self.field.is_zero(c[0]) for c in corrections):
            raise ArithmeticError("the implicit equations do not hold at the current state when dt is 0")
        # Each iteration doubles the number of coefficients that are right.
        return bool(2**iterations >= self.terms)

    def scope(self, values: Mapping[sp.Symbol, Value]) -> Scope:
        return _SeriesScope(self, values)


class _SeriesScope(Scope):
    arithmetic: SeriesArithmetic

    def __init__(self, arithmetic: SeriesArithmetic, values: Mapping[sp.Symbol, Value]) -> None:
        super().__init__(arithmetic, values)
        self._prefixes: dict[tuple[sp.Expr, ...], Series] = {}

    def _sum(self, terms: list[Series]) -> Series:
        return add(terms)

    def _product(self, expr: sp.Expr) -> Series:
        def divides(factor: sp.Expr) -> bool:
            return bool(factor.is_Pow and factor.exp.is_Integer and factor.exp < 0)

        def operand(factor: sp.Expr) -> Series:
            series: Series = self(1 / factor if divides(factor) else factor)
            return series

        # A divisor that vanishes at the start comes last, when all that can cancel it is there.
        last = [f for f in expr.args if divides(f) and self.arithmetic.field.is_zero(operand(f)[0])]
        constants = [f for f in expr.args if f not in last and operand(f).degree == 0]
        varying = [f for f in expr.args if f not in last and f not in constants]
        varying.sort(key=lambda f: -self.arithmetic.counts[f])
        if first := next((f for f in varying if not divides(f)), None):
            varying = [first, *(f for f in varying if f is not first)]
        groups = [self._fold(group, divides, operand) for group in (varying, constants) if group]
        product: Series = reduce(operator.mul, groups) if groups else self(sp.S.One)
        return reduce(operator.truediv, map(operand, last), product)

    def _fold(
        self, factors: list[sp.Expr], divides: Callable[[sp.Expr], bool], operand: Callable[[sp.Expr], Series]
    ) -> Series:
        product: Series = self(factors[0])
        for count, factor in enumerate(factors[1:], 2):
            prefix = tuple(factors[:count])
            if prefix not in self._prefixes:
                self._prefixes[prefix] = product / operand(factor) if divides(factor) else product * operand(factor)
            product = self._prefixes[prefix]
        return product

    def _power(self, expr: sp.Expr) -> Series:
        if expr.exp.is_Integer:
            return super()._power(expr)  # type: ignore[no-any-return]
        base, exponent, field = self(expr.base), self(expr.exp), self.arithmetic.field

        def start() -> Value:
            return field.power(base[0], exponent[0])

        if exponent.degree:
            return chain(start, exponent * self(sp.log(expr.base, evaluate=False)), lambda: self(expr))
        outer: list[Series] = []

        def derivative() -> Series:
            if not outer:
                outer.append(self(expr) / base * exponent)
            return outer[0]

        return chain(start, base, derivative)

    def _function(self, expr: sp.Expr) -> Series:
        inner, field = self(expr.args[0]), self.arithmetic.field
        if isinstance(expr, sp.floor):
            return self.arithmetic.constant(field.apply(sp.floor, inner[0]))
        return chain(lambda: field.apply(expr.func, inner[0]), inner, lambda: self(partial(expr, 0)))


def solution(
    arithmetic: SeriesArithmetic,
    rates: Mapping[sp.Symbol, sp.Expr],
    start: Iterable[Value],
    others: Mapping[sp.Symbol, Series],
    scale: Value,
) -> list[Series]:
    """Return the Taylor series of the solution of `x' = rates[x]`, in the elapsed time over `scale`."""
    field = arithmetic.field

    def integral(first: Value, rate: sp.Expr) -> Series:
        return Series(
            field, lambda k: field.keep(scale / field.number(sp.Integer(k))) * scope(rate)[k - 1] if k else first
        )

    states = [integral(first, rate) for first, rate in zip(start, rates.values(), strict=True)]
    scope = arithmetic.scope({**others, **dict(zip(rates, states, strict=True))})
    return states
