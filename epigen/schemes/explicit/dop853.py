"""Dormand and Prince's method of order 8, with estimates of orders 5 and 3 and dense output of order 7.

Their estimate is the square of that of order 5, over that of order 3. It is far too small wherever the first passes
through 0: on the flank of a pulse, and where `dt` times a decay rate is about 5.65. Near that limit of stability the
dense output is also 15 to 65 times as far off as it says. So a null rule of order 6 is added to the first (as in
Berntsen and Espelid 1991, ACM TOMS 17). The two seldom vanish together.
"""

from functools import cache

import sympy as sp

from epigen.schemes.explicit.dop853_coefficients import B3, E5, ROUNDING, A, D
from epigen.schemes.explicit.runge_kutta import add_stages, advanced, weighted
from epigen.step.builder import StepBuilder
from epigen.step.control import TINY, control_by_estimate
from epigen.step.norms import error_norm
from epigen.step.statements import THETA, Control, Step, Vector
from epigen.system import DT, System, T

#: The stages that are accurate enough for a rule of order 6.
ACCURATE_STAGES = (0, 5, 6, 7, 8, 9, 10)
#: With this factor on the null rule, every output of 99 in 100 runs of forced, logistic and pulsed equations is within
#: ten times `rtol`. Its weights are then about `NULL_RULE_NOISE` times those of order 5, as is their rounding error.
NULL_RULE_SCALE, NULL_RULE_NOISE = sp.Rational(1, 50), 640
#: Where the higher estimates are no longer small beside that of order 3, the error counts up to this many times.
STIFF_MARGIN = 4
#: The length of its interval of stability on the negative real axis.
STABILITY_LIMIT = 6.3


@cache
def null_rule() -> list[sp.Expr]:
    """Return the weights of the sixth divided difference of the accurate stages."""
    nodes = {i: sp.Add(*A[i]) for i in ACCURATE_STAGES}
    exact = {
        i: NULL_RULE_SCALE / sp.Mul(*(c - other for other in nodes.values() if other != c)) for i, c in nodes.items()
    }
    return [sp.Rational(str(exact[i].evalf(30))) if i in exact else sp.S.Zero for i in range(max(nodes) + 1)]


def _interpolant(coefficients: list[sp.Expr]) -> sp.Expr:
    """Return `theta*(c0 + (1 - theta)*(c1 + theta*(c2 + ...)))`."""
    result = sp.S.Zero
    for k, coefficient in reversed(list(enumerate(coefficients))):
        result = (1 - THETA if k % 2 else THETA) * (coefficient + result)
    return result


def dop853(system: System) -> Step:
    builder = StepBuilder(system)
    k: list[Vector] = []
    add_stages(builder, A[:12], k)
    builder.combine(builder.y_next, advanced(builder, A[12], k))
    k.append(builder.rates("k13", T + DT, builder.y_next))
    change = builder.y_next.each - builder.y.each
    norm = error_norm(builder)
    fifth = norm.squared("norm5", builder.combine("estimate5", DT * weighted(E5, k)))
    sixth = norm.with_noise(NULL_RULE_NOISE).squared(
        "norm6", builder.combine("estimate6", DT * weighted(null_rule(), k))
    )
    third = norm.squared("norm3", builder.combine("estimate3", change - DT * weighted(B3, k)))
    high = builder.let("high", fifth + sixth)
    share = builder.let("share", high / (high + third / 100 + TINY))
    control_by_estimate(builder, high * share * (1 + (STIFF_MARGIN * share) ** 2), 8)
    start = len(builder.statements)
    add_stages(builder, A[13:], k)
    parts = [change, DT * k[0].each - change, 2 * change - DT * (k[0].each + k[12].each)]
    parts += [builder.combine(f"dense{i}", DT * weighted(row, k)).each for i, row in enumerate(D, 4)]
    dense = builder.combination(builder.vector("sample"), builder.y.each + _interpolant(parts))
    control = Control(dense, builder.take(start), (k[0], k[12]), stability=STABILITY_LIMIT)
    return builder.finish(control=control, rounding=ROUNDING)
