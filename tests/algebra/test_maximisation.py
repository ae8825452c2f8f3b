"""The maximiser over a region, short forms by relations, and binomial squares."""

import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from epigen.algebra.polynomials.rational import Ring
from epigen.algebra.polynomials.reduction import reduced
from epigen.algebra.proofs.intervals import POSITIVE, REAL
from epigen.algebra.proofs.maximisation import Maximiser
from epigen.algebra.proofs.positivity import SQUARES, PositivityProof, Region

x, y, z = sp.symbols("x y z")
RANGES = dict.fromkeys((x, y, z), POSITIVE)


def test_a_narrow_peak_is_found_and_lies_exactly_in_the_region():
    region = Region(RANGES, positive=(x - y,), zero=(x * y - z,))
    maximiser = Maximiser(region, [(x / 700 - 1) ** 2 + (40 * y - 1) ** 2])
    point = next(maximiser.points(lambda values: 1e-3 - values[:, 0], 80))
    assert point[x] * point[y] == point[z] and abs(point[x] - 700) < 30 and abs(40 * point[y] - 1) < 0.04
    assert not list(maximiser.points(lambda values: -values[:, 0] - 1e-9, 10))


def test_a_function_keeps_its_value():
    maximiser = Maximiser(Region(RANGES, zero=(z * sp.exp(-x) - y,)), [x])
    point = next(maximiser.points(lambda values: 1 - abs(values[:, 0] - 3), 20))
    assert abs((point[z] * sp.exp(-point[x]) / point[y] - 1).evalf(70)) < 1e-50


def test_squares_prove_only_what_is_positive():
    def proved(goal, ranges=RANGES):
        return PositivityProof((), Region(ranges), (goal,), ((SQUARES,),)).check()

    assert proved(x**2 - x * y + y**2 + z) and proved(x**3 - 2 * x**2 * y + x * y**2 + z)
    assert not proved(x**2 - 2 * x * y + y**2) and not proved(x**2 - 3 * x * y + y**2 + z)
    assert not proved(x**3 - x**2 * y + x * y**2 + z, {**RANGES, x: REAL})
    # The one term y^2 cannot pay for two negative terms.
    assert not proved(x**2 + y**2 + z**2 - 2 * x * y - 2 * y * z + x * y * z + x**4)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(-3, 3), *[st.integers(0, 2)] * 3), max_size=8))
def test_a_reduced_polynomial_differs_by_a_multiple_of_the_relation(terms):
    ring, relation = Ring([x, y, z]), x * y - z - 2
    poly = sp.Add(*(c * x**i * y**j * z**k for c, i, j, k in terms)) + x * relation
    short = ring.expanded(reduced(ring(poly), [ring(relation).num]).num)
    assert sp.expand((short - poly).subs(z, x * y - 2)) == 0
