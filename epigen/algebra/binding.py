"""A formula whose variables are given their values once, beside it, rather than wherever they occur.

sympy walks an expression as a tree. If a state occurs a hundred times in a coefficient, and its value holds the root of
a large polynomial a hundred times, every walk takes minutes. Bound, each is walked once.
"""

from collections.abc import Mapping
from typing import Any

import sympy as sp


class Bound(sp.Function):  # type: ignore[misc]
    """A body, its variables, and as many values. It prints as the body, and is evaluated once the values are numbers."""

    is_commutative = True
    is_real = True

    @classmethod
    def of(cls, body: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        # A variable keeps its name. Its mark keeps `subs` from taking it for the symbol that it replaces.
        free = body.free_symbols
        variables = {x: sp.Symbol(x.name, real=True, bound=True) for x in values if x in free}
        return cls(body.xreplace(variables), *variables.values(), *(values[x] for x in variables))

    @classmethod
    def eval(cls, body: sp.Expr, *rest: sp.Expr) -> sp.Expr | None:
        values = _paired(rest)
        return None if any(value.free_symbols for value in values.values()) else body.xreplace(values)

    @property
    def free_symbols(self) -> set[sp.Basic]:
        values = _paired(self.args[1:])
        return set(self.args[0].free_symbols - values.keys()).union(*(value.free_symbols for value in values.values()))

    def doit(self, **hints: Any) -> sp.Expr:
        return self.args[0].xreplace(_paired(self.args[1:])).doit(**hints)

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        return self.args[0].xreplace(_paired(self.args[1:])).diff(x)

    def sort_key(self, order: object = None) -> Any:
        return self.args[0].sort_key(order)

    def _sympystr(self, printer: Any, exp: str | None = None) -> str:
        body = self.args[0]
        written = f"({printer._print(body)})" if body.is_Add else str(printer._print(body))
        return written if exp is None else f"{{{written}}}^{{{exp}}}"

    _latex = _sympystr

    def _pretty(self, printer: Any) -> Any:
        return printer._print(self.args[0])

    def _pythoncode(self, printer: Any) -> str:
        values = _paired(self.args[1:])
        names = {x: sp.Symbol(f"bound_{sp.Dummy().dummy_index}") for x in values}
        body, arguments = printer._print(self.args[0].xreplace(names)), map(printer._print, values.values())
        return f"(lambda {', '.join(map(str, names.values()))}: {body})({', '.join(arguments)})"

    _numpycode = _mpmathcode = _scipycode = _lambdacode = _pythoncode


def _paired(arguments: tuple[sp.Expr, ...]) -> dict[sp.Expr, sp.Expr]:
    half = len(arguments) // 2
    return dict(zip(arguments[:half], arguments[half:], strict=True))
