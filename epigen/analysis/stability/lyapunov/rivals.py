"""Values at which an equilibrium is stable and so is another, which then draws solutions away from it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np
import sympy as sp

from epigen.algebra.functions import relation_gap
from epigen.algebra.proofs.intervals import POSITIVE, REAL
from epigen.algebra.proofs.maximisation import Floats, Maximiser
from epigen.algebra.proofs.positivity import Region
from epigen.algebra.substitution import emptied
from epigen.analysis.equilibria.equations import Face, faces, reduced_jacobian
from epigen.analysis.equilibria.steady_states import SteadyState, all_steady_states
from epigen.analysis.problem import constrained
from epigen.analysis.stability.counterexamples import GENERATIONS, growth, saddle
from epigen.analysis.stability.linearisation import Linearisation
from epigen.errors import AnalysisError
from epigen.system import symbol

#: Points of one search that are put to the exact test.
MAX_CONFIRMED = 3
#: Two steady states are the same if they agree to this share of each state.
AGREEMENT = 1e-9

Values = Mapping[sp.Symbol, sp.Expr]


def second_stable_state(linearisation: Linearisation, bounds: Sequence[sp.Rel]) -> tuple[Values, SteadyState] | None:
    """Return values of the parameters, and a stable state within the bounds that is not the stable equilibrium."""
    problem = linearisation.problem
    names = [*(x for x in problem.system.parameters if x not in problem.values), *problem.sizes]
    defaults = {x: value for x in names if (value := problem.system.defaults.get(x, sp.nan)).is_Rational}
    candidates = (_bistable(linearisation, face, names) for free in (True, False) for face in faces(problem, free))
    for values in chain([defaults] if len(defaults) == len(names) else [], chain.from_iterable(candidates)):
        with suppress(AnalysisError, TypeError):
            if (rival := _rival(linearisation, values, bounds)) is not None:
                return values, rival
    return None


def _bistable(linearisation: Linearisation, other: Face, names: Sequence[sp.Symbol]) -> Iterator[Values]:
    """Yield values at which the equilibrium seems stable, and so does one on another face."""
    equations, region = linearisation.equations, linearisation.problem.region
    if (other.absent, other.conditions) == (equations.face.absent, equations.face.conditions):
        return
    if equations.unknowns:
        region, first = _at_rest(region, equations.face, "1")
    else:
        region, first = linearisation.case.region, _jacobian(equations.face, equations.values)
    region, second = _at_rest(region, other, "2")
    if first and second and sp.nan not in (*first, *second):
        maximiser = Maximiser(region, [*first, *second, *names])
        for point in islice(
            maximiser.points(partial(_margin, first.rows, second.rows), GENERATIONS // 2), MAX_CONFIRMED
        ):
            yield {x: point[x] for x in names}


def _at_rest(region: Region, face: Face, mark: str) -> tuple[Region, sp.Matrix]:
    """Return a region with the states of a face as further variables, at which its rates are 0, and the Jacobian."""
    states = {x: symbol(f"{x}@{mark}") for x in face.rates if x not in face.absent}
    spans = {name: POSITIVE if region.ranges[x].low >= 0 else REAL for x, name in states.items()}
    zero = (emptied(residual, face.absent).xreplace(states) for residual in face.residuals)
    conditions = (emptied(condition, face.absent).xreplace(states) for condition in face.conditions)
    region = replace(region, ranges={**region.ranges, **spans}, zero=(*region.zero, *zero))
    return constrained(region, [c for c in conditions if c.is_Relational]), _jacobian(face, states)


def _jacobian(face: Face, values: Values) -> sp.Matrix:
    entries, states = reduced_jacobian(face)
    size = len(states)
    return sp.Matrix(size, size, lambda i, j: emptied(entries.get((i, j), sp.S.Zero), face.absent).xreplace(values))


def _margin(n: int, m: int, values: Floats) -> Floats:
    """Return what is positive where two Jacobians are both stable, and rises on the way there."""
    pair = (values[:, : n * n].reshape(-1, n, n), values[:, n * n : n * n + m * m].reshape(-1, m, m))
    with suppress(np.linalg.LinAlgError):
        worst = np.maximum(*map(saddle, pair))
        return np.where(worst > 0, -1 - worst, -np.maximum(*map(growth, pair)))
    return np.full(len(values), np.nan)


def _rival(linearisation: Linearisation, values: Values, bounds: Sequence[sp.Rel]) -> SteadyState | None:
    """Return a second stable state at some values, from all the steady states there, which are solved for exactly."""
    problem, case = linearisation.problem, linearisation.case
    if case.exists.xreplace(values) is not sp.true:
        return None
    own = [float(value.xreplace(case.roots).xreplace(values)) for value in linearisation.equations.values.values()]
    found = all_steady_states(replace(problem, values={**problem.values, **values}), exactly=True)
    stable = [state for state in found if state.stable]
    others = [state for state in stable if not np.allclose(list(state.values.values()), own, AGREEMENT, 0)]

    def is_inside(state: SteadyState) -> bool:
        gaps = (relation_gap(bound).xreplace(values).xreplace(state.exact) for bound in bounds)
        return all(not gap.is_number or gap >= -AGREEMENT * sum(map(abs, state.values.values())) for gap in gaps)

    return next(filter(is_inside, others), None) if len(others) < len(stable) else None
