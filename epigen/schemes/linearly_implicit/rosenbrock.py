"""What the linearly implicit adaptive schemes share."""

from collections.abc import Callable

import sympy as sp

from epigen.algebra.calculus import derivative, sparse_jacobian
from epigen.step.banded import factorise_split, split_matrices
from epigen.step.builder import Draft
from epigen.step.elimination import factorise
from epigen.step.statements import Vector
from epigen.system import DT, T
from epigen.transforms.method_of_lines import Lattice


def stage_solver(draft: Draft, gamma: sp.Expr) -> Callable[[str, Vector], Vector]:
    """Factor `1/gamma - dt*J`, and return the function that solves with it. On a rectangle it is split by axes."""
    system = draft.system
    if isinstance(system, Lattice):
        return factorise_split(draft, split_matrices(system, gamma), gamma)
    matrix = {(i, i): 1 / gamma for i in range(len(system.states))}
    for position, entry in sparse_jacobian(list(system.rates.values()), system.states).items():
        matrix[position] = matrix.get(position, 0) - DT * entry
    return factorise(draft, matrix, len(system.states))


def drift(draft: Draft) -> sp.Expr:
    """Return `dt^2` times the derivative of the rates in time, for use in a `Combine`."""
    system = draft.system
    return (
        draft.pack("drift", [DT**2 * derivative(f, T) for f in system.rates.values()]).each
        if system.forced
        else sp.S.Zero
    )
