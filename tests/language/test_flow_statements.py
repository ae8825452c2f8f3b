"""Named flows, several reactants, stages and the ends of chains, against the same models written by hand."""

import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gamma

import epigen


def same_equations(model, by_hand):
    model, by_hand = (m.unrolled().equations for m in (epigen.Model(model), epigen.Model(by_hand)))
    return model.keys() == by_hand.keys() and all(sp.expand(model[x] - by_hand[x]) == 0 for x in model)


@pytest.mark.parametrize(
    ("model", "by_hand"),
    [
        ("S + I -> 2 I : b*S*I", "S' = -b*S*I; I' = b*S*I"),
        ("2*A + B -> 0.5 C + B : r; I -> 2I : g*I", "A' = -2*r; B' = 0; C' = r/2; I' = g*I"),
        ("infection: S -> I : b*S*I; C' = p*infection", "S' = -b*S*I; I' = b*S*I; C' = p*b*S*I"),
        (
            "index i, j in 1..2; S[i] + I[j] -> I[i] + I[j] : j*S[i]*I[j]",
            "S_1 -> I_1 : S_1*(I_1 + 2*I_2); S_2 -> I_2 : S_2*(I_1 + 2*I_2)",
        ),
        (
            "index i, j in 1..2; move: N[i] -> M[j] : i*N[i]; C[j]' = sum(move[i, j], i)*prod(1 - e[i], i)",
            "N_1' = -2*N_1; N_2' = -4*N_2; M_1' = x; M_2' = x; C_1' = x*p; C_2' = x*p; x = N_1 + 2*N_2\n"
            "p = (1 - e_1)*(1 - e_2)",
        ),
        (
            "S -> E : b*S*E; onset: E -> I : exit in 2 stages; E -> : m*E; exit = s*E; C' = onset",
            "S -> E_1 : b*S*(E_1 + E_2); E_1 -> E_2 : 2*s*E_1; E_2 -> I : 2*s*E_2; E_1 -> : m*E_1; E_2 -> : m*E_2\n"
            "C' = 2*s*E_2",
        ),
        (
            "E -> I : p*E in 2 stages; E -> A : q*E in 2 stages; E' = c - m*E",
            "E_1' = c - (2*p + 2*q + m)*E_1; E_2' = 2*(p + q)*(E_1 - E_2) - m*E_2; I' = 2*p*E_2; A' = 2*q*E_2",
        ),
        (
            "index i in 1..2; E[i] -> : i*E[i] in 2 stages; E[i] -> E[i + 1] : a*E[i]",
            "E_1_1 -> E_2_1 : 2*E_1_1; E_2_1 -> : 2*E_2_1; E_1_2 -> E_2_2 : 4*E_1_2; E_2_2 -> : 4*E_2_2\n"
            "E_1_1 -> E_1_2 : a*E_1_1; E_2_1 -> E_2_2 : a*E_2_1; E_1_2 -> : a*E_1_2; E_2_2 -> : a*E_2_2",
        ),
        ("index k in 1..2; E[k] -> E[k + 1] : E[k]; E[2] -> I : E[2]", "E_1 -> E_2 : E_1; E_2 -> I : E_2"),
        ("index k in 1..2; E[k] -> E[k - 1] : E[k]; E[1] -> I : E[1]", "E_2 -> E_1 : E_2; E_1 -> I : E_1"),
        ("index k in 1..2; E[k] -> E[k + 1] : E[k]; E[k] -> : m*E[k]", "E_1' = -(1 + m)*E_1; E_2' = E_1 - (1 + m)*E_2"),
        (
            "index i, k in 1..2; E[i, k] -> E[i, k + 1] : E[i, k]; E[1, 2] -> I : E[1, 2]",
            "E_1_1 -> E_1_2 : E_1_1; E_1_2 -> I : E_1_2; E_2_1 -> E_2_2 : E_2_1; E_2_2 -> : E_2_2",
        ),
        (
            "age a in [0, 9] for I; S -> I : S*integral(I, a); I -> R : g*I",
            "age a in [0, 9] for I; S' = -S*integral(I, a); I' = -g*I; R' = integral(g*I, a)",
        ),
        (
            "age a in [0, 9] for I; S + I -> 2 I : a*S*I; I -> I + 10 V : p*I",
            "age a in [0, 9] for I; S' = -integral(a*S*I, a); I' = 0; V' = 10*integral(p*I, a)",
        ),
        ("I -> : I in 2 stages; C' = b*I_2", "I_1 -> I_2 : 2*I_1; I_2 -> : 2*I_2; C' = b*I_2"),
        (
            "I -> : I in 2 stages; I -> Q : k*(p*I + q*I_2)",
            "I_1 -> I_2 : 2*I_1; I_2 -> : 2*I_2; I_1 -> Q : k*p*I_1; I_2 -> Q : k*(p + q)*I_2",
        ),
        ("stages -> for : prod*sum*in", "stages' = -prod*sum*in; for' = prod*sum*in"),
    ],
)
def test_flows_are_the_equations_written_by_hand(model, by_hand):
    assert same_equations(model, by_hand)
    assert epigen.Model(str(epigen.Model(model))) == epigen.Model(model)


