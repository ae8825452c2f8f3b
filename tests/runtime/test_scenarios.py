"""A sweep over named sets of values. Each scenario must equal the plain run with its values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epigen
from epigen import Table
from epigen.errors import ArgumentError, EpigenWarning, UnknownNameError

TIMES = np.array([0, 1.5, 4, 10])


@pytest.fixture(scope="module")
def towns():
    return epigen.Model("""
        index i in ["north", "south"]
        table doses[i](t); table waning(t)
        S[i] -> E[i] : beta[i]*S[i]*I[i]
        E[i] -> I[i] : sigma*E[i] in 2 stages
        S[i] -> V[i] : doses[i]*S[i]
        V[i] -> S[i] : waning*V[i]
        S[i](0) = 1 - seeds; I[i](0) = seeds; E[i](0) = 0; V[i](0) = 0
        sigma = 0.5; seeds = 0.01; sigma >= 0
    """)


SHARED = {"beta": 0.9, "doses": Table([0, 3], [0, 0.1]), "waning": 0.01}
#: For each scenario its parameters and its initial values.
SETS = {
    "baseline": ({}, {}),
    "campaign": ({"doses": {"south": Table([1.3, 2.2, 7.7], [0.3, 0, 0.1], "step"), "north": 0.02}}, {}),
    "lockdown": ({"beta": {"south": 0.2, "north": 0.4}, "seeds": 0.1}, {"V": [0.1, 0.2]}),
    "imported": ({"waning": Table([0.7, 5.1], [0.5, 0])}, {"I": 0.2, "E": [0.05, 0]}),
}
SCENARIOS = {name: values | {f"{x}(0)": y for x, y in initial.items()} for name, (values, initial) in SETS.items()}


def assert_equal_to_plain_sweeps(solver, times, shared, sets, **options):
    scenarios = {name: values | initial for name, (values, initial) in sets.items()}
    runs = solver.sweep(times, shared, scenarios=scenarios, **options)
    options.pop("executor", None)
    for k, (values, initial) in enumerate(sets.values()):
        plain = solver.sweep(times, shared | values, initial, **options)
        assert not plain.failed.any()
        for name in plain:
            np.testing.assert_array_equal(runs[name][k], np.broadcast_to(plain[name], runs[name][k].shape))
    return runs


def test_scenarios_override_values_and_tables():
    model = epigen.Model("table f(t); x' = a*f; x(0) = 0; a = 1")
    scenarios = {"none": {}, "twice": {"a": 2, "x": 1}, "stop": {"f": Table([0, 4], [1, 0], "step"), "x(0)": 5}}
    runs = model.sweep([0, 10], {"f": 3}, scheme="rk4", dt=3, scenarios=scenarios)
    assert runs["x"] == pytest.approx(np.array([[0, 30], [1, 61], [5, 9]]))
    dated = {"early": {"f": Table(["2020-02-01", "2020-03-03"], [1, 0], "step")}, "none": {"f": 1}}
    runs = model.sweep(["2020-03-01", "2020-03-11"], scheme="rk4", dt=3, scenarios=dated)
    assert runs["x"][:, -1] == pytest.approx([2, 10])


@pytest.mark.parametrize(("scheme", "options"), [("rk4", {"dt": 0.5}), ("auto", {"keep": ["I", "peak(I)"]})])
@pytest.mark.parametrize("sigma", [0.3, np.linspace(0.1, 1, 30).reshape(10, 3)])
def test_each_scenario_is_the_plain_sweep(towns, scheme, options, sigma):
    solver, shared = towns.compile(scheme), SHARED | {"sigma": sigma}
    runs = assert_equal_to_plain_sweeps(solver, TIMES, shared, SETS, threads=2, **options)
    assert runs.shape == (4, *np.shape(sigma))
    with ThreadPoolExecutor(2) as executor:
        assert_equal_to_plain_sweeps(solver, TIMES, shared, SETS, executor=executor, **options)


VALUES = st.sampled_from([0.1, 0.7, [0.2, 0.3], [[0.1], [0.2], [0.3]], [[[0.4, 0.5]], [[0.6, 0.7]]]])
TABLES = st.sampled_from([0.2, SHARED["doses"], Table([1.1, 6], [[0, 1], [1, 0]], "step")])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(
            st.fixed_dictionaries({}, optional={"beta": VALUES, "doses": TABLES, "seeds": st.floats(0, 0.5)}),
            st.fixed_dictionaries({}, optional={"S": VALUES, "E": VALUES}),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_any_mix_of_values_and_arrays(towns, sets):
    assert_equal_to_plain_sweeps(towns.compile("rk4"), TIMES, SHARED, dict(enumerate(sets)), dt=0.5)


def test_a_scenario_overrides_stages_given_either_way(towns):
    scenarios = {"all": {"E": 0.3}, "one": {"E_2(0)": 0.4}}
    for initial in ({"E": 0.1}, {"E_1": 0.1, "E_2": 0.2}):
        runs = towns.sweep([0], SHARED, initial, "rk4", dt=1, scenarios=scenarios)
        assert runs["E"][:, 0, 0] == pytest.approx([0.3, 0.5])


def test_fields_may_be_profiles_numbers_or_formulas():
    model = epigen.Model("space z in [0, 1]; u' = D*diff(u, z, 2) - u; u(0) = z*(1 - z); D = 0.01")
    profile = np.linspace(0, 1, 9)
    sets = {"formula": ({}, {}), "number": ({"D": 0.02}, {"u": 2}), "profile": ({}, {"u": profile})}
    for more in ({}, {"several": ({}, {"u": [profile, 1 - profile]})}):
        assert_equal_to_plain_sweeps(model.compile("rk4"), [0, 1], {}, sets | more, dt=0.1, grid=8)
    del sets["profile"]
    with ThreadPoolExecutor(2) as executor:
        assert_equal_to_plain_sweeps(model.compile("rk4"), [0, 1], {}, sets, dt=0.1, grid=8, executor=executor)


def test_scenarios_with_age_have_their_own_tables():
    model = epigen.Model("age a in [0, last]; table mu(a); S' = -mu*S; at a = 0: S = 1; S(0) = 1; last = 4")
    sets = {"flat": ({"mu": 0.1}, {}), "rising": ({"mu": Table([0, 3], [0, 1]), "last": 8}, {})}
    assert_equal_to_plain_sweeps(model.compile(), [0, 2], {}, sets, grid=8)
    with pytest.raises(ArgumentError, match='"flat" and "rising" have different grids'):
        model.sweep([0, 2], dt=0.5, scenarios={name: values for name, (values, _) in sets.items()})


def test_a_stiff_scenario_is_handed_over_with_its_table():
    solver = epigen.Model("table f(t); x' = k*(f - x) - x^2; x(0) = 0").compile()
    sets = {"slow": ({"k": 1, "f": 2}, {}), "stiff": ({"k": 1e7, "f": Table([0, 5, 10], [1, 3, 2])}, {})}
    runs = assert_equal_to_plain_sweeps(solver, TIMES, {}, sets)
    assert "+" in runs.scheme
    assert runs["x"][1, 1:] == pytest.approx([1.6, 2.6, 2], rel=1e-5)


@pytest.mark.parametrize(("scheme", "options"), [("gillespie", {}), ("binomial", {"dt": 0.5})])
def test_stochastic_scenarios_share_their_random_numbers(scheme, options):
    solver = epigen.Model("table f(t); A -> B : k*f*A; A(0) = 50; B(0) = 0").compile(scheme)
    sets = {"baseline": ({}, {}), "stop": ({"f": Table([0, 2], [1, 0], "step")}, {"A": 70})}
    shared, options = {"f": 1, "k": [0.1, 0.2, 0.3]}, options | {"seed": 3}
    assert assert_equal_to_plain_sweeps(solver, TIMES, shared, sets, runs=25, **options).shape == (2, 3, 25)
    assert assert_equal_to_plain_sweeps(solver, TIMES, shared, sets, runs=0, **options).shape == (2, 3, 0)
    assert_equal_to_plain_sweeps(solver, TIMES, shared | {"k": 0.1}, sets, **options)
    with ThreadPoolExecutor(2) as executor:
        assert_equal_to_plain_sweeps(solver, TIMES, shared, sets, runs=25, executor=executor, **options)


@pytest.mark.parametrize(
    ("scenarios", "error", "message"),
    [
        ({"a": {"beta": 1}, "b": {}}, ArgumentError, 'scenario "b": No value for beta'),
        ({"a": {"bta": 1}}, UnknownNameError, 'scenario "a": .* Did you mean "beta"'),
        ({"a": {"beta(0)": 1}}, UnknownNameError, 'scenario "a"'),
        ({"a": {"beta": 1, "I": 1, "I(0)": 2}}, ArgumentError, 'scenario "a": .* same initial value'),
        ({"a": {"beta": Table([0], [1])}}, ArgumentError, 'scenario "a": "beta" takes numbers'),
        ({"a": {"beta": 1}, "b": {"beta": 1, "sigma": -1}}, ArgumentError, 'out of bounds.* scenario "b"'),
        ({"a": {"beta": [[1], [2]]}, "b": {"beta": [[1]] * 3}}, ArgumentError, r'broadcast: "a" \(2,\), "b" \(3,\)'),
        ({1: {}, "1": {}}, ArgumentError, "Two scenarios"),
        ({"beta": 0.2}, ArgumentError, 'scenario "beta" must be values by name'),
        ({}, ArgumentError, "sets of values"),
        ([{"beta": 1}], ArgumentError, "sets of values"),
    ],
)
def test_errors_name_the_scenario(towns, scenarios, error, message):
    with pytest.raises(error, match=message):
        towns.sweep(TIMES, {"doses": 0, "waning": 0}, scheme="rk4", dt=1, scenarios=scenarios)


def test_calls_that_make_their_own_sweep_take_no_scenarios():
    model, scenarios = epigen.load("sir"), {"a": {}, "b": {"beta": 1}}
    with pytest.raises(ArgumentError, match="each scenario"):
        model.sensitivities([0, 1], to=["beta", "gamma"], scenarios=scenarios)
    with pytest.raises(ArgumentError, match="option of sweep"):
        model.simulate([0, 1], scenarios=scenarios)


def test_a_scenario_that_fails_leaves_the_others(towns):
    with pytest.warns(EpigenWarning, match='scenario "wild"'):
        runs = towns.sweep(TIMES, SHARED, scheme="rk4", dt=1, scenarios={**SCENARIOS, "wild": {"beta": 1e300}})
    assert runs.failed.tolist() == [False] * 4 + [True]
