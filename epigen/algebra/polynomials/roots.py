"""All real solutions of polynomial equations with rational coefficients, to many digits."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import flint

from epigen.algebra.polynomials.rational import Poly, coefficients, degree, factors, variables

BITS = 400
#: A sum this small against its terms is taken for 0.
NEGLIGIBLE = flint.fmpq(1, 2 ** (BITS // 2))


class NotIsolatedError(ArithmeticError):
    """Elimination found no polynomial in one unknown alone."""


def complex_roots(poly: Any) -> list[tuple[Any, Any]]:
    """Return the roots of a `flint.fmpq_poly`, with repeats, as rational real and imaginary parts.

    They are isolated rigorously. A real root has an imaginary part of exactly 0, and a rational one is exact.
    """
    found = []
    with flint.ctx.workprec(BITS):
        for part, power in poly.factor()[1]:
            if part.degree() == 1:
                roots = [(-part[0] / part[1], flint.fmpq(0))]
            else:
                roots = [(exact_middle(z.real), exact_middle(z.imag)) for z, _ in part.complex_roots()]
            found += roots * int(power)
    return found


def exact_middle(ball: Any) -> Any:
    mantissa, exponent = ball.mid().man_exp()
    return flint.fmpq(mantissa) * flint.fmpq(2) ** int(exponent)


def vanishes_at(poly: Poly, point: Sequence[Any]) -> bool:
    gross = poly.context().from_dict({powers: abs(c) for powers, c in poly.terms()})
    return bool(abs(poly(*point)) <= NEGLIGIBLE * gross(*map(abs, point)))


def real_solutions(polys: Sequence[Poly], unknowns: Sequence[int], positive: Sequence[int] = ()) -> list[list[Any]]:
    """Return the real solutions as points, in increasing order. The unknowns in `positive` must be so."""
    options = []
    for i in unknowns:
        projection = _projection(list(polys), [j for j in unknowns if j != i], positive)
        roots = complex_roots(
            flint.fmpq_poly([c.leading_coefficient() if c else 0 for c in coefficients(projection, i)])
        )
        options.append(sorted({x for x, y in roots if y == 0 and (x > 0 or i not in positive)}))
    points = []
    for values in product(*options):
        point = [flint.fmpq(0)] * polys[0].context().nvars()
        for i, value in zip(unknowns, values, strict=True):
            point[i] = value
        if all(vanishes_at(poly, point) for poly in polys):
            points.append(point)
    return points


def _projection(polys: list[Poly], others: Sequence[int], positive: Sequence[int]) -> Poly:
    """Return a polynomial without the unknowns `others` that vanishes at every solution, by resultants."""
    for j in others:
        involved = sorted((p for p in polys if j in variables(p)), key=lambda p: (degree(p, j), len(p)))
        polys = [p for p in polys if j not in variables(p)]
        name = involved[0].context().names()[j] if involved else ""
        resultants = (r for a, b in combinations(involved, 2) if not (r := a.resultant(b, name)).is_zero())
        polys += [_vanishing_factors(r, positive) for r, _ in zip(resultants, involved[1:], strict=False)]
    polys = [p for p in polys if not p.is_zero()]
    if not polys:
        raise NotIsolatedError
    return min(polys, key=len)


def _vanishing_factors(poly: Poly, positive: Sequence[int]) -> Poly:
    """Return the product of the distinct factors that can be 0 where some unknowns are `positive`."""
    result = poly.context().constant(1)
    for part in factors(poly):
        if len({c > 0 for c in part.coeffs()}) > 1 or not variables(part) <= set(positive):
            result *= part
    return result
