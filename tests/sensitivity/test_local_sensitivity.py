"""Elasticities of the endemic state and contours of R0, against formulas that are derived here."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from conftest import load
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import fsolve

from epigen import AnalysisError, ArgumentError, EpigenWarning, Model

CLOSED = Model(
    "S -> I : beta*S*I; I -> R : gamma*I; R -> S : omega*R; C' = beta*S*I; S(0) = N - 1; I(0) = 1; R(0) = 0; C(0) = 0"
)
rates = st.floats(0.01, 2).map(lambda x: round(x, 3))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(rates, rates, rates)
def test_a_closed_population_whose_size_is_a_parameter(b, g, w):
    beta, gamma, omega, N = symbols = [CLOSED.symbols[x] for x in ("beta", "gamma", "omega", "N")]
    I, values = omega * (N - gamma / beta) / (gamma + omega), dict(zip(symbols, (b, g, w, 300)))
    exact = {x.name: float((x * I.diff(x) / I).subs(values)) for x in symbols}
    assert CLOSED.elasticities(values, of="I") == pytest.approx(exact, rel=1e-8)


def test_formulas():
    model = load("sirs")
    beta, gamma, omega = map(model.symbols.get, ("beta", "gamma", "omega"))
    found, I = model.elasticities(of="endemic(I)"), omega * (beta - gamma) / (beta * (gamma + omega))
    assert [sp.cancel(found[x.name] - x * I.diff(x) / I) for x in (beta, gamma, omega)] == [0, 0, 0]
    with pytest.raises(ArgumentError, match="no numbers to draw"):
        found.plot()


def test_groups_against_differences():
    model = Model("""
        index i, j in ["a", "b"]
        I[i]' = beta[i]*(1 - I[i])*sum(I[j], j) - gamma*I[i]; gamma = 1; I[i](0) = 0.1
    """)

    def total(beta):
        return fsolve(lambda I: beta * (1 - I) * I.sum() - I, [0.5, 0.5], xtol=1e-12).sum()

    beta = np.array([0.8, 2])
    exact = [np.log(total(beta * np.exp(h)) / total(beta * np.exp(-h))) / 2e-5 for h in 1e-5 * np.eye(2)]
    found = model.elasticities({"beta": beta}, of="sum(I[i], i)")
    assert found["beta"] == pytest.approx(exact, rel=1e-6) and found["gamma"] == pytest.approx(-sum(exact), rel=1e-6)
    ax = pickle.loads(pickle.dumps(found)).plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["gamma", "beta[a]", "beta[b]"]
    assert [bar.get_width() for bar in ax.patches] == [found["gamma"], *found["beta"]]
    plt.close("all")


def test_births_and_deaths_that_only_happen_to_balance():
    model = Model("""
        S' = B*N - b*S*I/N + g*I - mu*S; I' = b*S*I/N - (g + mu)*I; N = S + I
        B = 0.01; mu = 0.01; b = 0.3; g = 0.1; S(0) = 990; I(0) = 10
    """)
    with pytest.warns(EpigenWarning, match="B and mu"):
        found = model.elasticities({}, of="I")
    assert found == pytest.approx({"B": np.nan, "mu": np.nan, "b": 11 / 19, "g": -10 / 19}, nan_ok=True)


def test_imported_infection():
    assert Model("I' = a - g*I; a = 2; g = 3; I(0) = 0").elasticities({}, of="I") == pytest.approx({"a": 1, "g": -1})


def test_what_has_no_elasticities():
    values = {"beta": 1, "gamma": 5, "omega": 1}
    with pytest.raises(AnalysisError, match="no endemic state"):
        CLOSED.elasticities({**values, "N": 2}, of="I")
    with pytest.raises(AnalysisError, match="only keeps count"):
        CLOSED.elasticities({**values, "N": 20}, of="C")
    with pytest.raises(ArgumentError, match="see sensitivities"):
        CLOSED.elasticities({**values, "N": 20}, of="peak(I)")


def test_contours():
    with pytest.warns(EpigenWarning, match="no value at 11 of 121 points"):
        found = load("sirs").R0_contours({"beta": (0.01, 10), "gamma": (0, 0.5)}, points=11)
    assert found.x == pytest.approx(np.geomspace(0.01, 10, 11)) and np.isnan(found.R0[:, 0]).all()
    assert found.R0[:, 1:] == pytest.approx(found.x[:, None] / np.linspace(0.05, 0.5, 10))
    assert [text.get_text() for text in found.plot().texts] == ["R0 = 1"]
    plt.close("all")
