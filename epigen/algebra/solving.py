"""Polynomial systems, reduced by factoring and by eliminating the unknowns in which an equation is linear."""

import math
import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import flint
import sympy as sp

from epigen.algebra.polynomials.rational import (
    Frac,
    Poly,
    cleared,
    coefficients,
    degree,
    factors,
    to_rational,
    variables,
)
from epigen.algebra.proofs.signs import Box, is_never_negative, strict_sign

#: An equation, and the unknown that it is best solved for.
Equation = tuple[Poly, int | None]
#: The most terms, before like ones are collected, that eliminating one of the last unknowns may give an equation.
#: Beyond this, factoring takes seconds and the result is of no use to a reader, so the unknown stays.
MAX_CLEARED = 20_000
#: The same, if the coefficient of that unknown may be 0, so that every other value gains a pole and a condition.
MAX_SPLIT = 500


@dataclass(frozen=True)
class SolutionSet:
    """Solutions: the `values` of some unknowns, in terms of the `free` ones, at which `equations` vanish.

    An unknown that is not `doubtful` was eliminated by a formula that is plainly not negative in the box.
    """

    values: Mapping[int, Frac]
    equations: tuple[Equation, ...]
    free: tuple[int, ...]
    non_zero: tuple[Poly, ...]
    doubtful: frozenset[int] = frozenset()


def branches(
    equations: Sequence[Equation],
    unknowns: Sequence[int],
    last: Collection[int],
    non_zero: Sequence[Poly],
    box: Box,
    kept: Collection[int] = (),
) -> Iterator[SolutionSet]:
    """Yield sets that together hold every solution in the box at which none of `non_zero` vanishes.

    The other variables are parameters, taken as generic. The unknowns in `last` are eliminated last,
    and only if that needs no case to be split and leaves equations of a moderate size. Those in `kept` never are.
    """
    pending = [SolutionSet({}, tuple(equations), tuple(unknowns), tuple(f for p in non_zero for f in factors(p)))]
    while pending:
        solutions = pending.pop()
        options = [
            (_possible_factors(poly, solutions, box), own) for poly, own in solutions.equations if not poly.is_zero()
        ]
        if any(not parts for parts, _ in options):
            continue
        single: list[Equation] = []
        for parts, own in options:
            if len(parts) == 1 and all(parts[0] != other for other, _ in single):
                single.append((parts[0], own))
        # Distinct irreducible polynomials in the same one unknown have no root in common.
        alone = [
            held for poly, _ in single if len(held := frozenset(variables(poly)).intersection(solutions.free)) == 1
        ]
        if len(set(alone)) < len(alone):
            continue
        several = [(parts, own) for parts, own in options if len(parts) > 1]
        if several:
            parts, own = several[0]
            others = [(_product(parts), own) for parts, own in several[1:]]
            for k, part in enumerate(parts):
                cases = (*single, (part, own), *others)
                pending.append(replace(solutions, equations=cases, non_zero=(*solutions.non_zero, *parts[:k])))
            continue
        solutions = replace(solutions, equations=tuple(single))
        if (pivot := _pivot(solutions, last, kept, box)) is not None:
            pending += _eliminate(solutions, *pivot, box)
        else:
            yield solutions


def _product(parts: Sequence[Poly]) -> Poly:
    return parts[0] * _product(parts[1:]) if parts[1:] else parts[0]


def _possible_factors(poly: Poly, solutions: SolutionSet, box: Box) -> list[Poly]:
    """Return the factors of a polynomial that can vanish."""
    return [
        part
        for part in factors(poly)
        if not variables(part).isdisjoint(solutions.free)
        and part not in solutions.non_zero
        and not strict_sign(part, box)
    ]


def _pivot(solutions: SolutionSet, last: Collection[int], kept: Collection[int], box: Box) -> tuple[int, int] | None:
    """Return the equation and the unknown to eliminate next."""
    options = []
    for k, (poly, own) in enumerate(solutions.equations):
        for i in solutions.free:
            if degree(poly, i) == 1 and i not in kept:
                constant, slope = coefficients(poly, i)
                may_vanish = bool(_possible_factors(slope, solutions, box))
                is_pair = len(solutions.free) == len(solutions.equations) == 2
                limit = (0 if is_pair else MAX_SPLIT) if may_vanish else MAX_CLEARED
                if i not in last or _terms_after(solutions, k, i) < limit:
                    mixed = not strict_sign(Frac(-constant, slope), box)
                    options.append((i in last, may_vanish, own in last, mixed, own != i, len(poly), k, i))
    return min(options)[-2:] if options else None


