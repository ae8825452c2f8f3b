"""Expressions on numpy arrays. Complex values follow the branches of their real parts, for complex-step derivatives."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.arithmetic import COMPARISONS
from epigen.algebra.functions import SMOOTH, Lookup, SafeDivide, as_branches
from epigen.algebra.relaxation import Array
from epigen.errors import AnalysisError

#: The imaginary step. It loses no digits however small it is (Squire and Trapp 1998).
STEP = 1e-100


def _erf(x: Any) -> Any:
    value = np.vectorize(math.erf, otypes=[float])(np.real(x))
    return value + 2j / math.sqrt(math.pi) * np.exp(-(x.real**2)) * x.imag if np.iscomplexobj(x) else value


_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{f.__name__: getattr(np, f.__name__, _erf) for f in SMOOTH},
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip


class ArrayScope:
    """Values for symbols or for whole subexpressions. A table's value is a function."""

    def __init__(self, values: Mapping[sp.Basic, Any]) -> None:
        self.known = dict(values)

    def __call__(self, expr: sp.Basic) -> Any:
        if expr not in self.known:
            with np.errstate(all="ignore"):
                self.known[expr] = self.evaluate(expr)
        return self.known[expr]

    def evaluate(self, expr: sp.Basic) -> Any:
        if expr.is_Symbol:
            raise AnalysisError(f"No value for {expr}, on which the result depends.")
        if not isinstance(expr, sp.Expr):
            return self._truth(expr)
        if expr.is_Atom:
            return np.float64(expr)
        if expr.is_Add or expr.is_Mul:
            return reduce(np.add if expr.is_Add else np.multiply, map(self, expr.args))
        if expr.is_Pow:
            return self(expr.base) ** (int(expr.exp) if expr.exp.is_Integer else self(expr.exp))
        if isinstance(expr, sp.Piecewise):
            chosen: Any = np.nan
            for value, condition in reversed(expr.args):
                chosen = np.where(self(condition), self(value), chosen)
            return chosen
        if isinstance(expr, Lookup):
            return self(expr.args[0])(self(expr.args[1]))
        if isinstance(expr, SafeDivide):
            return np.where(self(expr.args[1]) == 0, 0, self(expr.args[0]) / self(expr.args[1]))
        if isinstance(expr, SMOOTH):
            return _FUNCTIONS[expr.func.__name__](self(expr.args[0]))
        if isinstance(expr, sp.floor):
            return np.floor(np.real(self(expr.args[0])))
        if (simpler := as_branches(expr)) is expr:
            raise AnalysisError(f"{expr.func} cannot be evaluated here.")
        return self(simpler)

    def _truth(self, condition: sp.Basic) -> Any:
        if condition.is_Relational:
            return COMPARISONS[condition.rel_op](*(np.real(self(side)) for side in condition.args))
        if isinstance(condition, sp.And | sp.Or):
            return reduce(np.logical_and if isinstance(condition, sp.And) else np.logical_or, map(self, condition.args))
        if isinstance(condition, sp.Not):
            return np.logical_not(self(condition.args[0]))
        return self(condition.to_nnf(simplify=False)) if condition.args else bool(condition)


def batched(arguments: Sequence[sp.Symbol], entries: Sequence[sp.Expr]) -> Callable[[Array], Array]:
    """Return `entries` as a vectorised function of real `arguments`, with one point to a row on both sides."""
    function = sp.lambdify([arguments], list(entries), [_FUNCTIONS, "numpy"], dummify=True, cse=True)

    def evaluate(points: Array) -> Array:
        found = np.empty((len(entries), len(points)))
        with np.errstate(all="ignore"):
            for row, entry in zip(found, function(points.T), strict=True):
                row[:] = entry
        return found.T

    return evaluate
