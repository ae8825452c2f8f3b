"""What is said of the existence of equilibria, against counts of roots by numpy and scipy alone."""

import math
import pickle
from functools import cache

import numpy as np
import pytest
import sympy as sp
from conftest import load
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from scipy.optimize import brentq, fixed_point

import epigen
from epigen import Model
from epigen.analysis.writing.lines import in_latex

GRID = np.geomspace(1e-12, 1, 40_000)


def incidence(rate):
    return f"S' = A - {rate} - d*S; I' = {rate} - g*I"


def roots_with(per_head):
    """Return the endemic values of I, given the new infections per infective. At rest S = (A - g*I)/d."""

    def roots(A, d, g, **others):
        def excess(I):
            return per_head(np.maximum(A - g * I, 0) / d, I, **others) - g

        grid = A / g * GRID
        return [brentq(excess, *grid[k : k + 2], xtol=1e-30) for k in np.flatnonzero(np.diff(np.sign(excess(grid))))]

    return roots


def positive_roots(polynomial):
    return sorted(z.real for z in polynomial.roots() if z.imag == 0 and z.real > 0)


def media(b, K, mu, m, g):
    def excess(I):
        return b * (1 - g * np.exp(m * I) / (mu * K)) - mu * I * np.exp(-m * I)

    grid = 50 / m * GRID
    return [brentq(excess, *grid[k : k + 2], xtol=1e-30) for k in np.flatnonzero(np.diff(np.sign(excess(grid))))]


def treatment(A, b, d, g, r, a):
    I = Polynomial([0, 1])
    return positive_roots(A * b * (1 + a * I) - (g * (1 + a * I) + r) * (d + b * I))


def overexposure(A, b, d, g, a, c):
    I = Polynomial([0, 1])
    return positive_roots(b * (1 + c * I**2) * (A - g * I) - d * g * (1 + a * I))


MODELS = {
    "media": ("S' = b*S*(1 - S/K) - mu*exp(-m*I)*S*I; I' = mu*exp(-m*I)*S*I - g*I", media),
    "caution": (incidence("b*exp(-m*I)*S*I"), roots_with(lambda S, I, b, m: b * np.exp(-m * I) * S)),
    "escape": (incidence("b*S*(1 - exp(-k*I))"), roots_with(lambda S, I, b, k: -b * S * np.expm1(-k * I) / I)),
    "clumping": (incidence("k*S*log(1 + b*I/k)"), roots_with(lambda S, I, b, k: k * S * np.log1p(b * I / k) / I)),
    "powers": (incidence("b*S^q*sqrt(I)"), roots_with(lambda S, I, b, q: b * S**q / np.sqrt(I))),
    "treatment": ("S' = A - b*S*I - d*S; I' = b*S*I - g*I - r*I/(1 + a*I)", treatment),
    "overexposure": (incidence("b*S*I*(1 + c*I^2)/(1 + a*I)"), overexposure),
}


@cache
def solved(text):
    model = Model(text)
    return model, model.equilibria(budget=math.inf)


def exactly(model, values):
    return {model.symbols[name]: sp.Rational(repr(float(value))) for name, value in values.items()}


def assert_claims(equilibrium, point, count):
    for claim in equilibrium.existence.claims:
        if claim.condition.xreplace(point):
            assert claim.least <= count <= (math.inf if claim.most is None else claim.most), claim


def assert_agrees(text, values, expected):
    model, found = solved(text)
    point, endemic = exactly(model, values), [e for e in found if "I" not in e.absent]
    assert_claims(endemic[0], point, len(expected))
    existing = [float(e["I"].xreplace(point)) for e in endemic if e.exists.xreplace(point)]
    assert existing[::-1] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=8, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_claims_and_roots_agree_with_numerical_roots(name, seed):
    text, roots = MODELS[name]
    generator = np.random.default_rng(seed)
    values = {x: 4 ** generator.uniform(-1, 1) for x in solved(text)[0].parameters}
    assert_agrees(text, values, roots(**values))


