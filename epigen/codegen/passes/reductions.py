"""Sums, products, integrals and norms as statements of their own, so that each is computed once."""

from collections.abc import Iterable

import sympy as sp

from epigen.algebra.functions import (
    At,
    DomainIntegral,
    IndexMinimum,
    IndexProduct,
    IndexSum,
    Item,
    MaxNorm,
    NodeSum,
    Tail,
)
from epigen.algebra.products import without
from epigen.codegen.layout import RoutineScope, Shape
from epigen.codegen.passes.quadrature import quadrature
from epigen.step.statements import Assign, Statement, writes

_NAMES = {IndexSum: "sum", IndexProduct: "product", IndexMinimum: "least", NodeSum: "total", MaxNorm: "norm"}
_REDUCTIONS = tuple(_NAMES)


def with_reductions_named(statements: Iterable[Statement], scope: RoutineScope, trapezoidal: bool) -> list[Statement]:
    """Return statements in which a reduction is only ever the whole value of a temporary."""
    done: list[Statement] = []
    known: dict[sp.Expr, sp.Symbol] = {}

    def named(value: sp.Expr) -> sp.Symbol:
        if value not in known:
            known[value] = scope.temporary(_NAMES.get(value.func, "part"), value)
            done.insert(
                _earliest(value, done) if isinstance(value, NodeSum) else len(done), Assign(known[value], value)
            )
        return known[value]

    def named_sum(term: sp.Expr, index: sp.Symbol) -> sp.Expr:
        """Factors without the index go outside the sum, and those that need fewer loops are multiplied beforehand."""
        outside = [f for f in sp.Mul.make_args(term) if index not in scope.shape(f).indices]
        term = without(term, *outside)
        if term == 1:
            return len(scope.layout.extents[index]) * sp.Mul(*outside)
        groups: dict[tuple[frozenset[sp.Symbol], bool], sp.Expr] = {}
        for factor in sp.Mul.make_args(term):
            key = _unordered(scope.shape(factor))
            groups[key] = groups.get(key, sp.S.One) * factor
        whole = _unordered(scope.shape(term))
        parts = [f if key == whole or f.is_Atom or isinstance(f, Item | At) else named(f) for key, f in groups.items()]
        return sp.Mul(*outside, named(IndexSum(sp.Mul(*parts), index)))

    def lifted(expr: sp.Basic) -> sp.Basic:
        if isinstance(expr, DomainIntegral | Tail):
            return lifted(quadrature(expr, scope, trapezoidal))
        if not expr.has(DomainIntegral, Tail, *_REDUCTIONS):
            return expr
        expr = expr.func(*map(lifted, expr.args))
        if isinstance(expr, IndexSum):
            return named_sum(*expr.args)
        return named(expr) if isinstance(expr, _REDUCTIONS) else expr

    for statement in statements:
        match statement:
            case Assign(x, MaxNorm(args=(inner,)) as norm) if x not in scope.slots:
                statement = Assign(x, norm.func(lifted(inner)))
            case Assign(x, value):
                statement = Assign(x, lifted(value))
        done.append(statement)
    return done


def _unordered(shape: Shape) -> tuple[frozenset[sp.Symbol], bool]:
    return frozenset(shape.indices), shape.per_node


def _earliest(value: sp.Expr, statements: list[Statement]) -> int:
    """Return the place just after the last statement that a value needs, whose loop it can then share."""
    needed = value.free_symbols
    return max((k for k, s in enumerate(statements, 1) if not needed.isdisjoint(writes(s))), default=0)
