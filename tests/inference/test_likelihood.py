"""The log-likelihood against scipy's distributions and solver, and its gradient against complex steps."""

import math
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from compartments import random_model
from conftest import WHOLE_SUITE
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.integrate import solve_ivp

import epigen
from epigen import Model

STEP = 1e-30
DECAY = "loss: x -> : r*x; r = 0.5; x(0) = 100"
TIMES = np.array([0.5, 1, 3, 3.5])
LEFT = 100 * np.exp(-0.5 * TIMES)


def complex_steps(function, x):
    """Return the gradient by differences that lose no digits."""
    return np.array([function(x + 1j * STEP * row).imag / STEP for row in np.eye(len(x))])


def solution(rates, start, times):
    return solve_ivp(rates, (0, times[-1]), np.asarray(start, complex), "DOP853", times, rtol=1e-12, atol=1e-20).y


def negative_binomial(y, mean, k):
    ratio = special.loggamma(y + k) - special.loggamma(k) - special.gammaln(y + 1)
    return ratio + k * np.log(k / (k + mean)) + y * np.log(mean / (k + mean))


def test_each_distribution_with_every_constant_and_missing_values():
    laws = "Poisson(x)", "NegBin(x, k)", "Binomial(tested, x/200)", "Normal(x, s)", "LogNormal(log(x), s/10)"
    model = Model(DECAY + "".join(f"; observe y{n} ~ {law}" for n, law in enumerate(laws)))
    y, tested = np.array([70, np.nan, 0, 21]), np.array([200, 5, 0, 21])
    data = {"t": TIMES, "tested": tested, **{f"y{n}": y + (n == 4) for n in range(5)}}
    likelihood = model.likelihood(data, ["r", "k", "s"])

    def terms(r, k, s):
        x = 100 * np.exp(-r * TIMES)
        counts = stats.poisson(x), stats.nbinom(k, k / (k + x)), stats.binom(tested, x / 200)
        reals = stats.norm.logpdf(y, x, s), stats.lognorm.logpdf(y + 1, s / 10, scale=x)
        return np.array([*(law.logpmf(y) for law in counts), *reals])[:, [0, 2, 3]]

    x = np.array([0.4, 3.0, 7.0])
    assert likelihood(x) == pytest.approx(terms(*x).sum(), rel=1e-9)
    assert np.array(list(likelihood.pointwise(x).values())) == pytest.approx(terms(*x), rel=1e-8, abs=1e-12)
    slopes = [(terms(*x + row) - terms(*x - row)).sum() / 2e-6 for row in 1e-6 * np.eye(3)]
    assert likelihood.gradient(x) == pytest.approx(slopes, rel=1e-6)


COUNT = Model("x' = 0; x(0) = m; observe y ~ NegBin(x, k)")


@settings(max_examples=60)
@given(st.floats(-3, 7), st.floats(-4, 14), st.sampled_from([0, 1, 7, 300, 10**6]))
def test_the_negative_binomial_keeps_its_digits_for_any_k(log_mean, log_k, y):
    def exact(m, k):
        ratio = mpmath.loggamma(y + k) - mpmath.loggamma(k) - mpmath.loggamma(y + 1)
        return ratio + k * mpmath.log(k / (k + m)) + y * mpmath.log(m / (k + m))

    x = [10**log_mean, 10**log_k]
    value, gradient = COUNT.likelihood({"t": [1], "y": [y]}, ["m", "k"]).value_and_gradient(x)
    with mpmath.workdps(60):
        point = [mpmath.mpf(each) for each in x]
        slopes = [float(each * mpmath.diff(exact, point, order)) for each, order in zip(point, ((1, 0), (0, 1)))]
        noise = 1e-12 + 1e-14 * y
        assert value == pytest.approx(float(exact(*point)), rel=1e-12, abs=noise)
    assert gradient * x == pytest.approx(slopes, rel=1e-10, abs=noise)


@pytest.mark.parametrize("seed", range(20 if WHOLE_SUITE else 4))
def test_gradients_of_random_models(seed):
    """Odd seeds have an event, which changes nothing but rules out the adjoint equations."""
    built, times = random_model(seed), np.array([0.7, 1, 2.5, 4, 7])
    event = "; when t > 100: S = S" if seed % 2 else ""
    model = Model(f"{built.text()}; observe y ~ NegBin(50*incidence(I1), size); observe z ~ Normal(S, 0.1){event}")
    names = [name for name in built.values if name in model.parameters]
    x, y, z = np.array([*map(built.values.get, names), 0.5, 3]), np.array([12, 9, 40, 0, 55]), np.full(5, 1.2)
    states, first = [model.symbols[name] for name in model.states], model.states.index("I1")
    rates = sp.lambdify([states, [model.symbols[name] for name in names]], [*model.equations.values(), states[first]])

    def exact(x):
        start = [{"S": 1.5, "I1": x[-2]}.get(name, 0) for name in model.states]
        run = solution(lambda t, y: rates(y[:-1], x[:-2]), [*start, 0], times)
        normal = -(((z - run[model.states.index("S")]) / 0.1) ** 2) / 2 - math.log(0.1 * math.sqrt(2 * math.pi))
        return (negative_binomial(y, 50 * np.diff(run[-1], prepend=0), x[-1]) + normal).sum()

    likelihood = model.likelihood({"t": times, "y": y, "z": z}, [*names, "I1(0)", "size"])
    value, gradient = likelihood.value_and_gradient(x)
    assert likelihood.gradient_method == ("variational" if event else "adjoint")
    assert value == pytest.approx(exact(x).real, rel=1e-8)
    assert gradient == pytest.approx(complex_steps(exact, x), rel=1e-6, abs=1e-7)


