"""When a balance is admissible, and how many equilibria it holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epigen.algebra.deferred import Root
from epigen.algebra.proofs import Prover, Region, prove
from epigen.algebra.rational import Ring, coefficients
from epigen.algebra.signs import box_of, sign
from epigen.analysis.balance import Balance
from epigen.analysis.setting import Setting
from epigen.analysis.thresholds import Thresholds, length

#: Roots of one polynomial that are listed as equilibria of their own.
MAX_RANKS = 3


@dataclass(frozen=True)
class Case:
    """One equilibrium of a balance: its unknowns as `roots`, and the `region` in which it `exists`."""

    exists: sp.Basic
    region: Region
    roots: dict[sp.Symbol, sp.Expr]
    label: str = ""


def cases(setting: Setting, balance: Balance, numbers: Sequence[sp.Expr]) -> list[Case]:
    region, unknowns, base = balance.region, balance.unknowns, setting.region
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

    count = Root.of("admissible_solutions", unknowns, region.zero, positive, None)
    if len(unknowns) > 1:
        return [Case(sp.Gt(count, 0, evaluate=False), region, roots(0))]
    ring = Ring([*unknowns, *region.zero])
    a = [ring.expr(c) for c in coefficients(ring(region.zero[0]).num, 0)]
    leading = sign(ring(a[-1]), box_of(ring, region.ranges))
    if positive == list(unknowns) and leading is not None:
        a, slope = [leading.value * c for c in a], leading.value * region.zero[0].diff(unknowns[0])
        crossing = sp.And(*inequalities(base, [-a[0]], [], numbers))
        # With a positive constant and no change of sign there is no positive root (Descartes).
        if prove(base, [-a[0]]) or prove(replace(base, positive=(*base.positive, a[0])), a[1:-1], strict=False):
            return [] if crossing is sp.false else [Case(crossing, region, roots(0))]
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
    return [Case(sp.Gt(count, rank, evaluate=False), region, roots(rank), label) for rank, label in enumerate(labels)]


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
