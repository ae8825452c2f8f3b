"""Error control, stiffness, switches and events."""

import numpy as np
import pytest
from conftest import WHOLE_SUITE, load
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import epigen
from epigen import Model

ADAPTIVE = ["dopri5", "dop853", "taylor", "rodas"]


@pytest.mark.parametrize("scheme", ADAPTIVE)
def test_error_follows_rtol_at_dense_outputs(scheme):
    # Logistic growth with a seasonal rate has a closed form.
    model = Model("x' = (1 + 3*cos(5*t))*x*(1 - x); x(0) = 0.001")
    times = np.linspace(0, 12, 501)
    exact = 1 / (1 + 999 * np.exp(-times - 0.6 * np.sin(5 * times)))
    for rtol in 10.0 ** -np.arange(4, 13):
        for run in (model.simulate, model.sweep):
            result = run(times, scheme=scheme, rtol=rtol)
            assert rtol / 1e4 < np.abs(result["x"] / exact - 1).max() < 100 * rtol
    assert (result.scheme, result.steps) == (scheme, model.sweep([0, 12], scheme=scheme, rtol=rtol).steps)
    assert result.evaluations >= result.steps + result.rejections


@pytest.mark.parametrize("scheme", ["auto", "dop853"])
@pytest.mark.parametrize("people", [1, 25e6])
def test_a_deep_trough(scheme, people):
    model = Model(
        "x' = mu*N - mu*x - b*x*y/N; y' = b*x*y/N - (mu + nu)*y; mu = 0.04; nu = 24; x(0) = N/4; y(0) = 0.0006*N"
    )
    # By scipy in log(y). Without depletion y(10) = 0.0006*exp(23*(10 - 18.75*(1 - exp(-0.4))) - 240.4) = 3.3e-70.
    assert model.simulate([0, 10], {"N": people, "b": 23}, scheme=scheme)["y"][-1] / people == pytest.approx(
        3.1645432e-70, rel=1e-6, abs=0
    )
    times = np.linspace(0, 100, 401)

    def in_logs(_, u):
        return 0.04 * (1 - u[0]) - 38 * u[0] * np.exp(u[1]), 38 * u[0] - 24.04

    exact = np.exp(
        solve_ivp(in_logs, (0, 100), [0.25, np.log(0.0006)], "DOP853", times, rtol=1e-13, atol=1e-13, max_step=0.02).y[
            1
        ]
    )
    assert exact.min() < 1e-38 and exact[150:].max() > 1e-3
    assert model.simulate(times, {"N": people, "b": 38}, scheme=scheme)["y"] / people == pytest.approx(
        exact, rel=1e-4, abs=0
    )


@pytest.mark.parametrize("scheme", ["auto", "dopri5", "taylor", "rodas"])
def test_a_trial_step_with_nan_is_rejected(scheme):
    model = Model("X' = X^n/(K^n + X^n) - d*X; K = 9.087; n = 2.516; d = 4.638; X(0) = 0.2")
    for options in ({}, {"rtol": 1e-3, "atol": 1e-6}):
        assert 0 <= model.simulate([0, 100], scheme=scheme, **options)["X"][-1] < 1e-5


@pytest.mark.parametrize("scheme", ["auto", "dopri5"])
def test_fast_decay(scheme):
    times = np.array([0, 1e-4, 1e-3, 0.01, 0.1, 0.5, 1, 1000])
    result = Model("y' = -1000*y; y(0) = 1").simulate(
        times[: None if scheme == "auto" else -1], scheme=scheme, rtol=1e-8, atol=1e-12
    )
    assert result["y"] == pytest.approx(np.exp(-1000 * result.t), rel=1e-8, abs=2e-12)


def test_robertson():
    model = Model("A -> B : 0.04*A; B -> A : 1e4*B*C; B -> C : 3e7*B^2; A(0) = 1; B(0) = 0; C(0) = 0")
    for run in (model.simulate, model.sweep):
        result = run([0, 40, 1e11])
        # The values at 1e11 are those of the IVP test set (Mazzia and Magherini).
        assert result["A"][1:] == pytest.approx([0.7158270687, 0.2083340149701255e-7], rel=1e-7, abs=0)
        assert result["B"][-1] == pytest.approx(0.8333360770334713e-13, rel=1e-7, abs=0)
        assert result.scheme == "taylor+rodas" and result.steps < 5000


