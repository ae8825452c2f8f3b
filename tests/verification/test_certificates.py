"""A certificate derives its goals from its model, and so cannot pass for another."""

import math
import pickle
from dataclasses import replace
from functools import cache

import pytest

from epigen import Model
from epigen.algebra.proofs import cases
from epigen.algebra.proofs.positivity import Prover

SIS = "S -> I : b*S*I; I -> S : g*I"
#: For each claim: a model and a scheme of which it holds, those of which it does not, and the certificate's goals.
CLAIMS = {
    "positive": ((f"{SIS}; every 3: S = S - min(S, d)", "nsfd"), (f"{SIS}; every 3: S = S - d", "nsfd"), "lemmas"),
    "conservative": ((SIS, "heun"), (SIS, "nsfd"), "proofs"),
    "keeps_equilibria": ((SIS, "nsfd"), (SIS, "next(S) = S + dt*S' + dt^2; next(I) = I + dt*I'"), "balances"),
}


def scheme(model, name):
    return Model(model).scheme(name, budget=math.inf)


def checks(certificate, **changes):
    return pickle.loads(pickle.dumps(replace(certificate, **changes))).check()


@cache
def stable(text):
    return Model(text).equilibria()[-1].stability().always.certificate


@pytest.mark.parametrize("claim", CLAIMS)
def test_a_certificate_of_a_step_fails_with_other_goals_or_another_step(claim, monkeypatch):
    good, bad, name = CLAIMS[claim]
    verified = scheme(*good)
    certificate = getattr(verified, claim)().certificate
    other = getattr(scheme("x -> y : k*x; y -> x : y", "mpe"), claim)().certificate
    goals = getattr(certificate, name)
    fewer = dict(list(goals.items())[1:]) if isinstance(goals, dict) else goals[1:]
    monkeypatch.setattr(Prover, "moves_for", None)
    monkeypatch.setattr(cases, "_search", None)
    assert certificate.step is verified.step and checks(certificate)
    for changed in (type(goals)(), fewer, getattr(other, name), None):
        assert not checks(certificate, **{name: changed})
    assert not checks(certificate, step=scheme(*bad).step) and not checks(certificate, step=other.step)


def test_evidence_and_values_belong_to_the_proof():
    certificate = scheme(*CLAIMS["positive"][0]).positive().certificate
    assert not checks(certificate, evidence=()) and not checks(certificate, evidence=certificate.evidence * 2)
    certificate.lemmas.clear()
    assert not certificate.check()
    theta = scheme("x' = -x", "next(x) = x - dt*(th*next(x) + (1 - th)*x); th = 1").positive().certificate
    assert checks(theta) and not checks(theta, values={})


def test_a_certificate_on_a_grid():
    model = "space z in [0, 1]; u' = diff(u, z, 2)"
    certificate = scheme(model, "nsfd").positive().certificate
    others = [scheme(model, "euler"), scheme(f"{model}; every 1: u = u - 1", "nsfd"), scheme("u' = -u", "nsfd")]
    assert checks(certificate) and not any(checks(certificate, step=other.step) for other in others)


@pytest.mark.parametrize(
    ("text", "unstable"),
    [
        ("S' = m - m*S - b*S*I; I' = b*S*I - (m + g)*I", "S' = m*S - m - b*S*I; I' = b*S*I - (m + g)*I"),
        ("next(x) = x/(1 + a) + 1", "next(x) = 1 - x*(1 + a)"),
    ],
    ids=["Hurwitz", "Jury"],
)
def test_a_certificate_of_stability(text, unstable, monkeypatch):
    certificate, other = stable(text), stable("x' = c - k*x")
    wrong = Model(unstable).equilibria()[-1].linearisation
    monkeypatch.setattr(Prover, "moves_for", None)
    assert checks(certificate)
    assert not checks(certificate, goals=(), moves=())
    assert not checks(certificate, goals=certificate.goals[1:], moves=certificate.moves[1:])
    assert not checks(certificate, **vars(other.parts[0]))
    assert not checks(certificate, strict=False)
    assert not checks(certificate, linearisation=wrong)
    assert not checks(certificate, linearisation=replace(certificate.linearisation, problem=wrong.problem))
    narrowed = replace(certificate.region, positive=(*certificate.region.positive, *certificate.goals))
    case = replace(certificate.linearisation.case, region=narrowed)
    assert not checks(certificate, region=narrowed, linearisation=replace(certificate.linearisation, case=case))


def test_a_certificate_fails_if_its_step_is_given_another_model():
    logistic, text = "x' = r*x*(1 - x)", "next(x) = x + x*(1 - x)*r*dt/(1 + r*dt)"
    certificate = scheme(f"{logistic}; 0 <= x <= 1", text).positive().certificate
    unbounded = scheme(logistic, text).step.model
    assert checks(certificate) and not checks(certificate, model=unbounded)
    assert not checks(certificate, step=replace(certificate.step, model=unbounded))
