"""`nsfd` and `kahan` on a grid. The explicit schemes need nothing of their own there."""

import sympy as sp

from epigen.algebra.functions import At, Diff
from epigen.errors import ModelError
from epigen.schemes.nonstandard.nsfd import gain_and_loss
from epigen.schemes.nonstandard.upwind import upwind
from epigen.step.banded import Stencil, factorise_split, solve_on_grid, split_matrices, transport
from epigen.step.builder import StepBuilder
from epigen.step.statements import Step
from epigen.system import DT, T, next_value
from epigen.transforms.method_of_lines import SemiDiscreteSystem, interior


def nsfd(lattice: SemiDiscreteSystem) -> Step:
    """Implicit diffusion and upwind convection, with the reactions of `nsfd`. A second axis follows the first."""
    assert lattice.continuous is not None
    builder, stencils, states = StepBuilder(lattice), lattice.stencils, lattice.states
    rates, split = lattice.continuous.rates, len(lattice.axes) == 2
    halfway = builder.vector("halfway") if split else builder.y_next
    newest: dict[sp.Symbol, sp.Symbol] = {}
    first, second = [], []
    for x, new in zip(states, halfway.symbols, strict=True):
        u, reaction = next_value(x), rates[x].xreplace(dict.fromkeys(rates[x].atoms(Diff), sp.S.Zero))
        moves = [transport(lattice, rates[x], axis) for axis in range(len(lattice.axes))]
        gain, loss = (part.xreplace(newest) for part in gain_and_loss(lattice, reaction, x))
        if sp.expand_mul(rates[x] - reaction - sp.Add(*moves)) != 0:
            raise ModelError(f'"nsfd" cannot tell transport from reaction in the rate of {x}. Use another scheme.')
        newest[x] = new
        along_first = u - x - DT * (gain + upwind(lattice, moves[0], x)) + DT * loss * u
        first.append(stencils.held(u, lambda value, u=u: u - value, along_first).xreplace({u: new}))  # type: ignore[misc]
        if split:
            second.append(stencils.held(u, lambda value, u=u: u - value, u - new - DT * upwind(lattice, moves[1], x)))  # type: ignore[misc]
    solve_on_grid(builder, first, halfway.symbols)
    if not split:
        return builder.finish(first)
    solve_on_grid(builder, second, builder.y_next.symbols)
    between = {new: interior(lattice, e) + new for new, e in zip(halfway.symbols, second, strict=True)}
    return builder.finish([_composed(lattice, interior(lattice, e), between) for e in first])


def _composed(lattice: SemiDiscreteSystem, expr: sp.Expr, formulas: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return an interior expression with some fields replaced by formulas, at their neighbours too."""
    moved = {}
    for at in expr.atoms(At):
        if at.args[0] in formulas:
            moved[at] = formulas[at.args[0]]
            for axis, nodes in zip(lattice.axes, at.args[1:], strict=True):
                moved[at] = lattice.stencils.shifted(moved[at], axis, nodes)
    return expr.xreplace({**formulas, **moved})


def _applied(matrix: Stencil, fields: list[sp.Symbol]) -> list[sp.Expr]:
    return [
        sp.Add(*(a * At(fields[j], *k) for (row, j, k), a in matrix.items() if row == i)) for i in range(len(fields))
    ]


def kahan(lattice: SemiDiscreteSystem) -> Step:
    """Crank-Nicolson with Kahan's reactions. On a rectangle its matrix is a product (Beam and Warming 1976)."""
    builder, stencils, states = StepBuilder(lattice), lattice.stencils, lattice.states
    middle = T + DT / 2
    matrices = split_matrices(lattice, sp.S.Half, middle)
    changes = [
        stencils.held(next_value(x), lambda value, x=x: value - x, DT * rate.xreplace({T: middle}))  # type: ignore[misc]
        for x, rate in lattice.rates.items()
    ]
    solve = factorise_split(builder, matrices, sp.S.One)
    builder.combine(builder.y_next, builder.y.each + solve("change", builder.pack("impulse", changes, states)).each)
    fields = [sp.Dummy() for _ in states]
    left = [next_value(x) - x for x in states]
    for matrix in reversed(matrices):
        formulas = dict(zip(fields, left, strict=True))
        left = [_composed(lattice, interior(lattice, e), formulas) for e in _applied(matrix, fields)]
    return builder.finish([a - interior(lattice, b) for a, b in zip(left, changes, strict=True)])
