"""Models and schemes that are wrong in one branch or one event, against plain arithmetic in Python.

Each formula is written so that both epigen and `eval` read it.
"""

import math
import random
from fractions import Fraction
from itertools import product

import pytest
from conftest import WHOLE_SUITE

from epigen import Model

SEEDS = range(50 if WHOLE_SUITE else 2)
LEVELS = [3, 40, 500, 70_000]
#: Values on either side of each level, and in the narrowest window.
PLACES = [Fraction(1, 3), *(level + Fraction(shift, 7) for level in LEVELS for shift in (-2, 1, 12))]


def value(formula, **names):
    return eval(formula, {"min": min, "max": max, "abs": abs}, names)


def condition(generator):
    name, level = generator.choice("xtk"), generator.choice(LEVELS)
    return generator.choice([f"{name} > {level}", f"2*{name} <= {2 * level}", f"{level} < {name} < {level + 1}"])


def coefficient(generator, depth):
    """Return nested conditionals with a `{}` at each leaf."""
    if not depth or generator.random() < 0.2:
        return "{}"
    first, second = (coefficient(generator, depth - 1) for _ in range(2))
    test = condition(generator) + generator.choice(["", f" and {condition(generator)}", f" or {condition(generator)}"])
    return f"({first} if {test} else {second})"


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_is_0_just_if_the_wrong_leaf_can_be_reached(seed):
    generator = random.Random(seed)
    shape = coefficient(generator, 3)
    leaves = [generator.randint(1, 9) for _ in range(shape.count("{}"))]
    cap = generator.choice(["x", "min(x, 500)", "max(x, 40)", "abs(x - 3)"])
    rate = f"-k*{cap}*{shape.format(*leaves)}"
    leaves[generator.randrange(len(leaves))] += 1
    mutant = f"-k*{cap}*{shape.format(*leaves)}"
    points = (dict(zip("xtk", point)) for point in product(PLACES, repeat=3))
    differs = any(value(f"{rate} != {mutant}", **point) for point in points)
    model = Model(f"x' = {rate}")
    orders = [model.scheme(f"next(x) = x + dt*({f})", budget=math.inf).order() for f in (rate, mutant)]
    assert orders == [1, 0 if differs else 1]


@pytest.mark.parametrize("seed", SEEDS)
def test_order_and_positivity_are_those_of_steps_taken_by_hand(seed):
    generator = random.Random(seed)
    shape = coefficient(generator, 2)
    rates = [generator.randint(1, 9) for _ in range(shape.count("{}"))]
    # For x' = -z*x/dt: a positive step of second order, and mutants that lose the order, the sign, or both.
    factors = ["1/(1 + Z + Z*Z/2)"] * len(rates)
    factors[generator.randrange(len(rates))] = generator.choice(["1/(1 + Z)", "(2 - Z)/(2 + Z)", "(1 - Z)"])
    rate = shape.format(*rates)
    step = "x*" + shape.format(*(factor.replace("Z", f"({c}*dt)") for factor, c in zip(factors, rates)))
    orders, lowest = [], 0
    for point in (dict(zip("xtk", map(float, place))) for place in product(PLACES, repeat=3)):
        exact = [point["x"] * math.exp(-value(rate, **point) * dt) for dt in (2e-3, 1e-3)]
        coarse, fine = (value(step, dt=dt, **point) - x for dt, x in zip((2e-3, 1e-3), exact))
        orders.append(round(math.log2(coarse / fine)) - 1)
        lowest = min(lowest, value(step, dt=10, **point))
    scheme = Model(f"x' = -x*{rate}").scheme(f"next(x) = {step}", budget=math.inf)
    assert scheme.order() == min(orders)
    assert scheme.positive().holds in (None, lowest == 0)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_verdict_on_an_event_is_wrong(seed):
    generator = random.Random(seed)
    amounts = ["x/2", "min(x, k)", "x*k/(1 + k)", "max(0, x - k)", "0", "k", "40", "max(x, k)"]
    shape = coefficient(generator, 2)
    leaves = generator.choices(amounts, [4, 4, 4, 4, 4, 1, 1, 1], k=shape.count("{}"))
    taken = shape.format(*leaves)
    if generator.random() < 0.5:
        leaves[generator.randrange(len(leaves))] = "x/3"
    given, guard = shape.format(*leaves), f"t > 1 and ({condition(generator)})"
    model = Model(f"x -> y : k*x; from start when {guard}: x = x - {taken}, y = y + {given}")
    scheme = model.scheme("mpe", budget=math.inf)
    for verdict, broken in ((scheme.positive(), f"x < {taken}"), (scheme.conservative(), f"{taken} != {given}")):
        assert verdict.holds is not None
        if verdict.holds:
            points = (dict(zip("xtk", point)) for point in product(PLACES, repeat=3))
            assert verdict.certificate.check() and not any(value(f"{guard} and {broken}", **p) for p in points)
        else:
            witness = {name: Fraction(v.p, v.q) for name, v in verdict.witness.items()}
            # An event fires at the boundary of its condition, or within it.
            nudges = product([0, Fraction(1, 10**12), -Fraction(1, 10**12)], repeat=2)
            near = ({**witness, "t": witness["t"] + a, "x": witness["x"] + b} for a, b in nudges)
            assert any(value(f"{guard} and {broken}", **point) for point in near)
