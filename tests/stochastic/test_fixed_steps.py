"""The draws of `binomial` and `langevin`, and how their runs converge."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from master_equation import FAILS, PASSES, distribution, final_states, p_value, sir_final_sizes
from scipy import linalg, stats

import epigen

DEATH = epigen.Model("X -> : k*X")
BIRTH = epigen.Model("-> X : k; X(0) = 0")
SIR = epigen.Model("S -> I : beta*S*I/20; I -> R : I; beta = 2; S(0) = 18; I(0) = 2; R(0) = 0")


def one_step(model, values, initial=None, scheme="binomial", runs=200_000):
    return model.sweep([0, 1], values, initial, scheme, dt=1, runs=runs, seed=1)


def binned_p_value(samples, law):
    edges = np.unique(np.floor(law.mean() + law.std() * np.linspace(-4, 4, 81)))
    return p_value(np.searchsorted(edges, samples), dict(enumerate(np.diff([0, *law.cdf(edges), 1]))))


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.3), (10, 0.5), (47, 0.5), (49, 0.5), (100, 0.97), (100, 0.7), (10**4, 0.0023), (10**4, 0.0025),
     (10**6, 0.4), (10**15, 1e-14), (10**15, 1e-12), (10**15, 1e-6)],
)  # fmt: skip
def test_binomial_draws(n, p):
    died = n - one_step(DEATH, {"k": -np.log1p(-p)}, {"X": n})["X"][:, -1]
    assert binned_p_value(died, stats.binom(n, p)) > PASSES


@pytest.mark.parametrize("mean", [0.01, 1, 23.9, 24.1, 1000, 1e12])
def test_poisson_draws(mean):
    assert binned_p_value(one_step(BIRTH, {"k": mean})["X"][:, -1], stats.poisson(mean)) > PASSES


def test_normal_draws():
    born = one_step(BIRTH, {"k": 400}, scheme="langevin")["X"][:, -1]
    assert stats.kstest(born, stats.norm(400, 20).cdf).pvalue > PASSES


def test_competing_flows_are_multinomial():
    model = epigen.Model("X -> A : X/2; X -> B : 2*X; X -> C : X/4; X(0) = 6; A(0) = 0; B(0) = 0; C(0) = 0")
    law = stats.multinomial(6, [*(np.array([0.5, 2, 0.25]) / 2.75 * -np.expm1(-2.75)), np.exp(-2.75)])
    expected = {counts: law.pmf(counts) for counts in product(range(7), repeat=4) if sum(counts) == 6}
    assert p_value(final_states(one_step(model, {}), "A", "B", "C", "X"), expected) > PASSES


def test_movement_between_groups_is_multinomial():
    model = epigen.Model("index i, j in 1..3; X[i] -> X[j] : m[i, j]*X[i]")
    result = one_step(model, {"m": [[9, 1, 2], [1, 1, 1], [1, 1, 1]]}, {"X": [5, 0, 0]})
    law = stats.multinomial(5, [np.exp(-3), -np.expm1(-3) / 3, -2 * np.expm1(-3) / 3])
    expected = {counts: law.pmf(counts) for counts in product(range(6), repeat=3) if sum(counts) == 5}
    assert p_value(final_states(result, "X"), expected) > PASSES


def test_binomial_converges_at_order_one():
    exact = sum(size * p for size, p in sir_final_sizes(20, 2, 2, 1).items())
    steps = np.array([0.4, 0.2, 0.1])
    finals = SIR.sweep([0, 40], dt=steps, scheme="binomial", runs=200_000, seed=1, keep="S")["S"][..., -1]
    assert np.polyfit(np.log(steps), np.log(exact - finals.mean(axis=1)), 1)[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("beta", "agrees"), [(2, True), (2.1, False)])
def test_the_final_size_at_a_small_step(beta, agrees):
    final = SIR.sweep([0, 30], {"beta": beta}, scheme="binomial", dt=0.01, runs=40_000, seed=1, keep="S")["S"][:, -1]
    found = p_value(final, sir_final_sizes(20, 2, 2, 1))
    assert found > PASSES if agrees else found < FAILS


def test_flows_that_take_several_individuals():
    text = "2 P -> D : P*(P - 1)/20; D -> 2 P : D/2; P + Q -> : P*Q/10; P(0) = 9; D(0) = 0; Q(0) = 2"
    flows = [((-2, 1, 0), lambda t, p, d, q: p * (p - 1) / 20), ((2, -1, 0), lambda t, p, d, q: d / 2)]
    expected = distribution((9, 0, 2), [*flows, ((-1, 0, -1), lambda t, p, d, q: p * q / 10)], [0, 1])
    result = epigen.Model(text).sweep([0, 1], scheme="binomial", dt=0.002, runs=20_000, seed=1)
    assert p_value(final_states(result, "P", "D", "Q"), expected) > PASSES


def test_langevin_has_the_mean_and_the_covariance_of_a_linear_chain():
    model = epigen.Model("A -> B : A; B -> C : B/2; A(0) = 100000; B(0) = 0; C(0) = 0")
    p = linalg.expm([[-1, 0, 0], [1, -0.5, 0], [0, 0.5, 0]])[:, 0]
    final = final_states(model.sweep([0, 1], scheme="langevin", dt=0.002, runs=20_000, seed=1), "A", "B", "C")
    assert final.mean(axis=0) == pytest.approx(1e5 * p, rel=0.002)
    assert np.cov(final.T) == pytest.approx(1e5 * (np.diag(p) - np.outer(p, p)), rel=0.1)


def test_langevin_dies_out_as_fellers_diffusion_does():
    model = epigen.Model("-> X : 1.1*X; X -> : X; X(0) = 5")
    final = model.sweep([0, 40], scheme="langevin", dt=0.005, runs=5000, seed=1)["X"][:, -1]
    assert (final == 0).mean() == pytest.approx(np.exp(-2 * 0.1 * 5 / 2.1 / -np.expm1(-4)), abs=0.025)


CLOSED = epigen.Model("""
    index i, j in 1..3
    S[i] + V[i] -> 2 I[i] : k*S[i]*V[i]
    2 I[i] -> S[i] + V[i] : k*I[i]*(I[i] - 1)
    I[i] -> V[i] : I[i]
    S[i] -> S[j] : k*S[i]
    V[i] -> S[i] : 3
