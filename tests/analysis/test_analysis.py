"""Reproduction numbers, equilibria and stability, against the papers and textbooks."""

import dataclasses
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from conftest import load
from hypothesis import given, settings
from hypothesis import strategies as st

import epigen
from epigen import Model


def formula(model, text):
    return sp.parse_expr(text, {**model.symbols, "sqrt": sp.sqrt, "Max": sp.Max})


def same(model, expr, text):
    positive = {x: sp.Dummy(positive=True) for x in model.symbols.values()}
    return sp.simplify((expr.doit() - formula(model, text)).xreplace(positive)) == 0


def at(model, expr, **values):
    return expr.subs(
        {model.symbols[name]: sp.Rational(repr(float(v))) for name, v in {**model.defaults, **values}.items()}
    )


@cache
def equilibria(name):
    return load(name).equilibria()


PUBLISHED = {
    "sir": "beta/gamma",
    "sis": "beta/gamma",
    "sirs": "beta/gamma",
    "sirc": "beta/(mu + alpha)",
    "whooping_cough": "Nbeta/(mu + nu)",
    "seir": "beta*sigma/((sigma + mu)*(gamma + mu))",
    "seirs_vaccination": "beta*sigma/((sigma + mu)*(gamma + mu))*(1 - p*mu/(mu + omega))",
    "host_vector": "sqrt(beta_s*beta_m/(c*(b + gamma)))",
    "ross_macdonald": "sqrt(m*a**2*b*c/(r*g))",
    "staged_progression": "(beta1 + nu1/(nu2 + mu)*(beta2 + beta3*nu2/(nu3 + mu)))/(nu1 + mu)",
    "treatment": "beta1*nu/((d + nu + r1)*(d + r2) - nu*p*r2)",
    "saturating_incidence": "beta*Lambda/(mu*(gamma + mu))",
    "disease_deaths": "beta/(gamma + alpha + mu)",
    "imperfect_vaccine": "beta/(mu + c)*(mu + theta + sigma*phi)/(mu + theta + phi)",
    "quarantine": "beta*A/(d*(gamma + delta + d + alpha))",
    "waterborne": "(beta_i + beta_w)/(gamma + mu)",
    "asymptomatic": "beta*(p/alpha + delta*(1 - p)/eta)",
    "two_strain": "Max(beta1/(gamma1 + mu), beta2/(gamma2 + mu))",
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_reproduction_numbers(name):
    model = load(name)
    as_equations = Model({model.symbols[x]: rate for x, rate in model.equations.items()})
    assert same(model, model.R0(), PUBLISHED[name])
    assert model.R0({}) == pytest.approx(float(at(model, formula(model, PUBLISHED[name]))), rel=1e-13)
    start = {x.name: value for x, value in model.system.initial.items()}
    assert as_equations.R0({**model.defaults, **start}) == pytest.approx(model.R0({}), rel=1e-13)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S -> I : beta*S*I/N; I -> R : gamma*I; N = S + I + R", "beta/gamma"),
        ("S' = -beta*S*I; I' = beta*S*I - gamma*I; R' = gamma*I; C' = beta*S*I; S(0) = N - 1; I(0) = 1",
         "beta*N/gamma"),
        ("S -> I : beta*S*I/N; I -> R : gamma*I; N = S + I + R; S(0) = 59; I(0) = 1; R(0) = 40", "3*beta/(5*gamma)"),
        ("I' = beta*I*(N - I - R) - gamma*I; R' = gamma*I - w*R", "beta*N/gamma"),
        ("T' = s - d*T - k*T*V; I' = k*T*V - delta*I; V' = p*I - c*V; Z' = a*I*Z - b*Z", "k*s*p/(d*delta*c)"),
        ("S' = r*S*(1 - (S + I)/K) - beta*S*I; I' = beta*S*I - a*I", "beta*K/a"),
        ("S' = mu - S*(1 - exp(-beta*I)) - mu*S; I' = S*(1 - exp(-beta*I)) - g*I", "beta/g"),
        ("S' = mu - beta*S*I - mu*S; I' = beta*S*I - mu*I - min(r*I, cap)", "beta/(mu + r)"),
        ("-> S : mu; S -> I : beta*S*I; I -> R : g*I; R -> I : k*R; S -> : mu*S; I -> : mu*I; R -> : mu*R",
         "beta*(k + mu)/(mu*(g + k + mu))"),
        ("S' = mu - b*S*B/(K + B) - mu*S; I' = b*S*B/(K + B) - g*I; B' = e*I - d*B", "b*e/(K*g*d)"),
    ],
)  # fmt: skip
def test_strangers_models(text, expected):
    model = Model(text)
    assert same(model, model.R0(), expected)


