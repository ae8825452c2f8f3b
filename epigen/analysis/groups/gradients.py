"""Gradients of expressions on arrays of groups, by reverse-mode differentiation (Griewank and Walther 2008)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.arrays import STEP
from epigen.algebra.calculus import partial
from epigen.algebra.functions import IndexProduct, IndexSum, Item, Lookup, as_branches
from epigen.analysis.groups.arrays import Array, GroupScope


def gradient(scope: GroupScope, weights: Sequence[tuple[sp.Expr, Array]]) -> dict[sp.Symbol, Array]:
    """Return the derivatives of a weighted sum of expressions in every name, at the values of a scope."""
    order: dict[sp.Expr, list[tuple[sp.Expr, Any]]] = {}

    def visit(expr: sp.Expr) -> None:
        if expr not in order:
            links = list(_operands(scope, expr))
            for operand, _ in links:
                visit(operand)
            order[expr] = links

    adjoints: dict[sp.Expr, Array] = {}

    def credit(expr: sp.Expr, share: Array) -> None:
        adjoints[expr] = adjoints.get(expr, 0) + _summed_to(share, np.shape(scope.model.padded(scope(expr))))

    with np.errstate(all="ignore"):
        for expr, weight in weights:
            visit(expr)
            credit(expr, weight)
        for expr in reversed(order):
            for operand, pull in order[expr]:
                credit(operand, pull(adjoints[expr]))
    return {x: adjoint for x, adjoint in adjoints.items() if x.is_Symbol}


def _summed_to(adjoint: Array, shape: tuple[int, ...]) -> Array:
    """Return an adjoint summed over the axes along which its value was broadcast."""
    if not shape:
        return np.asarray(np.sum(adjoint))
    whole = np.broadcast_to(adjoint, np.broadcast_shapes(np.shape(adjoint), shape))
    return np.asarray(whole.sum(axis=tuple(k for k, n in enumerate(shape) if n == 1), keepdims=True))


def _operands(scope: GroupScope, expr: sp.Expr) -> Iterator[tuple[sp.Expr, Any]]:
    """Yield what an expression is computed from, each with the function that takes an adjoint back to it."""
    if expr.is_Atom or expr.is_number or isinstance(expr, sp.floor):
        return
    if isinstance(expr, IndexSum):
        yield expr.args[0], lambda adjoint: adjoint * np.ones_like(scope(expr.args[1]))
    elif isinstance(expr, IndexProduct):
        yield expr.args[0], lambda adjoint: adjoint * _other_factors(scope, expr)
    elif isinstance(expr, Item):
        yield expr.args[0], lambda adjoint: _scattered(scope, expr, adjoint)
    elif isinstance(expr, Lookup):
        # The name of a table stands for the constant that may be given in its place.
        table, point = expr.args
        yield table, lambda adjoint: adjoint
        yield (
            point,
            lambda adjoint: adjoint * np.imag(scope.from_tables(table, np.real(scope(point)) + 1j * STEP)) / STEP,
        )
    elif isinstance(expr, sp.Piecewise):
        left = np.array(True)
        for value, condition in expr.args:
            taken, left = left & scope(condition), left & np.logical_not(scope(condition))
            yield value, lambda adjoint, taken=taken: adjoint * taken
    elif (simpler := as_branches(expr)) is not expr:
        yield simpler, lambda adjoint: adjoint
    else:
        for k, operand in enumerate(expr.args):
            if not operand.is_number:
                # A branch that is not taken may be undefined.
                yield operand, lambda adjoint, k=k: np.where(adjoint == 0, 0, adjoint * scope(partial(expr, k)))


def _scattered(scope: GroupScope, item: sp.Expr, adjoint: Array) -> Array:
    """Return the adjoint of an array, from that of some of its elements."""
    model, x = scope.model, item.args[0]
    total = np.zeros(model.system.size(x) + 1, complex)
    np.add.at(total, *np.broadcast_arrays(scope.numbered(item), adjoint))
    return model.all_axes(x, total[1:].reshape(1, *model.shape(x)))


def _other_factors(scope: GroupScope, product: sp.Expr) -> Array:
    """Return for each factor the product of the others, without dividing: of those before it, times those after."""
    body, index = product.args
    factors = np.moveaxis(scope.model.padded(scope(body)) * np.ones_like(scope(index)), scope.model.axes[index], 0)
    before, after = (np.cumprod([np.ones_like(factors[0]), *part[:-1]], axis=0) for part in (factors, factors[::-1]))
    return np.moveaxis(np.asarray(before * after[::-1]), 0, scope.model.axes[index])
