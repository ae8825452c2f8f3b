"""A verdict assumes of the states only what a run keeps, and a positive step is a real number."""

import math
import pickle
from dataclasses import replace

import pytest

from epigen import AnalysisError, Model
from epigen.verification.invariants import positivity

SIR = "S -> I : b*S*I; I -> R : g*I"
LOGISTIC = "x' = r*x*(1 - x); 0 <= x <= 1"
#: It takes [0, 1] into itself, and a larger x below 0.
WITHIN = "next(x) = x + x*(1 - x)*r*dt/(1 + r*dt)"


@pytest.fixture(autouse=True)
def few_trials(monkeypatch):
    """No single step is a witness against these claims, so a long search for one only takes time."""
    monkeypatch.setattr(positivity, "TRIALS", positivity.FIRST_TRIALS)


def scheme(model, text):
    return Model(model).scheme(text, budget=math.inf)


@pytest.mark.parametrize(
    ("model", "text", "lost"),
    [
        # With r = 1 and dt = 4 the steps go 0.5, 1.5, -1.5.
        (LOGISTIC, "euler", "x <= 1"),
        ("I' = b*I*(1 - I) - g*I; 0 <= I <= 1", "next(I) = (I + dt*b*I*(1 - I))/(1 + g*dt)", "I <= 1"),
        (f"{LOGISTIC}; every 1: x = 2*x", WITHIN, "x <= 1"),
        ("x' = 1; y' = K - x; x <= K", "euler", "K"),
        ("x' = 1; y' = 0; x <= 1; every 1: y = 1 - x", "euler", "x <= 1"),
        ("age a in [0, 8] for u; u' = 0; x' = 1; y' = 1 - x; x <= 1", "euler", "x <= 1"),
    ],
)
def test_positivity_does_not_rest_on_a_bound_that_is_broken(model, text, lost):
    verdict = scheme(model, text).positive()
    assert verdict.holds is None and lost in verdict.reason


def test_a_certificate_proves_the_bounds_that_it_assumes():
    certificate = scheme(LOGISTIC, WITHIN).positive().certificate
    (bound,) = certificate.bounds
    assert str(bound) == "x <= 1" and pickle.loads(pickle.dumps(certificate)).check()
    assert not replace(certificate, bounds=()).check()
    assert not replace(certificate, step=scheme(LOGISTIC, "euler").step).check()
    assert not replace(certificate, step=scheme("x' = r*x*(1 - x)", WITHIN).step).check()
    assert scheme(LOGISTIC, "next(x) = x*(1 + r*dt)/(1 + r*dt*x)").positive().certificate.bounds == ()


@pytest.mark.parametrize(
    ("model", "text", "expected"),
    [
        (f"{SIR}; every 1: S = max(S, 0)", "euler", None),
        (f"{SIR}; every 1: S = max(S, 0)", "mpe", True),
        (f"{SIR}; every 1: S = max(S, 0); every 2: S = S - 1, R = R + 1", "mpe", None),
        ("S -> I : v; when S < 0: S = 1", "euler", False),
        ("x -> y : k*x", "next(x) = x - dt*k*x; next(y) = y + dt*k*abs(x)", None),
    ],
)
def test_conservation_covers_the_negative_states_that_a_run_reaches(model, text, expected):
    verdict = scheme(model, text).conservative()
    assert verdict.holds is expected and (not expected or verdict.certificate.check())


SWITCHED = "S' = -(u if V >= 0 else 0)*S"
DOUBLED = "x' = -k*x*(2 if x < 0 else 1)"
DECAY = "next(x) = x - dt*k*x"


@pytest.mark.parametrize(
    ("model", "text", "order"),
    [
        (f"V' = -u; {SWITCHED}", "next(V) = V - dt*u; next(S) = S - dt*u*S", 0),
        (f"V' = -u*V; {SWITCHED}", "next(V) = V - dt*u*V; next(S) = S - dt*u*S", 1),
        (f"V' = -V(t - 1); {SWITCHED}", "next(V) = V + dt*V'; next(S) = S - dt*u*S", 0),
        (f"V' = -u; {SWITCHED}", "heun", 2),
        (f"{DOUBLED}; every 5: x = x - 1", DECAY, 0),
        (f"{DOUBLED}; every 5: x = x/2", DECAY, 1),
        ("x' = k*min(x, 500); x <= 400", "next(x) = x + dt*k*x", 0),
        ("x' = -k*x if x > 0.5 else 1; x >= 1", DECAY, 0),
        ("space z in [0, 1]; u' = diff(u, z, 2) - abs(u)", "next(u) = u + dt*(diff(u, z, 2) - u)", 1),
        ("space z in [0, 1]; u' = diff(u, z, 2) - abs(u) - 1", "next(u) = u + dt*(diff(u, z, 2) - u - 1)", 0),
    ],
)
def test_the_order_covers_the_states_that_solutions_reach(model, text, order):
    found = scheme(model, text).order()
    assert (found["t"] if "space" in model else found) == order


def test_the_order_is_undecided_if_it_is_not_known_whether_solutions_leave():
    with pytest.raises(AnalysisError, match="undecided.*x >= 0"):
        scheme(f"{DOUBLED}; when x < 10: x = x - 5", DECAY).order()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("next(x) = x*sqrt(1 - 2*k*dt)", None),
        ("phi = log(1 - k*dt)/(-k); next(x) = x/(1 + k*phi)", None),
        ("next(x) = x/(1 + asin(k*dt))", None),
        ("w = (1 - k*dt)^2; next(x) = x/w", None),
        ("next(x) = x/sqrt(1 + 2*k*dt)", True),
        ("next(x) = x*sqrt(1 - 2*k*dt) if 2*k*dt < 1 else 0", True),
    ],
)
def test_a_positive_step_is_defined(text, expected):
    verdict = scheme("x' = -k*x", text).positive()
    assert verdict.holds is expected and (verdict.certificate.check() if expected else "real number" in verdict.reason)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("S -> I : b*S*I^p/(S + I)", True),
        ("table N(t); S -> I : b*S*I/N", True),
        ("x' = -x; every 1: x = sqrt(x - 1)", False),
    ],
)
def test_functions_in_the_model(model, expected):
    assert scheme(model, "nsfd").positive().holds is expected


def test_a_certificate_fails_with_another_claim():
    model = Model("x' = 1 - x")
    (equilibrium,) = model.equilibria(budget=math.inf)
    for verdict in (model.scheme("nsfd", budget=math.inf).positive(), equilibrium.stability(math.inf).always):
        assert verdict.certificate.check()
        vars(verdict.certificate)["claim"] = "Everything is stable."
        assert not verdict.certificate.check()
