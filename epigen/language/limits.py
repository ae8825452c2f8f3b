"""Limits on the size of a model, set well above real use, and the check of an expression."""

from collections.abc import Iterable, Mapping

import sympy as sp

from epigen.algebra.distributions import Distribution
from epigen.algebra.functions import (
    NON_SMOOTH,
    SMOOTH,
    Diff,
    DomainIntegral,
    HistoryLookup,
    Incidence,
    IndexReduction,
    Item,
    Lag,
    Lookup,
    Shift,
)
from epigen.algebra.products import subexpressions
from epigen.errors import ModelError

MAX_CHARACTERS = 1_000_000
MAX_STATEMENTS = 20_000
MAX_STATES = 1_000
MAX_NAME = 200
MAX_BRACKETS = 40
#: Levels of operations in one expression, with its definitions substituted.
MAX_DEPTH = 80
#: Names, numbers and operations in one expression, with its definitions substituted.
MAX_NODES = 100_000
#: Operands of one product, `min`, `max`, comparison chain, `and`, `or` or conditional.
MAX_OPERANDS = 200
#: Bits in the numerator or the denominator of an exact number.
MAX_BITS = 4_000
#: Elements of all the arrays of a model with indices, and indices of one name.
MAX_ELEMENTS, MAX_INDICES = 5_000_000, 4
#: Stages of one stay, and dimensions of space.
MAX_STAGES, MAX_AXES = 200, 2
#: Nodes by which a scheme may look to either side.
MAX_SHIFT = 3

_ALLOWED = (
    sp.Symbol, sp.Rational, sp.Float, sp.Add, sp.Mul, sp.Pow, sp.Rel, sp.And, sp.Or, sp.Not, sp.ITE, sp.Tuple, sp.cot,
    sp.logic.boolalg.BooleanAtom, type(sp.pi), type(sp.E), Diff, Shift, Item, IndexReduction, DomainIntegral,
    Lag, HistoryLookup, Lookup, Incidence, Distribution, *SMOOTH, *NON_SMOOTH,
)  # fmt: skip


def check_operation(node: sp.Basic) -> None:
    """Raise unless the outermost operation of `node` is one that epigen computes in real numbers."""
    if node in (sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise ModelError("this is not a finite number: it divides by zero or takes the logarithm of zero")
    if node is sp.I or (node.is_number and node.args and node.is_extended_real is False):
        raise ModelError("this is not a real number")
    if not isinstance(node, _ALLOWED):
        raise ModelError(f'the function "{type(node).__name__}" is not supported')
    if node.is_Rational and (max(abs(node.p), node.q).bit_length() > MAX_BITS or abs(node.p) >> 1023 >= node.q):
        raise ModelError("this number is too large, or has too many digits")
    if isinstance(node, sp.Piecewise) and node.args[-1].cond is not sp.true:
        raise ModelError("a conditional needs a last branch that always applies")


def check_expression(expr: sp.Basic, checked: Iterable[sp.Basic] = ()) -> None:
    for node in subexpressions([expr], checked):
        check_operation(node)


class Gauge:
    """Measures expressions as they would be with definitions substituted, without substituting."""

    def __init__(self, definitions: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._definitions = definitions
        self._known: dict[sp.Basic, tuple[int, int]] = {}

    def check(self, expr: sp.Basic) -> None:
        nodes, depth = self._measure(expr)
        if depth > MAX_DEPTH:
            raise ModelError(f"with its definitions this is nested more than {MAX_DEPTH} deep, the limit")
        if nodes > MAX_NODES:
            raise ModelError(f"with its definitions this has more than {MAX_NODES:,} parts, the limit")

    def _measure(self, expr: sp.Basic) -> tuple[int, int]:
        if expr in self._definitions:
            return self._measure(self._definitions[expr])
        if expr not in self._known:
            parts = [self._measure(argument) for argument in expr.args]
            self._known[expr] = 1 + sum(n for n, _ in parts), 1 + max((d for _, d in parts), default=0)
        return self._known[expr]
