"""Arguments that hold for a model of any size, since they need no characteristic polynomial.

An A-stable method (Dahlquist 1963) takes each eigenvalue in the left half-plane to a multiplier in the unit disc. A
regular splitting (Varga 1962) of a Metzler matrix converges just when the matrix is stable.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import sympy as sp

from epigen.algebra.polynomials.rational import Frac
from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.signs import box_of, sign
from epigen.analysis.stability.spectrum import routh_hurwitz
from epigen.schemes import Method, discretise
from epigen.schemes.explicit.runge_kutta import runge_kutta
from epigen.schemes.explicit.tableau import Tableau
from epigen.verification.stability.pencil import Pencil
from epigen.verification.stability.problem import FixedPointProblem
from epigen.verification.switches import with_switches_resolved

#: The argument of a stability function, and the height of a point on the imaginary axis.
Z, Y = sp.Dummy("z"), sp.Dummy("y", real=True)


@dataclass(frozen=True)
class AStableTableau:
    """The stability function is `numerator/denominator`, and `excess` is `|denominator|^2 - |numerator|^2` at `iY`."""

    numerator: sp.Expr
    denominator: sp.Expr
    excess: sp.Expr


@dataclass(frozen=True)
class ThetaMethod:
    """On some states `lead = 1/step - theta*J`, with `step > 0` and `theta >= 1/2`."""

    pencil: Pencil
    step: sp.Expr
    theta: sp.Expr


@dataclass(frozen=True)
class RegularSplitting:
    """On some states `lead` has no positive entry off its diagonal, and `lead + J` no negative entry at all."""

    pencil: Pencil


def a_stable_tableau(tableau: Tableau, problem: FixedPointProblem) -> AStableTableau | None:
    """Test a step's tableau by its E-polynomial (Hairer and Wanner 1996, section IV.3)."""
    A = sp.Matrix(tableau.A)
    P, Q = (
        sp.Add(*(sp.expand(a) * Z**k for k, a in enumerate(matrix.charpoly().all_coeffs())))
        for matrix in (A - sp.ones(A.rows, 1) * sp.Matrix([tableau.b]), A)
    )
    excess = sp.expand(sp.Add(*(s * p.subs(Z, sp.I * Y) * p.subs(Z, -sp.I * Y) for s, p in ((1, Q), (-1, P)))))
    if P == Q or not all(c.is_nonnegative for c in sp.Poly(excess, Y).coeffs()) or routh_hurwitz(Q.subs(Z, -Z), Z):
        return None
    own = with_switches_resolved(discretise(problem.step.model, Method("tableau", partial(runge_kutta, tableau))))
    # On a switch the rates may have no Jacobian, which is an error.
    return AStableTableau(P, Q, excess) if own.statements == problem.step.statements and problem.jacobian else None


def theta_method(problem: FixedPointProblem, pencil: Pencil, judge: Judge) -> ThetaMethod | None:
    ring, entries = pencil.ring, list(pencil.entries())
    theta = next((-lead / slope for i, j, lead, slope in entries if i != j and slope), None)
    if theta is None or not pencil.is_normal:
        return None
    rest = [(i == j, lead + theta * slope) for i, j, lead, slope in entries]
    rate = rest[0][1]
    if not rate or any(entry - rate if diagonal else entry for diagonal, entry in rest):
        return None
    # Neither may have a pole, which a quotient of two entries could.
    if not _are_shown(problem, pencil, judge, [(rate, True), (ring(2) * theta - ring(1), False)]):
        return None
    if not problem.shows(judge, ring.expr(theta.den) ** 2, strict=True):
        return None
    return ThetaMethod(pencil, ring.expr(rate**-1), ring.expr(theta))


def regular_splitting(problem: FixedPointProblem, pencil: Pencil, judge: Judge) -> RegularSplitting | None:
    goals = [(lead + slope, i == j) for i, j, lead, slope in pencil.entries()]
    goals += [(-lead, False) for i, j, lead, _ in pencil.entries() if i != j]
    return RegularSplitting(pencil) if pencil.is_normal and _are_shown(problem, pencil, judge, goals) else None


def _are_shown(problem: FixedPointProblem, pencil: Pencil, judge: Judge, goals: Sequence[tuple[Frac, bool]]) -> bool:
    """Return whether each goal is positive or, unless it is marked strict, not negative."""
    box = box_of(pencil.ring, problem.in_states.region.ranges)
    signs = [sign(goal, box) for goal, _ in goals]
    return not any(found and found.value < 0 for found in signs) and all(
        (found and (found.strict or not strict)) or problem.shows(judge, pencil.ring.expr(goal), strict)
        for (goal, strict), found in zip(goals, signs, strict=True)
    )
