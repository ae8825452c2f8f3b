"""The short names of a paper: `k1 = gamma + mu` for a sum of rates that recurs, and `Z1` for part of a long formula."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import count, product

import sympy as sp
from sympy.core.symbol import Str

from epigen.algebra.binding import Bound
from epigen.algebra.deferred import Deferred
from epigen.algebra.polynomials.rational import is_zero
from epigen.algebra.proofs.plain import factored
from epigen.algebra.substitution import numerators_emptied
from epigen.analysis.latex import name_in_latex
from epigen.analysis.thresholds import length, shortest
from epigen.analysis.writing.lines import Line, Part, Style, equation, paragraph
from epigen.analysis.writing.positivity import shown
from epigen.analysis.writing.theorems import Theorem
from epigen.system import System, symbol

#: The most characters of a formula before its parts get names: about three lines of a page.
MAX_WHOLE = 330
#: The fewest characters of a part that gets a name, and the most of a formula that is worth printing in parts.
MIN_PART, MAX_IN_PARTS = 30, 2_500
#: A sum gets a name once it has saved this many terms: two terms that occur four times, or three that occur twice.
MIN_SAVING = 4
#: The most operations in a sum of rates, and the most characters of a formula in which one is sought.
MAX_OPERATIONS, MAX_FOLDED = 24, 10_000

Passage = Line | Theorem


class _Label(Deferred):
    """A name that prints as a deferred quantity does, and stands for nothing."""

    @classmethod
    def eval(cls, spec: Str, *operands: sp.Expr) -> None:
        pass


def as_printed(passage: Passage) -> Passage:
    """Return a passage without the values behind the names that it prints. It is then small, and safe to rewrite."""
    return _mapped(passage, lambda line: [line.mapped(_bare)])


def _bare(expr: sp.Basic) -> sp.Basic:
    if isinstance(expr, Deferred):
        return _Label(Str(repr([expr.label])))
    if isinstance(expr, Bound):
        return _bare(expr.args[0])
    return symbol(expr.name) if expr.is_Symbol and expr.assumptions0.get("bound") else _rebuilt(expr, _bare)


def _rebuilt(expr: sp.Basic, change: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    if isinstance(expr, sp.MatrixBase):
        return expr.applyfunc(change)
    if not (
        expr.is_Add
        or expr.is_Mul
        or expr.is_Pow
        or isinstance(expr, sp.Rel | sp.And | sp.Or | sp.Function | sp.Max | sp.Min)
    ):
        return expr
    if isinstance(expr, sp.Piecewise) or (parts := tuple(map(change, expr.args))) == expr.args:
        return expr
    return expr.func(*parts, evaluate=False) if isinstance(expr, sp.Rel | sp.Max | sp.Min) else expr.func(*parts)


def _mapped(passage: Passage, change: Callable[[Line], Sequence[Line]]) -> Passage:
    if isinstance(passage, Line):
        return change(passage)[0]
    statement, proof = ([new for line in lines for new in change(line)] for lines in (passage.statement, passage.proof))
    return replace(passage, statement=statement, proof=proof)


def _formulas(passage: Passage) -> Iterator[sp.Basic]:
    lines = [passage] if isinstance(passage, Line) else [*passage.statement, *passage.proof]
    return (part for line in lines for part in line.parts if not isinstance(part, str))


def _fresh(system: System, letters: str) -> Iterator[sp.Symbol]:
    """Yield `k1`, `k2` and so on, with the first of some letters that starts no such name of the model."""
    taken = {name.rstrip("0123456789").rstrip("_") for name in system.symbols if name[-1].isdigit()}
    stems = (stem * n for n in count(1) for stem in letters.split())
    stem = next(stem for stem in stems if stem not in taken)
    return (symbol(f"{stem}{k}") for k in count(1))


class Typesetting:
    """Keeps apart the names that LaTeX would set alike, such as `w1` and `w_1`. The later one gets a tilde."""

    def __init__(self, system: System) -> None:
        self._taken: dict[str, str] = {}
        for name in system.symbols:
            self._distinct(name)

    def _distinct(self, name: str) -> str:
        stem = marked = name.rstrip("'")
        while self._taken.setdefault(name_in_latex(marked), stem) != stem:
            marked += "_tilde"
        return marked + name[len(stem) :]

    def _renamed(self, expr: sp.Basic) -> sp.Basic:
        name = expr.label if isinstance(expr, Deferred) else expr.name if expr.is_Symbol else None
        if name is None:
            return _rebuilt(expr, self._renamed)
        return expr if (distinct := self._distinct(name)) == name else symbol(distinct)

    def __call__(self, passage: Passage) -> Passage:
        return _mapped(passage, lambda line: [line.mapped(self._renamed)])


def in_definitions(expr: sp.Expr, definitions: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return a rate in the modeller's own names, such as N and the force of infection, if that is shorter."""
    sums = {value: name for name, value in definitions.items() if value.is_Add}
    forms = [expr, *(name * factored(expr / value) for name, value in definitions.items() if not is_zero(value))]
    return shortest(form.xreplace(sums) for form in forms)


