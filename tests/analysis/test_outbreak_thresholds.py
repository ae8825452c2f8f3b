"""The growth rate and herd immunity, against closed forms and scipy."""

import json
import math

import numpy as np
import pytest
import sympy as sp
from conftest import load
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import epigen
from epigen import AnalysisError, ArgumentError, Model

START = "; S(0) = 990; I(0) = 10; R(0) = 0"
SEIR = Model("S -> E : b*S*I/N; E -> I : s*E; I -> R : g*I; N = S + E + I + R; E(0) = 0" + START)
rates = st.floats(0.05, 5)


def at(formula, model, values):
    return float(formula.subs({model.symbols[name]: value for name, value in values.items()}))


def contacts(data, country):
    folder = data / "contacts"
    sizes = np.ravel(epigen.read_matrix(folder / f"{country}-population.csv"))
    return np.asarray(epigen.read_matrix(folder / f"{country}.csv")), sizes


# ---- The growth rate


def test_growth_formulas():
    beta, gamma = (load("sir").symbols[name] for name in ("beta", "gamma"))
    assert load("sir").growth_rate() == beta - gamma
    b, s, g = (SEIR.symbols[name] for name in "bsg")
    assert sp.expand(SEIR.growth_rate() - (sp.sqrt((s - g) ** 2 + 4 * s * b) - s - g) / 2) == 0


@settings(max_examples=15)
@given(rates, rates, rates)
def test_seir_satisfies_euler_lotka(b, s, g):
    values = {"b": b, "s": s, "g": g}
    r = SEIR.growth_rate(values, budget=math.inf)
    assert (1 + r / s) * (1 + r / g) == pytest.approx(b / g, rel=1e-10)
    assert r > -min(s, g)
    assert SEIR.herd_immunity(values, budget=math.inf) == pytest.approx(max(0, 1 - g / b), abs=1e-12)


@pytest.mark.parametrize("b", [0.05, 0.6])
def test_growth_in_stages(b):
    model = Model("S -> E : b*S*I/1000; E -> I : s*E in 3 stages; I -> R : g*I in 2 stages; E(0) = 0" + START)
    values = {"b": b, "s": 0.25, "g": 0.2}
    lotka = lambda r: b * (1 + r / 0.75) ** -3 * (1 - (1 + r / 0.4) ** -2) / r - 1  # noqa: E731
    expected = brentq(lotka, -0.35, 1, xtol=1e-14)
    assert model.growth_rate(values) == pytest.approx(expected, rel=1e-9)
    assert at(model.growth_rate(), model, values) == pytest.approx(expected, rel=1e-9)


def test_growth_of_an_infection_that_never_ends():
    assert Model("S -> I : 0.3*S*I; S(0) = 1.9; I(0) = 0.1").growth_rate({}) == pytest.approx(0.6)


@pytest.mark.parametrize("b", [0.05, 0.5])
@pytest.mark.parametrize("groups", [0, 30])
def test_growth_with_a_latent_delay(b, groups):
    text = "S' = -b*S*I; I' = b*S(t - tau)*I(t - tau) - g*I; S(0) = 1; I(0) = 0"
    if groups:
        text = f"index i in 1..{groups}; " + text.replace("S", "S[i]").replace("I", "I[i]")
    model, values = Model(text), {"b": b, "g": 0.2, "tau": 4}
    expected = brentq(lambda r: b * math.exp(-4 * r) - 0.2 - r, -1, 1, xtol=1e-14)
    assert model.growth_rate(values) == pytest.approx(expected, rel=1e-9)
    assert groups or at(model.growth_rate(), model, values) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("b", [0.1, 0.5])
def test_growth_with_a_fixed_stay(b):
    model = Model("new = b*S*I; S' = -new; I' = new - new(t - 5); S(0) = 1; I(0) = 0")
    expected = brentq(lambda r: -b * math.expm1(-5 * r) / r - 1, -1, 1.1, xtol=1e-14)
    assert model.growth_rate({"b": b}) == pytest.approx(expected, rel=1e-9)
    with pytest.raises(AnalysisError, match="Give values"):
        model.growth_rate()


def test_growth_in_discrete_time():
    model = Model("next(S) = S*exp(-b*I); next(I) = S*(1 - exp(-b*I)) + (1 - g)*I; g <= 1; S(0) = 1; I(0) = 0")
    values = {"b": 0.6, "g": 0.2}
    assert model.growth_rate(values) == pytest.approx(math.log(1.4))
    assert at(model.growth_rate(), model, values) == pytest.approx(math.log(1.4))
    assert model.herd_immunity(values) == pytest.approx(2 / 3)
    culled = Model(f"{model}; every 4: I = I/2")
    assert culled.growth_rate(values) == pytest.approx(math.log(1.4**4 / 2) / 4)


