"""Evaluation of expressions in any arithmetic: high precision, exact, or power series."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import mpmath
import sympy as sp

from epigen.algebra.cancellation import ExpMinusOne
from epigen.algebra.functions import SMOOTH, Abs, Finite, Larger, SafeDivide, Smaller, as_branches, choose

#: A number of some arithmetic. It supports `+`, `-`, `*` and `/`.
Value = Any

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip


class Arithmetic:
    """Numbers with mpmath's working precision. Subclasses give other kinds of number."""

    def number(self, constant: sp.Expr) -> Value:
        """Return a rational number, `pi` or `E`."""
        if constant.is_Rational:
            return mpmath.mpf(constant.p) / constant.q
        return +(mpmath.pi if constant is sp.pi else mpmath.e)

    def apply(self, function: sp.FunctionClass, x: Value) -> Value:
        """Return `function(x)`, for a smooth function or `floor`."""
        return self._real(getattr(mpmath, function.__name__)(x))

    def power(self, base: Value, exponent: Value) -> Value:
        return self._real(base**exponent)

    def compare(self, relation: str, a: Value, b: Value) -> Any:
        """Return the truth of `a < b` or the like: a bool, or a sympy condition if it is not known."""
        return bool(COMPARISONS[relation](a, b))

    def compare_at_kink(self, function: sp.FunctionClass, relation: str, a: Value, b: Value) -> Any:  # noqa: ARG002
        """As `compare`, for a function such as `max`, which has the same value whichever way a tie goes."""
        return self.compare(relation, a, b)

    def is_zero(self, x: Value) -> bool:
        return bool(x == 0)

    def keep(self, x: Value) -> Value:
        """Return `x` in the form in which it is stored for later use."""
        return x

    def ratio(self, a: Value, b: Value) -> Value:
        return b if self.is_zero(b) else a / b

    def select(self, condition: sp.Basic, a: Value, b: Value) -> Value:
        """Return `a` where a condition of unknown truth holds, and `b` elsewhere."""
        return choose(condition, a, b)

    def pivot_size(self, x: Value) -> Any:
        """Return how well `x` would serve as a pivot. It is 0 if it cannot serve."""
        return abs(x)

    def settled(self, corrections: Sequence[Value], iterates: Sequence[Value], iterations: int) -> bool:  # noqa: ARG002
        """Return whether Newton's method has converged."""
        return bool(max(map(abs, corrections)) <= mpmath.eps**0.75 * max(map(abs, iterates)))

    def scope(self, values: Mapping[sp.Symbol, Value]) -> "Scope":
        return Scope(self, values)

    @staticmethod
    def _real(x: Value) -> Value:
        if isinstance(x, mpmath.mpc):
            raise ArithmeticError("the value is not real")
        return x


class Symbolic(Arithmetic):
    """Sympy expressions as numbers."""

    def number(self, constant: sp.Expr) -> Value:
        return constant

    def apply(self, function: sp.FunctionClass, x: Value) -> Value:
        return function(x)

    def compare(self, relation: str, a: Value, b: Value) -> Any:
        return sp.Rel(a, b, relation)

    def ratio(self, a: Value, b: Value) -> Value:
        return SafeDivide(a, b)

    def pivot_size(self, x: Value) -> Any:
        return int(not self.is_zero(x))

    def settled(self, corrections: Sequence[Value], iterates: Sequence[Value], iterations: int) -> bool:  # noqa: ARG002
        raise ArithmeticError("the step is implicit and has no closed form")


class Scope:
    """Values for symbols. Calling it evaluates an expression, and each subexpression only once."""

    def __init__(self, arithmetic: Arithmetic, values: Mapping[sp.Symbol, Value]) -> None:
        self.arithmetic = arithmetic
        self.known: dict[sp.Basic, Value] = dict(values)

    def __call__(self, expr: sp.Expr) -> Value:
        if expr not in self.known:
            self.known[expr] = self._evaluate(expr)
        return self.known[expr]

    def truth(self, condition: sp.Basic) -> Any:
        """Return `sympy.true`, `sympy.false` or, in symbolic arithmetic, a condition."""
        if condition.is_Relational:
            return sp.S(self.arithmetic.compare(condition.rel_op, self(condition.lhs), self(condition.rhs)))
        return condition.func(*map(self.truth, condition.args)) if condition.args else condition

    def _evaluate(self, expr: sp.Expr) -> Value:
        if expr.is_Symbol:
            raise KeyError(expr)
        if expr.is_Atom:
            return self.arithmetic.number(expr)
        if expr.is_Add:
            return self._sum([self(term) for term in expr.args])
        if expr.is_Mul:
            return self._product(expr)
        if expr.is_Pow:
            return self._power(expr)
        if isinstance(expr, sp.Piecewise):
            return self._branch(expr.args)
        if isinstance(expr, sp.Max | Larger | sp.Min | Smaller):
            return self._extremum(expr.func, expr.args)
        if isinstance(expr, sp.Abs | Abs):
            u = self(expr.args[0])
            return self._either(self.arithmetic.compare_at_kink(expr.func, "<", u, self(sp.S.Zero)), -u, u)
        if isinstance(expr, SafeDivide):
            return self.arithmetic.ratio(*map(self, expr.args))
        if isinstance(expr, Finite):
            return self(expr.args[0])
        if isinstance(expr, (*SMOOTH, sp.floor, ExpMinusOne)):
            return self._function(expr)
        if (simpler := as_branches(expr)) is expr:
            raise ArithmeticError(f"{expr.func} cannot be evaluated")
        return self(simpler)

    def _sum(self, terms: list[Value]) -> Value:
        return reduce(operator.add, terms)

    def _product(self, expr: sp.Expr) -> Value:
        return reduce(operator.mul, map(self, expr.args))

    def _power(self, expr: sp.Expr) -> Value:
        if expr.exp.is_Integer:
            return self(expr.base) ** int(expr.exp)
        return self.arithmetic.power(self(expr.base), self(expr.exp))

    def _function(self, expr: sp.Expr) -> Value:
        return self.arithmetic.apply(expr.func, self(expr.args[0]))

    def _extremum(self, function: sp.FunctionClass, operands: Sequence[sp.Expr]) -> Value:
        """Compare the operands by halves, as `as_branches` does."""
        if not (half := len(operands) // 2):
            return self(operands[0])
        a, b = self._extremum(function, operands[:half]), self._extremum(function, operands[half:])
        relation = ">" if function in (sp.Max, Larger) else "<"
        return self._either(self.arithmetic.compare_at_kink(function, relation, a, b), a, b)

    def _either(self, holds: Any, a: Value, b: Value) -> Value:
        holds = sp.S(holds)
        return a if holds is sp.true else b if holds is sp.false else self.arithmetic.select(holds, a, b)

    def _branch(self, pairs: Sequence[sp.Tuple]) -> Value:
        undecided: list[tuple[sp.Basic, Value]] = []
        for value, condition in pairs:
            holds = self.truth(condition)
            if holds is sp.true:
                result = self(value)
                for earlier, option in reversed(undecided):
                    result = self.arithmetic.select(earlier, option, result)
                return result
            if holds is not sp.false:
                undecided.append((holds, self(value)))
        raise ArithmeticError("no branch of a conditional applies")
