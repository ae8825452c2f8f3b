"""Expressions with some variables set to 0, and with the conditionals that are then decided."""

from collections.abc import Collection, Sequence

import sympy as sp

from epigen.algebra.functions import as_branches, is_strict, relation_gap
from epigen.algebra.proofs.intervals import Ranges, enclose

_UNDEFINED = (sp.zoo, sp.nan, sp.oo, -sp.oo)


def emptied(expr: sp.Expr, absent: Collection[sp.Symbol]) -> sp.Expr:
    """Return `expr` with some variables 0. It is NaN if that leaves it undefined."""
    zeros = frozenset(absent)

    def put(part: sp.Basic) -> sp.Basic:
        if part in zeros:
            return sp.S.Zero
        operands = tuple(map(put, part.args))
        return part if operands == part.args else _rebuilt(part, operands)

    try:
        value = put(expr)
        value = value.xreplace({p: sp.S.Zero for p in value.atoms(sp.Pow) if p.base == 0 and p.exp.is_Symbol})
    except (TypeError, ValueError):
        return sp.nan
    return sp.nan if value.has(*_UNDEFINED) else value


def _rebuilt(part: sp.Basic, operands: Sequence[sp.Basic]) -> sp.Basic:
    """Return an operation on other operands. sympy is slow to multiply by 0, as it tries to prove the rest finite."""
    if part.is_Mul and sp.S.Zero in operands and not any(operand.has(*_UNDEFINED) for operand in operands):
        return sp.S.Zero
    return part.func(*operands)


def numerators_emptied(expr: sp.Basic, absent: Collection[sp.Symbol], ranges: Ranges) -> sp.Basic:
    """As `emptied`, but a denominator that would be 0 stays as it is, so that `S*I/(S + I)` gives 0."""

    def put(part: sp.Basic) -> sp.Basic:
        if part.free_symbols.isdisjoint(absent):
            return part
        if part.is_Symbol:
            return sp.S.Zero
        operands = list(map(put, part.args))
        if part.is_Pow and operands[0] == 0:
            return part if part.exp.could_extract_minus_sign() else sp.S.Zero
        return _rebuilt(part, operands)

    try:
        value = resolved(put(expr), ranges)
    except (TypeError, ValueError):
        return sp.nan
    return sp.nan if value.has(*_UNDEFINED) else value


def resolved(expr: sp.Expr, ranges: Ranges) -> sp.Expr:
    """Return `expr` without the conditionals that the ranges decide."""
    if not expr.has(sp.Rel, sp.Max, sp.Min, sp.Abs):
        return expr
    if isinstance(expr, sp.Max | sp.Min):
        sign = 1 if isinstance(expr, sp.Max) else -1
        for part in expr.args:
            if all(other is part or enclose(sign * (part - other), ranges).low >= 0 for other in expr.args):
                return resolved(part, ranges)
    if isinstance(expr, sp.Max | sp.Min | sp.Abs):
        decided = resolved(as_branches(expr), ranges)
        return expr if decided.has(sp.Piecewise) else decided
    expr = expr.func(*(resolved(part, ranges) for part in expr.args))
    if expr.is_Relational and expr.rel_op not in ("==", "!="):
        gap = relation_gap(expr)
        above, below = enclose(gap, ranges), enclose(-gap, ranges)
        strict = is_strict(expr)
        if above.positive or (not strict and above.sign == 1):
            return sp.true
        if below.positive or (strict and below.sign == 1):
            return sp.false
    return expr
