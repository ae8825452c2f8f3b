"""Age: the 1999 scheme against numba and numpy, and groups against solve_ivp."""

import numba
import numpy as np
from scipy.integrate import solve_ivp

import epigen
from benchmarks.timing import best, duration, report

NODES, DT, STEPS = 9601, 3.0, 1200
AGES = np.linspace(0, 28_800, NODES)
B = np.select([AGES < 1800, AGES < 4320, AGES < 6480, AGES < 21_600], [4, 8, 4, 2], 1) / 3
MU = 1e-5 * np.exp(AGES / 8000)
BETA1, BETA2, GAMMA, SIGMA, RHO = 0.8, 0.9, 0.33, 0.9, 4e-5


@numba.njit(fastmath=True, error_model="numpy")
def with_numba(start, b, mu):
    old, new = start.copy(), start.copy()
    infected, immune = 1 / (1 + DT * (GAMMA + mu)), 1 / (1 + DT * mu)
    for _ in range(STEPS):
        X, Y1, Y2, Z1, Z2, V1, V2, W = old[0], old[1], old[2], old[3], old[4], old[5], old[6], old[7]
        first = second = 0.0
        for i in range(NODES - 1):
            first += b[i] * (Y1[i] + V1[i])
            second += b[i] * (Y2[i] + V2[i])
        first, second = first * BETA1 * DT * DT, second * BETA2 * DT * DT
        # Loops over a few arrays each, which LLVM vectorises; it does not vectorise one loop over all.
        x, y1, y2, z1, z2, v1, v2, w = new[0], new[1], new[2], new[3], new[4], new[5], new[6], new[7]
        for i in range(NODES - 1):
            x[i + 1] = X[i] / (1 + (first + second) * b[i + 1] + DT * mu[i + 1])
        for Y, y, Z, z, own, other in ((Y1, y1, Z1, z1, first, second), (Y2, y2, Z2, z2, second, first)):
            for i in range(NODES - 1):
                y[i + 1] = (Y[i] + own * b[i + 1] * x[i + 1]) * infected[i + 1]
                z[i + 1] = (Z[i] + DT * GAMMA * y[i + 1]) / (1 + SIGMA * other * b[i + 1] + DT * mu[i + 1])
        for V, v, z, own in ((V1, v1, z2, first), (V2, v2, z1, second)):
            for i in range(NODES - 1):
                v[i + 1] = (V[i] + SIGMA * own * b[i + 1] * z[i + 1]) * infected[i + 1]
        for i in range(NODES - 1):
            w[i + 1] = (W[i] + DT * GAMMA * (v1[i + 1] + v2[i + 1])) * immune[i + 1]
        new[:, 0] = 0
        new[0, 0] = RHO
        old, new = new, old
    return old


@numba.njit(fastmath=True, error_model="numpy")
def with_one_numba_loop(start, b, mu):
    u, infected, immune = start.copy(), 1 / (1 + DT * (GAMMA + mu)), 1 / (1 + DT * mu)
    X, Y1, Y2, Z1, Z2, V1, V2, W = u[0], u[1], u[2], u[3], u[4], u[5], u[6], u[7]
    for _ in range(STEPS):
        first = second = 0.0
        for i in range(NODES - 1):
            first += b[i] * (Y1[i] + V1[i])
            second += b[i] * (Y2[i] + V2[i])
        first, second = first * BETA1 * DT * DT, second * BETA2 * DT * DT
        for i in range(NODES - 1, 0, -1):
            p, q, rest = first * b[i], second * b[i], 1 + DT * mu[i]
            X[i] = x = X[i - 1] / (rest + p + q)
            Y1[i] = y1 = (Y1[i - 1] + p * x) * infected[i]
            Y2[i] = y2 = (Y2[i - 1] + q * x) * infected[i]
            Z1[i] = z1 = (Z1[i - 1] + DT * GAMMA * y1) / (rest + SIGMA * q)
            Z2[i] = z2 = (Z2[i - 1] + DT * GAMMA * y2) / (rest + SIGMA * p)
            V1[i] = v1 = (V1[i - 1] + SIGMA * p * z2) * infected[i]
            V2[i] = v2 = (V2[i - 1] + SIGMA * q * z1) * infected[i]
            W[i] = (W[i - 1] + DT * GAMMA * (v1 + v2)) * immune[i]
        u[:, 0] = 0
        X[0] = RHO
    return u


