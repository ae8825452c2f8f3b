"""The verifier reads the step that is compiled: with switches, in arrays, and on every kind of model."""

import numpy as np
import pytest
import sympy as sp

import epigen
from epigen import AnalysisError, Model, dt
from epigen.algebra.arithmetic import Symbolic
from epigen.api.loading import find_method
from epigen.schemes import discretise
from epigen.step.evaluation import take_step
from epigen.testing import assert_order
from epigen.transforms.unrolling import unrolled


def real(names):
    return [sp.Symbol(name, real=True) for name in names.split()]


def test_auto_verifies_the_step_that_runs():
    model = Model("S -> I : b*S*I; I -> R : g*I; b = 0.5 if t < 10 else 0.2")
    scheme = model.scheme("auto")
    assert (scheme.name, scheme.step.scheme) == ("auto", "taylor")
    assert scheme.step.statements == discretise(model.system, find_method("auto")).statements
    assert len(scheme.step.system.switches) == 1


def test_switches_have_no_names_in_answers():
    model = Model("x' = -k*x if sin(t) > x else -2*k*x; when x < 0.1: k = k/2")
    taylor = model.scheme("taylor4")
    assert taylor.step.system.switches and set(taylor.symbols) == {"x", "k"}
    x, k = real("x k")
    error = taylor.truncation_error()["x"]
    for time, rate in ((1, k), (4, 2 * k)):
        assert sp.expand(error.subs({epigen.t: time, x: sp.S.Half}) + (rate * dt) ** 5 / 240) == 0
    assert Model("x' = -x^2 if sin(t) > x else -x").scheme("rosw").order() == 3
    assert "@" not in repr(Model("x' = -x*(1 + floor(t))").scheme("nsfd"))


def test_a_witness_is_a_step_that_a_run_takes():
    # The kernel ends a step at t = 1, so the frozen rate 1 - t never turns negative.
    assert Model("x' = 1 - t if t < 1 else 0").scheme("heun").positive().holds is not False
    assert Model("x' = -x if t < 100 else 0").scheme("euler").positive().holds is False
    waning = Model("S -> E : b*max(0, 1 - t/100)*S*I; E -> I : s*E")
    assert waning.scheme("nsfd").positive() and waning.scheme("nsfd").conservative()


@pytest.mark.parametrize("name", ["heun", "dopri5", "nsfd2"])
def test_a_step_in_arrays_is_written_out(name):
    model = Model("index i, j in 1..2; x[i]' = -i*x[i]*y*prod(1 + x[j], j); y' = sum(x[j], j)")
    steps = model.scheme(name).step, discretise(unrolled(model.system), find_method(name))
    start = {**dict(zip(real("x_1 x_2 y"), sp.S([1, 2, 3]))), epigen.t: sp.S.Zero, dt: sp.Rational(1, 10**4)}
    if name == "dopri5":
        steps = [step.mapped(lambda e: e.evalf(30)) for step in steps]
    written, direct = ([float(v) for v in take_step(step, Symbolic(), start)] for step in steps)
    # `nsfd2` predicts a whole array at once, which differs from element after element by the cube of the step.
    assert written == pytest.approx(direct, abs=1e-8 if name == "nsfd2" else 1e-14)
    assert abs(written[0] - 1) > 1e-3


def test_groups_with_delays_and_tables():
    model = Model("index i, j in 1..2; table c[i](t); x[i]' = c[i] - x[i]*sum(x[j](t - tau[j]), j)")
    assert [model.scheme(name).order() for name in ("nsfd", "heun", "rk4")] == [1, 2, 4]
    assert [model.scheme(name).positive().holds for name in ("nsfd", "euler")] == [True, False]
    names = {x.name for x in model.scheme("euler").truncation_error()["x_1"].free_symbols}
    assert {"c_1'", "x_1(t - tau_1)'", "x_2(t - tau_2)'"} <= names and "c_2'" not in names
    assert model.scheme("nsfd").keeps_equilibria().holds is None


def test_groups_in_space():
    model = Model("""
        index i, j in 1..2; space z in [0, 1]
        u[i]' = i*D[i]*diff(u[i], z, 2) - u[i]*sum(u[j], j); D[i] = 0.1; u[i](0) = 1 + i*cos(pi*z)/3""")
    euler = model.scheme("euler")
    assert_order(model, euler, {"t": 1, "z": 2})
    u_tt, u_zzzz = real("u_2_tt u_2_zzzz")
    dz = euler.symbols["dz"]
    assert sp.expand(euler.truncation_error(True, {"D": 0.1})["u_2"] - (dt * u_tt / 2 - dz**2 * u_zzzz / 60)) == 0
    # The limit is dz^2/2 over the largest diffusivity.
    assert euler.max_step(grid=10) == pytest.approx(0.025, rel=1e-9)
    assert euler.max_step({"D_1": 0.5}, grid=10) == pytest.approx(0.01, rel=1e-9)
    assert euler.positive().holds is False and model.scheme("nsfd").positive()
    with pytest.warns(epigen.EpigenWarning) as caught:
        model.sweep([0, 3], scheme="euler", dt=0.03, grid=10)
    assert "limit on this grid, 0.025" in str(caught[0].message)


def test_integrals_in_space():
    model = Model("space z in [0, 1]; u' = J*diff(u, z, 2)/10 - J*u; J = integral(u, z); u(0) = 2 + cos(pi*z)")
    assert model.scheme("heun").order() == {"t": 2, "z": 2}
    assert model.scheme("nsfd").order() == {"t": 1, "z": 2} and model.scheme("nsfd").positive()
    assert model.scheme("heun").max_step(grid=10) == pytest.approx(0.025, rel=1e-9)
    # The trapezoidal rule in time is of first order if the integral stays at the old time.
    lagging = Model("space z in [0, 1]; u' = -u*J; J = integral(u, z)").scheme("next(u) = u - dt*J*(u + next(u))/2")
    assert lagging.order() == {"t": 1, "z": 2}
    u, J_t, error = real("u J_t error_z(J)")
    residual = lagging.truncation_error(derivatives=True)["u"].expand()
    assert residual.coeff(error) == u * lagging.symbols["dz"] ** 2 and not residual.has(J_t)
    with pytest.raises(AnalysisError, match="integrals over space"):
        model.scheme("rosw").order()


def test_groups_with_age_and_a_state_without():
    model = Model("""
        index i, j in 1..2; age a in [0, 8] for I
        force = sum(integral(j*I[j], a), j)/2; S[i]' = -force*S[i]; I[i]' = -i*I[i]; at a = 0: I[i] = force*S[i]
        S[i](0) = 1; I[i](0) = exp(-a)/10""")
    assert_order(model, "nsfd2", 2)
    assert [model.scheme(name).order() for name in ("nsfd", "heun")] == [1, 2]
    assert [model.scheme(name).positive().holds for name in ("nsfd2", "euler")] == [True, False]
    (I,) = real("I_2")
    assert model.scheme("euler").truncation_error()["I_2"] == 2 * I * dt**2
    with pytest.raises(AnalysisError):
        model.scheme("nsfd").max_step()


def test_a_value_for_a_state_in_stages():
    euler = Model("E -> : E in 2 stages; E(0) = 0").scheme("euler")
    # Each stage is left at the rate 2, and from nothing no step goes wrong.
    assert euler.largest_step({"E": 1}, until=10, positive=True) == pytest.approx(0.5, rel=0.01)
    assert euler.largest_step(until=10, positive=True) == np.inf
