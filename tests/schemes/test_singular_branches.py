"""Roots and reciprocals of conditionals, which are singular on a branch."""

import numpy as np
import pytest

from epigen import Model
from epigen.errors import ModelError, SimulationError


@pytest.mark.parametrize(
    ("rate", "slope_at_5"),
    [
        ("sqrt(max(x - 1, 0))", 1 / 4),
        ("max(x - 1, 0)^(1/3)", 4 ** (-2 / 3) / 3),
        ("sqrt(x*max(x - 1, 0))", 9 / (2 * 20**0.5)),
        ("sqrt(max(x - 1, 0) + max(x - 2, 0))", 7**-0.5),
    ],
)
def test_a_flat_root_has_no_slope(rate, slope_at_5):
    (slope,) = Model(f"x' = {rate}").jacobian()
    (x,) = slope.free_symbols
    assert slope.subs(x, 0.5) == 0
    assert float(slope.subs(x, 5)) == pytest.approx(slope_at_5)


def test_kahan_steps_along_a_flat_root():
    model = Model("x' = 1 - sqrt(max(x - 1, 0)); x(0) = 0.5")
    assert model.simulate([0, 0.4], scheme="kahan", dt=0.1)["x"][-1] == pytest.approx(0.9)
    assert model.scheme("kahan").order() == 2


@pytest.mark.parametrize("scheme", ["auto", "rodas"])
def test_a_singular_branch_fails_only_the_run_that_takes_it(scheme):
    model = Model("x' = -1/max(x - 1, 0); x(0) = 3")
    times = np.linspace(0, 1.5, 4)
    assert model.simulate(times, scheme=scheme)["x"] == pytest.approx(1 + np.sqrt(4 - 2 * times), rel=1e-7)
    with pytest.raises(SimulationError, match=r"1/max\(0, x - 1\) is not a finite number at t = 0"):
        model.simulate(times, initial={"x": 0.5}, scheme=scheme)


def test_a_comparison_with_a_singular_branch_is_named():
    with pytest.raises(ModelError, match=r"The condition 2 < 1/max\(0, x - 1\) compares"):
        Model("x' = -min(1/max(x - 1, 0), 2); x(0) = 3").simulate([0, 1], scheme="rk4", dt=0.1)


@pytest.mark.parametrize(("power", "slope"), [(0, 1), (2, 0)])
def test_a_power_of_zero_vanishes_only_if_its_exponent_is_positive(power, slope):
    # At x = 1/4 the rate is (x*0^p)^q: sqrt(x) if p is 0, and else 0.
    (entry,) = Model("x' = (x*max(x - 1, 0)^p)^q").jacobian()
    values = {"x": 0.25, "p": power, "q": 0.5}
    assert float(entry.subs({name: values[name.name] for name in entry.free_symbols})) == pytest.approx(slope)
