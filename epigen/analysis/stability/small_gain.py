"""A sufficient condition for stability that needs no large determinant: the loop through infection has a gain below 1.

With the forces of infection held fixed, the linearisation falls apart into populations. Each is driven by the relative
change of one force, which is a weighted mean of the relative changes of infectious states. If each population is stable,
and passes that change on to its infectious states diminished at every frequency, then no eigenvector can grow. This is
Krasnoselskii's argument (Hethcote and Thieme 1985), or the small-gain theorem in the maximum norm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import sympy as sp

from epigen.algebra.graphs import blocks, components, reachable
from epigen.algebra.polynomials.hurwitz import characteristic
from epigen.algebra.polynomials.rational import Frac, Ring
from epigen.algebra.proofs.signs import Box, box_of, is_never_negative, strict_sign
from epigen.analysis.equilibria.equations import reduced_jacobian
from epigen.analysis.stability.linearisation import Linearisation
from epigen.analysis.stability.spectrum import MAX_DEGREE, MAX_EXPANDED, expansion_size, must_be_positive

Sparse = Mapping[tuple[int, int], Frac]


@dataclass(frozen=True)
class Response:
    """The relative change of an infectious `state` is `above/below` times that of its force of infection.

    Both are polynomials, by as many coefficients from the highest. The first of `above` is 0, and of `below` 1.
    """

    state: sp.Symbol
    above: tuple[sp.Expr, ...]
    below: tuple[sp.Expr, ...]

    @property
    def margins(self) -> list[sp.Expr]:
        """The coefficients of `|below(iw)|^2 - |above(iw)|^2` in powers of `w^2`, from the constant up to the leading 1."""
        return [p - q for p, q in zip(_squared_modulus(self.below), _squared_modulus(self.above), strict=True)][:-1]


@dataclass(frozen=True)
class Population:
    """States that act on each other when the forces are fixed, the monic `factors` of their polynomial, their responses."""

    states: tuple[sp.Symbol, ...]
    factors: tuple[tuple[sp.Expr, ...], ...]
    responses: tuple[Response, ...]

    @property
    def goals(self) -> list[sp.Expr]:
        """What must be positive."""
        own = (goal for a in self.factors for goal in must_be_positive(a))
        return [*own, *(margin for response in self.responses for margin in response.margins)]


def populations(linearisation: Linearisation, block: frozenset[sp.Symbol]) -> list[Population] | None:
    """Return the populations of a block of the Jacobian, if each is driven by one force that grows with infection."""
    equations = linearisation.equations
    if linearisation.discrete or equations.face.truth:
        return None
    jacobian, every = reduced_jacobian(equations.face)
    states = [x for x in every if x in block]
    infected = [j for j, x in enumerate(states) if x in linearisation.problem.infected]
    if any(states[j] in equations.face.absent or not equations.region.ranges[states[j]].positive for j in infected):
        return None
    entries = {
        (states.index(every[i]), states.index(every[j])): linearisation.on_face(entry)
        for (i, j), entry in jacobian.items()
        if {every[i], every[j]} <= block
    }
    contacts = {
        (i, j): linearisation.on_face(_through_contact(equations.face.rates[x], states[j], every))
        for i, x in enumerate(states)
        for j in infected
    }
    if any(e.has(sp.nan, sp.zoo) for e in (*entries.values(), *contacts.values())):
        return None
    ring = Ring([*states, *entries.values(), *contacts.values()])
    driven = {place: value for place, e in contacts.items() if (value := ring(e))}
    fixed = {p: value for p in {*entries, *driven} if (value := ring(entries.get(p, 0)) - driven.get(p, ring(0)))}
    found = []
    for group in sorted(components(range(len(states)), fixed)):
        own = {(group.index(i), group.index(j)): e for (i, j), e in sorted(fixed.items()) if i in group}
        rows = [[driven.get((i, j), ring(0)) for j in infected] for i in group]
        if not _is_one_force(rows, box_of(ring, equations.region.ranges)):
            return None
        if expansion_size(own, len(group)) > MAX_EXPANDED or max(map(len, blocks(len(group), own))) > MAX_DEGREE:
            return None
        drive = [sum((e * ring(states[j]) for e, j in zip(row, infected, strict=True)), ring(0)) for row in rows]
        infectious = [k for k, j in enumerate(group) if any(j == column for _, column in driven)]
        found.append(_population(ring, [states[i] for i in group], own, drive, infectious))
    return found if driven else None


def _through_contact(rate: sp.Expr, infected: sp.Symbol, states: Sequence[sp.Symbol]) -> sp.Expr:
    """Return the terms of a rate's derivative by an infected state that are not constant."""
    terms = sp.Add.make_args(sp.expand_mul(rate.diff(infected)))
    return sp.Add(*(term for term in terms if term.has(*states)))


def _is_one_force(rows: Sequence[Sequence[Frac]], box: Box) -> bool:
    """Return whether some rows are multiples of one row, which is not 0 and has no entries of opposite signs."""
    if not (rows := [row for row in rows if any(row)]):
        return True
    first = rows[0]
    pairs = list(combinations(range(len(first)), 2))
    direction = next((s for e in first if e and (s := strict_sign(e, box))), 0)
    return (
        bool(direction)
        and all(is_never_negative(e if direction > 0 else -e, box) for e in first)
        and not any(first[j] * row[k] - first[k] * row[j] for row in rows[1:] for j, k in pairs)
    )


def _population(
    ring: Ring, states: Sequence[sp.Symbol], matrix: Sparse, drive: Sequence[Frac], infectious: Sequence[int]
) -> Population:
    def polynomial(entries: Sparse, group: Sequence[int]) -> list[Frac]:
        inside = {(group.index(i), group.index(j)): e for (i, j), e in entries.items() if i in group and j in group}
        return characteristic(inside, len(group), ring(0), ring(1))

    def written(a: Sequence[Frac]) -> tuple[sp.Expr, ...]:
        return tuple(map(ring.expr, a))

    responses = []
    for k in infectious if any(drive) else ():
        # Only the states that lead to this one take part. By Cramer's rule, its response is a difference of polynomials.
        upstream = sorted(reachable([k], matrix))
        below = polynomial(matrix, upstream)
        fed_back = {
            **matrix,
            **{(i, k): matrix.get((i, k), ring(0)) + b / ring(states[k]) for i, b in enumerate(drive)},
        }
        above = [c - other for c, other in zip(below, polynomial(fed_back, upstream), strict=True)]
        responses.append(Response(states[k], written(above), written(below)))
    factors = tuple(written(polynomial(matrix, group)[1:]) for group in blocks(len(states), matrix))
    return Population(tuple(states), factors, tuple(responses))


def _squared_modulus(a: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return the coefficients of `|p(iw)|^2` in powers of `w^2`, from the constant up."""
    c = a[::-1]
    return [
        sp.Add(*((-1) ** abs(j - k) * c[j] * c[2 * k - j] for j in range(len(c)) if 0 <= 2 * k - j < len(c)))
        for k in range(len(c))
    ]
