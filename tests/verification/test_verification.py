"""Orders, truncation errors, positivity, conservation and step limits."""

import json
import math
import re
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from conftest import WHOLE_SUITE, load

import epigen
from epigen import Model, Tableau, catalogue
from epigen.kernel import sources
from epigen.schemes.explicit import dop853_coefficients, dopri5
from epigen.schemes.explicit.runge_kutta import RK4
from epigen.testing import assert_conservative, assert_order, assert_positive

GAUSS = Tableau([["1/4", "1/4 - sqrt(3)/6"], ["1/4 + sqrt(3)/6", "1/4"]], ["1/2", "1/2"])
ORDERS = {"euler": 1, "heun": 2, "rk4": 4, "nsfd": 1, "kahan": 2, "mpe": 1, "mprk22": 2}
THETA = "; ".join(f"(next({x}) - {x})/dt = theta*next({x}') + (1 - theta)*{x}'" for x in "xy")


def formula(model, text):
    primes = {f"{x}{k}": sp.Symbol(x + "'" * k, real=True) for x in model.states for k in (1, 2, 3)}
    return sp.parse_expr(text, {**model.symbols, **primes})


@pytest.mark.parametrize(
    ("name", "scheme", "printed"),
    [
        ("whooping_cough", "euler", ["x2/2", "y2/2"]),
        ("whooping_cough", "M1", ["x2/2", "y2/2"]),
        ("whooping_cough", "M2", ["x2/2 + mu*x1 + Nbeta*x1*y", "y2/2 + (mu + nu)*y1"]),
        ("whooping_cough", "M3", ["x2/2 + mu*x1", "y2/2 + (mu + nu)*y1 - Nbeta*x1*y"]),
        ("sirc", "nsfd", [
            "S2/2 + (mu + beta*I)*S1", "I2/2 + (mu + alpha)*I1 - beta*S1*I",
            "R2/2 + (mu + delta)*R1 - ((1 - sigma)*beta*C + alpha)*I1",
            "C2/2 + beta*I1*C + beta*I*C1 + (mu + gamma)*C1 - delta*R1",
        ]),
    ],
)  # fmt: skip
def test_the_papers_truncation_errors(name, scheme, printed):
    model = load(name)
    in_derivatives, in_states = (model.scheme(scheme).truncation_error(derivatives=d) for d in (True, False))
    f = sp.Matrix(list(model.equations.values()))
    derivatives = {
        formula(model, f"{x}{k}"): v for k, vs in ((1, f), (2, model.jacobian() * f)) for x, v in zip(model.states, vs)
    }
    for x, text in zip(model.states, printed):
        expected = formula(model, text) * epigen.dt**2
        assert sp.expand(in_derivatives[x] - expected) == 0
        assert sp.expand(in_states[x] - expected.xreplace(derivatives)) == 0


def test_errors_with_forcing_and_implicit_steps():
    t, dt = epigen.t, epigen.dt
    quadrature = Model("x' = sin(t)")
    assert quadrature.scheme("heun").truncation_error()["x"] == sp.sin(t) * dt**3 / 12
    assert quadrature.scheme("rk4").truncation_error()["x"] == -sp.sin(t) * dt**5 / 2880
    model = Model("x' = -x^2")
    assert model.scheme("next(x) = x - dt*next(x)^2").truncation_error()["x"] == -(model.symbols["x"] ** 3) * dt**2
    assert model.scheme("kahan").order().exact and model.scheme("kahan").truncation_error()["x"] == 0


def test_the_second_order_method_is_kahans():
    thesis, kahan = (load("whooping_cough").scheme(name) for name in ("second_order", "kahan"))
    assert thesis.order() == 2
    assert [sp.cancel(a / b) for a, b in zip(thesis.step.equations, kahan.step.equations)] == [2, 2]


@pytest.mark.parametrize("scheme", ORDERS)
def test_derived_order_is_observed(scheme):
    assert_order(load("sirc_seasonal"), scheme, ORDERS[scheme])
    assert_order(load("seir"), scheme, ORDERS[scheme], observe=WHOLE_SUITE or scheme == "rk4")
    assert_order(load("disease_deaths"), scheme, ORDERS[scheme], observe=WHOLE_SUITE or scheme == "mpe")


@pytest.mark.parametrize(
    ("scheme", "order"),
    [("M2", 1), ("M3", 1), ("second_order", 2), (GAUSS, 4), (THETA + "; theta = 1/2", 2)],
    ids=range(5),
)
def test_derived_order_is_observed_for_text_and_implicit_tableaux(scheme, order):
    assert_order("whooping_cough", scheme, order)


@pytest.mark.parametrize(
    ("scheme", "order"), [("dopri5", 5), ("dop853", 8), ("rodas", 5), ("taylor16", 16), ("taylor7", 7)]
)
def test_orders_of_adaptive_schemes(scheme, order):
    assert load("sirc_seasonal").scheme(scheme).order() == order == load("two_strain").scheme(scheme).order()