def _terms_after(solutions: SolutionSet, k: int, i: int) -> int:
    """Return about the most terms that solving equation `k` for an unknown would give another equation."""
    terms = max(map(len, coefficients(solutions.equations[k][0], i)))
    others = (poly for j, (poly, _) in enumerate(solutions.equations) if j != k and degree(poly, i))
    return max((len(poly) * math.comb(terms + degree(poly, i) - 1, degree(poly, i)) for poly in others), default=0)


def _eliminate(solutions: SolutionSet, k: int, i: int, box: Box) -> Iterator[SolutionSet]:
    constant, slope = coefficients(solutions.equations[k][0], i)
    rest = solutions.equations[:k] + solutions.equations[k + 1 :]
    if may_vanish := _possible_factors(slope, solutions, box):
        yield replace(solutions, equations=(*rest, (slope, None), (constant, None)))
    value = Frac(-constant, slope)
    non_zero = [*may_vanish, *(cleared(poly, i, value) for poly in solutions.non_zero)]
    if 0 not in box[i]:
        non_zero.append(constant)
    if any(poly.is_zero() for poly in non_zero) or (box[i].low >= 0 and strict_sign(value, box) < 0):
        return
    try:
        values = {j: earlier.substitute(i, value) for j, earlier in solutions.values.items()}
    except ZeroDivisionError:
        return
    kept: list[Poly] = []
    for part in (part for poly in non_zero for part in factors(poly)):
        if part not in kept and not strict_sign(part, box):
            kept.append(part)
    equations = tuple((cleared(poly, i, value), own) for poly, own in rest)
    doubtful = solutions.doubtful if is_never_negative(value, box) else solutions.doubtful | {i}
    free = tuple(j for j in solutions.free if j != i)
    yield SolutionSet({**values, i: value}, equations, free, tuple(kept), doubtful)


def solves(solutions: SolutionSet, equations: Sequence[Frac]) -> bool:
    """Return whether a set's values, put back into some equations, make each 0 wherever its own equations are.

    A set can fail if it lies outside the box, where a pivot that is positive inside may be 0. The parameters are
    given fixed values that are no roots of any small polynomial, so that the test is quick.
    """
    if not equations:
        return True
    context, generator = equations[0].num.context(), random.Random(0)
    point = [
        context.gen(i) if i in solutions.free else context.constant(flint.fmpq(generator.getrandbits(40), 2**39))
        for i in range(context.nvars())
    ]

    def special(poly: Poly, kept: Collection[int] = ()) -> Poly:
        return poly.compose(*(context.gen(i) if i in kept else value for i, value in enumerate(point)))

    values = {i: Frac(special(value.num), special(value.den)) for i, value in solutions.values.items()}
    own = [special(poly) for poly, _ in solutions.equations]
    for equation in equations:
        sides = [Frac(special(poly, values)) for poly in (equation.num, equation.den)]
        for i, value in values.items():
            sides = [side.substitute(i, value) for side in sides]
        if not sides[1] or (sides[0] and not _follows(sides[0].num, own)):
            return False
    return True


def _follows(poly: Poly, equations: Sequence[Poly]) -> bool:
    """Return whether a polynomial lies in the ideal of some others."""
    if any((poly % equation).is_zero() for equation in equations):
        return True
    if len(equations) < 2:
        return False
    names = sp.symbols(f"x:{poly.context().nvars()}")
    used = sorted(set().union(*map(variables, (poly, *equations))))

    def converted(p: Poly) -> sp.Poly:
        terms = {tuple(int(powers[i]) for i in used): to_rational(c) for powers, c in p.terms()}
        return sp.Poly.from_dict(terms, *(names[i] for i in used), domain=sp.QQ)

    basis = sp.groebner(list(map(converted, equations)), *(names[i] for i in used), order="grevlex", domain=sp.QQ)
    return bool(basis.contains(converted(poly)))
