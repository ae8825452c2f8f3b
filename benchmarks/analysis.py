"""The whole analysis of each catalogue model, beside plain `sympy.solve` and `eigenvals` cut off at a minute."""

import time

import sympy as sp

import epigen
from benchmarks.timing import duration
from epigen import catalogue
from epigen.algebra.budget import within


def with_epigen(model):
    model.R0()
    model.steady_states()
    stabilities = [equilibrium.stability() for equilibrium in model.equilibria()]
    return [stability.always.holds for stability in stabilities if stability.conditions is not None]


def with_sympy(model):
    states = [model.symbols[x] for x in model.states]
    for solution in sp.solve(list(model.equations.values()), states, dict=True):
        model.jacobian().subs(solution).eigenvals()


def start_worker():
    """Return the time to start the process that keeps time budgets, as at first and after a budget runs out."""
    start = time.perf_counter()
    epigen.load("sir").R0()
    return time.perf_counter() - start


def main():
    print(f"The first analysis of a session: {duration(start_worker())}")
    print(f"{'model':<22} {'epigen':>9} {'sympy':>9}  always stable?")
    for name in catalogue.models():
        model = epigen.load(name)
        if model.system.dimensions or model.system.forced or model.system.lags:
            continue
        start_worker()
        start = time.perf_counter()
        verdicts = with_epigen(model)
        middle = time.perf_counter()
        try:
            within(60, "sympy", lambda: with_sympy(model))
            peer = duration(time.perf_counter() - middle)
        except epigen.AnalysisError as error:
            peer = "> 60 s" if isinstance(error, epigen.BudgetError) else "fails"
        print(f"{name:<22} {duration(middle - start):>9} {peer:>9}  {verdicts}", flush=True)
