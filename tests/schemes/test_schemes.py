"""Fixed-step schemes: the compiled step, and what each scheme promises."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from conftest import WHOLE_SUITE, load
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import epigen
from epigen import Model, Tableau
from epigen.algebra.arithmetic import Arithmetic
from epigen.step.evaluation import take_step

RATES = (
    "{k}*{a}", "{k}*{a}*{b}", "{k}*{a}*{b}/(1 + {a} + {b})", "{k}*(1 + sin(3*t)/2)*{a}", "{k}*{a}^(3/2)",
    "{k}*{a}*exp(-{b})", "{k}*{a}^q", "({k} if {b} > 0.5 else 2*{k})*{a}", "min({k}, {b})*{a}", "{k}*{a}*log(2 + {b})",
)  # fmt: skip


@st.composite
def random_models(draw):
    states = [f"x{i}" for i in range(draw(st.integers(2, 5)))]
    lines = [f"-> {x} : {draw(st.integers(1, 9))}/10; {x}(0) = {draw(st.integers(1, 99))}/101" for x in states]
    for i in range(draw(st.integers(2, 7))):
        a, b, target = (draw(st.sampled_from(states)) for _ in range(3))
        rate = draw(st.sampled_from(RATES)).format(k=f"k{i}", a=a, b=b)
        lines.append(f"{a} -> {target if target != a else ''} : {rate}; k{i} = {draw(st.integers(1, 30))}/7")
    return Model("\n".join([*lines, "q = 1.3"]))


def assert_compiled_step_is_symbolic_step(model, scheme, dt=0.0625):
    step, arithmetic = model.scheme(scheme).step, Arithmetic()
    given = {**step.system.defaults, **step.system.initial, epigen.t: sp.Rational(1, 4), epigen.dt: sp.Rational(dt)}
    with mpmath.workdps(50):
        exact = list(map(float, take_step(step, arithmetic, {x: arithmetic.number(v) for x, v in given.items()})))
    for run in (model.simulate, model.sweep):
        result = run([0.25, 0.25 + dt], scheme=scheme, dt=dt)
        assert [result[x][-1] for x in model.states] == pytest.approx(exact, rel=1e-12)


SCHEMES = ["rk4", "nsfd", "kahan", "mprk22", Tableau([["1/2"]], [1])]


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_compiled_step_equals_symbolic_step(scheme):
    """The model has every kind of rate, each once with another state and once with the source alone."""
    lines = [f"-> x{i} : {i + 1}/10; x{i}(0) = {17 * i + 20}/101" for i in range(4)]
    for i, rate in enumerate(2 * RATES):
        source, target = f"x{i % 4}", f"x{(i + 1) % 4}" if i % 3 else ""
        other = f"x{(i + 2 + i // 4 % 2) % 4}" if i < len(RATES) else source
        lines.append(f"{source} -> {target} : {rate.format(k=f'k{i}', a=source, b=other)}; k{i} = {i + 1}/17")
    assert_compiled_step_is_symbolic_step(Model("\n".join([*lines, "q = 1.3"])), scheme)


@pytest.mark.skipif(not WHOLE_SUITE, reason="each example is a kernel to build")
@pytest.mark.filterwarnings("ignore::epigen.EpigenWarning")
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@settings(max_examples=4)
@given(random_models())
def test_compiled_steps_of_random_models(scheme, model):
    assert_compiled_step_is_symbolic_step(model, scheme)


def crowd(size):
    """A model in which every state depends on every other."""
    lines = [
        f"x{i} -> x{(i + 1) % size} : {i % 3 + 1}*x{i}*x{(7 * i + 2) % size}/N; x{i}(0) = {i + 1}" for i in range(size)
    ]
    return Model("\n".join([*lines, "N = " + " + ".join(f"x{i}" for i in range(size))]))


@pytest.mark.parametrize(("scheme", "size"), [("rk4", 150), ("kahan", 12), ("mprk22", 40)])
def test_large_models(scheme, size):
    assert_compiled_step_is_symbolic_step(crowd(size), scheme)


def test_nonlinear_text_is_solved_by_newton():
    model = Model("x' = -x^3 - sin(x); x(0) = 2")
    scheme = "(next(x) - x)/dt = theta*next(x') + (1 - theta)*x'; theta = 1/2"
    result = model.sweep([0, 0.1], {"theta": [0.5, 1]}, scheme=scheme, dt=0.1)

    def f(x):
        return -(x**3) - np.sin(x)

    expected = [brentq(lambda x: (x - 2) / 0.1 - w * f(x) - (1 - w) * f(2), 0, 2, xtol=1e-15) for w in (0.5, 1)]
    assert result["x"][:, -1] == pytest.approx(expected, rel=1e-13)


def test_newton_without_a_root_is_an_error():
    with pytest.raises(epigen.SimulationError, match="Newton"):
        Model("x' = x^2; x(0) = 1").simulate([0, 1], scheme="next(x) = x + dt*next(x)^2", dt=1)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("next(x) = x + dt*x'", r"does not determine next\(y\)"),
        ("next(x) = x - dt*Nbeat*x; next(y) = y", 'Did you mean "Nbeta"'),
        ("rk5", 'Did you mean "rk4"'),
    ],
)
def test_bad_schemes(scheme, message):
    with pytest.raises(epigen.EpigenError, match=message):
        load("whooping_cough").compile(scheme)


@pytest.mark.parametrize("scheme", ["nsfd", "mpe", "mprk22"])
def test_positive_schemes_at_large_steps(scheme):
    result = load("sir").sweep(np.arange(0, 1e4, 1000), {"beta": 3}, scheme=scheme, dt=[10, 100, 1000])
    assert min(result[x].min() for x in "SIR") >= 0
    assert np.allclose(result["N"], 1, rtol=0, atol=1e-13) == (scheme != "nsfd")


@pytest.mark.parametrize("scheme", ["mpe", "mprk22"])
def test_patankar_finds_the_flows_of_equations(scheme):
    result = load("sirc_seasonal").simulate(np.arange(50), scheme=scheme, dt=0.25)
    assert sum(result[x] for x in "SIRC") == pytest.approx(1, abs=1e-13)


def test_other_schemes_warn_and_do_not_clip():
    with pytest.warns(epigen.EpigenWarning, match='"S" is negative at t = 30'):
        result = load("sir").simulate([0, 10, 20, 30], {"beta": 3}, scheme="euler", dt=10)
    assert result["S"][-1] < 0


def test_fixed_steps_land_on_each_output():
    times = np.array([0.1, 0.4, 0.45, 0.45, 1.0, 1.33])
    result = Model("x' = 1; x(0) = 0.1").simulate(times, scheme="euler", dt=0.1)
    assert result["x"] == pytest.approx(times, rel=1e-14)
    assert result.steps == 3 + 1 + 6 + 4
