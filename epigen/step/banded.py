"""Linear solves on a grid: banded along one axis, and on a rectangle one axis after the other."""

from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from epigen.algebra.functions import NON_SMOOTH, At, Diff, DomainIntegral
from epigen.algebra.graphs import blocks
from epigen.errors import ModelError
from epigen.step.builder import StepBuilder
from epigen.step.elimination import MAX_PIVOTED, solve
from epigen.step.statements import BandedLU, Solve, Vector
from epigen.system import DT, T
from epigen.transforms.method_of_lines import SemiDiscreteSystem, stencil_jacobian

#: Entries by row, column and offset.
Stencil = Mapping[tuple[int, int, tuple[int, ...]], sp.Expr]
Solver = Callable[[Sequence[sp.Expr]], list[sp.Expr]]


def factorise_stencil(builder: StepBuilder, matrix: Stencil, size: int) -> Solver:
    """Factor each group of fields that need each other, and return the function that solves with them in turn."""
    groups = blocks(size, {(i, j) for i, j, _ in matrix})
    inner = [{(g.index(i), g.index(j), k): a for (i, j, k), a in matrix.items() if i in g and j in g} for g in groups]
    bands = [_band(builder, part, len(group)) for group, part in zip(groups, inner, strict=True)]

    def solved(right: Sequence[sp.Expr]) -> list[sp.Expr]:
        known: dict[int, sp.Expr] = {}
        for group, part, band in zip(groups, inner, bands, strict=True):
            rest = [
                right[i]
                - sp.Add(*(a * At(known[j], *k) for (row, j, k), a in matrix.items() if row == i and j in known))
                for i in group
            ]
            if band is None:
                values = builder.pack("x", solve(builder, {(i, j): a for (i, j, _), a in part.items()}, rest))
            else:
                source, values = builder.pack("right", rest), builder.vector("x", range(len(group)))
                builder.statements.append(Solve(values, band, source))
            known.update(zip(group, values.symbols, strict=True))
        return [known[i] for i in range(size)]

    return solved


def _band(builder: StepBuilder, matrix: Stencil, size: int) -> BandedLU | None:
    """Add the factorisation of a group, unless each node of it can be solved alone."""
    axes = {axis for _, _, offsets in matrix for axis, k in enumerate(offsets) if k}
    if len(axes) > 1:
        raise ModelError(
            'On a rectangle a scheme can be implicit along one axis only. Use "kahan" or "nsfd", which split.'
        )
    if not axes and size <= MAX_PIVOTED:
        return None
    axis = min(axes, default=0)
    positions = tuple((i, j) for i, j, _ in matrix)
    band = BandedLU(
        builder.pack("matrix", list(matrix.values())), positions, size, axis, tuple(k[axis] for _, _, k in matrix)
    )
    builder.statements.append(band)
    return band


def solve_on_grid(builder: StepBuilder, residuals: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> None:
    """Add statements that assign the unknowns. Residual `i` determines unknown `i`."""
    if any(part.has(*unknowns) for residual in residuals for part in residual.atoms(DomainIntegral)):
        raise ModelError("On a grid a scheme cannot take an integral of the new values.")
    matrix = stencil_jacobian(residuals, unknowns, len(builder.system.coordinates))
    tests = [test for e in residuals for jump in e.atoms(*NON_SMOOTH) for test in jump.atoms(sp.Rel) or [jump]]
    for group in blocks(len(unknowns), {(i, j) for i, j, _ in matrix}):
        own = [unknowns[j] for j in group]
        part = {(group.index(i), group.index(j), k): a for (i, j, k), a in matrix.items() if i in group and j in group}
        if any(not a.free_symbols.isdisjoint(own) for a in part.values()) or any(
            test.has(*own) and any(residuals[i].has(test) for i in group) for test in tests
        ):
            raise ModelError(f"On a grid a scheme must be linear in the new values, and this one is not in {own[0]}.")
        right = [-residuals[i].xreplace(dict.fromkeys(own, sp.S.Zero)) for i in group]
        for unknown, value in zip(own, factorise_stencil(builder, part, len(group))(right), strict=True):
            builder.assign(unknown, value)


def transport(system: SemiDiscreteSystem, rate: sp.Expr, axis: int) -> sp.Expr:
    """Return the terms of a continuous rate that have derivatives along one axis and no other."""
    others = [z for k, z in enumerate(system.coordinates) if k != axis]

    def along(expr: sp.Expr) -> sp.Expr:
        if expr.is_Add:
            return sp.Add(*map(along, expr.args))
        varying = [f for f in sp.Mul.make_args(expr) if f.has(Diff)]
        if expr.is_Mul and len(varying) == 1 and varying[0].is_Add:
            return expr / varying[0] * along(varying[0])
        return expr if varying and not any(d.args[1] in others for d in expr.atoms(Diff)) else sp.S.Zero

    return along(rate)


def split_matrices(system: SemiDiscreteSystem, weight: sp.Expr, time: sp.Expr = T) -> list[Stencil]:
    """Return `1 - weight*dt*J` for each axis. The first has the Jacobian of all but the second axis's transport."""
    assert system.continuous is not None
    stencils, states, parts = system.stencils, system.states, [dict(system.continuous.rates)]
    if len(system.axes) == 2:
        parts.append({x: transport(system, rate, 1) for x, rate in parts[0].items()})
        parts[0] = {x: _without_axis(rate, system.coordinates[1]) for x, rate in parts[0].items()}
        if any(sp.expand_mul(rate - parts[0][x] - parts[1][x]) != 0 for x, rate in system.continuous.rates.items()):
            raise ModelError("A term has derivatives along both axes, so it cannot be split. Use an explicit scheme.")
    matrices: list[Stencil] = []
    for part in parts:
        rates = [stencils.held(x, lambda _: sp.S.Zero, stencils.central(part[x])).xreplace({T: time}) for x in states]
        matrix = {(i, i, (0,) * len(system.axes)): sp.S.One for i in range(len(states))}
        for key, entry in stencil_jacobian(rates, states, len(system.axes)).items():
            matrix[key] = matrix.get(key, 0) - weight * DT * entry
        matrices.append(matrix)
    return matrices


def _without_axis(rate: sp.Expr, coordinate: sp.Symbol) -> sp.Expr:
    return rate.xreplace({d: sp.S.Zero for d in rate.atoms(Diff) if d.args[1] == coordinate})


def factorise_split(
    builder: StepBuilder, matrices: Sequence[Stencil], scale: sp.Expr
) -> Callable[[str, Vector], Vector]:
    """Return the function that solves with a product of matrices, and multiplies the solution by `scale`."""
    solvers = [factorise_stencil(builder, matrix, len(builder.system.states)) for matrix in matrices]

    def solved(name: str, right: Vector) -> Vector:
        values = [scale * x for x in right.symbols]
        for solver in solvers:
            values = solver(values)
        return builder.pack(name, values, builder.system.states)

    return solved
