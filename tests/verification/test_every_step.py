"""`jury(equilibrium).always`, against the spectral radii of steps that are written with numpy alone."""

import math
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import epigen
from epigen.cli import main
from epigen.errors import AnalysisError, ArgumentError
from epigen.testing import assert_stable

BACKWARD_EULER = epigen.Tableau([[1]], [1])
GAUSS = epigen.Tableau([["1/4", "1/4 - sqrt(3)/6"], ["1/4 + sqrt(3)/6", "1/4"]], ["1/2", "1/2"])
SIR = "S' = mu - b*S*I - mu*S; I' = b*S*I - (mu + r)*I"
THETA = """
(next(x) - x)/dt = w*(mu - mu*next(x) - Nbeta*next(x)*next(y)) + (1 - w)*x'
(next(y) - y)/dt = w*(Nbeta*next(x) - mu - nu)*next(y) + (1 - w)*y'
"""


@cache
def model(name):
    return epigen.load(name) if name.isidentifier() else epigen.Model(name)


@cache
def equilibria(name):
    return model(name).equilibria(budget=math.inf)


@cache
def always(name, scheme, k):
    return model(name).scheme(scheme, math.inf).jury(equilibria(name)[k]).always


def eigenvalues(function, point):
    """Return those of the Jacobian, by complex steps."""
    return np.linalg.eigvals(np.array([function(point + 1e-40j * unit).imag * 1e40 for unit in np.eye(len(point))]))


def radius(step, point):
    assert step(np.array(point, complex)).real == pytest.approx(point, rel=1e-7)
    return max(abs(eigenvalues(step, np.array(point, complex))))


def floats(witness):
    return {name: float(value) for name, value in witness.items()}


def whooping_cough(scheme, mu, nu, Nbeta, dt):
    def step(state):
        x, y = state
        new = (x + dt * mu) / (1 + dt * (mu + Nbeta * y))
        if scheme == "M2":
            return np.array([new, (y + dt * Nbeta * x * y) / (1 + dt * (mu + nu))])
        if scheme == "M3":
            new = (x + dt * (mu - Nbeta * x * y)) / (1 + dt * mu)
            return np.array([new, (y + dt * Nbeta * new * y) / (1 + dt * (mu + nu))])
        return state + dt * np.array([mu - mu * x - Nbeta * x * y, (Nbeta * x - mu - nu) * y])

    return radius(step, [(mu + nu) / Nbeta, mu / (mu + nu) - mu / Nbeta] if Nbeta > mu + nu else [1, 0])


@pytest.mark.parametrize(("scheme", "k"), [("M3", 1), ("euler", 0), ("euler", 1)])
def test_a_witness_has_a_stable_equilibrium_and_a_radius_above_one(scheme, k):
    verdict = always("whooping_cough", scheme, k)
    values = floats(verdict.witness)
    assert verdict.holds is False
    assert (values["Nbeta"] > values["mu"] + values["nu"]) == bool(k)
    assert whooping_cough(scheme, **values) > 1.001


def test_method_3_fails_at_the_thesis_values_just_beyond_its_limit():
    assert floats(always("whooping_cough", "M3", 1).witness) == {"mu": 0.04, "nu": 24, "Nbeta": 123, "dt": 10}
    assert whooping_cough("M3", 0.04, 24, 123, 9.67) < 1 < whooping_cough("M3", 0.04, 24, 123, 9.69)
    assert always("whooping_cough", "M3", 0).holds


RATES = st.floats(-2, 2).map(lambda exponent: 10**exponent)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.tuples(*[RATES] * 6), st.floats(0, 1))
def test_what_is_proved_has_a_radius_below_one(rates, sigma):
    mu, alpha, delta, gamma, force, dt = rates
    assert all(always(*case, k).holds for case in (("whooping_cough", "M2"), ("sirc", "DSS1")) for k in (0, 1))
    for Nbeta in ((mu + alpha) * (1 + force), (mu + alpha) / (1 + force)):
        assert whooping_cough("M2", mu, alpha, Nbeta, dt) < 1

    def dss1(beta, state):
        S, I, R, C = state
        s = (S + dt * (mu + gamma * C)) / (1 + dt * (mu + beta * I))
        i = (I + dt * beta * (s + sigma * C) * I) / (1 + dt * (mu + alpha))
        r = (R + dt * ((1 - sigma) * beta * C + alpha) * i) / (1 + dt * (mu + delta))
        return np.array([s, i, r, (C + dt * delta * r) / (1 + dt * (beta * i + mu + gamma))])

    # Given the force of infection, the equations of the endemic state are linear.
    matrix = [
        [-mu - force, 0, 0, gamma],
        [force, -mu - alpha, 0, sigma * force],
        [0, alpha, -mu - delta, (1 - sigma) * force],
        [0, 0, delta, -force - mu - gamma],
    ]
    endemic = np.linalg.solve(matrix, [-mu, 0, 0, 0])
    assert radius(lambda state: dss1(force / endemic[1], state), endemic) < 1
    assert radius(lambda state: dss1((mu + alpha) / (1 + force), state), [1, 0, 0, 0]) < 1


