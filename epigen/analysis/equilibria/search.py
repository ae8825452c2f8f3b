"""The steady states of a face where they cannot be had exactly: the Gauss-Newton method from many random starts.

Each equation is divided anew at every step by the size of its terms, which range over many powers of 10. So there is no
one sum of squares that a library's method could minimise.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.calculus import jacobian
from epigen.algebra.relaxation import Array
from epigen.algebra.substitution import emptied
from epigen.analysis.equilibria.equations import Face
from epigen.analysis.problem import AnalysisProblem

STARTS, MAX_STEPS = 120, 80
#: By how many powers of 10 a steady state may exceed the initial values.
DECADES = 9


def search(problem: AnalysisProblem, face: Face, known: Sequence[float]) -> Iterator[Mapping[sp.Symbol, sp.Expr]]:
    """Yield what damped Gauss-Newton steps find from many starts. Positive states are taken by their logarithms.

    Most starts are as large as the initial values. The others are as large as the values of the steady states that
    are `known` or, with none to go by, of any size.
    """
    present = [x for x in face.rates if x not in face.absent]
    logged = np.array([problem.ranges[x].low >= 0 for x in present], dtype=bool)
    equations = [e for residual in face.residuals if (e := emptied(residual, face.absent)) != 0]
    sizes = [sp.Add(*(abs(term) for term in sp.Add.make_args(sp.expand_mul(e)))) for e in equations]
    if not present or not equations:
        if not present and not equations:
            yield dict.fromkeys(face.rates, sp.S.Zero)
        return
    function = sp.lambdify(
        [present], [equations, sizes, jacobian(equations, present)], ["numpy", "math"], dummify=True, cse=True
    )
    generator = np.random.default_rng(0)
    initial = max([abs(float(v)) for v in problem.start.values() if v.is_number] + [1.0])
    seen: list[Array] = []
    for k in range(STARTS):
        scale = initial if k % 3 else max(known, default=0) or initial * 10 ** generator.uniform(0, DECADES)
        x = (
            scale
            * 10 ** generator.uniform(-4, 0.5, len(present))
            * np.where(logged, 1, generator.choice([-1, 1], len(present)))
        )
        root = _gauss_newton(function, x, logged)
        if root is None or root[logged].min(initial=1) <= 1e-13 * scale:
            continue
        if not any(np.allclose(root, other, 1e-6, 0) for other in seen):
            seen.append(root)
            point = dict.fromkeys(face.rates, sp.S.Zero) | dict(zip(present, map(sp.Rational, root), strict=True))
            if all(bool(condition.xreplace(point)) for condition in face.conditions):
                yield point


def _gauss_newton(function: Callable[[Array], Any], x: Array, logged: Array) -> Array | None:
    """Return the zero that is reached, if any. `function` gives the values, their terms' sizes and the Jacobian."""
    with np.errstate(all="ignore"):
        for _ in range(MAX_STEPS):
            value, size, slope = (np.asarray(part, dtype=float) for part in function(x))
            if not (np.isfinite(slope).all() and np.isfinite(value).all() and (size > 0).all()):
                break
            if np.abs(value / size).max() < 1e-14:
                return x
            step = np.linalg.lstsq(slope * np.where(logged, x, 1) / size[:, None], -value / size, rcond=None)[0]
            step /= max(1, np.abs(step[logged]).max(initial=0) / 2)
            x = np.where(logged, x * np.exp(step), x + step)
    return None
