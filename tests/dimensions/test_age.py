"""Models with a continuous age."""

import numpy as np
import pytest
import sympy as sp
from conftest import load
from scipy.integrate import dblquad, trapezoid

import epigen

SMOOTH = epigen.Model("""
    age a in [0, 4]
    S -> I : force*b*S
    I -> : (g + a/4)*I
    at a = 0: S = 1
    b(a) = 1 + sin(a)/2
    force = beta*integral(b*I, a)
    beta = 0.6; g = 1; S(0) = exp(-a); I(0) = a*exp(-a)
""")
AGEING = epigen.Model("age a in [0, 10]; N' = 0; total = integral(N, a); N(0) = 1 if a < 3 else 0")


def test_nsfd_is_the_scheme_of_1999():
    h, a = 0.1, np.linspace(0, 4, 41)
    S, I, b = np.exp(-a), a * np.exp(-a), 1 + np.sin(a) / 2
    for _ in range(25):
        force = 0.6 * h * (b * I)[:-1].sum()
        S = np.append(1, S[:-1] / (1 + h * force * b[1:]))
        I = np.append(0, (I[:-1] + h * force * b[1:] * S[1:]) / (1 + h * (1 + a[1:] / 4)))
    run = SMOOTH.simulate([0, 2.5], scheme="nsfd", dt=h)
    assert run["I"][-1] == pytest.approx(I, rel=1e-13) and run.grid["a"] == pytest.approx(a)
    assert run["force"].shape == (2,) and run.to_xarray()["I"].dims == ("t", "a")


@pytest.mark.parametrize(("scheme", "order"), [("nsfd", 1), ("nsfd2", 2), ("euler", 1), ("heun", 2)])
def test_orders_and_positivity(scheme, order):
    epigen.testing.assert_order(SMOOTH, scheme, order)
    verdict = SMOOTH.scheme(scheme).positive()
    assert verdict.holds == scheme.startswith("nsfd") and (verdict.witness or verdict.certificate.check())


def test_the_truncation_error_along_a_cohort():
    model = epigen.Model("age a in [0, 1]; N' = -m*a*N")
    N, m, a = (model.symbols[name] for name in "Nma")
    h = epigen.dt
    exact = sp.series(N * sp.exp(-m * (a * h + h**2 / 2)) - N / (1 + h * m * (a + h)), h, 0, 3).removeO()
    assert sp.expand(model.scheme("nsfd").truncation_error()["N"] - exact) == 0


@pytest.mark.parametrize("scheme", ["nsfd", "auto"])
def test_ageing_alone_loses_only_what_leaves_the_oldest_age(scheme):
    total = AGEING.simulate([0, 1, 6.5, 8.5, 11], grid=100, scheme=scheme)["total"]
    assert total[:3] == pytest.approx(total[0], rel=1e-14) and total[3:] == pytest.approx([1.5, 0], abs=0.06)


@pytest.mark.parametrize(("scheme", "order"), [("nsfd", 1), ("nsfd2", 2)])
def test_totals_converge_to_the_model_without_age(scheme, order):
    values = {"mu": 0.05}
    exact, errors = load("two_strain").simulate([0, 20], values), []
    for dt in (0.02, 0.01):
        run = load("two_strain_age").simulate([0, 20], values, scheme=scheme, dt=dt, grid=round(5 / dt))
        errors.append(max(abs(trapezoid(run[x][-1], run.grid["a"]) / exact[x][-1] - 1) for x in exact.states))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("sigma", [0.1, 0.5, 0.9])
def test_with_constant_rates_oscillations_are_damped(sigma):
    model, values = load("two_strain_age"), {"sigma1": sigma, "sigma2": sigma, "beta2": 0.8}
    point = model.steady_states(values)[-1]
    start = {x: np.append(np.zeros(8), 4 * total * (1.2 if x == "Y1" else 1)) for x, total in point.totals.items()}
    force = model.simulate(np.arange(0, 400_001, 100), values, start, dt=0.5, grid=8, keep="lambda1")["lambda1"]
    assert point.stable and np.ptp(force[-400:]) < np.ptp(force[:400]) / 3