def test_the_search_finds_the_narrow_set_on_which_nsfd_loses_a_stable_state():
    verdict = always("sirs_stages", "nsfd", 1)
    mu, beta, gamma, delta, dt = map(floats(verdict.witness).get, ("mu", "beta", "gamma", "delta", "dt"))

    def gains_and_losses(S, I, R1, R2, R3):
        gains = [mu + delta * R3, beta * S * I, gamma * I, delta * R1, delta * R2]
        return np.array(gains), np.array([mu + beta * I, mu + gamma, *[mu + delta] * 3])

    def step(state):
        state = state.copy()
        for i in range(5):
            gains, losses = gains_and_losses(*state)
            state[i] = (state[i] + dt * gains[i]) / (1 + dt * losses[i])
        return state

    def rates(state):
        gains, losses = gains_and_losses(*state)
        return gains - losses * state

    S, shares = (mu + gamma) / beta, np.cumprod([1, gamma / (mu + delta), *[delta / (mu + delta)] * 2])
    endemic = np.array([S, *(1 - S) * shares / shares.sum()])
    assert max(eigenvalues(rates, endemic).real) < 0
    assert radius(step, endemic) > 1 + 1e-7


@pytest.mark.parametrize("scheme", ["nsfd", "mpe"])
def test_a_conserved_total_keeps_a_multiplier_of_one(scheme):
    assert always("sirs", scheme, 1).certificate.check()
    beta, gamma, omega = 3, 1, 0.2
    for dt in (0.01, 1, 1000):

        def step(state, dt=dt):
            S, I, R = state
            force = beta * I / state.sum()
            if scheme == "mpe":
                losses = np.array([[force, 0, -omega], [-force, gamma, 0], [0, -gamma, omega]])
                return np.linalg.solve(np.eye(3) + dt * losses, state)
            s = (S + dt * omega * R) / (1 + dt * force)
            i = (I + dt * beta * s * I / (s + I + R)) / (1 + dt * gamma)
            return np.array([s, i, (R + dt * gamma * i) / (1 + dt * omega)])

        *others, largest = sorted(abs(eigenvalues(step, np.array([1 / 3, 1 / 9, 5 / 9], complex))))
        assert largest == pytest.approx(1) and max(others) < 0.9999


@pytest.mark.parametrize(
    ("scheme", "k", "argument"),
    [("kahan", 1, "theta"), (BACKWARD_EULER, 1, "A-stable"), (GAUSS, 0, "A-stable"), ("nsfd", 0, "splitting")],
)
def test_general_arguments_need_no_small_model(scheme, k, argument):
    verdict = always("-> S : L; S -> : mu*S; S -> I : b*S*I; I -> : g*I in 9 stages", scheme, k)
    assert argument in verdict.reason and verdict.certificate.check()


def test_a_theta_method_needs_a_weight_of_a_half():
    def verdict(declaration, **values):
        scheme = model("whooping_cough").scheme(THETA + declaration, math.inf)
        return scheme.jury(equilibria("whooping_cough")[1], values=values).always

    assert verdict("0.5 <= w <= 1").holds and verdict("w = 0.5").holds and verdict("w = 0.4", w=1).holds
    assert verdict("w = 0.499").holds is False and verdict("").witness["w"] < 0.5
    assert always("whooping_cough", epigen.Tableau([["0.499"]], [1]), 1).holds is False
    with pytest.raises(ArgumentError, match="subs"):
        verdict("", mu=1)


@pytest.mark.parametrize(
    ("function", "holds"),
    [
        ("(exp(q*dt) - 1)/q", True),
        ("(exp((mu - r)*dt) - 1)/(mu - r)", True),
        ("tanh(dt)", True),
        ("log(1 + dt)", True),
        ("sin(dt)", False),
    ],
)
def test_denominator_functions(function, holds):
    scheme = f"""
    (next(S) - S)/({function}) = mu - (b*I + mu)*next(S)
    (next(I) - I)/({function}) = b*next(S)*I - (mu + r)*next(I)
    """
    assert [always(SIR, scheme, k).holds for k in (0, 1)] == [holds, holds]


