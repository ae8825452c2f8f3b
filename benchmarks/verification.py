"""The time to derive a scheme's order, and to prove its other properties."""

import time

import epigen
from benchmarks.analysis import start_worker
from benchmarks.timing import duration

CASES = (("two_strain", "rk4"), ("sirc", "kahan"), ("sirc", "mprk22"), ("two_strain", "dop853"))
CALLS = ("order", "positive", "conservative", "max_step")


def main():
    print(f"{'':<22}", *(f"{call:>13}" for call in CALLS))
    for model, name in CASES:
        scheme, times = epigen.load(model).scheme(name), []
        for call in CALLS:
            start_worker()
            start = time.perf_counter()
            try:
                getattr(scheme, call)()
                times.append(duration(time.perf_counter() - start))
            except epigen.BudgetError:
                times.append("over budget")
        print(f"{name + ' on ' + model:<22}", *(f"{seconds:>13}" for seconds in times), flush=True)