@settings(max_examples=8)
@given(st.integers(1, 6), st.integers(1, 4))
def test_R0_with_stages(latent, infectious):
    model = epigen.Model(f"""
        -> S : m; S -> : m*S; E -> : m*E; I -> : m*I
        S + I -> E + I : b*S*I; E -> I : s*E in {latent} stages; I -> : g*I in {infectious} stages
    """)
    b, s, g, m = 2, 0.5, 0.25, 0.1
    survives, lives = (latent * s / (latent * s + m)) ** latent, (infectious * g / (infectious * g + m)) ** infectious
    found = model.R0({"b": b, "s": s, "g": g, "m": m}, infected=["E", "I"])
    assert found == pytest.approx(b * survives * (1 - lives) / m, rel=1e-12)


@pytest.mark.parametrize(
    ("treatment", "exact"), [("2*I_2", 2 + 1 / 2.5), ("min(I/4, 0.01)", 20 / 9), ("I/4 if I < 1 else 1/4", 20 / 9)]
)
def test_R0_with_treatment_of_a_staged_state(treatment, exact):
    """A stage that is left at 1/2 and treated at q lasts 1/(1/2 + q), and is passed with half that chance."""
    model = epigen.Model(f"S -> I : S*I; I -> R : I/4 in 2 stages; I -> R : {treatment}; S(0) = 1; I(0) = 0; R(0) = 0")
    assert model.R0({}) == pytest.approx(exact, rel=1e-12)


def test_a_stay_in_stages_is_erlang_and_events_set_its_sum():
    model = epigen.Model("""
        onset: E -> I : E/5 in 3 stages; E(0) = 1; I(0) = 0
        when t >= 4: E = E/2; when t >= 8: E = E + 7
    """)
    t, stay = np.array([0, 2, 6, 10.0]), gamma(3, scale=5 / 3)
    run, share = model.simulate(t, initial={"E": 10}), np.where(t < 4, 10, 5)
    assert run["E"] == pytest.approx(share * stay.sf(t) + 7 * (t > 8) * stay.sf(t - 8), rel=1e-8)
    assert run["onset"] == pytest.approx(share * stay.pdf(t) + 7 * stay.pdf(t - 8), rel=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S - I -> R : 1", "sum of states"),
        ("S + I -> I + S : 1", "itself"),
        ("S + I -> R : S*I in 2 stages", "one source"),
        ("S -> I : k in 2 stages", "per head"),
        ("I' = b*I*(1 - I); I -> : I in 2 stages", "a gain or a loss"),
        ("E -> : E in 2 stages; Q -> E : d*(Q - E)", "a flow for each direction"),
        ("E -> : E in 2 stages; E -> Q : a*E - b*Q", "a flow for each direction"),
        ("E -> : E in 2 stages; -> E : -m*E", "a flow for each direction"),
        ('index i in ["a", "b"]; x[i]\' = 1 if i == "b" else 0', "only in square brackets"),
        ("I -> : I in 2 stages; I_2 -> H : 1", "is a stage"),
        ("age a in [0, 9] for I; S' = 0; -> I : 1", "at which ages"),
        ("S -> I : S in n stages", "whole number"),
        ("S -> I : S in 2 stages; S -> R : S in 3 stages", "2 stages by one flow"),
        ("n: S -> I : S; n = 1", "already has a value"),
        ("I: S -> I : S", "is a state"),
        ("index i, j in 1..2; n[j]: S[i] -> : S[i]", "the flow's indices: i"),
        ("x' = b; when t > 2020-11-01: b = 0", "is a date"),
        ("x' = b; when 1/11/2020 < t: b = 0", "is a date"),
        ("x' = b; when t = 20", "when t >= 20"),
        ("x' = b; at t = 30: b = 0", "when t >= 30"),
        ("x' = q(t)", r"table q\(t\)"),
        ('index i in ["a", "a"]; x[i]\' = 0', "twice"),
        ('index i in ["a", "b"]; index j in ["c", "d"]; x[i]\' = sum(x[j], j)', "other labels"),
        ("age a in [0, 9] for I; S' = -S*I; I' = 0", "has no age"),
        ("age a in [0, 9] for J; I' = 0", 'No state "J"'),
        ("space x in [0, 1]; space y in [0, 1]; u' = integral(u, x)", "all of space"),
    ],
)
def test_faults(text, message):
    with pytest.raises(epigen.ModelError, match=message):
        epigen.Model(text)