class Notation:
    """Shortens the passages of one report in turn. It introduces each name before its first use."""

    def __init__(self, system: System) -> None:
        self._parameters = set(system.parameters)
        exits = (numerators_emptied(-rate.diff(x), system.states, system.ranges) for x, rate in _ordinary_rates(system))
        self._terms = cache(self._terms_of)
        self._exits = set(map(self._terms, exits))
        #: The name of each sum, by its terms. The modeller's own come first.
        self._names = {terms: name for name, value in system.expansions.items() if (terms := self._terms(value))}
        self._rates, self._parts = _fresh(system, "k kappa K"), _fresh(system, "Z Y Q")

    def _terms_of(self, expr: sp.Basic) -> frozenset[sp.Expr]:
        """Return the terms of a short sum in the parameters, however it is grouped, and none for anything else."""
        if not (expr.is_Add and expr.free_symbols <= self._parameters and not expr.has(Deferred)):
            return frozenset()
        is_short = sp.count_ops(expr) <= MAX_OPERATIONS and expr.is_polynomial()
        return frozenset(terms) if is_short and len(terms := sp.Add.make_args(sp.expand(expr))) > 1 else frozenset()

    def _is_sum_of_rates(self, terms: frozenset[sp.Expr]) -> bool:
        pairs = (term.as_coeff_Mul() for term in terms)
        return bool(terms) and (terms in self._exits or all(c > 0 and rate in self._parameters for c, rate in pairs))

    def shortened(self, passages: Sequence[Passage]) -> Iterator[Passage]:
        """Yield the passages of a section, with the names that it is the first to need after its headings."""
        formulas = (formula for passage in passages for formula in _formulas(passage) if length(formula) <= MAX_FOLDED)
        spellings: dict[frozenset[sp.Expr], list[sp.Expr]] = {}
        for part in (part for formula in formulas for part in sp.preorder_traversal(formula)):
            if self._is_sum_of_rates(terms := self._terms(part)) and terms not in self._names:
                spellings.setdefault(terms, []).append(part)
        pending: list[Part] = []
        for terms, uses in spellings.items():
            if uses[1:] and len(uses) * (len(terms) - 1) >= MIN_SAVING:
                self._names[terms] = next(self._rates)
                pending += [", ", self._names[terms], " = ", shortest(uses)]
        for passage in passages:
            if pending and not (isinstance(passage, Line) and passage.style in (Style.SECTION, Style.SUBSECTION)):
                yield paragraph("From here on ", *pending[1:], ".")
                pending = []
            yield from self._lines(passage) if isinstance(passage, Line) else [_mapped(passage, self._lines)]

    def _folded(self, expr: sp.Basic) -> sp.Basic:
        if (name := self._names.get(self._terms(expr))) is not None:
            return name
        # Taking two terms out of a longer sum would hide more than it saves.
        longer = (
            sorted((terms for terms in self._names if len(terms) > 2), key=len, reverse=True) if expr.is_Add else ()
        )
        for terms, side in product(longer, (1, -1)):
            if {side * term for term in terms} <= set(expr.args):
                return self._folded(expr - side * sp.Add(*terms)) + side * self._names[terms]
        return _rebuilt(expr, self._folded)

    def _lines(self, line: Line) -> list[Line]:
        """Return a line in the short names, and after it those of the parts of its long formulas."""
        defines = line.parts[1:2] == (" = ",) and line.parts[0] in self._names.values()
        line = line if defines else line.mapped(lambda part: self._folded(part) if length(part) <= MAX_FOLDED else part)
        named: dict[sp.Symbol, sp.Expr] = {}
        line = replace(line, parts=tuple(p if isinstance(p, str) else self._in_parts(p, named) for p in line.parts))
        return [line, *(equation(name, value) for name, value in named.items())]

    def _in_parts(self, formula: sp.Basic, named: dict[sp.Symbol, sp.Expr]) -> sp.Basic | str:
        """Return a formula of readable length, and put the parts that it names in `named`."""
        if length(formula) > MAX_IN_PARTS:
            return shown(formula) if isinstance(formula, sp.Expr) else "a condition too long to print"
        while length(formula) > MAX_WHOLE:
            uses = Counter(part for part in sp.preorder_traversal(formula) if part.is_Add or part.is_Mul)
            if not (options := [part for part in uses if MIN_PART <= length(part) <= MAX_WHOLE]):
                break
            part = max(options, key=lambda part: length(part) * uses[part] ** 2 * (2 if part.is_Add else 1))
            named[name := next(self._parts)] = part
            formula = _replaced(formula, part, name)
        return formula


def _replaced(expr: sp.Basic, old: sp.Basic, new: sp.Basic) -> sp.Basic:
    return new if expr == old else _rebuilt(expr, lambda part: _replaced(part, old, new))


def _ordinary_rates(system: System) -> Iterable[tuple[sp.Symbol, sp.Expr]]:
    return () if system.dimensions or system.lags else system.rates.items()
