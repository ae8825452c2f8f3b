"""Sums in which floating point would lose a small argument of `exp`."""

from collections.abc import Sequence

import sympy as sp

from epigen.algebra.products import without


class ExpMinusOne(sp.Function):  # type: ignore[misc]
    nargs = 1

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return x if x == 0 else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:  # noqa: ARG002
        return sp.exp(self.args[0])


def without_cancellation(terms: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return the terms with `c*exp(u) - c` as `c*expm1(u)`. As it stands, `1 - exp(-I)` loses a small `I`."""
    kept = list(terms)
    for term in terms if terms[1:] else ():
        for factor in (f for f in sp.Mul.make_args(term) if isinstance(f, sp.exp)):
            if term in kept and -(rest := without(term, factor)) in kept:
                kept.remove(-rest)
                kept[kept.index(term)] = rest * ExpMinusOne(factor.args[0])
    return kept


def with_exp_minus_one(expr: sp.Expr) -> sp.Expr:
    """Return an expression with each of its sums in that form."""
    return expr.replace(
        lambda part: part.is_Add and part.has(sp.exp), lambda part: sp.Add(*without_cancellation(part.args))
    )
