"""The stabilised Taylor series, and the choices of `auto`."""

from dataclasses import replace
from functools import partial
from math import factorial

import numpy as np
import pytest
from conftest import load
from scipy.integrate import solve_ivp

from epigen import Model
from epigen.schemes import AUTO, METHODS
from epigen.schemes.explicit import taylor
from epigen.schemes.explicit.cost_model import Workload


def method(series):
    return replace(METHODS["taylor"], definition=repr(series), derive=partial(taylor.truncated, series))


@pytest.mark.parametrize("series", taylor.STABILISED, ids=lambda series: series.order)
def test_a_stabilised_series_has_its_order_and_damps_up_to_its_limit(series):
    weights = [*[1] * (series.order + 1), *map(float, series.weights)]
    growth = np.polynomial.Polynomial([weight / factorial(k) for k, weight in enumerate(weights)])
    assert np.abs(growth(-np.linspace(0.7, 0.98 * series.stability, 1000))).max() < 0.55
    assert abs(growth(-series.stability)) < 1 < abs(growth(-1.02 * series.stability))
    assert series.stability > 1.5 * taylor.Truncation.after(series.terms).stability
    assert Model("x' = -x^2; y' = x - y").scheme(method(series)).order() == series.order


def test_a_run_that_has_settled_takes_steps_at_the_limit_of_stability():
    model, series = Model("x' = 1 - x; x(0) = 0.5"), taylor.STABILISED[1]
    run = model.simulate([0, 3, 10_000], scheme=method(series))
    assert run["x"] == pytest.approx([0.5, 1 - np.exp(-3) / 2, 1], rel=1e-8)
    assert run.steps == pytest.approx(10_000 / series.stability, rel=0.1)


def mass_action(n):
    """Every two of `n` states meet."""
    pairs = [(i, j) for i in range(n) for j in range(i)]
    return Model("; ".join(f"x{i} -> x{j} : k{i}_{j}*x{i}*x{j}" for i, j in pairs)).system


def test_more_products_mean_fewer_terms_and_then_no_series():
    terms = [taylor.quickest(Workload.of(mass_action(n))).terms for n in (2, 3, 5, 8)]
    assert terms == sorted(terms, reverse=True) and terms[0] > terms[-1]
    assert [AUTO.choose(mass_action(n)).name for n in (3, 12)] == ["taylor", "dop853"]


def test_a_forced_model_never_settles_and_so_gets_a_plain_series():
    series = [taylor.quickest(Workload.of(load(name).system)) for name in ("sirc", "sirc_seasonal")]
    assert [bool(each.weights) for each in series] == [True, False]


@pytest.mark.parametrize(
    ("incidence", "scheme"),
    [
        ("I*exp(-40*I)", "taylor"),
        ("tanh(5*I)/5", "taylor"),
        ("I/(1 + exp(9000*(I - 0.2)))", "dop853"),
        ("I^0.9", "dop853"),
    ],
)
def test_a_series_is_chosen_only_where_it_always_exists(incidence, scheme):
    def rates(_, y):
        with np.errstate(over="ignore"):
            new = y[0] * eval(incidence.replace("^", "**"), vars(np).copy(), {"I": y[1]})
        return -new, new - y[1] / 5

    run = Model(f"S -> I : S*{incidence}; I -> : I/5; S(0) = 0.999; I(0) = 0.001").simulate(np.linspace(0, 40, 9))
    exact = solve_ivp(rates, (0, 40), (0.999, 0.001), "DOP853", run.t, rtol=1e-13, atol=1e-20).y
    assert run.scheme.startswith(scheme) and np.array([run["S"], run["I"]]) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("scheme", ["taylor", "dop853"])
@pytest.mark.parametrize("incidence", ["S*(1 - exp(-I/2))", "S - S*exp(-I/2)"])
def test_a_small_argument_of_exp_is_not_lost(incidence, scheme):
    def rates(_, y):
        new = -y[0] * np.expm1(-y[1] / 2)
        return -new, new - y[1] / 5

    run = Model(f"S -> I : {incidence}; I -> : I/5; S(0) = 0.99; I(0) = 1e-6").simulate(
        [0, 100, 300, 600], scheme=scheme
    )
    exact = solve_ivp(rates, (0, 600), (0.99, 1e-6), "DOP853", run.t, rtol=1e-13, atol=1e-100).y[1]
    assert run.steps < 1000 and run["I"] == pytest.approx(exact, rel=1e-7, abs=0)
