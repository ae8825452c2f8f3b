"""A derived order covers every branch of the model and of the scheme."""

import math

import pytest
import sympy as sp
from conftest import WHOLE_SUITE

import epigen
from epigen import AnalysisError, Model, dt
from epigen.testing import assert_order, check_order
from epigen.verification.branches import cover

DECAY = "next(x) = x - dt*k*x"
#: Each is -k*x but for one branch, or one place, that a random point would miss.
RATES = [
    "-k*x*(0.5 if 30 < t < 60 else 1)",
    "-k*min(x, 500)",
    "-k*x*(2 if 1e6 < t < 1e6 + 0.001 else 1)",
    "-k*x*(2 if k > 1e5 else 1)",
    "-k*x*(2 if k == 3 else 1)",
    "-k*x*((2 if x > 1e4 else 1) if t > 700 else 1)",
    "-k*x*(2 if 100 < mod(t, 365) < 100.5 else 1)",
    "-k*x*(2 if floor(t/7) == 30 else 1)",
    "-k*x*(1 + floor(x/1e7))",
    "-k*(1e5 - abs(1e5 - x))",
    "-k*x*(2 if sin(t) > 0.999999 else 1)",
    "-k*x*(2 if x^2 + k^2 > 1e12 and 2.999*k < x < 3*k else 1)",
    "-k*x + (sqrt(x - 900) if x > 900 else 0)",
    "-k*x + exp(-((t - 200)/0.1)^2)",
    "-k*x*(1 - tanh(x - 5000))/2",
    "-k*x*(1 if p > 0 else 2); p = 0",
    "-k*x*(1 if p > -1 else 2); when t > 5: p = -3",
    "-k*x*(2 if x(t - 1) > 800 else 1)",
    "-min(k, 900)*x; table k(t)",
    "-k(t - 5)*x; table k(t)",
]


def scheme(model, text):
    return Model(model).scheme(text, budget=math.inf)


@pytest.mark.parametrize("rate", RATES)
def test_a_scheme_that_leaves_out_a_branch_has_order_0_and_a_right_one_keeps_its_order(rate):
    assert scheme(f"x' = {rate}", DECAY).order() == 0
    orders = {"heun": 2}
    if WHOLE_SUITE:
        orders |= {"next(x) = x + dt*x'": 1, "nsfd": 1, "kahan": 2, "mprk22": 2, "dopri5": 5}
    assert {name: scheme(f"x' = {rate}", name).order() for name in orders} == orders


@pytest.mark.parametrize(
    ("rate", "step", "order"),
    [
        ("-k*min(x, 500)", "x - dt*k*(x if x <= 500 else 500)", 1),
        ("-k*min(x, 500)", "x - min(dt*k*x, dt*k*500)", 1),
        ("-k*min(x, 500)", "x - max(dt*k*x, dt*k*500)", 0),
        ("-k*min(x, 500)", "x - dt*k*min(x, 501)", 0),
        ("-k*min(x, 500)", "x - dt*k*(x + 500 - abs(x - 500))/2", 1),
        ("-k*min(x, 500)", "x*(1 - dt*k + (dt*k)^2/2) if x < 500 else x - 500*k*dt", 2),
        ("-k*min(x, 500)", "x*(1 - dt*k + (dt*k)^2/2) if x < 500 else x - 500*k*dt + dt^2", 1),
        ("-k*x", "max(0, x - dt*k*x)", 1),
        ("-k*x", "x - dt*k*min(x, 1e8)", 0),
        ("-k*x*(2 if x^2 > 4 else 1)", "x - dt*k*x*(2 if x > 2 else 1)", 1),
        ("-k*x*(2 if p >= 1 else 1)", "x - dt*k*x*(2 if p > 1 else 1)", 0),
        # These branches are out of reach, last an instant, or agree with the other.
        ("-k*min(x, 500); x <= 400", "x - dt*k*x", 1),
        ("-k*x*(2 if x > k + 1 and x < k else 1)", "x - dt*k*x", 1),
        ("-k*x*(2 if t == 5 else 1)", "x - dt*k*x", 1),
        ("-k*x if x > 0 else 0", "x - dt*k*x", 1),
        ("-k*x if x > 0 else 1 - 1", "x - dt*k*x + (0 if x > 0 else dt)", 0),
    ],
)
def test_conditions_may_be_spelled_in_other_ways(rate, step, order):
    assert scheme(f"x' = {rate}", f"next(x) = {step}").order() == order


def test_a_value_rules_out_a_branch_unless_an_event_changes_it():
    model = "x' = -k*x*(2 if p > 1 else 1)"
    assert scheme(model, DECAY).order({"p": 0.5}) == 1
    assert scheme(f"{model}; when t > 9: p = 3", DECAY).order({"p": 0.5}) == 0


