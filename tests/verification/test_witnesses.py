"""Rounding makes no witness."""

import math

import flint
import pytest
import sympy as sp

from epigen import Model
from epigen.verification.arithmetics import BITS, Enclosed
from epigen.verification.enclosures import enclosed_step

SIR = "S -> I : b*S*I; I -> R : g*I"
#: These equations sum to 0, whatever phi is.
MICKENS = "(next(S) - S)/phi = -b*next(S)*I; (next(I) - I)/phi = b*next(S)*I - g*next(I); (next(R) - R)/phi = g*next(I)"


def scheme(model, text):
    return Model(model).scheme(text, budget=math.inf)


@pytest.mark.parametrize(
    ("model", "text"),
    [
        *((SIR, f"{MICKENS}; phi = {phi}") for phi in ("(exp(g*dt) - 1)/g", "exp(dt) - 1", "sinh(dt)")),
        ("S -> I : b*S*I^p; I -> R : g*I", "kahan"),
    ],
)
def test_huge_values_do_not_refute_an_identity(model, text):
    assert scheme(model, text).conservative().certificate.check()


@pytest.mark.parametrize("claim", ["positive", "keeps_equilibria"])
def test_cancellation_refutes_no_claim(claim):
    zero = "exp(900 + dt)*(sin(k)^2 + cos(k)^2 - 1)"
    assert getattr(scheme("x' = k - x", f"next(x) = (x + dt*k)/(1 + dt) + {zero}"), claim)().holds is not False


def test_what_rounding_hides_is_not_decided():
    one = flint.arb(1, 1e-9)
    with pytest.raises(ArithmeticError):
        Enclosed().compare(">=", one, 1)
    with pytest.raises(ArithmeticError):
        Enclosed().apply(sp.floor, one)


def test_an_implicit_step_is_enclosed():
    implicit = scheme("x' = -x^2", "next(x) = x - dt*next(x)^2")
    point = dict.fromkeys([*implicit.step.system.states, *implicit.step.equations[0].free_symbols], flint.fmpq(1))
    with flint.ctx.workprec(BITS):
        (after,) = enclosed_step(implicit.step, point)
        assert after.overlaps((flint.arb(5).sqrt() - 1) / 2) and after.rad() < 1e-200


def test_an_implicit_step_has_witnesses():
    verdict = scheme("x -> y : x^2", "next(x) = x - dt*next(x)^2; next(y) = y + dt*x^2").conservative()
    assert verdict.holds is False and verdict.witness["x"] > 0
