"""`incidence` in every kind of model, and the statement `observe`."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epigen
from epigen import Model

SIR = "infection: S -> I : beta*S*I/1000; I -> R : 0.2*I; beta = 0.5; S(0) = 990; I(0) = 10; R(0) = 0"
COUNTED = Model(f"{SIR}; cases = incidence(infection); observe cases ~ NegBin(rho*cases, k); 0 < rho <= 1")
DECAY = Model("loss: x -> y : k*x; k = 1; x(0) = 1; y(0) = 0; lost = incidence(loss)")
GROUPS = """
    index i, j in 1..{}; infection[i]: S[i] -> I[i] : 0.5*S[i]*sum(I[j], j)/sum(S[j] + I[j] + R[j], j)
    I[i] -> R[i] : 0.2*I[i] in 2 stages; S[i](0) = 90; I[i](0) = 10; R[i](0) = 0
    cases[i] = incidence(infection[i]); all = sum(incidence(infection[j]), j); whole = incidence(sum(infection[j], j))
    observe seen[i] ~ Poisson(rho[i]*cases[i])
"""


def passed(times):
    """Return the infections of `SIR` in each interval, by scipy from 0 in each."""
    state, found = [990, 10], [0]
    for span in pairwise(times):

        def rates(t, y):
            return [-(new := 0.5 * y[0] * y[1] / 1000), new - 0.2 * y[1], new]

        options = {"rtol": 1e-12, "atol": 1e-300, "first_step": (span[1] - span[0]) / 100}
        *state, amount = solve_ivp(rates, span, [*state, 0], "DOP853", **options).y[:, -1]
        found.append(amount)
    return found


@pytest.mark.parametrize(
    ("scheme", "options"), [("auto", {}), ("dop853", {}), ("rodas", {}), ("rk4", {"dt": 0.02})], ids=str
)
def test_an_amount_is_accurate_however_small_beside_the_total(scheme, options):
    times = [0, 1, 50, 400, 401, 1000, 1000.001]
    found = COUNTED.simulate(times, scheme=scheme, **options)["cases"]
    assert found[-1] < 1e-60
    assert found == pytest.approx(passed(times), rel=1e-7, abs=0)


@settings(max_examples=30)
@given(st.lists(st.floats(0, 60), min_size=2, max_size=8), st.floats(0.1, 5))
def test_any_times_give_the_closed_form(times, k):
    times = np.sort(np.round(times, 6))
    exact = -np.exp(-k * (times[:-1] - times[0])) * np.expm1(-k * np.diff(times))
    assert DECAY.simulate(times, {"k": k})["lost"] == pytest.approx([0, *exact], rel=1e-7, abs=0)
    assert DECAY.sweep(times, {"k": [k, 1]})["lost"][0] == pytest.approx([0, *exact], rel=1e-7, abs=0)


def test_a_rate_that_starts_from_zero_at_an_output_or_a_jump():
    model = Model("x' = 0; x(0) = 1; flat = incidence(x*(t - 5)^12); late = incidence(x if t > 7 else 0)")
    result = model.simulate([0, 5, 6, 9], scheme="dop853")
    assert result["flat"][2] == pytest.approx(1 / 13, rel=1e-8)
    assert result["late"] == pytest.approx([0, 0, 0, 2])


def test_the_peak_is_the_largest_amount_and_accumulators_are_no_outputs():
    result = DECAY.simulate([0, 0.1, 1, 2], keep=["peak(lost)", "x"])
    assert (result["peak(lost)"], result["peak_time(lost)"]) == pytest.approx((math.exp(-0.1) - math.exp(-1), 1))
    whole = DECAY.simulate([0, 1])
    assert (whole.states, list(whole), list(whole.settings["initial"])) == (
        ("x", "y"), ["x", "y", "loss", "lost"], ["x", "y"],
    )  # fmt: skip


@pytest.mark.parametrize(
    ("text", "options", "tolerance"),
    [
        ("next(S) = S - new; next(I) = 0.8*I + new; new = 0.5*S*I; cases = incidence(new)", {}, 1e-12),
        ("new: S -> I : 0.5*S*I(t - 1); I -> : 0.2*I; cases = incidence(new)", {}, 1e-9),
        ("new: S -> I : b*S*I; I -> : 0.2*I; b = 0.5; when t >= 4: b = 0.1; cases = incidence(new)", {}, 1e-9),
        ("space z in [0, 2]; new: S -> I : z*S*I; I' = diff(I, z, 2); cases = incidence(new)", {"grid": 4}, 1e-9),
        ("age a in [0, 20] for I; new: S -> I : S*integral(I, a); cases = incidence(new)", {"dt": 0.02}, 1e-3),
    ],
)
def test_it_is_what_the_source_lost_in_every_kind_of_model(text, options, tolerance):
    result = Model(f"{text}; S(0) = 0.99; I(0) = 0.01").simulate([0, 2, 4, 8], **options)
    assert result["cases"][1:] == pytest.approx(-np.diff(result["S"], axis=0), rel=tolerance, abs=1e-15)


def test_over_age_it_stays_at_the_age_where_it_passed():
    model = Model("age a in [0, 4]; death: x -> : a*x; at a = 0: x = 1; x(0) = exp(-a^2/2); dead = incidence(death)")
    result = model.simulate([0, 1, 3], dt=0.01)
    ages = result.grid["a"]
    assert result["dead"][2] == pytest.approx(2 * ages * np.exp(-(ages**2) / 2), abs=1e-3)
    with pytest.raises(epigen.ArgumentError, match="whole steps"):
        model.simulate([0, 1.005], dt=0.01)


def test_in_space_a_total_is_one_number():
    text = "space z in [0, 2]; loss: x -> : z*x; x(0) = 1; total = incidence(integral(loss, z))"
    assert Model(text).simulate([0, 1], grid=400)["total"] == pytest.approx([0, 1 + math.exp(-2)], rel=1e-5)


@pytest.mark.parametrize(("scheme", "options"), [("gillespie", {}), ("binomial", {"dt": 0.25})], ids=str)
@pytest.mark.parametrize("groups", [2, 30])
def test_a_stochastic_run_counts_the_firings(groups, scheme, options):
    result = Model(GROUPS.format(groups)).sweep(np.arange(0, 30, 0.5), scheme=scheme, runs=20, seed=1, **options)
    assert result["all"].sum() > 0
    assert (result["cases"][:, 1:] == -np.diff(result["S"], axis=1)).all()
    assert (result["all"] == result["cases"].sum(axis=2)).all()
    assert (result["whole"] == result["all"]).all()


def test_a_flow_is_told_from_another_at_the_same_rate_and_outputs_leave_the_path_alone():
    model = Model("a: I -> A : I; b: I -> B : I; I(0) = 500; A(0) = 0; B(0) = 0; got = incidence(b)")
    fine, coarse = (model.simulate(t, scheme="gillespie", seed=3) for t in ([0, 0.1, 0.1, 0.5, 1], [0, 1]))
    assert fine["got"].tolist() == [0, *np.diff(fine["B"])]
    assert fine["got"].sum() == coarse["got"][1]


def test_the_flows_of_equations_are_counted_and_other_rates_refused():
    text = "S' = -new; I' = new - I; new = S*I/100; S(0) = 200; I(0) = 9; cases = incidence({})"
    result = Model(text.format("new")).simulate([0, 1, 2], scheme="gillespie", seed=1)
    assert result["cases"].tolist() == [0, *-np.diff(result["S"])]
    with pytest.raises(epigen.ModelError, match="must count the firings of flows"):
        Model(text.format("S^2")).simulate([0, 1], scheme="gillespie")


def test_analysis_and_runs_do_without_what_only_observations_need():
    assert (COUNTED.states, COUNTED.parameters) == (("S", "I", "R"), ("beta", "rho", "k"))
    assert COUNTED.R0({}) == COUNTED.R0({"k": 2, "rho": 0.5}) == pytest.approx(2.5)
    assert COUNTED.simulate([0], {"k": 2, "I(0)": 3})["I"] == [3]


@pytest.mark.parametrize("model", [COUNTED, Model(GROUPS.format(2)), Model(GROUPS.format(2)).unrolled()])
def test_measurements_survive_text_and_pickles(model):
    assert Model(str(model)) == model == pickle.loads(pickle.dumps(model))
    assert pickle.loads(pickle.dumps(model)).parameters == model.parameters
    assert Model(str(model).replace("Poisson(", "Poisson(2*").replace("NegBin(", "NegBin(2*")) != model


def test_substitution_reaches_observations_and_sbml_warns(tmp_path):
    assert "observe cases ~ NegBin(cases/2, k)" in str(COUNTED.subs(rho=0.5))
    with pytest.warns(epigen.EpigenWarning, match="SBML has no incidences"):
        COUNTED.save(tmp_path / "model.xml")


def test_the_new_words_remain_fair_names():
    model = Model("incidence = observe*x; x' = -incidence(t - 1); observe = 2; x(0) = 1; observe > 0")
    assert model.simulate([0, 0.25])["x"][1] == pytest.approx(0.5)
    assert "incidence" in Model(f"{SIR}; incidence = incidence(infection)").simulate([0, 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("c = incidence(infection); R -> S : c", "c depends on the output times"),
        ("when incidence(infection) > 1: beta = 0", "depends on the output times"),
        ("c = incidence(infection); d = c(t - 1)", "not delayed"),
        ("c = incidence(incidence(infection))", "inside another"),
        ("c = incidence(infection, t)", "takes one flow"),
        ("observe y ~ Poison(I)", 'Did you mean "Poisson"'),
        ("observe y ~ NegBin(I)", r"NegBin\(mean, k\)"),
        ("observe y ~ I", "a distribution is needed"),
        ("observe y = Poisson(I)", "an observation is written"),
        ("y ~ Poisson(I)", "an observation is written"),
        ("observe y ~ Poisson(I); observe y ~ Poisson(R)", "already observed"),
    ],
)
def test_what_is_wrong_is_named(text, cause):
    with pytest.raises(epigen.ModelError, match=cause):
        Model(f"{SIR}; {text}")


@pytest.mark.parametrize("scheme", ["nsfd", "nsfd2", "mpe", "mprk22"])
def test_a_positive_scheme_counts_what_it_moved_at_any_step(scheme):
    run = COUNTED.simulate([0, 20, 60, 200], {"beta": 3}, scheme=scheme, dt=10)
    assert run["cases"][1:] == pytest.approx(-np.diff(run["S"]), rel=1e-9, abs=1e-12)


def test_the_text_of_a_scheme_need_not_mention_an_incidence():
    scheme = "next(x) = x - dt*k*(x + next(x))/2; next(y) = y + dt*k*(x + next(x))/2"
    run = DECAY.simulate([0, 1, 3], scheme=scheme, dt=0.5)
    assert run["lost"] == pytest.approx([0, 1 - 0.6**2, 0.6**2 - 0.6**6])


@pytest.mark.parametrize(
    "options", [{}, {"scheme": "rk4", "dt": 0.1}, {"scheme": "gillespie", "seed": 1}], ids=["auto", "rk4", "gillespie"]
)
def test_a_peak_is_that_of_the_outputs(options):
    model = Model(f"{SIR}; short = 100 - incidence(infection); share = incidence(infection)/I")
    run = model.simulate(
        [0, 5, 10, 15, 30], keep=["short", "share", "peak(share)", "peak(I)", "peak(short)"], **options
    )
    for name in ("short", "share"):
        assert (run[f"peak({name})"], run[f"peak_time({name})"]) == (run[name].max(), run.t[run[name].argmax()])
    assert run["peak(I)"] == pytest.approx(237, abs=50)


def test_a_parameter_of_the_observations_keeps_its_axis_in_a_sweep():
    runs = COUNTED.sweep([0, 5], {"beta": [0.3, 0.5], "rho": np.array([[0.1], [0.2], [0.3]])})
    assert runs["cases"].shape == (3, 2, 2)
    assert runs["cases"][:, 1, 1] == pytest.approx([passed([0, 5])[1]] * 3)
    assert COUNTED.sweep([0, 5], {"rho": [0.1, 0.2]})["cases"].shape == (2, 2)
    with pytest.raises(epigen.ArgumentError, match="rho"):
        COUNTED.simulate([0, 5], {"rho": "half"})


def test_flows_of_one_rate_are_counted_apart_when_groups_are_written_out():
    model = Model("""
        index i in 1..2; died[i]: I[i] -> D[i] : I[i]; cured[i]: I[i] -> R[i] : I[i]
        I[i](0) = 500; D[i](0) = 0; R[i](0) = 0; cures[i] = incidence(cured[i])
    """)
    run = model.unrolled().simulate([0, 5], scheme="gillespie", seed=1)
    assert run["cures_1"][1] == run["R_1"][1] != run["D_1"][1]


def test_a_rate_that_two_flows_have_cannot_be_counted():
    model = Model("I -> D : I; I -> R : I; I(0) = 500; D(0) = 0; R(0) = 0; gone = incidence(I)")
    with pytest.raises(epigen.ModelError, match="Name the flow"):
        model.simulate([0, 5], scheme="gillespie")


def test_a_misspelt_flow_is_no_parameter():
    with pytest.raises(epigen.ModelError, match=r'No flow "infecton".*"infection"'):
        Model(f"{SIR}; cases = incidence(infecton)")


def test_nsfd_in_space_counts_what_it_moved():
    model = Model("""
        space x in [0, 1]; infection: S -> I : 9*S*I; I' = diff(I, x, 2) - I; S(0) = 1; I(0) = 0.1*x^2
        cases = incidence(infection)
    """)
    run = model.simulate([0, 2, 6], scheme="nsfd", dt=1, grid=8)
    assert run["cases"][1:] == pytest.approx(-np.diff(run["S"], axis=0), abs=1e-12)