def test_choices_are_shown_and_can_be_overridden():
    model = load("waterborne")
    found = model.next_generation()
    assert found.infected == ("I", "W") and "New infections into I" in repr(found)
    assert sp.simplify(found.F * found.V.inv() - found.K).is_zero_matrix
    assert model.R0(infected=["W", "I", "R"]) == model.R0()
    shedding = {"I": "beta_w*W*S + beta_i*S*I", "W": "xi*I"}
    assert same(
        model, model.R0(new_infections=shedding), "(beta_i + sqrt(beta_i**2 + 4*beta_w*(gamma + mu)))/(2*(gamma + mu))"
    )
    assert model.R0({}, at={"S": 0.5}) == pytest.approx(model.R0({}) / 2)


def test_rows_are_those_who_get_infected():
    model = Model("S1 -> I1 : (I1 + 5*I2)*S1; S2 -> I2 : I2*S2; I1 -> : g*I1; I2 -> : g*I2; S1(0) = 1; S2(0) = 1")
    assert sp.Matrix([[1, 5], [0, 1]]) == model.next_generation({"g": 1}, infected=["I1", "I2"]).K


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (load("sirc_seasonal"), "depend on time"),
        (Model("S' = 1 - S - S*I; I' = S*I - I + e"), "No infected states"),
        (Model("S -> I : b*S*I"), "never ends"),
        (Model("S' = r*S*(1 - S/K) - b*S*I; I' = b*S*I + e - g*I"), "No infected states"),
        (Model("S' = 1 - b*S*I - S; I' = b*S*I - I - (r if I > 0 else 0)"), "no linearisation"),
    ],
)
def test_no_reproduction_number(model, message):
    with pytest.raises(epigen.AnalysisError, match=message):
        model.R0()


def test_values_can_switch_forcing_off():
    assert load("sirc_seasonal").R0({"epsilon": 0}) == pytest.approx(9.8613926)


def test_elasticities():
    model = load("whooping_cough")
    assert same(model, model.elasticities()["nu"], "-nu/(mu + nu)")
    assert load("host_vector").elasticities({})["beta_m"] == 0.5
    assert [load("two_strain").elasticities({})[name] for name in ("beta1", "beta2")] == [0, 1]


def test_whooping_cough_exchanges_stability_at_one():
    model, (free, endemic) = load("whooping_cough"), equilibria("whooping_cough")
    assert (free.absent, endemic.absent, free["x"]) == (("y",), (), 1)
    assert [float(at(model, endemic[x])) for x in "xy"] == pytest.approx([0.1954471545, 0.0013386903], abs=1e-10)
    assert (str(free.stability().conditions), str(endemic.stability().conditions)) == ("[R0 < 1]", "[R0 > 1]")
    for contact, above in ((24.03, False), (24.05, True)):
        assert (
            at(model, endemic.exists, Nbeta=contact)
            == above
            != at(model, free.stability().conditions[0], Nbeta=contact)
        )
    assert endemic.stability().always and endemic.stability().always.certificate.check()
    assert model.R0(free.stability().always.witness) > 1


