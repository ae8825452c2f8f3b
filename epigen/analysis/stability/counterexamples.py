"""Values at which an equilibrium exists and is not stable."""

from collections.abc import Mapping

import flint
import sympy as sp

from epigen.algebra.deferred import DIGITS
from epigen.algebra.polynomials.hurwitz import is_hurwitz, on_half_plane
from epigen.algebra.polynomials.rational import Ring, to_fmpq
from epigen.algebra.proofs.positivity import Prover, values_at
from epigen.analysis.stability.linearisation import Characteristic, Linearisation


def _rounded(part: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """Return the value of something that is not rational, unless it is too large or too small to be of use."""
    value = part.xreplace({x: sp.Float(v, DIGITS) for x, v in values.items() if x.is_Symbol}).evalf(DIGITS)
    if value != 0 and not 1e-100 < abs(value) < 1e100:
        raise ValueError(value)
    return value


def counterexample(
    linearisation: Linearisation, polynomial: Characteristic, draws: int
) -> Mapping[str, sp.Expr] | None:
    """Return values of the parameters at which the equilibrium exists and Routh's test, done exactly, fails."""
    region, problem = linearisation.case.region, linearisation.problem
    jacobian = linearisation.substituted(polynomial.jacobian)
    used = set().union(*(e.free_symbols for e in (jacobian, *region.exprs, *linearisation.equations.face.totals)))
    names = [
        *(x for x in problem.system.parameters if x not in problem.values),
        *(x for x in problem.sizes if x in used),
    ]
    ring = Ring([*names, *region.exprs, *jacobian, *linearisation.equations.values.values()])
    entries, prover = list(map(ring, jacobian)), Prover(ring, region)
    for point in prover.points(draws):
        try:
            for i, part in enumerate(ring.generators):
                if not part.is_Symbol:
                    point[i] = to_fmpq(sp.Rational(_rounded(part, values_at(ring, point))))
            a = flint.fmpq_mat(*jacobian.shape, [e.at(point) for e in entries]).charpoly().coeffs()[::-1]
            a = on_half_plane(a, flint.fmpq(0)) if linearisation.discrete else a
            if a[0] > 0 and is_hurwitz(a):
                continue
            # This divides by 0 where the equilibrium is not defined.
            for value in linearisation.equations.values.values():
                ring(value).at(point)
            if not prover.start.holds(point):
                continue
        except (ZeroDivisionError, TypeError, ValueError):
            continue
        values = values_at(ring, point)
        witness = {x: values[x] for x in names}
        roots = [(root.xreplace(witness), values[u]) for u, root in linearisation.case.roots.items()]
        # With several unknowns one equilibrium stands for all the solutions, and else for just one root.
        if len(roots) != 1 or all(root is not sp.nan and abs(root - u) <= abs(u) / 10**30 for root, u in roots):
            return {x.name: value for x, value in witness.items()}
    return None
