"""Linear Lyapunov functions for a disease-free state, from F and V (Shuai and van den Driessche 2013, theorem 2.1).

With r the column sums of F, the weights are r*(V - F)^-1*det(V - F)/det(V). Where F has rank one this is r*V^-1, the
left eigenvector of V^-1*F that the theorem takes, and the function falls at the rate (1 - R0)*r. For a higher rank it
does without the eigenvector, which has no formula.
"""

from collections.abc import Iterator, Sequence

import sympy as sp

from epigen.algebra.calculus import Sparse, sparse_jacobian
from epigen.algebra.graphs import components
from epigen.algebra.polynomials.hurwitz import characteristic
from epigen.algebra.polynomials.rational import Ring, solve_linear
from epigen.analysis.reproduction.next_generation import next_generation
from epigen.analysis.stability.lyapunov.centred import CentredSystem
from epigen.analysis.stability.lyapunov.functions import LinearFunction
from epigen.errors import AnalysisError


def linear_functions(system: CentredSystem) -> Iterator[LinearFunction]:
    """Yield the function of F and V, one that falls with each infected state whatever F is, and the plain sum."""
    infected, absent = system.problem.infected, system.absent
    if not infected or not set(infected) <= set(absent):
        return
    inside = [i for i, x in enumerate(absent) if x in infected]
    groups = components(inside, system.invasion)
    for F in (_new_infections(system), None):
        try:
            parts = [_for_group(system, group, F) for group in groups]
        except ZeroDivisionError:
            continue
        weights = {x: weight for part in parts for x, weight in part.weights.items()}
        if weights:
            yield LinearFunction(weights, {x: loss for part in parts for x, loss in part.losses.items()})
    # Where one strain displaces another, that cancels in the sum alone.
    losses = {absent[j]: -sp.Add(*(system.invasion.get((i, j), sp.S.Zero) for i in inside)) for j in inside}
    if len(groups) > 1:
        yield LinearFunction(dict.fromkeys(losses, sp.S.One), losses)


def _new_infections(system: CentredSystem) -> Sparse:
    try:
        rates = next_generation(system.problem).new_infections
    except AnalysisError:
        return {}
    entries = sparse_jacobian([rates.get(x.name, sp.S.Zero) for x in system.absent], system.absent)
    return {place: system.at_centre(system.problem.put(entry)) for place, entry in entries.items()}


def _for_group(system: CentredSystem, group: Sequence[int], F: Sparse | None) -> LinearFunction:
    size, ring = len(group), Ring([*system.invasion.values(), *(F or {}).values()])
    growth, births = (
        {(i, j): ring(matrix[a, b]) for i, a in enumerate(group) for j, b in enumerate(group) if (a, b) in matrix}
        for matrix in (system.invasion, F or {})
    )
    losses = [ring(1)] * size
    if F is not None:
        zero = ring(0)
        transitions = {place: growth.get(place, zero) - births.get(place, zero) for place in {*growth, *births}}
        above, below = (characteristic(matrix, size, zero, ring(1))[-1] for matrix in (growth, transitions))
        losses = [sum((births.get((i, j), zero) for i in range(size)), zero) * above / below for j in range(size)]
    (weights,) = solve_linear({(j, i): -entry for (i, j), entry in growth.items()}, [losses])
    return LinearFunction(*(
        {system.absent[k]: ring.expr(value) for k, value in zip(group, vector, strict=True) if value}
        for vector in (weights, losses)
    ))  # fmt: skip
