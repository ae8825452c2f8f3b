"""RK4 on SIRC against a hand-written numba loop, and the cost of a call."""

import numba
import numpy as np
from scipy.integrate import odeint

import epigen
from benchmarks.timing import best, duration, in_new_process, report

MU, ALPHA, DELTA, GAMMA, SIGMA = 0.02, 365 / 3, 0.625, 0.35, 0.07874
START = (0.15, 0.001, 0.409, 0.44)
TIMES, DT = np.linspace(0, 50, 51), 1e-3


@numba.njit(fastmath=True, inline="always")
def rates(S, I, R, C, beta, mu, alpha, delta, gamma, sigma):
    return (
        mu * (1 - S) - beta * S * I + gamma * C,
        beta * S * I + sigma * beta * C * I - (mu + alpha) * I,
        (1 - sigma) * beta * C * I + alpha * I - (mu + delta) * R,
        delta * R - beta * C * I - (mu + gamma) * C,
    )


@numba.njit(fastmath=True)
def run(out, start, h, steps, beta, mu, alpha, delta, gamma, sigma):
    S, I, R, C = start
    out[0] = start
    for row in range(1, len(out)):
        for _ in range(steps):
            a = rates(S, I, R, C, beta, mu, alpha, delta, gamma, sigma)
            b = rates(
                S + h / 2 * a[0],
                I + h / 2 * a[1],
                R + h / 2 * a[2],
                C + h / 2 * a[3],
                beta,
                mu,
                alpha,
                delta,
                gamma,
                sigma,
            )
            c = rates(
                S + h / 2 * b[0],
                I + h / 2 * b[1],
                R + h / 2 * b[2],
                C + h / 2 * b[3],
                beta,
                mu,
                alpha,
                delta,
                gamma,
                sigma,
            )
            d = rates(S + h * c[0], I + h * c[1], R + h * c[2], C + h * c[3], beta, mu, alpha, delta, gamma, sigma)
            S += h / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0])
            I += h / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
            R += h / 6 * (a[2] + 2 * b[2] + 2 * c[2] + d[2])
            C += h / 6 * (a[3] + 2 * b[3] + 2 * c[3] + d[3])
        out[row] = S, I, R, C
    return out


@numba.njit(fastmath=True, parallel=True)
def run_all(betas, rows, start, h, steps, mu, alpha, delta, gamma, sigma):
    out = np.empty((len(betas), rows, 4))
    for i in numba.prange(len(betas)):
        run(out[i], start, h, steps, betas[i], mu, alpha, delta, gamma, sigma)
    return out


PEAK_MEMORY = """
import resource, epigen
solver = epigen.load("sirc").compile("rk4")
sizes = []
for dt in (1e-3, 1e-8):
    solver.simulate([0, 1], dt=dt)
    sizes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
print(*sizes)
"""


def main():
    solver, rest = epigen.load("sirc").compile("rk4"), (MU, ALPHA, DELTA, GAMMA, SIGMA)
    betas = np.linspace(400, 1600, 1024)

    def ours(threads):
        return lambda: solver.sweep(TIMES, {"beta": betas}, dt=DT, threads=threads)

    def theirs(threads):
        def call():
            numba.set_num_threads(threads)
            return run_all(betas, len(TIMES), START, DT, 1000, *rest)

        return call

    np.testing.assert_allclose(ours(1)()["S"], theirs(1)()[:, :, 0], rtol=1e-7)
    one, two, *peers = best(ours(1), ours(2), theirs(1), theirs(2), seconds=15)
    for threads, mine, peer in zip((1, 2), (one, two), peers):
        report(
            f"Sweep of 1,024, {threads} thread(s): numba / epigen",
            peer / mine,
            f"{duration(peer)} / {duration(mine)}",
            4,
        )
    report("Sweep: one thread / two", one / two, at_least=1.8)

    mine, peer = best(
        lambda: solver.simulate(TIMES, dt=DT), lambda: run(np.empty((51, 4)), START, DT, 1000, 1200.0, *rest)
    )
    report("One run of 50,000 steps: numba / epigen", peer / mine, f"{duration(peer)} / {duration(mine)}", 1)

    times, start, plain = np.array([0, DT]), np.array(START), rates.py_func
    mine, peer = best(
        lambda: solver.simulate(times, dt=DT),
        lambda: odeint(lambda y, _: plain(*y.tolist(), 1200.0, *rest), start, times),
    )
    report("A call of one step: epigen / odeint", mine / peer, f"{duration(mine)} / {duration(peer)}", at_most=1)

    few, many = in_new_process(PEAK_MEMORY)
    report("Peak memory: 100,000,000 steps / 1,000 steps", many / few, at_most=1.01)
    try:
        solver.sweep(np.arange(1e6), {"beta": np.full(10**6, 1200.0)}, dt=1)
    except epigen.EpigenError as error:
        print("Refused:", error)
