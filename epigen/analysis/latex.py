"""LaTeX in which a model's names stay names."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from epigen.analysis.thresholds import length
from epigen.system import DT, System, T
from epigen.system.printing import PaperOrder, equations_shown
from epigen.system.records import state_of

#: The most characters, as plain text, on one side of a fraction bar.
WIDEST = 160
_GREEK = """
    alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi
    omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
""".split()
_ESCAPES = {c: rf"\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": "$<$", ">": "$>$", "|": "$|$",
}  # fmt: skip


def _spelled(character: str) -> str:
    """Return a character as ASCII: a Greek letter by its name, and one with an accent without it."""
    usual = unicodedata.normalize("NFKC", character)[0]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(usual, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return name if greek[1] == "SMALL" else name.capitalize()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return plain if plain.isprintable() and plain else f"U{ord(character):04X}"


def escaped(text: str) -> str:
    """Return text that TeX prints as it stands."""
    return "".join(_ESCAPES.get(c, c) for c in "".join(map(_spelled, text.replace("\n", " "))))


def name_in_latex(name: str) -> str:
    def word(letters: str) -> str:
        if letters in _GREEK:
            return f"\\{letters}"
        return letters if len(letters) == 1 or letters.isdigit() else rf"\mathit{{{escaped(letters)}}}"

    name = "".join(map(_spelled, name))
    if number := re.fullmatch(r"(-?[0-9.]+)(?:e([-+][0-9]+))?", name):
        return number[1] + (rf" \times 10^{{{int(number[2])}}}" if number[2] else "")
    if match := re.fullmatch(r"next\((.+)\)", name):
        return rf"\mathrm{{next}}({name_in_latex(match[1])})"
    if match := re.fullmatch(r"(.+)\((\w+) = (.+)\)", name):
        return f"{name_in_latex(match[1])}({name_in_latex(match[2])} = {name_in_latex(match[3])})"
    if match := re.fullmatch(r"(\w+)\[([\w, ]+)\]('?)", name):
        return f"{{{name_in_latex(match[1])}}}_{{{','.join(map(name_in_latex, match[2].split(', ')))}}}{match[3]}"
    if match := re.fullmatch(r"(.+)_tilde('*)", name):
        return rf"\widetilde{{{name_in_latex(match[1])}}}{match[2]}"
    if match := re.fullmatch(r"([A-Za-z]+)([0-9]+)_(?!star)([A-Za-z0-9]+)", name):
        return f"{word(match[1])}_{{{match[2]},{word(match[3])}}}"
    if match := re.fullmatch(r"(\w+)_star", name):
        return f"{{{name_in_latex(match[1])}}}^{{*}}"
    if match := re.fullmatch(r"([A-Za-z]+)(?:_([A-Za-z0-9]+)|([0-9]+))?('*)", name):
        head, tail = word(match[1]), match[2] or match[3]
        return (f"{head}_{{{word(tail)}}}" if tail else head) + match[4]
    if match := re.fullmatch(r"(\w+)_(min|max)", name):
        return rf"{{{name_in_latex(match[1])}}}^{{\{match[2]}}}"
    if (match := re.fullmatch(r"([A-Za-z]+)_([A-Za-z]\w*)('*)", name)) and match[1] in _GREEK:
        return f"{word(match[1])}_{{{name_in_latex(match[2])}}}{match[3]}"
    return rf"\mathit{{{escaped(name)}}}"


class _Printer(PaperOrder, LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:  # noqa: ARG002
        return r"{\Delta t}" if expr == DT else name_in_latex(expr.name)

    def _print_Diff(self, expr: sp.Expr, exp: str | None = None) -> str:
        inner, coordinate = expr.args
        operand = self._print(inner) if inner.func == expr.func else self._operand(inner)
        return self._raised(rf"\partial_{{{self._print(coordinate)}}} {operand}", exp)

    def _raised(self, formula: str, exp: str | None) -> str:
        return formula if exp is None else rf"\left({formula}\right)^{{{exp}}}"

    def _print_DomainIntegral(self, expr: sp.Expr, exp: str | None = None) -> str:
        integrand, *coordinates = expr.args
        signs, measure = r"\int" * len(coordinates), "".join(rf"\,d{self._print(z)}" for z in coordinates)
        return self._raised(f"{signs} {self.parenthesize(integrand, PRECEDENCE['Mul'], strict=True)}{measure}", exp)

    def _print_IndexSum(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._raised(rf"\sum_{{{self._print(expr.args[1])}}}\left({self._print(expr.args[0])}\right)", exp)

    def _print_IndexProduct(self, expr: sp.Expr, exp: str | None = None) -> str:
        # Without the outer brackets, the factors that follow would seem to be inside the product.
        product = rf"\prod_{{{self._print(expr.args[1])}}} {self._operand(expr.args[0])}"
        return self._raised(product, exp) if exp else rf"\left({product}\right)"

    def _print_Item(self, expr: sp.Expr, exp: str | None = None) -> str:
        name = name_in_latex(expr.args[0].name.partition("[")[0])
        return self._raised(f"{{{name}}}_{{{','.join(map(self._print, expr.args[1:]))}}}", exp)

    def _print_Lookup(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._raised(rf"{self._print(expr.args[0])}\left({self._print(expr.args[1])}\right)", exp)

    def _print_Lag(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._raised(rf"{self._operand(expr.args[0])}\left({self._print(T - expr.args[1])}\right)", exp)

    def _operand(self, expr: sp.Expr) -> str:
        return str(self._print(expr)) if state_of(expr).is_Symbol else rf"\left({self._print(expr)}\right)"

    def _print_Mul(self, expr: sp.Expr) -> str:
        above, below = sp.fraction(expr)
        if below != 1 and max(map(length, (above, below))) > WIDEST:
            # A fraction cannot break across lines.
            return " / ".join(self.parenthesize(part, PRECEDENCE["Mul"]) for part in (above, below))
        # Names of several letters would run into each other.
        spaced = any(r"\mathit" in name_in_latex(x.name) for x in expr.free_symbols)
        outer, self._settings["mul_symbol_latex"] = self._settings["mul_symbol_latex"], r"\, " if spaced else " "
        product = str(super()._print_Mul(self.in_order(expr)))
        self._settings["mul_symbol_latex"] = outer
        return product


def latex(expr: sp.Basic, states: Sequence[sp.Symbol] = (), variable: sp.Symbol | None = None) -> str:
    return str(_Printer(states, variable).doprint(expr))


def aligned(rows: Iterable[str]) -> str:
    """Return rows, each with an `&`, as a formula for a notebook."""
    return "$$\\begin{aligned}" + " \\\\ ".join(rows) + "\\end{aligned}$$"


def declaration(system: System) -> list[tuple[str, str]]:
    """Return the two sides of each equation and definition of a model."""
    return [(latex(left), latex(right, system.states)) for left, right in equations_shown(system)]