def test_the_example_of_1989():
    model = load("age_sir")
    healthy, endemic = model.steady_states()
    assert model.R0({}) == pytest.approx(2.992520, abs=1e-6)
    assert (healthy.stable, endemic.stable) == (False, True) and endemic["lambda"] == pytest.approx(
        1.317489e-4, rel=1e-6
    )
    assert endemic.eigenvalues[0] == pytest.approx(-0.0004046 + 0.0227994j, abs=1e-7)
    a, force = endemic.grid["a"], 1.317489e-4
    assert endemic["x"] == pytest.approx(np.exp(-a / 3640 - force * np.where(a < 260, a, 4 * a - 780)) / 3640, rel=1e-4)


def test_R0_as_an_integral_and_as_a_number():
    def b(a):
        return 1 + np.sin(a) / 2

    expected = 0.6 * dblquad(lambda s, a: b(a) * b(s) * np.exp(s - a + (s * s - a * a) / 8), 0, 4, 0, lambda a: a)[0]
    formula = SMOOTH.R0().subs({SMOOTH.symbols["beta"]: 0.6, SMOOTH.symbols["g"]: 1})
    assert formula.has(sp.Integral) and sp.lambdify([], formula, "scipy")() == pytest.approx(expected)
    assert SMOOTH.R0({}) == pytest.approx(expected, rel=1e-9)
    point, run = SMOOTH.steady_states()[-1], SMOOTH.simulate([0, 80], grid=1000, keep="force")
    assert point.stable and run["force"][-1] == pytest.approx(point["force"], rel=1e-4)


def test_R0_when_mixing_is_not_proportionate():
    model = epigen.Model("""
        age a in [0, 2]
        S -> I : (3*young + old if a < 1 else young/2 + 2*old)*S
        I -> : g*I
        young = integral(I if a < 1 else 0, a); old = integral(0 if a < 1 else I, a)
        at a = 0: S = 1
    """)
    # With a very short infection no one changes class while infected.
    assert 1e7 * model.R0({"g": 1e7}) == pytest.approx(np.linalg.eigvals([[3, 1], [0.5, 2]]).max(), rel=1e-5)


def test_a_life_table_gives_its_survivorship(data):
    path, women = data / "us-life-table-2011.csv", {"male": 0}
    q, alive = (epigen.Table.from_csv(path, "age", name, "step", women) for name in ("qx", "lx"))
    model = epigen.Model("age a in [0, 100]; table mu(a); N' = -mu*N; at a = 0: N = 100000; N(0) = 0")
    values = {"mu": epigen.Table(q.x[:-1], -np.log1p(-q.y[:-1]), "step")}
    assert model.simulate([0, 101], values, grid=10_000)["N"][-1, ::100] == pytest.approx(alive.y, rel=2e-3)
    (point,) = model.steady_states(values)
    assert point["N"] == pytest.approx(np.exp(np.interp(point.grid["a"], alive.x, np.log(alive.y))), rel=2e-4)


def test_births_by_the_population_and_events():
    model = epigen.Model("""
        age a in [0, inf]; N' = -m*N; at a = 0: N = b*total; total = integral(N, a)
        b = 0.3; m = 0.1; N(0) = exp(-a); every 2: N = N/2; when total < 0.6: b = m
    """)
    run = model.simulate([0, 1.005, 3, 5], dt=0.01, grid=50, keep=["total", "peak(total)"])
    assert run["total"] == pytest.approx([1, np.exp(0.201), np.exp(0.6) / 2, np.exp(0.8) / 4], rel=1e-4)
    assert model.aggregate().simulate([0, 5])["total"][-1] == pytest.approx(np.exp(0.8) / 4)


def test_a_sweep_and_a_plot():
    runs = SMOOTH.sweep([0, 1], {"beta": [0, 0.6]}, grid=40)
    assert np.array_equal(runs["I"][1], (run := SMOOTH.simulate([0, 1], grid=40))["I"])
    assert run.plot().get_xlabel() == "a" and run.plot("force").get_xlabel() == "time"


