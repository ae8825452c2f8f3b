"""The parameter that is moved to change R0: the user's, or else a transmission rate of the strain with the largest R0.

The candidates are the parameters of `F`. They are ranked by their part in the rates, as `Rank` lists, so neither names
nor order matter. Where no one parameter will do, several are multiplied by a common factor.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from epigen.algebra.calculus import Sparse, derivative, sparse_jacobian
from epigen.algebra.graphs import blocks
from epigen.algebra.polynomials.rational import Ring
from epigen.algebra.proofs.signs import box_of, is_never_negative
from epigen.algebra.substitution import emptied
from epigen.analysis.derivatives import State, evaluated
from epigen.analysis.problem import AnalysisProblem
from epigen.analysis.reproduction.checks import NegativeInfectionsError, SplitError, checked_radius
from epigen.analysis.reproduction.threshold import Threshold
from epigen.errors import AnalysisError, ArgumentError, UnknownNameError, no_such
from epigen.runtime.inputs.arguments import as_names
from epigen.system import System, T, symbol

States = tuple[sp.Symbol, ...]


class Rank(NamedTuple):
    """What speaks against a parameter, the weightiest first."""

    moves_the_disease_free_state: bool
    #: `F` is not linear and rising in it.
    is_no_rate: bool
    #: Infection still spreads when it is 0.
    leaves_a_route: bool
    #: At the model's values, R0 is not below 1 even then.
    cannot_stop_it: bool
    #: R0 = 1 is not a linear equation for it, since its part of `F` has a rank above 1.
    acts_twice: bool
    is_in_V: bool
    is_bounded: bool
    minus_its_contacts: int
    #: Of factors, the least value goes first, as a chance for each contact does. Of routes, the greatest does.
    size: float
    #: Only among parameters that are alike in all else.
    name: str


@dataclass(frozen=True)
class Strain:
    """An irreducible block of `F - V` within which infection spreads. Each has a threshold of its own.

    `F` and `V` have no values put in, and hold the uninfected states as names. `point` has a number for every name.
    `contacts` are the entries of `F` before the states that are absent were set to 0.
    """

    problem: AnalysisProblem
    infected: States
    F: Sparse
    V: Sparse
    contacts: Sparse
    point: State

    def radius(self, without: Collection[sp.Symbol] = ()) -> float:
        """Return its reproduction number at the point, with some parameters 0."""
        point, matrices = {**self.point, **dict.fromkeys(without, sp.S.Zero)}, np.zeros((2, *[len(self.infected)] * 2))
        for matrix, entries in zip(matrices, (self.F, self.V), strict=True):
            for place, entry in entries.items():
                matrix[place] = value if (value := entry.xreplace(point)).is_real and value.is_number else math.nan
        return radius_of(*matrices)

    def holds(self, p: sp.Symbol) -> bool:
        """Return whether a parameter is in its matrices."""
        return any(entry.has(p) for entry in (*self.F.values(), *self.V.values()))

    def candidates(self) -> list[sp.Symbol]:
        """Return the parameters of `F`, the most like a transmission rate first."""
        problem, slopes = self.problem, dict[sp.Symbol, Sparse]()
        healthy = [emptied(problem.system.rates[x], problem.infected) for x in problem.states]
        moving = set().union(*(e.free_symbols for e in (*healthy, *problem.initial.values())))
        for place, entry in self.F.items():
            for p in entry.free_symbols.intersection(problem.system.parameters):
                slopes.setdefault(p, {})[place] = derivative(entry, p)
        if not slopes:
            raise AnalysisError("No parameter is in the rate of new infections. Name the one that is to be moved.")
        return sorted(slopes, key=lambda p: self._rank(p, slopes[p], p in moving))

    def _rank(self, p: sp.Symbol, slopes: Sparse, moves: bool) -> Rank:
        ring = Ring(slopes.values())
        box = box_of(ring, self.problem.ranges)
        is_rate = all(not slope.has(p) and is_never_negative(ring(slope), box) for slope in slopes.values())
        left = [place for place, entry in self.F.items() if place not in slopes or emptied(entry, [p]) != 0]
        leaves = bool(spreading_blocks(left, self.V, len(self.infected)))
        (row, column), first = next(iter(slopes.items()))
        minors = (
            ring(slopes.get((i, j), 0)) * ring(first) - ring(slopes.get((i, column), 0)) * ring(slopes.get((row, j), 0))
            for i in {i for i, _ in slopes}
            for j in {j for _, j in slopes}
        )
        return Rank(
            moves,
            not is_rate,
            leaves,
            leaves and not self.radius([p]) < 1,
            any(minors),
            any(entry.has(p) for entry in self.V.values()),
            self.problem.ranges[p].high < math.inf,
            -sum(derivative(self.contacts[place], p).has(*self.problem.states) for place in slopes),
            float(self.point[p]) * (-1 if leaves else 1),
            p.name,
        )

    def covering(self, candidates: Sequence[sp.Symbol]) -> list[sp.Symbol]:
        """Return the first candidates that between them are in every term of `F`."""
        chosen, left = list[sp.Symbol](), list(self.F.values())
        for p in candidates:
            if self.point[p] != 0 and any(entry.has(p) for entry in left):
                chosen.append(p)
                left = [rest for entry in left if (rest := emptied(entry, [p])) != 0]
        return chosen


def radius_of(F: np.ndarray, V: np.ndarray) -> float:
    """Return the spectral radius of `F V^-1`. It is infinite if infection never ends, and NaN if it is not defined."""
    if not (np.isfinite(F).all() and np.isfinite(V).all()):
        return math.nan
    try:
        return checked_radius(F, V, [""] * len(F), growth=0)
    except NegativeInfectionsError:
        return math.nan
    except SplitError:
        return math.inf


def spreading_blocks(F: Collection[tuple[int, int]], V: Sparse, size: int) -> list[list[int]]:
    """Return the irreducible blocks of `F - V` that have an entry of `F`."""
    return [group for group in blocks(size, {*F, *V}) if any(i in group and j in group for i, j in F)]


def restricted(entries: Mapping[tuple[int, int], sp.Expr], group: Sequence[int]) -> Sparse:
    """Return a diagonal block of a matrix."""
    index = {i: k for k, i in enumerate(group)}
    return {(index[i], index[j]): entry for (i, j), entry in entries.items() if i in index and j in index}


def strains(problem: AnalysisProblem, threshold: Threshold) -> list[Strain]:
    """Return the strains, the one with the largest reproduction number at the values or the defaults first."""
    system, infected = problem.system, threshold.subsystem.infected
    state = {x: sp.S.Zero if value == 0 else x for x, value in threshold.state.values.items()}
    contacts = sparse_jacobian([system.expand(threshold.split.new_infections[x]) for x in infected], infected)
    whole = sparse_jacobian([system.rates[x] for x in infected], infected)

    def without_infection(entries: Sparse) -> Sparse:
        found = {place: evaluated(entry, state, problem.ranges) for place, entry in entries.items()}
        ring = Ring(found.values())
        return {place: ring.expr(value) for place, entry in found.items() if (value := ring(entry))}

    rest = {place: contacts.get(place, sp.S.Zero) - whole.get(place, 0) for place in sorted({*contacts, *whole})}
    F, V, point = without_infection(contacts), without_infection(rest), typical_values(problem)
    point |= {x: threshold.subsystem.solved(value).xreplace(point) for x, value in threshold.state.values.items()}
    found = [
        Strain(
            problem, tuple(infected[i] for i in g), restricted(F, g), restricted(V, g), restricted(contacts, g), point
        )
        for g in spreading_blocks(F, V, len(infected))
    ]
    if not found:
        raise AnalysisError("No new infection leads to another, so R0 is 0 whatever the values.")
    return sorted(found, key=lambda strain: -np.nan_to_num(strain.radius())) if found[1:] else found


def typical_values(problem: AnalysisProblem) -> dict[sp.Symbol, sp.Expr]:
    """Return a number for each name: its value, its default, or else 1/2, which suits a rate and a fraction alike."""
    point = dict.fromkeys((*problem.system.parameters, *problem.sizes, T), sp.S.Half)
    given = {**problem.system.defaults, **problem.values}
    return point | {x: value for x, value in given.items() if value.is_number}


def named_parameters(system: System, names: object) -> States:
    """Return the parameters of one name or several. An array stands for its elements in the model written out."""
    known = {x.name: tuple(element for element, _ in system.elements(x)) for x in system.parameters}
    known |= {element.name: (element,) for elements in known.values() for element in elements}
    for name in (wanted := as_names("parameter", names)):
        if name not in known:
            raise UnknownNameError(no_such("parameter", name, known))
    if not wanted:
        raise ArgumentError("Name at least one parameter.")
    return tuple(dict.fromkeys(x for name in wanted for x in known[name]))


@dataclass(frozen=True)
class Moved:
    """A `parameter` of a `problem` with values. If it is a common factor, it multiplies those that are `scaled`."""

    problem: AnalysisProblem
    parameter: sp.Symbol
    scaled: States = ()

    def put(self, expr: sp.Basic) -> sp.Basic:
        """Return an expression of the user's model in the parameters of the problem."""
        return expr.xreplace({p: self.parameter * p for p in self.scaled})

    @property
    def label(self) -> str:
        names = ", ".join(f'"{p}"' for p in self.scaled)
        return f"a common factor of {names}" if self.scaled else f'"{self.parameter}"'


def moved(problem: AnalysisProblem, parameters: Sequence[sp.Symbol]) -> Moved:
    """Return one parameter, or the problem in which a new one multiplies several."""
    system = problem.system
    for p in (p for p in parameters if p not in problem.values):
        raise AnalysisError(f'The rates do not hold "{p}", so R0 does not depend on it.')
    if len(parameters) == 1:
        return Moved(problem, parameters[0])
    factor = symbol(problem.unused("kappa", "scale"))
    scaling = Moved(problem, factor, tuple(parameters))
    bounded = [p for p in parameters if problem.ranges[p].high < math.inf and problem.values[p] > 0]
    limits = [factor <= sp.Rational(problem.ranges[p].high) / problem.values[p] for p in bounded]
    system = replace(
        system.mapped(scaling.put), parameters=(*system.parameters, factor), bounds=(*system.bounds, *limits)
    )
    new, at = (
        None if given is None else {x: scaling.put(value) for x, value in given.items()}
        for given in (problem.new_infections, problem.at)
    )
    values = {**problem.values, factor: sp.S.One}
    return replace(scaling, problem=replace(problem, system=system, values=values, new_infections=new, at=at))
