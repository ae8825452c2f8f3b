"""When the equations of a face have admissible solutions, and how many."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product

import sympy as sp

from epigen.algebra.deferred import Root
from epigen.algebra.polynomials.rational import Ring, coefficients
from epigen.algebra.proofs.positivity import Prover, Region, prove
from epigen.algebra.proofs.signs import box_of, sign
from epigen.analysis.equilibria.equations import EquilibriumEquations
from epigen.analysis.problem import AnalysisProblem
from epigen.analysis.thresholds import Thresholds, length

#: Roots of one polynomial that are listed as equilibria of their own.
MAX_RANKS = 3
#: Up to this many factors in the conditions, every choice of their signs is tried.
MAX_FACTORS = 5


@dataclass(frozen=True)
class Case:
    """One solution of `EquilibriumEquations`: its unknowns as `roots`, and the `region` in which it `exists`.

    `radicals` has the same unknown in closed form, if it is the only positive root of a quadratic.
    """

    exists: sp.Basic
    region: Region
    roots: dict[sp.Symbol, sp.Expr]
    label: str = ""
    radicals: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)


def cases(problem: AnalysisProblem, equations: EquilibriumEquations, numbers: Sequence[sp.Expr]) -> list[Case]:
    region, unknowns, base = equations.region, equations.unknowns, problem.region
    strict = [e for e in region.positive if e not in base.positive]
    weak = [e for e in region.non_negative if e not in base.non_negative]
    if not unknowns or len(region.zero) < len(unknowns):
        exists = sp.And(*inequalities(replace(base, ranges=region.ranges), strict, weak, numbers))
        return [] if exists is sp.false else [Case(exists, region, {})]
    solved = replace(base, ranges=region.ranges, zero=region.zero)
    limits = [e for e in (*strict, *weak) if not prove(solved, [e], strict=e in strict)]
    if any(prove(solved, [-e], strict=False) for e in limits if e in strict):
        return []
    positive = [*(u for u in unknowns if region.ranges[u].positive), *limits]

    def roots(rank: int) -> dict[sp.Symbol, sp.Expr]:
        return {u: Root.of(u.name, unknowns, region.zero, positive, i, rank) for i, u in enumerate(unknowns)}

    count = Root.of(problem.unused("admissible_solutions"), unknowns, region.zero, positive, None)
    if len(unknowns) > 1:
        return [] if count == 0 else [Case(sp.Gt(count, 0, evaluate=False), region, roots(0))]
    ring = Ring([*unknowns, *region.zero])
    a = [ring.expr(c) for c in coefficients(ring(region.zero[0]).num, 0)]
    leading = sign(ring(a[-1]), box_of(ring, region.ranges))
    if positive == list(unknowns) and leading is not None:
        a, slope = [leading.value * c for c in a], leading.value * region.zero[0].diff(unknowns[0])
        crossing = sp.And(*inequalities(base, [-a[0]], [], numbers))
        # With a positive constant and no change of sign there is no positive root (Descartes).
        if prove(base, [-a[0]]) or prove(replace(base, positive=(*base.positive, a[0])), a[1:-1], strict=False):
            radicals = {unknowns[0]: _larger_root(*a)} if len(a) == 3 and leading.strict else {}
            return [] if crossing is sp.false else [Case(crossing, region, roots(0), radicals=radicals)]
        if len(a) == 3:
            two = [-a[1], a[1] ** 2 - 4 * a[0] * a[2]]
            larger = sp.Or(crossing, sp.And(*inequalities(base, two, [], numbers)))
            smaller = sp.And(*inequalities(base, [a[0], *two], [], numbers), *inequalities(base, [a[2]], [], numbers))
            return [
                Case(exists, replace(region, positive=(*region.positive, side * slope)), roots(rank), label)
                for rank, (exists, side, label) in enumerate(
                    ((larger, 1, "larger root"), (smaller, -1, "smaller root"))
                )
                if exists is not sp.false
            ]
    labels = ("largest root", "second root", "third root")[: min(len(a) - 1, MAX_RANKS)]
    if count.is_Integer:
        return [
            Case(sp.true, region, roots(rank), label if count > 1 else "") for rank, label in enumerate(labels[:count])
        ]
    return [Case(sp.Gt(count, rank, evaluate=False), region, roots(rank), label) for rank, label in enumerate(labels)]


def _larger_root(c: sp.Expr, b: sp.Expr, a: sp.Expr) -> sp.Expr:
    return (sp.sqrt(b**2 - 4 * a * c) - b) / (2 * a)


def inequalities(
    base: Region, strict: Sequence[sp.Expr], weak: Sequence[sp.Expr], numbers: Sequence[sp.Expr]
) -> list[sp.Basic]:
    """Return few and short inequalities that say, within `base`, that `strict` are positive and `weak` not negative."""
    thresholds = Thresholds(numbers, [*strict, *weak, *base.exprs], base.ranges)
    ring = thresholds.ring
    kept = {ring.expr(thresholds.essence(ring(e))): e in strict for e in (*weak, *strict)}

    def given(exprs: Sequence[sp.Expr]) -> Region:
        positive, rest = (tuple(e for e in exprs if kept[e] == wanted) for wanted in (True, False))
        return replace(base, positive=base.positive + positive, non_negative=base.non_negative + rest)

    if signed := _only_signs(ring, given([e for e in kept if not kept[e]]), [e for e in kept if kept[e]]):
        kept = {**{e: False for e in kept if not kept[e]}, **dict.fromkeys(signed, True)}
    # A factor whose sign follows from the other conditions goes, and with it a condition that has no other.
    for _ in range(2):
        for expr in sorted(kept, key=lambda e: (-len(sp.Mul.make_args(e)), -length(thresholds.positive(ring(e))))):
            if expr not in kept:
                continue
            prover = Prover(ring, given([e for e in kept if e != expr]))
            rest = prover.without_known_factors(ring(expr))
            is_strict = kept.pop(expr)
            if is_strict or prover.moves_for(rest, strict=False) is None:
                kept[ring.expr(rest)] = is_strict or kept.get(ring.expr(rest), False)
            kept = {e: s for e, s in kept.items() if not (e.is_number and e > 0)}
    found = [thresholds.positive(ring(e), is_strict) for e, is_strict in kept.items()]
    return [relation for relation in dict.fromkeys(found) if relation is not sp.true]


def _only_signs(ring: Ring, region: Region, products: Sequence[sp.Expr]) -> list[sp.Expr] | None:
    """Return the factors of some positive products, each with its sign, if only one choice of signs can occur."""
    factored = [ring(e).num.factor() for e in products]
    split = [(constant, {ring.expr(part): int(power) for part, power in parts}) for constant, parts in factored]
    factors = list(dict.fromkeys(factor for _, parts in split for factor in parts))
    if len(factors) > MAX_FACTORS or all(len(parts) < 2 for _, parts in split):
        return None
    possible = []
    for choice in product((1, -1), repeat=len(factors)):
        signs = dict(zip(factors, choice, strict=True))
        if all(c * math.prod(signs[f] ** k for f, k in parts.items()) > 0 for c, parts in split):
            signed = [sign * factor for factor, sign in signs.items()]
            if not _conflict(ring, region, signed):
                possible.append(signed)
    return possible[0] if len(possible) == 1 else None


def _conflict(ring: Ring, region: Region, positive: Sequence[sp.Expr]) -> bool:
    """Return whether one or two of some expressions, if positive, keep another from being so."""
    for size in (1, 2):
        for given in combinations(positive, size):
            prover = Prover(ring, replace(region, positive=(*region.positive, *given)))
            if any(prover.moves_for(-ring(e), strict=False) is not None for e in positive if e not in given):
                return True
    return False
