"""An order of multiplication in which products share their first factors."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import sympy as sp


def subexpressions(exprs: Iterable[sp.Basic], known: Iterable[sp.Basic] = ()) -> list[sp.Basic]:
    """Return each distinct subexpression once, in an order that does not depend on hashing. `known` are left out."""
    found = list(dict.fromkeys(exprs))
    seen = {*found, *known}
    for expr in found:
        for argument in expr.args:
            if argument not in seen:
                seen.add(argument)
                found.append(argument)
    return found


def without(product: sp.Expr, *factors: sp.Expr) -> sp.Expr:
    """Return the other factors of a product. Dividing would not do: sympy does not cancel conditionals."""
    return sp.Mul(*(factor for factor in sp.Mul.make_args(product) if factor not in factors))


def factor_counts(exprs: Iterable[sp.Basic], varies: Callable[[sp.Expr], bool]) -> Counter[sp.Expr]:
    """Return how many distinct products with several varying factors each such factor stands in.

    Multiplying the commonest factors first makes `b(t)*S*I` and `b(t)*C*I` share `b(t)*I`.
    """
    unsigned = {frozenset(e.args) - {-1} for e in subexpressions(exprs) if e.is_Mul}
    products = [list(filter(varies, factors)) for factors in unsigned]
    return Counter(factor for product in products if len(product) > 1 for factor in product)


def with_shared_products(exprs: Sequence[sp.Expr], varies: Callable[[sp.Expr], bool]) -> list[sp.Expr]:
    """Return the expressions with `(a + b + c)*x` multiplied out wherever `a*x` and `b*x` are needed anyway.

    If `c` is a constant and `(a + b)*x` is needed, only `c` is taken out.
    """

    def nonlinear(term: sp.Expr) -> frozenset[sp.Expr]:
        factors = frozenset(filter(varies, sp.Mul.make_args(term)))
        return factors if len(factors) > 1 else frozenset()

    present = {frozenset(), *(nonlinear(term) for expr in exprs for term in sp.Add.make_args(expr))}

    def shared(term: sp.Expr) -> sp.Expr:
        for factor in nonlinear(term) and term.args:
            if factor.is_Add and varies(factor):
                rest = without(term, factor)
                halves = [sp.Add(*half) for half in sp.sift(factor.args, varies, binary=True)]
                for pieces in (factor.args, halves) if halves[1] != 0 else (factor.args,):
                    parts = [rest * piece for piece in pieces]
                    if all(nonlinear(part) in present for part in parts):
                        return sp.Add(*parts)
        return term

    return [sp.Add(*map(shared, sp.Add.make_args(expr))) for expr in exprs]


def pairwise(operation: Callable[[sp.Expr, sp.Expr], sp.Expr], values: list[sp.Expr]) -> sp.Expr:
    """Return the values reduced pairwise, as a balanced tree, which has the least latency."""
    while len(values) > 1:
        pairs = list(map(operation, values[::2], values[1::2]))
        values = [*pairs, *values[2 * len(pairs) :]]
    return values[0]
