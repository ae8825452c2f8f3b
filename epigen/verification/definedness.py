"""What must hold for an expression to be a real number.

A root, a power, a logarithm, `asin` and `acos` need their argument in their domain. A denominator must not be 0, but
only in the interior of the ranges: `S*I/N` has no value in an empty population, through no fault of a scheme. A factor
of one in the parameters alone is taken not to be 0.
"""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import sympy as sp

from epigen.algebra.functions import At, DomainIntegral, HistoryLookup, HistorySlope, Lag, Lookup
from epigen.algebra.products import subexpressions
from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.intervals import POSITIVE, Interval, Ranges, enclose
from epigen.algebra.proofs.positivity import Region
from epigen.system import symbol
from epigen.verification.placeholders import is_placeholder_factor

#: Subexpressions whose requirements are remembered: enough for those that the statements of a step share.
REMEMBERED = 2**14
#: Values read at another place or time. A denominator is judged where these, too, are not 0.
_READ_ELSEWHERE = (At, DomainIntegral, HistoryLookup, HistorySlope, Lag, Lookup)


@dataclass(frozen=True)
class Requirement:
    """`part` has a value if `argument` is not negative or, for a `pole`, is not 0.

    It is evaluated only on a `path`: for each conditional around it, from the innermost, the conditions up to its own.
    """

    part: sp.Expr
    argument: sp.Expr
    pole: bool = False
    path: tuple[tuple[sp.Basic, ...], ...] = ()

    def goal(self, factor: sp.Expr = sp.S.One) -> sp.Expr:
        """Return the argument times a factor where the part is evaluated, and 1 elsewhere."""
        goal = factor * self.argument
        for *earlier, own in self.path:
            goal = sp.Piecewise(*((1, condition) for condition in earlier), (goal, own), (1, True))
        return goal


@lru_cache(REMEMBERED)
def requirements(expr: sp.Basic) -> tuple[Requirement, ...]:
    """Return all that an expression needs to have a value, from the inside out."""
    if not isinstance(expr, sp.Piecewise):
        return tuple(dict.fromkeys([*(need for part in expr.args for need in requirements(part)), *_own(expr)]))
    found, earlier = [], list[sp.Basic]()
    for value, condition in expr.args:
        for part, reached in ((condition, sp.true), (value, condition)):
            found += [replace(need, path=(*need.path, (*earlier, reached))) for need in requirements(part)]
        earlier.append(condition)
    return tuple(found)


def _own(expr: sp.Basic) -> Iterator[Requirement]:
    if expr.is_Pow:
        if not expr.exp.is_integer:
            yield Requirement(expr, expr.base)
        if expr.exp.could_extract_minus_sign():
            yield Requirement(expr, expr.base, pole=True)
    elif isinstance(expr, sp.log):
        yield from (Requirement(expr, expr.args[0], pole) for pole in (False, True))
    elif isinstance(expr, sp.asin | sp.acos):
        yield from (Requirement(expr, 1 + side * expr.args[0]) for side in (1, -1))
    elif isinstance(expr, sp.tan | sp.cot):
        yield Requirement(expr, (sp.cos if isinstance(expr, sp.tan) else sp.sin)(expr.args[0]), pole=True)


def is_met(
    need: Requirement, formulas: Mapping[sp.Symbol, sp.Expr], parameters: Set[sp.Symbol], region: Region, judge: Judge
) -> bool:
    """Return whether a requirement is proved on a region, with `formulas` for some of its names."""
    if not need.pole:
        return judge.shows(region, need.goal().xreplace(formulas))
    argument = need.argument.xreplace(formulas)
    if argument.free_symbols <= parameters:
        return True
    # A denominator such as `tanh((a - b)*dt)` has the sign of a difference of parameters.
    differences = (
        part
        for part in subexpressions([argument])
        if part.is_Add and part.free_symbols <= parameters and enclose(part, region.ranges).sign is None
    )
    goals = (need.goal(side / factor) for factor in chain([sp.S.One], differences) for side in (1, -1))
    return any(_is_positive_inside(region, goal.xreplace(formulas), judge) for goal in goals)


def interior(ranges: Ranges) -> dict[sp.Symbol, Interval]:
    return {
        x: replace(span, low_open=True, high_open=True) if span.low < span.high else span for x, span in ranges.items()
    }


def _is_positive_inside(region: Region, goal: sp.Expr, judge: Judge) -> bool:
    """Return whether a goal is proved positive where no name, nor value read elsewhere, is at an end of its range."""
    if enclose(goal, region.ranges).positive:
        return True
    remote = [
        part
        for part in subexpressions([goal])
        if is_placeholder_factor(part) or (isinstance(part, _READ_ELSEWHERE) and enclose(part, region.ranges).sign == 1)
    ]
    names = {part: symbol(f"remote@{k}") for k, part in enumerate(remote)}
    inside = replace(region, ranges=interior(region.ranges) | dict.fromkeys(names.values(), POSITIVE))
    return judge.shows(inside, goal.xreplace(names), strict=True)
