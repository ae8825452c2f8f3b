"""Defect control of dense output (Enright 1989, SIAM J. Numer. Anal. 26).

An embedded estimate is of the local error at the end of a step. It misses the interpolation error where its own leading
term changes sign, and in a stiff state, which is right at the end of any step. The defect `u' - f(t, u)` of the
interpolant `u` does not.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import sympy as sp

from epigen.step.builder import StepBuilder
from epigen.step.norms import Norm
from epigen.step.statements import THETA, Combine, Vector
from epigen.system import DT, T

#: The values of `theta` at which the defect is sampled. One alone could fall on a root of the error.
DEFECT_ABSCISSAE = (sp.Rational(1, 4), sp.Rational(2, 3))


def checked_dense_output(
    builder: StepBuilder,
    as_error: Callable[[str, Vector], Vector],
    change: sp.Expr,
    bends: Sequence[sp.Expr],
    norm: Norm,
) -> tuple[Combine, sp.Expr]:
    """Return the output `y + theta*(change + (1 - theta)*(b0 + theta*b1 + ...))`, and the squared norm of its error.

    `as_error` names the error that `dt` times a defect implies: its integral over a part of the step or, for a stiff
    state, the defect over the decay rate. The stage equations of a linearly implicit scheme give both.
    """
    stored = [builder.combine(f"bend{i}", bend).each for i, bend in enumerate(bends)]
    bend = reduce(lambda higher, lower: lower + THETA * higher, reversed(stored))
    value = builder.y.each + THETA * (builder.combine("change", change).each + (1 - THETA) * bend)
    errors = []
    for i, theta in enumerate(DEFECT_ABSCISSAE):
        point, slope = (sp.expand(part.xreplace({THETA: theta})) for part in (value, value.diff(THETA)))
        rates = builder.rates(f"f_inside{i}", T + theta * DT, builder.combine(f"inside{i}", point))
        error = as_error(f"error_inside{i}", builder.combine(f"defect{i}", slope - DT * rates.each))
        errors.append(norm.squared("norm_inside", error))
    return builder.combination(builder.vector("sample"), value), sp.Add(*errors)
