"""Rational functions, by FLINT, and their way to and from sympy."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, reduce
from typing import Any, TypeVar

import flint
import sympy as sp

#: A `flint.fmpq_mpoly`.
Poly = Any
Value = TypeVar("Value", bound=Any)
#: A polynomial with more terms than this is grouped by one of its two commonest variables: to try all is slow.
MAX_COMPARED = 30


class Frac:
    """A quotient of polynomials in lowest terms, whose denominator is monic."""

    __slots__ = ("den", "num")

    def __init__(self, num: Poly, den: Poly | None = None, coprime: bool = False) -> None:
        if den is None:
            den = num.context().constant(1)
        elif den.is_zero():
            raise ZeroDivisionError("a denominator is identically 0")
        elif not den.is_one():
            num, den = (num, den) if coprime else _cancelled(num, den)
            num, den = num / den.leading_coefficient(), den / den.leading_coefficient()
        self.num, self.den = num, den

    def __add__(self, other: "Frac") -> "Frac":
        if self.den == other.den:
            return Frac(self.num + other.num, self.den)
        common = self.den.gcd(other.den)
        mine, theirs = self.den / common, other.den / common
        num, common = _cancelled(self.num * theirs + other.num * mine, common)
        return Frac(num, common * mine * theirs, coprime=True)

    def __neg__(self) -> "Frac":
        return Frac(-self.num, self.den, coprime=True)

    def __sub__(self, other: "Frac") -> "Frac":
        return self + -other

    def __mul__(self, other: "Frac") -> "Frac":
        (a, d), (c, b) = _cancelled(self.num, other.den), _cancelled(other.num, self.den)
        return Frac(a * c, b * d, coprime=True)

    def __truediv__(self, other: "Frac") -> "Frac":
        return self * other**-1

    def __pow__(self, n: int) -> "Frac":
        num, den = (self.num, self.den) if n >= 0 else (self.den, self.num)
        return Frac(num ** abs(n), den ** abs(n), coprime=True)

    def __bool__(self) -> bool:
        return not self.num.is_zero()

    def __len__(self) -> int:
        return len(self.num) + len(self.den)

    def substitute(self, variable: int, value: "Frac", max_terms: float = math.inf) -> "Frac":
        """Replace a variable, unless that gives over `max_terms` terms before like ones are collected."""
        excess = degree(self.den, variable) - degree(self.num, variable)
        if not self or (not excess and not degree(self.num, variable)):
            return self
        power = max(degree(self.num, variable), degree(self.den, variable))
        _check_size(len(self) * math.comb(max(len(value) - 2, 0) + power, power), max_terms)
        num, den = cleared(self.num, variable, value), cleared(self.den, variable, value)
        return Frac(num * value.den ** max(excess, 0), den * value.den ** max(-excess, 0))

    def at(self, point: Sequence[Any]) -> Any:
        return self.num(*point) if self.den.is_one() else self.num(*point) / self.den(*point)


def _cancelled(a: Poly, b: Poly) -> tuple[Poly, Poly]:
    return (a, b) if b.is_one() or (common := a.gcd(b)).is_one() else (a / common, b / common)


def _check_size(terms: int, max_terms: float) -> None:
    if terms > max_terms:
        raise OverflowError("the polynomials grow too large")


def degree(poly: Poly, variable: int) -> int:
    return int(poly.degrees()[variable])


def variables(poly: Poly) -> set[int]:
    return {i for i, d in enumerate(poly.degrees()) if d > 0}


def coefficients(poly: Poly, variable: int) -> list[Poly]:
    """Return the coefficients of the powers of a variable, from the constant up."""
    generator, found = poly.context().gen(variable), []
    while not poly.is_zero():
        poly, remainder = divmod(poly, generator)
        found.append(remainder)
    return found or [poly]


def cleared(poly: Poly, variable: int, value: Frac) -> Poly:
    """Return a polynomial at `variable = value`, times the value's denominator to the polynomial's degree."""
    *lower, total = coefficients(poly, variable)
    for k, coefficient in enumerate(reversed(lower), 1):
        total = total * value.num + coefficient * value.den**k
    return total


def factors(poly: Poly) -> list[Poly]:
    """Return the distinct irreducible factors, the shortest first."""
    return sorted((factor for factor, _ in poly.factor()[1]), key=len)


def to_fmpq(number: Any) -> Any:
    return flint.fmpq(int(number.numerator), int(number.denominator))


def to_rational(number: Any) -> sp.Rational:
    return sp.Rational(int(number.numerator), int(number.denominator))


class Ring:
    """Polynomials in the symbols of some expressions. Any part that is not rational counts as a variable too.

    Up to `spare` further variables can come up in the expressions that are converted later.
    """

    def __init__(self, exprs: Iterable[sp.Basic], spare: int = 0) -> None:
        self.index: dict[sp.Expr, int] = {}
        pending, seen = list(exprs), set()
        for expr in pending:
            if expr not in seen:
                seen.add(expr)
                if expr.is_Add or expr.is_Mul or expr.is_Relational or (expr.is_Pow and expr.exp.is_Integer):
                    pending.extend(expr.args)
                elif not expr.is_Rational:
                    self.index.setdefault(_root_and_power(expr)[0], len(self.index))
        self.generators = list(self.index)
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(len(self.index) + spare, 1)), "lex")
        self._known: dict[sp.Expr, Frac] = {}

    def __call__(self, expr: sp.Expr | int) -> Frac:
        expr = sp.S(expr)
        if expr not in self._known:
            if expr.is_Rational:
                value = Frac(self.context.constant(to_fmpq(expr)))
            elif expr.is_Add or expr.is_Mul:
                value = reduce(operator.add if expr.is_Add else operator.mul, map(self, expr.args))
            elif expr.is_Pow and expr.exp.is_Integer:
                value = self(expr.base) ** int(expr.exp)
            else:
                root, power = _root_and_power(expr)
                if root not in self.index:
                    if len(self.index) == self.context.nvars():
                        raise OverflowError("too many distinct functions")
                    self.index[root] = len(self.generators)
                    self.generators.append(root)
                value = Frac(self.context.gen(self.index[root])) ** power
            self._known[expr] = value
        return self._known[expr]

    def at(self, expr: sp.Expr, point: Sequence[Any]) -> Any:
        """Return the value of an expression at a rational point, without multiplying it out."""
        return self.evaluator(point)(expr)

    def composed(self, expr: sp.Expr, values: Sequence[Frac], max_terms: int) -> Frac:
        """Return an expression with `values` for the variables, unless a product of parts exceeds `max_terms`."""

        def add(a: Frac, b: Frac) -> Frac:
            _check_size(0 if a.den == b.den else len(a.num) * len(b.den) + len(a.den) * len(b.num), max_terms)
            return a + b

        def multiply(a: Frac, b: Frac) -> Frac:
            _check_size(len(a.num) * len(b.num) + len(a.den) * len(b.den), max_terms)
            return a * b

        return self.evaluator(values, self, add, multiply)(expr)

    def evaluator(
        self,
        values: Sequence[Value],
        number: Callable[[sp.Rational], Any] = to_fmpq,
        add: Callable[[Value, Value], Value] = operator.add,
        multiply: Callable[[Value, Value], Value] = operator.mul,
    ) -> Callable[[sp.Expr], Value]:
        """Return what evaluates expressions with `values` for the variables, in any arithmetic, each part once."""

        @cache
        def value(part: sp.Expr) -> Value:
            if part.is_Rational:
                return number(part)  # type: ignore[no-any-return]
            if part.is_Add or part.is_Mul:
                return reduce(add if part.is_Add else multiply, map(value, part.args))
            base, power = part.args if part.is_Pow and part.exp.is_Integer else _root_and_power(part)
            found = values[self.index[base]] if base in self.index else value(base)
            factor: Value = found if power > 0 else found**-1
            return reduce(multiply, [factor] * abs(int(power)))

        return value

    def expanded(self, poly: Poly) -> sp.Expr:
        return sp.Add(*(
            sp.Mul(to_rational(c), *(x ** int(n) for x, n in zip(self.generators, powers, strict=False) if n))
            for powers, c in poly.terms()
        ))  # fmt: skip

    def expr(self, value: Frac | Poly, times: sp.Expr = sp.S.One) -> sp.Expr:
        """Return a rational function as a paper would print it: factored, and each factor grouped."""
        num, den = (value.num, value.den) if isinstance(value, Frac) else (value, self.context.constant(1))
        (above, upper), (below, lower) = num.factor(), den.factor()
        constant = above / below
        parts: list[list[Any]] = [[p, int(k)] for p, k in upper] + [[p, -int(k)] for p, k in lower]
        mixed = [part for part in parts if part[1] % 2 and len({c > 0 for c in part[0].coeffs()}) > 1]
        # A factor like `1 - p` keeps its constant positive, unless that leaves a minus sign in front.
        for part in mixed:
            least = min(map(sum, part[0].monoms()))
            if all(c < 0 for powers, c in part[0].terms() if sum(powers) == least) and self._plain(part[0]):
                constant, part[0] = -constant, -part[0]
        if constant < 0 and mixed:
            part = min(
                mixed, key=lambda part: (self._plain(part[0]), part[0].total_degree() == 1 and len(part[0]) == 2)
            )
            constant, part[0] = -constant, -part[0]
        return sp.Mul(to_rational(constant), times, *(self._grouped(part) ** power for part, power in parts))

    def _plain(self, poly: Poly) -> bool:
        return all(self.generators[i].is_Symbol for i in variables(poly))

    def _grouped(self, poly: Poly) -> sp.Expr:
        """Return an irreducible polynomial collected in one variable, if its coefficients then factor well."""
        if not 2 < len(poly) <= 400 or poly.total_degree() == 1:
            return self.expanded(poly)

        def length(variable: int) -> int:
            parts = [part for c in coefficients(poly, variable) for part, _ in c.factor()[1]]
            return sum(1 + sum(map(bool, powers)) for part in parts for powers in part.monoms())

        options = sorted(variables(poly))
        if len(poly) > MAX_COMPARED:
            options = sorted(options, key=lambda i: len(poly.subs({i: 0})))[:2]
        best = min(options, key=length)
        return sp.Add(*(self.expr(c, self.generators[best] ** k) for k, c in enumerate(coefficients(poly, best))))


def is_zero(expr: sp.Expr) -> bool:
    """Return whether an expression is 0 as a rational function of its parts."""
    try:
        return bool(expr == 0) if expr.is_Atom else not Ring([expr])(expr)
    except ZeroDivisionError:
        return False


def _root_and_power(expr: sp.Expr) -> tuple[sp.Expr, int]:
    """Return `exp(-2*a)` as `exp(a)` and -2, and `x^(3/2)` as `sqrt(x)` and 3."""
    if expr.is_Pow or isinstance(expr, sp.exp):
        base, exponent = expr.as_base_exp()
        multiple, rest = exponent.as_coeff_Mul()
        if multiple.is_Rational and abs(multiple.p) <= 8 and (root := base ** (rest / multiple.q)).func == expr.func:
            return root, int(multiple.p)
    return expr, 1


def solve_linear(matrix: Mapping[tuple[int, int], Frac], columns: Sequence[Sequence[Frac]]) -> list[list[Frac]]:
    """Return the solution of a sparse square system for each right side."""
    size = len(columns[0])
    rows = [{size + k: column[i] for k, column in enumerate(columns) if column[i]} for i in range(size)]
    for (i, j), entry in matrix.items():
        if entry:
            rows[i][j] = entry
    pivots = reduce_rows(rows, range(size))
    if len(pivots) < size:
        raise ZeroDivisionError("the matrix is singular")
    zero = columns[0][0] - columns[0][0]
    return [[pivots[j].get(size + k, zero) for j in range(size)] for k in range(len(columns))]


def reduce_rows(rows: Sequence[dict[int, Frac]], columns: Iterable[int]) -> dict[int, dict[int, Frac]]:
    """Bring sparse rows to reduced echelon form in place, and return each pivot's row without the pivot."""
    waiting, pivots = list(rows), {}
    for j in columns:
        if candidates := [row for row in waiting if j in row]:
            chosen = min(candidates, key=lambda row: sum(map(len, row.values())))
            waiting = [row for row in waiting if row is not chosen]
            pivot = chosen.pop(j)
            chosen.update({k: entry / pivot for k, entry in chosen.items()})
            pivots[j] = chosen
            for row in rows:
                if (weight := row.pop(j, None)) is not None:
                    for k, entry in chosen.items():
                        row[k] = row[k] - weight * entry if k in row else -(weight * entry)
                        if not row[k]:
                            del row[k]
    return pivots
