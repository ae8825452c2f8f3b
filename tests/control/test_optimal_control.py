"""Optimal controls against closed forms, and against direct collocation by CasADi and IPOPT."""

import json
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import epigen
from epigen import AnalysisError, ArgumentError, ConvergenceError, Model, Table

LINEAR = Model("x' = a*x + u; x(0) = 1; real x, a")
SIR = Model("""
    infection: S -> I : beta*(1 - u)*S*I; I -> R : gamma*I; S -> R : v*S
    beta = 0.4; gamma = 0.1; u = 0; v = 0; S(0) = 0.999; I(0) = 0.001; R(0) = 0
    cases = incidence(infection)
""")
GROUPS = Model("""
    index i, j in ["young", "old"]
    S[i] -> I[i] : S[i]*sum(C[i, j]*I[j], j); I[i] -> : gamma*I[i]; S[i] -> : v[i]*S[i]
    gamma = 0.2; v[i] = 0.01; S[i](0) = 0.5; I[i](0) = 0.01
""")
CONTACTS = [[0.9, 0.3], [0.2, 0.5]]


@pytest.fixture
def peer():
    pytest.importorskip("casadi")
    import collocation

    return collocation


def sir_problem(peer, cost, low, high, until, **more):
    def rates(x, controls):
        (S, I), (u, v) = x, controls
        return [-0.4 * (1 - u) * S * I - v * S, 0.4 * (1 - u) * S * I - 0.1 * I], cost(S, I, u, v)

    return peer.Problem(rates, [0.999, 0.001], low, high, until, **more)


# ---- Closed forms


def test_two_states_against_riccati():
    A, B, Q, F = np.array([[0, 1], [-2, 0.3]]), np.array([[0], [1]]), np.diag([1, 0.5]), np.diag([3, 0])

    def riccati(_, p):
        P = p.reshape(2, 2)
        return -(A.T @ P + P @ A - P @ B @ B.T @ P / 0.2 + Q).ravel()

    P = solve_ivp(riccati, [4, 0], F.ravel() * 1.0, dense_output=True, rtol=1e-12, atol=1e-13).sol
    model = Model("x' = y; y' = -2*x + 0.3*y + u; x(0) = 1; y(0) = -1; real x, y")
    best = model.optimal_control("x^2 + y^2/2 + u^2/5", {"u": (None, None)}, 4, terminal="3*x^2")
    assert best.cost == pytest.approx(np.array([1, -1]) @ P(0).reshape(2, 2) @ [1, -1], rel=3e-8)
    run = best.result
    costates = 2 * np.einsum("ijt,jt->it", P(run.t).reshape(2, 2, -1), [run["x"], run["y"]])
    assert run["u"] == pytest.approx(-costates[1] / 0.4, abs=1e-3)
    assert best.evaluate("lambda_x") == pytest.approx(costates[0], abs=2e-4)
    assert best.evaluate(best.characterisation["u"]) == pytest.approx(run["u"], abs=1e-3)
    assert best.residual <= 1e-8


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-3, 1), st.floats(-3, 2), st.floats(0.1, 8))
def test_one_state_against_riccati(a, power, until):
    r = 10**power
    root = math.sqrt(a * a + 1 / r)
    exact = 1 / (root / math.tanh(root * until) - a)
    best = LINEAR.optimal_control("x^2 + r*u^2", {"u": (-1000, 1000)}, until, {"a": a, "r": r}, starts=1)
    assert best.cost == pytest.approx(exact, rel=1e-7)


def test_a_start_that_costs_far_more_does_not_loosen_the_tolerance():
    best = LINEAR.optimal_control("x^2 + r*u^2", {"u": (-10, 10)}, 20, {"a": 0.5, "r": 1}, tolerance=1e-5)
    assert best.cost == pytest.approx((1 + math.sqrt(5)) / 2, rel=3e-5)


def test_a_large_constant_in_the_cost_does_not_hide_the_control():
    best = LINEAR.optimal_control("x^2 + r*u^2", {"u": (-2, 2)}, 1, {"a": 0, "r": 1}, terminal="1e8")
    assert best.result["u"] == pytest.approx(-np.sinh(1 - best.result.t) / math.cosh(1), abs=1e-3)


