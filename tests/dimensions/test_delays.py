"""Delay equations, and the reduction of an age model to one."""

import math
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from conftest import load
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import lambertw

import epigen

LINEAR = epigen.Model("y' = -y(t - tau); y(0) = 1; tau = 1; real y")
HUTCHINSON = epigen.Model("y' = r*y*(1 - y(t - tau)/K); r = 2; K = 3; tau = 0.5; y(0) = 1")


def exact(t, tau):
    """The solution of LINEAR, by the method of steps."""
    pieces = range(min(int(t / tau) + 2, 60)) if tau else range(60)
    return sum((-1) ** k * (t - (k - 1) * tau) ** k / math.factorial(k) for k in pieces)


def test_the_piecewise_polynomial():
    times = np.linspace(0, 7, 30)
    assert LINEAR.simulate(times)["y"] == pytest.approx([exact(t, 1) for t in times], abs=1e-12)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({}, 1e-8),
        ({"scheme": "dopri5"}, 1e-8),
        ({"scheme": "rk4", "dt": 0.05}, 1e-6),
        ({"scheme": "nsfd", "dt": 1e-3}, 1e-3),
    ],
)
@given(st.lists(st.floats(0, 3), max_size=4))
def test_a_sweep_over_delays_from_zero_up(options, error, more):
    delays = [0, 1e-12, 1e-4, 0.02, 0.77, 5, *(round(tau, 9) for tau in more)]
    runs = LINEAR.sweep([0, 3], {"tau": delays}, **options)
    assert runs["y"][:, -1] == pytest.approx([exact(3, tau) for tau in delays], abs=error * 3)


@pytest.mark.parametrize(("scheme", "order"), [("nsfd", 1), ("heun", 2), ("nsfd2", 2), ("rk4", 4)])
def test_orders(scheme, order):
    epigen.testing.assert_order(HUTCHINSON, scheme, order)
    assert HUTCHINSON.scheme(scheme).positive().holds == scheme.startswith("nsfd")


@pytest.mark.parametrize("tau", [0.003, 0.7071])
def test_rk4_keeps_its_order_when_the_step_does_not_divide_the_delay(tau):
    steps = np.geomspace(0.2, 0.02, 12)
    errors = np.abs(LINEAR.sweep([0, 7], {"tau": tau}, scheme="rk4", dt=steps)["y"][:, -1] - exact(7, tau))
    assert (errors < 0.01 * steps**4).all()


def test_histories_jumps_and_definitions():
    model = epigen.Model("""
        table past(t)
        y' = double(t - 1) + z(t - 2); z' = 0; double = 2*y
        y(t <= 0) = past; z(t <= 0) = exp(t); z(0) = 0; every 1.5: z = 1
    """)
    run = model.simulate([0, 1, 4], {"past": epigen.Table([-1, -0.5], [0, 1], "step")})
    assert run["y"][1] == pytest.approx(2 + np.exp(-1) - np.exp(-2), rel=1e-9)
    fixed = model.simulate([0, 4], {"past": epigen.Table([-1, -0.5], [0, 1], "step")}, scheme="rk4", dt=0.03)
    assert fixed["y"][-1] == pytest.approx(run["y"][-1], rel=1e-8)
    assert str(epigen.Model(str(model))) == str(model)