def test_a_bounded_denominator_can_make_an_explicit_scheme_stable():
    scheme = "next(x) = x + (1 - exp(-q*dt))/q*x'"
    assert always("x' = a - b*x", f"{scheme}; q > b/2", 0).certificate.check()
    values = floats(always("x' = a - b*x", scheme, 0).witness)
    assert values["b"] * -math.expm1(-values["q"] * values["dt"]) / values["q"] > 2


def test_a_rate_of_unknown_sign():
    assert always("S' = 1 - S - b*S*W; I' = b*S*W - r*I; W' = (g - d)*W + I", "nsfd", 0).certificate.check()


def test_a_witness_at_an_equilibrium_without_a_rational_equation():
    text = "S' = mu - b*exp(-m*I)*S*I - mu*S; I' = b*exp(-m*I)*S*I - (mu + r)*I"
    mu, b, m, r, dt = map(floats(always(text, "euler", 1).witness).get, ("mu", "b", "m", "r", "dt"))
    I = brentq(lambda I: b * np.exp(-m * I) * (1 - (mu + r) / mu * I) - mu - r, 0, mu / (mu + r), xtol=1e-15)

    def step(state):
        infection = b * np.exp(-m * state[1]) * state.prod()
        return state + dt * np.array([mu - infection - mu * state[0], infection - (mu + r) * state[1]])

    assert radius(step, [1 - (mu + r) / mu * I, I]) > 1.001


def test_schemes_that_move_the_equilibrium_or_nothing():
    assert "no fixed point" in always(SIR, "next(S) = S + dt*S'; next(I) = I + dt*(b*S - r)*I", 1).reason
    assert "on the unit circle" in always(SIR, "next(S) = S; next(I) = I", 1).reason


def test_nothing_is_asked_of_an_equilibrium_that_is_never_stable():
    assert "stable nowhere" in always("x' = x*(a - b*y); y' = y*(c*x - d)", "euler", 1).reason


def test_a_step_without_a_derivative_is_undecided():
    verdict = always("sirs", "mprk22", 0)
    assert verdict.holds is None and "no derivative" in verdict.reason


def test_events_that_may_fire_near_the_equilibrium():
    text = f"{SIR}; when I > 0.01: b = b/2"
    assert always(text, "kahan", 0).certificate.check()
    assert always(text, "kahan", 1).holds is None and "when I > 0.01" in always(text, "kahan", 1).reason
    assert always(f"{SIR}; when t > 3: b = b/2", "euler", 1).holds is None
    # The events are those of the scheme's model, whichever model the equilibrium came from.
    jury = model(text).scheme("kahan", math.inf).jury(equilibria(SIR)[1])
    assert jury.always.holds is None and "leaves out the event" in repr(jury)


def test_a_certificate_is_for_its_own_step_and_equilibrium():
    certificate = pickle.loads(pickle.dumps(always("whooping_cough", "M2", 1).certificate))
    proof, *rest = certificate.proofs
    m3 = model("whooping_cough").scheme("M3").step
    linearisation = certificate.linearisation
    narrowed = replace(linearisation.case.region, positive=(1 - sp.Symbol("mu", real=True),))
    forged = [
        replace(certificate, step=m3),
        replace(certificate, proofs=None),
        replace(certificate, proofs=(replace(proof, moves=((),) * len(proof.goals)), *rest)),
        replace(certificate, tableau=BACKWARD_EULER),
        replace(certificate, linearisation=equilibria(SIR)[1].linearisation),
        replace(certificate, linearisation=replace(linearisation, case=replace(linearisation.case, region=narrowed))),
    ]
    assert certificate.check()
    assert not any(each.check() for each in forged)
    with pytest.raises(AnalysisError, match="fails its check"):
        str(forged[0])


def test_the_claim_in_ci(capsys):
    assert_stable("whooping_cough", model("whooping_cough").scheme("M2", math.inf))
    with pytest.raises(AssertionError, match=r"Endemic: False.*dt = 10"):
        assert_stable("whooping_cough", model("whooping_cough").scheme("M3", math.inf))
    assert [main(["verify", "sis", "--scheme", name, "--stable"]) for name in ("kahan", "euler")] == [0, 1]
    assert "FAILED: stability." in capsys.readouterr().out
