"""What the linearly implicit adaptive schemes share."""

import sympy as sp

from epigen.algebra.calculus import sparse_jacobian
from epigen.algebra.functions import SMOOTH, Finite
from epigen.algebra.products import subexpressions, without
from epigen.step.banded import factorise_split, split_matrices
from epigen.step.builder import StepBuilder
from epigen.step.elimination import factorise
from epigen.step.norms import Norm, error_norm
from epigen.step.sparse import LinearSolver, array_solver
from epigen.system import DT, T
from epigen.system.couplings import couplings
from epigen.system.derivatives import chain_rule
from epigen.transforms.method_of_lines import SemiDiscreteSystem


def stage_solver(builder: StepBuilder, gamma: sp.Expr, sweeps: int) -> LinearSolver:
    """Factor `1/gamma - dt*J`, and return the function that solves with it.

    On a rectangle it is split by axes. In arrays, a solve may be refined in some `sweeps`.
    """
    system = builder.system
    if system.has_groups:
        jacobian = [each.with_value(_finite_terms(each.value)) for each in couplings(system)]
        return array_solver(builder, 1 / gamma, jacobian, sweeps)
    if isinstance(system, SemiDiscreteSystem):
        matrices = [
            {key: _finite_terms(entry) for key, entry in part.items()} for part in split_matrices(system, gamma)
        ]
        return factorise_split(builder, matrices, gamma)
    matrix = {(i, i): 1 / gamma for i in range(len(system.states))}
    for position, entry in sparse_jacobian(list(system.rates.values()), system.states).items():
        matrix[position] = matrix.get(position, 0) - DT * _finite_terms(entry)
    return factorise(builder, matrix, len(system.states))


def time_derivative(builder: StepBuilder) -> sp.Expr:
    """Return `dt^2` times the derivative of the rates in time, for use in a `Combine`."""
    system = builder.system
    if not system.forced:
        return sp.S.Zero
    drifts = [DT**2 * _finite_terms(chain_rule(rate, T)) for rate in system.rates.values()]
    return builder.pack("drift", drifts, system.states).each


def _finite_terms(derivative: sp.Expr) -> sp.Expr:
    """Return a derivative that does without the terms that are not finite. The error control sees if they are missed.

    A finite rate can have such terms: a root at 0, and `1/(1 + exp(u))` where `exp(u)` overflows.
    """
    if derivative.is_Add:
        return sp.Add(*map(_finite_terms, derivative.args))
    if isinstance(derivative, sp.Piecewise):
        return sp.Piecewise(
            *((_finite_terms(value), condition) for value, condition in derivative.args), evaluate=False
        )
    match [
        factor
        for factor in sp.Mul.make_args(derivative)
        if any(map(_may_overflow_or_be_singular, subexpressions([factor])))
    ]:
        case []:
            return derivative
        case [factor] if factor.is_Add or isinstance(factor, sp.Piecewise):
            return without(derivative, factor) * _finite_terms(factor)
    return Finite(derivative)


def _may_overflow_or_be_singular(part: sp.Basic) -> bool:
    return isinstance(part, SMOOTH) or (part.is_Pow and not part.exp.is_Integer)


def stiff_norm(builder: StepBuilder, solve: LinearSolver, gamma: sp.Expr) -> Norm:
    """Return the norm of the errors. A stiff state forgets the rounding errors in its rate, as it does all else."""
    return error_norm(builder, lambda noise: builder.combine("damped", solve("forgotten", noise).each / gamma))
