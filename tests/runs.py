"""Runs and Jacobians of a model's equations by scipy and numpy, for claims to be checked against."""

from functools import cache
from math import factorial

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import epigen


@cache
def _compiled(model):
    states, parameters = ([model.symbols[name] for name in names] for names in (model.states, model.parameters))
    rates = sp.Matrix(list(model.equations.values()))
    return [sp.lambdify([epigen.t, states, parameters], e, "numpy") for e in (list(rates), rates.jacobian(states))]


def run(model, values, start, until, points=40):
    """Return the states at some times up to `until`, a row for each state."""
    rates, parameters = _compiled(model)[0], [float(values[name]) for name in model.parameters]
    times = np.concatenate([[0], np.geomspace(until / 1e4, until, points)])
    found = solve_ivp(rates, (0, until), start, "LSODA", times, args=(parameters,), rtol=1e-11, atol=1e-30)
    assert found.success
    return found.y


def linearised(model, values, state):
    """Return the rates at a state, and the eigenvalues there, the rightmost first."""
    rates, jacobian = (np.array(f(0, state, [float(values[x]) for x in model.parameters])) for f in _compiled(model))
    return rates, sorted(np.linalg.eigvals(jacobian.astype(float)), key=lambda z: -z.real)


def method_of_steps(t, tau):
    """The solution of x' = -x(t - tau) that is 1 until t = 0."""
    return sum((-1) ** k * (t - (k - 1) * tau) ** k / factorial(k) for k in range(min(int(t / tau) + 2, 60)))
