"""Sums of products by Horner's rule, where that takes fewer multiplications than sharing the products does."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy as sp

from epigen.algebra.products import factor_counts, without
from epigen.codegen.graph import Builder, Graph, Rank
from epigen.step.statements import Assign, Routine

Varies = Callable[[sp.Expr], bool]


def economical(routine: Routine, varies: Varies) -> Routine:
    """Return the routine, or its like with common factors taken out of the sums."""
    other = replace(routine, statements=tuple(Assign(s.target, _nested(s.value, varies)) for s in routine.statements))
    return min(routine, other, key=lambda form: _multiplications([s.value for s in form.statements], varies))


def _nested(expr: sp.Expr, varies: Varies) -> sp.Expr:
    terms = sp.Add.make_args(expr)
    counts = Counter(factor for term in terms for factor in sp.Mul.make_args(term) if varies(factor))
    for factor, count in counts.most_common(1):
        if count > 1:
            inside = [without(term, factor) for term in terms if factor in sp.Mul.make_args(term)]
            outside = [term for term in terms if factor not in sp.Mul.make_args(term)]
            return factor * _nested(sp.Add(*inside), varies) + _nested(sp.Add(*outside), varies)
    return expr


def _multiplications(values: Sequence[sp.Expr], varies: Varies) -> int:
    graph = Graph()
    ranks = {True: Rank.STATE, False: Rank.PARAMETER}
    build = Builder(graph, lambda x: graph.leaf(x.name, ranks[varies(x)]), factor_counts(values, varies))
    for value in values:
        build(value)
    return graph.count("{}*{}") + 4 * graph.count("{}/{}")
