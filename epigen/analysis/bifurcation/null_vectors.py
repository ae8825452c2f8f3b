"""The null vectors of the Jacobian at the threshold, by substitution through its block-triangular form.

One infected state's component is 1, and its equation, which says that R0 is 1, is left out. The strain's block is minus
an irreducible singular M-matrix, so what is left of it is non-singular, and both vectors are positive on the strain
(Berman and Plemmons 1994, chapter 6).
"""

import math
from collections.abc import Mapping, Sequence

import sympy as sp

from epigen.algebra.graphs import strong_components
from epigen.algebra.polynomials.rational import Frac, Ring, solve_linear
from epigen.analysis.bifurcation.expansion import Entries, Expansion
from epigen.analysis.reproduction.exact import ExactLinearisation
from epigen.errors import AnalysisError

#: The most terms that the determinant of a block may have, by the product of its rows' terms. A full block of six
#: states, with one term in each entry, has half of this.
MAX_DETERMINANT = 100_000

#: The components by state, in the order of their solution. Each is given in the names of those before it.
Vector = dict[sp.Symbol, Frac]


def unit_state(found: Expansion, linear: ExactLinearisation, parameter: sp.Symbol) -> sp.Symbol:
    """Return a state that infection enters, without which the strain's cycles are shortest.

    If the parameter is only in its equation, the strain's components do not depend on the parameter.
    """

    def rank(place: tuple[int, int]) -> tuple[int, bool]:
        rest = strong_components([x for x in found.strain if x != linear.infected[place[0]]], found.jacobian)
        return max(map(len, rest), default=0), not linear.F[place].has(parameter)

    return linear.infected[min((at for at in linear.F if linear.infected[at[0]] in found.strain), key=rank)[0]]


def null_vectors(found: Expansion, ring: Ring, unit: sp.Symbol) -> tuple[Vector, Vector]:
    """Return the right and the left vector. Both are 1 at the state `unit`."""
    transposed = {(y, x): entry for (x, y), entry in found.jacobian.items()}
    w = _solved(found.jacobian, {x: name for x, name in found.w.items() if x in found.states}, ring, unit)
    names = {x: ring(1 if x == unit else found.w[x]) for x in w}
    for law in (law for law in found.laws if law.pivot in found.w):
        w[law.pivot] = -sum((ring(weight) * names[x] for x, weight in law.weights.items() if x in names), ring(0))
    return w, _solved(transposed, found.v, ring, unit)


def _solved(matrix: Entries, names: Mapping[sp.Symbol, sp.Symbol], ring: Ring, unit: sp.Symbol) -> Vector:
    vector, known = {unit: ring(1)}, {unit: ring(1)}
    for group in strong_components([x for x in names if x != unit], matrix):
        sides = [-row_times(matrix, x, known, ring) for x in group]
        vector.update(zip(group, solve_linear(block_of(matrix, group, ring), [sides])[0], strict=True))
        known |= {x: ring(names[x]) for x in group}
    return vector


def row_times(matrix: Entries, row: sp.Symbol, vector: Mapping[sp.Symbol, Frac], ring: Ring) -> Frac:
    return sum((ring(matrix[row, y]) * value for y, value in vector.items() if (row, y) in matrix), ring(0))


def block_of(matrix: Entries, group: Sequence[sp.Symbol], ring: Ring) -> dict[tuple[int, int], Frac]:
    """Return a diagonal block, unless it is too large to be solved."""
    block = {(i, j): ring(matrix[x, y]) for i, x in enumerate(group) for j, y in enumerate(group) if (x, y) in matrix}
    rows = (sum(len(entry.num) for (i, _), entry in block.items() if i == row) for row in range(len(group)))
    if math.prod(rows) > MAX_DETERMINANT:
        raise AnalysisError(f"The formulas would be too large, as {len(group)} states act on each other. Give values.")
    return block
