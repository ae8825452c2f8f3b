"""The signs of expressions that take no search: those that intervals or the signs of coefficients give."""

from functools import lru_cache

import sympy as sp

from epigen.algebra.polynomials.rational import Ring
from epigen.algebra.proofs.intervals import Ranges, enclose
from epigen.algebra.proofs.signs import Sign, box_of, sign


@lru_cache(maxsize=1024)
def factored(expr: sp.Expr) -> sp.Expr:
    """Return an expression as one factored fraction, in which like terms have cancelled."""
    if expr.is_Atom:
        return expr
    ring = Ring([expr])
    return ring.expr(ring(expr))


def plain_sign(expr: sp.Expr, ranges: Ranges) -> Sign | None:
    for side in (1, -1):
        if enclose(side * expr, ranges).positive:
            return Sign(side, True)
    ring = Ring([expr])
    if (found := sign(ring(expr), box_of(ring, ranges))) is not None or all(key.is_Symbol for key in ranges):
        return found
    # A bound between parameters gives the sign of a factor like `a - b`.
    whole = ring.expr(ring(expr))
    spans = ((side, enclose(side * whole, ranges)) for side in (1, -1))
    return next((Sign(side, span.positive) for side, span in spans if span.sign == 1), None)


def is_positive(expr: sp.Expr, ranges: Ranges) -> bool:
    return plain_sign(expr, ranges) == Sign(1, True)


def is_never_negative(expr: sp.Expr, ranges: Ranges) -> bool:
    found = plain_sign(expr, ranges)
    return found is not None and found.value == 1
