"""Flows as declared, and as recovered from equations."""

import pytest
import sympy as sp
from compartments import as_equations, random_model
from conftest import load
from hypothesis import given, settings
from hypothesis import strategies as st

from epigen import Model


def described(model):
    """Return each set of changes with its rate, in names that the expected values can use."""
    found = {}
    for flow in model.flows:
        changes = " ".join(f"{'+' if n > 0 else '-'}{x}" for x, n in sorted(flow.changes.items(), key=lambda c: c[1]))
        found[changes] = found.get(changes, 0) + flow.rate
    return found


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S' = m - b*S*I - m*S; I' = I*(b*S - g - m); R' = g*I - m*R",
         {"+S": "m", "-S +I": "b*S*I", "-I +R": "g*I", "-S": "m*S", "-I": "m*I", "-R": "m*R"}),
        ("S' = b*e*M*S*I - b*S*I; I' = b*S*I - b*e*M*S*I; M' = -M", {"-S +I": "b*(1 - e*M)*S*I", "-M": "M"}),
        ("E' = -s*E; I' = p*s*E; A' = s*E - p*s*E", {"-E +I": "p*s*E", "-E +A": "(1 - p)*s*E"}),
        ("I' = b*I - b*I^2 - b*V*I - g*I; V' = -V", {"+I": "b*(1 - I - V)*I", "-I": "g*I", "-V": "V"}),
        ("S' = -b*S*I/(S + I); I' = (b*S*I - g*I*S - g*I^2)/(S + I)", {"-S +I": "b*S*I/(S + I)", "-I": "g*I"}),
        ("I' = -(3*I + 2*I^2)/(1 + I); R' = I/(1 + I)", {"-I +R": "I/(1 + I)", "-I": "2*I"}),
    ],
)  # fmt: skip
def test_recovered_flows(text, expected):
    model = Model(text)
    found = described(model)
    assert found.keys() == expected.keys() and not any(flow.declared for flow in model.flows)
    assert all(sp.cancel(found[key] - sp.parse_expr(rate, dict(model.symbols))) == 0 for key, rate in expected.items())


def test_a_declared_flow_stays_whole():
    model = Model("S -> I : a*S*I - b*S; S -> I : c*S; I' = -g*I")
    assert str(model.flows).splitlines() == ["S -> I : a*S*I - b*S", "S -> I : c*S", "I -> : g*I"]
    assert [flow.declared for flow in model.flows] == [True, True, False]


def test_flows_of_groups():
    model = load("seir_contacts")
    assert [flow.changes for flow in model.flows][1] == {"E[i]": -1, "I[i]": 1}
    assert len(model.unrolled().flows) == 3 * 16 and all(flow.declared for flow in model.unrolled().flows)
    assert Model(str(model)) == model


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans())
def test_flows_add_up_to_the_equations_however_those_are_spelled(seed, numbers):
    model = Model(random_model(seed).text(numbers))
    plain, factored = as_equations(model), as_equations(model, sp.together)
    assert plain.flows == factored.flows
    point = {x: sp.Rational(k + 3, 7) for k, x in enumerate(model.symbols.values())}
    for x, rate in model.system.rates.items():
        total = sum(flow.changes.get(x.name, 0) * flow.rate for flow in plain.flows)
        assert float((total - rate).xreplace(point)) == pytest.approx(0, abs=1e-9)