def test_a_start_that_would_be_a_saddle_point():
    """The best is u = -v = 1 until the costate, 5*(2 - t), has fallen to 2."""
    best = Model("x' = u*v; x(0) = 0; real x").optimal_control("u^2 + v^2 + 5*x", dict.fromkeys("uv", (-1, 1)), 2)
    assert best.cost == pytest.approx(-6.4, rel=1e-5)


def test_a_negative_weight_changes_the_characterisation():
    best = LINEAR.optimal_control("x^2 + r*u^2", {"u": (0, 1)}, 1, {"a": 0, "r": -2})
    assert len(best.switching_times["u"]) == 1
    assert (best.evaluate(best.characterisation["u"]) != best.result["u"]).sum() <= 2


def test_a_result_is_that_of_its_own_model_and_values():
    a = np.array(0.0)
    first, second = (
        Model(f"{LINEAR}; y = incidence({k}*u)").optimal_control("x^2 + r*u^2", {"u": (-2, 2)}, 1, {"a": a, "r": 1})
        for k in (1, 2)
    )
    a += 1
    totals = [best.result["y"].sum() for best in (first, second)]
    assert totals == pytest.approx(np.multiply([1, 2], 1 / math.cosh(1) - 1), rel=1e-4)


@pytest.mark.parametrize(("high", "r"), [(1e6, 1), (1e12, 1), (1, 1e10)])
def test_bounds_that_are_far_wider_than_the_control(high, r):
    best = LINEAR.optimal_control("x^2 + r*u^2", {"u": (-high, 0)}, 1, {"a": 0, "r": r})
    assert best.cost == pytest.approx(math.sqrt(r) * math.tanh(1 / math.sqrt(r)), rel=3e-8)


@pytest.mark.parametrize(
    ("season", "cost", "each"),
    [
        ("(1 if 100 < mod(t, 365) < 100.5 else 0)", "u", -0.5),
        ("(1 if 100 < mod(t, 365) < 100.05 else 0)", "2*u^2", -0.025),
        ("exp(-(mod(t, 365) - 100)^2)", "u", 2 * math.log(2) ** 0.5 - 2 * math.pi**0.5 * math.erf(math.log(2) ** 0.5)),
    ],
)
def test_no_short_campaign_is_missed(season, cost, each):
    best = Model(f"x' = u*{season}; x(0) = 0").optimal_control(cost, {"u": (0, 1)}, 3650, terminal="-2*x")
    assert best.cost == pytest.approx(10 * each, rel=1e-7)


def test_a_cost_that_can_reach_zero():
    best = LINEAR.optimal_control("0", {"u": (-2, 2)}, 1, {"a": -1}, terminal="x^2")
    assert abs(best.result["x"][-1]) < 1e-6


@pytest.mark.parametrize("until", [1.7, 3.3, 10])
def test_the_switching_time_of_reinvestment(until):
    """All is reinvested until one unit of time is left (Macevicz and Oster 1976)."""
    best = Model("x' = u*x; x(0) = 1").optimal_control("(u - 1)*x", {"u": (0, 1)}, until)
    assert best.switching_times["u"] == pytest.approx([until - 1], abs=1e-6)
    assert best.cost == pytest.approx(-math.exp(until - 1), rel=1e-9)
    t, u = best.result.t, best.result["u"]
    assert (u == (t < until - 1))[abs(t - until + 1) > 1e-5].all()
    exact = np.exp(np.minimum(t, until - 1)) * (1 - np.where(t < until - 1, np.exp(until - 1 - t), until - t))
    assert best.evaluate(best.switching_functions["u"]) == pytest.approx(exact, abs=1e-6 * math.exp(until))
    assert f"switches at t = {until - 1:g}" in repr(best)


