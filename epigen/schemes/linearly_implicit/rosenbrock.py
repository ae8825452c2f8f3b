"""What the linearly implicit adaptive schemes share."""

from collections.abc import Callable, Sequence
from functools import reduce

import sympy as sp

from epigen.algebra.calculus import sparse_jacobian
from epigen.step.banded import factorise_split, split_matrices
from epigen.step.builder import StepBuilder
from epigen.step.control import error_weights, squared_norm
from epigen.step.elimination import factorise
from epigen.step.statements import THETA, Combine, Vector
from epigen.system import DT, T
from epigen.system.derivatives import chain_rule
from epigen.transforms.method_of_lines import SemiDiscreteSystem

Solve = Callable[[str, Vector], Vector]

#: The shares of a step at which its dense output is checked. One alone could fall on a root of the error.
CHECKED_SHARES = (sp.Rational(1, 4), sp.Rational(2, 3))


def stage_solver(builder: StepBuilder, gamma: sp.Expr) -> Solve:
    """Factor `1/gamma - dt*J`, and return the function that solves with it. On a rectangle it is split by axes."""
    system = builder.system
    if isinstance(system, SemiDiscreteSystem):
        return factorise_split(builder, split_matrices(system, gamma), gamma)
    matrix = {(i, i): 1 / gamma for i in range(len(system.states))}
    for position, entry in sparse_jacobian(list(system.rates.values()), system.states).items():
        matrix[position] = matrix.get(position, 0) - DT * entry
    return factorise(builder, matrix, len(system.states))


def time_derivative(builder: StepBuilder) -> sp.Expr:
    """Return `dt^2` times the derivative of the rates in time, for use in a `Combine`."""
    system = builder.system
    return (
        builder.pack("drift", [DT**2 * chain_rule(f, T) for f in system.rates.values()]).each
        if system.forced
        else sp.S.Zero
    )


def stiff_error_weights(builder: StepBuilder, solve: Solve, gamma: sp.Expr) -> list[sp.Expr]:
    """Return the weights of the errors. A stiff state forgets the rounding errors in its rate, as it does all else."""

    def damped(noise: Vector) -> list[sp.Expr]:
        return [x / gamma for x in solve("damped", noise).symbols]

    return error_weights(builder, builder.y, builder.y_next, damped=damped)


def dense_output(
    builder: StepBuilder, solve: Solve, change: sp.Expr, bends: Sequence[sp.Expr], weights: Sequence[sp.Expr]
) -> tuple[Combine, sp.Expr]:
    """Return the output `y + theta*(change + (1 - theta)*(b0 + theta*b1 + ...))`, and the squared norm of its error.

    A stiff state is right at the end of any step, however long, so the step's own estimate says nothing of the values
    within it. Their defect in the equations does (Enright 1989, SIAM J. Numer. Anal. 26). The solve turns it into an
    error: it divides that of a stiff state by its decay rate, and leaves that of any other at its integral over a part
    of the step.
    """
    stored = [builder.combine(f"bend{i}", bend).each for i, bend in enumerate(bends)]
    bend = reduce(lambda higher, lower: lower + THETA * higher, reversed(stored))
    value = builder.y.each + THETA * (builder.combine("change", change).each + (1 - THETA) * bend)
    errors = []
    for i, share in enumerate(CHECKED_SHARES):
        point, slope = (sp.expand(part.xreplace({THETA: share})) for part in (value, value.diff(THETA)))
        rates = builder.rates(f"f_inside{i}", T + share * DT, builder.combine(f"inside{i}", point))
        error = solve(f"error_inside{i}", builder.combine(f"defect{i}", slope - DT * rates.each))
        errors.append(squared_norm(builder, "norm_inside", error, weights))
    return builder.combination(builder.vector("sample"), value), sp.Add(*errors)
