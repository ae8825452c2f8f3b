"""The changes of a model's expressions: with a small change of its states and parameters, and as time goes on."""

from collections.abc import Collection, Mapping

import sympy as sp

from epigen.algebra.functions import Diff, Item, Lag, element_at
from epigen.system import System, T, symbol
from epigen.system.differentials import Differentials
from epigen.system.records import state_of


def change(x: sp.Symbol | str) -> sp.Symbol:
    """Return the symbol for the variation of a state, a parameter or a definition."""
    return symbol(f"d@{x}")


class Tangents:
    """`moved` are the parameters that vary: some that are chosen, and those that events change."""

    def __init__(self, system: System, parameters: Collection[sp.Symbol]) -> None:
        self.system, self.indexing = system, system.open_indexing()
        self.moved = [x for x in system.parameters if x in parameters or x in system.changed_by_events]
        self.varied = frozenset({*system.states, *self.moved})
        self.indexing.indices |= {change(x): own for x, own in system.indices.items()}

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        """Return the variation of an expression at a fixed time."""
        return Differentials(self.indexing, self.varied).forward(self.system.expand(expr), self._of_leaf)

    def _of_leaf(self, leaf: sp.Expr) -> sp.Expr:
        if isinstance(leaf, Lag):
            value, delay = leaf.args
            return Lag(self._of_leaf(value), delay) - Diff(leaf, T) * self(delay)
        return element_at(change(state_of(leaf)), leaf.args[1:] if isinstance(leaf, Item) else ())

    def in_time(self, expr: sp.Expr, rates: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        """Return the derivative of an expression along a solution whose states have some rates."""

        def slope(leaf: sp.Expr) -> sp.Expr:
            if leaf == T:
                return sp.S.One
            return Diff(leaf, T) if isinstance(leaf, Lag) else self.indexing.replaced(leaf, rates)

        return Differentials(self.indexing, [T, *self.system.states]).forward(self.system.expand(expr), slope)