def test_sirc():
    model, (_, endemic) = load("sirc"), equilibria("sirc")
    a, b, c = sp.Poly(endemic.polynomials[0], model.symbols["I"]).all_coeffs()
    assert same(model, a, "beta**2*(mu + alpha + sigma*delta)")
    assert same(
        model, b, "beta*(alpha*(2*mu + delta + gamma) + (mu + gamma)*(mu + delta) + (mu - beta)*(mu + sigma*delta))"
    )
    assert same(model, c, "(mu + gamma)*(mu + delta)*(mu + alpha - beta)")
    expected = [0.0817067859, 0.0010803577, 0.6670379817, 0.2501748746]
    assert [float(at(model, endemic[x])) for x in "SIRC"] == pytest.approx(expected, abs=1e-10)
    stability = endemic.stability()
    quartic = sp.Poly(at(model, stability.polynomial), stability.variable).all_coeffs()
    assert list(map(float, quartic)) == pytest.approx([1, 3.6278586, 161.12937, 465.16563, 9.2388898], rel=3e-8)
    assert (str(endemic.exists), stability.always.holds, stability.hopf) == ("R0 > 1", True, False)
    assert model.steady_states()[1].eigenvalues == pytest.approx(
        [-0.02, -0.351415 + 12.6052362j, -0.351415 - 12.6052362j, -2.9050285], abs=1e-7
    )


def test_a_certificate_proves_only_what_is_true():
    certificate = equilibria("sirc")[1].stability().always.certificate
    assert certificate.check()
    assert not dataclasses.replace(certificate, goals=tuple(-goal for goal in certificate.goals)).check()
    assert not dataclasses.replace(certificate, region=dataclasses.replace(certificate.region, zero=())).check()
    certificate = equilibria("waterborne")[1].stability().always.certificate
    assert not dataclasses.replace(certificate, moves=((),) * len(certificate.goals)).check()


def test_two_strain():
    model, (G1, G2, G3, G4) = load("two_strain"), equilibria("two_strain")
    assert [len(G.absent) for G in (G1, G2, G3, G4)] == [7, 5, 5, 0]
    assert same(model, G2["Z1"], "gamma1/(gamma1 + mu)*(1 - (gamma1 + mu)/beta1)")
    limit = "beta1/(gamma1 + mu)/(1 + sigma2*(beta1/(gamma1 + mu) - 1)*gamma1/(gamma1 + mu))"
    exists, condition = G2.stability().conditions
    assert (str(exists), str(condition.lts)) == ("R1 > 1", "R2") and same(model, condition.gts, limit)
    assert same(model, G2.invasion_numbers()["Y2", "V2"], f"beta2/(gamma2 + mu)/({limit})")
    assert [str(u) for u in G4.unknowns] == ["lambda1", "lambda2"] and len(repr(G4)) < 1500
    assert float(at(model, G4["V1"])) == pytest.approx(model.steady_states()[3]["V1"])
    assert at(model, G4.exists) and not at(model, G4.exists, beta1=0.34, sigma1=0.1)


@pytest.mark.parametrize(
    ("sigma1", "sigma2", "printed"),
    [
        (0.9, 0.9, (-3.767, 4.136, -6.514, 4.683)), (0.9, 0.8, (-3.137, 4.076, -7.137, 4.603)),
        (0.9, 0.4, (-2.790, 3.581, -7.696, 4.423)), (0.8, 0.9, (-3.655, 3.946, -6.622, 4.704)),
        (0.8, 0.8, (-3.184, 3.869, -7.031, 4.643)), (0.8, 0.4, (-2.670, 3.369, -7.546, 4.477)),
        (0.4, 0.9, (-3.964, 3.024, -6.571, 4.746)), (0.4, 0.8, (-3.533, 2.927, -6.715, 4.719)),
        (0.4, 0.4, (-2.300, 2.453, -6.959, 0)),
    ],
)  # fmt: skip
def test_two_strain_table_2(sigma1, sigma2, printed):
    point = load("two_strain").steady_states({"sigma1": sigma1, "sigma2": sigma2})[-1]
    # The paper leaves out W, and with it the eigenvalue -mu.
    roots = [z for z in point.eigenvalues if z.imag > 0 or (printed[3] == 0 and z.imag == 0 and z != -4e-5)]
    assert point.stable and not point.absent
    assert [part for z in roots[:2] for part in (z.real * 1e5, z.imag * 1e3)] == pytest.approx(printed, abs=1.01e-3)


@pytest.mark.parametrize("name", ["two_strain_symmetric", "sirs", "seirs_vaccination", "disease_deaths", "host_vector"])
def test_endemic_states_that_are_always_stable(name):
    _, endemic = equilibria(name)
    assert str(endemic.exists) == "R0 > 1"
    assert endemic.stability().always.certificate.check()


