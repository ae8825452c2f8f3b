"""Verdicts cover events and branches, at the values of a scheme's own parameters."""

import math

import pytest

from epigen import Model

SIR = "S -> I : b*S*I; I -> R : g*I"
SIRS = f"{SIR}; R -> S : w*R; -> S : mu; S -> : mu*S; I -> : mu*I; R -> : mu*R"
MICKENS = """(next(S) - S)/phi = mu - b*next(S)*I - mu*next(S) + w*R
(next(I) - I)/phi = b*next(S)*I - (g + mu)*next(I); (next(R) - R)/phi = g*next(I) - (w + mu)*next(R)"""


def holds(model, scheme, claim, **options):
    verdict = getattr(Model(model).scheme(scheme, budget=math.inf), claim)(**options)
    assert verdict.certificate.check() if verdict.holds else (verdict.witness is None) == (verdict.holds is None)
    return verdict.holds


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ("every 30: S = S - d", False),
        ("every 30: S = S*(1 - p)", False),
        ("every 30: S = S*(1 - p); 0 <= p <= 1", True),
        ("table p(t); every 30: S = S*(1 - p)", False),
        ("every 7: S = S - min(S, d)", True),
        ("every 7: S = S - floor(p*S); 0 <= p <= 1", True),
        ("every 7: S = S - d if S > d else S", True),
        ("every 7: S = S - d if S > d/2 else S", False),
        ("every 5: S = S*(1 - t/1000)", False),
        ("every 5: S = S - I(t - 1)", False),
        ("when t > 10: S = S - 5", False),
        ("when I > 0.1: S = S - d", False),
        ("when I > 0.1 and S > d: S = S - d", True),
        ("when S < 3: S = S - 5", False),
        ("from start when S < 10: S = S - 5", False),
        # It fires at S = 10 in a run that starts above, so there is no witness.
        ("when S < 10: S = S - 5", None),
        # The second fires at the same moment as the first, when its condition no longer holds.
        ("when S > d: S = S - d; when S > d: S = S - d, R = R + 1", None),
        ("when t > 5: b = 0", True),
        ("when t > 5: g = -g", False),
        ("every 5: S = S*(1 - p), p = p/2; 0 <= p <= 1", True),
        # The bounds hold at the start, and these events then break them.
        ("every 5: S = S*(1 - p), p = p + 0.1; 0 <= p <= 1", None),
        ("every 5: S = S - 1; S >= 1", None),
    ],
)
def test_events_and_positivity(events, expected):
    assert holds(f"{SIR}; {events}", "nsfd", "positive") is expected


@pytest.mark.parametrize(
    "model",
    [
        "-> u : 1; u -> : u in 3 stages; every 1: u = {}",
        "index i in 1..2; u[i]' = -u[i]; every 1: u[i] = {}",
        "space z in [0, 1]; u' = diff(u, z, 2); every 1: u = {}",
        "age a in [0, 8]; u' = -u; every 1: u = {}",
    ],
)
def test_events_in_each_kind_of_model(model):
    u = "u[i]" if "index" in model else "u"
    assert [holds(model.format(u + change), "nsfd", "positive") for change in ("/2", " - 1")] == [True, False]


def test_the_witness_of_an_event_is_one_at_which_it_fires():
    witness = Model(f"{SIR}; when I > 0.1: S = S - d").scheme("nsfd").positive().witness
    S, I, b, g, d = (witness[name] for name in "SIbgd")
    assert 10 * I == 1 and b * S > g and 0 <= S < d


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (f"{SIR}; every 30: S = S*(1 - p), R = R + p*S", True),
        (f"{SIR}; every 30: I = I + 1", False),
        (f"{SIR}; every 30: S = max(S - d, 0), R = R + min(S, d)", True),
        (f"{SIR}; every 30: S = max(S - d, 0), R = R + d", False),
        (f"{SIRS}; when t > 5: mu = 2*mu", True),
        ("-> S : L; S -> : mu*S; when t > 5: mu = 2*mu", False),
        ("x' = -x; y' = c*x; when t > 5: c = 2*c", False),
    ],
)
def test_events_and_conservation(model, expected):
    assert holds(model, "euler", "conservative") is expected


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ("every 30: S = S/2", False),
        ("when t > 5: b = b/2", False),
        ("from start when I > 0: I = I/2", False),
        ("from start when I > 1.5: I = I/2", True),
        ("when I > 0.1: b = b/2", True),
        ("when t > 5 and I > 2: I = 0", True),
    ],
)
def test_events_and_equilibria(events, expected):
    assert holds(f"S' = m - m*S - b*S*I; I' = b*S*I - m*I; {events}", "nsfd", "keeps_equilibria") is expected


@pytest.mark.parametrize(
    ("event", "expected"), [("when x > 2: x = 0", True), ("when x > 1: x = 5", None), ("when t > 2: x = 0", None)]
)
def test_stability_is_proved_only_where_no_event_fires(event, expected):
    verdict = Model(f"x' = 1 - x; {event}").equilibria()[0].stability().always
    assert verdict.holds is expected and (verdict.certificate.check() if expected else event in verdict.reason)


@pytest.mark.parametrize(
    ("claim", "steps", "expected"),
    [
        ("positive", "next(x) = x/(1 + dt*k) - (dt if 5000 < t < 5001 else 0); next(y) = y", False),
        ("positive", "next(x) = x - min(x, dt*k*x); next(y) = y", True),
        ("conservative", "next(x) = x - dt*k*x; next(y) = y + dt*k*min(x, 1e5)", False),
        ("conservative", "next(x) = x - dt*k*x; next(y) = y + dt*k*x + (0 if x > 0 else dt)", False),
        ("keeps_equilibria", "next(x) = x - dt*k*x + (dt^2 if t > 1000 else 0); next(y) = y + dt*k*x", False),
    ],
)
def test_branches_of_a_scheme(claim, steps, expected):
    assert holds("x -> y : k*x", steps, claim) is expected


def test_a_schemes_own_parameters_are_at_their_values():
    theta = "next(x) = x - dt*k*(th*next(x) + (1 - th)*x); th = 1"
    assert [holds("x' = -k*x", theta, "positive", values=v) for v in (None, {"th": 0.5})] == [True, False]
    implicit = "next(u) = u + dt*diff(th*next(u) + (1 - th)*u, z, 2); th = 1"
    assert holds("space z in [0, 1]; u' = diff(u, z, 2)", implicit, "positive")
    leaky = "next(x) = x - dt*k*x; next(y) = y + dt*k*x + dt*(1 - c); c = 1"
    for claim in ("conservative", "keeps_equilibria"):
        assert [holds("x -> y : k*x", leaky, claim, values=v) for v in (None, {"c": 2})] == [True, False]


@pytest.mark.parametrize(
    "phi",
    [
        "(exp(mu*dt) - 1)/mu",
        "(1 - exp(-q*dt))/q",
        "(exp((b - g)*dt) - 1)/(b - g)",
        "tanh((b - g)*dt)/(b - g)",
        "sinh(mu*dt)/mu",
        "((1 + q)^dt - 1)/log(1 + q)",
        "sin(dt)",
    ],
)
def test_denominator_functions(phi):
    assert holds(SIRS, f"{MICKENS}; phi = {phi}", "positive") is (phi != "sin(dt)")