@pytest.mark.parametrize("b", [0.0001, 0.0005])
def test_growth_by_age_since_infection(b):
    model = Model("""
        age a in [0, 40] for I
        S' = -force*S; I' = -I/2; at a = 0: I = force*S; force = integral(b*a*I, a)
        S(0) = 1000; I(0) = 0
    """)
    lotka = lambda r: quad(lambda a: 1000 * b * a * math.exp(-(r + 0.5) * a), 0, 40)[0] - 1  # noqa: E731
    assert model.growth_rate({"b": b}) == pytest.approx(brentq(lotka, -0.4, 1), rel=1e-6)
    assert model.herd_immunity({"b": b}) == pytest.approx(max(0, 1 - 1 / (lotka(0) + 1)), rel=1e-6)


def test_growth_by_age():
    mu, C, D = 1 / 3640, 260, 4

    def lotka(r):
        k = r + 1 + mu
        young, crossing = -math.expm1(-mu * C), mu * (math.exp(-mu * C) - math.exp(-k * C)) / (k - mu)
        return 0.2 * (young + (D - 1) * crossing + D**2 * (1 - young)) / k - 1

    assert load("age_sir").growth_rate({}) == pytest.approx(brentq(lotka, 0, 5), rel=1e-6)


def test_floquet_exponent():
    model = Model("""
        S' = m - b*(1 + cos(2*pi*t))*S*I - m*S; E' = b*(1 + cos(2*pi*t))*S*I - 6*E; I' = 6*E - 4*I
        m = 0.1; b = 9; S(0) = 1; E(0) = 0; I(0) = 0
    """)

    def linear(t, y):
        return (np.array([[-6, 9 * (1 + math.cos(2 * math.pi * t))], [6, -4]]) @ y.reshape(2, 2)).ravel()

    monodromy = solve_ivp(linear, (0, 1), np.eye(2).ravel(), rtol=1e-11, atol=1e-13).y[:, -1].reshape(2, 2)
    assert model.growth_rate({}) == pytest.approx(math.log(max(abs(np.linalg.eigvals(monodromy)))), rel=1e-8)
    assert model.growth_rate({"t": 0.5}) == pytest.approx(-4)
    assert model.growth_rate({"b": 9 * 10**6}) > 5000
    share = model.herd_immunity({})
    assert model.growth_rate({"b": 9 * (1 - share)}) == pytest.approx(0, abs=1e-8)


def test_floquet_exponent_beyond_floating_point():
    assert load("whooping_cough_seasonal").growth_rate({"Nbeta0": 2000}) == pytest.approx(2000 - 24.04, rel=1e-9)


@pytest.mark.parametrize("country", ["uk", "kenya"])
def test_contact_matrices(data, country):
    (C, N), model = contacts(data, country), load("seir_contacts")
    b = 0.03 * max(np.linalg.eigvals(C).real)
    assert model.growth_rate({"C": C, "N": N}) == pytest.approx((math.sqrt(0.05**2 + b) - 0.45) / 2)
    assert model.herd_immunity({"C": C, "N": N}) == pytest.approx(1 - 0.2 / b)


def test_published_models_grow_as_their_R0_says(data):
    for name, expected in json.loads((data / "published" / "expected.json").read_text()).items():
        model = epigen.load(data / "published" / f"{name}.epi")
        assert (model.growth_rate({}, budget=math.inf) > 0) == (expected["R0_value"] > 1), name


# ---- Herd immunity


