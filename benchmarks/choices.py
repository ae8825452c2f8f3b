"""How near the cost model of `auto` comes to the quickest method, on the published models and at equal error."""

import warnings
from dataclasses import replace
from functools import partial
from statistics import geometric_mean

import epigen
from benchmarks.literature import exact_run, models, own_run
from benchmarks.timing import best, report
from epigen.schemes import METHODS
from epigen.schemes.explicit import taylor

CANDIDATES = {"dop853": METHODS["dop853"]} | {
    f"{series.order} + {len(series.weights)} terms": replace(
        METHODS["taylor"], definition=repr(series), derive=partial(taylor.truncated, series)
    )
    for series in (*taylor.STABILISED, taylor.Truncation.after(12))
}


def main():
    warnings.simplefilter("ignore", epigen.EpigenWarning)
    ratios = []
    for model in models():
        exact = exact_run(model)
        own, *others = best(
            *(own_run(model.compile(each), exact) for each in ("auto", *CANDIDATES.values())), seconds=0.5
        )
        quickest, name = min(zip(others, CANDIDATES))
        ratios.append(own / quickest)
        report(f"{model.name}: auto / the quickest", ratios[-1], name)
    if ratios:
        report("Geometric mean", geometric_mean(ratios), f"the worst is {max(ratios):.2f}")
