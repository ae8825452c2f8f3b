"""The steady states of a face where they cannot be had exactly: the Gauss-Newton method from many random starts.

Each equation is divided anew at every step by its size, which ranges over many powers of 10. So there is no one sum of
squares that a library's method could minimise.

Cancellation, as in `1 - exp(-b*I)`, makes a rate look like 0 wherever `I` is small. So each zero gets iterative
refinement, with residuals in extended precision, until its componentwise backward error is at the level of rounding.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from epigen.algebra.arrays import batched
from epigen.algebra.calculus import jacobian
from epigen.algebra.relaxation import Array
from epigen.algebra.substitution import emptied
from epigen.analysis.equilibria.equations import Face
from epigen.analysis.problem import AnalysisProblem

STARTS, MAX_STEPS = 120, 80
#: The decimal digits of the residuals in iterative refinement.
DIGITS = 60
#: By how many powers of 10 a steady state may exceed the initial values.
DECADES = 9
#: The largest backward error of a zero.
TOLERANCE = 1e-14
#: A state this small against the scale of its start is 0. If it must be positive, the point is on another face.
VANISHED = 1e-13
#: Zeros within this relative distance are one.
SAME = 1e-6


def search(problem: AnalysisProblem, face: Face, known: Sequence[float]) -> Iterator[Mapping[sp.Symbol, sp.Expr]]:
    """Yield what damped Gauss-Newton steps find from many starts. Positive states are taken by their logarithms.

    Most starts are as large as the initial values. The others are as large as the values of the steady states that
    are `known` or, with none to go by, of any size.
    """
    present = [x for x in face.rates if x not in face.absent]
    equations = [e for residual in face.residuals if (e := emptied(residual, face.absent)) != 0]
    if not present or not equations:
        if not present and not equations:
            yield dict.fromkeys(face.rates, sp.S.Zero)
        return
    logged = np.array([problem.ranges[x].low >= 0 for x in present], dtype=bool)
    generator = np.random.default_rng(0)
    initial = max([abs(float(v)) for v in problem.start.values() if v.is_number] + [1.0])
    scales = np.full((STARTS, 1), initial)
    scales[::3] = max(known, default=0) or initial * 10 ** generator.uniform(0, DECADES, scales[::3].shape)
    shape = (STARTS, len(present))
    starts = scales * 10 ** generator.uniform(-4, 0.5, shape) * np.where(logged, 1, generator.choice([-1, 1], shape))
    for root in _GaussNewton(equations, present, logged).zeros(starts, VANISHED * scales):
        point = dict.fromkeys(face.rates, sp.S.Zero) | dict(zip(present, map(sp.Rational, root), strict=True))
        if all(bool(condition.xreplace(point)) for condition in face.conditions):
            yield point


class _GaussNewton:
    """The damped Gauss-Newton method from many points at once, one to a row."""

    def __init__(self, equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], logged: Array) -> None:
        self.equations, self.unknowns, self.logged = equations, unknowns, logged
        magnitudes = [sp.Add(*map(abs, sp.Add.make_args(sp.expand_mul(e)))) for e in equations]
        self._residuals_and_magnitudes = batched(unknowns, [*equations, *magnitudes])
        self._jacobian = batched(unknowns, list(jacobian(equations, unknowns)))

    def zeros(self, starts: Array, floors: Array) -> list[Array]:
        """Return the distinct zeros that are reached. A start is given up if a positive unknown falls to its floor."""
        rough, floors = self._iterate(self._in_double_precision, starts, floors)
        distinct = _distinct(rough)
        refined, _ = self._iterate(self._in_extended_precision, rough[distinct], floors[distinct])
        return list(refined[_distinct(refined)])

    def _in_double_precision(self, points: Array) -> Sequence[Array]:
        """Return the residuals, and the summed magnitudes of their terms, which scale their rounding errors."""
        return np.hsplit(self._residuals_and_magnitudes(points), 2)

    def _in_extended_precision(self, points: Array) -> Sequence[Array]:
        """Return the residuals, with magnitudes of 0: their rounding errors are negligible."""
        places = [{x: sp.Float(v, DIGITS) for x, v in zip(self.unknowns, row, strict=True)} for row in points]
        values = np.array([[complex(e.xreplace(place)) for e in self.equations] for place in places])
        return np.where(values.imag, np.nan, values.real), np.zeros(values.shape)

    @np.errstate(all="ignore")
    def _iterate(self, evaluate: Callable[[Array], Sequence[Array]], x: Array, floors: Array) -> tuple[Array, Array]:
        """Return the points that converge, and their floors."""
        x, active, converged = x.copy(), np.arange(len(x)), np.zeros(len(x), bool)
        for _ in range(MAX_STEPS):
            if not len(active):
                break
            here = x[active]
            residuals, magnitudes = evaluate(here)
            jacobians = self._jacobian(here).reshape(*residuals.shape, -1)
            # |f| / (|J| |x|) is the backward error in x. The magnitudes allow for the rounding of f itself.
            sizes = magnitudes + np.abs(jacobians * here[:, None]).sum(axis=2) + np.finfo(float).tiny
            errors = residuals / sizes
            jacobians = jacobians * np.where(self.logged, here, 1)[:, None] / sizes[..., None]
            inside = np.isfinite(sizes + errors).all(axis=1) & (here > floors[active])[:, self.logged].all(axis=1)
            converged[active] = inside & (np.abs(errors).max(axis=1) < TOLERANCE)
            going = inside & ~converged[active] & np.isfinite(jacobians).all(axis=(1, 2))
            active = active[going]
            steps = -(np.linalg.pinv(jacobians[going]) @ errors[going, :, None])[..., 0]
            x[active] = self._damped_step(here[going], steps, floors[active])
        return x[converged], floors[converged]

    def _damped_step(self, x: Array, steps: Array, floors: Array) -> Array:
        """Step so that no logarithm changes by more than 2. A signed unknown within its floor of 0 becomes 0."""
        steps = steps / np.abs(steps[:, self.logged] / 2).max(axis=1, initial=1, keepdims=True)
        return np.where(self.logged, x * np.exp(steps), np.where(np.abs(x + steps) > floors, x + steps, 0))


def _distinct(points: Array) -> list[int]:
    """Return the indices of the points that are close to no earlier one."""
    return [k for k, point in enumerate(points) if not np.isclose(point, points[:k], SAME, 0).all(axis=1).any()]