@pytest.mark.parametrize("fault", ["when x == 1: x = 0", "gama < 1", "real gama", "x' = 2", "x -> x : 1", "1 > 2"])
def test_an_index_line_changes_no_check(fault):
    messages = set()
    for opening in ("", "index i in 1..2"):
        with pytest.raises(epigen.ParseError) as caught:
            epigen.Model(f"{opening}\nx' = -gamma*x\n{fault}")
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_a_model_pickles_as_its_text():
    declared = epigen.Model("""# Labels stay as they are.
        index i in ["0–4", 'say "5; #9"']
        n: E[i] -> I[i] : k*s[i]*E[i] in 2 stages; s[i] = 2; s["0–4"] = 1; z = 5; E[i](0) = c
    """)
    S, rate = sp.symbols("S rate", positive=True)
    for model in (declared, declared.subs(k="2*q"), declared.unrolled(), epigen.Model({S: -rate * S}, "decay")):
        stored = pickle.dumps(model)
        assert b"epigen.system" not in stored
        copy = pickle.loads(stored)
        assert copy == model and copy.equations == model.equations
        assert (copy.name, copy.parameters, copy.system.description) == (
            model.name,
            model.parameters,
            model.system.description,
        )
    assert list(pickle.loads(pickle.dumps(declared.subs(k=1))).system.labels.values()) == [("0–4", 'say "5; #9"')]


def test_an_infection_that_is_a_density_enters_at_the_lowest_age():
    flow, births = "S -> I : a*S*I", "S' = -integral(a*S*I, a); I' = 0; at a = 0: I = integral(a*S*I, a)"
    assert epigen.Model(f"age a in [0, 9] for I; {flow}") == epigen.Model(f"age a in [0, 9] for I; {births}")


def test_a_flux_that_is_proportional_to_a_staged_state_holds_for_each_stage():
    staged = "I' = diff(I, z, 2); I -> : I in 2 stages; at z = 0: diff(I, z) = k*(I - c)"
    by_hand = """I_1' = diff(I_1, z, 2) - 2*I_1; I_2' = diff(I_2, z, 2) + 2*I_1 - 2*I_2; I = I_1 + I_2; I_2(0) = 0
        at z = 0: diff(I_1, z) = k*(I_1 - c), diff(I_2, z) = k*I_2"""
    assert epigen.Model(f"space z in [0, 1]; {staged}") == epigen.Model(f"space z in [0, 1]; {by_hand}")


def test_an_array_is_replaced_by_one_value():
    model = epigen.Model("index i in 1..2; x[i]' = g[i + 1] + h[i]*x[i]; g[i] = i").subs(g="c", h=3)
    assert model.parameters == ("c",) and same_equations(str(model), "x_1' = c + 3*x_1; x_2' = 3*x_2")
