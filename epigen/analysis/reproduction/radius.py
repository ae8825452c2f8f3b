"""The next-generation matrix and its spectral radius, as formulas."""

import sympy as sp

from epigen.algebra.calculus import Sparse
from epigen.algebra.deferred import Root
from epigen.algebra.graphs import blocks
from epigen.algebra.polynomials.hurwitz import characteristic_polynomial
from epigen.algebra.polynomials.rational import Frac, Poly, Ring, coefficients, factors, solve_linear
from epigen.algebra.proofs.intervals import Ranges, enclose
from epigen.algebra.proofs.signs import box_of, is_never_negative, sign
from epigen.algebra.substitution import resolved
from epigen.analysis.reproduction.checks import never_ending


def next_generation_matrix(F: Sparse, V: Sparse, size: int, ranges: Ranges, name: str) -> tuple[sp.Matrix, sp.Expr]:
    """Return `F V^-1` and its spectral radius, which prints as `name` if it has no closed form."""
    ring = Ring([sp.Dummy("x"), *F.values(), *V.values()])
    rows = sorted({i for i, _ in F})
    transposed = {(j, i): ring(entry) for (i, j), entry in V.items()}
    try:
        solved = solve_linear(transposed, [[ring(F.get((i, j), 0)) for j in range(size)] for i in rows]) if rows else []
    except ZeroDivisionError:
        raise never_ending() from None
    K = sp.zeros(size)
    for i, row in zip(rows, solved, strict=True):
        K[i, :] = sp.Matrix([list(map(ring.expr, row))])
    small = {(a, b): row[j] for a, row in enumerate(solved) for b, j in enumerate(rows) if row[j]}
    radii: list[sp.Expr] = []
    for group in blocks(len(rows), small):
        block = {
            (group.index(a), group.index(b)): entry for (a, b), entry in small.items() if a in group and b in group
        }
        polynomial = characteristic_polynomial(ring, block, len(group))
        radii += filter(None, (_largest_root(ring, part, ranges, name) for part in factors(polynomial.num)))
    return K, largest(list(dict.fromkeys(radii)), ranges)


def largest(radii: list[sp.Expr], ranges: Ranges) -> sp.Expr:
    """Return the maximum of some formulas, without those that plainly never exceed another."""
    if len(radii) < 2:
        return radii[0] if radii else sp.S.Zero
    ring = Ring(radii)
    box = box_of(ring, ranges)
    for radius in list(radii):
        if any(other != radius and is_never_negative(ring(other) - ring(radius), box) for other in radii):
            radii.remove(radius)
    return sp.Max(*radii)


def routes(F: Sparse, V: Sparse, size: int) -> dict[int, sp.Expr] | None:
    """Return the new infections that one causes while in each state, if `F` has rank 1 and R0 is their sum."""
    if not F:
        return None
    ring, (row, column) = Ring([*F.values(), *V.values()]), next(iter(F))
    shares = [ring(F.get((i, column), 0)) / ring(F[row, column]) for i in range(size)]
    rates = [ring(F.get((row, j), 0)) for j in range(size)]
    if any(shares[i] * rates[j] - ring(F.get((i, j), 0)) for i in range(size) for j in range(size)):
        return None
    (times,) = solve_linear({place: ring(entry) for place, entry in V.items()}, [shares])
    return {j: ring.expr(term) for j in range(size) if (term := rates[j] * times[j])} or None


def _root(expr: sp.Expr, n: int, ranges: Ranges) -> sp.Expr:
    """Return a root, with the whole powers of positive factors in front of it."""
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
    outside = sp.Mul(*(b ** int(k / n) for b, k in powers if k.is_Integer and enclose(b, ranges).positive))
    return outside * resolved(sp.root(expr / outside**n, n), ranges)


def _largest_root(ring: Ring, poly: Poly, ranges: Ranges, name: str) -> sp.Expr | None:
    """Return the largest real root of a factor of a non-negative matrix's polynomial, unless it is not positive."""
    *lower, leading = coefficients(poly, 0)
    a = [Frac(-c, leading) for c in lower]
    if not any(a) or all((found := sign(c, box_of(ring, ranges))) and (found.value < 0 or not c) for c in a):
        return None
    if not any(a[1:]):
        return ring.expr(a[0]) if len(a) == 1 else _root(ring.expr(a[0]), len(a), ranges)
    if len(a) == 2:
        trace = ring.expr(a[1])
        forms = (trace**2 + 4 * ring.expr(a[0]), ring.expr(a[1] * a[1] + ring(4) * a[0]))
        return (trace + _root(min(forms, key=sp.count_ops), 2, ranges)) / 2
    return Root.of(name, [ring.generators[0]], [ring.expanded(poly)], [], 0)