def test_groups_in_long_form_with_elements_and_initial_values():
    model = Model("""
        index i, j in ["young", "old"]
        infection[i]: S[i] -> I[i] : u[i]*S[i]*sum(C[i, j]*I[j], j)*prod(e[j], j)/1000; I[i] -> I[i + 1] : g*I[i]
        S[i](0) = 1000 - I[i](0); I[i](0) = 2*i; g = 0.3; observe cases[i] ~ NegBin(incidence(infection[i]), 5)
    """)
    times, counts = np.array([2.0, 5, 9]), np.array([[3, 9], [np.nan, 30], [80, 99]])

    def exact(x):
        u, C, e, seeds = x[:2], np.array([[1, x[2]], [3, 4]]), x[3:5], np.array([2, x[5]])

        def rates(t, y):
            new = u * y[:2] * (C @ y[2:4]) * e.prod() / 1000
            return [*-new, new[0] - x[6] * y[2], new[1] + x[6] * (y[2] - y[3]), *new]

        means = np.diff(solution(rates, [*1000 - seeds, *seeds, 0, 0], times)[4:], prepend=0).T
        return negative_binomial(counts[np.isfinite(counts)], means[np.isfinite(counts)], 5).sum()

    rows = [(t, age, n) for t, own in zip(times, counts) for age, n in zip(["young", "old"], own) if n == n]
    estimate = ["u", "C[young, old]", "e", 'I["old"](0)', "g"]
    likelihood = model.likelihood(
        pd.DataFrame(rows, columns=["day", "age", "cases"]), estimate, {"C": [[1, 2], [3, 4]]}
    )
    x = np.array([0.2, 0.1, 2.5, 0.9, 1.1, 6, 0.3])
    assert likelihood.names[:3] + likelihood.names[5:] == ("u[young]", "u[old]", "C[young, old]", "I[old](0)", "g")
    assert likelihood.start[[2, 5, 6]].tolist() == [2, 4, 0.3]
    assert likelihood(x) == pytest.approx(exact(x).real, rel=1e-8)
    assert likelihood.gradient(x) == pytest.approx(complex_steps(exact, x), rel=1e-6)


@pytest.mark.parametrize("fast", [0.5, 30, 1e6])
def test_a_state_that_decays_fast_does_not_spoil_the_adjoint(fast):
    model = Model("a' = s*(1 - a); x' = r*a - x; a(0) = 0; x(0) = 0; observe y ~ Normal(x, 0.1)")
    times, x = np.array([3.0, 9]), np.array([fast, 2])

    def exact(p):
        value = p[1] * (1 - np.exp(-times) - (np.exp(-p[0] * times) - np.exp(-times)) / (1 - p[0]))
        return -(((1.5 - value) / 0.1) ** 2).sum() / 2

    gradient = model.likelihood({"t": times, "y": [1.5, 1.5]}, ["s", "r"]).gradient(x)
    assert gradient * x == pytest.approx(complex_steps(exact, x) * x, rel=1e-6, abs=1e-6)


def test_each_table_counts_between_its_own_rows():
    model = Model(f"{DECAY}; lost = incidence(loss); observe daily ~ Poisson(lost); observe weekly ~ Poisson(lost/2)")
    daily, weekly = {"t": [1, 2, 3], "daily": [40, None, 15]}, {"t": [2.5, 7], "weekly": [33, 12]}
    means = -np.diff(100 * np.exp(-0.5 * np.array([0, 1, 2, 3])))[[0, 2]], -np.diff(50 * np.exp([0, -1.25, -3.5]))
    exact = stats.poisson.logpmf([40, 15, 33, 12], np.concatenate(means)).sum()
    assert model.likelihood([daily, weekly], "r")([0.5]) == pytest.approx(exact, rel=1e-9)


def test_dates_count_from_the_start_in_tables_too():
    model = Model("table b(t); x' = r*b(t); x(0) = 0; observe y ~ Normal(x, 1)")
    table = epigen.Table(["2020-02-01", "2020-03-03"], [0, 1], "step")
    likelihood = model.likelihood({"date": ["2020-03-05"], "y": [7]}, "r", {"b": table}, start="2020-03-01")
    assert likelihood([3]) == pytest.approx(stats.norm.logpdf(7, 6))


