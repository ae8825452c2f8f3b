"""Kahan's method (Kahan and Li 1997): `(1 - dt/2 J)(next - y) = dt f`, at the middle of the step.

It is of second order and solves one linear system a step. On quadratic rates it is the symmetric
scheme that replaces `x*y` by `(next(x)*y + x*next(y))/2`.
"""

import sympy as sp

from epigen.algebra.calculus import sparse_jacobian
from epigen.step.builder import StepBuilder
from epigen.step.elimination import solve
from epigen.step.statements import Step
from epigen.system import DT, System, T, next_value


def kahan(system: System) -> Step:
    builder, states = StepBuilder(system), system.states
    rates = [rate.xreplace({T: T + DT / 2}) for rate in system.rates.values()]
    matrix = {(i, i): sp.S.One for i in range(len(states))}
    for position, entry in sparse_jacobian(rates, states).items():
        matrix[position] = matrix.get(position, 0) - DT * entry / 2
    residuals = [[-DT * rate] for rate in rates]
    for (i, j), entry in matrix.items():
        residuals[i].append(entry * (next_value(states[j]) - states[j]))
    for x, change in zip(states, solve(builder, matrix, [DT * rate for rate in rates]), strict=True):
        builder.assign(next_value(x), x + change)
    return builder.finish([sp.Add(*parts) for parts in residuals])
