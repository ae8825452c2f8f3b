"""The arithmetics in which steps are checked: exact numbers, and rational functions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import flint
import sympy as sp

from epigen.algebra.arithmetic import COMPARISONS, Arithmetic, Value
from epigen.algebra.functions import choose
from epigen.algebra.polynomials.rational import Frac, Ring, to_fmpq, to_rational
from epigen.algebra.polynomials.roots import exact_middle
from epigen.algebra.proofs.intervals import Ranges
from epigen.algebra.proofs.signs import box_of, sign, strict_sign
from epigen.system import DT, System, T

#: The precision of numbers that are not rational.
BITS = 768
#: Binary exponents beyond this are overflow or underflow. As a rational number, `exp(1e9)` would fill the memory.
MAX_EXPONENT = 2**14
#: Variables kept free for the functions that a series expansion brings in.
SPARE = 160

Point = dict[sp.Symbol, Any]


class Exact(Arithmetic):
    """Rational numbers, and rigorous enclosures of any others. Use it inside `flint.ctx.workprec(BITS)`."""

    def number(self, constant: sp.Expr) -> Value:
        return (
            to_fmpq(constant) if constant.is_Rational else flint.arb.pi() if constant is sp.pi else flint.arb(1).exp()
        )

    def apply(self, function: sp.FunctionClass, x: Value) -> Value:
        if function is sp.floor:
            return flint.fmpq(middle(x).floor())
        if x == 0 and (known := function(0)).is_Rational:
            return to_fmpq(known)
        return _finite(getattr(flint.arb(x), function.__name__)())

    def power(self, base: Value, exponent: Value) -> Value:
        return base if base == 0 and exponent > 0 else _finite(flint.arb(base) ** exponent)

    def compare(self, relation: str, a: Value, b: Value) -> Any:
        return bool(COMPARISONS[relation](0 if self.is_zero(a - b) else a - b, 0))

    def is_zero(self, x: Value) -> bool:
        return bool(_finite(x).contains(0) if isinstance(x, flint.arb) else x == 0)

    def pivot_size(self, x: Value) -> Any:
        return 0 if self.is_zero(x) else abs(middle(x))


class Rounded(Exact):
    """Numbers of `BITS` bits, in which Newton's method can converge."""

    def keep(self, x: Value) -> Value:
        return middle(flint.arb(x))

    def settled(self, corrections: Sequence[Value], iterates: Sequence[Value], iterations: int) -> bool:  # noqa: ARG002
        return bool(
            max(abs(middle(c)) for c in corrections) <= max(abs(middle(x)) for x in iterates) / 2 ** (BITS * 3 // 4)
        )


class Enclosed(Exact):
    """Ball arithmetic. Unlike `Exact` it takes no ball for 0: an undecidable comparison is an `ArithmeticError`."""

    def apply(self, function: sp.FunctionClass, x: Value) -> Value:
        value = super().apply(function, x)
        if function is sp.floor and not value <= x < value + 1:
            raise ArithmeticError("rounding hides the floor")
        return value

    def compare(self, relation: str, a: Value, b: Value) -> Any:
        gap = a - b
        if not (gap > 0 or gap < 0 or gap == 0):
            raise ArithmeticError("rounding hides the sign")
        return bool(COMPARISONS[relation](gap, 0))

    def is_zero(self, x: Value) -> bool:
        return bool(x == 0)

    def keep(self, x: Value) -> Value:
        """Short fractions stay exact, so that ties are decided."""
        return x if isinstance(x, flint.fmpq) and x.height_bits() <= BITS else _finite(flint.arb(x))

    def pivot_size(self, x: Value) -> Any:
        return flint.arb(x).abs_lower()


def middle(x: Value) -> Any:
    """Return a rational number: `x` itself, or the midpoint of its enclosure."""
    if not isinstance(x, flint.arb):
        return x
    exponent = _finite(x).mid().man_exp()[1]
    if exponent > MAX_EXPONENT:
        raise OverflowError("the value is too large")
    return exact_middle(x) if exponent > -MAX_EXPONENT else flint.fmpq(0)


def _finite(x: Value) -> Value:
    if not x.is_finite():
        raise ArithmeticError("the value is not a finite real number")
    return x


class RationalFunctions(Arithmetic):
    """Rational functions. A condition that the ranges leave open becomes a variable that is 0 or 1.

    If `rounded`, irrational constants become rational numbers of 50 digits.
    """

    def __init__(self, exprs: Iterable[sp.Expr], ranges: Ranges, rounded: bool = False) -> None:
        self.ring = Ring(exprs, SPARE)
        self.ranges = ranges
        self._rounded = rounded
        self._indicators: list[Frac] = []

    def number(self, constant: sp.Expr) -> Value:
        return self.ring(
            sp.Rational(constant.evalf(50))
            if self._rounded and constant.is_number and not constant.is_Rational
            else constant
        )

    def apply(self, function: sp.FunctionClass, x: Value) -> Value:
        return self.number(function(self.ring.expr(x)))

    def power(self, base: Value, exponent: Value) -> Value:
        return self.number(self.ring.expr(base) ** self.ring.expr(exponent))

    def compare(self, relation: str, a: Value, b: Value) -> Any:
        found = sign(a - b, box := box_of(self.ring, self.ranges))
        signs = [0] if not a - b else [-1, 0, 1] if not found else [found.value] if found.strict else [found.value, 0]
        if len(outcomes := {COMPARISONS[relation](s, 0) for s in signs}) == 1:
            return outcomes.pop()
        # A positive factor on both sides, such as a spacing, is no part of the condition.
        for part, power in a.num.gcd(b.num).factor()[1]:
            if strict_sign(part, box) == 1:
                a, b = a / Frac(part**power), b / Frac(part**power)
        return sp.Rel(self.ring.expr(a), self.ring.expr(b), relation)

    def compare_at_kink(self, function: sp.FunctionClass, relation: str, a: Value, b: Value) -> Any:  # noqa: ARG002
        found = sign(a - b, box_of(self.ring, self.ranges))
        return COMPARISONS[relation](found.value, 0) if found else self.compare(relation, a, b)

    def is_zero(self, x: Value) -> bool:
        return not x

    def keep(self, x: Value) -> Value:
        for indicator in self._indicators:
            x = Frac(*(poly % (indicator.num**2 - indicator.num) for poly in (x.num, x.den)))
        return x

    def select(self, condition: sp.Basic, a: Value, b: Value) -> Value:
        indicator = self.ring(choose(condition, sp.S.One, sp.S.Zero))
        if all(indicator is not known for known in self._indicators):
            self._indicators.append(indicator)
        return b + indicator * (a - b)

    def pivot_size(self, x: Value) -> Any:
        return 1 / len(x) if x else 0

    def settled(self, corrections: Sequence[Value], iterates: Sequence[Value], iterations: int) -> bool:  # noqa: ARG002
        if any(corrections):
            raise ArithmeticError("the step is implicit and has no closed form")
        return True


def inputs(system: System) -> list[sp.Symbol]:
    """Return all that a step is a function of."""
    return [*system.states, *system.parameters, T, DT]


def as_witness(point: Point, timed: bool) -> dict[str, sp.Expr]:
    """Return a point by name, with the time only if it matters."""
    return {x.name: to_rational(middle(value)) for x, value in point.items() if x != T or timed}


def admissible(system: System, point: Mapping[sp.Symbol, Any]) -> bool:
    """Return whether a point meets the system's bounds."""
    scope = Enclosed().scope(point)
    return all(scope.truth(system.expand(bound)) is sp.true for bound in system.bounds)
