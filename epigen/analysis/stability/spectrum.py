"""The characteristic polynomial at an equilibrium, in factors, and what each factor needs to be stable."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import sympy as sp

from epigen.algebra.graphs import blocks
from epigen.algebra.polynomials.hurwitz import characteristic_polynomial, criteria, hurwitz_determinant, on_half_plane
from epigen.algebra.polynomials.rational import Frac, Poly, Ring, coefficients, degree
from epigen.algebra.proofs.signs import Box, box_of, is_never_negative, strict_sign
from epigen.analysis.derivatives import evaluated
from epigen.analysis.equilibria.equations import EquilibriumEquations, reduced_jacobian
from epigen.errors import ArgumentError, ModelError
from epigen.language.objects import exact

#: A block is expanded if it is this small, or if it is as sparse as a cycle of stages.
MAX_DENSE, MAX_SPARSE = 6, 12
#: Hurwitz determinants are multiplied out up to this degree.
MAX_DEGREE = 6
#: The same, for `routh_hurwitz`, whose coefficients are mostly single letters.
MAX_TEXTBOOK_DEGREE = 14
#: The most terms to which an expression may grow when the states are put into it.
MAX_SUBSTITUTED = 200_000


@dataclass(frozen=True)
class MonicFactor:
    """A monic factor: its coefficients after the leading 1, or else the block whose polynomial it is.

    Either may hold the states, which stand for their values at the equilibrium.
    """

    size: int
    coefficients: tuple[sp.Expr, ...] = ()
    block: sp.Matrix | None = None
    power: int = 1
    #: Whether the constant terms of its block's factors alone decide the block's stability.
    has_threshold: bool = False
    #: The states of its block.
    states: frozenset[sp.Symbol] = frozenset()


def factor_spectrum(equations: EquilibriumEquations, discrete: bool = False) -> tuple[list[MonicFactor], sp.Matrix]:
    """Return the factors, and the reduced Jacobian in the states. If `discrete`, they are those of a step."""
    ranges = equations.region.ranges
    face = equations.face.near(equations.values, ranges)
    jacobian, states = reduced_jacobian(face)
    zeros = dict.fromkeys(face.absent, sp.S.Zero)
    jacobian = {place: evaluated(entry, zeros, ranges) for place, entry in jacobian.items()}
    if discrete:
        jacobian |= {(i, i): jacobian.get((i, i), 0) + sp.S.One for i in range(len(states))}
    per_head = {
        i: face.rates[x].xreplace(zeros) / x
        for i, x in enumerate(states)
        if x not in zeros and ranges[x].positive and not discrete
    }
    x = sp.Dummy("x")
    ring = Ring([x, *face.rates, *jacobian.values(), *per_head.values(), *equations.values.values()])

    def at_equilibrium(value: Frac) -> Frac:
        """Return a value with as many of the states put in as leave it of a size to work with."""
        with suppress(OverflowError):
            for state, expr in equations.values.items():
                value = value.substitute(ring.index[state], ring(expr), MAX_SUBSTITUTED)
        return value

    entries = {place: ring(entry) for place, entry in jacobian.items()}
    # A rate per head is 0 at an equilibrium, and a diagonal entry often is just that.
    reduced = {
        (i, j): e
        for (i, j), e in entries.items()
        if at_equilibrium(e) and (i != j or i not in per_head or e - ring(per_head[i]))
    }
    found: list[MonicFactor] = []
    for group in blocks(len(states), reduced):
        size, members = len(group), frozenset(states[i] for i in group)
        full, short = (
            {(group.index(i), group.index(j)): e for (i, j), e in matrix.items() if i in group and j in group}
            for matrix in (entries, reduced)
        )
        if size > MAX_DENSE and (size > MAX_SPARSE or len(short) > 3 * size):
            found.append(MonicFactor(size, block=_matrix(ring, short, size), states=members))
            continue
        has_threshold = not discrete and not equations.unknowns and size > 1
        has_threshold = has_threshold and _has_threshold(
            {p: at_equilibrium(e) for p, e in short.items()}, size, box_of(ring, ranges)
        )
        for part, power in max((_factored(characteristic_polynomial(ring, m, size)) for m in (short, full)), key=len):
            pieces = [] if equations.unknowns else _factored(at_equilibrium(Frac(part)))
            split = pieces if sum(k for _, k in pieces) > 1 else [(part, 1)]
            found += [
                replace(_monic(ring, piece, power * k), has_threshold=has_threshold, states=members)
                for piece, k in split
            ]
    return sorted(found, key=lambda factor: factor.size), _matrix(ring, reduced, len(states))


def _has_threshold(entries: Mapping[tuple[int, int], Frac], size: int, box: Box) -> bool:
    """Return whether a matrix is cooperative, and always stable without one of its states.

    Such a matrix is stable just when its negative has positive leading minors, of which only the last is in doubt.
    """
    return all(is_never_negative(e, box) for (i, j), e in entries.items() if i != j) and any(
        is_stable_and_cooperative(entries, [k for k in range(size) if k != left_out], box) for left_out in range(size)
    )


def is_stable_and_cooperative(entries: Mapping[tuple[int, int], Frac], rows: Sequence[int], box: Box) -> bool:
    """Return whether some rows and columns of a matrix are evidently a Metzler matrix with negative pivots."""
    rest = {(i, j): e for (i, j), e in entries.items() if i in rows and j in rows}
    if not all(is_never_negative(e, box) for (i, j), e in rest.items() if i != j):
        return False
    for k in rows:
        if (k, k) not in rest or strict_sign(pivot := rest[k, k], box) != -1:
            return False
        for i, j in product([i for i, m in rest if m == k < i], [j for m, j in rest if m == k < j]):
            change = -rest[i, k] * rest[k, j] / pivot
            rest[i, j] = rest[i, j] + change if (i, j) in rest else change
    return True


def _factored(polynomial: Frac) -> list[tuple[Poly, int]]:
    return [(part, int(power)) for part, power in polynomial.num.factor()[1] if degree(part, 0) > 0]


def _matrix(ring: Ring, entries: Mapping[tuple[int, int], Frac], size: int) -> sp.Matrix:
    return sp.Matrix(size, size, lambda i, j: ring.expr(entries[i, j]) if (i, j) in entries else 0)


def _monic(ring: Ring, poly: Poly, power: int) -> MonicFactor:
    *lower, leading = coefficients(poly, 0)
    return MonicFactor(len(lower), tuple(ring.expr(Frac(c, leading)) for c in reversed(lower)), power=power)


def determinant(a: Sequence[sp.Expr], order: int) -> sp.Expr:
    """Return a Hurwitz determinant of a monic polynomial, multiplied out in its coefficients `a` and no further."""
    letters = [sp.Dummy() for _ in a]
    ring = Ring(letters)
    value = hurwitz_determinant([ring(1), *map(ring, letters)], order, ring(0))
    return ring.expanded(value.num).xreplace(dict(zip(letters, a, strict=True)))


def must_be_positive(a: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return the expressions that are all positive exactly if a monic polynomial is stable."""
    indices, orders = criteria(len(a))
    return [a[k - 1] for k in indices] + [determinant(a, order) for order in orders]


