"""A theorem with its proof, which is how every certificate prints."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from epigen.analysis.writing.lines import Line, Style, in_latex, in_text
from epigen.system import System

#: The width to which paragraphs of plain text are filled.
WIDTH = 110


@dataclass(frozen=True)
class Theorem:
    """A `statement` about a `model`, and its `proof`. Its own `variables` stand with the states in a product."""

    model: System
    statement: Sequence[Line]
    proof: Sequence[Line]
    variables: Sequence[sp.Symbol] = ()

    @property
    def order(self) -> tuple[sp.Symbol, ...]:
        return (*varying(self.model), *self.variables)

    def __str__(self) -> str:
        states = self.order
        return "\n".join([*_filled("Theorem. ", self.statement, states), *_filled("Proof. ", self.proof, states)])

    def latex(self) -> str:
        """Return it in the environments `theorem` and `proof` of amsthm."""
        states = self.order
        return "\n".join(
            row
            for name, lines in (("theorem", self.statement), ("proof", self.proof))
            for row in (rf"\begin{{{name}}}", *(in_latex(line, states) + "\n" for line in lines), rf"\end{{{name}}}")
        )


def varying(model: System) -> tuple[sp.Symbol, ...]:
    """Return the definitions that hold states, and the states. A product prints these last, in this order."""
    return (*(name for name, value in model.expansions.items() if value.has(*model.states)), *model.states)


def _filled(opening: str, lines: Sequence[Line], states: Sequence[sp.Symbol]) -> Iterable[str]:
    for k, line in enumerate(lines):
        row = ("" if k else opening) + in_text(line, states)
        yield f"    {row}" if line.style is Style.DISPLAY else textwrap.fill(row, WIDTH, break_long_words=False)


class PrintsAsProof:
    """A certificate that `print` shows as a theorem and its proof."""

    def theorem(self) -> Theorem:
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self.theorem())

    def latex(self) -> str:
        """Return the theorem and its proof for a paper that loads amsmath and amsthm."""
        return self.theorem().latex()
