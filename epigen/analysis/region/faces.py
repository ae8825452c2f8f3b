"""Whether solutions can leave a polyhedron through one of its faces.

They cannot if on each face the rates do not point outward (Nagumo 1942), no event leads out and, in discrete time,
no step does.
"""

from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from epigen.algebra.functions import relation_gap
from epigen.algebra.products import subexpressions
from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.intervals import enclose
from epigen.algebra.proofs.plain import factored
from epigen.algebra.substitution import emptied
from epigen.analysis.region.field import VectorField
from epigen.analysis.region.polyhedra import Polyhedron


def inward_rate(field: VectorField, gap: sp.Expr) -> sp.Expr:
    """Return what must not be negative on the face where a linear `gap` is 0: its rate, or its value a step later."""
    rate = sp.Add(*(gap.diff(x) * rate for x, rate in field.rates.items() if gap.has(x)))
    if field.system.discrete:
        return gap + rate
    return emptied(rate, {gap}) if gap in field.rates else factored(rate)


def keeps(field: VectorField, gap: sp.Expr, assumed: Sequence[sp.Rel], judge: Judge) -> bool:
    """Return whether a linear `gap` is proved not to turn negative, while the `assumed` inequalities hold."""
    whole, goal = Polyhedron(field, field.orthant, tuple(map(relation_gap, assumed))), inward_rate(field, gap)
    face = whole if field.system.discrete else whole.face(gap)
    if goal is sp.nan or not face.shows(goal, judge):
        return False
    return all(whole.shows(gap.xreplace(jump), judge) for jump in field.jumps if gap.has(*jump))


def obstacle(field: VectorField) -> str | None:
    """Return why the faces of the orthant do not settle the matter for this model, if they do not."""
    for part in subexpressions(list(field.rates.values())):
        if part.is_Pow and not part.exp.is_Integer and part.base.has(sp.Abs) and part.base.has(*field.rates):
            return "With a root of an absolute value among the rates, solutions need not be unique."
    ranges = field.orthant.ranges
    for jump in field.jumps:
        for x in sorted(field.changed.intersection(jump), key=str):
            span = enclose(jump[x], ranges)
            if (span & ranges[x]) != span and not (span.low == span.high == ranges[x].low):
                return f'An event may take "{x}" out of its range.'
    return None


def candidate_limits(field: VectorField) -> list[sp.Rel]:
    """Return the linear inequalities that a model suggests: declared bounds, and factors like `1 - x` of rates."""
    return list(dict.fromkeys([*declared_limits(field), *_limits(field, _factors(field))]))


def declared_limits(field: VectorField) -> list[sp.Rel]:
    return list(_limits(field, (field.read(relation_gap(bound)) for bound in field.system.bounds)))


def _factors(field: VectorField) -> Iterator[sp.Expr]:
    for part in subexpressions(list(field.rates.values())):
        if part.is_Mul:
            yield from (factor for factor in part.args if factor.is_Add)


def _limits(field: VectorField, gaps: Iterable[sp.Expr]) -> Iterator[sp.Rel]:
    """Yield `gap >= 0` with its losses on the left, for each gap that is linear in the states and has both signs."""
    for terms in map(field.coefficients, gaps):
        smaller = {m: -c for m, c in terms.items() if field.is_positive(-c)}
        if all(not m or m.expr in field.rates for m in terms) and any(smaller) and len(smaller) < len(terms):
            left = sp.Add(*(c * m.expr for m, c in smaller.items()))
            yield sp.Le(left, sp.Add(*(c * m.expr for m, c in terms.items() if m not in smaller)), evaluate=False)
