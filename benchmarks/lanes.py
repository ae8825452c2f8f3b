"""Where SIMD lanes pay in sweeps with delays, space or age: 64 members one after another, over the same in lanes."""

import warnings

import numpy as np

import epigen
from benchmarks.timing import best, report

SPACE, NODES = "whooping_cough_diffusion", (10, 30, 100, 1000)
CASES = (
    ("si_delay", "auto", "tau", 200, {}, [None]),
    (SPACE, "kahan", "mu", 1e-3, {"dt": 1e-6}, NODES),
    (SPACE, "rodas", "mu", 1e-3, {}, NODES),
    (SPACE, "rk4", "mu", 1e-3, {"dt": 1e-6}, NODES),
    ("two_strain_age", "nsfd2", "beta1", 3000, {"dt": 1}, NODES),
)


def main():
    warnings.simplefilter("ignore", epigen.EpigenWarning)
    for name, scheme, parameter, end, options, grids in CASES:
        model = epigen.load(name)
        solver, values = model.compile(scheme), {parameter: model.defaults[parameter] * np.linspace(0.9, 1.1, 64)}
        kernel = solver._kernels[0]
        lanes = kernel._lanes
        for grid in grids:

            def run(max_nodes):
                kernel._lanes = lanes._replace(max_nodes=max_nodes)
                return solver.sweep([0, end], values, grid=grid, threads=1, **options)

            apart, together = best(lambda: run(0), lambda: run(10**9), seconds=0.3)
            used = "lanes are used" if (grid or 0) < lanes.max_nodes else "lanes are not used"
            report(f"{name}, {scheme}" + (f", {grid:,} intervals" if grid else ""), apart / together, used)
