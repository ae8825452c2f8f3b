"""Arrays laid out one after another, each in row-major order."""

import math
from collections.abc import Mapping, Sequence

import sympy as sp

Extents = Mapping[sp.Symbol, range]


def element_count(indices: Sequence[sp.Symbol], extents: Extents) -> int:
    return math.prod(len(extents[i]) for i in indices)


def flat_position(
    indices: Sequence[sp.Symbol], positions: Sequence[sp.Expr], extents: Extents
) -> tuple[sp.Expr, sp.Basic]:
    """Return the number, from 0, of an element of an array with `indices`, and the condition for it to exist."""
    number, tests = sp.S.Zero, []
    for index, position in zip(indices, positions, strict=True):
        span, (lowest, highest) = extents[index], value_range(position, extents)
        number = len(span) * number + position - span.start
        if lowest < span.start:
            tests.append(position >= span.start)
        if highest >= span.stop:
            tests.append(position < span.stop)
    return number, sp.And(*tests)


def value_range(linear: sp.Expr, extents: Extents) -> tuple[int, int]:
    """Return the lowest and the highest value of an integer expression that is linear in the indices."""
    terms = [(int(weight), extents.get(i, (1,))) for i, weight in linear.as_coefficients_dict().items()]
    ends = [(weight * values[0], weight * values[-1]) for weight, values in terms]
    return sum(map(min, ends)), sum(map(max, ends))
