"""Polynomials as dictionaries whose monomials are integers, so that a product of monomials is a sum."""

from typing import Any

from epigen.algebra.polynomials.rational import Poly

#: The bits of each power. The top two are spare, for a carry or a borrow.
BITS = 12
#: The highest degree that can be packed.
MAX_PACKED = 2 ** (BITS - 2) - 1

Packed = dict[int, Any]


def packed(poly: Poly) -> Packed:
    return {sum(int(n) << (BITS * k) for k, n in enumerate(powers) if n): c for powers, c in poly.terms()}


def unpacked(terms: Packed, context: Any) -> Poly:
    places = range(0, BITS * context.nvars(), BITS)
    return context.from_dict({tuple(m >> place & (2**BITS - 1) for place in places): c for m, c in terms.items() if c})
