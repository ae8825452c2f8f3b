"""The herd-immunity threshold: the share of the susceptible hosts that must be immune for infection not to grow.

Each susceptible state is multiplied by the share that is left, except inside a total such as `S + I + R`, in which the
immune still count. For hosts and vectors that gives `1 - 1/T`, with the type-reproduction number `T` (Roberts and
Heesterbeek 2003).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.bracketing import zero_between
from epigen.algebra.calculus import Sparse
from epigen.algebra.functions import DomainIntegral, Item
from epigen.algebra.polynomials.hurwitz import characteristic_polynomial
from epigen.algebra.polynomials.monomials import as_expr
from epigen.algebra.polynomials.rational import Frac, Ring, coefficients, degree, factors
from epigen.algebra.proofs.intervals import POSITIVE
from epigen.analysis.choices import Choices
from epigen.analysis.engines.age import AgeEngine
from epigen.analysis.engines.dispatch import engine_for_R0, exact_for_R0
from epigen.analysis.infection.gains import Gain
from epigen.analysis.infection.siphons import States
from epigen.analysis.infection.splits import Split
from epigen.analysis.infection.structure import InfectionStructure
from epigen.analysis.outbreak.hosts import EXPLICIT, host_infections, susceptible_of
from epigen.analysis.problem import AnalysisProblem
from epigen.analysis.reproduction import checks
from epigen.analysis.reproduction.arrays import ArrayLinearisation, in_floating_point
from epigen.analysis.reproduction.exact import ExactEvaluation
from epigen.analysis.reproduction.threshold import reproduction, splits_of
from epigen.errors import AnalysisError
from epigen.system import System, symbol
from epigen.system.printing import text

#: The share of the susceptible that is not made immune.
LEFT = symbol("left@")
#: The shares at which growth is tried in turn, so that the first crossing is found. The last stands for none.
SHARES = (*np.linspace(1, 0.1, 10), 1e-2, 1e-4, 1e-14)


@dataclass(frozen=True)
class Immunisation:
    """What becomes of the rates of the infected states when only `LEFT` of the hosts can catch some `infections`."""

    structure: InfectionStructure
    infections: Sequence[Gain]

    @cached_property
    def susceptible(self) -> States:
        return States().union(*(susceptible_of(self.structure, gain) for gain in self.infections))

    @cached_property
    def changes(self) -> dict[sp.Symbol, sp.Expr]:
        """What is added to the rate of each infected state."""
        structure, changes = self.structure, dict[sp.Symbol, sp.Expr]()
        spared = [g for g in structure.gains(structure.infected) if g.kind in EXPLICIT and g not in self.infections]
        for x in structure.infected:
            eliminated = [gain for gain in self.infections if gain.target == x and gain.kind not in EXPLICIT]
            scaled = sp.Add(*map(self._proportional_rate, eliminated))
            unchanged = sp.Add(*(gain.rate for gain in spared if gain.target == x))
            rest = as_expr(structure.form(as_expr(structure.rows[x]) - scaled - unchanged))
            changes[x] = (LEFT - 1) * scaled + self._thinned(rest) - rest
        return changes

    def _proportional_rate(self, gain: Gain) -> sp.Expr:
        """Return the rate of a gain without a susceptible state, unless it saturates in what stands for one."""
        for power in gain.rate.atoms(sp.Pow):
            terms = (term for total in power.base.atoms(sp.Add) for term in total.args)
            if any(term.could_extract_minus_sign() and term.has(*self.structure.infected) for term in terms):
                raise AnalysisError(
                    f"The rate {text(gain.rate)} may not be in proportion to the susceptible, and they are no state "
                    "of the model. Give them an equation of their own."
                )
        return gain.rate

    def _thinned(self, expr: sp.Basic) -> sp.Basic:
        """Return an expression with fewer susceptible, but with the same totals."""
        if expr.free_symbols.isdisjoint(self.susceptible) or self._divides_by_total(expr):
            return expr
        if expr.is_Symbol or isinstance(expr, Item):
            return LEFT * expr
        return expr.func(*(part if self._is_in_total(part, expr) else self._thinned(part) for part in expr.args))

    def _divides_by_total(self, expr: sp.Basic) -> bool:
        """Return whether a power divides by a weighted total with the infected in it, such as `S + a*I`."""
        if not (expr.is_Pow and expr.exp.is_negative and expr.base.has(*self.structure.infected)):
            return False
        form = self.structure.form
        return all(form.reactants(term).degree == 1 == form.meeting(term).degree for term in form(expr.base))

    def _is_in_total(self, term: sp.Basic, whole: sp.Basic) -> bool:
        """Return whether a sum has the same term for a state that cannot be infected as for a susceptible one."""
        if not whole.is_Add:
            return False
        others = (whole.free_symbols & self.structure.form.states) - {*self.structure.susceptible, *self.susceptible}
        return any(term.xreplace({x: y}) in whole.args for x in term.free_symbols & self.susceptible for y in others)

    def is_proportional(self, split: Split) -> bool:
        """Return whether the new infections, and nothing else, are multiplied by `LEFT`."""
        new = split.new_infections
        return not any(self.structure.form(change - (LEFT - 1) * new[x]) for x, change in self.changes.items())


def herd_immunity(
    system: System, values: Mapping[str, Any] | None, choices: Choices, among: Sequence[Any] | None
) -> Any:
    """Return a formula or, with values, a float."""
    if values is None:
        return _formula(system, choices, among)
    engine = engine_for_R0(system, values, choices)
    if (R0 := engine.reproduction_number()[0]) <= 1 and among is None:
        return 0.0
    found, evaluation = engine.threshold, engine.evaluation
    immunisation = Immunisation(evaluation.structure, host_infections(evaluation.structure, system, among))
    if R0 <= 1 or isinstance(engine, AgeEngine):
        return _in_proportion(immunisation, found.split, R0, "age")
    if immunisation.is_proportional(found.split):
        return 1 - 1 / R0
    linear = (
        in_floating_point(evaluation.problem, found) if isinstance(evaluation, ExactEvaluation) else found.subsystem
    )
    put = evaluation.problem.put if isinstance(evaluation, ExactEvaluation) else lambda rate: rate
    return 1 - _first_crossing(_growth(linear, {x: put(change) for x, change in immunisation.changes.items()}))


def seasonal_immunity(system: System, problem: AnalysisProblem, R0: float, among: Sequence[Any] | None) -> float:
    """Return the threshold under periodic forcing or events, from the R0 of the orbit without infection."""
    structure = problem.structure
    split = splits_of(structure, problem.infected, problem.new_infections).preferred[0]
    return _in_proportion(Immunisation(structure, host_infections(structure, system, among)), split, R0, "forcing")


def _in_proportion(immunisation: Immunisation, split: Split, R0: float, feature: str) -> float:
    """Return the threshold of a model with age or forcing, for which R0 must be in proportion to the susceptible."""
    if R0 <= 1:
        return 0.0
    structure = immunisation.structure
    # Where every state has an age, R0 counts each passage through an integral as a generation.
    others = (gain for gain in structure.gains(structure.infected) if gain not in immunisation.infections)
    passes = structure.system.fields == structure.system.states and any(g.rate.has(DomainIntegral) for g in others)
    if passes or not immunisation.is_proportional(split):
        raise AnalysisError(
            f"With {feature}, herd immunity is derived only where R0 is in proportion to the susceptible hosts. Here "
            "it is not, as with vectors, vertical transmission or an incidence that saturates in the susceptible."
        )
    return 1 - 1 / R0


def _growth(linear: ArrayLinearisation, changes: Mapping[sp.Symbol, sp.Expr]) -> Callable[[float], float]:
    """Return a function of the share that is left, which is positive where a small infection grows."""
    system = linear.evaluation.model.system

    def growth(left: float) -> float:
        rates = {x: system.rates[x] + change.xreplace({LEFT: sp.Float(left)}) for x, change in changes.items()}
        jacobian = linear.evaluation.jacobian(linear.point, rates)
        return checks.growth_of_a_step(jacobian) if system.discrete else float(np.linalg.eigvals(jacobian).real.max())

    return growth


def _first_crossing(growth: Callable[[float], float]) -> float:
    if growth(1.0) <= 0:
        # R0 exceeds 1 by a rounding error.
        return 1.0
    for more, fewer in pairwise(SHARES):
        if growth(fewer) <= 0:
            return zero_between(growth, fewer, more, 1e-13)
    raise AnalysisError(
        "No share is enough: infection grows even if all these susceptible are immune, as by vertical transmission, "
        "in a reservoir or among other hosts."
    )


def _formula(system: System, choices: Choices, among: Sequence[Any] | None) -> sp.Expr:
    advice = "Give values, even none ({}), for a number."
    if (evaluation := exact_for_R0(system, choices)) is None:
        raise AnalysisError(f"There is no formula for herd immunity with age. {advice}")
    found, problem = reproduction(evaluation), evaluation.problem
    immunisation = Immunisation(problem.structure, host_infections(problem.structure, system, among))
    R0 = found.subsystem.radius
    if immunisation.is_proportional(found.split):
        return sp.Max(0, 1 - 1 / R0) if R0 != 0 else R0
    rates = {x: rate + immunisation.changes.get(x, 0) for x, rate in problem.system.rates.items()}
    thinned = replace(problem, system=replace(problem.system, equations=rates, flows=()), totals={LEFT: POSITIVE})
    # The structure is not sought again in the thinned rates.
    vars(thinned).update(structure=problem.structure, states=problem.states, infected=problem.infected)
    linear = ExactEvaluation(thinned).linearised(found.state, found.split)
    if (left := _singular_share(linear.jacobian, len(linear.infected))) is None:
        raise AnalysisError(
            f"The equation for herd immunity is not linear in the share, so it has no formula. {advice}"
        )
    return sp.Piecewise((1 - linear.solved(left), sp.Gt(R0, 1, evaluate=R0.is_number)), (0, True))


def _singular_share(jacobian: Sparse, size: int) -> sp.Expr | None:
    """Return the value of `LEFT` at which a matrix is singular, if its determinant shows that there is just one."""
    ring = Ring([sp.Dummy("x"), LEFT, *jacobian.values()])
    if any(g != LEFT and g.has(LEFT) for g in ring.generators):
        return None
    polynomial = characteristic_polynomial(ring, {place: ring(entry) for place, entry in jacobian.items()}, size)
    place = list(ring.generators).index(LEFT)
    found = [part for part in factors(coefficients(polynomial.num, 0)[0]) if degree(part, place)]
    if len(found) != 1 or degree(found[0], place) != 1:
        return None
    constant, slope = coefficients(found[0], place)
    return ring.expr(Frac(-constant, slope))
