"""Stiff models with delays, and with more groups than can be written out."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from epigen import Model
from epigen.algebra.envelope import envelope
from epigen.schemes import method
from epigen.schemes.linearly_implicit import rodas
from epigen.step import sparse
from epigen.system.couplings import couplings

#: Its solution is x = cos(t) and y = exp(-t/10), whatever k and tau are.
FOLLOWER = """real x; k = 1e6; tau = 1; x(0) = 1; y(t <= 0) = exp(-t/10); y' = -y/10
x' = -k*(x - cos(t) - y(t - tau) + exp(-(t - tau)/10)) - sin(t)"""


def test_a_stiff_model_with_a_delay():
    model, times = Model(FOLLOWER), np.linspace(0, 20, 11)
    run = model.simulate(times)
    assert run.scheme == "dop853+rodas" and run.steps < 2000
    assert run["x"] == pytest.approx(np.cos(times), abs=1e-8)
    runs = model.sweep(times, {"k": [[1], [1e7]], "tau": [0, 1e-3, 2.5]})
    assert runs["x"] == pytest.approx(np.broadcast_to(np.cos(times), (2, 3, 11)), abs=1e-7)
    assert runs.steps.max() < 3000
    assert [model.scheme(name).order() for name in ("rodas", "rosw")] == [5, 3]


def test_a_member_with_a_delay_that_starts_again_logs_each_event_once():
    text = "x' = -k*(x - x(t - 1)/2); k = 1; x(0) = 1; n' = 0; n(0) = 0; every 0.75: n = n + 1; when t > 2: k = 1e6"
    run = Model(text).simulate([0, 4.4])
    assert run.scheme == "dop853+rodas" and run["n"][-1] == 5
    assert [event.t for event in run.events] == pytest.approx([0.75, 1.5, 2, 2.25, 3, 3.75])


def test_a_long_chain_with_a_shared_reservoir():
    n, text = (
        400,
        """index i, j in 1..400; W' = sum(x[j], j)/400 - W; W(0) = 0; x[i](0) = 1 + cos(i/30)/2
    x[i]' = 1e5*((x[i + 1] - x[i] if i < 400 else 0) + (x[i - 1] - x[i] if i > 1 else 0)) - i/400*x[i] + W/2""",
    )
    hops = np.eye(n, k=1) + np.eye(n, k=-1)
    rates = 1e5 * (hops - np.diag(hops.sum(0))) - np.diag(np.arange(1, n + 1) / n)
    matrix = np.block([[rates, np.full((n, 1), 0.5)], [np.full((1, n), 1 / n), -1]])
    run = Model(text).simulate([0, 3])
    assert run.scheme == "dop853+rodas" and run.steps < 1500
    exact = expm(3 * matrix) @ [*(1 + np.cos(np.arange(1, n + 1) / 30) / 2), 0]
    assert [*run["x"][-1], run["W"][-1]] == pytest.approx(exact, rel=1e-7)


MIXING = """index i, j in 1..{}; C[i, j] = 1/(1 + (i - j)^2); S[i](0) = 1; E[i](0) = 0; I[i](0) = 0.01/i
S[i] -> E[i] : S[i]*sum(C[i, j]*I[j]/(S[j] + I[j]), j)/4; E[i] -> I[i] : 1e5*E[i]; I[i] -> : I[i]/5"""


@pytest.mark.parametrize("n", [12, 150], ids=["factored", "refined"])
def test_a_dense_force_of_infection(n):
    i = np.arange(1, n + 1)
    contacts = 1 / (1 + (i[:, None] - i) ** 2)

    def rates(_, y):
        S, E, I = y.reshape(3, n)
        new = S * (contacts @ (I / (S + I))) / 4
        return np.concatenate([-new, new - 1e5 * E, 1e5 * E - I / 5])

    exact = solve_ivp(rates, (0, 20), np.concatenate([1 + 0 * i, 0 * i, 0.01 / i]), "LSODA", rtol=1e-10, atol=1e-16)
    run = Model(MIXING.format(n)).simulate([0, 20], rtol=1e-7, atol=1e-14)
    assert run.scheme == "dop853+rodas" and run.steps < 1000
    assert np.concatenate([run[x][-1] for x in "SEI"]) == pytest.approx(exact.y[:, -1], rel=2e-6)


@pytest.mark.parametrize(("work", "sweeps", "full"), [(10**9, 0, True), (0, rodas.SWEEPS, True), (0, 1, False)])
def test_rodas_in_arrays_has_its_order_if_its_solves_are_exact_or_refined(work, sweeps, full, monkeypatch):
    monkeypatch.setattr(method, "MAX_FACTORED_ELEMENTS", 0)
    monkeypatch.setattr(sparse, "CHEAP_WORK", work)
    monkeypatch.setattr(rodas, "SWEEPS", sweeps)
    model = Model("index i, j in 1..2; x[i]' = y[i + 1] - x[i]*sum(y[j]^2, j); y[i]' = cos(t)*sum(x[j]*y[j], j)")
    assert (model.scheme("rodas").order(budget=math.inf) == 5) is full


TERMS = (
    "x[i]*y[i + 1]", "sum(C[i, j]*x[j]/(1 + y[j]), j)", "x[i]/sum(y[j] + z, j)", "prod(1 + x[j]*y[i], j)", "z*y[2]",
    "sum(x[j]*sum(C[j, k]*y[k - 1]^2, k), j)", "(x[i - 1] if i > 2 else y[i]^3)",
    "exp(-sum(x[j], j))*sum(y[j]*x[i], j)",
)  # fmt: skip


@settings(max_examples=12)
@given(st.lists(st.sampled_from(TERMS), min_size=2, max_size=3), st.randoms(use_true_random=False))
def test_the_couplings_add_up_to_the_jacobian(terms, random):
    text = f"x[i]' = {' - '.join(terms)}; y[i]' = {terms[0]}*{terms[1]}; z' = sum(x[i]*z, i)"
    model = Model(f"index i, j, k in 1..3; {text}")
    system, flat = model.system, model.unrolled().system
    point = {x: sp.Rational(random.randint(1, 20), 10) for x in (*flat.states, *flat.parameters)}
    found = sp.zeros(len(flat.states))
    for each in couplings(system):
        for place in system.indexing.places(each.indices(system)):
            row, column, value = (system.at(part, place) for part in (each.state, each.element, each.value))
            if column != 0:
                found[flat.states.index(row), flat.states.index(column)] += value.xreplace(point)
    exact = sp.Matrix(list(flat.rates.values())).jacobian(flat.states).xreplace(point)
    assert np.array(found, float) == pytest.approx(np.array(exact, float), rel=1e-12, abs=1e-12)


@given(st.lists(st.tuples(st.integers(0, 39), st.integers(0, 39)), max_size=120))
def test_an_envelope_holds_every_entry(entries):
    rows, columns = np.array(entries, np.int64).reshape(-1, 2).T
    found = envelope(40, rows, columns)
    assert sorted(found.place) == list(range(40))
    assert all(found.first[max(pair)] <= min(pair) for pair in zip(found.place[rows], found.place[columns]))


def test_stiffness_is_noticed_where_a_tiny_delay_shortens_the_steps_further():
    model = Model("x' = -1e6*(x - 2 - sin(t)) + cos(t) + 5e5*(x(t - tau) - 2 - sin(t - tau)); x(t <= 0) = 2 + sin(t)")
    runs = model.sweep([0, 20], {"tau": [0, 1e-7, 1e-6, 1e-5]}, max_steps=20_000)
    assert runs["x"][:, -1] == pytest.approx(2 + np.sin(20), rel=1e-7)
