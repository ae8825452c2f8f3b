"""SBML's numbers, which are all doubles, in a language whose own numbers are exact and finite."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from epigen.algebra.arrays import ArrayScope
from epigen.errors import ModelError
from epigen.language.objects import read_value
from epigen.system import symbol

#: The numbers of the language lie below this.
LARGEST = 2.0**1023


class Numbers:
    """Spells doubles, and knows the value of each constant that it has spelt. `fresh` makes a new name.

    What the language cannot write is computed in the run from a parameter that is 0. Each such number has a
    parameter of its own, so that no algebra cancels one against another.
    """

    def __init__(self, fresh: Callable[[str], str]) -> None:
        self._fresh = fresh
        self.values = {"pi": math.pi, "exp(1)": math.e}
        #: The parameter in each text that has one.
        self._zeros: dict[str, str] = {}

    def text(self, value: float) -> str:
        if abs(value) < LARGEST:
            text = repr(float(value)).removesuffix(".0")
            text = f"({text})" if text.startswith("-") else text
        else:
            zero = self._fresh(f"zero_{len(self._zeros) + 1}")
            if math.isnan(value):
                text = f"sin(1/{zero})"
            else:
                text = f"({np.sign(value):g}/{zero})" if math.isinf(value) else f"({value / 4!r}*2^(2 + {zero}))"
            self._zeros[text] = zero
        self.values[text] = value
        return text

    def is_computed(self, text: str) -> bool:
        """Return whether a text is that of a number which the language cannot write."""
        return text in self._zeros

    def is_nan(self, text: str) -> bool:
        return math.isnan(self.values.get(text, 0))

    def zeros_in(self, words: set[str]) -> list[str]:
        return [zero for zero in self._zeros.values() if zero in words]

    def folded(self, form: Callable[[Sequence[str]], str], operands: Sequence[str], exact: bool) -> str:
        """Return an operation on constants: as it is if it may be `exact` and can be, and else as its double."""
        if exact and not any(map(self.is_computed, operands)):
            try:
                value = float(read_value(text := form(operands), {}))
            except (ModelError, TypeError, OverflowError):
                value = math.nan
            if abs(value) < LARGEST:
                self.values[text] = value
                return text
        doubles = {f"x{k}": np.float64(self.values[operand]) for k, operand in enumerate(operands)}
        scope = ArrayScope({symbol(name): value for name, value in doubles.items()})
        return self.text(float(scope(read_value(form(list(doubles)), {}))))
