"""Derivatives of expressions in arrays, by forward and by reverse differentiation (Griewank and Walther 2008).

The *leaves* of an expression are its names, their elements and their delayed values.
"""

from collections.abc import Callable, Collection, Sequence

import sympy as sp

from epigen.algebra.calculus import Differentiator, Gradient
from epigen.algebra.functions import IndexProduct, IndexReduction, IndexSum, Item, Lag, choose
from epigen.system.indexing import Indexing
from epigen.system.records import state_of


class Differentials:
    """Differentiates in some names and in their elements. `indexing` may gain indices."""

    def __init__(self, indexing: Indexing, names: Collection[sp.Symbol]) -> None:
        self.indexing, self.names = indexing, dict.fromkeys(names)

    def forward(self, expr: sp.Expr, change: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        """Return the change of an expression, to first order, given that of each leaf."""
        terms = []
        for part, slope in self._partials(expr).items():
            if isinstance(part, IndexReduction):
                inner = self.forward(part.args[0], change)
                terms.append(slope * IndexSum(self._other_factors(part, expr) * inner, part.args[1]))
            elif (moved := change(part)) != 0:
                # What stays as it is adds nothing, even where the derivative in an exponent is not defined.
                is_exponent = any(power.exp.has(part) and not power.base.is_number for power in expr.atoms(sp.Pow))
                guarded = is_exponent and not moved.has(sp.Piecewise)
                terms.append(choose(sp.Eq(moved, 0), sp.S.Zero, slope * moved) if guarded else slope * moved)
        return sp.Add(*terms)

    def reverse(self, weighted: Sequence[tuple[sp.Expr, sp.Expr, Sequence[sp.Symbol]]]) -> Gradient:
        """Return the gradient of a sum of expressions, each with a constant weight and summed over some indices.

        The derivative in an array is in that array's own indices. Nothing may be delayed.
        """
        cotangents: dict[tuple[sp.Expr, tuple[sp.Symbol, ...]], sp.Expr] = {}
        for expr, weight, over in weighted:
            for part, slope in self._partials(expr).items():
                cotangents[part, tuple(over)] = cotangents.get((part, tuple(over)), sp.S.Zero) + weight * slope
        # A sum in a flow that several states share is gone through once, with their weights added up.
        sums = [
            (part, cotangent, over)
            for (part, over), cotangent in cotangents.items()
            if isinstance(part, IndexReduction)
        ]
        inner = [(p.args[0], s * self._other_factors(p, s, *over), (*over, p.args[1])) for p, s, over in sums]
        gradient = self.reverse(inner) if inner else {}
        for (leaf, over), cotangent in cotangents.items():
            if not isinstance(leaf, IndexReduction):
                value, applies = self.indexing.matched(
                    x := state_of(leaf), self.indexing.positions(leaf), cotangent, over
                )
                gradient[x] = gradient.get(x, sp.S.Zero) + self.indexing.shortened(choose(applies, value, sp.S.Zero))
        return gradient

    def _partials(self, expr: sp.Expr) -> Gradient:
        """Return the derivatives in the leaves, and in the outermost sums and products."""
        whole = sorted(expr.atoms(Item, Lag, IndexReduction), key=sp.default_sort_key)
        found = Differentiator([*(expr.free_symbols & self.names.keys()), *whole])(expr)
        return {
            part: slope
            for part, slope in found.items()
            if not (state_of(part) if isinstance(part, Item) else part).free_symbols.isdisjoint(self.names)
        }

    def _other_factors(self, reduction: IndexReduction, *context: sp.Expr) -> sp.Expr:
        """Return the derivative of a sum or a product in one of its parts. A product's needs no division."""
        if not isinstance(reduction, IndexProduct):
            return sp.S.One
        indexing, (factor, index) = self.indexing, reduction.args
        taken = frozenset({index, *indexing.free(reduction), *(i for part in context for i in indexing.free(part))})
        other = indexing.index_over(indexing.extents[index], indexing.labels.get(index, ()), taken)
        others = indexing.moved(factor, {index: other}, taken | {other})
        return IndexProduct(choose(sp.Eq(other, index), sp.S.One, indexing.shortened(others)), other)
