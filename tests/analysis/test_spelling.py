"""R0 and the equilibria belong to the model: no spelling changes them, and runs and Markov chains agree with them."""

import numpy as np
import pytest
import sympy as sp
from compartments import as_equations, random_model, spellings, without_susceptibles
from conftest import in_arrays_above, load
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from epigen import Model, catalogue

seeds = st.integers(0, 199)
CATALOGUE = [name for name in catalogue.models() if not (load(name).system.dimensions or load(name).system.events)]
#: Symbolic equilibria of these take several seconds in each spelling, so only their steady states are compared.
SLOW = {"treatment", "two_strain", "imperfect_vaccine"}


def points(found, names):
    """Return steady states as a sorted array, with a column for each original name."""
    rows = [dict(sorted((names.get(x, x), float(value)) for x, value in point.items())) for point in found]
    return np.array(sorted((list(row.values()) for row in rows), key=lambda row: [f"{v:.5e}" for v in row]))


def steady_states(model, names):
    return points((point.values for point in model.steady_states()), names)


def formula_at_defaults(model):
    return float(model.R0().subs(model.system.defaults))


@pytest.mark.filterwarnings("ignore:.*may miss")
@pytest.mark.parametrize("name", CATALOGUE)
def test_spellings_of_the_catalogue(name):
    model = load(name)
    model = model.subs(**{x: 0 for x in ("epsilon", "delta") if "seasonal" in name and x in model.parameters})
    radius, rest = model.R0({}), steady_states(model, {})
    for spelling, other, names in spellings(model, seed=1):
        assert (other.R0({}), formula_at_defaults(other)) == pytest.approx((radius, radius), rel=1e-10), spelling
        assert steady_states(other, names) == pytest.approx(rest, rel=1e-9), spelling
    if name not in SLOW and not model.system.lags:
        assert [e.name for e in other.equilibria()] == [e.name for e in model.equilibria()]


@settings(max_examples=8)
@given(seeds)
def test_spellings_of_random_models(seed):
    chain = random_model(seed)
    expected = pytest.approx(chain.secondary_infections(), rel=1e-10)
    for spelling, other, _ in spellings(Model(chain.text()), seed):
        assert other.R0({}) == expected, spelling
    assert formula_at_defaults(other) == expected


# For about half the seeds, elimination takes many seconds in each spelling.
@pytest.mark.parametrize("seed", [1, 3, 4, 6, 9, 11])
def test_steady_states_of_random_models_in_each_spelling(seed):
    model = Model(random_model(seed).text())
    rest = steady_states(model, {})
    for spelling, other, names in spellings(model, seed):
        assert steady_states(other, names) == pytest.approx(rest, rel=1e-7), spelling


@settings(max_examples=10)
@given(seeds)
def test_groups_and_their_unrolled_form(seed):
    chain = random_model(seed)
    model = Model(chain.in_groups(2))
    # Each group meets the others in proportion to a matrix whose largest eigenvalue is 1.
    values = {"C": [[0.25, 0.75], [0.5, 0.5]]}
    unrolled = model.unrolled().subs(C_1_1=0.25, C_1_2=0.75, C_2_1=0.5, C_2_2=0.5)
    expected = pytest.approx(chain.secondary_infections(), rel=1e-9)
    assert (model.R0(values), as_equations(unrolled, sp.expand).R0({})) == (expected, expected)
    with in_arrays_above(0):
        assert model.R0(values) == expected
    found = model.steady_states(values)
    assert found[0]["S"] == pytest.approx([chain.healthy["S"]] * 2)
    assert len(found) > 1 or chain.secondary_infections() < 1
    for point in found:
        at = {unrolled.symbols[f"{x}_{k + 1}"]: v for x in model.states for k, v in enumerate(point[x])}
        rates = [float(rate.xreplace(unrolled.system.defaults | at)) for rate in unrolled.system.rates.values()]
        assert rates == pytest.approx(np.zeros(len(rates)), abs=1e-10)


@settings(max_examples=40)
@given(seeds, st.booleans())
def test_R0_counts_the_secondary_infections_of_the_markov_chain(seed, numbers):
    chain = random_model(seed)
    model = Model(chain.text(numbers))
    expected = pytest.approx(chain.secondary_infections(), rel=1e-10)
    assert model.R0({}) == expected
    # As a number, a death rate that rises with the population adds up with the contact rate beside it.
    assert (numbers and chain.crowded) or as_equations(model).R0({}) == expected


@settings(max_examples=30)
@given(seeds.map(random_model).filter(lambda chain: chain.closed))
def test_eliminating_the_susceptibles(chain):
    model = without_susceptibles(Model(chain.text()), chain.closed, 2)
    assert model.R0({}) == pytest.approx(chain.secondary_infections(), rel=1e-10)


@settings(max_examples=30)
@given(seeds, st.booleans())
def test_a_tiny_seed_grows_just_if_R0_exceeds_1(seed, numbers):
    chain = random_model(seed)
    model = as_equations(Model(chain.text(numbers)))
    radius = model.R0({})
    assume(abs(radius - 1) > 0.02)
    assert chain.seed_grows(model) == (radius > 1)
