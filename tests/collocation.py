"""Control problems written out for CasADi, and their direct collocation with IPOPT. Nothing here uses epigen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp


@dataclass(frozen=True)
class Problem:
    """`rates` takes lists of the states and of the controls, and gives the rates and the running cost."""

    rates: Callable
    start: Sequence[float]
    low: Sequence[float]
    high: Sequence[float]
    until: float
    terminal: Callable = lambda x: 0


def seir(x, controls):
    """Vaccination in Lenhart and Workman's model (2007, lab 7)."""
    (S, E, I, R), (u,) = x, controls
    b, d, c, e, g, a = 0.525, 0.5, 0.001, 0.5, 0.1, 0.2
    rates = [
        b * (S + E + I + R) - d * S - c * S * I - u * S,
        c * S * I - (e + d) * E,
        e * E - (g + a + d) * I,
        g * I - d * R + u * S,
    ]
    return rates, 0.1 * I + u**2


def tuberculosis(x, controls):
    """The model of Feng, Castillo-Chavez and Capurro (2000), with treatment and contacts as controls."""
    (S, E, I, T), (r, c) = x, controls
    Lambda, beta, mu, k, d, p, sigma = 417, 0.77, 0.016, 0.005, 0.1, 0.4, 0.9
    force = beta * c * I / (S + E + I + T)
    rates = [
        Lambda - force * S - mu * S,
        force * S - p * force * E - (mu + k) * E + sigma * force * T,
        p * force * E + k * E - (mu + r + d) * I,
        r * I - sigma * force * T - mu * T,
    ]
    return rates, I + 50 * (r - 2) ** 2 + 20 * (10 - c) ** 2


SEIR = Problem(seir, [1000, 100, 50, 15], [0], [0.9], 20)
TUBERCULOSIS = Problem(tuberculosis, [13000, 10000, 500, 1000], [2, 5], [4, 10], 10)
#: The same two, as epigen is given them.
SEIR_MODEL = """
S' = b*N - d*S - c*S*I - u*S
E' = c*S*I - (e + d)*E
I' = e*E - (g + a + d)*I
R' = g*I - d*R + u*S
N = S + E + I + R
b = 0.525; d = 0.5; c = 0.001; e = 0.5; g = 0.1; a = 0.2
S(0) = 1000; E(0) = 100; I(0) = 50; R(0) = 15
"""
SEIR_CALL = {"running": "0.1*I + u^2", "controls": {"u": (0, 0.9)}, "until": 20}
TUBERCULOSIS_CALL = {
    "running": "I + 50*(r - 2)^2 + 20*(10 - c)^2",
    "controls": {"r": (2, 4), "c": (5, 10)},
    "until": 10,
}


def collocation(problem, intervals, degree=3, points="radau", guess=None, **options):
    """Return a function that solves a problem, and gives its cost. Each point has a control, and states are scaled."""
    start, count = np.array(problem.start, float), intervals * degree
    scale, step = np.where(start == 0, start.max(), abs(start)), problem.until / intervals
    slopes, ends, weights = ca.collocation_coeff(ca.collocation_points(degree, points))
    states, controls = ca.SX.sym("x", len(start), count), ca.SX.sym("u", len(problem.low), count)
    last, cost, defects = ca.DM(start / scale), 0, []
    for first in range(0, count, degree):
        nodes = ca.horzcat(last, states[:, first : first + degree])
        for j in range(degree):
            rates, running = problem.rates(ca.vertsplit(nodes[:, j + 1] * scale), ca.vertsplit(controls[:, first + j]))
            defects.append(nodes @ slopes[:, j] - step * ca.vertcat(*rates) / scale)
            cost += step * weights[j] * running
        last = nodes[:, -1] if points == "radau" else nodes @ ends
    program = {
        "x": ca.veccat(states, controls),
        "f": cost + problem.terminal(ca.vertsplit(last * scale)),
        "g": ca.vertcat(*defects),
    }
    solver = ca.nlpsol(
        "solver", "ipopt", program, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", **options}}
    )
    times = step * np.add.outer(np.arange(intervals), ca.collocation_points(degree, points)).ravel()
    free = np.full(states.numel(), np.inf)
    arguments = {
        "x0": np.concatenate(
            [
                (np.tile(start, (count, 1)) if guess is None else guess(times).T).ravel() / np.tile(scale, count),
                np.tile(np.add(problem.low, problem.high) / 2, count),
            ]
        ),
        "lbx": np.concatenate([-free, np.tile(problem.low, count)]),
        "ubx": np.concatenate([free, np.tile(problem.high, count)]),
    }
    arguments = {name: ca.DM(value) for name, value in arguments.items()}

    def solve():
        found = float(solver(**arguments, lbg=0, ubg=0)["f"])
        return found if solver.stats()["success"] else np.nan

    return solve


def reference(problem, intervals=400):
    """Return the cost on a fine mesh, from the run in which each control is in the middle of its range."""
    middle = np.add(problem.low, problem.high) / 2
    run = solve_ivp(
        lambda _, x: problem.rates(x, middle)[0],
        [0, problem.until],
        problem.start,
        dense_output=True,
        rtol=1e-8,
        atol=1e-12,
    )
    return collocation(problem, intervals, guess=run.sol, tol=1e-11, bound_relax_factor=0)()
