"""Difference equations to statements: in closed form or by LU where they are linear, else by Newton."""

from collections.abc import Sequence

import sympy as sp

from epigen.algebra.calculus import sparse_jacobian
from epigen.algebra.functions import NON_SMOOTH
from epigen.algebra.graphs import blocks, matching
from epigen.errors import ModelError
from epigen.step.banded import solve_on_grid
from epigen.step.builder import StepBuilder
from epigen.step.elimination import solve
from epigen.step.statements import Newton, Step
from epigen.system import DT, System
from epigen.transforms.method_of_lines import SemiDiscreteSystem


def step_from_equations(system: System, residuals: Sequence[sp.Expr]) -> Step:
    """Return the step that makes the residuals 0. They are written in the states and their next values."""
    builder = StepBuilder(system)
    unknowns = builder.y_next.symbols
    if not isinstance(system, SemiDiscreteSystem):
        return builder.finish(solve_equations(builder, residuals, unknowns, system.states))
    stencils = system.stencils
    ordered = zip(unknowns, map(stencils.central, _in_order(residuals, unknowns)), strict=True)
    equations = [stencils.held(u, u.__sub__, residual) for u, residual in ordered]
    solve_on_grid(builder, equations, unknowns)
    return builder.finish(equations)


def solve_equations(
    builder: StepBuilder, residuals: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], guesses: Sequence[sp.Expr]
) -> list[sp.Expr]:
    """Add statements that assign the unknowns, and return for each the residual that determines it."""
    ordered, column = _in_order(residuals, unknowns), {x: j for j, x in enumerate(unknowns)}
    needs = [(j, column[x]) for j, residual in enumerate(ordered) for x in residual.free_symbols if x in column]
    for block in blocks(len(unknowns), needs):
        _solve_block(builder, *([values[j] for j in block] for values in (ordered, unknowns, guesses)))
    return ordered


def _in_order(residuals: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Return for each unknown a residual that determines it."""
    column = {x: j for j, x in enumerate(unknowns)}
    cleared = [_without_fractions_in_dt(residual, set(column)) for residual in residuals]
    options = []
    for residual in cleared:
        # An equation belongs first to the unknown that is still in it when dt is 0.
        leading = residual.xreplace({DT: sp.S.Zero}).free_symbols
        present = sorted((x not in leading, column[x]) for x in residual.free_symbols if x in column)
        options.append([j for _, j in present])
    row_of = matching(options)
    if missing := [str(x) for x in unknowns if column[x] not in row_of]:
        raise ModelError(
            f"The scheme does not determine {', '.join(missing[:10])}: it needs an equation for each state."
        )
    if len(residuals) > len(unknowns):
        raise ModelError(f"The scheme has {len(residuals)} equations for {len(unknowns)} states.")
    return [cleared[row_of[j]] for j in range(len(unknowns))]


def _without_fractions_in_dt(residual: sp.Expr, unknowns: set[sp.Symbol]) -> sp.Expr:
    """Return the residual times `dt`, or whatever function of `dt` divides its differences."""
    parts = sp.Add.make_args(residual)
    divisors = dict.fromkeys(
        factor.base
        for part in parts
        if part.free_symbols & unknowns
        for factor in sp.Mul.make_args(part)
        if factor.is_Pow and factor.exp == -1 and factor.base.xreplace({DT: sp.S.Zero}) == 0
    )
    return sp.Add(*(sp.Mul(part, *divisors) for part in parts))


def _solve_block(
    builder: StepBuilder, residuals: list[sp.Expr], unknowns: list[sp.Symbol], guesses: list[sp.Expr]
) -> None:
    matrix = sparse_jacobian(residuals, unknowns)
    if any((k, k) not in matrix for k in range(len(unknowns))):
        raise ModelError(f"The scheme does not determine {', '.join(map(str, unknowns[:10]))}: the terms in it cancel.")
    jumps = [jump for residual in residuals for jump in residual.atoms(*NON_SMOOTH)]
    if all(part.free_symbols.isdisjoint(unknowns) for part in (*matrix.values(), *jumps)):
        right = [-residual.xreplace(dict.fromkeys(unknowns, sp.S.Zero)) for residual in residuals]
        values = [right[0] / matrix[0, 0]] if len(unknowns) == 1 else solve(builder, matrix, right)
    else:
        labels = [x.name for x in unknowns]
        guess, iterate = builder.pack("guess", guesses, labels), builder.vector("iterate", labels)
        current = dict(zip(unknowns, iterate.symbols, strict=True))
        start = len(builder.statements)
        matrix = {position: entry.xreplace(current) for position, entry in matrix.items()}
        correction = builder.pack(
            "correction", solve(builder, matrix, [-r.xreplace(current) for r in residuals]), labels
        )
        body = builder.take(start)
        builder.statements.append(Newton(iterate, guess, body, correction))
        values = list(iterate.symbols)
    for unknown, value in zip(unknowns, values, strict=True):
        builder.assign(unknown, value)
