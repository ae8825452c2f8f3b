"""Dormand and Prince's method of order 8, with estimates of orders 5 and 3 and dense output of order 7."""

import sympy as sp

from epigen.schemes.explicit.dop853_coefficients import B3, E5, ROUNDING, A, D
from epigen.schemes.explicit.runge_kutta import add_stages, advanced, weighted
from epigen.step.builder import StepBuilder
from epigen.step.control import TINY, control_by_estimate, error_weights, nested, squared_norm
from epigen.step.statements import THETA, Control, Step, Vector
from epigen.system import DT, System, T

#: Two safeguards hold the dense output to the tolerance where stability begins to limit the step. On the test equation
#: y' = z*(y - g(t)) + g'(t), with z*dt from -4 to -7, it is otherwise 15 to 65 times as far off as the estimate says,
#: and near -5.65 the estimate is 0. So this share of the difference between the last two stages, which are at one time
#: and agree to order 5, counts as an estimate as well.
LAST_STAGES = sp.Rational(1, 10)
#: And where the estimate of order 5 is no longer small beside that of order 3, the error counts up to this many times.
STIFF_MARGIN = 4


def dop853(system: System) -> Step:
    builder = StepBuilder(system)
    k: list[Vector] = []
    add_stages(builder, A[:12], k)
    builder.combine(builder.y_next, advanced(builder, A[12], k))
    k.append(builder.rates("k13", T + DT, builder.y_next))
    change = builder.y_next.each - builder.y.each
    weights = error_weights(builder, builder.y, builder.y_next)
    fifth = squared_norm(builder, "norm5", builder.combine("estimate5", DT * weighted(E5, k)), weights)
    at_end = builder.combine("estimate_end", LAST_STAGES * DT * (k[12].each - k[11].each))
    fifth = builder.let("norm5", fifth + squared_norm(builder, "norm_end", at_end, weights))
    third = squared_norm(builder, "norm3", builder.combine("estimate3", change - DT * weighted(B3, k)), weights)
    share = builder.let("share", fifth / (fifth + third / 100 + TINY))
    control_by_estimate(builder, fifth * share * (1 + (STIFF_MARGIN * share) ** 2), 8)
    start = len(builder.statements)
    add_stages(builder, A[13:], k)
    parts = [change, DT * k[0].each - change, 2 * change - DT * (k[0].each + k[12].each)]
    parts += [builder.combine(f"dense{i}", DT * weighted(row, k)).each for i, row in enumerate(D, 4)]
    dense = builder.combination(builder.vector("sample"), builder.y.each + nested(THETA, parts))
    control = Control(dense, builder.take(start), (k[0], k[12]), stability=6.3)
    return builder.finish(control=control, rounding=ROUNDING)
