"""An order of multiplication in which products share their first factors."""

from collections import Counter
from collections.abc import Callable, Iterable

import sympy as sp


def subexpressions(exprs: Iterable[sp.Basic]) -> list[sp.Basic]:
    """Return each distinct subexpression once, in an order that does not depend on hashing."""
    found = list(dict.fromkeys(exprs))
    seen = set(found)
    for expr in found:
        for argument in expr.args:
            if argument not in seen:
                seen.add(argument)
                found.append(argument)
    return found


def factor_counts(exprs: Iterable[sp.Basic], varies: Callable[[sp.Expr], bool]) -> Counter[sp.Expr]:
    """Return how many distinct products of varying factors each factor stands in.

    Multiplying the commonest factors first makes `b(t)*S*I` and `b(t)*C*I` share `b(t)*I`.
    """
    products = {frozenset(filter(varies, e.args)) for e in subexpressions(exprs) if e.is_Mul}
    return Counter(factor for product in products if len(product) > 1 for factor in product)
