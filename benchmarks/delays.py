"""Delay equations against JiTCDDE, at equal error and without the time to compile."""

import os
import tempfile
import warnings

import jitcdde
import numpy as np
import symengine

import epigen
from benchmarks.timing import best, duration, report

TIMES, ERROR = np.linspace(0, 200, 21), 1e-7
DELAYS = np.linspace(1, 2.4, 1024)


def compiled_peer():
    tau, y, t = symengine.Symbol("tau"), jitcdde.y, jitcdde.t
    first, second = symengine.symbols("first second")
    total = y(0) + y(1)
    rates = [
        first * y(0, t - tau) + 0.7 * second * y(1, t - tau) - (1.5 * y(1) / total + 0.1 + 0.01 * total) * y(0),
        0.3 * second * y(1, t - tau) + (1.5 * y(0) / total - 0.5 - 0.01 * total) * y(1),
    ]
    solver = jitcdde.jitcdde(rates, control_pars=[tau, first, second], max_delay=2.4, verbose=False)
    # It builds with setuptools, which must not find this project's configuration.
    here = os.getcwd()
    os.chdir(tempfile.gettempdir())
    solver.compile_C(simplify=False, do_cse=True)
    os.chdir(here)

    def run(delay, rtol):
        solver.purge_past()
        solver.constant_past([10.0, 1.0])
        solver.set_integration_parameters(rtol=rtol, atol=0, first_step=0.01, max_step=10)
        solver.set_parameters(delay, 0.8 * np.exp(-0.1 * delay), 0.5 * np.exp(-0.2 * delay))
        solver.adjust_diff(shift_ratio=1e-9)
        return np.array([solver.integrate(time) for time in TIMES[1:]])

    return run


def main():
    warnings.simplefilter("ignore", UserWarning)
    solver, peer = epigen.load("si_delay").compile(), compiled_peer()

    def ours(delay, rtol):
        run = solver.simulate(TIMES, {"tau": delay}, rtol=rtol)
        return np.column_stack([run["A1"], run["A2"]])[1:]

    exact = {delay: ours(delay, 1e-14) for delay in (1.0, 2.0, 2.4)}
    theirs, own = (
        next(
            r
            for r in np.geomspace(1e-4, 1e-13, 73)
            if all(np.abs(run(d, r) / y - 1).max() < ERROR for d, y in exact.items())
        )
        for run in (peer, ours)
    )
    times = best(lambda: peer(2.0, theirs), lambda: solver.simulate(TIMES, rtol=own))
    report("si_delay, one run: JiTCDDE / epigen", times[0] / times[1], " / ".join(map(duration, times)), 3)
    times = best(
        lambda: [peer(delay, theirs) for delay in DELAYS],
        lambda: solver.sweep(TIMES, {"tau": DELAYS}, rtol=own, threads=1),
    )
    report(
        "Sweep of 1,024 delays, one thread: JiTCDDE / epigen", times[0] / times[1], " / ".join(map(duration, times)), 10
    )
