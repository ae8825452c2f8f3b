"""The step of any tableau, and the classical tableaux (Hairer, Norsett and Wanner 1993, section II.1)."""

from collections.abc import Sequence

import sympy as sp

from epigen.schemes.explicit.tableau import Tableau
from epigen.step.builder import StepBuilder
from epigen.step.implicit import solve_equations
from epigen.step.statements import Step, Vector
from epigen.system import DT, System, T

EULER = Tableau([[]], [1])
HEUN = Tableau([[], [1]], [sp.S.Half, sp.S.Half])
RK4 = Tableau([[], [sp.S.Half], [0, sp.S.Half], [0, 0, 1]], [sp.Rational(n, 6) for n in (1, 2, 2, 1)])


def runge_kutta(tableau: Tableau, system: System) -> Step:
    builder = StepBuilder(system)
    if tableau.explicit:
        k: list[Vector] = []
        add_stages(builder, tableau.A, k)
        builder.combine(builder.y_next, advanced(builder, tableau.b, k))
    else:
        _implicit_stages(builder, tableau)
    return builder.finish(rounding=tableau.rounding)


def weighted(weights: Sequence[sp.Expr], vectors: Sequence[Vector]) -> sp.Expr:
    return sp.Add(*(weight * vector.each for weight, vector in zip(weights, vectors, strict=False)))


def advanced(builder: StepBuilder, weights: Sequence[sp.Expr], k: Sequence[Vector]) -> sp.Expr:
    """Return `y + dt*sum(weights*k)`, arranged so that the newest stage waits for one operation only."""
    early = len(k) - 1
    # With the first weight in front of the sum, each element takes one multiplication fewer.
    first = next((weight for weight in weights[:early] if weight != 0), sp.S.One)
    earlier = sp.Mul(first, DT, weighted([weight / first for weight in weights[:early]], k))
    return builder.y.each + earlier + DT * weighted(weights[early:], k[early:])


def add_stages(builder: StepBuilder, rows: Sequence[Sequence[sp.Expr]], k: list[Vector]) -> None:
    """Add an explicit stage for each row, and append its rates to `k`."""
    for row in rows:
        stage = builder.combine(f"y{len(k) + 1}", advanced(builder, row, k))
        k.append(builder.rates(f"k{len(k) + 1}", T + sp.Add(*row) * DT, stage))


def _implicit_stages(builder: StepBuilder, tableau: Tableau) -> None:
    states = builder.system.states
    stages = [builder.vector(f"y{i + 1}") for i in range(len(tableau.b))]
    places = [
        {T: T + c * DT, **dict(zip(states, y.symbols, strict=True))} for c, y in zip(tableau.c, stages, strict=True)
    ]

    def reached(weights: Sequence[sp.Expr], x: sp.Symbol) -> sp.Expr:
        rate = builder.system.rates[x]
        return x + DT * sp.Add(*(a * rate.xreplace(place) for a, place in zip(weights, places, strict=True) if a != 0))

    residuals = [place[x] - reached(row, x) for row, place in zip(tableau.A, places, strict=True) for x in states]
    solve_equations(builder, residuals, [x for y in stages for x in y.symbols], states * len(stages))
    for x, target in zip(states, builder.y_next.symbols, strict=True):
        builder.assign(target, places[-1][x] if tableau.b == tableau.A[-1] else reached(tableau.b, x))
