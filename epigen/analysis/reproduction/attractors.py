"""The disease-free equilibrium that attracts, in exact arithmetic.

The uninfected states fall into populations whose rates do not read each other, and each is solved alone.
- With values, all its equilibria are found, and the saddles are dropped by their eigenvalues. Among several that are
  left, the one that a search from the initial values reaches is taken.
- Without values, the formula is taken that gives the attractor at the defaults. If there are no defaults, it is that of
  the equilibrium with the most states present, among those that are not always saddles.
"""

import random
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
import sympy as sp

from epigen.algebra.graphs import blocks, components, reachable
from epigen.algebra.polynomials.hurwitz import characteristic
from epigen.algebra.polynomials.rational import Ring, is_zero, to_rational
from epigen.algebra.proofs.intervals import POSITIVE
from epigen.algebra.proofs.positivity import draw
from epigen.algebra.relaxation import attractor as searched_attractor
from epigen.algebra.relaxation import oscillates
from epigen.algebra.substitution import emptied, resolved
from epigen.analysis.conservation import conservation_laws
from epigen.analysis.derivatives import evaluated
from epigen.analysis.equilibria.equations import (
    EquilibriumEquations,
    NotRationalError,
    equilibrium_equations,
    reduced_jacobian,
)
from epigen.analysis.equilibria.existence import Case, cases, inequalities
from epigen.analysis.equilibria.steady_states import SteadyState, all_steady_states
from epigen.analysis.groups.arrays import ArrayModel
from epigen.analysis.problem import AnalysisProblem
from epigen.analysis.reproduction.threshold import OSCILLATES, DiseaseFree
from epigen.errors import AnalysisError, EpigenError
from epigen.system import System, Time

#: With values, a population of up to this many states is solved exactly. The faces of a larger one are too many.
MAX_EXACT = 10
#: Draws of the parameters to tell saddles by, unless each equilibrium is seen at this many before.
DRAWS, SIGHTINGS = 200, 5


class SeveralStatesError(AnalysisError):
    """The formulas alone do not tell at which disease-free state infection is introduced."""


def attractor(problem: AnalysisProblem) -> DiseaseFree | None:
    """Return the disease-free equilibrium that attracts, or None if a population that matters comes to none."""
    infected, start = problem.infected, problem.healthy_start
    rates = {x: resolved(emptied(f, infected), problem.ranges) for x, f in problem.rates.items() if x not in infected}
    if sp.nan in rates.values():
        return None
    links = [(x, y) for x, rate in rates.items() for y in rate.free_symbols & rates.keys()]
    read = reachable(set().union(*(problem.rates[x].free_symbols for x in infected)), links)
    parts = []
    for group in components(list(rates), links):
        population = _population(problem, {x: rates[x] for x in group}, start)
        if read.isdisjoint(group):
            parts.append(_bystander_attractor(population) or DiseaseFree(population.start))
        elif found := _attractor(population):
            parts.append(found)
        else:
            return None
    values = {x: value for part in parts for x, value in part.values.items()}
    return DiseaseFree(
        {x: values.get(x, sp.S.Zero) for x in problem.rates},
        True,
        tuple({note: None for part in parts for note in part.notes}),
        {x: root for part in parts for x, root in (part.roots or {}).items()},
        tuple(condition for part in parts for condition in part.conditions),
    )


def _bystander_attractor(population: AnalysisProblem) -> DiseaseFree | None:
    """Return the attractor of a population that infection does not depend on, or None if that cannot be derived."""
    try:
        found = _attractor(population)
    except AnalysisError:
        return None
    return found and replace(found, notes=(), conditions=())


def _population(
    problem: AnalysisProblem, rates: Mapping[sp.Symbol, sp.Expr], start: Mapping[sp.Symbol, sp.Expr]
) -> AnalysisProblem:
    """Return the model of some uninfected states, with the values put in."""
    system = problem.system
    names = [x for x in (*system.parameters, *problem.sizes) if x not in problem.values]
    bounds = [problem.put(system.expand(bound)) for bound in system.bounds]
    alone = System(
        system.name, tuple(rates), tuple(names), rates,
        defaults={x: value for x, value in system.defaults.items() if x in names},
        initial={x: start[x] for x in rates},
        bounds=tuple(b for b in bounds if b.is_Relational and b.free_symbols <= {*names, *rates}),
        signed=system.signed, time=system.time,
    )  # fmt: skip
    return _WithoutInfection(alone, chosen=())


