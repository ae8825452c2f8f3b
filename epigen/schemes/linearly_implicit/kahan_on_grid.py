"""`kahan` in space."""

import sympy as sp

from epigen.algebra.functions import At
from epigen.step.banded import Stencil, factorise_split, split_matrices
from epigen.step.builder import StepBuilder
from epigen.step.statements import Step
from epigen.system import DT, T, next_value
from epigen.transforms.method_of_lines import SemiDiscreteSystem, interior


def _applied(matrix: Stencil, fields: list[sp.Symbol]) -> list[sp.Expr]:
    return [
        sp.Add(*(a * At(fields[j], *k) for (row, j, k), a in matrix.items() if row == i)) for i in range(len(fields))
    ]


def kahan(system: SemiDiscreteSystem) -> Step:
    """Crank-Nicolson with Kahan's reactions. On a rectangle its matrix is a product (Beam and Warming 1976)."""
    builder, stencils, states = StepBuilder(system), system.stencils, system.states
    middle = T + DT / 2
    matrices = split_matrices(system, sp.S.Half, middle)
    changes = [
        stencils.held(next_value(x), lambda value, x=x: value - x, DT * rate.xreplace({T: middle}))  # type: ignore[misc]
        for x, rate in system.rates.items()
    ]
    solve = factorise_split(builder, matrices, sp.S.One)
    builder.combine(builder.y_next, builder.y.each + solve("change", builder.pack("impulse", changes, states)).each)
    fields = [sp.Dummy() for _ in states]
    left = [next_value(x) - x for x in states]
    for matrix in reversed(matrices):
        formulas = dict(zip(fields, left, strict=True))
        left = [stencils.composed(interior(system, e), formulas) for e in _applied(matrix, fields)]
    return builder.finish([a - interior(system, b) for a, b in zip(left, changes, strict=True)])
