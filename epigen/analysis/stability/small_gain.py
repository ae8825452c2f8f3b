"""A sufficient condition for stability that needs no large determinant: the loop through infection has a gain below 1.

With the forces of infection held fixed, the linearisation falls apart into populations. Each is driven by the relative
change of one force, which is a weighted mean of the relative changes of infectious states. If each population is
stable, and passes that change on to its infectious states diminished at every frequency, then no eigenvector can grow.
This is Krasnoselskii's argument (Hethcote and Thieme 1985), or the small-gain theorem in the maximum norm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import sympy as sp

from epigen.algebra.graphs import blocks, components, reachable
from epigen.algebra.polynomials.hurwitz import characteristic
from epigen.algebra.polynomials.rational import Frac, Ring
from epigen.algebra.proofs.signs import Box, box_of, is_never_negative, strict_sign
from epigen.analysis.equilibria.equations import reduced_jacobian
from epigen.analysis.stability.linearisation import Linearisation
from epigen.analysis.stability.spectrum import MAX_DEGREE, must_be_positive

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
        """The coefficients of `|below(iw)|^2 - |above(iw)|^2` in `w^2`, from the constant up, but for the last."""
        return [p - q for p, q in zip(_squared_modulus(self.below), _squared_modulus(self.above), strict=True)][:-1]


@dataclass(frozen=True)
class Population:
    """States that act on each other when the forces are fixed, and the monic `factors` of their polynomial."""

    states: tuple[sp.Symbol, ...]
    factors: tuple[tuple[sp.Expr, ...], ...]
    responses: tuple[Response, ...]
    #: Infected states whose relative change is at most the largest of those that fill them. They need no response.
    relays: tuple[sp.Symbol, ...] = ()

    @property
    def goals(self) -> list[sp.Expr]:
        """What must be positive."""
        own = (goal for a in self.factors for goal in must_be_positive(a))
        return [*own, *(margin for response in self.responses for margin in response.margins)]


def populations(linearisation: Linearisation, block: frozenset[sp.Symbol]) -> list[Population] | None:
    """Return the populations of a block of the Jacobian, if each is driven by one force that grows with infection."""
    equations, ranges = linearisation.equations, linearisation.equations.region.ranges
    states = [x for x in equations.values if x in block]
    infected = [j for j, x in enumerate(states) if x in linearisation.problem.infected]
    present = all(states[j] not in equations.face.absent and ranges[states[j]].positive for j in infected)
    if linearisation.discrete or equations.face.truth or not present:
        return None
    jacobian, every = reduced_jacobian(equations.face)
    entries = {
        (states.index(every[i]), states.index(every[j])): linearisation.on_face(entry)
        for (i, j), entry in jacobian.items()
        if {every[i], every[j]} <= block
    }
    rates = [linearisation.on_face(equations.face.rates[x]) for x in states]
    contacts = {(i, j): _through_contact(rate, states[j], states) for i, rate in enumerate(rates) for j in infected}
    if any(e.has(sp.nan, sp.zoo) for e in (*entries.values(), *contacts.values())):
        return None
    ring = Ring([*states, *rates, *entries.values(), *contacts.values()])
    box, x = box_of(ring, ranges), list(map(ring, states))
    driven = {place: value for place, e in contacts.items() if (value := ring(e))}
    fixed = {p: e for p in sorted({*entries, *driven}) if (e := ring(entries.get(p, 0)) - driven.get(p, ring(0)))}

    def only_relays(i: int) -> bool:
        """Return whether a state lies on no loop with a driven one, and is filled only by infected states, linearly."""
        row = {j: e for (k, j), e in fixed.items() if k == i}
        return (
            not any(j in reachable([i], fixed) and i in reachable([j], fixed) for j, _ in driven)
            and all(j in infected and (j == i or is_never_negative(e, box)) for j, e in row.items())
            and not sum((e * x[j] for j, e in row.items()), -ring(rates[i]))
        )

    relays = set(filter(only_relays, infected))
    sources = reachable({j for _, j in driven}, [(i, j) for i, j in fixed if i in relays])
    found = []
    for group in sorted(components(range(len(states)), fixed)):
        own = {(group.index(i), group.index(j)): e for (i, j), e in fixed.items() if i in group}
        rows = [[driven.get((i, j), ring(0)) for j in infected] for i in group]
        if not _is_one_force(rows, box) or max(map(len, blocks(len(group), own))) > MAX_DEGREE:
            return None
        drive = [sum((e * x[j] for e, j in zip(row, infected, strict=True)), ring(0)) for row in rows]
        tested = [k for k, j in enumerate(group) if j in sources - relays and any(drive)]
        if any(len(reachable([k], own)) > MAX_DEGREE for k in tested):
            return None
        relaying = tuple(states[j] for j in group if j in sources & relays)
        found.append(replace(_population(ring, [states[i] for i in group], own, drive, tested), relays=relaying))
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
    ring: Ring, states: Sequence[sp.Symbol], matrix: Sparse, drive: Sequence[Frac], tested: Sequence[int]
) -> Population:
    def polynomial(entries: Sparse, group: Sequence[int]) -> list[Frac]:
        inside = {(group.index(i), group.index(j)): e for (i, j), e in entries.items() if i in group and j in group}
        return characteristic(inside, len(group), ring(0), ring(1))

    def written(a: Sequence[Frac]) -> tuple[sp.Expr, ...]:
        return tuple(map(ring.expr, a))

    responses = []
    for k in tested:
        # Only the states that lead to this one take part. Feeding it back changes their polynomial by `above`.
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