class _WithoutInfection(AnalysisProblem):
    @cached_property
    def states(self) -> tuple[sp.Symbol, ...]:
        """All of them: which states only tally was settled in the whole model."""
        return self.system.states


def _attractor(population: AnalysisProblem) -> DiseaseFree | None:
    rates, start = population.rates, population.start
    if all(is_zero(rate.xreplace(start)) for rate in rates.values()) and conservation_laws(rates):
        return DiseaseFree(start)
    return _as_formula(population) if _names_without_values(population) else _as_numbers(population)


def _names_without_values(population: AnalysisProblem) -> set[sp.Symbol]:
    """Return the names without a value on which the equilibria depend."""
    rates = population.rates
    totals = [law.expr.xreplace(population.start) for law in conservation_laws(rates)]
    return set().union(*(e.free_symbols for e in (*rates.values(), *totals))) - rates.keys()


def _with_maximal_support(
    options: Sequence[DiseaseFree], assumed_present: Collection[sp.Symbol] = ()
) -> list[DiseaseFree]:
    """Return the equilibria that no other exceeds in the set of states that are present."""
    present = [{x for x, value in option.values.items() if value != 0 or x in assumed_present} for option in options]
    return [option for option, own in zip(options, present, strict=True) if not any(own < other for other in present)]


# ---- With values


def _as_numbers(population: AnalysisProblem) -> DiseaseFree | None:
    if len(population.states) > MAX_EXACT:
        return _by_search(population)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            points = all_steady_states(population, exactly=True)
    except NotRationalError:
        return _by_search(population)
    time = population.system.time
    options = [_with_note(p, time) for p in points if not _is_saddle(p.eigenvalues, time)]
    # Where the initial values do not choose between them, a population that can persist does.
    given = {x for x, value in population.start.items() if value.is_number and value > 0}
    options = _with_maximal_support(options, assumed_present=given)
    options = [option for option in options if not option.notes] or options
    if len(options) > 1 and (reached := _by_search(population)):
        return min(options, key=lambda option: _distance(option.values, reached.values))
    options = _with_maximal_support(options)
    return options[0] if len(options) == 1 else None


def _is_saddle(eigenvalues: np.ndarray, time: Time) -> bool:
    """Return whether something grows away from an equilibrium, and not in a spiral about it."""
    return bool(((eigenvalues.imag == 0) & (eigenvalues.real > 0) & (time.growth(eigenvalues) > 0)).any())


def _with_note(point: SteadyState, time: Time) -> DiseaseFree:
    return DiseaseFree(point.exact, notes=(OSCILLATES,) if (time.growth(point.eigenvalues) > 0).any() else ())


def _by_search(population: AnalysisProblem) -> DiseaseFree | None:
    start = {x: value if value.is_number else sp.S.One for x, value in population.start.items()}
    model = ArrayModel(replace(population.system, parameters=(), defaults={}, bounds=(), initial=start), {})
    everything = np.arange(len(start))
    try:
        point = searched_attractor(model, model.start, everything)
    except AnalysisError:
        return None
    if point is None:
        return None
    notes = (OSCILLATES,) if oscillates(model, point, everything, population.system.discrete) else ()
    return DiseaseFree(dict(zip(start, map(sp.Rational, point.tolist()), strict=True)), notes=notes)


def _distance(a: Mapping[sp.Symbol, sp.Expr], b: Mapping[sp.Symbol, sp.Expr]) -> float:
    """Return the largest difference between two states, against the largest of their values."""
    first, second = np.array([[complex(a[x]), complex(b[x])] for x in a]).T
    return float(np.nan_to_num(np.abs(first - second).max() / (np.abs([first, second]).max() or 1), nan=np.inf))


# ---- As a formula


def _as_formula(population: AnalysisProblem) -> DiseaseFree | None:
    options, defaults = _equilibria(population), population.system.defaults
    if _names_without_values(population) <= defaults.keys():
        try:
            reached = _as_numbers(_at_values(population, defaults))
        except EpigenError:
            reached = None
        else:
            if reached is None and all(defaults[x] != 0 for x in _names_without_values(population)):
                return None
        if reached and (found := _matching(options, defaults, reached) or _with_equal_parameters(population, reached)):
            return replace(found, notes=reached.notes)
    options = _with_maximal_support(options)
    if options[1:] and len(options := _without_saddles(population, options) or options) > 1:
        raise SeveralStatesError(
            "The model has several disease-free equilibria that can attract. Give values, or the state at which "
            'infection is introduced, as with at={"S": 1}.'
        )
    return options[0] if options else None


