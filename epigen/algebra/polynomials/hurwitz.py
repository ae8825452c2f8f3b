"""Characteristic polynomials, and the conditions for their roots to lie in the left half-plane."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

import flint

from epigen.algebra.polynomials.rational import Frac, Ring

Element = TypeVar("Element", bound=Any)


def characteristic(matrix: Mapping[tuple[int, int], Element], size: int, zero: Element, one: Element) -> list[Element]:
    """Return the coefficients of `det(x - matrix)`, the leading 1 first, without division (Berkowitz 1984)."""
    found = [one]
    for k in range(size):
        inner = [(i, j, a) for (i, j), a in matrix.items() if i < k and j < k]
        vector = {i: a for (i, j), a in matrix.items() if i < k == j}
        column = [one, -matrix.get((k, k), zero)]
        for power in range(k):
            column.append(-sum((matrix[k, j] * v for j, v in vector.items() if (k, j) in matrix), zero))
            previous, vector = vector, {}
            for i, j, a in inner if power < k - 1 else ():
                if j in previous:
                    vector[i] = vector.get(i, zero) + a * previous[j]
        found = [sum((column[i - j] * c for j, c in enumerate(found[: i + 1])), zero) for i in range(k + 2)]
    return found


def characteristic_polynomial(ring: Ring, matrix: Mapping[tuple[int, int], Frac], size: int) -> Frac:
    """Return `det(x - matrix)`, where `x` is the ring's first variable."""
    polynomial = ring(0)
    for coefficient in characteristic(matrix, size, ring(0), ring(1)):
        polynomial = polynomial * ring(ring.generators[0]) + coefficient
    return polynomial


def hurwitz_determinant(a: Sequence[Element], order: int, zero: Element) -> Element:
    """Return a leading minor of the Hurwitz matrix of the polynomial with coefficients `a`, the leading one first."""

    @cache
    def minor(columns: tuple[int, ...]) -> Element:
        row, total = order - len(columns), zero
        for position, j in enumerate(columns):
            if 0 <= (k := 2 * j - row + 1) < len(a):
                rest = columns[:position] + columns[position + 1 :]
                term = a[k] * minor(rest) if rest else a[k]
                total = total - term if position % 2 else total + term
        return total

    return minor(tuple(range(order)))


def criteria(size: int) -> tuple[list[int], list[int]]:
    """Return which coefficients and determinants of a monic polynomial must be positive (Lienard and Chipart 1914)."""
    return sorted({*range(size, 0, -2), 1} if size else ()), sorted(range(size - 1, 1, -2))


def is_hurwitz(a: Sequence[Any]) -> bool:
    """Return whether every root of a polynomial with exact coefficients has a negative real part (Routh's array)."""
    upper, lower = list(a[::2]), list(a[1::2])
    while lower:
        if not lower[0] * a[0] > 0:
            return False
        padded = [*lower[1:], 0]
        upper, lower = lower, [u - upper[0] / lower[0] * v for u, v in zip(upper[1:], padded, strict=False)]
    return True


def on_half_plane(a: Sequence[Any], zero: Any) -> list[Any]:
    """Return the coefficients of `(1 - s)^n p((1 + s)/(1 - s))`, whose roots are in the left half-plane
    just where those of `p` are in the unit disc (the bilinear transform).
    """
    n, s = len(a) - 1, flint.fmpz_poly([0, 1])
    images = [((1 + s) ** (n - k) * (1 - s) ** k).coeffs() for k in range(n + 1)]

    def scaled(c: Any, multiple: Any) -> Any:
        return Frac(c.num * multiple, c.den) if isinstance(c, Frac) else c * multiple

    return [sum((scaled(c, image[j]) for c, image in zip(a, images, strict=True)), zero) for j in range(n, -1, -1)]
