"""An arithmetic that takes all branches at once.

A condition is about the signs of the irreducible factors of its gap. Each sign that is left open gets a random weight
in place of its indicator, and a conditional is the weighted sum of its branches. The result is a rational function of
the weights. If it is 0 at random ones it is 0 at all (Schwartz 1980), and so on every branch.

Conditions that are spelled differently share their weights, because each number carries the formula that it came from.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import flint
import sympy as sp

from epigen.algebra.arithmetic import COMPARISONS, Arithmetic
from epigen.algebra.functions import NON_SMOOTH
from epigen.algebra.polynomials.rational import Ring
from epigen.algebra.proofs.intervals import Interval, Ranges, enclose
from epigen.algebra.proofs.signs import box_of, sign
from epigen.verification.arithmetics import Exact
from epigen.verification.branches.branch_points import MULTIVALUED, may_change_branch

#: Functions that level off, and the argument beyond which what is left of them could be lost among 768 bits.
LEVELLING, SATURATED = (sp.exp, sp.tanh, sp.erf), 50
_SHARE = Interval(Fraction(0), Fraction(1))
_EXACT = Exact()


class Traced:
    """A number, and the formula that gave it, which is written out only if it is asked for."""

    __slots__ = ("_formula", "_operands", "_operation", "number")

    def __init__(self, number: Any, operation: Callable[..., sp.Expr] | sp.Expr, *operands: "Traced") -> None:
        self.number, self._operation, self._operands = number, operation, operands
        self._formula = None if operands else operation

    @property
    def formula(self) -> sp.Expr:
        if self._formula is None:
            vanishes = self.number == 0
            self._formula = sp.S.Zero if vanishes else self._operation(*(x.formula for x in self._operands))
        return self._formula

    def __add__(self, other: "Traced") -> "Traced":
        return self if other.number == 0 else Traced(self.number + other.number, operator.add, self, other)

    def __sub__(self, other: "Traced") -> "Traced":
        return self if other.number == 0 else Traced(self.number - other.number, operator.sub, self, other)

    def __mul__(self, other: "Traced") -> "Traced":
        return Traced(self.number * other.number, operator.mul, self, other)

    def __truediv__(self, other: "Traced") -> "Traced":
        return Traced(self.number / other.number, operator.truediv, self, other)

    def __neg__(self) -> "Traced":
        return Traced(-self.number, operator.neg, self)

    def __pow__(self, n: int) -> "Traced":
        return Traced(self.number**n, lambda base: base**n, self)


ZERO, ONE = Traced(flint.fmpq(0), sp.S.Zero), Traced(flint.fmpq(1), sp.S.One)


class Factors:
    """Splits gaps into factors, and remembers them for all the evaluations of one identity."""

    def __init__(self, ranges: Ranges, crossed: Callable[[sp.Expr], bool]) -> None:
        self._ranges = dict(ranges)
        self._crossed = crossed
        self._split: dict[sp.Expr, tuple[int, list[tuple[sp.Expr, int]]]] = {}
        self._shares: dict[sp.Expr, sp.Symbol] = {}
        #: The signs that each factor can have for more than an instant.
        self.signs: dict[sp.Expr, tuple[int, ...]] = {}
        #: For the factors of a gap, the sign with which the first conditional on it counts 0.
        self.ties: dict[frozenset[sp.Expr], int] = {}
        #: For each symbol of a weight or a share, a factor whose sign it depends on.
        self._owners: dict[sp.Symbol, sp.Expr] = {}

    def __call__(self, gap: sp.Expr) -> tuple[int, list[tuple[sp.Expr, int]]]:
        """Return the sign of the constant in a gap, and its factors with their powers."""
        if gap not in self._split:
            ring = Ring([gap])
            value, box = ring(gap), box_of(ring, self._ranges)
            constant, parts = (value.num * value.den).factor()
            direction, found = (constant > 0) - (constant < 0), []
            for part, power in parts:
                # Which of a polynomial and its negative FLINT gives depends on the order of the variables.
                turn = -1 if ring.expanded(part).could_extract_minus_sign() else 1
                factor, direction = ring.expanded(turn * part), direction * turn ** int(power)
                if factor not in self.signs:
                    plain = sign(turn * part, box)
                    lasts = not (plain and plain.strict) and (self.is_blended(factor) or not self._crossed(factor))
                    self.signs[factor] = (*((plain.value,) if plain else (1, -1)), *((0,) if lasts else ()))
                found.append((factor, int(power)))
            self._split[gap] = direction, found
        return self._split[gap]

    def share(self, key: sp.Expr, owner: sp.Expr) -> sp.Symbol:
        """Return the symbol for something that is 0 or 1 on each branch."""
        if key not in self._shares:
            self._shares[key] = name = sp.Symbol(f"share@{len(self._shares)}", real=True)
            self._ranges[name], self._owners[name] = _SHARE, owner
        return self._shares[key]

    def is_blended(self, expr: sp.Expr) -> bool:
        return not expr.free_symbols.isdisjoint(self._owners)

    def innermost(self, expr: sp.Expr) -> sp.Expr:
        """Return a factor or, if it holds a conditional, the factor that must be decided before it."""
        inner = min(expr.free_symbols & self._owners.keys(), key=str, default=None)
        return expr if inner is None else self.innermost(self._owners[inner])


class Blend(Arithmetic):
    """Traced numbers in which the `decided` factors have their signs, and the others have weights.

    `number_for` gives the random number of a key. Whatever else differs from place to place gets one too, as a
    floor does. With a `scale`, functions that level off take their values at that share of their arguments, which keeps
    the identities between them. A function outside its domain is a random function of its argument. One that may change
    its branch is shifted by that, so that only those identities remain which hold on any branch.
    """

    def __init__(
        self,
        factors: Factors,
        decided: Mapping[sp.Expr, int],
        ranges: Ranges,
        number_for: Callable[[sp.Expr, int], Any],
        scale: Any = 1,
    ) -> None:
        self._factors, self._decided, self._ranges = factors, decided, ranges
        self._number_for, self._scale = number_for, scale
        self._weights: dict[sp.Basic, Traced] = {}
        self._branching: dict[tuple[sp.FunctionClass, sp.Expr], bool] = {}
        #: The signs of the factors that were blended, in the order in which they came up.
        self.open: dict[sp.Expr, Sequence[int]] = {}
        #: The arguments at which a function has levelled off, and the formulas that were given random values.
        self.saturated: list[Traced] = []
        self.opaque: dict[sp.Expr, None] = {}

    def number(self, constant: sp.Expr) -> Traced:
        return Traced(_EXACT.number(constant), constant)

    def apply(self, function: sp.FunctionClass, x: Traced) -> Traced:
        if function is sp.floor and x.formula.free_symbols:
            return self._random(function(x.formula))
        if function in LEVELLING and abs(x.number) > SATURATED:
            self.saturated.append(x)
        scale = self._scale if function in (*LEVELLING, sp.sinh, sp.cosh) else 1
        try:
            value = _EXACT.apply(function, scale * x.number)
            return Traced(value + self._shift(function, x) if function in MULTIVALUED else value, function, x)
        except ArithmeticError:
            return Traced(self._generic(function, x), partial(function, evaluate=False), x)

    def power(self, base: Traced, exponent: Traced) -> Traced:
        # Powers that differ by a whole number, as a root and its derivative do, keep their ratio.
        whole = int(sp.floor(exponent.formula.as_coeff_Add()[0]))
        try:
            value, formula = _EXACT.power(base.number, exponent.number), operator.pow
            shift = self._shift(sp.log, base)
        except ArithmeticError:
            value, formula = base.number**whole, partial(sp.Pow, evaluate=False)
            shift = self._generic(sp.log, base)
        return Traced(value * _EXACT.apply(sp.exp, (exponent.number - whole) * shift), formula, base, exponent)

    def is_zero(self, x: Traced) -> bool:
        return _EXACT.is_zero(x.number)

    def pivot_size(self, x: Traced) -> Any:
        return _EXACT.pivot_size(x.number)

    def compare(self, relation: str, a: Traced, b: Traced) -> Any:
        return self._condition(relation, a - b, None)

    def compare_at_kink(self, function: sp.FunctionClass, relation: str, a: Traced, b: Traced) -> Any:
        return self._condition(relation, a - b, function)

    def select(self, condition: sp.Basic, a: Traced, b: Traced) -> Traced:
        weight = self._weight(condition)

        def formula(chosen: sp.Expr, first: sp.Expr, second: sp.Expr) -> sp.Expr:
            if first == second or chosen.is_number:
                return chosen * first + (1 - chosen) * second
            shares = (self._factors.share(sp.expand(w), self._factors.innermost(chosen)) for w in (chosen, 1 - chosen))
            return sp.Add(*map(operator.mul, shares, (first, second)))

        return Traced(b.number + weight.number * (a.number - b.number), formula, weight, a, b)

    def _shift(self, function: sp.FunctionClass, x: Traced) -> Any:
        if (key := (function, x.formula)) not in self._branching:
            self._branching[key] = may_change_branch(function, x.formula, self._ranges)
        return self._generic(function, x) if self._branching[key] else flint.fmpq(0)

    def _generic(self, function: sp.FunctionClass, x: Traced) -> Any:
        """Return the value of a random function, which does not depend on how its argument is spelled."""
        height, centre = (self._number_for(sp.Symbol(f"{function}@"), k) for k in (0, 1))
        return height / (1 + (x.number - centre) * (x.number - centre))

    def _random(self, formula: sp.Expr) -> Traced:
        self.opaque[formula] = None
        return Traced(self._number_for(formula, 0), formula)

    def _condition(self, relation: str, gap: Traced, kink: sp.FunctionClass | None) -> Any:
        """Return a bool, or else a symbol that has a weight.

        A tie at a kink may go either way. In a model's `max` it goes as in the conditional that this may have become.
        In one that a scheme brings, each factor that is 0 counts as having its first sign.
        """
        if self.is_zero(gap) or not gap.formula.free_symbols:
            return _EXACT.compare(relation, gap.number, 0)
        direction, parts = self._factors(gap.formula)
        weights, ties = {direction: ONE}, kink is None or kink in NON_SMOOTH
        for factor, power in parts:
            own, product = self._sign_weights(factor, ties), dict[int, Traced]()
            for s, first in weights.items():
                for r, second in own.items():
                    product[s * r**power] = product.get(s * r**power, ZERO) + first * second
            weights = product
        holds = {s: COMPARISONS[relation](s, 0) for s in (-1, 0, 1)}
        if 0 in weights and holds[1] != holds[-1]:
            key = frozenset(factor for factor, _ in parts)
            if kink is None:
                self._factors.ties.setdefault(key, direction * (1 if holds[0] == holds[1] else -1))
            elif key in self._factors.ties:
                holds[0] = holds[direction * self._factors.ties[key]]
        chosen = [weight for s, weight in weights.items() if holds[s]]
        if len(chosen) in (0, len(weights)):
            return bool(chosen)
        name = sp.Symbol(f"condition@{len(self._weights)}")
        self._weights[name] = reduce(operator.add, chosen)
        return name

    def _sign_weights(self, factor: sp.Expr, ties: bool) -> dict[int, Traced]:
        """Return a weight for each sign of a factor. They add up to 1. Without `ties`, 0 counts as the first sign."""
        if factor in self._decided:
            return {self._decided[factor]: ONE}
        span = enclose(factor, self._ranges)
        possible = {1: span.high > 0, -1: span.low < 0, 0: 0 in span}
        first, *others = [s for s in self._factors.signs[factor] if possible[s]] or [0]
        if others := [s for s in others if s or ties]:
            self.open[factor] = list(dict.fromkeys([first, *others, *self.open.get(factor, ())]))
        weights = {
            s: Traced(self._number_for(factor, s), self._factors.share(sp.Tuple(factor, s), factor)) for s in others
        }
        return {first: reduce(operator.sub, weights.values(), ONE), **weights}

    def _weight(self, condition: sp.Basic) -> Traced:
        if condition not in self._weights:
            parts = list(map(self._weight, condition.args))
            if isinstance(condition, sp.And):
                weight = reduce(operator.mul, parts)
            elif isinstance(condition, sp.Or):
                weight = ONE - reduce(operator.mul, (ONE - part for part in parts))
            elif isinstance(condition, sp.Not):
                weight = ONE - parts[0]
            elif condition.args:
                weight = self._weight(condition.to_nnf(simplify=False))
            else:
                weight = ONE if condition is sp.true else ZERO
            self._weights[condition] = weight
        return self._weights[condition]


def traced(point: Mapping[sp.Symbol, Any]) -> dict[sp.Symbol, Traced]:
    return {x: Traced(number, x) for x, number in point.items()}


def number_of(value: Any) -> Any:
    return value.number if isinstance(value, Traced) else value
