"""Optimal control against direct collocation by CasADi and IPOPT, at equal accuracy of the cost.

Each side is tried with many settings, and the quickest that reaches the accuracy counts. Neither side's building is
timed. Both search from one start; epigen's default of three is shown beside that.
"""

import math
from functools import partial
from itertools import product

import numpy as np

import epigen
from benchmarks.published import FOLDER
from benchmarks.timing import best, duration, report, timed
from tests import collocation as peer

ACCURACIES = (1e-5, 1e-7)
#: From one setting to the next, the mesh of either side grows by about an eighth.
TOLERANCES = np.geomspace(1e-4, 1e-8, 21).tolist()
INTERVALS = np.unique(np.geomspace(4, 320, 38).round().astype(int)).tolist()
SCHEMES = ((5, "radau"), (4, "radau"), (3, "radau"), (5, "legendre"), (3, "legendre"))
#: The options of IPOPT that save time here. A start from a simulated run saves none.
OPTIONS = {
    "fast_step_computation": "yes", "min_refinement_steps": 0, "mumps_pivot_order": 0, "mumps_permuting_scaling": 0,
    "mumps_scaling": 0, "mumps_mem_percent": 20,
}  # fmt: skip
#: A setting that takes this many times as long as the quickest so far is given no finer mesh.
HOPELESS = 1.5


def quickest_peer(problem, exact, accuracy):
    found, least = None, math.inf
    for (degree, points), strategy, share in product(SCHEMES, ("adaptive", "monotone"), (100, 1)):
        for intervals in INTERVALS:
            solve = peer.collocation(
                problem, intervals, degree, points, tol=share * accuracy, mu_strategy=strategy, **OPTIONS
            )
            solve()
            cost, seconds = timed(solve)
            if abs(cost / exact - 1) <= accuracy:
                if (seconds := best(solve, seconds=0.1)) < least:
                    found, least = (solve, f"{intervals} intervals, {degree} {points} points"), seconds
                break
            if seconds > min(HOPELESS * least, 0.5):
                break
    return found


def compare(name, model, call, problem, target):
    exact = peer.reference(problem, 1000)
    for accuracy in ACCURACIES:
        theirs, setting = quickest_peer(problem, exact, accuracy)
        calls = (partial(model.optimal_control, **call, starts=1, tolerance=tolerance) for tolerance in TOLERANCES)
        ours = min((f for f in calls if abs(f().cost / exact - 1) <= accuracy), key=partial(best, seconds=0.1))
        one, three, whole, other = best(ours, partial(ours, starts=3), lambda: ours().result, theirs, seconds=3)
        detail = f"{duration(one)} against {duration(other)} with {setting}"
        report(f"{name}, to {accuracy:g}", other / one, detail, at_least=target)
        report("  with the run at 1,001 times", other / whole, duration(whole))
        report("  from three starts", other / three, duration(three))


def main():
    compare("SEIR with vaccination", epigen.Model(peer.SEIR_MODEL), peer.SEIR_CALL, peer.SEIR, 5)
    if (path := FOLDER / "tb_feng.epi").exists():
        compare("Tuberculosis with two controls", epigen.load(path), peer.TUBERCULOSIS_CALL, peer.TUBERCULOSIS, 5)