@pytest.mark.parametrize(
    ("name", "values", "count"),
    [
        ("media", {"b": 0.35, "K": 1000, "mu": 1, "m": 1, "g": 1}, 3),
        ("treatment", {"A": 10, "b": 0.02, "d": 0.1, "g": 0.3, "r": 2, "a": 2}, 2),
        ("overexposure", {"A": 10, "b": 1, "d": 9, "g": 1, "a": 2, "c": 2}, 3),
    ],
)
def test_several_endemic_states(name, values, count):
    text, roots = MODELS[name]
    expected = roots(**values)
    assert len(expected) == count
    assert_agrees(text, values, expected)


@pytest.mark.parametrize(("p", "b", "count"), [(0.5, 0.1, 1), (2, 5, 2), (2, 3, 0), (2, 4 + 1e-4, 2)])
def test_a_power_on_either_side_of_one(p, b, count):
    """With p = 2 and the other values 1, b*I*(1 - I) = 1, whose roots merge at b = 4."""
    text, values = incidence("b*S*I^p"), {"A": 1, "b": b, "d": 1, "g": 1, "p": p}
    expected = roots_with(lambda S, I, b, p: b * S * I ** (p - 1))(**values)
    assert len(expected) == count and "exactly one if p < 1" in str(solved(text)[1][1].existence)
    assert_agrees(text, values, expected)


@pytest.mark.parametrize("name", ["caution", "escape", "clumping"])
def test_monotonicity_gives_uniqueness(name):
    _, endemic = solved(MODELS[name][0])[1]
    assert "exactly one such equilibrium if R0 > 1, and none otherwise" in str(endemic.existence)


def test_stability_with_a_rate_that_is_not_rational():
    assert solved(MODELS["caution"][0])[1][1].stability().always.certificate.check()


def test_a_rate_that_oscillates_is_refused():
    with pytest.raises(epigen.AnalysisError, match=r"sin\(I\).*Give values"):
        Model(incidence("b*S*I*(1 + sin(I))")).equilibria()


def test_the_table_of_signs():
    endemic = solved(MODELS["treatment"][0])[1][1]
    rows = str(endemic.existence).splitlines()
    assert rows[1:4] == [
        "    R0 > 1: signs (+, +, -) or (+, -, -), so exactly one",
        "    R0 < 1, B2 > 0: signs (+, +, +), so none",
        "    R0 < 1, B2 < 0: signs (+, -, +), so none or two",
    ]
    assert "B3 = d*(1 - R0)*(g + r)" in repr(endemic)


@cache
def coexistence():
    return load("two_strain").equilibria()[3]


