"""Experiment A of the thesis, on a line and on a square, against py-pde and against numpy with `solve_banded`."""

import time
import tracemalloc

import numpy as np
import pde
from scipy.linalg import solve_banded

import epigen
from benchmarks.timing import best, duration, report

MU, NU, N, BETA, ALPHA, END = 0.04, 24, 25e6, 5e-5, 0.01, 0.15
#: The error in time that every solver must reach, relative to the largest value. That of the grids is about this too.
ERROR = 1e-5
SQUARE = """
space z in [0, 1]; space y in [0, 1]
S' = mu*N - mu*S - beta*S*I + alpha*(diff(S, z, 2) + diff(S, y, 2))
I' = beta*S*I - (mu + nu)*I + alpha*(diff(I, z, 2) + diff(I, y, 2))
mu = 0.04; nu = 24; N = 25e6; beta = 5e-5; alpha = 0.01
hat = 2*min(z, 1 - z)*min(y, 1 - y); S(0) = 3250000*hat; I(0) = 7500*hat
"""


def by_hand(intervals, steps):
    """Kahan's method, with S and I interleaved in one matrix of bandwidth 2."""
    z, dt = np.linspace(0, 1, intervals + 1), END / steps
    u = np.column_stack([3250000 * np.minimum(z, 1 - z), 7500 * np.minimum(z, 1 - z)])
    p, bands, right = ALPHA * dt * intervals**2, np.zeros((5, u.size)), np.empty_like(u)
    bands[0, 2:] = bands[4, :-2] = -p / 2
    bands[0, 2:4] = bands[4, -4:-2] = -p
    for _ in range(steps):
        S, I = u.T
        a, b = dt * BETA / 2 * S, dt * BETA / 2 * I
        bands[2, 0::2], bands[2, 1::2] = 1 + p + dt * MU / 2 + b, 1 + p + dt * (MU + NU) / 2 - a
        bands[1, 1::2], bands[3, 0::2] = a, -b
        right[1:-1], right[0], right[-1] = u[2:] + u[:-2], 2 * u[1], 2 * u[-2]
        right = p / 2 * right + u * (1 - p - dt * MU / 2, 1 - p - dt * (MU + NU) / 2) + (dt * MU * N, 0)
        u = solve_banded((2, 2), bands, right.ravel(), check_finite=False).reshape(-1, 2)
    return u[:, 1]


def quickest(candidates, exact):
    """Return the name and the time of the quickest kind of run, each at its loosest setting that is accurate enough."""
    times = {}
    for name, runs in candidates.items():
        for run in runs:
            with np.errstate(all="ignore"):
                accurate = np.abs(run() - exact).max() < ERROR * exact.max()
            if accurate:
                times[name] = best(run, seconds=0.3)
                break
    return min(times.items(), key=lambda item: item[1])


def with_epigen(model, intervals):
    def run(scheme, **options):
        return lambda: model.simulate([0, END], scheme=scheme, grid=intervals, keep="I", **options)["I"][-1]

    candidates = {
        name: [run(name, rtol=r) for r in 10 ** -np.arange(1, 8, 0.25)] for name in ("auto", "dopri5", "dop853")
    }
    stable = END * 4 * (1 + ("y" in model.symbols)) * ALPHA * intervals**2 / 2.78
    candidates["rk4"] = [run("rk4", dt=END / round(stable * k + 1)) for k in (1.01, 1.2, 1.5, 2, 3)]
    candidates["kahan"] = [run("kahan", dt=END / round(n)) for n in np.geomspace(200, 20_000, 25)]
    if "y" not in model.symbols:
        candidates["rodas"] = [run("rodas", rtol=r) for r in 10 ** -np.arange(1, 8, 0.25)]
    return quickest(candidates, run("dop853", rtol=1e-10)())


def with_py_pde(dimensions, cells):
    """Its steppers are compiled once and then called directly, which leaves out all its overhead."""
    grid = pde.CartesianGrid([[0, 1]] * dimensions, cells)
    hat = np.prod(np.minimum(grid.cell_coords, 1 - grid.cell_coords), axis=-1) * dimensions
    start = pde.FieldCollection([pde.ScalarField(grid, size * hat) for size in (3250000, 7500)])
    rates = {
        "S": f"{MU * N} - {MU}*S - {BETA}*S*J + {ALPHA}*laplace(S)",
        "J": f"{BETA}*S*J - {MU + NU}*J + {ALPHA}*laplace(J)",
    }
    equation = pde.PDE(rates, bc={"derivative": 0})

    def run(dt, **options):
        stepper = pde.solvers.RungeKuttaSolver(equation, backend="numba", **options).make_stepper(start.copy(), dt)

        def call():
            state = start.copy()
            stepper(state, 0, END)
            return state[1].data

        return call

    stable = END * 4 * dimensions * ALPHA * cells**2 / 2.78
    candidates = {
        "RK4": (run(END / round(stable * k + 1)) for k in (1.01, 1.2, 1.5, 2, 3)),
        "adaptive": (run(1e-5, adaptive=True, tolerance=10.0**k) for k in range(2, -4, -1)),
    }
    return quickest(candidates, run(END / round(stable * 8))())


def main():
    line, square = epigen.load("whooping_cough_diffusion"), epigen.Model(SQUARE)
    for name, model, dimensions, intervals in (("1,000 intervals", line, 1, 1000), ("256 x 256", square, 2, 256)):
        (ours, mine), (theirs, peer) = with_epigen(model, intervals), with_py_pde(dimensions, intervals)
        report(f"{name}: py-pde ({theirs}) / epigen ({ours})", peer / mine, f"{duration(peer)} / {duration(mine)}", 5)
    solver = line.compile("kahan")
    for intervals, target in ((40, 10), (1000, 2)):
        calls = (
            lambda: solver.simulate([0, END], dt=END / 1500, grid=intervals)["I"][-1],
            lambda: by_hand(intervals, 1500),
        )
        np.testing.assert_allclose(*(call() for call in calls), rtol=1e-8)
        mine, peer = best(*calls)
        report(
            f"Kahan, {intervals:,} intervals: numpy / epigen",
            peer / mine,
            f"{duration(peer)} / {duration(mine)}",
            target,
        )
    for intervals in (10**3, 10**4, 10**5, 10**6):
        steps = 2 * 10**8 // intervals
        start = time.perf_counter()
        solver.simulate([0, 1e-6 * steps], dt=1e-6, grid=intervals)
        cost = (time.perf_counter() - start) / steps
        tracemalloc.start()
        solver.simulate([0, 1e-6], dt=1e-6, grid=intervals, keep=[])
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"Kahan, {intervals:>9,} intervals: {1e9 * cost / intervals:5.1f} ns a node and step, "
            f"{memory / intervals:4.0f} bytes a node"
        )
