"""Groups with contact matrices, and models in discrete time."""

import numpy as np
import pytest
import sympy as sp
from conftest import load
from scipy.integrate import solve_ivp
from scipy.optimize import fixed_point

import epigen
from epigen.algebra.arithmetic import Symbolic
from epigen.step.evaluation import take_step
from epigen.testing import assert_order

REGIONS = """
    index i, j in 1..4; index r, s in 1..{}
    S[i, r] -> I[i, r] : beta*S[i, r]*sum(C[i, j]*M[r, s]*I[j, s], j, s)
    I[i, r] -> : gamma[i]*I[i, r]
    beta = 0.1; S[i, r](0) = 1; I[i, r](0) = 0.001*r
"""


@pytest.mark.parametrize(("country", "radius"), [("uk", 14.380890), ("italy", 22.736900), ("kenya", 16.249915)])
def test_R0_and_final_size_with_real_contacts(data, country, radius):
    C, N = (epigen.read_matrix(data / "contacts" / f"{country}{part}.csv") for part in ("", "-population"))
    model, values = load("seir_contacts"), {"C": C, "N": N}
    assert model.R0(values) == pytest.approx(radius * 0.03 / 0.2, rel=1e-7)
    attack = fixed_point(lambda z: 1 - (1 - 1e-6) * np.exp(-0.15 * C @ z), np.ones(16), method="iteration", xtol=1e-12)
    assert model.simulate([0, 2000], values)["R"][-1] / N == pytest.approx(attack, rel=1e-7)


def test_rows_are_those_who_get_infected():
    model = epigen.Model(str(load("seir_contacts")).replace("1..16", "1..2"))
    run = model.simulate([0, 100], {"C": [[1, 5], [0, 1]], "beta": 0.5}, {"I": [0.01, 0], "S": 1}, scheme="rk4", dt=0.1)
    assert run["R"][-1, 0] > 0.5 and run["R"][-1, 1] == 0
    with pytest.raises(epigen.ArgumentError, match=r"\(2, 2\).*\(3, 3\)"):
        model.simulate([0, 1], {"C": np.eye(3)}, scheme="rk4", dt=0.1)


def test_two_indices_against_scipy_and_in_a_sweep():
    generator = np.random.default_rng(1)
    values = {"C": generator.random((4, 4)), "M": generator.random((3, 3)), "gamma": [0.1, 0.2, 0.3, 0.4]}

    def rates(t, y):
        S, I = y.reshape(2, 4, 3)
        new = 0.1 * S * (values["C"] @ I @ values["M"].T)
        return np.ravel([-new, new - np.c_[values["gamma"]] * I])

    start = np.ravel([np.ones((4, 3)), np.tile([0.001, 0.002, 0.003], (4, 1))])
    expected = solve_ivp(rates, (0, 30), start, "DOP853", rtol=1e-11, atol=1e-14).y[12:, -1].reshape(4, 3)
    model = epigen.Model(REGIONS.format(3))
    solver = model.compile("rk4")
    runs = solver.sweep([0, 30], {**values, "C": [values["C"], 0 * values["C"]]}, dt=0.05)
    assert runs["I"].shape == (2, 2, 4, 3) and runs["I"][0, -1] == pytest.approx(expected, rel=1e-7)
    assert runs.to_xarray()["I"].sel(i=2, r=3, t=30)[0] == runs["I"][0, -1, 1, 2]
    assert list(runs.to_pandas().index.names[-3:]) == ["t", "i", "r"]
    K = 0.1 * np.kron(values["C"] / values["gamma"], values["M"]) * (1 + start[12:, None])
    assert model.R0(values) == pytest.approx(np.abs(np.linalg.eigvals(K)).max())
    assert epigen.Model(REGIONS.format(300)).compile("rk4").source.count("\n") <= solver.source.count("\n")


def test_ageing_between_groups_loses_only_what_leaves_the_oldest():
    model = epigen.Model("index k in 1..5; N[k] -> N[k + 1] : N[k]/2; gone' = N[5]/2; N[k](0) = k; gone(0) = 0")
    run = model.simulate([0, 1, 7], scheme="heun", dt=0.1)
    assert run["N"].sum(axis=1) + run["gone"] == pytest.approx(15, rel=1e-14)


def test_equations_for_one_index_and_the_unrolled_model():
    model = epigen.Model("index k in 1..3; x[1]' = -x[1]; x[k]' = x[k - 1] - x[k]; x[1](0) = 1; x[k](0) = 0")
    expected = np.exp(-2) * np.array([1, 2, 2])
    assert model.simulate([0, 2], scheme="nsfd2", dt=1e-3)["x"][-1] == pytest.approx(expected, rel=1e-4)
    assert epigen.Model(str(model)).unrolled().equations == model.unrolled().equations
    assert model.simulate([0, 2], scheme="rodas")["x"][-1] == pytest.approx(expected, rel=1e-7)