@pytest.mark.parametrize("stages", [1, 2, 3])
def test_stages_of_immunity(stages):
    chain = ["I", *(f"R{k}" for k in range(1, stages + 1)), "S"]
    flows = [f"{a} -> {b} : {'gamma' if a == 'I' else 'delta'}*{a}" for a, b in pairwise(chain)]
    model = Model("; ".join(["-> S : mu", "S -> I : beta*S*I", *flows, *(f"{x} -> : mu*{x}" for x in chain)]))
    stability = model.equilibria()[1].stability()
    assert stability.always.holds is (stages < 3)
    if stages == 3:
        point = model.steady_states(stability.always.witness)[1]
        jacobian = model.jacobian().subs(
            {model.symbols[k]: v for k, v in {**stability.always.witness, **point.values}.items()}
        )
        assert np.linalg.eigvals(np.array(jacobian, dtype=float)).real.max() > 0
        point = model.steady_states({"beta": 315, "gamma": 300, "delta": 1, "mu": 0.001})[1]
        assert point.eigenvalues[0] == pytest.approx(0.0130295 + 2.3026326j, abs=1e-7)
        assert isinstance(stability.hopf, sp.Eq)


def test_a_conserved_total_is_eliminated():
    model = load("sirs")
    assert model.conservation_laws() == [formula(model, "S + I + R")]
    endemic = model.steady_states({"S": 990, "I": 10})[1]
    assert (endemic["S"], endemic["N"], len(endemic.eigenvalues), endemic.stable) == (
        pytest.approx(1000 / 3),
        1000,
        2,
        True,
    )


def test_backward_bifurcation():
    model, (_, larger, smaller) = load("imperfect_vaccine"), equilibria("imperfect_vaccine")
    points = model.steady_states()
    assert model.R0({}) < 1 and [point.stable for point in points] == [True, False, True]
    assert [float(at(model, e["I"])) for e in (smaller, larger)] == pytest.approx([p["I"] for p in points[1:]])
    assert [[bool(at(model, e.exists, beta=b)) for e in (larger, smaller)] for b in (2, 4, 9)] == [
        [0, 0],
        [1, 1],
        [1, 0],
    ]


def test_a_limited_treatment_capacity():
    model = Model("S' = 1 - beta*S*I - S; I' = beta*S*I - I - min(10*I, 0.1)")
    # Above the capacity, 8*I^2 - 6.2*I + 0.1 = 0.
    assert [point["I"] for point in model.steady_states({"beta": 8})] == pytest.approx(
        [0, *sorted(np.roots([8, -6.2, 0.1]))]
    )


def test_rates_that_are_not_rational():
    model = Model("S' = 1 - S*(1 - exp(-3*I)) - S; I' = S*(1 - exp(-3*I)) - I")
    with pytest.warns(epigen.EpigenWarning, match="may miss"):
        free, endemic = model.steady_states()
    assert (free.stable, endemic.stable) == (False, True)
    assert endemic["S"] * (1 - np.exp(-3 * endemic["I"])) == pytest.approx(endemic["I"]) == 1 - endemic["S"]
    assert float(model.equilibria()[1]["I"]) == pytest.approx(endemic["I"])


def test_a_steady_state_without_a_derivative():
    model = Model("S' = 1 - S*sqrt(I) - S; I' = S*sqrt(I) - I")
    with pytest.warns(epigen.EpigenWarning):
        assert [point.stable for point in model.steady_states()] == [None, True]


def test_a_survival_factor():
    model = Model("S' = mu - beta*S*I - mu*S; I' = beta*exp(-mu*tau)*S*I - (g + mu)*I")
    assert [e.stability().always.holds for e in model.equilibria()] == [False, True]


def test_results_with_unknowns_can_be_lambdified():
    model = load("sirc")
    value = sp.lambdify([model.symbols[name] for name in model.defaults], equilibria("sirc")[1]["S"])
    assert value(*model.defaults.values()) == pytest.approx(0.0817067859)


def test_a_model_without_infection():
    model = Model("x' = a - (b + 1)*x + x^2*y; y' = b*x - x^2*y")
    (point,) = model.equilibria()
    assert same(model, point["y"], "b/a")
    assert same(model, point.stability().hopf.lhs - point.stability().hopf.rhs, "b - a**2 - 1")


