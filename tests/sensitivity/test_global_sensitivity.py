"""Global sensitivity against exact indices, and against a plain computation of the PRCC."""

import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import load
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from epigen import AnalysisError, ArgumentError, EpigenWarning, Model

ISHIGAMI = Model("y' = sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a); y(0) = 0; real y, a, b, c")
ANGLES = dict.fromkeys("abc", (-math.pi, math.pi))
#: The variances of Ishigami's function that are owed to a, to b, and to a with c (Sobol and Levitan 1999).
A, B, AC = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225
RANGES = {"beta": (0.3, 0.6), "gamma": (0.05, 0.2), "I(0)": (0.001, 0.1)}
BLOWING_UP = Model("x' = a*x^2; x(0) = 1")


def prcc(columns, output):
    """Correlate what is left of both after a regression on the other ranks."""
    x, y = stats.rankdata(np.transpose(list(columns)), axis=0), stats.rankdata(output)
    found = []
    for k in range(x.shape[1]):
        others = np.column_stack([np.ones(len(y)), np.delete(x, k, 1)])
        left = [v - others @ np.linalg.lstsq(others, v, rcond=None)[0] for v in (x[:, k], y)]
        found.append(stats.pearsonr(*left)[0])
    return found


def test_ishigami():
    found = ISHIGAMI.global_sensitivity("final(y)", ANGLES, [0, 1], "sobol", 8000, 1)
    assert len(found.outputs) == 5 * 8192
    for indices, exact in ((found, [A, B, 0]), (found.total, [A + AC, B, AC])):
        for name, share in zip("abc", np.divide(exact, A + B + AC)):
            low, high = indices.interval(name)
            assert indices[name] == pytest.approx(share, abs=0.005)
            assert low < share < high < low + 0.07


def test_sobol_indices_over_time_and_of_one_parameter():
    model = Model("y' = b; y(0) = a")
    found = model.global_sensitivity("y", {"a": (0, 1), "b": (0, 1)}, [0, 1, 3], "sobol", seed=2)
    assert found["b"] == pytest.approx([0, 0.5, 0.9], abs=0.01)
    assert found.total["a"] == pytest.approx([1, 0.5, 0.1], abs=0.01)
    alone = model.global_sensitivity("y", {"b": (0, 1)}, [0, 1], "sobol", seed=2, values={"a": 0.1})
    assert alone["b"] == pytest.approx([np.nan, 1], abs=0.01, nan_ok=True)


def test_the_prcc_of_a_peak():
    model = Model("S -> I : beta*S*I; I -> : gamma*I; S(0) = 1 - I(0); I(0) = 0.01")
    found = model.global_sensitivity("peak(I)", RANGES, [0, 400], samples=500, seed=1)
    beta, gamma, seeds = found.samples.values()
    peak = 1 - gamma / beta * (1 + np.log(beta / gamma * (1 - seeds)))
    assert found.outputs == pytest.approx(peak, rel=1e-7)
    assert list(found.values()) == pytest.approx(prcc([beta, gamma, seeds], peak), abs=1e-9)
    assert sorted(np.floor((beta - 0.3) / 0.3 * 500)) == list(range(500))
    t = found["I(0)"] * math.sqrt(496 / (1 - found["I(0)"] ** 2))
    assert found.p_values["I(0)"] == pytest.approx(2 * stats.t.sf(t, 496))
    assert dict(model.global_sensitivity("peak(I)", RANGES, [0, 400], samples=500, seed=found.seed)) == dict(found)
    assert dict(pickle.loads(pickle.dumps(found))) == dict(found)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(10, 200))
def test_the_prcc_of_any_sample(seed, count):
    found = ISHIGAMI.global_sensitivity("final(y)", ANGLES, [0, 1], samples=count, seed=seed)
    assert list(found.values()) == pytest.approx(prcc(found.samples.values(), found.outputs), abs=1e-9)


def test_the_intervals_of_the_prcc_cover():
    def run(count, seed):
        return ISHIGAMI.global_sensitivity("final(y)", ANGLES, [0, 1], samples=count, seed=seed)

    whole = run(200_000, 0)
    truth, ends = prcc(whole.samples.values(), whole.outputs), [run(200, seed) for seed in range(1, 101)]
    for name, value in zip("abc", truth):
        assert sum(low < value < high for low, high in (each.interval(name) for each in ends)) >= 89