def test_pooling_the_old_is_announced_if_their_rates_still_change():
    with pytest.warns(epigen.EpigenWarning, match="older than a = 100"):
        load("age_sir").simulate([0, 1], dt=1, grid=100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SMOOTH.simulate([0, 1]), "Give dt"),
        (lambda: SMOOTH.simulate([0, 1], dt=0.3), "whole number"),
        (lambda: SMOOTH.simulate([0, 1], dt=0.1, grid=50), "age step is dt"),
        (lambda: SMOOTH.compile("rk4"), "with age"),
        (lambda: SMOOTH.equilibria(), "steady_states"),
        (lambda: SMOOTH.aggregate(), "depends on age"),
        (lambda: load("age_sir").simulate([0, 1], initial={"x": 1}, dt=1), "infinite"),
        (lambda: epigen.Model("age a in [0, inf]; N' = -N^2"), "pooled"),
        (lambda: epigen.Model("age a in [0, 1]; N' = 0; at a = 1: N = 1"), "lowest age"),
        (lambda: epigen.Model("age a in [0, 1]; N' = 0; at a = 0: N = 2*N"), "integral"),
        (lambda: epigen.Model("age a in [0, 1]; N' = 0; when N > 1: N = 0"), "one moment"),
        (lambda: epigen.Model("age a in [0, 1]; space z in [0, 1]; N' = 0"), "no other coordinate"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(epigen.EpigenError, match=message):
        call()


@pytest.mark.parametrize(("lifetime_births", "message"), [(1, "form a family"), (0.9, "dies out"), (1.1, "grows")])
def test_births_in_proportion_fix_no_population_for_R0(lifetime_births, message):
    model = epigen.Model(f"""
        age a in [0, 5]; S -> I : S*integral(I, a); I -> S : I/2; S(0) = 1; I(0) = 0.01
        at a = 0: S = {lifetime_births}*integral(S + I, a)/5
    """)
    with pytest.raises(epigen.AnalysisError, match=message):
        model.R0({})


def test_cohorts_survive_the_moves_of_their_window():
    model = epigen.Model("age a in [0, 1]; x' = -x; y' = 0*y; at a = 0: x = t, y = 2*t; x(0) = 0; y(0) = 0")
    run = model.simulate([0, 900, 1000], scheme="euler", dt=0.1)
    born = 1000 - run.grid["a"]
    assert run["x"][-1] == pytest.approx(born * 0.9 ** np.arange(11))
    assert run["y"][-1] == pytest.approx(2 * born)


def test_age_of_infection_without_a_last_age():
    """The transform of a*exp(-a) at s is 1/(1 + s)^2."""
    model = epigen.Model("""
        age a in [0, inf]; i' = -g*i; at a = 0: i = (1 - integral(i, a))*integral(beta*a*exp(-a)*i, a)
        g = 0.5; beta = 9; i(0) = exp(-a)/100
    """)
    free, endemic = model.steady_states()
    assert (model.R0({}), free.eigenvalues[0], endemic.totals["i"]) == pytest.approx((4, 1.5, 0.75), rel=1e-8)


def test_mortality_that_depends_on_the_population():
    """Gurtin and MacCamy (1974): at rest 4/(1 + mortality)^2 is 1."""
    model = epigen.Model("""
        age a in [0, inf]; n' = -(1 + integral(n, a))*n/10; at a = 0: n = integral(4*a*exp(-a)*n, a); n(0) = exp(-a)
    """)
    assert (model.R0({}), model.steady_states()[1].totals["n"]) == pytest.approx((4 / 1.1**2, 9), rel=1e-8)


def test_an_output_that_tells_the_pooled_apart_is_named():
    model = epigen.Model("""
        age a in [0, inf]; x' = -x/80; at a = 0: x = 1; x(0) = exp(-a/80)
        old = integral(x if a > c else 0, a); c = 65
        band = integral(x if 60 < a < 60.02 else 0, a); all = integral(x, a)
    """)
    with pytest.warns(epigen.EpigenWarning, match=r'older than a = 20 .* in "old", "band"\. Give a larger grid'):
        model.simulate([0, 1], dt=0.01)
    assert model.simulate([0, 1], dt=0.01, keep="all")["all"] == pytest.approx(80)
    assert model.simulate([0, 1], dt=0.01, grid=7000)["old"] == pytest.approx(80 * np.exp(-65 / 80), rel=1e-4)
    with pytest.warns(epigen.EpigenWarning, match='in "old"'):
        model.sweep([0, 0.1], {"c": [10, 65, 15]}, dt=0.01, keep="old")