@cache
def conditions(name):
    return [(equilibrium, equilibrium.stability().conditions) for equilibrium in equilibria(name)]


@pytest.mark.parametrize("name", ["sirc", "sirs_stages", "imperfect_vaccine", "two_strain", "waterborne"])
@settings(max_examples=12)
@given(data=st.data())
def test_conditions_agree_with_numerical_eigenvalues(name, data):
    model = load(name)
    values = {x: value * 2 ** (data.draw(st.integers(-20, 20)) / 17.3) for x, value in model.defaults.items()}
    values |= {x: min(value, 0.99) for x, value in values.items() if x.startswith("sigma")}
    exact = {model.symbols[x]: sp.Rational(repr(value)) for x, value in values.items()}
    rates, jacobian = (sp.Matrix(m).xreplace(exact) for m in (list(model.equations.values()), model.jacobian()))
    existing = [(e, own) for e, own in conditions(name) if e.exists.xreplace(exact)]
    assert len(existing) == len(model.steady_states(values))
    for equilibrium, own in existing:
        state = {model.symbols[x]: equilibrium[x].xreplace(exact) for x in model.states}
        assert min(state.values()) >= 0 and max(map(abs, rates.xreplace(state))) < 1e-30
        stable = np.linalg.eigvals(np.array(jacobian.xreplace(state), dtype=float)).real.max() < 0
        assert all(condition.xreplace(exact) for condition in own) == stable


RABIES = """
    N = S + I + R; S' = (a - b)*S*(1 - N/K) - beta*R*S
    I' = beta*R*S - sigma*I - (b + (a - b)*N/K)*I; R' = sigma*I - alpha*R - (b + (a - b)*N/K)*R
"""
CROWDING = "N = S + I; S' = b*N - (d + c*N)*S - beta*S*I; I' = beta*S*I - (d + c*N + alpha)*I"
MOSQUITOES = "S' = r*(S + I)*(1 - S - I) - b*S*H - m*S; I' = b*S*H - m*I; H' = c*I*(1 - H) - g*H"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (RABIES, "sigma*beta*K/((sigma + a)*(alpha + a))"),  # Anderson et al. (1981)
        (RABIES + "a > b", "sigma*beta*K/((sigma + a)*(alpha + a))"),
        (CROWDING, "beta*(b - d)/c/(b + alpha)"),
        ("I' = (beta - gamma)*I", "beta/gamma"),
    ],
    ids=["rabies", "bounded", "crowding", "net"],
)
def test_r0_with_net_growth_and_deaths_from_crowding(text, expected):
    assert same(Model(text), Model(text).R0(), expected)


@pytest.mark.parametrize(("text", "birth"), [(CROWDING, "b"), (MOSQUITOES, "r")], ids=["crowding", "mosquitoes"])
def test_a_population_that_cannot_grow_has_only_the_empty_equilibrium(text, birth):
    model = Model(text)
    values = {**dict.fromkeys(model.parameters, 1.25), "c": 0.1, birth: 0.5}
    (only,) = [e for e in model.equilibria() if at(model, e.exists, **values)]
    assert all(only[x] == 0 for x in model.states)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("next(S) = S*exp(1 - S - I)*exp(-2*I); next(I) = S*(1 - exp(-2*I)) + I/2", 4),
        ("S' = 3*S*exp(-S) - S - 2*S*I; I' = 2*S*I - I", 2 * np.log(3)),
        ("S' = 1 - x - 5*S*I - S; I' = 5*S*I - 2*I; x' = x*(1 - x)*(50*I - 1)", 2.5),
    ],
    ids=["Ricker", "Nicholson", "imitation"],
)
def test_r0_where_only_values_give_the_disease_free_state(text, expected):
    assert Model(text).R0({}) == pytest.approx(expected)


