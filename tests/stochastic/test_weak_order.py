"""The weak order and the verdicts of stochastic schemes, and of steps with a fault in them."""

import math
from dataclasses import replace

import pytest
import sympy as sp
from conftest import load

import epigen
from epigen.schemes import Method
from epigen.step.builder import StepBuilder
from epigen.step.draws import Law
from epigen.step.statements import Assign
from epigen.system import Flow, next_value
from epigen.testing import assert_order

SCHEMES = ["gillespie", "binomial", "langevin"]
MODELS = {
    "sir": "S -> I : beta*S*I/N; I -> R : gamma*I; N = S + I + R",
    "forced": "S -> I : (1 + a*cos(t))*S*(1 - exp(-b*I)); I -> S : g*I",
    "branches": "table b(t); S -> I : b*S*I if I < 9 else 0; I -> S : min(g*I, c) if t > 3 else I",
    "groups": "index i, j in 1..3; S[i] -> I[i] : S[i]*sum(C[i, j]*I[j], j); I[i] -> I[j] : m[i, j]*I[i]",
    "dimers": "P' = (2*split - 2*join)/V; D' = (join - split)/V; join = P*V*(P*V - 1); split = D; reaction join, split",
}


def scheme(text, name):
    return epigen.Model(text).scheme(name, budget=math.inf)


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("model", MODELS)
def test_the_built_in_schemes(model, name):
    found = scheme(MODELS[model], name)
    assert found.order().exact if name == "gillespie" else found.order() == 1
    for verdict in (found.positive(), found.conservative()):
        assert verdict.holds and verdict.certificate.check() and "Proof" in str(verdict.certificate)


def test_binomial_is_exact_for_deaths_alone():
    assert scheme("X -> : k*X; -> Y : b", "binomial").order().exact


def leaping(amount):
    """Return the method in which `amount(builder, rate*dt, number of the flow)` passes through each flow."""

    def derive(system):
        builder = StepBuilder(system)
        amounts = [amount(builder, system.expand(flow.rate) * epigen.dt, k) for k, flow in enumerate(system.flows)]
        builder.transfer([Flow(passed, flow.changes) for passed, flow in zip(amounts, system.flows)], whole=False)
        return builder.finish()

    return Method("leaping", derive, stochastic=True)


def shared_noise(builder, mean, k):
    noise = next((s.target for s in builder.statements if not isinstance(s, Assign)), None)
    return mean + (noise or builder.draw("noise", Law.NORMAL, sp.S.Zero, mean))


@pytest.mark.parametrize(
    ("amount", "fault"),
    [
        (lambda b, mean, k: b.draw("n", Law.POISSON, mean), None),
        (lambda b, mean, k: b.draw("n", Law.POISSON, mean * (1 + sp.Rational(k, 10**9))), "the mean of I"),
        (lambda b, mean, k: 2 * b.draw("n", Law.POISSON, mean / 2), "the variance of S"),
        (lambda b, mean, k: b.draw("n", Law.NORMAL, mean, mean * epigen.dt), "the variance of S"),
        (lambda b, mean, k: b.draw("n", Law.POISSON, mean) if k else mean, "the variance of S"),
        (lambda b, mean, k: 2 * b.draw("n", Law.POISSON, mean / 4) + mean / 2, "moment 3 of S"),
        (shared_noise, "the variance of I"),
    ],
)
def test_a_wrong_mean_or_covariance_is_caught(amount, fault):
    found = scheme(MODELS["sir"], leaping(amount)).order()
    assert found == 1 if fault is None else found == 0 and fault in found.reason


def test_a_draw_for_each_state_has_the_wrong_covariance_and_loses_the_total():
    def derive(system):
        builder = StepBuilder(system)
        for x in system.states:
            own = [
                (flow.changes[x], system.expand(flow.rate) * epigen.dt) for flow in system.flows if x in flow.changes
            ]
            builder.assign(
                next_value(x), x + sum(change * builder.draw("n", Law.POISSON, mean) for change, mean in own)
            )
        return builder.finish()

    apart = scheme(MODELS["sir"], Method("apart", derive, stochastic=True))
    assert "the covariance between states" in apart.order().reason
    assert apart.conservative().holds is None and apart.positive().holds is None


def test_a_certificate_is_for_its_own_step():
    certificate = scheme(MODELS["sir"], "gillespie").positive().certificate
    other = scheme("S -> I : v", "gillespie").step
    assert not replace(certificate, step=other, model=other.model).check()


def test_a_rate_that_goes_on_at_zero():
    verdict = scheme("S -> V : v", "gillespie").positive()
    assert verdict.holds is False and verdict.witness["S"] == 0
    assert scheme("S -> V : S^p; 0 <= p <= 1; p = 0", "gillespie").positive().holds is False
    assert scheme("S -> V : v if t > 1000 else 0", "gillespie").positive().holds is False
    assert scheme("2 P -> D : P^2", "gillespie").positive().witness["P"] == 1
    assert scheme("S -> V : v if S > 0 else 0", "gillespie").positive() and scheme("S -> V : v", "binomial").positive()


@pytest.mark.parametrize("name", SCHEMES)
def test_births_that_balance_deaths_keep_a_total_in_the_mean_alone(name):
    for text in ("-> S : m*(S + I); S -> : m*S; I -> : m*I; S -> I : S*I", "-> S : m; S -> : m*S"):
        assert scheme(text, name).conservative().holds is False


def test_events():
    verdict = scheme("S -> I : S; every 1: S = S - 10, I = I + 10", "binomial").positive()
    assert verdict.holds is False and verdict.witness["S"] in range(10)
    assert scheme("S -> I : S; when S > 1/2: S = S - 1, I = I + 1", "binomial").positive().holds is not False
    assert scheme("S -> I : S; every 1: I = 0", "gillespie").conservative().holds is False


def test_assertions_and_what_is_not_derived():
    assert_order("sir", "binomial", 1)
    assert_order("sir", "gillespie", 1)
    assert scheme("X -> Y : X^2; Y -> X : sqrt(Y)", "binomial").order() == 1
    with pytest.raises(AssertionError, match="weak order is 1"):
        assert_order("sir", "langevin", 2)
    with pytest.raises(epigen.AnalysisError, match="draws at random"):
        load("sir").scheme("binomial").max_step()