@pytest.mark.parametrize(
    ("text", "options", "method"),
    [
        (DECAY, {"scheme": "rk4", "dt": 0.01}, "differences"),
        ("space z in [0, 1]; u' = diff(u, z, 2) - r*u; u(0) = 100; x = integral(u, z)", {"grid": 4}, "differences"),
        ("next(x) = x*exp(-r/2); x(0) = 100", {"dt": 0.5}, "variational"),
    ],
)
def test_other_kinds_of_model_and_scheme(text, options, method):
    likelihood = Model(f"{text}; observe y ~ Normal(x, 2)").likelihood({"t": TIMES, "y": LEFT + 1}, "r", **options)
    assert likelihood.gradient_method == method
    assert likelihood([0.5]) == pytest.approx(4 * stats.norm.logpdf(1, 0, 2), rel=1e-7)
    assert likelihood.gradient([0.5]) == pytest.approx([-(TIMES * LEFT).sum() / 4], rel=1e-6)


BOUNDED = Model(f"{DECAY}; observe y ~ Binomial(x, p); p + r <= 1.5; p = 0.1")


def test_many_points_and_those_outside_the_bounds():
    likelihood = BOUNDED.likelihood({"t": TIMES, "y": [9, 5, 3, 1]}, ["r", "p"])
    points = np.array([[[0.5, 0.1], [-1, 0.1], [0.1, 1.2]], [[1.4, 0.9], [1.4, 0.1], [np.nan, 0.1]]])
    values, gradients = likelihood.value_and_gradient(points)
    assert likelihood.bounds.tolist() == [[0, math.inf], [0, 1]]
    assert (values == likelihood(points)).all()
    assert np.isfinite(values).tolist() == [[True, False, False], [False, False, False]]
    assert [likelihood(x) for x in points.reshape(-1, 2)] == pytest.approx(values.ravel(), rel=1e-12)
    assert gradients[0, 0] == pytest.approx(pickle.loads(pickle.dumps(likelihood)).gradient(points[0, 0]))
    assert np.isnan(gradients[~np.isfinite(values)]).all()
    with pytest.raises(epigen.ArgumentError, match="2 numbers along its last axis"):
        likelihood([1, 2, 3])


COUNTED = Model(f"{DECAY}; observe cases ~ Poisson(incidence(loss))")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("day,cases / 1,5 / 2,-3", {}, r'line 3 \(day 2\): "cases" is -3, .* a count'),
        ("day,cases / 1,5.5 / 2,3", {}, r'line 2 \(day 1\): "cases" is 5.5'),
        ("day,cases / 1,5 / 2,3", {"start": 1.5}, r"line 2 \(day 1\) lies before the start"),
        ("date,cases / 2020-03-01,5", {"start": "2020-03-02"}, "line 2 .* before the start of the run, 2020-03-02"),
        ("date,cases / 2020-03-01,5 / 2020-03-02,5", {}, "Give the date at which"),
        ("year,cases / 1990,5 / 1991,5", {}, "begin at 1990"),
        ("day,case / 1,5", {}, 'No column "cases". Did you mean "case"'),
        ("day,cases / 0,5 / 1,3", {}, r"line 2 \(day 0\).* impossible.* Poisson\(mean = 0\).* earlier start"),
        ("day,cases / 1,NA / 2,NA / 3,NA", {"header": True}, "all are missing"),
        ("day,cases / 1,5", {"estimate": ["rr"]}, 'Did you mean "r"'),
        ("day,cases / 1,5", {"estimate": ["r", "r"]}, "twice"),
        ("day,cases / 1,5", {"estimate": ["loss"]}, "is a definition"),
        ("day,cases / 1,5", {"estimate": {"r": 0.3}}, "A first guess belongs in values"),
        ("day,cases / 1,5", {"values": {"r": -1}}, "first guess"),
        ("day,cases / 1,5", {"scheme": "gillespie"}, "is stochastic"),
    ],
)
def test_bad_data_and_arguments_are_named(text, options, cause, tmp_path):
    (path := tmp_path / "cases.csv").write_text(text.replace(" / ", "\n"))
    with pytest.raises(epigen.ArgumentError, match=cause):
        COUNTED.likelihood(path, **{"estimate": ["r"], **options})


def test_a_model_that_observes_nothing_or_a_density():
    with pytest.raises(epigen.ModelError, match="observes nothing"):
        Model(DECAY).likelihood({"t": [1], "y": [1]}, "r")
    with pytest.raises(epigen.ModelError, match="at every age or place"):
        Model(f"age a in [0, 1]; {DECAY}; observe y ~ Poisson(x)").likelihood({"t": [1], "y": [1]}, "r", dt=0.1)
