"""What the formulas of a translated model depend on."""

import re
from collections.abc import Mapping, Set

import sympy as sp

from epigen.language.consistency import substituted
from epigen.language.objects import read_value
from epigen.system import symbol

_WORD = re.compile(r"\b[A-Za-z_]\w*(?![\w(])")
_KEYWORDS = {"if", "else", "and", "or", "not", "pi"}


def words(*texts: str) -> list[str]:
    """Return the names in some formulas."""
    return [word for text in texts for word in _WORD.findall(text) if word not in _KEYWORDS]


class Dependence:
    """`formulas` gives the text of each name that is not a state. `changing` are the names that a run changes."""

    def __init__(self, formulas: Mapping[str, str], changing: Set[str]) -> None:
        self._formulas = formulas
        self._uses = {name: set(words(formula)) for name, formula in formulas.items()}
        #: The names that change, or whose formulas depend on one that does.
        self.moving = {"t", *changing}
        while more := {x for x, used in self._uses.items() if x not in self.moving and used & self.moving}:
            self.moving |= more

    def sources(self, *texts: str) -> set[str]:
        """Return the names on which some formulas depend, at first hand or through others."""
        found, pending = set(), words(*texts)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self._uses.get(name, ())
        return found

    def constant(self, text: str) -> sp.Expr:
        """Return a formula with the values of all the constants that have one."""
        expr = read_value(text, {})
        # A circle of formulas ends here too, and is reported when the model is read.
        for _ in self._formulas:
            known = [x.name for x in expr.free_symbols if self._formulas.get(x.name) and x.name not in self.moving]
            if not known:
                break
            expr = substituted(expr, {symbol(x): read_value(self._formulas[x], {}) for x in known})
        return expr
