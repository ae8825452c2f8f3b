"""`extinction_probability` against the formulas of the literature, and against runs."""

import numpy as np
import pytest
import sympy as sp
from conftest import load
from hypothesis import given, settings
from hypothesis import strategies as st

import epigen

SEIR = """
    S -> E : beta*S*I/N; E -> I : sigma*E; I -> R : gamma*I; E -> : mu*E; I -> : mu*I
    N = 1000000; beta = 0.6; sigma = 0.3; gamma = 0.2; mu = 0.05; S(0) = N; E(0) = 0; I(0) = 0; R(0) = 0
    infected = E + I
"""
VECTOR = """
    S -> I : a*S*V/H; I -> S : gamma*I; M -> V : b*M*I/H; V -> M : mu*V
    H = 1000000; a = 0.2; b = 0.1; gamma = 0.1; mu = 0.15; S(0) = H; I(0) = 0; M(0) = 4*H; V(0) = 0
    infected = I + V
"""


def at_defaults(model, formula, **values):
    return float(formula.subs({model.symbols[name]: v for name, v in {**model.defaults, **values}.items()}))


@pytest.mark.parametrize(("text", "seeds", "rate"), [(SEIR, {"E": 1, "I": 1}, "beta"), (VECTOR, {"V": 2}, "a")])
def test_the_share_of_minor_outbreaks(text, seeds, rate):
    model, runs = epigen.Model(text), 100_000
    expected = model.extinction_probability(seeds, {})
    stopped = epigen.Model(f"{text}; when infected >= 60: " + ", ".join(f"{x} = 0" for x in model.states))
    values = {rate: model.defaults[rate] * np.array([1, 1.05, 0.95])}
    peaks = stopped.sweep([0, 1e4], values, seeds, "gillespie", runs=runs, seed=1, keep="peak(infected)")
    right, *wrong = np.abs((peaks["peak(infected)"] < 60).mean(axis=1) - expected) / np.sqrt(
        expected * (1 - expected) / runs
    )
    assert right < 3.3 and min(wrong) > 6


def test_whittles_formula():
    model = load("sir")
    beta, gamma = model.symbols["beta"], model.symbols["gamma"]
    assert model.extinction_probability({"I": 3}) == sp.Piecewise(((gamma / beta) ** 3, beta / gamma > 1), (1, True))


@settings(max_examples=20)
@given(st.floats(0.01, 100))
def test_either_side_of_the_threshold(r0):
    found = load("sir").extinction_probability({"I": 2}, {"beta": r0, "gamma": 1})
    assert found == pytest.approx(min(1, r0**-2), rel=1e-12)


@pytest.mark.parametrize("r0", [1, 1 + 1e-9, 1 - 1e-9])
def test_at_the_threshold(r0):
    found = load("sir").extinction_probability({"I": 1}, {"beta": r0, "gamma": 1})
    assert found == pytest.approx(min(1, 1 / r0), abs=1e-14)


def test_the_formulas_of_allen_and_lahodny_and_of_bartlett():
    seir, vector = epigen.Model(SEIR), epigen.Model(VECTOR)
    r0 = 0.6 * 0.3 / (0.35 * 0.25)
    for seeds, expected in (({"I": 1}, 1 / r0), ({"E": 1}, (0.3 / r0 + 0.05) / 0.35)):
        assert at_defaults(seir, seir.extinction_probability(seeds)) == pytest.approx(expected, rel=1e-12)
    to_vectors, to_hosts = 0.4 / 0.1, 0.2 / 0.15
    expected = (to_hosts + 1) / (to_hosts * (to_vectors + 1))
    assert at_defaults(vector, vector.extinction_probability({"I": 1})) == pytest.approx(expected, rel=1e-12)
    assert at_defaults(vector, vector.extinction_probability({"I": 1}), a=0.01) == 1


def test_an_infectious_period_in_two_stages():
    model = epigen.Model("S -> I : beta*S*I; I -> R : I in 2 stages; beta = 3; S(0) = 1; I(0) = 0; R(0) = 0")
    # The root below 1 of q = (1 + beta*(1 - q)/2)^-2.
    expected = (3 + 4 - np.sqrt(3 * (3 + 8))) / (2 * 3)
    assert model.extinction_probability({"I": 1}, {}) == pytest.approx(expected, rel=1e-12)
    assert at_defaults(model, model.extinction_probability({"I": 1})) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["asymptomatic", "waterborne", "two_strain", "treatment", "quarantine"])
def test_formulas_agree_with_numbers(name):
    model = load(name)
    seeds = dict.fromkeys(model.next_generation().infected, 1)
    found = at_defaults(model, model.extinction_probability(seeds))
    assert found == pytest.approx(model.extinction_probability(seeds, {}), rel=1e-10)


def test_a_reservoir_that_can_grow_by_itself():
    model = epigen.Model("S -> I : a*S*B; I -> : r*I; -> B : e*I; -> B : n*B; B -> : m*B; S(0) = 1; I(0) = 0; B(0) = 0")
    formula = model.extinction_probability({"I": 1})
    for growth in (0, 0.5, 3):
        values, i, b = {"a": 1, "r": 1, "e": 2, "n": growth, "m": 1}, 0, 0
        for _ in range(1000):
            i, b = (1 + 2 * i * b) / 3, (1 + growth * b * b + b * i) / (2 + growth)
        assert at_defaults(model, formula, **values) == pytest.approx(i, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S' = 100 - p*m*I - b*S*I/1000 - m*S; I' = p*m*I + b*S*I/1000 - (g + m)*I; m = 0.1; p = 0.5", 0.2 / 0.35),
        ("S -> I : b*S*I/1000; I -> : g*I; 2 I -> : I*(I - 1)/1000; S(0) = 1000; I(0) = 0", 1 / 3),
    ],
)
def test_flows_that_do_not_bear_on_the_first_cases(text, expected):
    assert epigen.Model(text).extinction_probability({"I": 1}, {"b": 0.3, "g": 0.1}) == pytest.approx(expected)


def test_a_removal_that_does_not_fall_with_the_infection_is_refused():
    model = epigen.Model("S -> I : 3*S*I; I -> : I; I -> : 1 if I > 0 else 0; S(0) = 1; I(0) = 0")
    with pytest.raises(epigen.AnalysisError, match="smallest infection"):
        model.extinction_probability({"I": 1}, {})


def test_groups():
    contacts, sizes, seeds = (
        np.random.default_rng(1).uniform(0, 2, (16, 16)),
        np.arange(1, 17) * 1000,
        np.arange(16) % 2,
    )
    infects, q = 0.03 * contacts * sizes[:, None] / sizes / 0.2, np.zeros(16)
    for _ in range(1000):
        q = 1 / (1 + (1 - q) @ infects)
    found = load("seir_contacts").extinction_probability({"E": seeds}, {"C": contacts, "N": sizes})
    assert found == pytest.approx(np.prod(q**seeds), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "seeds", "values", "message"),
    [
        ("staged_progression", {"I1": 1}, None, "no short formula"),
        ("sir", {"I": 0.5}, {}, "whole"),
        ("sir", {"S": 1}, {}, "not among the infected"),
        ("sir", {"J": 1}, {}, "No infected state"),
        ("sirc_seasonal", {"I": 1}, {}, "depend on time"),
        ("si_delay", {"A2": 1}, {}, "has a delay"),
    ],
)
def test_what_is_refused(name, seeds, values, message):
    with pytest.raises(epigen.EpigenError, match=message):
        load(name).extinction_probability(seeds, values)