""")


@settings(max_examples=25)
@given(
    scheme=st.sampled_from(["binomial", "langevin"]),
    dt=st.floats(1e-3, 1e3),
    k=st.floats(0, 1e3),
    start=st.lists(st.integers(0, 50), min_size=9, max_size=9),
)
def test_any_step_keeps_signs_and_totals(scheme, dt, k, start):
    initial = dict(zip("SIV", np.reshape(start, (3, 3))))
    result = CLOSED.sweep(dt * np.arange(20), {"k": k}, initial, scheme, dt=dt, runs=40, seed=1)
    counts = np.concatenate([result[name] for name in "SIV"], axis=-1)
    assert counts.min() >= 0 and counts.sum(axis=-1) == pytest.approx(sum(start), rel=1e-12)
    assert scheme == "langevin" or (counts == counts.round()).all()


@pytest.mark.parametrize("scheme", ["binomial", "langevin"])
def test_events_come_at_their_times_and_at_the_end_of_a_step(scheme):
    model = epigen.Model("-> X : 100; X(0) = 0; when t >= 0.33: X = 1000; when X > 1100: X = 0")
    events = model.sweep([0, 3], scheme=scheme, dt=0.1, runs=40, seed=1).events
    timed, reset = (np.array([event.t for event in events if event.number == k]) for k in range(2))
    assert timed.tolist() == [0.33] * 40 and len(reset) == 40
    assert (reset - 0.33) * 10 == pytest.approx(((reset - 0.33) * 10).round())