def test_the_endemic_state_of_groups():
    model = epigen.Model("""
        index i, j in 1..12
        S[i] -> I[i] : S[i]*sum(I[j], j)/4; I[i] -> S[i] : g[i]*I[i]
        S[i](0) = 0.9; I[i](0) = 0.1
    """)
    g = np.linspace(0.5, 2, 12)
    force = fixed_point(lambda f: (f / (f + g)).sum() / 4, 1.0)
    healthy, endemic = model.steady_states({"g": g})
    assert (healthy.stable, healthy.absent, endemic.stable) == (False, ("I",), True)
    assert endemic["I"] == pytest.approx(force / (force + g), rel=1e-8)


def test_a_conditional_stays_inside_a_sum_in_a_condition():
    model = epigen.Model("index k in 1..4; x[k]' = 1 if sum(x[k] if k > 2 else 0, k) < 2 else 0; x[k](0) = 0")
    assert model.simulate([0, 3])["x"][-1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("index i in 1..3; x[i]' = y[j]", "whole number, an index"),
        ("index i, j in 1..3; x[i]' = c[j]", "neither on the left nor summed"),
        ("index i in 1..3; x[i]' = x", "index"),
        ("index i in 1..99999999; x[i]' = 0", "at most"),
        ("x[i]' = 0", "indices must be declared"),
        ("next(x) = x; y' = 1", "discrete time"),
        ("next(x) = next(y); next(y) = 1", "only on the left"),
    ],
)
def test_faults(text, message):
    with pytest.raises(epigen.ModelError, match=message):
        epigen.Model(text)


def test_a_map_with_events():
    model = epigen.Model("next(x) = r*x*(1 - x); r = 2.5; x(0) = 0.1; every 3: x = x/2; when x > 0.4: r = 2")
    x, r, expected = 0.1, 2.5, [0.1]
    for step in range(1, 9):
        x = r * x * (1 - x)
        r, x = 2 if x > 0.4 else r, x / 2 if step % 3 == 0 else x
        expected.append(x)
    assert model.simulate(range(9))["x"] == pytest.approx(expected, rel=1e-14)
    assert model.sweep([0, 8], {"r": [2.5] * 40})["x"][:, -1] == pytest.approx(expected[-1], rel=1e-14)
    with pytest.raises(epigen.ArgumentError, match="whole steps"):
        model.simulate([0, 0.5])
    with pytest.raises(epigen.ModelError, match="discrete time"):
        model.compile("rk4")


def test_the_logistic_map_is_stable_from_1_to_3():
    model = epigen.Model("next(x) = r*x*(1 - x)")
    r = model.symbols["r"]
    assert model.equilibria()[1].stability().conditions == [r > 1, r < 3]
    assert model.steady_states({"r": 3.2})[1].eigenvalues == pytest.approx([-1.2])
    assert model.jacobian()[0].subs(model.symbols["x"], 0) == r


def test_R0_in_discrete_time():
    model = epigen.Model("""
        next(S) = m + (1 - m)*S*exp(-b*I); next(E) = (1 - m)*(S*(1 - exp(-b*I)) + (1 - s)*E)
        next(I) = (1 - m)*(s*E + (1 - g)*I); m = 0.1; b = 2; s = 0.5; g = 0.3
    """)
    assert model.R0({}) == pytest.approx(0.9 * 2 * 0.45 / (1 - 0.45) / (1 - 0.63))
    model = epigen.Model("next(S) = S*exp(-b*I); next(I) = S*(1 - exp(-b*I)) + (1 - g)*I; S(0) = 1; I(0) = 0; g < 1")
    assert sp.simplify(model.R0() - model.symbols["b"] / model.symbols["g"]) == 0


@pytest.mark.parametrize(
    ("activity", "beta", "prevalence"),
    [
        ((4, 8, 4, 2, 1), 0.10, 7.35e-5),
        ((4, 8, 4, 2, 1), 0.13, 1.105e-4),
        ((1, 1, 1, 1, 1), 2.95, 1.281e-4),
        ((1, 4, 4, 4, 4), 0.10, 7.24e-5),
        ((1, 8, 1, 1, 1), 0.23, 1.220e-4),
    ],
)
def test_table_1_of_1989(activity, beta, prevalence):
    values = {"beta1": beta, "beta2": 0, **{f"A{k}": level for k, level in enumerate(activity, 1)}}
    run = load("two_strain_discrete").simulate([0, *range(500_000, 500_010)], values, keep="I1")
    # The prevalence swings by up to 1% within each month.
    assert 0.999 * run["I1"][1:].min() < prevalence < 1.001 * run["I1"][1:].max() < 1.02 * prevalence


