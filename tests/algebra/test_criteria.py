"""The Routh-Hurwitz criterion, and verdicts."""

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import epigen


@given(st.lists(st.tuples(st.integers(-9, 2), st.integers(0, 5)), min_size=1, max_size=5), st.sampled_from([1, -3]))
def test_routh_hurwitz_against_known_roots(roots, scale):
    x = sp.Symbol("x")
    polynomial = scale * sp.prod(sp.Poly([1, -2 * a, a * a + b * b] if b else [1, -a], x) for a, b in roots)
    coefficients = polynomial.all_coeffs()
    letters = sp.symbols(f"a:{len(coefficients)}")
    general = epigen.routh_hurwitz(sp.Poly(letters, x), x) if len(letters) < 8 else epigen.routh_hurwitz(polynomial, x)
    stable = all(a < 0 for a, _ in roots)
    assert (
        all(c.xreplace(dict(zip(letters, coefficients))) for c in general)
        == stable
        == (epigen.routh_hurwitz(polynomial, x) == [])
    )


def test_an_undecided_verdict_is_not_a_bool():
    with pytest.raises(epigen.EpigenError, match="undecided"):
        bool(epigen.Verdict(None, "No time."))
