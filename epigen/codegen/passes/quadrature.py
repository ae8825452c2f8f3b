"""Integrals as weighted sums over the nodes: by the trapezoidal rule, or by rectangles that leave out the last node.

On an open axis the last node of a field pools all that lies beyond it. An integrand that is a formula has no such
node, so its tail is summed apart, by the midpoint rule in the logarithm of the distance from the grid.
"""

import sympy as sp

from epigen.algebra.functions import DomainIntegral, IndexSum, NodeSum, Tail, choose
from epigen.codegen.expressions.builder import Otherwise
from epigen.codegen.layout import TAIL_POINT, TAIL_POINTS, RoutineScope
from epigen.codegen.passes.profiles import holds_fields
from epigen.system import Axis

#: The distances at which a tail is summed span this many e-folds, centred on the length of the grid.
TAIL_SPAN = 50


def quadrature(integral: DomainIntegral | Tail, scope: RoutineScope, trapezoidal: bool) -> sp.Expr:
    """Return an integral as sums. Integrals inside it stay as they are."""
    integrand, axes = integral.args[0], scope.layout.system.axes
    if isinstance(integral, Tail):
        return _tail(integrand, axes[0])
    weight = sp.Mul(*(_weight(axis, trapezoidal) for axis in axes))
    number, rest = integrand.as_coeff_Mul()
    total = number * sp.Mul(*(axis.spacing for axis in axes)) * NodeSum(weight * rest)
    return total + _tail(integrand, axes[0]) if axes[0].is_open and not holds_fields(integrand, scope) else total


def _weight(axis: Axis, trapezoidal: bool) -> sp.Expr:
    if axis.periodic:
        return sp.S.One
    first = sp.S.Half if trapezoidal else sp.S.One
    last = sp.S.Half if trapezoidal or axis.is_open else sp.S.Zero
    return choose(sp.Eq(axis.distance(-1), 0), first, choose(sp.Eq(axis.distance(1), 0), last, 1))


def _tail(integrand: sp.Expr, axis: Axis) -> sp.Expr:
    length, width = axis.spacing * axis.intervals, sp.Rational(TAIL_SPAN, TAIL_POINTS)
    distance = length * sp.exp(width * (TAIL_POINT + sp.S.Half) - sp.Rational(TAIL_SPAN, 2))
    inner = {part: part for part in integrand.atoms(DomainIntegral, Tail)}
    value = integrand.xreplace({**inner, axis.coordinate: axis.low + length + distance})
    # Far out a formula may overflow to NaN where its value is 0.
    return width * IndexSum(Otherwise(value * distance, 0), TAIL_POINT)