def test_a_parameter_that_does_not_matter_has_no_correlation():
    found = load("sirs").global_sensitivity("R0", {"beta": stats.loguniform(0.1, 10), "omega": (0.1, 1)}, seed=1)
    assert (found["beta"], found["omega"]) == pytest.approx((1, 0), abs=1e-6)
    assert np.median(found.samples["beta"]) == pytest.approx(1, rel=0.01)


def test_R0_of_groups_whose_disease_free_state_moves():
    model = Model("""
        index i, j in ["a", "b"]
        -> S[i] : mu; S[i] -> : (mu + v)*S[i]; S[i] -> I[i] : beta[i]*S[i]*sum(C[i, j]*I[j], j); I[i] -> : I[i]
    """)
    C = np.array([[2, 1], [0.5, 3]])
    ranges = {"beta": (1, [2, 4]), "mu": (0.01, 0.1), "v": (0, 0.1)}
    found = model.global_sensitivity("R0", ranges, samples=300, seed=1, values={"C": C})
    first, second, mu, v = found.samples.values()
    exact = np.linalg.eigvals(np.transpose([first, second])[..., None] * C).max(axis=1) * mu / (mu + v)
    assert found.outputs == pytest.approx(exact, rel=1e-9) and second.max() > 3.9
    assert found["beta"].tolist() == [found["beta[a]"], found["beta[b]"]] and found.p_values["beta"].shape == (2,)
    with pytest.raises(ArgumentError, match=r"no element I\[-4\]"):
        model.global_sensitivity("peak(I[0-4])", ranges, [0, 1])


def test_the_endemic_state_after_a_trough_below_the_smallest_double():
    model = Model("""
        -> S : mu*1e6; S -> : mu*S; S -> I : beta*S*I/1e6; I -> : mu*I; I -> D : gamma*I
        mu = 1/25550; S(0) = 1e6; I(0) = 1; D(0) = 0
    """)
    found = model.global_sensitivity("endemic(I)", {"beta": (0.4, 2), "gamma": (0.3, 0.6)}, samples=200, seed=1)
    beta, gamma = found.samples.values()
    exact = np.maximum(1e6 / 25550 * (1 / (gamma + 1 / 25550) - 1 / beta), 0)
    assert found.outputs == pytest.approx(exact, rel=1e-7, abs=0) and (exact == 0).any()


def test_a_strain_that_is_absent_stays_so_and_the_smallest_seed_grows():
    model = Model("""
        S' = mu - (a*I + b*J + mu)*S; I' = a*S*I - I/10; J' = b*S*J - J/10
        mu = 0.001; b = 2; S(0) = 1; I(0) = 1e-15; J(0) = 0
    """)
    found = model.global_sensitivity("endemic(I)", {"a": (0.15, 0.5)}, samples=30, seed=1)
    assert found.outputs == pytest.approx(0.01 - 0.001 / found.samples["a"], rel=1e-7)
    with pytest.raises(ArgumentError, match="No infection is present"):
        model.global_sensitivity("endemic(I)", {"a": (0.15, 0.5)}, values={"I": 0})


def test_a_member_without_a_disease_free_state_has_no_R0():
    model = Model("S' = m*(1 - p) - b*S*I - m*S; I' = b*S*I - I; m = 0.01; b = 3; S(0) = 0.5; I(0) = 0.01")
    with pytest.warns(EpigenWarning, match="5 of 30 members failed"):
        found = model.global_sensitivity("R0", {"p": (0, 1.2)}, samples=30, seed=1)
    p = found.samples["p"]
    assert found.outputs == pytest.approx(np.where(p < 1, 3 * (1 - p), np.nan), nan_ok=True)


def test_an_output_that_has_no_value_at_first():
    found = Model("y' = b; y(0) = 0").global_sensitivity("log(y)", {"b": (1, 2)}, [0, 1], seed=1)
    assert found["b"] == pytest.approx([np.nan, 1], nan_ok=True) and not found.failed.any()


def test_what_would_mislead_gives_a_warning():
    with pytest.warns(EpigenWarning, match="still rising"):
        load("sirs").global_sensitivity("peak_time(I)", RANGES, [0, 20])
    with pytest.warns(EpigenWarning, match="reaches below 0"):
        load("sirs").global_sensitivity("beta/gamma", {"beta": stats.norm(0.3, 0.2)})


