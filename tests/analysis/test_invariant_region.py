"""Non-negativity and bounds, against bounds derived by hand and against runs of scipy."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from conftest import load
from runs import run

import epigen

VIRUS = "x' = s - d*x - b*x*v; y' = b*x*v - a*y - p*y*z; v' = k*y - u*v; z' = c*y*z - h*z"
SIR = "S' = mu - b*S*I - mu*S; I' = b*S*I - (g + mu)*I; R' = g*I - mu*R"
CHOLERA = "I' = m - r*I; B' = e*I + (growth - decay)*B"


def region_of(text, values=None):
    return epigen.Model(text).invariant_region(values, budget=math.inf)


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        ("-> S : A; S -> I : b*S*I/(S + I); S -> : m*S; I -> : (m + d)*I", {"S + I": "A/m"}),
        ("S -> I : b*S*I; I -> R : g*I; S(0) = N - 3; I(0) = 3; R(0) = 0", {"S + I + R": "N"}),
        (VIRUS, {"x": "s/d", "x + y": "s/Min(a, d)", "x + y + p*z/c": "s/Min(a, d, h)", "v": "k*s/(u*Min(a, d))"}),
        ("S' = r*S*(1 - S/K) - b*S*I; I' = b*S*I - c*I", {"S": "K", "S + I": "K*(r + c)/c"}),
        ("x' = a*y*(1 - x) - r*x; y' = c*x*(1 - y) - g*y", {"x": "1", "y": "1"}),
        ("N' = A + r*N - c*N^2", {"N": "(r + sqrt(r**2 + 4*A*c))/(2*c)"}),
        ("S' = A*(1 + e*cos(t)) - m*S; 0 <= e <= 1", {"S": "A*(1 + e)/m"}),
        ("S' = A - (m + p)*S - b*S*I; V' = p*S - m*V; I' = b*S*I - m*I", {"S + V + I": "A/m", "S": "A/(m + p)"}),
        (f"{SIR}; every T: S = (1 - p)*S, R = R + p*S; 0 <= p <= 1", {"S + I + R": "1"}),
        ("next(S) = S + A - m*S; 0 < m < 1", {"S": "A/m"}),
        (f"{CHOLERA}; decay > growth", {"I": "m/r", "B": "e*m/(r*(decay - growth))"}),
    ],
    ids=["deaths", "closed", "virus", "logistic", "fractions", "crowding", "forced", "vaccine", "pulses", "map",
         "declared"],
)  # fmt: skip
def test_bounds(text, bounds):
    model, region = epigen.Model(text), region_of(text)
    assert region.non_negative and region.bounded
    assert region.non_negative.certificate.check() and region.bounded.certificate.check()
    values = {x: sp.Rational(k + 2, 31) for k, x in enumerate(model.symbols.values())}

    def sides(pairs):
        return sorted(tuple(float(side.subs(values)) for side in pair) for pair in pairs)

    wanted = [[sp.parse_expr(side, dict(model.symbols)) for side in pair] for pair in bounds.items()]
    assert np.array(sides(bound.args for bound in region.bounds)) == pytest.approx(np.array(sides(wanted)))


@pytest.mark.parametrize(
    ("text", "values", "bounds"),
    [
        ("I' = b*I*(1 - I)*(2 - I) - g*I", None, "[I <= 1]"),
        ("I' = b*(1 - I - R)*I - g*I; R' = g*I - w*R", None, "[I + R <= 1]"),
        ("S' = r*S*(1 - S/K) - b*S*I; I' = b*S*I - d*I", {"r": 1, "K": 2, "b": 1, "d": 3}, "[S <= 2, I + S <= 8/3]"),
    ],
)
def test_the_region_has_room_for_infection_below_the_threshold(text, values, bounds):
    assert str(region_of(text, values).bounds) == bounds


def test_a_proof_that_rests_on_a_limit_claims_nothing_beyond_it():
    proof = str(region_of("S' = r*S*(S - a)*(1 - S) - b*S*I; I' = b*S*I - d*I").certificate)
    assert "In the region," in proof and "in the limit" not in proof and "tends to" not in proof


def test_a_state_that_needs_a_bound_to_stay_non_negative_is_proved_within_it():
    region = region_of("S' = b - l*S*I - q*b*I - b*S; I' = l*S*I + q*b*I - b*I; 0 <= q <= 1")
    assert region.non_negative and "within the bounds" in region.non_negative.reason and not region.absorbing


@pytest.mark.parametrize(
    "text", ["S' = A - m*S - v", "S' = (1 - p)*m - m*S; V' = p*m - m*V", "S' = A - b*I - m*S; I' = b*I - m*I"]
)
def test_a_witness_turns_negative(text):
    model, region = epigen.Model(text), region_of(text)
    assert (region.non_negative.holds, region.bounded.holds, region.bounds) == (False, None, [])
    given = {name: float(region.non_negative.witness.get(name, 1)) for name in model.symbols}
    assert min(given.values()) >= 0
    assert run(model, given, [given[x] for x in model.states], 1e-7).min() < 0


def test_a_step_can_overdraw_a_state():
    verdict = region_of("next(S) = S - b*S*I; next(I) = I + b*S*I").non_negative
    at = verdict.witness
    assert verdict.holds is False and at["S"] - at["b"] * at["S"] * at["I"] < 0


def test_growth_without_bound_has_a_witness_and_the_condition_against_it():
    region = region_of(CHOLERA)
    assert region.bounded.holds is False and region.bounded.witness["growth"] > region.bounded.witness["decay"]
    assert "decay - growth > 0" in region.bounded.reason
    assert region_of(CHOLERA, {"m": 1, "r": 2, "e": 3, "growth": 1, "decay": 4}).bounds[1].rhs == sp.Rational(1, 2)


@pytest.mark.parametrize(
    "text",
    [
        f"{SIR}; cases' = b*S*I",
        f"{SIR}; every T: I = I + 1",
        "S' = A - m*S; every T: m = m/2",
        "x' = r*x(t - tau) - m*x",
        "x' = A - m*x; real y; y' = x",
        "next(S) = A + (1 - m)*S; 0 < m < 3",
    ],
    ids=["tally", "imports", "a rate that events lower", "delay", "signed", "overshoot"],
)
def test_what_may_be_unbounded_is_not_proved_bounded(text):
    assert region_of(text).bounded.holds is not True


@pytest.mark.parametrize("text", [f"{SIR}; every T: S = S - 1", "x' = -sqrt(abs(x))", "x' = k; every T: k = k - 1"])
def test_what_may_turn_negative_is_not_proved_non_negative(text):
    assert region_of(text).non_negative.holds is not True


def test_a_changed_certificate_fails():
    certificate = region_of(VIRUS).bounded.certificate
    first, *others = certificate.comparisons
    for forged in (
        replace(certificate, comparisons=(replace(first, bound=first.bound / 2), *others)),
        replace(certificate, comparisons=tuple(others)),
        replace(certificate, comparisons=(first,)),
        replace(certificate, evidence=()),
        replace(certificate, problem=region_of(VIRUS.replace("- u*v", "+ u*v")).certificate.problem),
    ):
        assert not forged.check()


def test_the_certificate_prints_as_a_proof():
    certificate = load("disease_deaths").invariant_region(budget=math.inf).bounded.certificate
    for part in ("Theorem.", "S + I + R <= Lambda/mu", "I' = 0 where I = 0", "<= Lambda - mu*N", "Proof."):
        assert part in str(certificate)
    assert r"\leq \frac{\Lambda}{\mu}" in certificate.latex()


@pytest.mark.parametrize("name", ["fisher_kpp", "age_sir"])
def test_space_and_age_are_refused(name):
    with pytest.raises(epigen.AnalysisError, match="space or age"):
        load(name).invariant_region()
