"""The weights of a Lyapunov function, by linear programming.

That the rate of the function is minus a sum of parts is a linear equation in the weights of both, for each monomial
and each logarithm. A programme at sample values shows which weights are not 0. The shortest of the equations that
determine these then give them as formulas; the other equations hold because the rates are 0 at the equilibrium.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import flint
import numpy as np
import sympy as sp

from epigen.algebra.polynomials.rational import Frac, Ring, reduce_rows, to_fmpq, variables
from epigen.analysis.stability.lyapunov.centred import CentredSystem
from epigen.analysis.stability.lyapunov.dictionaries import Dictionary
from epigen.analysis.stability.lyapunov.functions import SplitFunction, logarithms
from epigen.analysis.stability.lyapunov.terms import Dissipation, Entropy, Quadratic, Square, Term, rate_of

#: A weight below this share of the largest is rounding.
NEGLIGIBLE = 1e-13
#: What a square costs beside one of Volterra's terms, which are preferred because papers have them.
SQUARE_COST = 3
#: The most terms in all the equations, which then take about a second.
MAX_TERMS = 60_000

Entry = Term | Dissipation
Sample = Mapping[sp.Expr, sp.Rational]
#: The coefficients of the weights in one equation, by their places.
Row = dict[int, Any]


def weighted_functions(system: CentredSystem, dictionary: Dictionary) -> Iterator[SplitFunction]:
    """Yield functions whose rates split into the parts, with weights that are positive at some sample values.

    Raise an `OverflowError` if the dictionary is too large.
    """
    entries, seen = [*dictionary.terms, *dictionary.parts], set()
    equations, demands = _Equations(system, entries), _demands(system, dictionary)
    costs = [SQUARE_COST if isinstance(entry, Quadratic | Square) else 1 for entry in entries]
    for sample in system.samples:
        if (support := _support(equations.in_numbers(sample), demands, costs)) is None:
            return
        if support not in seen:
            seen.add(support)
            found = _weights(system, [entries[k] for k in support], sample)
            if terms := {term: found[term] for term in dictionary.terms if term in found}:
                yield SplitFunction(terms, {part: found[part] for part in dictionary.parts if part in found})


class _Equations:
    """The equations for the weights of some entries."""

    def __init__(self, system: CentredSystem, entries: Sequence[Entry]) -> None:
        exprs = (rate_of(entry, system) if isinstance(entry, Term) else entry.rational for entry in entries)
        self._exprs = [expr.xreplace(system.eliminated) for expr in exprs]
        self._parts = {k for k, entry in enumerate(entries) if not isinstance(entry, Term)}
        self.ring = Ring(self._exprs)
        self._varying = {i for i, generator in enumerate(self.ring.generators) if system.varies(generator)}
        ratios = {k: entry.ratio for k, entry in enumerate(entries) if isinstance(entry, Entropy)}
        powers = zip(ratios, logarithms(system, ratios.values()), strict=True)
        self._logarithms = _rows((k, own.items()) for k, own in powers)

    def _cleared(self, sample: Sample) -> list[Frac]:
        """Return each entry times the common denominator, with the numbers of a sample put in."""
        ring = self.ring
        values = list(map(ring.evaluator([ring(sample.get(g, g)) for g in ring.generators], ring), self._exprs))
        common, size = ring(1), sum(len(value.num) for value in values)
        for factor in (f**k for value in values for f, k in value.den.factor()[1] if variables(f) & self._varying):
            common *= Frac(factor / common.num.gcd(factor))
            if len(common) * size > MAX_TERMS:
                raise OverflowError("the equations grow too large")
        return [value * common for value in values]

    def in_numbers(self, sample: Sample) -> list[Row]:
        return [*_rows(enumerate(value.num.terms() for value in self._cleared(sample))), *self._logarithms]

    def in_formulas(self) -> list[Row]:
        """Return the rows, first those of the monomials that the fewest parts have, and of these the shortest."""
        rows = _rows(enumerate(map(self._by_monomial, self._cleared({}))))
        rows.sort(key=lambda row: (len(row.keys() & self._parts), sum(map(len, row.values()))))
        return [*rows, *({k: self.ring(power) for k, power in row.items()} for row in self._logarithms)]

    def _by_monomial(self, value: Frac) -> Iterator[tuple[object, Frac]]:
        groups: dict[object, dict[tuple[int, ...], Any]] = {}
        for powers, c in value.num.terms():
            constant = tuple(0 if i in self._varying else k for i, k in enumerate(powers))
            groups.setdefault(tuple(powers[i] for i in self._varying), {})[constant] = c
        return ((monomial, Frac(self.ring.context.from_dict(terms), value.den)) for monomial, terms in groups.items())


def _rows(columns: Iterable[tuple[int, Iterable[tuple[object, Any]]]]) -> list[Row]:
    rows: dict[object, Row] = {}
    for k, column in columns:
        for key, entry in column:
            rows.setdefault(key, {})[k] = entry
    return list(rows.values())


def _demands(system: CentredSystem, dictionary: Dictionary) -> list[list[int]]:
    """Return groups of terms of which the function needs one each: those of each strain, or else of any state."""
    groups = system.problem.strains or [system.problem.states]
    return [[k for k, term in enumerate(dictionary.terms) if term.coordinate in group] for group in groups]


def _support(rows: Sequence[Row], demands: Sequence[Sequence[int]], costs: Sequence[int]) -> tuple[int, ...] | None:
    """Return the weights that are not 0 in a cheapest solution of equations in numbers, if there is any."""
    from scipy.optimize import linprog

    matrix = np.zeros((len(rows), len(costs)))
    for line, row in zip(matrix, rows, strict=True):
        largest = flint.fmpq(max(map(abs, row.values())))
        line[list(row)] = [float(entry / largest) for entry in row.values()]
    needed = -np.array([[float(k in demand) for k in range(len(costs))] for demand in demands])
    found = linprog(costs, needed, -np.ones(len(demands)), matrix, np.zeros(len(rows)), method="highs-ds")
    return tuple(map(int, np.flatnonzero(found.x > NEGLIGIBLE * found.x.max()))) if found.success else None


def _weights(system: CentredSystem, entries: Sequence[Entry], sample: Sample) -> dict[Entry, sp.Expr]:
    """Return the weights of some entries as formulas, if they are positive at every sample. The first free one is 1."""
    equations, size = _Equations(system, entries), len(entries)
    ring, rows = equations.ring, equations.in_formulas()
    point, *others = ([to_fmpq(at.get(g, 1)) for g in ring.generators or [0]] for at in (sample, *system.samples))
    numbers = flint.fmpq_mat([[row[k].at(point) if k in row else 0 for row in rows] for k in range(size)])
    echelon, rank = numbers.rref()
    independent = [rows[next(i for i, entry in enumerate(line) if entry)] for line in echelon.tolist()[:rank]]
    # A coefficient that is 0 at the sample is so because the rates are.
    bound = reduce_rows([{k: e for k, e in row.items() if e.at(point)} for row in independent], reversed(range(size)))
    weights = [-sum(bound[k].values(), ring(0)) if k in bound else ring(1) for k in range(size)]
    if any(w.num(*other) * w.den(*other) <= 0 for w in weights if w for other in others):
        return {}
    return {entry: system.plainest(ring.expr(weight)) for entry, weight in zip(entries, weights, strict=True) if weight}