def test_van_der_pol():
    model = Model("x' = y; y' = mu*(1 - x^2)*y - x; x(0) = 2; y(0) = 0; real x, y")
    result = model.sweep([0, 2000], {"mu": [1, 1000]}, keep=["x", "y", "peak(x)"])
    assert (result["x"][1, -1], result["y"][1, -1]) == pytest.approx(
        (1.706167732170483, -8.928097010247975e-4), rel=1e-6
    )
    assert result["peak(x)"] == pytest.approx([2.00861986, 2.00007], rel=1e-5)
    assert result.steps[1] < 20_000
    with pytest.raises(epigen.SimulationError, match="max_steps"):
        model.simulate([0, 2000], {"mu": 1000}, max_steps=100)


def test_a_long_chain_that_starts_empty_late():
    from scipy.stats import poisson

    model = Model("\n".join(f"x{i} -> x{i + 1} : x{i}; x{i}(0) = {int(i == 0)}" for i in range(60)) + "\nx60(0) = 0")
    result = model.simulate([2020, 2050])
    assert [result[f"x{i}"][-1] for i in range(60)] == pytest.approx(poisson.pmf(range(60), 30), rel=1e-6, abs=0)
    assert result.steps < 2000


def test_a_state_that_is_all_rounding_error():
    model = Model("a' = 0.3 - a; b' = 0.1 - b/3; gap' = a - b - gap; a(0) = 1; b(0) = 2; gap(0) = 0; real gap")
    result = model.simulate([0, 500], scheme="dop853")
    assert abs(result["gap"][-1]) < 1e-9 and result.steps < 5000


@pytest.mark.parametrize("options", [{}, {"scheme": "dopri5"}, {"scheme": "rodas"}, {"scheme": "rk4", "dt": 0.07}])
def test_a_pulse_is_not_stepped_over(options):
    model = Model("y' = -y + (20 if 1 < t < 1.05 else 0); y(0) = 1")
    assert model.simulate([0, 2], **options)["y"][-1] == pytest.approx(0.512567, abs=1e-6)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("1 if mod(t, 1) < 0.001 else 0", 0.1),
        ("1 if sin(2*pi*t) > 0.9999 else 0", 100 * np.arccos(0.9999) / np.pi),
        ("abs(t - 30) + floor(t/50) + max(0, 1 - x)*0", 450 + 2450 + 50),
        ("exp(-(t - 61.3)^2)", np.sqrt(np.pi)),
    ],
)
def test_inputs_in_time(rate, expected):
    assert Model(f"x' = {rate}; x(0) = 0").simulate([0, 100])["x"][-1] == pytest.approx(expected, rel=1e-7)


def test_switches_on_states():
    result = Model("x' = -1 if x > 0.5 else -x; y' = -sqrt(max(y, 0)); x(0) = 2; y(0) = 1").simulate([0, 1, 3])
    assert result["x"] == pytest.approx([2, 1, 0.5 * np.exp(-1.5)], rel=1e-8)
    assert result["y"] == pytest.approx([1, 0.25, 0], abs=1e-8)


