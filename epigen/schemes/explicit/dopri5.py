"""Dormand and Prince's pair of orders 5 and 4, with Shampine's dense output.

Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I (1993), sections II.5 and II.6.
"""

import sympy as sp

from epigen.schemes.explicit.runge_kutta import add_stages, advanced, weighted
from epigen.step.builder import StepBuilder
from epigen.step.control import control_by_estimate, numbers
from epigen.step.dense_output import checked_dense_output
from epigen.step.norms import error_norm
from epigen.step.statements import Control, Step, Vector
from epigen.system import DT, System, T

*A, B, E, D = numbers("""
    ; 1/5; 3/40 9/40; 44/45 -56/15 32/9; 19372/6561 -25360/2187 64448/6561 -212/729;
    9017/3168 -355/33 46732/5247 49/176 -5103/18656;
    35/384 0 500/1113 125/192 -2187/6784 11/84;
    71/57600 0 -71/16695 71/1920 -17253/339200 22/525 -1/40;
    -12715105075/11282082432 0 87487479700/32700410799 -10690763975/1880347072 701980252875/199316789632
    -1453857185/822651844 69997945/29380423;
""")
#: The share of a step over which a defect keeps its sign, and so adds up to an error.
DEFECT_SHARE = sp.Rational(1, 4)


def dopri5(system: System) -> Step:
    builder = StepBuilder(system)
    k: list[Vector] = []
    add_stages(builder, A, k)
    builder.combine(builder.y_next, advanced(builder, B, k))
    k.append(builder.rates("k7", T + DT, builder.y_next))
    norm = error_norm(builder)
    at_end = norm.squared("norm", builder.combine("estimate", DT * weighted(E, k)))
    change, first, last, quartic = DT * weighted(B, k), DT * k[0].each, DT * k[6].each, DT * weighted(D, k)
    bends = [first - change, 2 * change - first - last + quartic, -quartic]

    def as_error(name: str, defect: Vector) -> Vector:
        return builder.combine(name, DEFECT_SHARE * defect.each)

    dense, inside = checked_dense_output(builder, as_error, change, [sp.expand(bend) for bend in bends], norm)
    control_by_estimate(builder, at_end + inside, 5)
    return builder.finish(control=Control(dense, (), (k[0], k[6]), stability=3.3))
