"""Negative terms outweighed by positive ones, by the inequality of arithmetic and geometric means.

If the product of two monomials p and q is the square of m, then p - 2m + q = (p - m)^2/p is not negative for positive
variables. Such binomial squares (Reznick 1989) are taken from a polynomial, one negative term after another.
"""

from epigen.algebra.polynomials.packing import MAX_PACKED, packed, unpacked
from epigen.algebra.polynomials.rational import Poly, variables
from epigen.algebra.proofs.signs import Box

#: The most pairs of a negative and a positive term that are looked at: a tenth of a second's work.
MAX_PAIRS = 500_000
#: Each negative term takes two positive ones, and few of those fit, so at most one term in this many may be negative.
MIN_MAJORITY = 3


def without_squares(poly: Poly, box: Box) -> Poly:
    """Return a polynomial that is at most `poly` on the box. It has no negative term, or else is `poly` itself."""
    negatives = sum(c < 0 for c in poly.coeffs())
    if (
        not MIN_MAJORITY * negatives <= len(poly) <= MAX_PAIRS / max(negatives, 1)
        or poly.total_degree() > MAX_PACKED
        or any(box[i].low < 0 for i in variables(poly))
    ):
        return poly
    terms = packed(poly)
    positive = {m for m, c in terms.items() if c > 0}
    pairs = {}
    for m in (m for m, c in terms.items() if c < 0):
        pairs[m] = sorted((p, 2 * m - p) for p in positive if p < m and 2 * m - p in positive)
        if not pairs[m]:
            return poly
    # A term with little choice chooses first.
    for m in sorted(pairs, key=lambda m: len(pairs[m])):
        for p, q in pairs[m]:
            weight = min(terms[p], terms[q], -terms[m] / 2)
            terms[p], terms[m], terms[q] = terms[p] - weight, terms[m] + 2 * weight, terms[q] - weight
        if terms[m] < 0:
            return poly
    return unpacked(terms, poly.context())
