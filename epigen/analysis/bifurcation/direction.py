"""The sign of `a` where that can be proved, and otherwise the shortest inequality that says that it is positive.

Three arguments are tried, the shortest first. The signs of the null vectors' components may show that of `a`. Else
`a` is written in the parameters, and goes to the prover. If it is too large for that, the strain's components stay as
positive unknowns, which the prover relates to the parameters by their equations.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from epigen.algebra.polynomials.rational import Frac, Poly, coefficients, degree, variables
from epigen.algebra.proofs.intervals import Interval
from epigen.algebra.proofs.positivity import PositivityProof, Prover, Region
from epigen.algebra.proofs.signs import strict_sign
from epigen.analysis.bifurcation import failures
from epigen.analysis.bifurcation.derivation import SignOfA
from epigen.analysis.bifurcation.notation import MAX_LENGTH
from epigen.analysis.bifurcation.substitution import NamedFunctions
from epigen.analysis.thresholds import length

#: The most terms of a goal that goes to the prover, which bounds its time.
MAX_PROVED = 600
#: A polynomial with more terms than this has no form that is short enough to print.
MAX_PRINTED = 200
#: A parameter that is not in R0 is the cause of a backward bifurcation, so it is worth so many characters to solve for
#: it. To solve for any parameter is worth the second number.
WORTH_OF_CAUSE, WORTH_OF_SOLVING = 60, 20

#: The parameters that an inequality may be solved for, each with the characters that this is worth.
Worth = Mapping[sp.Symbol, int]


def sign_of_a(
    a: Frac,
    functions: NamedFunctions,
    region: Region,
    equations: Sequence[Frac],
    dependent: Collection[sp.Symbol],
    worth: Worth,
) -> SignOfA | None:
    """Return the sign of `a` on a region, or a short condition, or else None.

    `equations` are those of the strain's components of `w`, in which the `dependent` components are given.
    """
    ring, whole = functions.ring, functions.replaced(a)
    if whole is not None and not whole:
        raise failures.degenerate()
    formula = ring.expr(whole) if whole is not None and len(whole) <= MAX_PROVED else None
    short = formula if formula is not None and length(formula) <= 2 * MAX_LENGTH else None
    plain = _by_signs_of_names(a, functions, short)
    if plain and plain.strict:
        return plain
    if whole is not None and formula is not None:
        prover = Prover(ring, region)
        if (found := _proved(whole, formula, prover)) and (found.strict or not plain):
            return replace(found, substituted=short)
        if not plain and prover.refutes(whole) and prover.refutes(-whole):
            return _condition(whole, prover, worth, short)
    if plain:
        return plain
    if (reduced := functions.replaced(a, dependent)) is not None and len(reduced) <= MAX_PROVED:
        unknowns = Region(functions.ranges, zero=tuple(ring.expanded(e.num) for e in equations))
        if found := _proved(reduced, ring.expr(reduced), Prover(ring, unknowns)):
            return replace(found, on_equations=True)
    return None if whole is None else _condition(whole, Prover(ring, region), worth, short)


def _by_signs_of_names(a: Frac, functions: NamedFunctions, short: sp.Expr | None) -> SignOfA | None:
    if (found := functions.sign(a)) is None or (found.value > 0 and not found.strict):
        return None
    used = [x for x in functions.values if x in functions.generators(a) and functions.ranges[x].sign]
    names = [_relation(x, functions.ranges[x]) for x in used]
    return SignOfA(sp.S(found.value > 0), found.strict, names, substituted=short)


def _relation(x: sp.Symbol, span: Interval) -> sp.Rel:
    weak, strict = (sp.Ge, sp.Gt) if span.sign == 1 else (sp.Le, sp.Lt)
    return (weak if 0 in span else strict)(x, 0, evaluate=False)


def _proved(value: Frac, formula: sp.Expr, prover: Prover) -> SignOfA | None:
    for side, strict in ((-1, True), (1, True), (-1, False)):
        if (moves := prover.moves_for(value * prover.ring(side), strict)) is not None:
            proof = PositivityProof(tuple(prover.ring.generators), prover.region, (side * formula,), (moves,), strict)
            return SignOfA(sp.S(side > 0), strict, proof=proof)
    return None


def _condition(a: Frac, prover: Prover, worth: Worth, short: sp.Expr | None) -> SignOfA | None:
    essence = prover.without_known_factors(a).num if len(a) <= MAX_PROVED else prover.start.essence(a)
    if len(essence) > MAX_PRINTED:
        return None
    return SignOfA(inequality(essence, prover, worth), substituted=short)


def inequality(poly: Poly, prover: Prover, worth: Worth) -> sp.Rel:
    """Return `poly > 0` as a paper would: solved for a parameter that stands in it linearly, if that is worth it."""
    ring = prover.ring

    def options() -> Iterator[tuple[sp.Rel, int]]:
        linear = [i for i in variables(poly) if ring.generators[i] in worth and degree(poly, i) == 1]
        for i in sorted(linear, key=lambda i: str(ring.generators[i])):
            x, (rest, slope) = ring.generators[i], coefficients(poly, i)
            if side := strict_sign(slope, prover.start.box):
                relation = sp.Gt if side > 0 else sp.Lt
                yield relation(x, ring.expr(Frac(-rest, slope)), evaluate=False), worth[x] + WORTH_OF_SOLVING
            else:
                yield sp.Gt(ring.expr(slope, x), ring.expr(-rest), evaluate=False), worth[x]
        gains = ring.context.from_dict({powers: c for powers, c in poly.terms() if c > 0})
        yield sp.Gt(ring.expr(gains), ring.expr(gains - poly), evaluate=False), 0
        yield sp.Gt(ring.expr(poly), 0, evaluate=False), 0

    return min(options(), key=lambda option: length(option[0]) - option[1])[0]