def test_the_end_of_vaccination_against_a_search_over_its_time():
    def cost(end):
        y = [0.999, 0.001, 0]
        for span, v in (((0, end), 0.05), ((end, 100), 0)):
            rates = lambda _, y: [-0.4 * y[0] * y[1] - v * y[0], (0.4 * y[0] - 0.1) * y[1], y[1] + v / 2]  # noqa: E731
            y = solve_ivp(rates, span, y, "DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
        return y[2]

    exact = minimize_scalar(cost, bounds=(1, 99), method="bounded", options={"xatol": 1e-7})
    best = SIR.optimal_control("I + v/2", {"v": (0, 0.05)}, 100)
    assert best.switching_times["v"] == pytest.approx([exact.x], abs=1e-4)
    assert best.cost == pytest.approx(exact.fun, rel=1e-9)


def test_a_singular_arc():
    """The state falls to 0 as fast as it can, and is held there."""
    best = LINEAR.optimal_control("x^2 + r*u^2", {"u": (-1, 1)}, 2.1, {"a": 0, "r": 0})
    assert best.cost == pytest.approx(1 / 3, rel=1e-7)
    assert best.result["x"] == pytest.approx(np.maximum(1 - best.result.t, 0), abs=3e-3)
    assert "singular, between its bounds, for a time of 1.1" in repr(best)


def test_a_hamiltonian_that_is_concave_is_least_at_a_bound():
    """No gradient leads away from the guess. The gain of u = 1 over u = 0 is 3*t - 1."""
    best = Model("x' = u; x(0) = 0").optimal_control("2*u - (1 + 3*t)*u^2", {"u": (0, 1)}, 1, guess={"u": 0})
    assert best.switching_times["u"] == pytest.approx([1 / 3], abs=1e-6)
    assert best.cost == pytest.approx(-2 / 3, rel=1e-9)


def test_a_table_as_a_control_and_one_that_makes_the_cost_jump():
    model, price = Model("table u(t), c(t); x' = u(t) + 0*c(t); x(0) = 0"), Table([0, 0.37], [1, 4], "step")
    best = model.optimal_control("c(t)*u(t)^2", {"u": (0, 5)}, 1, {"c": price, "u": Table([0, 1], [0, 1])}, "-2*x")
    assert best.cost == pytest.approx(-0.37 - 0.63 / 4, rel=3e-8)
    assert best.controls["u"]([0.2, 0.8]) == pytest.approx([1, 0.25], abs=1e-4)
    assert best.uncontrolled_cost == pytest.approx(4 / 3 - 0.37**3 - 1, rel=1e-7)


# ---- Collocation


def test_seir_with_vaccination(peer):
    best = Model(peer.SEIR_MODEL).optimal_control(**peer.SEIR_CALL)
    assert best.cost == pytest.approx(peer.reference(peer.SEIR), rel=1e-7)
    t, u = best.result.t, best.result["u"]
    assert (u.min(), u.max()) == pytest.approx((0, 0.9), abs=1e-4) and u.min() >= 0 and u.max() <= 0.9

    def rates(time, y):
        slopes, running = peer.seir(y[:4], [np.interp(time, t, u)])
        return [*slopes, running]

    again = solve_ivp(rates, [0, 20], [*peer.SEIR.start, 0], t_eval=t, rtol=1e-10, atol=1e-12).y
    assert again[2] == pytest.approx(best.result["I"], rel=1e-6)
    assert again[4, -1] == pytest.approx(best.cost, rel=1e-6)
    # Where the rates ignore time, the Hamiltonian of an optimum is constant.
    assert np.ptp(best.evaluate(best.hamiltonian)) < 1e-3


def test_tuberculosis_with_two_controls(peer, data):
    best = epigen.load(data / "published" / "tb_feng.epi").optimal_control(**peer.TUBERCULOSIS_CALL)
    assert best.cost == pytest.approx(peer.reference(peer.TUBERCULOSIS), rel=1e-7)
    for name, formula in best.characterisation.items():
        assert best.evaluate(formula) == pytest.approx(best.result[name], abs=0.01)


@pytest.mark.parametrize(("A", "B", "until"), [(0.1, 10, 200), (1e-5, 1e-3, 100), (0.3, 1, 1500)])
def test_small_weights_and_long_horizons(peer, A, B, until):
    problem = sir_problem(peer, lambda S, I, u, v: I + A * u**2 + B * v**2, [0, 0], [0.7, 0.05], until)
    best = SIR.optimal_control("I + A*u^2 + B*v^2", {"u": (0, 0.7), "v": (0, 0.05)}, until, {"A": A, "B": B})
    assert best.cost == pytest.approx(peer.reference(problem, 1200), rel=1e-5)


def test_a_cap_as_a_penalty(peer):
    problem = sir_problem(peer, lambda S, I, u, v: u**2 + 1e4 * peer.ca.fmax(I - 0.05, 0) ** 2, [0, 0], [0.8, 0], 60)
    best = SIR.optimal_control("u^2 + 1e4*max(I - 0.05, 0)^2", {"u": (0, 0.8)}, 60)
    assert best.cost == pytest.approx(peer.reference(problem), rel=1e-5)


def test_a_steep_terminal_penalty():
    """With a constant control, the cost is u^2 - 2*u + K*(u - 1/2)^2."""
    best = LINEAR.optimal_control("r*u^2", {"u": (0, 2)}, 1, {"a": 0, "r": 1}, "2 - 2*x + 1e5*max(x - 1.5, 0)^2")
    assert best.cost == pytest.approx(-1 + 0.25 * 1e5 / (1 + 1e5), rel=1e-7)


def test_a_flow_and_a_power_in_the_cost_and_a_terminal_cost(peer):
    cost = lambda S, I, u, v: 0.4 * (1 - u) * S * I + 0.02 * u**3  # noqa: E731
    problem = sir_problem(peer, cost, [0, 0], [0.9, 0], 40, terminal=lambda x: 5 * x[1])
    best = SIR.optimal_control("infection + u^3/50", {"u": (0, 0.9)}, 40, terminal="5*I", times=[0, 20, 40])
    assert best.cost == pytest.approx(peer.reference(problem, 200), rel=1e-6)
    assert best.result["cases"].sum() == pytest.approx(0.999 - best.result["S"][-1], rel=1e-6)
    assert best.evaluate("lambda_I")[-1] == pytest.approx(5)
    assert best.evaluate(best.characterisation["u"]) == pytest.approx(best.result["u"], abs=1e-3)


@pytest.mark.parametrize(
    ("controls", "low", "high"),
    [({"v": (0, {"old": 0.1, "young": 0.05})}, [0, 0], [0.05, 0.1]), ({"v[2]": (0, 0.1)}, [0.01, 0], [0.01, 0.1])],
)
def test_groups(peer, controls, low, high):
    def rates(x, v):
        new = [x[i] * (CONTACTS[i][0] * x[2] + CONTACTS[i][1] * x[3]) for i in (0, 1)]
        slopes = [-new[0] - v[0] * x[0], -new[1] - v[1] * x[1], new[0] - 0.2 * x[2], new[1] - 0.2 * x[3]]
        return slopes, x[2] + 3 * x[3] + 10 * (v[0] ** 2 + v[1] ** 2)

    best = GROUPS.optimal_control("sum(w[i]*I[i] + 10*v[i]^2, i)", controls, 50, {"C": CONTACTS, "w": [1, 3]})
    assert best.cost == pytest.approx(
        peer.reference(peer.Problem(rates, [0.5, 0.5, 0.01, 0.01], low, high, 50)), rel=1e-6
    )
    assert best.evaluate(best.characterisation["v"]) == pytest.approx(best.result["v"], abs=2e-4)
    assert [ax.get_title("left") for ax in best.plot().figure.axes] == ["v", "I, in total"]
    assert best.evaluate("lambda_I").shape == best.result["I"].shape
    plt.close("all")


# ---- What is refused


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("next(x) = u*x", "discrete time"),
        ("x' = -u*x(t - 1)", "delay"),
        ("x' = -u*x; every 1: x = 1", "event"),
        ("space z in [0, 1]; x' = diff(x, z, 2) - u*x", "space"),
        ("age a in [0, 1]; x' = -u*x; at a = 0: x = 1", "age"),
        ("x' = -u*x if x > 0.5 else 0", "jump at x > 0.5"),
        ("x' = -u*x; u*x <= 1", "cannot be held to"),
    ],
)
def test_other_kinds_are_refused_by_name(text, reason):
    with pytest.raises(AnalysisError, match=reason):
        Model(f"{text}; x(0) = 1").optimal_control(
            "u^2" if "x, z" in text or "age" in text else "x + u^2", {"u": (0, 1)}, 1
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"running": "I + A*u^2"}, "No value for A"),
        ({"running": "I + gama*u^2"}, 'mean "gamma"'),
        ({"running": "cases + u^2"}, "rate of its flow"),
        ({"running": "R(t"}, "In the running cost"),
        ({"running": "t"}, 'does not depend on "u"'),
        ({"terminal": "u*I"}, "cannot hold the control"),
        ({"controls": {"I": (0, 1)}}, "is a state"),
        ({"controls": {"w": (0, 1)}}, 'No parameter "w"'),
        ({"controls": {"u": (1, 0)}}, "increasing order"),
        ({"controls": {"u": 1}}, "a pair"),
        ({"controls": ["u"]}, "with its bounds"),
        ({"values": {"betta": 1}}, 'mean "beta"'),
        ({"guess": {"v": 1}}, 'No control "v"'),
        ({"times": [0, 11]}, "at most until"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ArgumentError, match=message):
        SIR.optimal_control(**{"running": "I + u^2", "controls": {"u": (0, 1)}, "until": 10, **changes})


