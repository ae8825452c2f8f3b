"""Functions that can hide a conditional, as `sqrt(x^2)` hides `abs(x)` and `atan(1/x)` a jump.

An identity between analytic functions that holds near one point holds on a connected set. With a root, a logarithm or
an inverse trigonometric function, that set ends where the argument reaches an end of the domain, or has a pole.
"""

from collections.abc import Iterable

import sympy as sp

from epigen.algebra.polynomials.rational import Ring, factors, variables
from epigen.algebra.products import subexpressions
from epigen.algebra.proofs.intervals import Ranges, enclose
from epigen.algebra.proofs.signs import box_of, strict_sign
from epigen.verification.definedness import interior, requirements

#: These have many values over the complex numbers, as powers have.
MULTIVALUED = (sp.log, sp.asin, sp.acos, sp.atan)


def have_branch_points(exprs: Iterable[sp.Basic], ranges: Ranges) -> bool:
    """Return whether a function in some expressions may change its branch inside the ranges."""
    return any(
        may_change_branch(part.func, part.args[0], ranges)
        for part in subexpressions(exprs)
        if isinstance(part, MULTIVALUED) or (part.is_Pow and not part.exp.is_integer)
    )


def may_change_branch(function: type[sp.Expr], argument: sp.Expr, ranges: Ranges) -> bool:
    """Return False only if a function, or a power, is analytic on a convex set and has no value elsewhere inside."""
    poles = [need.argument for need in requirements(argument) if need.pole]
    ends = {sp.atan: [], sp.asin: [1 - argument, 1 + argument], sp.acos: [1 - argument, 1 + argument]}
    inside = interior(ranges)
    return any(_may_vanish(pole, inside, planes=0) for pole in poles) or any(
        _may_vanish(gap, inside, planes=1) for gap in ends.get(function, [argument])
    )


def _may_vanish(gap: sp.Expr, ranges: Ranges, planes: int) -> bool:
    """Return whether a gap may be 0, other than on at most so many planes, at which it changes its sign."""
    if not gap.free_symbols or 0 not in enclose(gap, ranges):
        return False
    ring = Ring([gap])
    box, numerator = box_of(ring, ranges), ring(gap).num
    zeros = [part for part in factors(numerator) if not strict_sign(part, box)]
    return len(zeros) > planes or any(
        part.total_degree() > 1
        or (numerator % part**2).is_zero()
        or not all(ring.generators[i].is_Symbol for i in variables(part))
        for part in zeros
    )
