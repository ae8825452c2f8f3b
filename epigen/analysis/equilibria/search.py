"""The steady states of a face where they cannot be had exactly: the Gauss-Newton method from many random starts.

Each equation is divided anew at every step by its size, which ranges over many powers of 10. So there is no one sum of
squares that a library's method could minimise.

Terms that cancel, as in `1 - exp(-b*I)`, make a rate look like 0 wherever `I` is small. So each zero is refined with
rates of many digits, until what is left of them is what rounding the states would leave.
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

STARTS, MAX_STEPS, DIGITS = 120, 80, 60
#: By how many powers of 10 a steady state may exceed the initial values.
DECADES = 9
#: What may be left of an equation, against its size.
RESIDUAL = 1e-14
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
    """Steps from many points at once, one to a row."""

    def __init__(self, equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], logged: Array) -> None:
        self.equations, self.unknowns, self.logged = equations, unknowns, logged
        terms = [sp.Add(*map(abs, sp.Add.make_args(sp.expand_mul(e)))) for e in equations]
        self._values_and_terms = batched(unknowns, [*equations, *terms])
        self._slopes = batched(unknowns, list(jacobian(equations, unknowns)))

    def zeros(self, starts: Array, floors: Array) -> list[Array]:
        """Return the distinct zeros that are reached. A start is given up if a positive unknown falls to its floor."""
        rough, floors = self._descend(self._in_doubles, starts, floors)
        distinct = _distinct(rough)
        refined, _ = self._descend(self._in_many_digits, rough[distinct], floors[distinct])
        return list(refined[_distinct(refined)])

    def _in_doubles(self, points: Array) -> Sequence[Array]:
        """Return the equations' values, and the sizes to which their rounding errors are in proportion."""
        return np.hsplit(self._values_and_terms(points), 2)

    def _in_many_digits(self, points: Array) -> Sequence[Array]:
        """As `_in_doubles`, with no rounding error to speak of."""
        places = [{x: sp.Float(v, DIGITS) for x, v in zip(self.unknowns, row, strict=True)} for row in points]
        values = np.array([[complex(e.xreplace(place)) for e in self.equations] for place in places])
        return np.where(values.imag, np.nan, values.real), np.zeros(values.shape)

    @np.errstate(all="ignore")
    def _descend(self, evaluate: Callable[[Array], Sequence[Array]], x: Array, floors: Array) -> tuple[Array, Array]:
        """Return the zeros that are reached, and their floors."""
        x, active, converged = x.copy(), np.arange(len(x)), np.zeros(len(x), bool)
        for _ in range(MAX_STEPS):
            if not len(active):
                break
            here = x[active]
            values, terms = evaluate(here)
            slopes = self._slopes(here).reshape(*values.shape, -1)
            sizes = terms + np.abs(slopes * here[:, None]).sum(axis=2) + np.finfo(float).tiny
            residuals = values / sizes
            slopes = slopes * np.where(self.logged, here, 1)[:, None] / sizes[..., None]
            inside = np.isfinite(sizes + residuals).all(axis=1) & (here > floors[active])[:, self.logged].all(axis=1)
            converged[active] = inside & (np.abs(residuals).max(axis=1) < RESIDUAL)
            going = inside & ~converged[active] & np.isfinite(slopes).all(axis=(1, 2))
            active = active[going]
            steps = -(np.linalg.pinv(slopes[going]) @ residuals[going, :, None])[..., 0]
            x[active] = self._moved(here[going], steps, floors[active])
        return x[converged], floors[converged]

    def _moved(self, x: Array, steps: Array, floors: Array) -> Array:
        """Return the points after their steps, which are cut to change no logarithm by more than 2."""
        steps = steps / np.abs(steps[:, self.logged] / 2).max(axis=1, initial=1, keepdims=True)
        return np.where(self.logged, x * np.exp(steps), np.where(np.abs(x + steps) > floors, x + steps, 0))


def _distinct(points: Array) -> list[int]:
    """Return the first row of each set that agree."""
    return [k for k, point in enumerate(points) if not np.isclose(point, points[:k], SAME, 0).all(axis=1).any()]
