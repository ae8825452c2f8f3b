"""A multitype branching process in continuous time, and its probabilities of extinction as numbers.

They are the least solution of `q = f(q)`, where `f` is the generating function of the offspring (Athreya and Ney 1972,
Branching Processes, V.7). Newton's method converges to it from 0, once the types that never die out are set aside
(Etessami and Yannakakis 2009, J. ACM 56). It works in `1 - q`, which keeps its digits near the threshold.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epigen.errors import AnalysisError

#: At the threshold each iteration gains one bit, and elsewhere they double.
MAX_ITERATIONS = 200
#: An iteration that changes no probability by more than this is the last, and a solution leaves no more of a rate.
TOLERANCE, RESIDUAL = 1e-16, 1e-12


@dataclass(frozen=True)
class Branching:
    """An individual of the type `parent` is replaced, at a rate, by so many `offspring` of each type."""

    parent: int
    rate: Any
    offspring: Mapping[int, int]


def mortal_types(branchings: Sequence[Branching]) -> set[int]:
    """Return the types whose line can end."""
    found: set[int] = set()
    while more := {b.parent for b in branchings if b.parent not in found and found.issuperset(b.offspring)}:
        found |= more
    return found


def extinction_by_type(types: int, branchings: Sequence[Branching]) -> NDArray[np.float64]:
    """Return the probability that the line of one individual of each type ends. The rates are positive numbers."""
    mortal, survival = sorted(mortal_types(branchings)), np.ones(types)
    totals = np.bincount([b.parent for b in branchings], [b.rate for b in branchings], types)
    for _ in range(MAX_ITERATIONS):
        residual, jacobian = np.zeros(types), np.zeros((types, types))
        for b in branchings:
            probability, any_survives = b.rate / totals[b.parent], 0.0
            for k, n in b.offspring.items():
                with np.errstate(divide="ignore"):
                    any_survives += (1 - any_survives) * -np.expm1(n * np.log1p(-survival[k]))
                others = [(1 - survival[j]) ** (m - (j == k)) for j, m in b.offspring.items()]
                jacobian[b.parent, k] += probability * n * np.prod(others)
            residual[b.parent] += probability * (any_survives - survival[b.parent])
            jacobian[b.parent, b.parent] -= probability
        try:
            step = np.linalg.solve(jacobian[np.ix_(mortal, mortal)], residual[mortal])
        except np.linalg.LinAlgError:
            # At the threshold, the solution itself is singular.
            break
        # The iterates fall. One that would not is rounding.
        moved = np.clip(survival[mortal] - step, 0, survival[mortal])
        change, survival[mortal] = np.max(survival[mortal] - moved, initial=0), moved
        if change <= TOLERANCE:
            break
    if not np.abs(residual[mortal]).max(initial=0) <= RESIDUAL:
        raise AnalysisError("The equations of the branching process could not be solved at these values.")
    return 1 - survival
