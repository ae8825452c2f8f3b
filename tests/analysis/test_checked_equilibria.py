"""Equilibria solve the model and meet its totals, and what is left out or undecided is said."""

import math

import pytest
from scipy.optimize import brentq

from epigen import EpigenWarning, Model


def test_each_conserved_total_is_met():
    (point,) = Model("A' = -A*B + C; B' = -A*B + C; C' = A*B - C; A(0) = 1; B(0) = 2; C(0) = 0").steady_states()
    assert (point["A"], point["B"] + point["C"]) == pytest.approx((math.sqrt(2) - 1, 2))


def test_patches_that_are_visited():
    model = Model("""
        a = 0.5*(0.8*I + 0.3*J)/(0.8*(S + I) + 0.3*(U + J)); b = 0.1*(0.2*I + 0.7*J)/(0.2*(S + I) + 0.7*(U + J))
        S -> I : (0.8*a + 0.2*b)*S; I -> S : 0.15*I; -> S : 10; S -> : 0.02*S; I -> : 0.02*I
        U -> J : (0.3*a + 0.7*b)*U; J -> U : 0.2*J; -> U : 25; U -> : 0.02*U; J -> : 0.02*J
    """)
    end = model.simulate([0, 3000], initial={"S": 499, "I": 1, "U": 1250, "J": 0})
    assert model.steady_states()[1].values == pytest.approx({x: end[x][-1] for x in model.states}, rel=1e-5)


def test_a_search_needs_no_initial_values():
    model = Model("new = exp(-I/10)*S*I/200; S' = S*(1 - S/100)/2 - new; I' = new - I/5")
    with pytest.warns(EpigenWarning, match="may miss"):
        _, free, endemic = sorted(model.steady_states(), key=lambda point: (point["I"], point["S"]))
    assert (free["S"], endemic["S"]) == pytest.approx((100, 40 * math.exp(endemic["I"] / 10)))


@pytest.mark.filterwarnings("ignore:.*may miss")
@pytest.mark.parametrize(
    ("risk", "force"),
    [
        ("1 - exp(-I/100)", lambda I: -math.expm1(-I / 100)),
        ("1 - 0.99^I", lambda I: 1 - 0.99**I),
        ("1 - (1 + I/50)^(-0.5)", lambda I: 1 - (1 + I / 50) ** -0.5),
    ],
)
@pytest.mark.parametrize(
    "text", ["S' = 1 - S/100 - new; I' = new - g*I", "next(S) = 1 + 0.99*S - new; next(I) = new + (1 - g)*I"]
)
def test_terms_that_cancel_give_no_steady_states_of_their_own(text, risk, force):
    found = Model(f"new = S*({risk}); g = 0.3; {text}").steady_states()
    endemic = brentq(lambda I: force(I) / (0.01 + force(I)) - 0.3 * I, 0.1, 10)
    assert [point["I"] for point in found] == pytest.approx([0, endemic], rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore:.*may miss")
@pytest.mark.parametrize(
    ("text", "zeros"),
    [
        ("x' = x*log(50/x)", [50]),
        ("x' = (1 - exp(x - 1))^2", [1]),
        ("x' = 1e-9 - 5*(1 - exp(-x))", [-math.log1p(-2e-10)]),
        ("real x; x' = atan(x) - x*atan(2)/2", [-2, 0, 2]),
    ],
)
def test_a_search_finds_each_zero_once(text, zeros):
    assert sorted(point["x"] for point in Model(text).steady_states()) == pytest.approx(zeros, rel=1e-12, abs=0)


def test_one_on_a_switch_is_not_proved_stable():
    model = Model("x' = 1 - x if x <= 1 else 3*(x - 1)")
    (equilibrium,) = model.equilibria()
    assert equilibrium.stability().always.holds is None and "switch" in str(equilibrium.stability())
    with pytest.warns(EpigenWarning, match="switch"):
        assert not model.steady_states()[0].stable


def test_a_witness_is_a_point_where_the_equilibrium_is_defined():
    (equilibrium,) = Model("x' = 1 - (p - 1)^2*x").equilibria()
    assert equilibrium.stability().always.holds


def test_dropped_negative_states_are_named():
    text = "x' = x - x^3/3 - y + c; y' = 0.08*(x - 0.8*y); c = 0; x(0) = 0; y(0) = 0"
    with pytest.warns(EpigenWarning, match="real x, y"):
        Model(text).continuation("c", -2, 5)
    found = Model(f"real x, y; {text}").continuation("c", -2, 5).bifurcations
    assert sorted(point.value for point in found) == pytest.approx([-0.543719, 0.543719], abs=1e-6)


@pytest.mark.parametrize("text", ["x' = y; y' = c*y - x - 1", "x' = c + x - x^3", "x' = c - x^2; real c"])
def test_a_state_goes_negative_through_another_or_through_the_parameter(text):
    with pytest.warns(EpigenWarning, match="real x"):
        Model(text).continuation("c", -1, 1)