def test_several_routes_of_infection_leave_r0_as_the_only_condition():
    """By van den Driessche and Watmough (2002), theorem 2. The model is that of Legrand et al. (2007)."""
    model = epigen.Model("""
        S -> E : (bI*I + bH*H + bF*F)*S/N; E -> I : alpha*E; I -> H : gh*q*I; I -> F : gd*(1 - q)*d*I
        I -> R : gi*(1 - q)*(1 - d)*I; H -> F : gdh*d*H; H -> R : gih*(1 - d)*H; F -> R : gf*F; 0 <= q <= 1; 0 <= d <= 1
    """)
    stability = model.equilibria()[0].stability()
    assert (list(map(str, stability.conditions)), stability.hopf) == (["R0 < 1"], False)


def test_r0_is_the_only_condition_however_many_stages_infection_has():
    stages = [f"I{k} -> I{k + 1} : g{k}*I{k}" for k in range(1, 8)]
    model = Model("; ".join(["S' = mu - mu*S", "S -> I1 : S*(b*I3 + c*I8)", *stages, "I8 -> : d*I8"]))
    assert list(map(str, model.equilibria()[0].stability().conditions)) == ["R0 < 1"]


def test_a_state_that_is_empty_because_its_inflow_cancels():
    """Passive immunity (Hethcote 2000, section 2.5): without infection every mother is susceptible."""
    model = Model("""
        M' = b*(1 - S) - (delta + b)*M; S' = delta*M - beta*S*I
        E' = beta*S*I - (e + b)*E; I' = e*E - (g + b)*I; R' = g*I - b*R
    """)
    assert same(model, model.R0(), "beta*e/((e + b)*(g + b))")
    free, _ = model.steady_states({"b": 0.1, "delta": 2, "beta": 5, "e": 1, "g": 1})
    assert (free["S"], free["M"], free.stable) == (1, 0, False)


def test_r0_with_logistic_target_cells():
    """Perelson and Nelson (1999), section 3."""
    model = Model("T' = s - d*T + a*T*(1 - T/K) - k*V*T; J' = k*V*T - delta*J; V' = p*J - c*V")
    assert same(model, model.R0(), "k*p/(c*delta)*(K*(a - d) + sqrt(K**2*(a - d)**2 + 4*a*s*K))/(2*a)")


@pytest.mark.parametrize(
    "text",
    [
        """S' = m*(1 - S) - b*S*Z; E' = b*S*Z - (n + m)*E; I' = n*E - (g + m)*I
           X' = A - c*X*I - u*X; Y' = c*X*I - (w + u)*Y; Z' = w*Y - u*Z""",
        "I1' = (b11*I1 + b12*I2)*(1 - I1) - g1*I1; I2' = (b21*I1 + b22*I2)*(1 - I2) - g2*I2",
    ],
    ids=["host and vector with latency", "two groups (Lajmanovich and Yorke 1976)"],
)
def test_proofs_that_keep_the_states_as_variables(text):
    assert Model(text).equilibria()[1].stability().always.certificate.check()


def test_saturated_treatment():
    """Zhang and Liu (2008): two endemic states below R0 = 1, of which the smaller is a saddle. `m` is all losses."""
    model = Model("S' = A - d*S - b*S*I/(1 + k*I); I' = b*S*I/(1 + k*I) - m*I - r*I/(1 + a*I)")
    _, larger, smaller = model.equilibria()
    values = {"A": 10, "d": 0.1, "b": 0.02, "k": 0.01, "m": 0.3, "r": 2, "a": 2}
    assert model.R0(values) < 1 and at(model, larger.exists, **values) and at(model, smaller.exists, **values)
    assert repr(smaller.stability()).endswith("Never stable.")


def test_a_strain_that_arises_by_mutation():
    model = Model("S' = m - m*S - S*(a*A + b*B); A' = a*S*A - (g + e)*A; B' = b*S*B + e*A - g*B")
    assert same(model, model.R0(), "Max(a/(g + e), b/g)")
    assert [str(e.exists) for e in model.equilibria()] == ["True", "R2 > 1", "(R1 > 1) & (R1 > R2)"]


def test_a_growth_rate_of_either_sign():
    """Anderson and May (1978): macroparasites hold a host that would grow without them."""
    model = Model("H' = (a - b)*H - v*P; P' = l*P*H/(H0 + H) - (mu + b + v)*P - v*(k + 1)/k*P^2/H")
    (regulated,) = model.equilibria()
    assert same(model, regulated["P"] / regulated["H"], "(a - b)/v")