def test_the_fixed_point_of_a_month():
    model, values = load("two_strain_discrete"), {"beta1": 0.1, "beta2": 0}
    healthy, endemic = model.steady_states(values, budget=200)
    assert (healthy.stable, endemic.stable) == (False, True) and endemic["I1"] == pytest.approx(7.35e-5, rel=2e-3)
    # Table 1 has -1.9e-3 + 0.15i a month.
    growth = np.log(endemic.eigenvalues[0])
    assert growth.real == pytest.approx(-1.9e-3, abs=0.05e-3) and growth.imag == pytest.approx(0.15, abs=0.005)
    k = np.arange(1, 81)
    F = np.where(k <= 50, 1 - 0.2 * k / 50, 0.8 - 0.8 * (k - 50) / 30)
    A = np.select([k <= 5, k <= 12, k <= 18, k <= 60], [4, 8, 4, 2], 1)
    assert model.R0(values, budget=200) == pytest.approx(0.1 * A**2 @ F / F.sum(), rel=1e-3)


def test_a_steady_state_is_found_where_a_month_multiplies_the_infected_half_a_million_times():
    values = {"beta1": 0.195, "beta2": 0, "A1": 1, "A2": 4, "A3": 4, "A4": 4, "A5": 8}
    _, endemic = load("two_strain_discrete").steady_states(values, budget=200)
    assert endemic["I1"] == pytest.approx(1.3e-4, abs=0.05e-4)


@pytest.mark.parametrize(("scheme", "order"), [("rk4", 4), ("nsfd", 1)])
def test_orders_on_groups(scheme, order):
    values = {"C": np.arange(1, 17).reshape(4, 4) / 4, "M": [[1, 0.2], [0.3, 1]]}
    assert_order(epigen.Model(REGIONS.format(2)), scheme, order, values)


@pytest.mark.parametrize("scheme", ["nsfd", "nsfd2"])
def test_the_step_that_is_verified_on_groups_is_the_one_that_runs(scheme):
    model = epigen.Model("index i, j in 1..2; S[i] -> I[i] : S[i]*sum(j*I[j], j); S[i](0) = i; I[i](0) = 1/i")
    verified, run = model.scheme(scheme), model.simulate([0, 0.5], scheme=scheme, dt=0.5)
    start = dict(zip(verified.step.system.states, sp.S([1, 2, 1, sp.S.Half])))
    after = take_step(verified.step, Symbolic(), {**start, epigen.t: sp.S.Zero, epigen.dt: sp.S.Half})
    assert [*run["S"][-1], *run["I"][-1]] == pytest.approx(list(map(float, after)), rel=1e-14)
    assert verified.positive().certificate.check()


def test_R0_with_an_equation_of_its_own_for_the_first_stage():
    model = epigen.Model("""
        index k in 1..4; index later in 2..4
        S' = -force*S; force = beta*sum(I[k], k)
        I[1]' = force*S - 4*gamma*I[1]; I[later]' = 4*gamma*(I[later - 1] - I[later])
        beta = 0.6; gamma = 0.2; S(0) = 1; I[k](0) = 0
    """)
    assert model.R0({}) == pytest.approx(3)


def test_a_conditional_factor_of_a_sum_may_be_zero():
    model = epigen.Model("index i, j in 1..2; x[i]' = sum((1 if i > 1 else 0)*c*j, j); x[i](0) = 0; c = 2")
    assert model.simulate([0, 1], scheme="euler", dt=1)["x"][-1].tolist() == [0, 6]


def test_groups_that_hold_only_the_infected_shares():
    """Lajmanovich and Yorke (1976). With contact numbers a and b, the first share is (a*b - 1)/(b*(a + 1))."""
    model = epigen.Model("index i, j in 1..2; I[i]' = sum(L[i, j]*I[j], j)*(1 - I[i]) - I[i]; I[i](0) = 0.01")
    free, endemic = model.steady_states({"L": [[0, 2], [3, 0]]})
    assert endemic["I"] == pytest.approx([5 / 9, 5 / 8]) and endemic.stable and not free.stable


def test_the_search_goes_on_from_a_saddle():
    """Of strains that compete for the same hosts, the one with the largest R0 excludes the others."""
    model = epigen.Model("""
        index i, j in 1..3; S' = mu - S*sum(b[j]*I[j], j) - mu*S; I[i]' = b[i]*S*I[i] - 0.22*I[i]
        mu = 0.02; S(0) = 1; I[i](0) = 0.01
    """)
    (stable,) = [point for point in model.steady_states({"b": [0.3, 0.5, 0.4]}) if point.stable]
    assert stable["S"] == pytest.approx(0.22 / 0.5)


def test_R0_of_groups_that_grow_logistically():
    model = epigen.Model("""
        index i in 1..2; S[i]' = S[i]*(1 - S[i]/K[i])/2 - S[i]*I[i]; I[i]' = S[i]*I[i] - 2*I[i]
        S[i](0) = 1; I[i](0) = 0.1
    """)
    assert model.R0({"K": [3, 5]}) == pytest.approx(2.5)
