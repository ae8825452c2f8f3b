"""A line of words and formulas, as plain text and as LaTeX."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import TypeAlias

import sympy as sp

from epigen.analysis.latex import escaped, latex
from epigen.analysis.thresholds import length
from epigen.system import symbol
from epigen.system.printing import text

#: The most characters of a formula that is printed. No reader can use a longer one.
MAX_FORMULA = 1_500

#: Words, or a formula.
Part: TypeAlias = str | sp.Basic


class Style(Enum):
    PARAGRAPH = auto()
    #: A formula that stands apart from the text.
    DISPLAY = auto()
    SECTION = auto()
    SUBSECTION = auto()


@dataclass(frozen=True)
class Line:
    """Words and formulas in a row. A polynomial in `variable` is printed by falling powers."""

    parts: tuple[Part, ...]
    style: Style = Style.PARAGRAPH
    variable: sp.Symbol | None = None

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> "Line":
        return replace(self, parts=tuple(part if isinstance(part, str) else change(part) for part in self.parts))


def paragraph(*parts: Part, variable: sp.Symbol | None = None) -> Line:
    return Line(parts, Style.PARAGRAPH, variable)


def display(*parts: Part, variable: sp.Symbol | None = None) -> Line:
    return Line(parts, Style.DISPLAY, variable)


def equation(left: str | sp.Expr, right: sp.Expr, variable: sp.Symbol | None = None) -> Line:
    return display(symbol(left) if isinstance(left, str) else left, " = ", right, variable=variable)


def prime(expr: sp.Expr) -> list[Part]:
    """Return the parts of an expression's derivative in time."""
    return [symbol(f"{expr}'")] if expr.is_Symbol else ["(", expr, ")'"]


def series(items: Iterable[Part], last: str = " and ") -> list[Part]:
    """Return the parts of "a, b and c"."""
    parts = [part for item in items for part in (", ", item)][1:]
    return [*parts[:-2], last, parts[-1]] if parts[1:] else parts


def in_text(line: Line, states: Sequence[sp.Symbol] = ()) -> str:
    return _joined(line, str, partial(text, states=states))


def in_latex(line: Line, states: Sequence[sp.Symbol] = ()) -> str:
    return _joined(line, escaped, partial(_inline, states=states))


def _joined(line: Line, words: Callable[[str], str], formula: Callable[..., str]) -> str:
    def written(part: Part) -> str:
        if isinstance(part, str):
            return words(part)
        return formula(part, variable=line.variable) if length(part) <= MAX_FORMULA else words("(too long to print)")

    return "".join(map(written, line.parts))


def _inline(expr: sp.Basic, states: Sequence[sp.Symbol], variable: sp.Symbol | None) -> str:
    """Return a formula that can break across lines, which one inside `\\left(` cannot."""
    return r"$\displaystyle " + latex(expr, states, variable).replace(r"\left(", "(").replace(r"\right)", ")") + "$"
