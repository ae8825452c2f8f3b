"""The roots of one equation that is not polynomial, in ball arithmetic.

The interval is scanned on a logarithmic grid. A cell in which the derivative changes sign is split there, so two roots
that are about to merge are both found (Rolle's theorem). Each change of sign is then bisected.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import flint
import sympy as sp

from epigen.algebra.polynomials.roots import BITS, exact_middle

#: The functions that an equation may hold besides powers. None oscillates, so the roots are few.
FUNCTIONS = (sp.exp, sp.log, sp.tanh, sp.sinh, sp.cosh, sp.atan, sp.erf)
#: The grid reaches this many powers of 2 either side of 1, which is 30 decades, in steps of 19%.
OCTAVES, CELLS_PER_OCTAVE = 100, 4
#: Enough to narrow a cell to 60 digits.
BISECTIONS = 210

#: An expression as plain data: the number of an argument, or the name of an operation followed by its operands.
Tree = int | list[Any]


def as_tree(expr: sp.Expr, arguments: list[sp.Expr]) -> Tree:
    """Return a function of `arguments[0]` as a tree. Its constant parts are appended to the `arguments`."""
    if expr == arguments[0] or not expr.has(arguments[0]):
        if expr not in arguments:
            arguments.append(expr)
        return arguments.index(expr)
    return [expr.func.__name__, *(as_tree(part, arguments) for part in expr.args)]


def _value(tree: Tree, arguments: Sequence[Any]) -> Any:
    if isinstance(tree, int):
        return arguments[tree]
    name, operands = tree[0], [_value(part, arguments) for part in tree[1:]]
    if operation := {"Add": operator.add, "Mul": operator.mul, "Pow": operator.pow}.get(name):
        return reduce(operation, operands)
    return getattr(operands[0], name)()


def scalar_roots(
    function: Tree, derivative: Tree, positive: Sequence[Tree], constants: Sequence[Any], upper: Any | None
) -> list[Any]:
    """Return in increasing order the roots between 0 and `upper` at which some other functions are `positive`."""
    with flint.ctx.workprec(BITS):
        balls = list(map(flint.arb, constants))

        def sign_of(tree: Tree) -> Callable[[Any], int]:
            def sign(x: Any) -> int:
                value = _value(tree, [x, *balls])
                return (value > 0) - (value < 0)

            return sign

        steps = range(-OCTAVES * CELLS_PER_OCTAVE, OCTAVES * CELLS_PER_OCTAVE + 1)
        grid = [flint.arb(2.0 ** (k / CELLS_PER_OCTAVE)) for k in steps]
        grid = grid if upper is None else [(flint.arb(upper) * x / (1 + x)).mid() for x in grid]
        roots = _crossings(sign_of(function), sorted([*grid, *_crossings(sign_of(derivative), grid)]))
        return [exact_middle(x) for x in roots if all(sign_of(tree)(x) > 0 for tree in positive)]


def _crossings(sign: Callable[[Any], int], points: Sequence[Any]) -> list[Any]:
    signed = [(x, found) for x in points if (found := sign(x))]
    return [_bisected(sign, a, b, left) for (a, left), (b, right) in pairwise(signed) if left != right]


def _bisected(sign: Callable[[Any], int], low: Any, high: Any, at_low: int) -> Any:
    for _ in range(BISECTIONS):
        middle = ((low + high) / 2).mid()
        low, high = (middle, high) if sign(middle) == at_low else (low, middle)
    return high