def test_the_error_of_the_runs_is_not_analysed():
    model = Model("S' = m - m*S - S*I/2; I' = S*I/2 - I/10; m = 4e-5; S(0) = 1; I(0) = 1e-3")
    with pytest.raises(AnalysisError, match="the same for all"):
        model.global_sensitivity("endemic(I)", {"S(0)": (0.1, 1)}, samples=30, seed=1)


def test_a_cycle_has_no_endemic_state():
    """The equilibrium of Rosenzweig and MacArthur's model is stable for K < 3."""
    model = Model("S' = S*(1 - S/K) - S*I/(1 + S); I' = S*I/(1 + S) - I/2; S(0) = 1; I(0) = 0.1")
    with pytest.warns(EpigenWarning, match="members failed.*come to rest"):
        found = model.global_sensitivity("endemic(I)", {"K": (1.5, 3.5)}, samples=20, seed=1)
    K = found.samples["K"]
    assert (found.failed == (K > 3)).all()
    assert found.outputs[K < 3] == pytest.approx(2 * (1 - 1 / K[K < 3]), rel=1e-6)


def test_failed_members_are_counted():
    with pytest.warns(EpigenWarning, match="20 of 120 members failed.*blows up"):
        found = BLOWING_UP.global_sensitivity("final(x)", {"a": (0, 1.2)}, [0, 1], samples=120, seed=1)
    assert (found.failed == (found.samples["a"] > 1)).all() and len(found.errors) == 20
    assert np.isnan(found.outputs[found.failed]).all() and "of which 20 failed" in repr(found)
    with pytest.raises(AnalysisError, match="members failed.*biased"):
        BLOWING_UP.global_sensitivity("final(x)", {"a": (0, 1.2)}, [0, 1], "sobol", seed=1)
    with pytest.warns(EpigenWarning, match="rows are replaced"):
        found = BLOWING_UP.global_sensitivity("final(1/x)", {"a": (0, 1.01)}, [0, 1], "sobol", seed=1)
    assert found["a"] == pytest.approx(1, abs=0.03)


def test_a_function_of_the_runs_and_a_formula_without_one():
    ranges = {"a": (0, 0.5), "x(0)": (0.5, 1)}
    found = BLOWING_UP.global_sensitivity(lambda runs: 1 / runs["x"][:, -1], ranges, [0, 1], seed=1)
    assert found.outputs == pytest.approx(1 / found.samples["x(0)"] - found.samples["a"], rel=1e-7)
    assert BLOWING_UP.global_sensitivity("1/a", ranges, seed=1)["a"] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"output": "peak(J)"}, 'No state, parameter or definition "J"'),
        ({"output": "peak(I)/final(R)"}, "give a function"),
        ({"times": "sobol"}, "times must be"),
        ({"at": {"S": 1}}, "belong in values"),
        ({"output": "endemic(I)", "scheme": "gillespie"}, "takes no scheme"),
        ({"times": None}, "give its times"),
        ({"ranges": {"betta": (0, 1)}}, 'mean "beta"'),
        ({"ranges": {"beta": (1, 1)}}, "increasing order"),
        ({"ranges": {"beta": (0, None)}}, "finite"),
        ({"ranges": {"N": (0, 1)}}, "is a definition"),
        ({"ranges": {"I": (0, 1), "I(0)": (0, 1)}}, "twice"),
        ({"ranges": {"beta": stats.loguniform}}, "distribution"),
        ({"method": "fast"}, "prcc, sobol"),
        ({"samples": 4}, "at least 7"),
        ({"keep": "I"}, 'No option "keep"'),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ArgumentError, match=message):
        load("sirs").global_sensitivity(**{"output": "peak(I)", "ranges": RANGES, "times": [0, 9], **changes})


def test_the_charts():
    found = ISHIGAMI.global_sensitivity("final(y)", ANGLES, [0, 1], "sobol", seed=1)
    ax = found.plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b", "c"]
    assert [bar.get_width() for bar in ax.patches] == [*found.values(), *found.total.values()]
    found = ISHIGAMI.global_sensitivity("y", ANGLES, [0, 1, 2], seed=1)
    assert found.plot().lines[0].get_ydata()[1:].tolist() == found["a"][1:].tolist()
    plt.close("all")