@settings(max_examples=15, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_two_strains_coexist_if_each_can_invade(seed):
    """Conditions (3.11) and (3.12) of Castillo-Chavez et al. (1989), and the fixed point of their (3.14) to (3.17)."""
    generator = np.random.default_rng(seed)
    (R, gamma, sigma), mu = generator.uniform([[0.5], [0.2], [0.3]], [[4], [2], [1]], (3, 2)), 0.1
    limits = R[::-1] / (1 + sigma * (R[::-1] - 1) * gamma[::-1] / (gamma[::-1] + mu))
    arrays = {"beta": R * (gamma + mu), "gamma": gamma, "sigma": sigma}
    values = {f"{name}{k + 1}": array[k] for name, array in arrays.items() for k in range(2)}
    point = exactly(load("two_strain"), {**values, "mu": mu})
    (claim,) = coexistence().existence.claims
    assert bool(claim.condition.xreplace(point)) == all(limits < R) and (claim.least, claim.most) == (1, None)
    assume(all(1.02 * limits < R))

    def forces(x):
        X = mu / (mu + x.sum())
        return R * x * X * (1 + sigma * (gamma * x / (gamma + mu))[::-1] / (sigma * x + mu))

    x = fixed_point(forces, np.ones(2), xtol=1e-13, maxiter=10**5, method="iteration")
    assert coexistence().exists.xreplace(point)
    assert float(coexistence()["X"].xreplace(point)) == pytest.approx(mu / (mu + x.sum()))


def test_two_groups_have_one_endemic_state():
    text = "; ".join(
        f"S{i}' = A{i} - d*S{i} - S{i}*({force}); I{i}' = S{i}*({force}) - g*I{i}"
        for i, force in ((1, "a*I1 + b*I2"), (2, "b*I1 + c*I2"))
    )
    assert "exactly one if R0 > 1" in str(solved(text)[1][1].existence)


def test_invasion_proves_nothing_without_a_bound():
    """With c*e > g*h the infected multiply without any susceptible, and there is no endemic state though R0 > 1."""
    text = "S' = A - d*S - S*(a*I + b*J); I' = a*S*I - g*I + c*J; J' = b*S*J - h*J + e*I"
    endemic = next(e for e in solved(text)[1] if not e.absent)
    assert "Hofbauer" not in str(endemic.existence)


def test_the_exact_condition_prints_as_words_and_evaluates():
    model, exists = load("two_strain"), coexistence().exists
    assert str(exists) == "the equations for lambda1, lambda2 have a positive solution"
    assert sp.latex(exists).startswith(r"\text{the equations for }\lambda_{1}")
    assert pickle.loads(pickle.dumps(exists)) == exists == sp.simplify(exists)
    function = sp.lambdify([model.symbols[name] for name in model.defaults], exists)
    assert function(*model.defaults.values()) and not function(*{**model.defaults, "beta1": 0.2}.values())
    assert r"R_{12} > 1" in "".join(map(in_latex, coexistence().existence.lines))


def test_formulas_hold_no_initial_values():
    text = "S -> I : b*S*I; I -> R : g*I; R -> S : w*R; I(0) = 7; R(0) = 0; S(0) = "
    (model, found), (_, other) = solved(text + "770"), solved(text + "13")
    assert repr(found) == repr(other) and repr(found).count("N stands for S + I + R") == 1
    assert list(found[1].totals.values()) == [777] and found[0]["S"] == 777
    assert "R0 = N*b/g" in repr(found) and found[1].thresholds["R0"] == 777 * model.symbols["b"] / model.symbols["g"]


def test_claims_take_the_totals_from_the_initial_values():
    model = epigen.Model("S -> I : b*S*I; I -> S : g*I; S(0) = 3; I(0) = 1")
    claim = model.equilibria(budget=math.inf)[1].existence.claims[0]
    assert [bool(claim.condition.subs({model.symbols["b"]: 1, model.symbols["g"]: g})) for g in (3, 5)] == [True, False]


def test_long_formulas_go_by_the_force_of_infection():
    stages = "; ".join(f"I{k} -> I{k + 1} : v{k}*I{k}; I{k} -> : d{k}*I{k}" for k in (1, 2, 3))
    model, (_, endemic) = solved(f"""
        -> S : A; S -> : m*S; S -> I1 : force*S; {stages}; I4 -> : d4*I4
        N = S + I1 + I2 + I3 + I4; force = (b1*I1 + b2*I2 + b3*I3)/N
    """)
    rows = repr(endemic).splitlines()
    assert {"    force = (b1*I1 + b2*I2 + b3*I3)/N", "    I4 = v3*I3/d4"} <= set(rows) and max(map(len, rows)) < 200
    # Read from the top, the formulas give a state at which the rates are 0.
    point = exactly(model, {x: 9 if x.startswith("b") else 1 + k / 7 for k, x in enumerate(model.parameters)})
    for left, right in endemic.statements():
        assert point.setdefault(left, right.xreplace(point)) == right.xreplace(point)
    assert not any(model.system.rates[x].xreplace(point) for x in model.system.states)


def test_a_polynomial_too_long_to_print_still_gives_a_count():
    deaths = "; ".join(f"{x} -> : m*{x}" for x in "SVEAIHR")
    _, (_, endemic, _) = solved(f"""
        N = S + V + E + A + I + H + R; f = b*(I + e*A + h*H)/N; -> S : L; S -> V : v*S; V -> S : w*V; {deaths}
        S -> E : f*S; V -> E : s*f*V; E -> A : p*E; E -> I : k*E; I -> H : n*I; I -> : d1*I; H -> : d2*H
        A -> R : g1*A; I -> R : g2*I; H -> R : g3*H; R -> S : o*R
    """)
    rows = repr(endemic).splitlines()
    assert {"exactly one if R0 > 1", "A = p*E/(g1 + m)"} <= set(map(str.strip, rows)) and max(map(len, rows)) < 200
