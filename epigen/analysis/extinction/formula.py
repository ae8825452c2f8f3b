"""The probabilities of extinction as formulas, where elimination leaves an equation of degree 2 at most.

Each group of types that beget each other is solved after those that it leads to. If it can multiply, its equations
have the root 1, which holds up to the threshold, and others. The one that holds beyond is simple, so it stays on one
branch of the formula, and comparison with the numbers at random rates says which.
"""

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import sympy as sp

from epigen.algebra.graphs import blocks
from epigen.analysis.extinction.branching import Branching, extinction_by_type, mortal_types
from epigen.errors import AnalysisError

#: The most types that are eliminated together. A formula is compared at these many supercritical rates, of these draws.
MAX_TYPES, CHECKS, DRAWS = 12, 12, 2_000
NO_FORMULA = "The probability of extinction has no short formula here. Give values, or {} for the defaults."
Solution = dict[sp.Symbol, sp.Expr]


def extinction_formula(
    types: int, branchings: Sequence[Branching], seeds: Mapping[int, int], grows: Callable[[list[int]], sp.Basic]
) -> sp.Expr:
    """Return the probability from some seeds. `grows` gives the condition for a group of types to be supercritical."""
    names = {rate: sp.Dummy("rate", positive=True) for rate in dict.fromkeys(b.rate for b in branchings)}
    branchings = [replace(b, rate=names[b.rate]) for b in branchings]
    rates, mortal = {name: rate for rate, name in names.items()}, mortal_types(branchings)
    q = [sp.Dummy("q") for _ in range(types)]
    known: Solution = {q[k]: sp.S.Zero for k in range(types) if k not in mortal}
    # For each group that can multiply: when it does, and then its solution.
    cases: list[tuple[sp.Basic, Solution]] = []
    multiplying = multiplying_groups(types, branchings)
    for block in _groups(types, branchings):
        own = [b for b in branchings if b.parent in block]
        if not own or q[block[0]] in known:
            continue
        equations = {q[k]: _equation([b for b in own if b.parent == k], q).xreplace(known) for k in block}
        if block not in multiplying:
            known |= sp.solve(list(equations.values()), list(equations), dict=True)[0]
        elif len(block) <= MAX_TYPES and all(e.xreplace(dict.fromkeys(equations, 1)) == 0 for e in equations.values()):
            cases.append((grows(block), _supercritical(equations, _samples(types, own, block, q))))
        else:
            raise AnalysisError(NO_FORMULA)

    def by_case(product: Sequence[tuple[sp.Expr, int]], rest: Sequence[tuple[sp.Basic, Solution]]) -> sp.Expr:
        if not rest:
            return sp.Mul(*(_tidy(base.xreplace(rates)) ** n for base, n in product))
        (condition, solution), *others = rest
        outcomes = (solution, dict.fromkeys(solution, sp.S.One))
        above, below = (by_case([(base.xreplace(o), n) for base, n in product], others) for o in outcomes)
        return sp.Piecewise((above, condition), (below, True))

    return by_case([(q[k].xreplace(known), n) for k, n in seeds.items()], cases)


def _groups(types: int, branchings: Sequence[Branching]) -> list[list[int]]:
    """Return the groups of mortal types that beget each other, each after those that it leads to."""
    mortal = mortal_types(branchings)
    return blocks(types, {(b.parent, k) for b in branchings for k in b.offspring if {b.parent, k} <= mortal})


def multiplying_groups(types: int, branchings: Sequence[Branching]) -> list[list[int]]:
    """Return the groups in which one individual can become two."""
    return [
        group
        for group in _groups(types, branchings)
        if any(b.parent in group and sum(b.offspring.get(k, 0) for k in group) > 1 for b in branchings)
    ]


def _tidy(expr: sp.Expr) -> sp.Expr:
    return sp.factor(expr) if not any(p.exp == sp.S.Half for p in expr.atoms(sp.Pow)) else sp.factor_terms(expr)


def _equation(branchings: Sequence[Branching], q: Sequence[sp.Symbol]) -> sp.Expr:
    return sp.Add(*(b.rate * (sp.Mul(*(q[k] ** n for k, n in b.offspring.items())) - q[b.parent]) for b in branchings))


def _samples(
    types: int, branchings: Sequence[Branching], block: Sequence[int], q: Sequence[sp.Symbol]
) -> Iterator[tuple[dict[sp.Symbol, float], dict[sp.Symbol, float]]]:
    """Yield rates at which a group is well above its threshold, with its probabilities there."""
    generator = random.Random(0)
    for _ in range(DRAWS):
        rates = {b.rate: 10 ** generator.uniform(-1, 1) for b in branchings}
        within = ({k: n for k, n in b.offspring.items() if k in block} for b in branchings)
        numbers = [Branching(b.parent, rates[b.rate], own) for b, own in zip(branchings, within, strict=True)]
        if (found := extinction_by_type(types, numbers))[block].max() < 0.99:
            yield rates, {q[k]: found[k] for k in block}


def _supercritical(
    equations: Solution, samples: Iterator[tuple[dict[sp.Symbol, float], dict[sp.Symbol, float]]]
) -> Solution:
    """Return the solution of a group's equations that agrees with the samples."""
    points = list(islice(samples, CHECKS))
    if not points:
        # The model's own rates tie the group to its threshold or below, as where births and deaths are equal.
        return dict.fromkeys(equations, sp.S.One)
    for solution in _solutions(dict(equations), list(equations)):
        errors = (solution[x].xreplace(rates) - value for rates, values in points for x, value in values.items())
        if all(error.is_comparable and abs(error) < 1e-7 for error in errors):
            return solution
    raise AnalysisError(NO_FORMULA)


def _roots(coefficients: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return those of a polynomial of degree 1 or 2, in a form that divides by no difference if one can."""
    if len(coefficients) != 3:
        return [-coefficients[1] / coefficients[0]] if len(coefficients) == 2 else []
    a, b, c = map(sp.factor, coefficients)
    sums = [-b + sign * sp.sqrt(b**2 - 4 * a * c) for sign in (-1, 1)]
    return [2 * c / total if c.is_nonzero or (c != 0 and not a.is_nonzero) else total / (2 * a) for total in sums]


def _solutions(equations: Solution, unknowns: Sequence[sp.Symbol]) -> Iterator[Solution]:
    """Yield the solutions that come from eliminating each unknown but the last by an equation that is linear in it."""
    numerators = {key: sp.numer(sp.cancel(equation)) for key, equation in equations.items()}
    if len(unknowns) == 1:
        (x,), (equation,) = unknowns, numerators.values()
        for factor, _ in sp.factor_list(equation)[1]:
            yield from ({x: root} for root in _roots(sp.Poly(factor, x).all_coeffs()))
        return
    # An unknown's own equation comes first, since its denominator is a sum of rates that is never 0.
    pairs = sorted(((key, x) for key in equations for x in unknowns), key=lambda pair: pair[0] != pair[1])
    for key, x in islice(((key, x) for key, x in pairs if sp.degree(numerators[key], x) == 1), 1):
        slope, constant = sp.Poly(numerators[key], x).all_coeffs()
        value = {x: -constant / slope}
        rest = {other: equation.xreplace(value) for other, equation in numerators.items() if other != key}
        for solution in _solutions(rest, [y for y in unknowns if y != x]):
            yield {**solution, x: value[x].xreplace(solution)}
