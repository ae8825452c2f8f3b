"""Sparse forward differentiation of real expressions."""

from collections.abc import Collection, Sequence

import sympy as sp

from epigen.algebra.functions import Abs, Larger, SafeDivide, Segment, Smaller, TableEntry, as_branches, choose

Gradient = dict[sp.Symbol, sp.Expr]
Sparse = dict[tuple[int, int], sp.Expr]

#: Continuous functions whose derivative jumps.
_KINKS = (sp.Max, sp.Min, sp.Abs, Larger, Smaller, Abs)


class Differentiator:
    """Gradients in some variables, visiting each shared subexpression once.

    Unlike `sympy.diff` it takes every expression as real, ignores jumps, and writes the derivative
    of `x^n` as `n*x^(n - 1)`, which is defined at 0.
    """

    def __init__(self, variables: Collection[sp.Symbol]) -> None:
        self._known: dict[sp.Expr, Gradient] = {x: {x: sp.S.One} for x in variables}
        self._vanishing: dict[sp.Expr, sp.Basic] = {}

    def __call__(self, expr: sp.Expr) -> Gradient:
        if expr not in self._known:
            self._known[expr] = {x: d for x, d in self._derive(expr).items() if d != 0}
        return self._known[expr]

    def _derive(self, expr: sp.Expr) -> Gradient:
        if expr.is_Atom or isinstance(expr, sp.floor | sp.ceiling | sp.sign | TableEntry | Segment):
            return {}
        if isinstance(expr, sp.Piecewise):
            branches = [(self(value), condition) for value, condition in expr.args]
            variables = dict.fromkeys(x for gradient, _ in branches for x in gradient)
            return {x: sp.Piecewise(*((g.get(x, 0), c) for g, c in branches)) for x in variables}
        if isinstance(expr, _KINKS):
            return self(as_branches(expr))
        terms: dict[sp.Symbol, list[sp.Expr]] = {}
        for position, argument in enumerate(expr.args):
            if inner := self(argument):
                outer = partial(expr, position)
                for x, d in inner.items():
                    terms.setdefault(x, []).append(outer * d)
        gradient = {x: sp.Add(*parts) for x, parts in terms.items()}
        if not gradient or not expr.is_Pow or expr.exp.is_Integer:
            return gradient
        # Where a root is flat, as `sqrt(max(x, 0))` is below 0, the chain rule would multiply 0 by infinity.
        flat = self._vanishing_condition(expr.base)
        return gradient if flat == sp.false else {x: choose(flat, sp.S.Zero, d) for x, d in gradient.items()}

    def _vanishing_condition(self, expr: sp.Expr) -> sp.Basic:
        """Return the condition that selects the branches on which an expression is identically 0."""
        if expr not in self._vanishing:
            self._vanishing[expr] = self._derive_vanishing(expr)
        return self._vanishing[expr]

    def _derive_vanishing(self, expr: sp.Expr) -> sp.Basic:
        if isinstance(expr, _KINKS):
            return self._vanishing_condition(as_branches(expr))
        if isinstance(expr, sp.Piecewise):
            found = sp.false
            for value, condition in reversed(expr.args):
                found = (condition & self._vanishing_condition(value)) | (~condition & found)
            return found
        if expr.is_Add or expr.is_Mul:
            return (sp.And if expr.is_Add else sp.Or)(*map(self._vanishing_condition, expr.args))
        if expr.is_Pow:
            return self._vanishing_condition(expr.base) & (expr.exp > 0)
        return sp.true if expr == 0 else sp.false


def partial(expr: sp.Expr, position: int) -> sp.Expr:
    """Return the derivative of a smooth operation in one of its arguments."""
    if expr.is_Add:
        return sp.S.One
    if expr.is_Mul:
        return sp.Mul(*expr.args[:position], *expr.args[position + 1 :])
    if expr.is_Pow:
        base, exponent = expr.args
        return exponent * base ** (exponent - 1) if position == 0 else expr * sp.log(base)
    if isinstance(expr, SafeDivide):
        return SafeDivide(-expr if position else sp.S.One, expr.args[1])
    return expr.fdiff(position + 1)


def derivative(expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Return the derivative of `expr` in one variable."""
    return Differentiator([variable])(expr).get(variable, sp.S.Zero)


def sparse_jacobian(exprs: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> Sparse:
    """Return the entries of the Jacobian that are not identically 0, by row and column."""
    gradient = Differentiator(variables)
    column = {x: j for j, x in enumerate(variables)}
    entries = {(i, column[x]): d for i, expr in enumerate(exprs) for x, d in gradient(expr).items()}
    return dict(sorted(entries.items()))


def jacobian(exprs: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> sp.Matrix:
    """Return the Jacobian as a matrix."""
    entries = sparse_jacobian(exprs, variables)
    return sp.Matrix(len(exprs), len(variables), lambda i, j: entries.get((i, j), 0))
