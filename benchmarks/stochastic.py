"""Stochastic runs against rebop and hand-written numba loops, all on one thread.

Both sides record the states at 101 times. Each numba loop is timed with numba's own generator and with numpy's SFC64,
and the quicker counts.
"""

import numba
import numpy as np
import rebop

import epigen
from benchmarks.timing import best, report

BETA, GAMMA, SIGMA, END, POINTS = 0.3, 0.1, 0.25, 250.0, 101
TIMES = np.linspace(0, END, POINTS)
SIR = f"S -> I : beta*S*I/N; I -> R : gamma*I; N = S + I + R; beta = {BETA}; gamma = {GAMMA}; R(0) = 0"
GROUPS, DT = 16, 0.25


def sir_loop(own_generator):
    @numba.njit(fastmath=True, error_model="numpy")
    def run(generator, people, seeds, runs):
        paths, firings, contact = np.empty((runs, POINTS, 3)), 0, BETA / people
        for k in range(runs):
            s, i, r, t, point = people - seeds, seeds, 0.0, 0.0, 0
            while point < POINTS:
                infection = contact * s * i
                total = infection + GAMMA * i
                wait = np.random.standard_exponential() if own_generator else generator.standard_exponential()
                t = t + wait / total if total > 0 else np.inf
                while point < POINTS and TIMES[point] < t:
                    paths[k, point, 0], paths[k, point, 1], paths[k, point, 2] = s, i, r
                    point += 1
                infected = (np.random.random() if own_generator else generator.random()) * total < infection
                s, i, r = s - infected, i + 2 * infected - 1, r + 1 - infected
            firings += people - seeds - paths[k, -1, 0] + paths[k, -1, 2]
        return paths, firings

    return run


def seir_loop(own_generator):
    @numba.njit(fastmath=True, error_model="numpy")
    def run(generator, contacts, sizes, seeds, runs):
        def draw(n, p):
            return 0 if n == 0 else np.random.binomial(n, p) if own_generator else generator.binomial(n, p)

        paths, weights = np.empty((runs, POINTS, 4, GROUPS)), (contacts / sizes).T.copy()
        onset, recovery, force = -np.expm1(-SIGMA * DT), -np.expm1(-GAMMA * DT), np.empty(GROUPS)
        for k in range(runs):
            y = np.zeros((4, GROUPS), np.int64)
            y[0], y[2] = sizes - seeds, seeds
            paths[k, 0] = y
            for point in range(1, POINTS):
                for _ in range(round(END / (POINTS - 1) / DT)):
                    force[:] = 0
                    for j in range(GROUPS):
                        for i in range(GROUPS):
                            force[i] += weights[j, i] * y[2, j]
                    for i in range(GROUPS):
                        infected = draw(y[0, i], -np.expm1(-force[i] * DT))
                        ill, recovered = draw(y[1, i], onset), draw(y[2, i], recovery)
                        y[0, i] -= infected
                        y[1, i] += infected - ill
                        y[2, i] += ill - recovered
                        y[3, i] += recovered
                paths[k, point] = y
        return paths

    return run


def time_of_a_firing(run, people, seeds):
    """Return that in one run. What a call costs with nobody infected is taken off: for rebop that is mostly xarray."""
    path = run(seeds)
    whole, empty = best(lambda: run(seeds), lambda: run(0))
    return (whole - empty) / float(people - seeds - path["S"][-1] + path["R"][-1])


def gillespie(people, seeds, runs, target):
    solver, system = epigen.Model(SIR).compile("gillespie"), rebop.Gillespie()
    system.add_reaction(BETA / people, ["S", "I"], ["I", "I"])
    system.add_reaction(GAMMA, ["I"], ["R"])
    generator, loops = np.random.Generator(np.random.SFC64(1)), [sir_loop(True), sir_loop(False)]

    def start(infected):
        return {"S": people - seeds, "I": infected}

    def ensemble():
        return solver.sweep(TIMES, initial=start(seeds), runs=runs, seed=1, threads=1, keep=["S", "I", "R"])

    few = runs // 32
    ours, *theirs = best(ensemble, *(lambda loop=loop: loop(generator, people, float(seeds), few) for loop in loops))
    firings = np.mean([loops[1](generator, people, float(seeds), few)[1] for _ in range(8)])
    ours, by_hand = ours / ensemble().steps.sum(), min(theirs) / firings
    by_rebop = time_of_a_firing(lambda n: system.run(start(n), END, POINTS - 1, rng=1), people, seeds)
    detail = f"{1e9 * ours:.1f} ns a firing; numba {1e9 * by_hand:.1f}, rebop {1e9 * by_rebop:.1f}"
    report(f"gillespie, an ensemble of SIR with {people:,} people", min(by_hand, by_rebop) / ours, detail, target)
    one = time_of_a_firing(lambda n: solver.simulate(TIMES, initial=start(n), seed=1), people, seeds)
    report(f"gillespie, one run with {people:,} people, over rebop", by_rebop / one, f"{1e9 * one:.1f} ns a firing", 1)


def binomial(size, runs=128):
    contacts = np.random.default_rng(1).uniform(0.5, 1.5, (GROUPS, GROUPS)) * BETA / GROUPS
    sizes, seeds = np.full(GROUPS, size), np.full(GROUPS, 5)
    solver = epigen.load("seir_contacts").compile("binomial")
    values = {"beta": 1, "sigma": SIGMA, "gamma": GAMMA, "C": contacts, "N": sizes}, {"S": sizes - seeds, "I": seeds}
    generator, loops = np.random.Generator(np.random.SFC64(1)), [seir_loop(True), seir_loop(False)]

    def ensemble():
        return solver.sweep(TIMES, *values, dt=DT, runs=runs, seed=1, threads=1, keep=["S", "E", "I", "R"])

    few = runs // 16
    ours, *theirs = best(ensemble, *(lambda loop=loop: loop(generator, contacts, sizes, seeds, few) for loop in loops))
    finals = ensemble()["R"][:, -1].mean(), loops[1](generator, contacts, sizes, seeds, runs)[:, -1, 3].mean()
    assert abs(finals[0] / finals[1] - 1) < 0.01, finals
    draws = 3 * GROUPS * END / DT
    ours, theirs = ours / runs / draws, min(theirs) / few / draws
    detail = f"{1e9 * ours:.1f} ns a draw; numba {1e9 * theirs:.1f}"
    report(f"binomial, SEIR in {GROUPS} groups of {size:,}", theirs / ours, detail, 2)


def line_of_patches(patches):
    """Return the time of a firing, in an endemic infection on a line of patches."""
    solver = epigen.Model(f"""
        index i in 1..{patches}
        S[i] -> I[i] : S[i]*(2*I[i] + 0.1*(I[i - 1] + I[i + 1]))/100
        I[i] -> S[i] : I[i]
        S[i](0) = 50; I[i](0) = 50
    """).compile("gillespie")

    def run():
        return solver.simulate([0, 20_000 / patches], seed=1, keep="I")

    return best(run) / run().steps


def main():
    gillespie(10**6, 100, 64, 3)
    gillespie(1000, 10, 4096, 2)
    for size in (1000, 10**5, 10**7):
        binomial(size)
    small, large = line_of_patches(100), line_of_patches(10_000)
    report(
        "gillespie, a firing in 10,000 patches over one in 100",
        large / small,
        f"{1e9 * large:.0f} and {1e9 * small:.0f} ns",
    )
