"""The equations of one face, solved for as many of their unknowns as linear elimination allows.

A function that is not rational, such as `exp(m*I)`, counts as a variable of its own. One unknown is then kept, with the
functions of it alone. The other functions are eliminated like unknowns, and what defines them is left as the equation.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from epigen.algebra.asymptotics import tidied
from epigen.algebra.polynomials.rational import Frac, Ring, coefficients, degree, factors, is_zero
from epigen.algebra.proofs.intervals import POSITIVE, Ranges, enclose
from epigen.algebra.proofs.positivity import Chart, Region
from epigen.algebra.proofs.signs import Box, box_of, is_never_negative, sign
from epigen.algebra.scalar_roots import FUNCTIONS
from epigen.algebra.solving import Equation, SolutionSet, branches, solves
from epigen.errors import AnalysisError
from epigen.system.printing import text


class NotRationalError(AnalysisError):
    """The equations of an equilibrium are not polynomial."""


@dataclass(frozen=True)
class Solved:
    """The `values` of some unknowns in the `free` ones, at which `zero` are 0 and `positive` must be so.

    The `implied` are positive wherever the others are. `ranges` are those of functions in them, where the formula alone does not tell.
    """

    values: Mapping[sp.Expr, sp.Expr]
    free: tuple[sp.Expr, ...]
    zero: tuple[sp.Expr, ...]
    positive: tuple[sp.Expr, ...]
    ranges: Ranges = field(default_factory=dict)
    implied: frozenset[sp.Expr] = frozenset()


def functions_of(ring: Ring, unknowns: Collection[sp.Symbol]) -> list[sp.Expr]:
    """Return the generators of a ring that are functions of some unknowns."""
    return [part for part in ring.generators if not part.is_Symbol and not part.free_symbols.isdisjoint(unknowns)]


@dataclass(frozen=True)
class Elimination:
    """Each of the `equations` comes with the unknown that it is best solved for. Those in `last` are solved for last."""

    equations: Sequence[tuple[sp.Expr, sp.Symbol | None]]
    unknowns: Sequence[sp.Symbol]
    last: Collection[sp.Symbol]
    ring: Ring
    ranges: Ranges

    @cached_property
    def functions(self) -> list[sp.Expr]:
        return functions_of(self.ring, self.unknowns)

    def solved(self, kept: Collection[sp.Expr] = ()) -> Iterator[Solved]:
        """Yield the sets of solutions, with the functions as further unknowns and without solving for the `kept`."""
        ring, index = self.ring, self.ring.index
        box, fractions = box_of(ring, self.ranges), [ring(e) for e, _ in self.equations]
        system: list[Equation] = [(ring(e).num, index.get(own)) for e, own in self.equations]
        unknowns = [index[x] for x in (*self.unknowns, *self.functions)]
        loose = set(self.functions).difference(kept)
        last = {index[x] for x in (self.unknowns if loose else () if kept else self.last)}
        for branch in branches(system, unknowns, last, [e.den for e in fractions], box, {index[x] for x in kept}):
            if solves(branch, fractions):
                solved = {ring.generators[i]: value for i, value in branch.values.items()}
                values = {x: ring.expr(value) for x, value in solved.items()}
                open_ = [
                    x
                    for x, value in solved.items()
                    if x in self.unknowns and self.ranges[x].positive and not is_never_negative(value, box)
                ]
                needed = {values[x] for x in open_ if index[x] in branch.doubtful}
                yield Solved(
                    values,
                    tuple(ring.generators[i] for i in branch.free),
                    tuple(ring.expr(poly) for poly, _ in branch.equations),
                    (*(values[x] for x in open_), *_where_defined(ring, branch, box)),
                    implied=frozenset(values[x] for x in open_) - needed,
                )

    def reduced(self, preferred: Sequence[sp.Symbol]) -> list[Solved]:
        """Return the solutions in terms of the first unknown that leaves each set with at most one equation."""
        parts = (part for function in self.functions for part in sp.preorder_traversal(function))
        varying = [part for part in parts if part.args and not part.free_symbols.isdisjoint(self.unknowns)]
        if other := [p for p in varying if not isinstance(p, (sp.Add, sp.Mul, sp.Pow, *FUNCTIONS))]:
            raise NotRationalError(
                f"Equilibria have no symbolic form where the rates hold {text(other[0])}, which is not rational in "
                "the states, nor a power, an exponential or the like. Give values, to steady_states or R0."
            )
        arguments = [function.free_symbols.intersection(self.unknowns) for function in self.functions]
        for u in sorted(preferred, key=lambda x: not all(inside == {x} for inside in arguments)):
            kept = [u, *(f for f, inside in zip(self.functions, arguments, strict=True) if inside == {u})]
            found = (
                [self._in_one_unknown(each, kept) for each in self.solved(kept)] if self.ranges[u].positive else [None]
            )
            if None not in found:
                return [each for options in found for each in options or ()]
        raise NotRationalError(
            f"With {' and '.join(map(text, self.functions))}, which is not rational in the states, the equilibria "
            "do not reduce to one equation in one positive unknown. Give values, to steady_states or R0."
        )

    def _in_one_unknown(self, found: Solved, kept: Sequence[sp.Expr]) -> list[Solved] | None:
        """Return a set with its functions tied to their arguments, if that leaves one equation. It may prove empty."""
        u, loose = kept[0], set(self.functions).difference(kept)
        values = {x: value for x, value in found.values.items() if x in self.unknowns}
        if any(x in self.unknowns for x in found.free if x != u) or any(
            e.has(*loose) for e in values.values() if loose
        ):
            return None

        def put(expr: sp.Expr) -> sp.Expr:
            return tidied(expr.xreplace(values))

        ranges = {put(f): POSITIVE for f in loose if f.is_Pow and enclose(f, self.ranges).positive}
        zero = [put(e) for e in (*found.zero, *(f - found.values[f] for f in self.functions if f in found.values))]
        ring = Ring([u, *zero])
        chart = Chart.of(ring, Region({**self.ranges, **ranges}))
        polys = [chart.essence(Frac(ring(e).num)) for e in zero if ring(e)]
        zero = list(map(ring.expr, polys))
        if not all(e.has(u) for e in zero):
            return []
        found = Solved(values, (u,), tuple(zero), tuple(map(put, found.positive)), ranges)
        for poly, expr in zip(polys, zero, strict=True):
            if degree(poly, 0) == 1 and not functions_of(Ring([expr]), [u]):
                constant, slope = coefficients(poly, 0)
                return _at(found, {u: ring.expr(Frac(-constant, slope))})
        return [found] if len(zero) == 1 else None


def _at(found: Solved, root: Mapping[sp.Symbol, sp.Expr]) -> list[Solved]:
    """Return the solution at the only root of one of its equations, unless another equation fails there."""

    def put(expr: sp.Expr) -> sp.Expr:
        return tidied(expr.xreplace(root))

    if not all(is_zero(put(e)) for e in found.zero):
        return []
    values = {**{x: put(value) for x, value in found.values.items()}, **root}
    return [replace(found, values=values, free=(), zero=(), positive=(*root.values(), *map(put, found.positive)))]


def _where_defined(ring: Ring, branch: SolutionSet, box: Box) -> list[sp.Expr]:
    """Return what is positive where the values of a branch have no pole that their signs do not already rule out."""
    poles = [part for value in branch.values.values() if is_never_negative(value, box) for part in factors(value.den)]
    signs = [(part, found) for k, part in enumerate(poles) if part not in poles[:k] for found in [sign(part, box)]]
    return [
        found.value * ring.expr(part) if found else ring.expr(part) ** 2
        for part, found in signs
        if not (found and found.strict)
    ]
