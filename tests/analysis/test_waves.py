"""Dispersion relations, front speeds and critical delays, with groups, stages and integrals over space."""

import math

import numpy as np
import pytest
import sympy as sp

import epigen
from epigen import Model


def test_an_integral_over_space_does_not_act_on_waves():
    """At u = 1/(3*L - 1) uniform changes decay at the rate 1, and waves grow at u - D*k^2."""
    model = Model("space z in [0, L]; u' = u*(1 + u - 3*integral(u, z)) + D*diff(u, z, 2)").subs(L=2)
    equilibrium = model.equilibria()[-1]
    found = model.dispersion(equilibrium)
    assert equilibrium["u"] == sp.Rational(1, 5) and equilibrium.stability().conditions == []
    assert sp.expand(found.matrix[0]) == sp.Rational(1, 5) - model.symbols["D"] * found.wavenumber**2
    assert found.turing is sp.true


def test_a_front_with_integrals_over_space():
    text = "space z in [0, 4]; S -> I : {}; I -> S : I; I' = diff(I, z, 2); S(0) = 1; I(0) = 0"
    assert Model(text.format("20*S*I/integral(S + I, z)")).front_speed() == 4
    with pytest.raises(epigen.AnalysisError, match="no front"):
        Model(text.format("S*integral(I, z)")).front_speed({})


def test_waves_and_fronts_in_groups():
    model = Model("""
        index i, j in 1..2; space z in [0, 1]
        I[i]' = (1 - I[i])*sum((i + j)*I[j], j) - I[i] + 3*diff(I[i], z, 2)
    """)
    assert model.front_speed({}) == pytest.approx(2 * math.sqrt(3 * (2 + math.sqrt(10))), rel=1e-10)
    found = model.dispersion(model.equilibria()[0])
    assert found.matrix == sp.Matrix([[1, 3], [3, 3]]) - 3 * found.wavenumber**2 * sp.eye(2)


def test_a_front_in_stages():
    """All stages diffuse alike, so the speed is Fisher's for the growth rate of the chain."""
    model = Model("space z in [0, 1]; -> I : 4*I*(1 - I); I' = diff(I, z, 2); I -> : I in 2 stages")
    rate = np.linalg.eigvals([[4 - 2, 4], [2, -2]]).max()
    assert model.front_speed({}) == pytest.approx(2 * math.sqrt(rate), rel=1e-10)


def test_the_critical_delay_of_each_group():
    """Hutchinson's equation loses its stability where its rate times its delay is pi/2."""
    model = Model("index i in 1..2; N[i]' = i*r*N[i]*(1 - N[i](t - tau[i])); tau[i] = 0.1; r = 1")
    assert model.critical_delay({}, "tau") == pytest.approx(math.pi / 4, rel=1e-8)
    assert model.critical_delay({"tau": [0.2, 0.3]}, "tau_1") == pytest.approx(math.pi / 2, rel=1e-8)
    assert model.critical_delay(delay="tau_1") == sp.pi / (2 * model.symbols["r"])
    with pytest.raises(epigen.ArgumentError, match='delay="tau"'):
        model.critical_delay({})