def test_memory_does_not_grow_with_the_run():
    solver, peaks = LINEAR.compile("rk4"), []
    for end in (10, 3000):
        tracemalloc.start()
        solver.simulate([0, end], dt=1e-3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    assert solver.simulate([0, 3], dt=2e-5)["y"][-1] == pytest.approx(exact(3, 1), abs=1e-10)


def test_hutchinson_loses_stability_at_pi_over_two():
    r, tau = (HUTCHINSON.symbols[name] for name in ("r", "tau"))
    stability = HUTCHINSON.equilibria()[-1].stability()
    assert stability.polynomial == stability.variable + r * sp.exp(-stability.variable * tau)
    assert HUTCHINSON.critical_delay() == sp.pi / (2 * r) and stability.conditions == [tau < sp.pi / (2 * r)]
    assert HUTCHINSON.critical_delay({}) == pytest.approx(np.pi / 4, rel=1e-9)
    roots = HUTCHINSON.steady_states({"tau": 3})[-1].eigenvalues
    assert roots[:6:2] == pytest.approx([lambertw(-6, k) / 3 for k in range(3)], rel=1e-10)


def test_a_critical_delay_of_the_second_degree():
    model = epigen.Model("x' = v; v' = -a*v - x - d*x(t - tau); a = 0.5; d = 0.8; tau = 1; real x, v")
    formula = model.critical_delay().subs({model.symbols["a"]: 0.5, model.symbols["d"]: 0.8})
    omega = brentq(lambda w: (1 - w * w) ** 2 + w * w / 4 - 0.64, 1, 2)
    expected = np.arctan2(omega / 2, omega**2 - 1) / omega
    assert (float(formula), model.critical_delay({})) == pytest.approx((expected, expected))


def test_the_totals_of_the_age_model_are_the_corrected_equations():
    totals, written = load("si_age").aggregate(), load("si_delay")
    assert totals.states == ("A1", "A2")
    assert all(sp.expand(totals.equations[x] - written.equations[x]) == 0 for x in totals.states)
    run = totals.simulate([0, 10, 50, 1000])
    assert run["A1"][1:] == pytest.approx([6.456249053, 2.404188831, 1.552406884], rel=1e-8)
    assert run["A2"][1:] == pytest.approx([11.002455941, 5.341901293, 3.609944616], rel=1e-8)
    assert totals.simulate([0, 10], {"m": 0})["A2"][-1] == pytest.approx(26.914374307, rel=1e-8)
    assert totals.steady_states()[-1]["A2"] == pytest.approx(3.609944616, rel=1e-8)
    density = 0.8 * np.exp(-0.2) - 0.1
    assert totals.R0({}) == pytest.approx((1.5 + 0.15 * np.exp(-0.4)) / (0.5 + density))


@pytest.mark.parametrize(("scheme", "order"), [("nsfd", 1), ("nsfd2", 2)])
def test_the_age_model_converges_to_its_totals(scheme, order):
    runs = load("si_age").sweep([0, 10], scheme=scheme, dt=[0.01, 0.005], grid=3000, keep="A2")
    coarse, fine = runs["A2"][:, -1] - 11.002455941
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_a_conserved_total_counts_those_in_the_delay():
    model = epigen.Model("""
        S -> I : b*S*I; I -> R : g*I; R -> S : g*I(t - tau)
        b = 0.5; g = 0.2; tau = 3; S(0) = 0.984; I(0) = 0.01; R(0) = 0.006
    """)
    endemic = model.steady_states()[-1]
    assert endemic.stable and endemic["I"] == pytest.approx(0.6 / 1.6)
    assert model.simulate([0, 300])["R"][-1] == pytest.approx(endemic["R"])


def test_a_fixed_period_of_immunity_brings_cycles():
    model = load("sirs_delay")
    tau = model.critical_delay({})
    before, after = model.sweep(np.linspace(0, 30_000, 3001), {"tau": [0.95 * tau, 1.05 * tau]})["I"][:, -200:]
    assert np.ptp(before) < 1e-4 < 1e-2 < np.ptp(after)


def test_verify_on_the_command_line(command):
    assert command("verify", "si_delay", "--scheme", "nsfd", "--order", 1, "--positive")[0] == 0
    text = "next(y) = y*(1 + dt*r)/(1 + dt*r*y(t - tau)/K)"
    assert HUTCHINSON.scheme(text).order() == 1 and HUTCHINSON.scheme(text).positive()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: epigen.Model("y' = -y(t - y)"), "state-dependent"),
        (lambda: epigen.Model("y' = -y(t/2)"), "depends on t"),
        (lambda: epigen.Model("y' = -y'(t - 1)"), "neutral"),
        (lambda: epigen.Model("y' = -y(t + 1)"), "future"),
        (lambda: epigen.Model("y' = -k(t - 1); k = 2"), "multiply"),
        (lambda: LINEAR.simulate([0, 1], {"tau": -1}), "tau >= 0"),
        (lambda: LINEAR.compile("taylor"), "with delays"),
        (lambda: load("si_age").subs(alpha="a/10").aggregate(), r"the term -a\*S/10 depends on age"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(epigen.EpigenError, match=message):
        call()
