"""Signs of polynomials on a box, from the signs of their coefficients.

Each variable's interval is mapped onto the positive numbers. A polynomial whose coefficients then all
have one sign has that sign on the box. Such a sign is called plain here. This is the test of Descartes' rule of signs.
A factor that is quadratic in some variable also has a sign if its discriminant is plainly negative.
"""

import random
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from math import inf
from typing import Any, NamedTuple

import flint

from epigen.algebra.polynomials.rational import Frac, Poly, Ring, cleared, coefficients, degree, to_fmpq, variables
from epigen.algebra.proofs.intervals import REAL, Interval, Ranges, enclose

#: The interval of each variable.
Box = Sequence[Interval]
#: With more variables than this that can reach an end of their interval, a sign is not shown to be strict.
MAX_CLOSED = 12
#: A polynomial with more terms than this is not factored in search of its sign.
MAX_FACTORED = 20_000
#: Mapping an interval multiplies the terms. The search for a sign ends at this many.
MAX_MAPPED = 200_000
#: The most terms of a factor whose discriminants are tried: enough for a denominator that a person has written.
MAX_QUADRATIC = 12
#: Points at which a larger polynomial is evaluated before it is factored.
PROBES = 8


class Sign(NamedTuple):
    """`value` is 1 or -1. Unless `strict`, the polynomial may be 0 as well."""

    value: int
    strict: bool


def box_of(ring: Ring, ranges: Ranges) -> list[Interval]:
    known = [ranges[x] if x in ranges else enclose(x, ranges) for x in ring.generators]
    return known + [REAL] * (ring.context.nvars() - len(known))


def sign(value: Poly | Frac, box: Box) -> Sign | None:
    """Return the sign that a polynomial or, where it is defined, a rational function plainly has."""
    if isinstance(value, Frac):
        above = sign(value.num, box)
        below = above and sign(value.den, box)
        return above and below and Sign(above.value * below.value, above.strict)
    if (found := _plain_sign(value, box)) is not None or value.is_zero():
        return found or Sign(1, False)
    if len(value) > MAX_FACTORED or (len(value) > MAX_QUADRATIC and _takes_both_signs(value, box)):
        return None
    constant, parts = value.factor()
    total = Sign(1 if constant > 0 else -1, True)
    for part, power in parts:
        found = (_plain_sign(part, box) if len(parts) > 1 or power > 1 else None) or _quadratic_sign(part, box)
        if found is None and power % 2:
            return None
        total = Sign(
            total.value * (found.value ** int(power) if found else 1), total.strict and bool(found and found.strict)
        )
    return total


def strict_sign(value: Poly | Frac, box: Box) -> int:
    """Return 1 or -1 if the sign is plain and strict, and else 0."""
    found = sign(value, box)
    return found.value if found and found.strict else 0


def strict_sign_of_factor(part: Poly, box: Box) -> int:
    """As `strict_sign`, for a polynomial that is known to be irreducible."""
    found = _plain_sign(part, box)
    return found.value if found and found.strict else 0


def is_never_negative(value: Poly | Frac, box: Box) -> bool:
    found = sign(value, box)
    return found is not None and found.value == 1


def _takes_both_signs(poly: Poly, box: Box) -> bool:
    """Return whether a polynomial changes sign among a few points. That is far quicker than to factor it."""
    seen, used = set(), variables(poly)
    for k in range(PROBES):
        if value := poly(*(_probe(box[i], i, k) if i in used else 0 for i in range(poly.context().nvars()))):
            seen.add(value > 0)
        if len(seen) > 1:
            return True
    return False


@lru_cache(maxsize=4096)
def _probe(span: Interval, variable: int, k: int) -> Any:
    """Return a fixed number inside an interval. Each odd `k` goes to the other end from the one before."""
    power = random.Random(PROBES * variable + k // 2).randint(-20, 20)
    return inside(span, flint.fmpq(2) ** (-power if k % 2 else power), to_fmpq)


def inside(span: Interval, size: Any, number: Callable[[Any], Any] = float) -> Any:
    """Map positive sizes into an interval. `number` converts its ends."""
    if span.low == -inf:
        return size - 1 / size if span.high == inf else number(span.high) - size
    low = number(span.low)
    return low + size if span.high == inf else low + (number(span.high) - low) * size / (1 + size)


def _quadratic_sign(poly: Poly, box: Box) -> Sign | None:
    """Return the sign of a polynomial that is a quadratic without real roots in one of its variables."""
    for i in sorted(variables(poly)) if len(poly) <= MAX_QUADRATIC else ():
        if degree(poly, i) == 2:
            c, b, a = coefficients(poly, i)
            if _plain_sign(4 * a * c - b**2, box) == Sign(1, True) and (leading := _plain_sign(a, box)):
                return Sign(leading.value, True)
    return None


def _plain_sign(poly: Poly, box: Box) -> Sign | None:
    context, corners, used = poly.context(), {}, sorted(variables(poly))
    if all(box[i].positive for i in used) and len(signs := {c > 0 for c in poly.coeffs()}) == 1:
        return Sign(1 if signs.pop() else -1, True)
    for i in used:
        if len(poly) > MAX_MAPPED:
            return None
        x, one, span = context.gen(i), context.constant(1), box[i]
        ends = [] if span.low_open else [0]
        if span.low == -inf and span.high == inf:
            if any(powers[i] % 2 for powers in poly.monoms()):
                return None
        elif span.low == -inf:
            poly, ends = cleared(poly, i, Frac(to_fmpq(span.high) - x)), [] if span.high_open else [0]
        elif span.high != inf:
            if not span.high_open:
                ends.append(degree(poly, i))
            poly = cleared(poly, i, Frac(to_fmpq(span.low) + to_fmpq(span.high) * x, one + x))
        elif span.low:
            poly = cleared(poly, i, Frac(to_fmpq(span.low) + x))
        if ends:
            corners[i] = ends
    signs = {c > 0 for c in poly.coeffs()}
    if len(signs) != 1:
        return None
    # At an end of an interval only the lowest or the highest power is left, and some term must survive.
    present = {tuple(powers[i] for i in corners) for powers in poly.monoms()} if corners else {()}
    few = sum(len(ends) > 1 for ends in corners.values()) <= MAX_CLOSED
    return Sign(1 if signs.pop() else -1, few and all(corner in present for corner in product(*corners.values())))
