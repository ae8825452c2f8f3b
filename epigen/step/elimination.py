"""Linear solves, written out for the structure of their matrices."""

from collections.abc import Callable, Iterable, Sequence

import sympy as sp

from epigen.algebra.calculus import Sparse
from epigen.algebra.functions import Abs, choose
from epigen.algebra.graphs import blocks
from epigen.step.builder import StepBuilder
from epigen.step.statements import LU, Routine, Solve, Vector

#: A block up to this size has its pivoting written out. A larger one is solved by loops.
MAX_PIVOTED = 8
#: An elimination without pivoting is written out if it takes at most this many multiplications.
MAX_WRITTEN = 3_000

#: Each pivot, with the rows below it and the columns beside it that are not 0 when its turn comes.
Plan = list[tuple[int, list[int], list[int]]]


def solve(builder: StepBuilder, matrix: Sparse, right: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return the solution of a system with no structural 0 on its diagonal, one block at a time."""
    rows: list[dict[int, sp.Expr]] = [{} for _ in right]
    for (i, j), entry in matrix.items():
        rows[i][j] = entry
    known: dict[int, sp.Expr] = {}
    for block in blocks(len(right), matrix):
        place = {j: k for k, j in enumerate(block)}
        inner = {(place[i], place[j]): a for i in block for j, a in rows[i].items() if j in place}
        rest = [right[i] - sp.Add(*(a * known[j] for j, a in rows[i].items() if j not in place)) for i in block]
        known.update(zip(block, (builder.let("x", x) for x in _solve_block(builder, inner, rest)), strict=True))
    return [known[i] for i in range(len(right))]


def _solve_block(builder: StepBuilder, matrix: Sparse, right: Sequence[sp.Expr]) -> Sequence[sp.Expr]:
    size = len(right)
    if size > MAX_PIVOTED:
        return _looped(builder, matrix, size)("x", builder.pack("right", right)).symbols
    rows = [[builder.let("a", matrix.get((i, j), sp.S.Zero)) for j in range(size)] for i in range(size)]
    rows = [[*row, builder.let("r", value)] for row, value in zip(rows, right, strict=True)]
    if size == 2:
        (a, b, e), (c, d, f) = rows
        determinant = builder.let("determinant", a * d - b * c)
        return [(e * d - b * f) / determinant, (a * f - c * e) / determinant]
    for k in range(size):
        for i in range(k + 1, size):
            if rows[i][k] != 0:
                # Swapping only for a much better pivot keeps small states accurate in ordinary steps.
                swap = Abs(rows[i][k]) > 16 * Abs(rows[k][k])
                pairs = list(zip(rows[k][k:], rows[i][k:], strict=True))
                rows[k][k:] = [builder.let("a", choose(swap, b, a)) for a, b in pairs]
                rows[i][k:] = [builder.let("a", choose(swap, a, b)) for a, b in pairs]
        for i in range(k + 1, size):
            weight = builder.let("l", rows[i][k] / rows[k][k]) if rows[i][k] != 0 else 0
            rows[i][k + 1 :] = [builder.let("a", rows[i][j] - weight * rows[k][j]) for j in range(k + 1, size + 1)]
    x: dict[int, sp.Expr] = {}
    for k in reversed(range(size)):
        x[k] = builder.let("x", (rows[k][size] - sp.Add(*(rows[k][j] * x[j] for j in x))) / rows[k][k])
    return [x[k] for k in range(size)]


def _looped(builder: StepBuilder, matrix: Sparse, size: int) -> Callable[[str, Vector], Vector]:
    factor = LU(builder.pack("matrix", list(matrix.values())), tuple(matrix), size)
    builder.statements.append(factor)

    def solved(name: str, right: Vector) -> Vector:
        target = builder.vector(name, range(size))
        builder.statements.append(Solve(target, factor, right))
        return target

    return solved


def _plan(size: int, positions: Iterable[tuple[int, int]]) -> Plan | None:
    """Return an order of diagonal pivots with little fill-in (Markowitz 1957), unless it is too long."""
    below: dict[int, set[int]] = {k: set() for k in range(size)}
    beside: dict[int, set[int]] = {k: set() for k in range(size)}
    for i, j in positions:
        if i != j:
            beside[i].add(j)
            below[j].add(i)
    plan, cost = [], 0
    while below:
        k = min(below, key=lambda k: len(below[k]) * len(beside[k]))
        rows, columns = below.pop(k), beside.pop(k)
        cost += len(rows) * len(columns)
        if cost > MAX_WRITTEN:
            return None
        for i in rows:
            beside[i] = (beside[i] | columns) - {i, k}
        for j in columns:
            below[j] = (below[j] | rows) - {j, k}
        plan.append((k, sorted(rows), sorted(columns)))
    return plan


def factorise(builder: StepBuilder, matrix: Sparse, size: int) -> Callable[[str, Vector], Vector]:
    """Factor a matrix, and return a function that solves with it and names the solution.

    A sparse or banded matrix is not pivoted: in an adaptive scheme a bad pivot shows as a large error,
    and a shorter step makes the diagonal dominant.
    """
    plan = _plan(size, matrix)
    if plan is None:
        return _looped(builder, matrix, size)
    a = {position: builder.let("a", entry) for position, entry in matrix.items()}
    for k, rows, columns in plan:
        a[k, k] = builder.let("pivot", 1 / a[k, k])
        for i in rows:
            a[i, k] = builder.let("l", a[i, k] * a[k, k])
            for j in columns:
                a[i, j] = builder.let("a", a.get((i, j), 0) - a[i, k] * a[k, j])
    factors = builder.pack("lu", list(a.values()), [f"{i}_{j}" for i, j in a])
    lu = dict(zip(a, factors.symbols, strict=True))
    body = StepBuilder(builder.system)
    right, x = body.vector("right"), body.vector("x")
    sums = [[value] for value in right.symbols]
    for k, rows, _ in plan:
        sums[k] = [body.let("z", sp.Add(*sums[k]))]
        for i in rows:
            sums[i].append(-lu[i, k] * sums[k][0])
    for k, _, columns in reversed(plan):
        body.assign(x.symbols[k], (sums[k][0] - sp.Add(*(lu[k, j] * x.symbols[j] for j in columns))) * lu[k, k])
    routine = Routine("substitute", (factors, right), x, body.take(0))  # type: ignore[arg-type]
    return lambda name, source: builder.call(name, routine, factors, source)


def solve_compartmental(
    builder: StepBuilder, retention: Sequence[sp.Expr], passes: Sparse, right: Sequence[sp.Expr]
) -> Sequence[sp.Expr]:
    """Return `x` with `(retention[j] + sum_i passes[i, j])*x[j] - sum_i passes[j, i]*x[i] = right[j]`.

    The elimination never subtracts (Grassmann, Taksar and Heyman 1985), so non-negative data give a
    non-negative solution with a small relative error in each element, whatever the step.
    """
    size = len(right)
    plan = _plan(size, passes)
    if plan is None:
        matrix = {position: -entry for position, entry in passes.items()}
        leaving = [[value] for value in retention]
        for (_, j), entry in passes.items():
            leaving[j].append(entry)
        matrix |= {(j, j): sp.Add(*parts) for j, parts in enumerate(leaving)}
        return _looped(builder, matrix, size)("x", builder.pack("right", right)).symbols
    a = {position: builder.let("a", entry) for position, entry in passes.items()}
    kept = [builder.let("kept", value) for value in retention]
    r = [builder.let("r", value) for value in right]
    for k, rows, columns in plan:
        inverse = builder.let("pivot", 1 / (kept[k] + sp.Add(*(a[i, k] for i in rows))))
        r[k] = builder.let("r", r[k] * inverse)
        for i in rows:
            r[i] = builder.let("r", r[i] + a[i, k] * r[k])
        for j in columns:
            a[k, j] = builder.let("a", a[k, j] * inverse)
            kept[j] = builder.let("kept", kept[j] + kept[k] * a[k, j])
            for i in rows:
                if i != j:
                    a[i, j] = builder.let("a", a.get((i, j), 0) + a[i, k] * a[k, j])
    for k, _, columns in reversed(plan):
        r[k] = builder.let("x", r[k] + sp.Add(*(a[k, j] * r[j] for j in columns)))
    return r