def _without_saddles(population: AnalysisProblem, options: Sequence[DiseaseFree]) -> list[DiseaseFree]:
    """Return the equilibria but for those that are saddles at every random value tried, as an Allee threshold is."""
    generator, names = random.Random(0), sorted(_names_without_values(population), key=str)
    seen: dict[DiseaseFree, list[bool]] = {option: [] for option in options}
    for _ in range(DRAWS):
        values = {x: to_rational(draw(population.ranges.get(x, POSITIVE), generator, 1)) for x in names}
        with warnings.catch_warnings(), suppress(EpigenError, TypeError):
            warnings.simplefilter("ignore")
            if all(any(c.xreplace(values) is not sp.true for c in option.conditions) for option in options):
                continue
            for point in all_steady_states(_at_values(population, values), exactly=True):
                if option := _matching(options, values, DiseaseFree(point.exact)):
                    seen[option].append(_is_saddle(point.eigenvalues, population.system.time))
        if min(map(len, seen.values())) >= SIGHTINGS:
            break
    return [option for option, saddle in seen.items() if not (saddle and all(saddle))]


def _at_values(population: AnalysisProblem, values: Mapping[sp.Symbol, sp.Expr]) -> AnalysisProblem:
    valued = replace(population, values=values)
    return _population(valued, valued.rates, valued.start)


def _matching(
    options: Sequence[DiseaseFree], values: Mapping[sp.Symbol, sp.Expr], reached: DiseaseFree
) -> DiseaseFree | None:
    for option in options:
        state = {x: value.xreplace(option.roots).xreplace(values) for x, value in option.values.items()}
        if all(value.is_finite for value in state.values()) and _distance(state, reached.values) < 1e-9:
            return option
    return None


def _with_equal_parameters(population: AnalysisProblem, reached: DiseaseFree) -> DiseaseFree | None:
    """Return the formula that holds where two parameters are equal, as births and deaths may be by default."""
    defaults = population.system.defaults
    used = set().union(*(rate.free_symbols for rate in population.rates.values()))
    for a, b in combinations([x for x in population.system.parameters if x in used], 2):
        if defaults[a] == defaults[b] != 0 and (
            found := _matching(_equilibria(_at_values(population, {a: b})), defaults, reached)
        ):
            return replace(found, conditions=(sp.Eq(a, b), *found.conditions))
    return None


def _equilibria(population: AnalysisProblem) -> list[DiseaseFree]:
    """Return the isolated equilibria that can attract, each with the conditions under which it exists and does."""
    isolated = [b for b in equilibrium_equations(population) if len(b.region.zero) >= len(b.unknowns)]
    pairs = [(equations, case) for equations in isolated for case in cases(population, equations, [])]
    found = []
    for equations, case in pairs:
        conditions = list(sp.ordered(sp.And.make_args(case.exists)))
        conditions += _not_a_saddle(equations, case) if pairs[1:] or not any(equations.values.values()) else []
        if sp.false not in conditions:
            roots = {**case.roots, **case.radicals}
            forces = {x: roots.pop(x) for x in equations.forces}
            values = {x: value.xreplace(forces) for x, value in equations.values.items()}
            found.append(DiseaseFree(values, roots=roots, conditions=tuple(c for c in conditions if c is not sp.true)))
    return found


def _not_a_saddle(equations: EquilibriumEquations, case: Case) -> list[sp.Basic]:
    """Return the conditions for no block of the Jacobian to have an odd number of positive eigenvalues."""
    if equations.unknowns:
        return []
    entries, states = reduced_jacobian(equations.face)
    try:
        entries = {place: evaluated(entry, equations.values, case.region.ranges) for place, entry in entries.items()}
    except AnalysisError:
        return []
    ring = Ring(entries.values())
    matrix, determinants = {place: value for place, entry in entries.items() if (value := ring(entry))}, []
    for group in blocks(len(states), matrix):
        block = {(group.index(i), group.index(j)): e for (i, j), e in matrix.items() if i in group and j in group}
        determinants.append(characteristic(block, len(group), ring(0), ring(1))[-1])
    return inequalities(case.region, [ring.expr(d) for d in determinants if d], [], [])