def test_a_cost_over_groups_must_be_summed():
    with pytest.raises(ArgumentError, match='sum over "i"'):
        GROUPS.optimality_system("I[i] + v[i]^2", ["v"])


def test_the_bounds_of_the_model_hold_for_all_controls():
    model = Model("x' = -(u + v)*x; u + v <= 1; x(0) = 1")
    with pytest.raises(ArgumentError, match=r"u \+ v <= 1.*all controls"):
        model.optimal_control("x + u^2 + v^2", {"u": (0, 0.6), "v": (0, 0.6)}, 1)


def test_no_convergence_is_an_error():
    with pytest.raises(ConvergenceError):
        LINEAR.optimal_control("x^2 + r*u^2", {"u": (None, None)}, 1, {"a": 0, "r": -1})
    with pytest.raises(ConvergenceError, match=r"came to .* kink of abs\(u\)"):
        LINEAR.optimal_control("x + 2*abs(u)", {"u": (-1, 1)}, 1, {"a": 0}, starts=1, tolerance=1e-4)
    with pytest.raises(epigen.BudgetError, match="larger budget"):
        SIR.optimal_control("I + v/2", {"v": (0, 0.05)}, 100, budget=1e-9)
    with pytest.raises(epigen.SimulationError, match="too stiff"):
        LINEAR.optimal_control("x^2 + r*u^2", {"u": (1, 2)}, 1, {"a": -1e9, "r": 1})