def test_orders_of_tableaux():
    assert Tableau(dopri5.A, dopri5.B).order() == 5
    decimals = [[str(sp.Float(a, 30)) for a in row] for row in dop853_coefficients.A[:13]]
    assert Tableau(decimals[:12], decimals[12]).order() == 8
    assert Tableau(np.diag([0.5, 0.5, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6]).order() == GAUSS.order() == 4
    mistyped = Tableau([[], [0.5], [0, 0.5001], [0, 0, 1]], RK4.b)
    assert mistyped.order() == 1
    assert str(mistyped.failed_conditions()[0]) == "order 2: sum(b*c) is 15001/30000, not 1/2"
    z = sp.Symbol("z")
    assert RK4.stability_function() == sp.exp(z).series(z, 0, 5).removeO()
    assert sp.cancel(GAUSS.stability_function() - (12 + 6 * z + z**2) / (12 - 6 * z + z**2)) == 0


def test_an_order_that_depends_on_a_parameter():
    scheme = load("whooping_cough").scheme(THETA)
    assert (scheme.order(), scheme.order({"theta": 0.5})) == (1, 2)
    assert "2 at theta = 1/2" in repr(scheme.order())
    assert scheme.truncation_error()["x"].subs(scheme.symbols["theta"], sp.S.Half) == 0


def test_an_inconsistent_scheme_names_the_term():
    order = load("whooping_cough").scheme("next(x) = x + dt*x'; next(y) = y + dt*(Nbeta*x*y - nu*y)").order()
    assert order == 0 and "its rate for y is off by mu*y" in order.reason
    assert Model("x' = -x").scheme("next(x) = x - x").order() == Model("x' = -x").scheme("next(x)^2 = 2*x").order() == 0


def test_a_denominator_function_and_a_conditional():
    model = Model("x' = -k*x if x > 1 else -k*x^2")
    assert model.scheme("(next(x) - x)/((1 - exp(-k*dt))/k) = -k*x").order() == 0
    assert model.scheme("(next(x) - x)/((1 - exp(-k*dt))/k) = x'").order() == 1


def mutants(text):
    """Each change of one sign, one coefficient or one time level."""
    changes = [
        (r"\+", "-"),
        (r"-", "+"),
        (r"\b2\b", "3"),
        (r"next\((\w)\)", r"\1"),
        (r"(?<!\()\b([xy])\b", r"next(\1)"),
        (r"\b(mu|nu|Nbeta|dt)\b", r"(2*\1)"),
    ]
    for pattern, replacement in changes:
        for match in re.finditer(pattern, text):
            yield text[: match.start()] + match.expand(replacement) + text[match.end() :]


def test_every_mutant_of_a_second_order_scheme_is_caught():
    text = catalogue.schemes()["second_order"].read_text().split("\n", 1)[1]
    every = list(mutants(text))
    assert len(every) > 40
    for mutant in every:
        with pytest.raises((AssertionError, epigen.ModelError), match="Order 2 is claimed|does not determine"):
            assert_order(load("whooping_cough"), mutant, 2, observe=False)


def test_a_fault_in_the_kernel_is_caught(tmp_path, monkeypatch):
    shutil.copytree(sources.FOLDER, tmp_path, dirs_exist_ok=True)
    loop = tmp_path / "inlined" / "fixed" / "steps.pxi"
    loop.write_text(loop.read_text().replace("+ block.stepper.taken[lane]*", "+ (block.stepper.taken[lane] - 1)*"))
    monkeypatch.setattr(sources, "FOLDER", tmp_path)
    with pytest.raises(AssertionError, match="derived order is 2, but the compiled solver does not show it"):
        assert_order(epigen.load("whooping_cough_seasonal"), "heun", 2)


def test_convergence_table_and_plot():
    study = load("sirc").scheme("rk4").convergence()
    assert "slope" in repr(study) and study.plot().get_xscale() == "log"
    plt.close("all")
    assert_order(Model("S -> I : b*S*I; I -> : g*I"), "heun", 2)


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        ("whooping_cough", "M2"),
        ("sirc", "DSS1"),
        ("sirc_seasonal", "nsfd"),
        ("two_strain", "nsfd"),
        ("sirc", "mprk22"),
        ("treatment", "mpe"),
    ],
)
def test_proofs_of_positivity(name, scheme):
    assert_positive(load(name), scheme)
    assert load(name).scheme(scheme).positive().certificate.check()


def test_positivity_of_coupled_and_conditional_text():
    model = Model("x -> y : a*x; y -> z : b*y; z -> x : c*z")
    assert model.scheme("; ".join(f"next({x}) = {x} + dt*next({x}')" for x in "xyz")).positive()
    assert load("sirc").subs(sigma="s").scheme("nsfd").positive()
    unbounded = Model("x' = -x*y; y' = (1 - s)*x*y + (1 - s)*x")
    assert unbounded.scheme("nsfd").positive().witness["s"] > 1