def test_herd_immunity_of_sir():
    model = load("sir")
    assert model.herd_immunity() == sp.Max(0, 1 - model.symbols["gamma"] / model.symbols["beta"])
    assert model.herd_immunity({"beta": 0.05}) == 0
    assert model.herd_immunity({}, at={"S": 0.5, "R": 0.5}) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        # The immune count in a total, also where the model has no state for them.
        ("S -> I : b*S*I/(S + I); I -> S : g*I; S(0) = 99; I(0) = 1", 3 / 4),
        ("S -> I : b*S*I/(S + I/3); I -> S : g*I; S(0) = 99; I(0) = 1", 3 / 4),
        ("I' = b*(1 - I)*I - g*I; I(0) = 0.01", 3 / 4),
        ("S -> I : b*S*I/(1 + 5*I); I -> : g*I; S(0) = 1; I(0) = 0", 3 / 4),
        # b*q/(1 + q) = g, and b*q^2 = g.
        ("S -> I : b*S*I/(1 + S + 3*I); I -> : g*I; S(0) = 1; I(0) = 0", 2 / 3),
        ("S -> I : b*S^2*I; I -> : g*I; S(0) = 1; I(0) = 0", 1 / 2),
        # b*q + p*m = g + m.
        ("S' = m - p*m*I - b*S*I - m*S; I' = b*S*I + p*m*I - (g + m)*I; m = 0.2; p = 0.5", 1 / 2),
        # Deaths by crowding go with the total: b*q = g + c.
        ("S' = m*N - b*S*I - c*N*S; I' = b*S*I - (g + c*N)*I; N = S + I; m = 0.1; c = 0.1", 1 / 2),
        # Both sexes are immunised, so that q^2*b*k = g^2.
        (
            "S -> I : b*S*Y; I -> R : g*I; X -> Y : k*X*I; Y -> Z : g*Y; k = 0.1;"
            "S(0) = 1; X(0) = 1; I(0) = 0; Y(0) = 0; R(0) = 0; Z(0) = 0",
            1 / 2,
        ),
    ],
)
def test_herd_immunity_by_incidence(text, expected):
    model = Model(f"{text}; b = 0.4; g = 0.1")
    assert model.herd_immunity({}) == pytest.approx(expected, rel=1e-10)
    if "S^2" not in text:
        assert at(model.herd_immunity(), model, model.defaults) == pytest.approx(expected, rel=1e-10)


def test_only_hosts_are_immunised():
    model, squared = load("host_vector"), 0.3 * 0.2 / (0.1 * 0.10004)
    assert model.herd_immunity({}) == pytest.approx(1 - 1 / squared, rel=1e-10)
    assert at(model.herd_immunity(), model, model.defaults) == pytest.approx(1 - 1 / squared)
    assert at(model.herd_immunity(), model, {**model.defaults, "beta_s": 0.01}) == 0
    assert model.herd_immunity({}, among=["S", "M"]) == pytest.approx(1 - squared**-0.5)
    with pytest.raises(ArgumentError, match="among= names"):
        load("sir").herd_immunity({}, among="R")
    with pytest.raises(AnalysisError, match="which are hosts"):
        load("ross_macdonald").herd_immunity({})
    assert load("ross_macdonald").herd_immunity({}, among="x") == pytest.approx(1 - 1 / 45)


def test_hosts_in_many_groups():
    model = Model("""
        index i in 1..30
        S[i] -> I[i] : b*S[i]*V/N[i]; I[i] -> R[i] : g*I[i]; N[i] = S[i] + I[i] + R[i]
        M' = c - c*M - k*M*sum(I[i], i); V' = k*M*sum(I[i], i) - c*V
        b = 0.3; g = 0.1; k = 0.02; c = 0.1; S[i](0) = i; I[i](0) = 0; R[i](0) = 0; M(0) = 1; V(0) = 0
    """)
    assert model.herd_immunity({}) == pytest.approx(1 - 1 / 18, rel=1e-10)


def test_where_no_share_is_enough():
    model = Model("index i, j in 1..2; S[i] -> I[i] : S[i]*sum(C[i, j]*I[j], j); I[i] -> : I[i]")
    values = {"S": 1, "I": 0, "C": [[3, 1], [1, 0.5]]}
    # The determinant (3*q - 1)*(0.5 - 1) - q is 0.
    assert model.herd_immunity(values, among="S_1") == pytest.approx(0.8)
    with pytest.raises(AnalysisError, match="No share is enough"):
        model.herd_immunity(values, among="S_2")


def test_an_eliminated_class_that_saturates_is_refused():
    with pytest.raises(AnalysisError, match="equation of their own"):
        Model("S = 1 - I; I' = b*S*I/(1 + a*S) - g*I; a = 1; b = 1; g = 0.1").herd_immunity({})


def test_herd_immunity_of_published_models(data):
    expected = json.loads((data / "published" / "expected.json").read_text())

    def found(name, **options):
        return epigen.load(data / "published" / f"{name}.epi").herd_immunity({}, **options)

    for name in ("covid_sidarthe", "ebola_legrand", "seirs_own_n", "cholera_codeco", "sars_gumel", "two_patch"):
        assert found(name) == pytest.approx(max(0, 1 - 1 / expected[name]["R0_value"])), name
    for name in ("dengue_esteva", "wnv_wonham", "vdw_vector_host"):
        assert found(name) == pytest.approx(1 - expected[name]["R0_value"] ** -2), name
    # (epsilon + b - p*b)*(gamma + b) = epsilon*(lambda*share + q*b)
    assert found("seir_vertical") == pytest.approx(1 - (0.57 * 0.4 / 0.5 - 0.05))
