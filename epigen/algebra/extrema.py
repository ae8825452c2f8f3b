"""`min` and `max` of many arguments. sympy compares all pairs each time it builds one, which takes minutes at 200."""

from collections.abc import Iterable
from typing import Any

import sympy as sp

#: Up to this many arguments, sympy may look for those that others make redundant.
MAX_COMPARED = 6


class _Uncompared:
    """With many arguments, only the numbers among them are compared."""

    plain: type[sp.Expr]

    def __new__(cls, *arguments: sp.Expr, **options: Any) -> sp.Expr:
        flat = {part for x in map(sp.S, arguments) for part in (x.args if isinstance(x, cls.plain) else (x,))}
        numbers = {x for x in flat if x.is_number}
        if len(flat) - len(numbers) <= MAX_COMPARED:
            return cls.plain(*arguments, **options)
        kept: Iterable[sp.Expr] = (flat - numbers) | ({cls.plain(*numbers)} if numbers else set())
        return cls.plain.__new__(cls, *kept, evaluate=False)


class Min(_Uncompared, sp.Min):  # type: ignore[misc]
    plain = sp.Min


class Max(_Uncompared, sp.Max):  # type: ignore[misc]
    plain = sp.Max
