"""Small waves on a uniform state: their growth, Turing's instability, and the speed of an invading front."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from epigen.algebra.calculus import sparse_jacobian
from epigen.algebra.deferred import Root
from epigen.algebra.functions import Diff
from epigen.algebra.polynomials.hurwitz import characteristic_polynomial
from epigen.algebra.polynomials.rational import Frac, Ring, coefficients
from epigen.algebra.substitution import resolved
from epigen.analysis.derivatives import evaluated
from epigen.analysis.equilibria.existence import inequalities
from epigen.analysis.problem import AnalysisProblem
from epigen.analysis.reproduction.next_generation import disease_free_state
from epigen.analysis.stability.linearisation import Linearisation
from epigen.errors import AnalysisError
from epigen.system import System, symbol
from epigen.system.derivatives import spread
from epigen.system.printing import text


@dataclass(frozen=True, repr=False)
class Dispersion:
    """A wave `exp(variable*t + I*wavenumber*z)` along the first axis solves `polynomial = 0`.

    `turing` is the condition for some wave to grow without oscillating, if uniform changes do not.
    It is None with convection, which makes every wave oscillate.
    """

    matrix: sp.Matrix
    polynomial: sp.Expr
    variable: sp.Symbol
    wavenumber: sp.Symbol
    turing: sp.Basic | None

    def __repr__(self) -> str:
        turing = (
            ""
            if self.turing is None
            else f"\nTuring instability: {'never' if self.turing is sp.false else text(self.turing)}"
        )
        return f"0 = {text(self.polynomial, (), self.variable)}{turing}"


def _orders(
    system: System, states: Sequence[sp.Symbol], point: Mapping[sp.Symbol, sp.Expr], problem: AnalysisProblem
) -> list[sp.Matrix]:
    """Return the linearised rates' matrices on the states, on their slopes and on their curvatures."""
    if not system.has_space:
        raise AnalysisError('This needs a model in space, with a line like "space z in [0, 1]".')
    z = system.coordinates[0]
    rates = [problem.put(spread(system.rates[x], system.states)) for x in states]
    flat = {d: sp.S.Zero for rate in rates for d in rate.atoms(Diff)}
    variables = [*states, *(Diff(x, z) for x in states), *(Diff(Diff(x, z), z) for x in states)]
    entries = sparse_jacobian(rates, [*variables, *(d for d in flat if d not in variables)])
    size = len(states)
    return [
        sp.Matrix(
            size,
            size,
            lambda i, j, n=n: evaluated(
                entries.get((i, n * size + j), sp.S.Zero).xreplace(flat), point, problem.ranges
            ),
        )
        for n in range(3)
    ]


def _characteristic(matrix: sp.Matrix, variable: sp.Symbol) -> list[sp.Expr]:
    """Return the coefficients of a characteristic polynomial, from the constant up."""
    ring = Ring([variable, *matrix])
    whole = characteristic_polynomial(ring, {place: ring(e) for place, e in matrix.todok().items()}, matrix.rows)
    return [ring.expr(Frac(c, whole.den)) for c in coefficients(whole.num, 0)]


def dispersion(system: System, linearisation: Linearisation) -> Dispersion:
    problem, states = linearisation.problem, list(linearisation.equations.values)
    point = {x: v.xreplace(linearisation.case.roots) for x, v in linearisation.equations.values.items()}
    reaction, convection, diffusion = _orders(system, states, point, problem)
    growth, k = symbol(problem.unused("lambda", "s")), symbol(problem.unused("k", "kappa", "q"))
    matrix = (reaction + sp.I * k * convection - k**2 * diffusion).applyfunc(sp.factor_terms)
    terms = _characteristic(matrix, growth)
    polynomial = sp.Add(*(c * growth**n for n, c in enumerate(terms)))
    if not convection.is_zero_matrix:
        return Dispersion(matrix, polynomial, growth, k, None)
    q = sp.Dummy("q")
    determinant = terms[0].subs(k**2, q)
    ring = Ring([q, determinant])
    value = ring(determinant)
    a = [ring.expr(c) / ring.expr(value.den) for c in coefficients(value.num, 0)]
    if len(a) > 3 or linearisation.case.roots:
        turing = sp.Gt(
            Root.of(problem.unused("turing_roots"), [q], [ring.expr(value.num)], [q], None), 0, evaluate=False
        )
    else:
        # The determinant starts at a[0] >= 0, and must dip below 0 at some q = k^2 > 0.
        dips = [[-a[1], a[1] ** 2 - 4 * a[0] * a[2]], [-a[2]]] if len(a) == 3 else [[-c] for c in a[1:]]
        turing = sp.Or(
            *(
                sp.And(*inequalities(linearisation.case.region, dip, [], linearisation.reproduction_numbers))
                for dip in dips
            )
        )
    return Dispersion(matrix, polynomial, growth, k, turing)


def front_speed(system: System, problem: AnalysisProblem, numerical: bool) -> sp.Expr | float:
    """Return the least speed, along the first axis, at which the disease-free state can be invaded."""
    reaction, convection, diffusion = _orders(system, problem.infected, disease_free_state(problem), problem)
    if not numerical:
        if len(problem.infected) > 1:
            raise AnalysisError(
                "With several infected states the speed has no short formula. Give values, even none: {}."
            )
        return resolved(2 * sp.sqrt(sp.factor(diffusion[0] * reaction[0])), problem.ranges) - convection[0]
    if missing := set().union(*(m.free_symbols for m in (reaction, convection, diffusion))):
        raise AnalysisError(f"No value for {', '.join(sorted(map(str, missing)))}, on which the speed depends.")
    R, C, D = (np.array(m, dtype=float) for m in (reaction, convection, diffusion))
    if np.linalg.eigvals(R).real.max() <= 0:
        raise AnalysisError("At these values the infection does not invade.")

    def speed(steepness: float) -> float:
        """That of a front whose leading edge is `exp(-steepness*z)`."""
        return float(np.linalg.eigvals(R - steepness * C + steepness**2 * D).real.max() / steepness)

    low, high = -40.0, 40.0
    for _ in range(120):
        a, b = low + (high - low) / 3, high - (high - low) / 3
        low, high = (low, b) if speed(math.exp(a)) <= speed(math.exp(b)) else (a, high)
    return speed(math.exp(low))
