"""A step's statements, carried out in any arithmetic."""

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from epigen.algebra.arithmetic import Arithmetic, Value
from epigen.algebra.functions import Abs
from epigen.step.statements import (
    LU,
    STEP_FRACTION,
    Assign,
    Call,
    Combine,
    Largest,
    Newton,
    Solve,
    Statement,
    Step,
    elementwise,
    future,
    needed,
    writes,
)  # fmt: skip

MAX_ITERATIONS = 100


def map_statements(step: Step) -> list[Statement]:
    """Return the statements that take the states over a whole `dt`, without those of error control."""
    whole = [Assign(STEP_FRACTION, sp.S.One) if STEP_FRACTION in writes(s) else s for s in step.statements]
    return needed(whole, future(step.system).symbols)


def take_step(step: Step, arithmetic: Arithmetic, values: Mapping[sp.Symbol, Value]) -> list[Value]:
    """Return the next states, given values for the states, the parameters, `T` and `DT`."""
    known = run(map_statements(step), arithmetic, values)
    return [known[x] for x in future(step.system).symbols]


def run(
    statements: Iterable[Statement], arithmetic: Arithmetic, values: Mapping[sp.Symbol, Value]
) -> dict[sp.Symbol, Value]:
    """Return `values` together with all that the statements assign."""
    known = dict(values)
    scope = arithmetic.scope(known)
    for statement in statements:
        results: dict[sp.Symbol, Value]
        match statement:
            case Assign(target, value):
                results = {target: arithmetic.keep(scope(value))}
            case Combine(value=value):
                scalars = {x: known[x] for x in value.free_symbols if x in known}
                results = {
                    x: arithmetic.keep(arithmetic.scope(scalars | {e: known[s] for e, s in each.items()})(value))
                    for x, each in elementwise(statement)
                }
            case Largest(target, value, sources):
                rows = zip(*(vector.symbols for vector in sources), strict=True)
                sizes = [Abs(value.xreplace({v.each: x for v, x in zip(sources, row, strict=True)})) for row in rows]
                results = {target: arithmetic.keep(scope(sp.Max(*sizes, evaluate=False)))}
            case Call(target, routine, sources):
                pairs = zip(routine.inputs, sources, strict=True)
                bound = {
                    a: known[b] for inner, outer in pairs for a, b in zip(inner.symbols, outer.symbols, strict=True)
                }
                inside = run(routine.statements, arithmetic, {**values, **bound})
                results = {a: inside[b] for a, b in zip(target.symbols, routine.target.symbols, strict=True)}
            case LU(entries, positions):
                results = {statement.target: {p: known[x] for p, x in zip(positions, entries.symbols, strict=True)}}
            case Solve(target, factor, source):
                solved = solve_linear(arithmetic, known[factor.target], [known[x] for x in source.symbols])
                results = dict(zip(target.symbols, solved, strict=True))
            case Newton():
                results = _iterate(statement, arithmetic, known)
        known.update(results)
        scope.known.update(results)
    return known


def _iterate(newton: Newton, arithmetic: Arithmetic, known: Mapping[sp.Symbol, Value]) -> dict[sp.Symbol, Value]:
    iterates = [known[x] for x in newton.guess.symbols]
    for iteration in range(1, MAX_ITERATIONS):
        inside = run(newton.body, arithmetic, {**known, **dict(zip(newton.target.symbols, iterates, strict=True))})
        corrections = [inside[x] for x in newton.correction.symbols]
        iterates = [arithmetic.keep(x + d) for x, d in zip(iterates, corrections, strict=True)]
        if arithmetic.settled(corrections, iterates, iteration):
            return dict(zip(newton.target.symbols, iterates, strict=True))
    raise ArithmeticError("Newton's method does not converge")


def solve_linear(
    arithmetic: Arithmetic, matrix: Mapping[tuple[int, int], Value], right: Sequence[Value]
) -> list[Value]:
    """Return the solution of a sparse linear system, by Gauss-Jordan elimination with partial pivoting."""
    size, zero = len(right), arithmetic.number(sp.S.Zero)
    rows: list[dict[int, Value]] = [{size: value} for value in right]
    for (i, j), value in matrix.items():
        rows[i][j] = value
    for k in range(size):
        best = max(range(k, size), key=lambda i: arithmetic.pivot_size(rows[i][k]) if k in rows[i] else 0)
        if k not in rows[best] or not arithmetic.pivot_size(rows[best][k]):
            raise ZeroDivisionError("the matrix is singular")
        rows[k], rows[best] = rows[best], rows[k]
        pivot = rows[k].pop(k)
        rows[k] = {j: arithmetic.keep(value / pivot) for j, value in rows[k].items()}
        for row in rows:
            if k in row:
                weight = row.pop(k)
                row.update({j: arithmetic.keep(row.get(j, zero) - weight * value) for j, value in rows[k].items()})
    return [row[size] for row in rows]
