"""`auto` against heyoka on the published models, to t = 1,000 with 101 outputs.

The error of a run is the largest of any state at any output, as a share of that state's largest value, against heyoka
in extended precision. Each side runs at the loosest of its tolerances from which the error stays below `ERROR`, or for
heyoka at the next one if that is quicker. epigen is given `rtol` alone. heyoka gets constant parameters, `fast_math`,
the better of two ways to write the equations, and its best batch size.
"""

import warnings
from functools import partial
from statistics import geometric_mean

import heyoka
import numpy as np
import sympy as sp

import epigen
from benchmarks.published import FOLDER
from benchmarks.timing import best, duration, report

TIMES, ERROR, MEMBERS = np.linspace(0, 1000, 101), 1e-8, 1024
RTOLS = 10 ** -np.arange(4, 13, 0.25)
#: heyoka's order follows from its tolerance, and nothing else does. These give the orders from 8 on.
HEYOKA_TOLERANCES = np.exp(-2.0 * np.arange(7, 21) + 1)


def models():
    return [epigen.load(path) for path in sorted(FOLDER.glob("*.epi"))]


def for_heyoka(model, swept=None, tidy=lambda rate: rate):
    """Return the equations and the initial values."""
    system = model.system
    names = {x: sp.Symbol(f"x{k}") for k, x in enumerate(system.states)}
    values = {p: sp.Symbol("par[0]") if p.name == swept else sp.Float(v, 17) for p, v in system.defaults.items()}
    rates = [tidy(rate.xreplace(values | names)) for rate in system.rates.values()]
    start = [float(system.initial[x].xreplace(system.defaults)) for x in system.states]
    return [tuple(map(heyoka.from_sympy, pair)) for pair in zip(names.values(), rates)], start


def heyoka_run(equations, start, tol, kind=float):
    options = {"fast_math": True} if kind is float else {"fp_type": kind, "compact_mode": True}
    integrator = heyoka.taylor_adaptive(equations, np.array(start, kind), tol=kind(tol), **options)
    times, start = TIMES.astype(kind), np.array(start, kind)
    state, zero = integrator.state, times[0]

    def run():
        integrator.time, state[:] = zero, start
        return integrator.propagate_grid(times)[-1]

    return run


def heyoka_sweep(equations, start, values, width, tol):
    start = np.repeat(np.array(start)[:, None], width, axis=1)
    integrator = heyoka.taylor_adaptive_batch(equations, start.copy(), tol=tol, fast_math=True)
    grid, state, pars = np.repeat(TIMES[:, None], width, axis=1), integrator.state, integrator.pars

    def run():
        batches = []
        for i in range(0, len(values), width):
            integrator.set_time(0.0)
            state[:], pars[0] = start, values[i : i + width]
            batches.append(integrator.propagate_grid(grid)[-1])
        return batches

    return run


def accurate(runs, as_array, exact, count=1):
    """Return the first runs that are accurate enough, as the one after them is."""
    found = []
    for run in runs:
        values = as_array(run())
        error = np.max(np.abs(values - exact) / np.abs(exact).max(-2, keepdims=True))
        found = [*found, run] if error < ERROR else []
        if len(found) == 2:
            return found[:count]
    raise ArithmeticError("No tolerance is tight enough.")


def stacked(result):
    return np.stack([result[x] for x in result.states], axis=-1)


def exact_run(model):
    return heyoka_run(*for_heyoka(model), 1e-22, np.longdouble)().astype(float)


def own_run(solver, exact):
    return accurate((partial(solver.simulate, TIMES, rtol=float(rtol)) for rtol in RTOLS), stacked, exact)[0]


def single(model):
    exact, peers = exact_run(model), []
    for form in (for_heyoka(model), for_heyoka(model, tidy=sp.factor_terms)):
        peers += accurate((heyoka_run(*form, tol) for tol in HEYOKA_TOLERANCES), np.asarray, exact, 2)
    own, *theirs = best(own_run(model.compile(), exact), *peers, seconds=0.6)
    return min(theirs), own


def swept_parameter(model):
    """Return the first parameter of the rates on which no initial value depends."""
    system = model.system
    used = set().union(*(rate.free_symbols for rate in system.rates.values()))
    starts = set().union(*(value.free_symbols for value in system.initial.values()))
    bounded = set().union(*(bound.free_symbols for bound in system.bounds))
    return next(p.name for p in system.parameters if p in used - starts - bounded)


def sweep(model):
    name, simd = swept_parameter(model), heyoka.recommended_simd_size()
    values = model.defaults[name] * np.linspace(0.9, 1.1, MEMBERS)
    batch = partial(heyoka_sweep, *for_heyoka(model, name), values)

    def joined(batches):
        return np.concatenate(batches, axis=-1).transpose(2, 0, 1)

    exact = joined(batch(simd, 1e-18)())
    tolerance = accurate((partial(batch, simd, tol) for tol in HEYOKA_TOLERANCES), lambda run: joined(run()), exact)[0]
    peers = [batch(width, tolerance.args[-1]) for width in (simd, 2 * simd, 4 * simd)]
    runs = (partial(model.sweep, TIMES, {name: values}, rtol=rtol, threads=1, keep=model.states) for rtol in RTOLS)
    own, *theirs = best(*accurate(runs, stacked, exact), *peers, seconds=0.3)
    return min(theirs), own


def main():
    warnings.simplefilter("ignore", epigen.EpigenWarning)
    for what, measure, target, each in (("one run", single, 1.5, 1), ("sweep", sweep, 3, None)):
        ratios = []
        for model in models():
            theirs, own = measure(model)
            ratios.append(theirs / own)
            report(f"{model.name}, {what}: heyoka / epigen", ratios[-1], f"{duration(theirs)} / {duration(own)}", each)
        if ratios:
            report(f"Geometric mean, {what}", geometric_mean(ratios), at_least=target)