def one_step(model, scheme, witness):
    values = {name: float(value) for name, value in witness.items()}
    dt, initial = values.pop("dt"), {x: values.pop(x) for x in model.states}
    return model.simulate([0, dt], values, initial, scheme, dt=dt)


@pytest.mark.parametrize("scheme", ["euler", "M3", "kahan"])
def test_witnesses_against_positivity_hold_when_run(scheme):
    verdict = load("whooping_cough").scheme(scheme).positive()
    assert verdict.holds is False and min(verdict.witness.values()) >= 0
    with pytest.warns(epigen.EpigenWarning, match="negative"):
        one_step(load("whooping_cough"), scheme, verdict.witness)


@pytest.mark.parametrize("name", ["sirc", "sirs", "two_strain"])
@pytest.mark.parametrize("scheme", ["rk4", "kahan", "mpe", "mprk22"])
def test_proofs_of_conservation(name, scheme):
    assert load(name).scheme(scheme).conservative().certificate.check()


def test_dss1_is_not_conservative():
    verdict = load("sirc").scheme("DSS1").conservative()
    result = one_step(load("sirc"), "DSS1", verdict.witness)
    before, after = sum(result[x] for x in "SIRC")
    assert before == pytest.approx(1) != after
    with pytest.raises(AssertionError, match="Witness"):
        assert_conservative("sirc", "nsfd")
    assert load("whooping_cough").scheme("rk4").conservative().holds is None


def test_equilibria_are_kept_or_not():
    for scheme in ("nsfd", "rk4", "mprk22"):
        assert load("sirc").scheme(scheme).keeps_equilibria().certificate.check()
    split = "next(x) = (x + dt*mu)*(1 - dt*mu - dt*Nbeta*y); next(y) = y + dt*y'"
    assert load("whooping_cough").scheme(split).keeps_equilibria().holds is False


@pytest.mark.parametrize(
    ("name", "scheme", "values", "expected"),
    [
        *(
            ("whooping_cough", s, {"Nbeta": 123}, h)
            for s, h in [
                ("euler", 0.0517024),
                ("M2", math.inf),
                ("M3", 9.678854),
                ("kahan", math.inf),
                ("rk4", 1.4633718),
            ]
        ),
        *(
            ("whooping_cough", s, {"Nbeta": 23}, h)
            for s, h in [
                ("euler", 1.9230769),
                ("M2", math.inf),
                ("M3", math.inf),
                ("kahan", math.inf),
                ("rk4", 2.6781669),
            ]
        ),
        *(("sirc", s, {}, h) for s, h in [("euler", 0.00441988), ("rk4", 0.2283465), ("nsfd", math.inf)]),
        ("sis", "euler", {}, 10),
        ("sis", "taylor4", {}, 2.7852936 / 0.2),
        ("sis", "mpe", {}, math.inf),
    ],
)
def test_max_step(name, scheme, values, expected):
    assert load(name).scheme(scheme).max_step(values) == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    ("name", "scheme", "limit"),
    [("whooping_cough", "euler", 0.0517024), ("whooping_cough", "M3", 9.678854), ("sirc", "euler", 0.00441988)],
)
def test_jury_conditions_change_at_the_limit(name, scheme, limit):
    model = load(name)
    conditions = sp.And(*model.scheme(scheme).jury(model.equilibria()[1]).conditions).subs(model.system.defaults)
    assert [bool(conditions.subs(epigen.dt, limit * share)) for share in (0.1, 0.9999, 1.0001)] == [True, True, False]


@pytest.mark.parametrize(
    ("name", "scheme", "values", "low", "high"),
    [
        ("sirc", "rk4", {}, 0.0375, 0.0378),
        ("whooping_cough", "euler", {"Nbeta": 23}, 0.1, 0.13),
        ("whooping_cough", "euler", {}, 0.051, 0.0517024),
        ("sirc", "nsfd", {}, 1e300, math.inf),
    ],
)
def test_largest_step_from_the_papers_initial_states(name, scheme, values, low, high):
    assert low <= load(name).scheme(scheme).largest_step(values) <= high


def test_verify_command(command, tmp_path):
    code, out, _ = command("verify", "sirc", "--scheme", "nsfd", "--order", 1, "--positive", "--json")
    claims = json.loads(out)["claims"]
    assert (code, claims["positive"]["holds"], claims["order"]["details"]["observed"]) == (
        0,
        True,
        pytest.approx(1, abs=0.1),
    )
    code, out, _ = command("verify", "whooping_cough", "--scheme", "M2", "--order", 2)
    assert code == 1 and "y''/2" in out
    assert command("verify", "sirc", "--scheme", "nsfd", "--conservative")[0] == 1
    (tmp_path / "bad.epi").write_text("next(x) = (")
    assert command("verify", "sirc", "--scheme", tmp_path / "bad.epi", "--order", 1)[0] == 2
