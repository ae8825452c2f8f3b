"""Any argument to a `Scheme` or to `epigen.testing` ends in a result or an `EpigenError`."""

import contextlib
import inspect
import math
from functools import cache

import numpy as np
import pytest
import sympy as sp
from conftest import WHOLE_SUITE, load

import epigen
from epigen import ArgumentError, EpigenError, testing

WRONG = [
    None, True, -1, 2.5, math.nan, 10**400, 1j, "x", b"x", [], [1, 2], {1}, object(), np.ones((2, 2)), sp.Symbol("q"),
    {"beta": None},
    {"beta": "1/0"}, {"beta": [1, 2]}, {"beta": math.inf}, {"beta": np.ones((2, 2))}, {3: 4}, {"t": "x"},
]  # fmt: skip
METHODS = (
    """check_names order truncation_error positive conservative keeps_equilibria jury amplification
max_step largest_step""".split()
    + (["convergence"] if WHOLE_SUITE else [])
)


@cache
def euler():
    return load("sis").scheme("euler", budget=math.inf)


def throw_at(function, valid):
    for name in inspect.signature(function).parameters:
        for wrong in WRONG:
            with contextlib.suppress(EpigenError, AssertionError):
                function(**{**valid, name: wrong})


@pytest.mark.parametrize("method", METHODS)
def test_methods_of_a_scheme(method):
    valid = {"check_names": {"values": {}}, "largest_step": {"until": 1}}.get(method, {})
    throw_at(getattr(euler(), method), {"equilibrium": load("sis").equilibria()[0]} if method == "jury" else valid)


def test_functions_for_tests():
    both = {"model": load("sis"), "scheme": euler()}
    throw_at(testing.assert_order, {**both, "order": 1, "observe": False})
    throw_at(testing.assert_positive, both)
    throw_at(testing.check_order, {"scheme": euler(), "claimed": 1, "observe": False})
    throw_at(testing.check_verdict, {"claim": "positivity", "verdict": epigen.Verdict(None, "")})


def test_what_belongs_to_another_model_is_refused():
    with pytest.raises(ArgumentError, match="another model"):
        euler().jury(load("sirs").equilibria()[0])
    with pytest.raises(ArgumentError, match="another model"):
        testing.assert_order("sirs", euler(), 1)
    with pytest.raises(ArgumentError, match="whole number"):
        testing.assert_order("sis", euler(), True)
