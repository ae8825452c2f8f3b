"""Dormand and Prince's method of order 8, with estimates of orders 5 and 3 and dense output of order 7."""

from epigen.schemes.explicit.dop853_coefficients import B3, E5, ROUNDING, A, D
from epigen.schemes.explicit.runge_kutta import add_stages, advanced, weighted
from epigen.step.builder import StepBuilder
from epigen.step.control import TINY, control_by_estimate, error_weights, nested, squared_norm
from epigen.step.statements import THETA, Control, Step, Vector
from epigen.system import DT, System, T


def dop853(system: System) -> Step:
    builder = StepBuilder(system)
    k: list[Vector] = []
    add_stages(builder, A[:12], k)
    builder.combine(builder.y_next, advanced(builder, A[12], k))
    k.append(builder.rates("k13", T + DT, builder.y_next))
    change = builder.y_next.each - builder.y.each
    weights = error_weights(builder, builder.y, builder.y_next)
    fifth = squared_norm(builder, "norm5", builder.combine("estimate5", DT * weighted(E5, k)), weights)
    third = squared_norm(builder, "norm3", builder.combine("estimate3", change - DT * weighted(B3, k)), weights)
    control_by_estimate(builder, fifth * builder.let("share", fifth / (fifth + third / 100 + TINY)), 8)
    start = len(builder.statements)
    add_stages(builder, A[13:], k)
    parts = [change, DT * k[0].each - change, 2 * change - DT * (k[0].each + k[12].each)]
    parts += [builder.combine(f"dense{i}", DT * weighted(row, k)).each for i, row in enumerate(D, 4)]
    dense = builder.combination(builder.vector("sample"), builder.y.each + nested(THETA, parts))
    control = Control(dense, builder.take(start), (k[0], k[12]), stability=6.3)
    return builder.finish(control=control, rounding=ROUNDING)