def jury_conditions(a: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return the expressions that are all positive exactly if a monic polynomial has its roots inside the unit circle.

    They are in the order of `must_be_positive`, led by the one that fails when a root passes -1.
    """
    letters = [sp.Dummy() for _ in a]
    ring, (indices, orders) = Ring(letters), criteria(len(a))
    q = on_half_plane([ring(1), *map(ring, letters)], ring(0))
    goals = [q[0], *(q[k] for k in indices), *(hurwitz_determinant(q, k, ring(0)) for k in orders)]
    return [
        sp.factor_terms(ring.expanded(goal.num)).as_content_primitive()[1].xreplace(dict(zip(letters, a, strict=True)))
        for goal in goals
    ]


def routh_hurwitz(polynomial: sp.Expr | sp.Poly, x: sp.Symbol | None = None) -> list[sp.Basic]:
    """Return inequalities that all hold exactly if every root of a real polynomial has a negative real part.

    They are those of Lienard and Chipart. Any that sympy knows to hold is left out, so a stable
    polynomial with numbers for coefficients gives an empty list, and an unstable one `[False]`.
    """
    try:
        if isinstance(polynomial, sp.Poly):
            polynomial, x = polynomial.as_expr(), polynomial.gen if x is None else x
        if not isinstance(x, sp.Symbol):
            raise ModelError("the variable must be a sympy Symbol")
        leading, *rest = sp.Poly(exact(polynomial), x).all_coeffs()
    except (sp.PolynomialError, ModelError) as error:
        raise ArgumentError(f"routh_hurwitz takes a polynomial and its variable: {error}.") from None
    if leading == 0 or any(c.is_real is False for c in (leading, *rest)):
        raise ArgumentError("routh_hurwitz takes a polynomial with real coefficients, not all 0.")
    a = [c / leading for c in rest]
    if len(a) <= MAX_TEXTBOOK_DEGREE and not all(c.is_Rational for c in a):
        values = must_be_positive(a)
    else:
        indices, orders = criteria(len(a))
        full = [sp.S.One, *a]
        minors = [sp.Matrix(k, k, lambda i, j: full[n] if 0 <= (n := 2 * j - i + 1) < len(full) else 0) for k in orders]
        values = [a[k - 1] for k in indices] + [
            sp.Determinant(m) if m.free_symbols else m.det("domain-ge") for m in minors
        ]
    conditions = [
        c
        for value in dict.fromkeys(values)
        if (c := sp.Gt(value, 0, evaluate=not value.has(sp.Determinant))) is not sp.true
    ]
    return [sp.false] if sp.false in conditions else conditions
