"""What is proved of the number of equilibria that have the same states present, and its wording."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from epigen.analysis.writing.lines import Line, Part, Style, in_latex, in_text

_NUMBERS = ("none", "one", "two", "three", "four", "five", "six")


@dataclass(frozen=True)
class Claim:
    """Wherever the `condition` holds, there are at least `least` equilibria, and at most `most` unless that is None."""

    condition: sp.Basic
    least: int
    most: int | None

    @property
    def amount(self) -> str:
        if self.least == self.most:
            return f"exactly {in_words(self.least)}" if self.least else "none"
        if self.most is None:
            return f"at least {in_words(self.least)}"
        return f"{in_words(self.least)} to {in_words(self.most)}" if self.least else f"at most {in_words(self.most)}"

    @property
    def parts(self) -> tuple[Part, ...]:
        return (self.amount,) if self.condition is sp.true else (f"{self.amount} if ", self.condition)


@dataclass(frozen=True, repr=False)
class Existence:
    """When an equilibrium exists, as `lines` for a paper. `claims` are what they say, for a program."""

    lines: Sequence[Line]
    claims: Sequence[Claim] = ()
    states: Sequence[sp.Symbol] = ()

    def __repr__(self) -> str:
        return "\n".join(
            ("    " if line.style is Style.DISPLAY else "") + in_text(line, self.states) for line in self.lines
        )

    def _repr_latex_(self) -> str:
        return "\n\n".join(in_latex(line, self.states) for line in self.lines)


def in_words(number: int) -> str:
    return _NUMBERS[number] if number < len(_NUMBERS) else str(number)