# ---- The figure and the command


def test_the_figure_shows_the_epidemic_with_and_without_control():
    best = SIR.optimal_control("I + v/2", {"v": (0, 0.05)}, 100)
    control, switching, infected = best.plot().figure.axes
    assert (control.lines[0].get_ydata() == best.result["v"]).all()
    assert switching.get_title("left") == "Switching function of v"
    peak = 1 - (1 + math.log(4 * 0.999)) / 4
    assert infected.lines[1].get_ydata().max() == pytest.approx(peak, rel=1e-4)
    assert [line.get_label() for line in infected.lines] == ["optimal", "without control"]
    plt.close("all")


def test_the_command(command, tmp_path):
    (model := tmp_path / "x.epi").write_text(str(LINEAR))
    words = ["control", str(model), "--cost", "x^2 + r*u^2", "--control", "u=-9..9"]
    run, files = (
        ["--until", "1", "--set", "a=0", "--set", "r=1"],
        ["--out", str(tmp_path / "u.csv"), "--plot", str(tmp_path / "u.png")],
    )
    code, out, _ = command(*words, *run, "--json", *files)
    assert (code, json.loads(out)["cost"]) == (0, pytest.approx(math.tanh(1), rel=1e-7))
    assert epigen.Result.load(tmp_path / "u.csv")["u"][0] == pytest.approx(-math.tanh(1), abs=1e-3)
    assert (tmp_path / "u.png").stat().st_size and command(*words, *run, *files)[0] == 2
    assert "local minimum" in command(*words, *run)[1]
    assert r"\lambda_{x}'" in command(*words, "--latex")[1]
    assert command(*words[:-1], "u", *run[:-1], "r=-1")[0] == 1
