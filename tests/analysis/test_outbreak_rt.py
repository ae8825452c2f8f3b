"""Rt, against formulas in the states of the run."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import load
from hypothesis import given, settings
from hypothesis import strategies as st

import epigen
from epigen import AnalysisError, ArgumentError, EpigenWarning, Model, Table

TIMES = np.linspace(0, 60, 13)
START = "; b = 0.5; g = 0.1; S(0) = 700; I(0) = 300; R(0) = 0"
GROUPS = """
    index i, j in 1..3
    S[i] -> I[i] : b[i]*S[i]*sum(C[i, j]*I[j]/N[j], j); I[i] -> R[i] : g*I[i]; N[i] = S[i] + I[i] + R[i]
    g = 0.2; C[i, j] = 1; S[i](0) = 100*i; I[i](0) = 5; R[i](0) = 0
"""
C = np.array([[3, 1, 0.5], [2, 2, 1], [0.1, 1, 4]])


class Made:
    """A result with given outputs and values, for which nothing is compiled."""

    def __init__(self, model, outputs, parameters=None, t=(0,), shape=()):
        self.outputs = {x: np.asarray(v, float) for x, v in outputs.items()}
        self.t, self.shape, self.states, self.events = np.asarray(t, float), shape, model.states, []
        self.parameters, self.failed = model.defaults | (parameters or {}), np.zeros(shape, bool)

    def __getitem__(self, name):
        return self.outputs[name]

    def __contains__(self, name):
        return name in self.outputs


def of_groups(run, b):
    K = (b * run["S"])[..., None] * C / run["N"][..., None, :] / 0.2
    return np.abs(np.linalg.eigvals(K)).max(axis=-1)


def test_sir_in_runs_sweeps_and_stochastic_runs():
    model, start = load("sir"), {"S": 700, "I": 300}
    run = model.simulate(TIMES, initial=start)
    assert model.Rt(run) == pytest.approx(3 * run["S"] / 1000, rel=1e-12)
    beta, gamma = np.array([[0.2], [0.5]]), np.array([0.1, 0.2, 0.3])
    runs = model.sweep(TIMES, {"beta": beta, "gamma": gamma}, start)
    assert model.Rt(runs) == pytest.approx((beta / gamma)[..., None] * runs["S"] / 1000, rel=1e-12)
    runs = model.sweep(TIMES, {"beta": [0.2, 0.5]}, {"S": 20, "I": 1}, scheme="gillespie", runs=5, seed=1)
    assert (runs["I"] == 0).any()
    assert model.Rt(runs) == pytest.approx(np.array([2, 5])[:, None, None] * runs["S"] / 21, rel=1e-12)


CASES = {
    "S' = -b*S*I/N; I' = b*S*I/N - g*I - d*I; R' = g*I; N = S + I + R; d = 0.15": lambda S, I, R: 2 * S / (S + I + R),
    "S -> I : b*S*I/(1 + 3*I); I -> R : g*I": lambda S, I, _: 5 * S / (1 + 3 * I),
    "S -> I : b*S*I*exp(-I/50); I -> R : g*I": lambda S, I, _: 5 * S * math.exp(-I / 50),
    "S -> I : b*S*I; I -> R : g*I + min(I, 20)": lambda S, I, _: S / 2 / (0.1 + (min(1, 20 / I) if I else 1)),
    "S -> I : (b if I < 10 else b/2)*S*I; I -> R : g*I": lambda S, I, _: (5 if I < 10 else 2.5) * S,
    "S' = 0; I' = b*(1000 - I - R)*I/1000 - g*I; R' = g*I": lambda _, I, R: 5 * (1000 - I - R) / 1000,
    "S' = -b*S*I; I' = b*S*I - g*I - d*(S + I + R)*I; R' = g*I; d = 0.01": lambda S, I, R: 50 * S / (10 + S + I + R),
    "next(S) = S*exp(-b*I/N); next(I) = I + S*(1 - exp(-b*I/N)) - g*I; next(R) = R + g*I; N = S + I + R": (
        lambda S, I, R: 10 * S * (-math.expm1(-I / 2 / (S + I + R)) / I if I else 0.5 / (S + R))
    ),
    "S' = -b*S*I; I' = b*S(t - 2)*I(t - 2)*exp(-2*g) - g*I; R' = g*I": lambda S, *_: 5 * S * math.exp(-0.2),
}
MODELS = {text: Model(text + START) for text in CASES}


@settings(max_examples=60)
@given(
    st.sampled_from(list(CASES)), st.floats(1, 400), st.sampled_from([0, 1e-13, 1e-5, 0.02, 3, 300]), st.floats(0, 300)
)
def test_rates_are_per_infected_head(text, S, I, R):
    made = Made(MODELS[text], {"S": [S], "I": [I], "R": [R]})
    assert MODELS[text].Rt(made, budget=math.inf) == pytest.approx([CASES[text](S, I, R)], rel=1e-9)


def test_tables_forcing_and_events():
    model = Model("""
        table c(t)
        S -> I : b*c(t)*(1 + sin(t)/2)*S*I/1000; I -> R : g*I; when t > 20: b = b/2; every 15: g = g + I/5000
    """ + START)  # fmt: skip
    run = model.simulate(TIMES, {"c": Table([0, 50], [1, 0.5])})
    factor = np.interp(TIMES, [0, 50], [1, 0.5]) * (1 + np.sin(TIMES) / 2) * run["S"] / 1000
    assert model.Rt(run) == pytest.approx(factor * run["b(t)"] / run["g(t)"], rel=1e-12)
    kept = model.simulate(TIMES, {"c": Table([0, 50], [1, 0.5])}, keep=["S", "g(t)"])
    assert model.Rt(kept) == pytest.approx(model.Rt(run), rel=1e-12)
    with pytest.raises(AnalysisError, match=r'Keep "g\(t\)"'):
        model.Rt(model.simulate(TIMES, {"c": 1}, keep=["S"]))


def test_arrays_that_events_change():
    model = Model(GROUPS + "when sum(I[i], i) > 60: b[i] = b[i]/(1 + i); every 0.1: b[i] = 1.001*b[i]; now[i] = b[i]")
    times, values = np.linspace(0, 30, 101), {"C": C, "b": [[0.1, 0.1, 0.2], [0.01, 0.01, 0.01], [0.3, 0.2, 0.1]]}
    runs = model.sweep(times, values)
    assert np.ptp(runs["now"][0, :, 2]) > 0.1
    expected = of_groups(runs, runs["now"])
    assert model.Rt(runs) == pytest.approx(expected, rel=1e-12)
    assert model.Rt(model.sweep(times, values, keep=["S", "I", "R"])) == pytest.approx(expected, rel=1e-12)


def test_an_array_that_an_event_sets_from_the_states():
    model = Model(GROUPS + "when t > 5: b[i] = b[i]*S[i]/N[i]")
    made = Made(model, {x: np.ones((2, 3)) for x in "SIR"}, {"b": np.ones(3), "C": C}, t=[0, 10])
    made.events = [SimpleNamespace(t=5.0, number=0, member=())]
    with pytest.raises(AnalysisError, match=r"b_now\[i\] = b\[i\]"):
        model.Rt(made)


def test_tables_by_group_and_by_scenario():
    model = Model(GROUPS.replace("b[i]*", "b[i](t)*") + "table b[i](t)")
    tables = [Table([0, 60], [0.1, 0.05]), 0.1, Table([0, 30], [0.2, 0.02], "step")]
    run = model.simulate(TIMES, {"C": C, "b": tables})
    b = np.column_stack([0.1 - TIMES / 1200, np.full(13, 0.1), np.where(TIMES < 30, 0.2, 0.02)])
    assert model.Rt(run) == pytest.approx(of_groups(run, b), rel=1e-12)
    assert model.Rt(run, infected=["I_1", "I_2", "I_3"]) == pytest.approx(of_groups(run, b), rel=1e-12)
    scenarios = np.array([[run.parameters["b"]], [[Table([0], [0.3])] * 3]])
    outputs = {x: np.broadcast_to(run[x], (2, 4, 13, 3)) for x in "SIR"}
    made = Made(model, outputs, {"C": C, "b": scenarios}, TIMES, (2, 4))
    made.states += ("total@cases",)
    expected = np.array([of_groups(run, b), of_groups(run, 0.3)])[:, None]
    assert model.Rt(made) == pytest.approx(np.broadcast_to(expected, (2, 4, 13)), rel=1e-12)


def test_contact_matrix(data):
    matrix = np.asarray(epigen.read_matrix(data / "contacts" / "uk.csv"))
    N, model = np.ravel(epigen.read_matrix(data / "contacts" / "uk-population.csv")), load("seir_contacts")
    run = model.simulate(np.linspace(0, 300, 1000), {"C": matrix, "N": N})
    K = 0.03 / 0.2 * run["S"][:, :, None] * matrix / N
    assert model.Rt(run) == pytest.approx(np.abs(np.linalg.eigvals(K)).max(axis=1), rel=1e-10)


def test_at_the_disease_free_state_it_is_R0(data):
    for path in sorted(data.glob("published/*.epi")):
        model = epigen.load(path)
        state = model.next_generation({}, budget=math.inf).disease_free
        made = Made(model, {x: [float(state.get(x, 0))] for x in model.states})
        assert model.Rt(made, budget=math.inf) == pytest.approx([model.R0({}, budget=math.inf)], rel=1e-9), path


@pytest.mark.parametrize("name", ["seir", "host_vector", "ross_macdonald", "waterborne", "treatment", "sirs_stages"])
def test_at_an_endemic_state_it_is_one(name):
    model = load(name)
    point = model.steady_states({})[-1]
    assert model.Rt(Made(model, {x: [point[x]] for x in model.states})) == pytest.approx([1], rel=1e-9)


def test_cases_from_outside_are_left_out():
    model = Model("S -> I : (b*I/1000 + e)*S; I -> R : g*I; e = 0.001" + START)
    assert model.Rt(Made(model, {"S": [500], "I": [0]}), infected=["I"]) == pytest.approx([2.5])
    assert model.Rt(Made(model, {"S": [500], "I": [0]}, {"e": 0})) == pytest.approx([2.5])


def test_the_users_split():
    model = load("host_vector")
    made = Made(model, {"S": [0.5], "I": [0.5], "M": [0.8], "V": [0.2]})
    squared = 0.3 * 0.5 * 0.2 * 0.8 / (0.1 * 0.10004)
    assert model.Rt(made) == pytest.approx([squared**0.5])
    assert model.Rt(made, new_infections={"I": "beta_s*S*V"}) == pytest.approx([squared])


def test_failed_members_and_undefined_outputs():
    model = load("sir")
    made = Made(
        model, {"S": [[1, 1], [1, np.nan]], "I": [[0, 0], [0, np.nan]], "R": np.zeros((2, 2))}, t=[0, 1], shape=(2,)
    )
    made.failed = np.array([False, True])
    assert model.Rt(made) == pytest.approx(np.array([[3, 3], [3, np.nan]]), nan_ok=True)
    made.parameters["gamma"] = np.array([0.1, 0])
    with pytest.warns(EpigenWarning, match="never ends"):
        assert np.isnan(model.Rt(made)[1]).all()
    made.parameters["gamma"] = 0
    with pytest.raises(AnalysisError, match="no output"):
        model.Rt(made)


def test_results_that_will_not_do():
    model, run = load("sir"), load("sir").simulate([0, 1])
    with pytest.raises(ArgumentError, match="another model"):
        load("seir").Rt(run)
    with pytest.raises(ArgumentError, match='another model.*"E"'):
        model.Rt(Made(load("seir"), {}))
    with pytest.raises(ArgumentError, match='"R", which the result did not keep'):
        model.Rt(model.simulate([0, 1], keep=["S", "I"]))
    with pytest.raises(ArgumentError, match="result must be"):
        model.Rt({"S": [1]})
    with pytest.raises(AnalysisError, match="with age"):
        load("age_sir").Rt(run)