@pytest.mark.parametrize("options", [{}, {"scheme": "dop853"}, {"scheme": "rk4", "dt": 0.01}])
def test_events(options):
    model = Model("""
        I' = r*I; S' = 0; V' = 0; growth = r*I
        when I > limit: r = -r/2
        every 3: S = 0.8*S, V = V + 0.2*S
        I(0) = 0.001; S(0) = 1; V(0) = 0; r = 1; real r""")
    limits = np.linspace(0.002, 0.05, 40)
    result = model.sweep([0, 3, 7], {"limit": limits}, keep=["I", "S", "V", "growth", "peak(I)"], **options)
    moments = np.log(limits / 0.001)
    assert [e.t for e in result.events if e.number == 0] == pytest.approx(moments, rel=1e-8)
    assert result["I"][:, -1] == pytest.approx(limits * np.exp((moments - 7) / 2), rel=1e-8)
    assert result["growth"][:, -1] == pytest.approx(-result["I"][:, -1] / 2)
    assert result["peak(I)"] == pytest.approx(limits, rel=1e-8)
    assert (result["S"][5], result["V"][5]) == (pytest.approx([1, 0.8, 0.64]), pytest.approx([0, 0.2, 0.36]))
    one = model.simulate([0, 3, 7], {"limit": limits[-1]}, **options)
    assert [(round(e.t, 6), e.number) for e in one.events] == [(3, 1), (round(moments[-1], 6), 0), (6, 1)]
    assert np.array_equal(model.sweep([0, 3, 7], {"limit": limits[9]}, **options)["I"], result["I"][9])


def test_a_threshold_that_is_only_grazed():
    model = Model(str(load("sir")) + "\nhits' = 0; hits(0) = 0; when I > level: hits = hits + 1")
    peak = 1 - 1 / 3 + np.log(1 / 3 / 0.999) / 3
    assert model.sweep([0, 300], {"level": peak * np.array([1 - 1e-5, 1 + 1e-5])})["hits"][:, -1].tolist() == [1, 0]
    (event,) = model.simulate([0, 300], {"level": 0.1}).events

    # Along an orbit I is a function of S, and the time is the integral of dS/(beta*S*I).
    def infected(S):
        return 1 - S + np.log(S / 0.999) / 3

    susceptible = brentq(lambda S: infected(S) - 0.1, 1 / 3, 0.999, xtol=1e-15)
    exact, _ = quad(lambda S: 1 / (0.3 * S * infected(S)), susceptible, 0.999, epsabs=0, epsrel=1e-12)
    assert event.t == pytest.approx(exact, rel=1e-8)


def test_many_events_are_all_recorded():
    result = Model("n' = 0; n(0) = 0; every 0.1: n = n + 1").simulate(np.arange(5001) / 10)
    assert result["n"].tolist() == list(range(5001))
    assert len(result.events) == 5000


@pytest.mark.parametrize("options", [{}, {"scheme": "euler", "dt": 0.01}])
def test_chatter_names_the_event(options):
    model = Model("x' = v; v = 1; x(0) = 0; real v; when x > 1: v = -1; when x < 1: v = 1")
    with pytest.raises(epigen.SimulationError, match=r'event "when x . 1: v = -?1" fires without end at t = 1'):
        model.simulate([0, 2], **options)


def test_sliding_names_the_condition():
    with pytest.raises(epigen.SimulationError, match='condition "x > 1" switches without end'):
        Model("x' = -1 if x > 1 else 1; x(0) = 0").simulate([0, 2])


def test_a_million_members_fit():
    result = load("sir").sweep([0, 50], {"beta": np.linspace(0.5, 1, 10**6)}, keep="final(R)", rtol=1e-5)
    assert result["final(R)"].shape == (10**6,) and (np.diff(result["final(R)"][::1000]) > 0).all()


@pytest.mark.parametrize("text", ["I' = -sqrt(I); I(0) = 1", "index i in 1..2; I[i]' = -I[i]^p; p = 0.5; I[i](0) = 1"])
def test_extinction_under_a_root_names_its_remedy(text):
    with pytest.raises(epigen.SimulationError, match=r"t = 2\b.* write max\(I, 0\)"):
        Model(text).simulate([0, 5])


@pytest.mark.parametrize("count", [30, 200] if WHOLE_SUITE else [30])
def test_the_least_of_many(count):
    # The tangents of -x^2 at 0, 1/10, 2/10, ... Each lies lowest for 1/10, and is h^3/12 above the parabola in all.
    tangents = ", ".join(f"{k * k}/100 - {k}*x/5" for k in range(count))
    model = Model(f"x' = 1; y' = min({tangents}); x(0) = 0; y(0) = 0; real y")
    assert model.simulate([0, 2])["y"][-1] == pytest.approx(-8 / 3 + 20 / 12_000, rel=1e-9)
    assert Model(str(model)) == model
