"""The papers' runs, against values recomputed with scipy and numba."""

import warnings

import numpy as np
import pytest
from conftest import load

ENDEMIC = (0.0817067859, 0.0010803577, 0.6670379817, 0.2501748746)


def final(result):
    return [result[x][..., -1] for x in result.states]


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("euler", (0.1521984457, 0.0021528124)),
        ("M1", (0.1521984457, 0.0021528124)),
        ("M2", (0.1574815306, 0.0042668426)),
        ("M3", (0.1596235401, 0.0041674141)),
        ("kahan", (0.1539015429, 0.0021567888)),
        ("second_order", (0.1539015429, 0.0021567888)),
        ("rk4", (0.1539048165, 0.0021588871)),
    ],
)
def test_whooping_cough(scheme, expected):
    assert final(load("whooping_cough").simulate([0, 1], scheme=scheme, dt=0.01)) == pytest.approx(
        expected, abs=5.1e-11
    )


@pytest.mark.parametrize("scheme", ["nsfd", "DSS1"])
def test_dss1(scheme):
    expected = (0.0826007437, 0.0136982472, 0.6842767008, 0.2261793406)
    assert final(load("sirc").simulate([0, 1], scheme=scheme, dt=0.001)) == pytest.approx(expected, abs=5.1e-11)


def test_exact_solutions():
    result = load("whooping_cough").simulate([0, 1, 10], rtol=1e-12)
    assert result["x"][1:] == pytest.approx([0.1539048169, 0.2019293933], abs=1e-10)
    assert result["y"][1:] == pytest.approx([0.0021588866, 0.000324488], abs=1e-10)
    expected = (0.0720993407, 0.014339888, 0.712811204, 0.2007495673)
    assert final(load("sirc").simulate([0, 1])) == pytest.approx(expected, abs=3e-10)


@pytest.mark.parametrize(
    ("scheme", "steps", "converges"),
    [
        ("nsfd", [0.005, 0.03, 1, 10, 1000], [True] * 5),
        ("rk4", [0.005, 0.03, 1, 10, 1000], [True, True, False, False, False]),
        ("rk4", [0.0375, 0.0378], [True, False]),
    ],
)
def test_sirc_table_2(scheme, steps, converges):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ends = [final(load("sirc").sweep([0, 200_000 * dt], scheme=scheme, dt=dt)) for dt in steps]
    assert [np.allclose(end, ENDEMIC, rtol=1e-5) for end in ends] == converges