def test_branches_in_groups_in_space_and_over_age():
    steps = "next(x_1) = x_1 - dt*min(x_1, 500); next(x_2) = x_2 - dt*{}"
    groups = "index i in 1..2; x[i]' = -min(x[i], 500*i)"
    assert [scheme(groups, steps.format(last)).order() for last in ("min(x_2, 1000)", "x_2")] == [1, 0]
    step = "next(u) = u + dt*(diff(u, z, 2) - {})"
    for rate in ("min(u, 500)", "u*(2 if 0.7 < z < 0.701 else 1)"):
        space = f"space z in [0, 1]; u' = diff(u, z, 2) - {rate}"
        assert [scheme(space, step.format(loss)).order()["t"] for loss in (rate, "u")] == [1, 0]
    assert scheme("space z in [0, 1]; u' = diff(u, z, 2) - abs(diff(u, z))", "euler").order() == {"t": 1, "z": 2}
    assert scheme("age a in [0, 80]; u' = -u*(2 if a > 65 else 1)*min(u, 3)", "nsfd2").order() == 2


def test_the_truncation_error_holds_on_each_branch():
    wrong = scheme("x' = -k*min(x, 500)", DECAY)
    x, k = wrong.symbols["x"], wrong.symbols["k"]
    error = wrong.truncation_error()["x"]
    assert [sp.expand(error.subs(x, value)) for value in (100, 800)] == [0, 300 * k * dt]


def test_many_conditionals_take_one_pass(monkeypatch):
    rate = " ".join(f"- k*min(x, {100 * i})*(2 if t > {10 * i} else 1)" for i in range(1, 31 if WHOLE_SUITE else 8))
    monkeypatch.setattr(cover, "MAX_REGIMES", 1)
    assert [scheme(f"x' = {rate}", name).order() for name in ("nsfd", "heun")] == [1, 2]
    groups = "index i, j in 1..3; S[i] -> I[i] : S[i]*sum(min(I[j], c), j); I[i] -> : I[i] if I[i] > 0 else 0"
    assert [scheme(groups, name).order() for name in ("nsfd", "heun")] == [1, 2]
    wrong = scheme(f"x' = {rate}", f"next(x) = x + dt*({rate.replace('t > 70', 't > 70.001')})")
    with pytest.raises(AnalysisError, match="undecided"):
        wrong.order()
    monkeypatch.setattr(cover, "MAX_REGIMES", 20)
    assert wrong.order() == 0


def test_a_branch_that_is_neither_found_nor_ruled_out_leaves_the_order_undecided():
    # The sum is at most the square root of 2, which the prover does not know.
    unknown = scheme("x' = -k*x*(2 if sin(t) + cos(t) > 1.5 else 1)", DECAY)
    finding = check_order(unknown, 1, observe=False)
    assert finding.holds is None and "sin(t)" in finding.explanation
    with pytest.raises(AssertionError, match="undecided"):
        assert_order(None, unknown, 1)


def test_the_reason_says_where_runs_can_lose_the_order():
    assert "can show less" in scheme("x' = -k*min(x, 500)", "rk4").order().reason
    assert "can show less" not in scheme("x' = -2*x if t > 5 else -x", "rk4").order().reason
    located = scheme("x' = -sqrt(1 - x)*min(x, 0.5)", "rodas").order()
    assert located == 5 and "can show less" not in located.reason


def test_the_assertion_and_the_command_fail_on_a_missed_branch(command, tmp_path):
    (tmp_path / "model.epi").write_text(f"x' = {RATES[0]}; k = 0.1; x(0) = 1")
    with pytest.raises(AssertionError, match="order is 0"):
        assert_order(epigen.load(tmp_path / "model.epi"), DECAY, 1)
    assert command("verify", tmp_path / "model.epi", "--scheme", DECAY, "--order", 1)[0] == 1
    theta = "next(x) = x + dt*(th*next(x') + (1 - th)*x'); th = 1"
    codes = [
        command("verify", tmp_path / "model.epi", "--scheme", theta, "--positive", "--set", f"th={th}")[0]
        for th in (1, 0.5)
    ]
    assert codes == [0, 1]


@pytest.mark.parametrize(
    ("speed", "rate", "rewritten"),
    [
        (-1, "sqrt(x^2 + x^4)", "x*sqrt(1 + x^2)"),
        (1, "sqrt(x^2 - 200*x + 10000)", "100 - x"),
        (1, "100 - x", "sqrt(x^2 - 200*x + 10000)"),
        (1, "sqrt(1 - cos(t/10)^2)", "sin(t/10)"),
        (1, "sqrt(1 + tan(x/10)^2)", "1/cos(x/10)"),
        (1, "asin(sin(2*pi*t/365))", "2*pi*t/365"),
        (1, "acos(cos(x))", "x"),
        (-1, "atan(1/x)", "pi/2 - atan(x)"),
    ],
)
def test_a_root_or_an_inverse_function_can_hide_a_branch(speed, rate, rewritten):
    model = f"x' = {speed}; y' = {rate}"
    assert scheme(model, f"next(x) = x + dt*x'; next(y) = y + dt*({rewritten})").order() == 0
    assert scheme(f"{model} - y", "rk4").order() == 4


@pytest.mark.parametrize(
    ("rate", "text"),
    [
        ("sqrt(1 + x^2)", "next(x) = x + dt*x' + dt^2*x/2"),
        ("x*sqrt(1 - x)", "next(x) = x + dt*x' + dt^2*x*(2 - 3*x)/4"),
        ("sqrt(x*(1 - x))", "mprk22"),
        ("-x^p", "next(x) = x + dt*x' + dt^2*p*x^(2*p - 1)/2"),
    ],
)
def test_an_ordinary_root_keeps_the_order(rate, text):
    assert scheme(f"x' = {rate}", text).order() == 2
