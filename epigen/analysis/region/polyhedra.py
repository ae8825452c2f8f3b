"""Signs on the part of the orthant that linear inequalities cut out.

A simplex W <= B is the image of an orthant under x -> B*x/(W + s), with s >= 0. A function that is plainly not
negative after this substitution is not negative on the simplex (Polya 1928).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epigen.algebra.polynomials.rational import Ring
from epigen.algebra.proofs.cases import Judge, assuming
from epigen.algebra.proofs.intervals import NON_NEGATIVE
from epigen.algebra.proofs.positivity import Prover, Region
from epigen.analysis.region.field import VectorField, total
from epigen.analysis.thresholds import length
from epigen.system import symbol

#: A goal of up to this many characters is multiplied out sooner than it is sampled.
MAX_DIRECT = 250


@dataclass(frozen=True)
class Polyhedron:
    """The points of a `region` at which none of `gaps` is negative. These are linear in the states."""

    field: VectorField
    region: Region
    gaps: tuple[sp.Expr, ...]

    def face(self, gap: sp.Expr) -> "Polyhedron":
        """Return the part where a state or a gap is 0. A goal on the face of a state must be free of that state."""
        if gap in self.field.rates:
            return replace(self, gaps=tuple(g.xreplace({gap: sp.S.Zero}) for g in self.gaps))
        return Polyhedron(self.field, replace(self.region, zero=(gap,)), tuple(g for g in self.gaps if g != gap))

    def shows(self, goal: sp.Expr, judge: Judge) -> bool:
        """Return whether a goal is proved not to be negative."""
        if _shows(self.region, goal, judge):
            return True
        gaps = sorted((gap for gap in self.gaps if gap.free_symbols & goal.free_symbols & self.field.rates.keys()),
                      key=lambda gap: len(gap.free_symbols & self.field.rates.keys()))  # fmt: skip
        if not self.region.zero:
            slacks = {symbol(f"slack@{k}"): NON_NEGATIVE for k in range(len(gaps))}
            region = replace(self.region, ranges={**self.region.ranges, **slacks})
            charts = (dict(self._simplices(order, list(slacks))) for order in (gaps, gaps[::-1]))
            if any(_shows(region, image, judge) for image in dict.fromkeys(goal.xreplace(c) for c in charts if c)):
                return True
        part: Region | None = self.region
        for gap in gaps:
            part = part and assuming(part, gap, strict=False)
        # Constraints that narrow no range make for a long search, which the simplices have made unlikely to succeed.
        return part is None or (bool(part.zero or part.ranges != self.region.ranges) and judge.shows(part, goal))

    def _simplices(self, gaps: Sequence[sp.Expr], slacks: Sequence[sp.Symbol]) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
        """Yield the image of each state, for the first of some simplices that share no state."""
        field, used = self.field, set[sp.Symbol]()
        for gap, slack in zip(gaps, slacks, strict=True):
            states = gap.free_symbols & field.rates.keys()
            weights = {x: w for x in field.compartments if x in states and field.is_positive(w := -gap.diff(x))}
            if used.isdisjoint(states):
                used |= states
                room = gap.xreplace(dict.fromkeys(weights, sp.S.Zero))
                yield from ((x, room * x / (total(weights) + slack)) for x in weights)


def _shows(region: Region, goal: sp.Expr, judge: Judge) -> bool:
    """Spare the judge a goal that is negative at some point. Multiplying one out can take long."""
    if length(goal) > MAX_DIRECT and not region.zero:
        ring = Ring([*region.exprs, goal])
        if all(generator.is_Symbol for generator in ring.generators) and Prover(ring, region).refutes(goal):
            return False
    return judge.shows(region, goal)
