"""Sums of products by Horner's rule, where that takes fewer multiplications than sharing the products does."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy as sp

from epigen.algebra.products import factor_counts, without
from epigen.codegen.expressions.builder import Builder
from epigen.codegen.expressions.graph import Graph
from epigen.codegen.ir import Operator, Variability, Variable
from epigen.step.statements import Assign, Routine

Varies = Callable[[sp.Expr], bool]
#: In multiplications, roughly as their latencies compare.
DIVISION_COST = 4


def cheapest_form(routine: Routine, varies: Varies) -> Routine:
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
    build = Builder(
        graph,
        lambda x: graph.leaf(Variable(x.name), Variability.STATE if varies(x) else Variability.PARAMETER),
        factor_counts(values, varies),
    )
    for value in values:
        build(value)
    return graph.count(Operator.MULTIPLY) + DIVISION_COST * graph.count(Operator.DIVIDE)
