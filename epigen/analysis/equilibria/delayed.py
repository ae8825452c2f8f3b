"""A model with delays near an equilibrium, and what its delays hold of a conserved total."""

from collections.abc import Sequence

import sympy as sp

from epigen.algebra.calculus import Sparse, sparse_jacobian
from epigen.algebra.functions import Lag
from epigen.algebra.substitution import emptied
from epigen.analysis.conservation import Law
from epigen.analysis.problem import AnalysisProblem
from epigen.errors import AnalysisError
from epigen.system import symbol
from epigen.system.printing import text
from epigen.transforms.delays import undelayed


def delayed_jacobians(problem: AnalysisProblem, states: Sequence[sp.Symbol]) -> dict[sp.Expr, Sparse]:
    """Return the Jacobian among some states as they were each delay ago, 0 first, on a constant solution."""
    assert problem.delayed is not None
    lags = [lag for lag in problem.delayed.lags if lag.args[0] in states]
    names = {lag: symbol(f"lag@{k}") for k, lag in enumerate(lags)}
    rates = [problem.put(problem.delayed.rates[x].xreplace(names)) for x in states]
    columns = [*((x, sp.S.Zero) for x in states), *(lag.args for lag in lags)]
    found: dict[sp.Expr, Sparse] = {sp.S.Zero: {}}
    for (i, j), entry in sparse_jacobian(rates, [*states, *names.values()]).items():
        matrix, place = found.setdefault(problem.put(columns[j][1]), {}), (i, states.index(columns[j][0]))
        matrix[place] = matrix.get(place, 0) + undelayed(entry.xreplace({n: lag for lag, n in names.items()}))
    return found


def in_transit(problem: AnalysisProblem, law: Law, absent: Sequence[sp.Symbol] = ()) -> sp.Expr:
    """Return how much of a conserved total is under way in the delays, on a constant solution.

    If `x' = g(t - tau) - g(t)`, what is conserved is `x` plus the integral of `g` over the last `tau`.
    """
    if problem.delayed is None:
        return sp.S.Zero
    rate = sp.Add(*(weight * problem.put(problem.delayed.rates[x]) for x, weight in law.weights.items()))
    under_way = sp.S.Zero
    for term in sp.Add.make_args(sp.expand(emptied(rate, absent))):
        if lags := term.atoms(Lag):
            delays, present = {lag.args[1] for lag in lags}, term.xreplace(dict.fromkeys(lags, sp.Dummy()))
            if len(delays) > 1 or present.has(*problem.states) or problem.delayed.histories:
                raise AnalysisError(f"The equilibria depend on the whole history, through {text(term)}.")
            under_way += delays.pop() * undelayed(term)
    return under_way