def with_numpy(start, b, mu):
    u, infected, rest, hb = start.copy(), 1 / (1 + DT * (GAMMA + mu[1:])), 1 + DT * mu[1:], DT * b[1:]
    for _ in range(STEPS):
        X, Y1, Y2, Z1, Z2, V1, V2, W = u[:, :-1]
        p, q = BETA1 * DT * (b[:-1] @ (Y1 + V1)) * hb, BETA2 * DT * (b[:-1] @ (Y2 + V2)) * hb
        x = X / (rest + p + q)
        y1, y2 = (Y1 + p * x) * infected, (Y2 + q * x) * infected
        z1, z2 = (Z1 + DT * GAMMA * y1) / (rest + SIGMA * q), (Z2 + DT * GAMMA * y2) / (rest + SIGMA * p)
        v1, v2 = (V1 + SIGMA * p * z2) * infected, (V2 + SIGMA * q * z1) * infected
        w = (W + DT * GAMMA * (v1 + v2)) / rest
        for row, values in zip(u, (x, y1, y2, z1, z2, v1, v2, w)):
            row[1:] = values
        u[:, 0] = RHO, *[0] * 7
    return u


def characteristics():
    text = str(epigen.load("two_strain_age")).replace("[0, inf]", "[0, 28800]")
    activity = "(4 if a < 1800 else 8 if a < 4320 else 4 if a < 6480 else 2 if a < 21600 else 1)/3"
    model = epigen.Model(text).subs(b=activity, mu="exp(a/8000)/100000", rho=RHO)
    solver = model.compile("nsfd")
    start = np.outer([0.2, 1e-4, 1e-4, 0.2, 0.25, 0, 0, 0.3498], RHO * np.exp(-RHO * AGES))

    def ours():
        return solver.simulate([0, STEPS * DT], initial=dict(zip(model.states, start)), dt=DT, keep=model.states)

    peers = [lambda peer=peer: peer(start, B, MU) for peer in (with_numba, with_one_numba_loop, with_numpy)]
    for peer in peers:
        np.testing.assert_allclose([ours()[x][-1] for x in model.states], peer(), rtol=1e-7)
    own, split, fused, plain = best(ours, *peers, seconds=4)
    for name, time, target in (("numba", min(split, fused), 1.5), ("numpy", plain, None)):
        report(f"80 years by 3 days: {name} / epigen", time / own, f"{duration(time)} / {duration(own)}", target)


def contacts():
    generator = np.random.default_rng(0)
    C, N, times = (
        generator.uniform(0, 1.5, (16, 16)) + 3 * np.eye(16),
        generator.uniform(1e6, 4e6, 16),
        np.arange(366.0),
    )
    solver, mixing = epigen.load("seir_contacts").compile(), 0.03 * C / N

    def rates(t, y):
        S, E, I = y[:16], y[16:32], y[32:48]
        new, onset, recovery = mixing @ I * S, 0.25 * E, 0.2 * I
        return np.concatenate((-new, new - onset, onset - recovery, recovery))

    def peer(rtol):
        start = np.concatenate([(1 - 1e-6) * N, 0 * N, 1e-6 * N, 0 * N])
        return solve_ivp(rates, (0, 365), start, "DOP853", times, rtol=rtol, atol=rtol).y[32:48].T

    def ours(rtol):
        return solver.simulate(times, {"C": C, "N": N}, rtol=rtol, atol=rtol, keep=["S", "E", "I", "R"])["I"]

    exact = peer(3e-14)
    tolerances = [
        next(rtol for rtol in np.geomspace(1e-5, 1e-12, 57) if np.abs(run(rtol) / exact - 1).max() < 1e-7)
        for run in (peer, ours)
    ]
    theirs, own = best(lambda: peer(tolerances[0]), lambda: ours(tolerances[1]))
    report("SEIR in 16 groups: solve_ivp / epigen", theirs / own, f"{duration(theirs)} / {duration(own)}", 30)


def main():
    characteristics()
    contacts()
