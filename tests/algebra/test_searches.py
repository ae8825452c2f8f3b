"""Zeros of functions, and matchings."""

import math

import pytest

import epigen
from epigen.algebra.bracketing import threshold, zero_between
from epigen.algebra.graphs import matching


@pytest.mark.parametrize("zero", [1e-9, 0.3, 1, 7, 1e9])
def test_a_threshold_is_found_to_a_relative_tolerance(zero):
    assert threshold(lambda x: math.log(zero / x)) == pytest.approx(zero, rel=1e-10, abs=0)


def test_functions_that_are_not_finite_or_have_no_zero():
    assert zero_between(lambda x: x * x - 2 if x < 1.5 else math.inf, 0, 100) == pytest.approx(2**0.5, rel=1e-10)
    assert threshold(lambda x: 2 - x * x if x < 1.45 else -math.inf) == pytest.approx(2**0.5, rel=1e-10)
    assert (threshold(lambda x: 1), threshold(lambda x: -1)) == (math.inf, 0)
    with pytest.raises(epigen.AnalysisError, match="No zero"):
        zero_between(lambda x: 1, 0, 1)


def test_a_matching_is_largest_and_then_follows_the_preferences():
    assert matching([[1, 0], [0, 1]]) == {1: 0, 0: 1}
    assert matching([[0, 2, 1], [0], [1, 2]]) == {2: 0, 0: 1, 1: 2}
    assert matching([[0], [], [1, 0]]) == {0: 0, 1: 2}
