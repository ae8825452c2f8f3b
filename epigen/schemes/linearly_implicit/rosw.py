"""ROS34PW2 (Rang and Angermann 2005, BIT 45), a W-method of order 3 with dense output of order 2.

It keeps its order with any matrix in place of the Jacobian, so on a rectangle its solves can be split.
"""

import math

import sympy as sp

from epigen.schemes.explicit.runge_kutta import weighted
from epigen.schemes.linearly_implicit.rosenbrock import stage_solver, stiff_norm, time_derivative
from epigen.step.builder import StepBuilder
from epigen.step.control import control_by_estimate, numbers
from epigen.step.dense_output import checked_dense_output
from epigen.step.statements import Control, Step, Vector
from epigen.system import DT, System, T

_ROWS = numbers("""
    0 0 0 0; 0.87173304301691801 0 0 0; 0.84457060015369423 -0.11299064236484185 0 0; 0 0 1 0;
    0.435866521508459 0 0 0; -0.87173304301691801 0.435866521508459 0 0;
    -0.90338057013044082 0.054180672388095326 0.435866521508459 0;
    0.24212380706095346 -1.2232505839045147 0.54526025533510214 0.435866521508459;
    0.24212380706095346 -1.2232505839045147 1.545260255335102 0.435866521508459;
    0.37810903145819369 -0.096042292212423178 0.5 0.2179332607542295;
""")
ALPHA, GAMMA, B, EMBEDDED = (sp.Matrix(rows) for rows in (_ROWS[:4], _ROWS[4:8], _ROWS[8:9], _ROWS[9:]))
#: The order needs no refinement of a solve, but a stiff state is accurate only with all that drives it.
SWEEPS = 1


def rosw(system: System) -> Step:
    builder, inverse = StepBuilder(system), GAMMA.inv()
    first = builder.rates("f1", T, builder.y)
    solve, forcing = stage_solver(builder, GAMMA[0, 0], SWEEPS), time_derivative(builder)
    k: list[Vector] = []
    # The stages are GAMMA times those of the paper, which saves the products with the Jacobian.
    for i in range(4):
        stage = builder.combine(f"y{i + 1}", builder.y.each + weighted((ALPHA * inverse)[i, :], k))
        slope = builder.rates(f"f{i + 1}", T + sum(ALPHA[i, :]) * DT, stage) if k else first
        right = DT * slope.each - weighted(inverse[i, :], k) + sum(GAMMA[i, :]) * forcing
        k.append(solve(f"k{i + 1}", builder.combine(f"right{i + 1}", right)))
    builder.combine(builder.y_next, builder.y.each + weighted(B * inverse, k))
    last = builder.rates("f_next", T + DT, builder.y_next)
    errors = builder.combine("estimate", weighted((B - EMBEDDED) * inverse, k))
    norm = stiff_norm(builder, solve, GAMMA[0, 0])
    change, bend = (weighted(row * inverse, k) for row in (B, bend_weights()))
    dense, inside = checked_dense_output(builder, solve, change, [bend], norm)
    control_by_estimate(builder, norm.squared("norm", errors) + inside, 3)
    return builder.finish(control=Control(dense, (), (first, last), stability=math.inf), rounding=1e-15)


def bend_weights() -> sp.Matrix:
    """Return the `c` for which the weights `theta*(B + (1 - theta)*c)` give the solution at the share `theta`.

    They meet the three conditions of order 2 for a W-method, and that for a state that is infinitely stiff (Hairer and
    Wanner 1996, sections IV.7 and VI.4). A Hermite interpolant would magnify such a state's error by its decay rate.
    """
    ones = sp.ones(4, 1)
    nodes = ALPHA * ones
    stiff = (ALPHA + GAMMA).inv() * nodes.multiply_elementwise(nodes)
    conditions = sp.Matrix.hstack(ones, nodes, GAMMA * ones, stiff)
    return (sp.Matrix([[0, -sp.S.Half, 0, -1]]) * conditions.inv()).applyfunc(lambda c: sp.Rational(str(c.evalf(17))))
