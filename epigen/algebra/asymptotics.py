"""The sign of a function near 0 and near infinity, by dominant terms, and bounds on its number of roots."""

from collections.abc import Sequence

import sympy as sp

from epigen.algebra.polynomials.rational import Poly, Ring, is_zero
from epigen.algebra.proofs.intervals import Ranges, enclose
from epigen.algebra.proofs.signs import box_of, strict_sign
from epigen.algebra.substitution import emptied

#: The derivatives that are tried at 0. An equation that is flatter than this there is left undecided.
MAX_ORDER = 3
#: A function of u that grows like `exp(a*u) * u^b * log(u)^c` has the growth (a, b, c).
Growth = tuple[sp.Expr, ...]


def tidied(expr: sp.Expr) -> sp.Expr:
    """Return an expression with the argument of each function and the base of each power in lowest terms."""
    if expr.is_Atom:
        return expr
    parts = list(map(tidied, expr.args))
    if expr.is_Function or (expr.is_Pow and not expr.exp.is_Integer):
        ring = Ring(parts[:1])
        parts[0] = ring.expr(ring(parts[0]))
    return expr.func(*parts)


def _collected(expr: sp.Expr, ring: Ring, chosen: Sequence[int]) -> dict[tuple[int, ...], Poly]:
    """Return the coefficients of the numerator of an expression, by the powers of some generators."""
    groups: dict[tuple[int, ...], dict[tuple[int, ...], object]] = {}
    for powers, c in ring(expr).num.terms():
        rest = tuple(0 if i in chosen else n for i, n in enumerate(powers))
        groups.setdefault(tuple(int(powers[i]) for i in chosen), {})[rest] = c
    return {powers: ring.context.from_dict(terms) for powers, terms in groups.items()}


def near_zero(expr: sp.Expr, u: sp.Symbol, ranges: Ranges) -> sp.Expr | None:
    """Return a constant that, unless it is 0, has the sign of `expr` for all small positive `u`."""
    ring = Ring([expr])
    powers = [i for i, g in enumerate(ring.generators) if g.is_Pow and is_zero(emptied(g.base, [u]))]
    below = strict_sign(ring(expr).den, box_of(ring, ranges))
    if not below or any(g.exp.has(u) or _leading(g.base, u)[0] != 1 for g in (ring.generators[i] for i in powers)):
        return None
    terms = []
    for counts, coefficient in _collected(expr, ring, powers).items():
        order, value = _leading(ring.expanded(coefficient), u)
        if value is sp.nan:
            return None
        terms.append((sp.Add(order, *(n * ring.generators[i].exp for i, n in zip(powers, counts, strict=True))), value))
    for k, (order, value) in enumerate(terms):
        if all(enclose(other - order, ranges).positive for j, (other, _) in enumerate(terms) if j != k):
            return below * value
    return None


def _leading(expr: sp.Expr, u: sp.Symbol) -> tuple[int, sp.Expr]:
    """Return the order and the value of the first derivative that is not 0 at 0. The value is NaN if none is found."""
    for order in range(MAX_ORDER + 1):
        if (value := emptied(expr, [u])) is sp.nan or not is_zero(value):
            return order, value
        expr = expr.diff(u)
    return MAX_ORDER, sp.nan


def _growth(part: sp.Expr, u: sp.Symbol, ranges: Ranges) -> Growth | None:
    """Return the growth of a function that is positive for large `u`."""
    zero, one = sp.S.Zero, sp.S.One
    if part == u:
        return zero, one, zero
    slope = part.args[0].diff(u)
    if slope.has(u) or any(other.has(u) for other in part.args[1:]):
        return None
    if isinstance(part, sp.exp):
        return slope, zero, zero
    if not enclose(slope, ranges).positive:
        return None
    if part.is_Pow:
        return zero, part.exp, zero
    bounded = isinstance(part, sp.tanh | sp.atan | sp.erf)
    return (zero, zero, one) if isinstance(part, sp.log) else (zero, zero, zero) if bounded else None


def near_infinity(expr: sp.Expr, u: sp.Symbol, ranges: Ranges) -> int:
    """Return the sign of an expression for all large `u`, or 0 if it is not found."""
    ring = Ring([u, expr])
    varying = [i for i, g in enumerate(ring.generators) if g.has(u)]
    growths = [growth for i in varying if (growth := _growth(ring.generators[i], u, ranges))]
    if len(growths) < len(varying):
        return 0
    box = box_of(ring, ranges)
    terms = [
        ([sp.Add(*(n * g[k] for n, g in zip(counts, growths, strict=True))) for k in range(3)], strict_sign(c, box))
        for counts, c in _collected(expr, ring, varying).items()
    ]

    def outgrows(first: Sequence[sp.Expr], second: Sequence[sp.Expr]) -> bool:
        gap = next((a - b for a, b in zip(first, second, strict=True) if a != b), sp.S.Zero)
        return enclose(gap, ranges).positive

    for side in (1, -1):
        winners = [growth for growth, sign in terms if sign == side]
        if winners and all(sign == side or any(outgrows(w, growth) for w in winners) for growth, sign in terms):
            return side * strict_sign(ring(expr).den, box)
    return 0


def most_roots(expr: sp.Expr, u: sp.Symbol) -> int | None:
    """Return a bound on the positive roots of a sum of powers, or of polynomials times exponentials.

    A sum of n functions `u^p`, or of n functions `u^k*exp(a*u)` with no k skipped, has fewer than n roots. Both follow
    from Rolle's theorem, by induction on n.
    """
    ring = Ring([u, expr])
    varying = [i for i, g in enumerate(ring.generators) if g.has(u)]
    others, terms = [ring.generators[i] for i in varying[1:]], _collected(expr, ring, varying)
    if all(g.is_Pow and g.base == u and not g.exp.has(u) for g in others):
        return len(terms) - 1
    if all(isinstance(g, sp.exp) and not g.exp.diff(u).has(u) for g in others):
        return sum(1 + max(c[0] for c in terms if c[1:] == rate) for rate in {c[1:] for c in terms}) - 1
    return None
