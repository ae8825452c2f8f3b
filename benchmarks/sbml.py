"""The twelve BioModels against libroadrunner, at equal error and without the time to compile."""

from pathlib import Path

import numpy as np
import roadrunner

import epigen
from benchmarks.timing import best, duration, report

MODELS = Path(__file__).parents[2] / "shared" / "data" / "biomodels"
ERROR = 1e-6
TOLERANCES = np.geomspace(1e-3, 1e-12, 55)


def ratio(path):
    expected = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", names=True)
    time, *names = expected.dtype.names
    times, exact = expected[time].copy(), np.column_stack([expected[name] for name in names])
    sizes = np.abs(exact).max(axis=0) + 1e-300
    solver, peer = epigen.load(path).compile(), roadrunner.RoadRunner(str(path))
    peer.timeCourseSelections = [f"[{name}]" for name in names]
    # The cheapest reset that gives the same run again.
    reset = peer.resetAll if peer.model.getNumEvents() else peer.reset

    def ours(rtol):
        run = solver.simulate(times, rtol=rtol, keep=names)
        return [run[name] for name in names]

    def theirs():
        reset()
        return peer.simulate(times[0], times[-1], len(times))

    def is_accurate(values):
        return (np.abs(values - exact) / sizes).max() < ERROR

    def tuned(stiff, share):
        """Set the loosest tolerance that is accurate, and return the time and the settings."""
        for rtol in TOLERANCES:
            settings = {"stiff": stiff, "relative_tolerance": float(rtol), "absolute_tolerance": float(rtol * share)}
            configure(settings)
            if is_accurate(np.asarray(theirs())):
                return best(theirs, seconds=0.05), settings
        return np.inf, settings

    def configure(settings):
        for name, value in settings.items():
            peer.integrator.setValue(name, value)

    trials = [tuned(stiff, share) for stiff in (False, True) for share in (1, 1e-3, 1e-8)]
    configure(min(trials, key=lambda trial: trial[0])[1])
    own = next(rtol for rtol in TOLERANCES if is_accurate(np.transpose(ours(rtol))))
    seconds = best(theirs, lambda: ours(own))
    report(f"{path.stem}: libroadrunner / epigen", seconds[0] / seconds[1], " / ".join(map(duration, seconds)))
    return seconds[0] / seconds[1]


def main():
    if not MODELS.is_dir():
        print("Skipped: the BioModels are not beside the checkout.")
        return
    ratios = [ratio(path) for path in sorted(MODELS.glob("*.xml"))]
    report("Geometric mean", float(np.exp(np.log(ratios).mean())), at_least=3)
