"""Each set of weights against its order conditions, at the precision of its digits.

The conditions are those of the rooted trees (Hairer and Wanner 1996, section IV.7). For a Rosenbrock method a vertex
with one child takes ALPHA + GAMMA, and any other takes ALPHA. GAMMA is 0 for an explicit method.
"""

from functools import cache
from math import prod

import mpmath
import numpy as np
import pytest
import sympy as sp

from epigen import Model
from epigen.schemes.explicit import dop853_coefficients as dop853
from epigen.schemes.explicit import dopri5
from epigen.schemes.explicit.dop853 import null_rule
from epigen.schemes.linearly_implicit import rodas, rosw

THETA = sp.Rational(3, 10)


@cache
def trees(order):
    """A tree is the sorted tuple of its branches."""
    if order == 1:
        return {()}
    return {tuple(sorted((*root, branch))) for k in range(1, order) for branch in trees(k) for root in trees(order - k)}


def size(tree):
    return 1 + sum(map(size, tree))


def density(tree):
    return size(tree) * prod(map(density, tree))


def padded(rows, stages):
    rows = [[*row, *[0] * (stages - len(row))] for row in rows]
    return np.array([[mpmath.mpf(sp.S(x).p) / sp.S(x).q for x in row] for row in rows])


def residual(weights, alpha, gamma, order, theta=1, exact=1):
    """Return the largest miss of a condition, relative to the size of its terms. Weights of an error have `exact=0`."""
    stages = len(alpha)
    with mpmath.workdps(40):
        (b,), alpha, gamma = (padded(rows, stages) for rows in ([weights], alpha, gamma or [[]] * stages))

        @cache
        def values(tree, absolute):
            matrix = alpha + gamma if len(tree) == 1 else alpha
            return prod(((abs(matrix) if absolute else matrix) @ values(t, absolute) for t in tree), start=b * 0 + 1)

        return max(
            abs(b @ values(tree, False) - exact * padded([[theta**n]], 1)[0, 0] / density(tree))
            / max(abs(b) @ values(tree, True), 1e-3)
            for n in range(1, order + 1)
            for tree in trees(n)
        )


def hermite(b, last, *higher):
    """The weights of the dense output of Dormand and Prince's methods, at THETA."""
    stages = max(last + 1, *map(len, higher))
    b, first, end, *higher = (
        sp.Matrix([*row, *[0] * (stages - len(row))]) for row in (b, [1], [0] * last + [1], *higher)
    )
    total = 0 * b
    for k, part in reversed(list(enumerate([b, first - b, 2 * b - first - end, *higher]))):
        total = (total + part) * (1 - THETA if k % 2 else THETA)
    return list(total)


def explicit_sets():
    a = [*dopri5.A, dopri5.B]
    yield "dopri5", dopri5.B, a, None, 5, 1, 1, 1e-35
    yield "dopri5 estimate", dopri5.E, a, None, 4, 1, 0, 1e-35
    yield "dopri5 dense", hermite(dopri5.B, 6, dopri5.D), a, None, 4, THETA, 1, 1e-35
    a, precision = dop853.A, 10 * dop853.ROUNDING
    yield "dop853", a[12], a, None, 8, 1, 1, precision
    yield "dop853 fifth", dop853.E5, a, None, 5, 1, 0, precision
    yield "dop853 null rule", null_rule(), a, None, 6, 1, 0, precision
    yield "dop853 third", dop853.B3, a, None, 3, 1, 1, precision
    yield "dop853 dense", hermite(a[12], 12, *dop853.D), a, None, 7, THETA, 1, precision


def rosenbrock_sets():
    alpha, gamma = rosw.ALPHA.tolist(), rosw.GAMMA.tolist()
    yield "rosw", list(rosw.B), alpha, gamma, 3, 1, 1, 1e-15
    yield "rosw embedded", list(rosw.EMBEDDED), alpha, gamma, 2, 1, 1, 1e-15
    yield "rosw embedded, any matrix", list(rosw.EMBEDDED), alpha, None, 2, 1, 1, 1e-15
    yield "rosw dense", list(THETA * (rosw.B + (1 - THETA) * rosw.bend_weights())), alpha, gamma, 2, THETA, 1, 1e-15

    def square(rows):
        return sp.Matrix([[*row, *[0] * (8 - len(row))] for row in rows])

    gamma = (sp.eye(8) / rodas.GAMMA - square(rodas.C)).inv()
    alpha = square([*rodas.A, rodas.B[:6], rodas.B[:7]]) * gamma
    bend = square([[1, THETA, THETA**2]])[:, :3] * square(rodas.H)
    # The coefficients have 16 digits, and are up to a hundred times the weights that they stand for.
    for name, row, order, theta in (
        ("rodas", square([rodas.B]), 5, 1),
        ("rodas embedded", square([rodas.B[:7]]), 4, 1),
        ("rodas dense", THETA * (square([rodas.B]) + (1 - THETA) * bend), 4, THETA),
    ):
        yield name, list(row * gamma), alpha.tolist(), gamma.tolist(), order, theta, 1, 2e-14


@pytest.mark.parametrize("case", [*explicit_sets(), *rosenbrock_sets()], ids=lambda case: case[0])
def test_weights_meet_their_conditions(case):
    _, weights, alpha, gamma, order, theta, exact, precision = case
    assert residual(weights, alpha, gamma, order, theta, exact) < precision
    assert residual(weights, alpha, gamma, order + 1, theta, exact) > 1e-9


def test_a_straight_line_takes_few_steps_at_any_tolerance():
    line = Model("x' = 1; x(0) = 0").simulate([0, 100], scheme="rosw", rtol=1e-13)
    assert line.steps <= 18 and line["x"][-1] == pytest.approx(100, rel=1e-13)
