"""Nodes where a model's rates or its cost change with time itself.

The residual is sampled between the nodes, so a short campaign that fell between two samples would go unseen. Each part
of a rate that depends on time alone is therefore looked at on a fine grid. It gets a pair of nodes at each jump, and as
many more as make it about linear between them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from epigen.analysis.groups.arrays import ArrayModel, GroupScope
from epigen.control.mesh import STEP_WIDTH, merged
from epigen.control.problem import ControlProblem
from epigen.errors import AnalysisError
from epigen.runtime.inputs.values import Array
from epigen.system import T

#: The intervals of the fine grid. A window between two conditions is seen however short it is, and a smooth pulse if
#: it is wider than one of these.
FINE_INTERVALS = 2**16
#: By what share of its range a part may jump, or stray from a straight line, without a node.
DEVIATION = 0.1
MAX_NODES = 10_000


@dataclass(frozen=True, eq=False)
class Forcing:
    """A mesh `t` that resolves it, and the times of its `jumps`."""

    t: Array
    jumps: Array


def resolved(problem: ControlProblem, t: Array) -> Forcing:
    """Return a mesh with the further nodes that the forcing needs."""
    if not problem.formulation.forward.forced:
        return Forcing(t, np.empty(0))
    evaluate, knots = _parts_in_time(problem)
    fine = merged(t, np.clip(np.concatenate([np.linspace(0, problem.until, FINE_INTERVALS + 1), *knots]), 0, t[-1]))
    ranges = np.ptp(values := evaluate(fine), axis=0)
    allowed = DEVIATION * np.where(ranges > 0, ranges, 1)
    cells = np.flatnonzero((abs(np.diff(values, axis=0)) > allowed).any(axis=1))
    _check_count(2 * len(cells))
    before, after = _bisected(lambda times: evaluate(times) / allowed, fine[cells], fine[cells + 1], STEP_WIDTH * t[-1])
    pairs = np.unique([0, *before, *after, t[-1]])
    t, fine = merged(pairs, t), merged(pairs, fine)
    values = evaluate(fine) / allowed
    while True:
        nodes = np.unique(np.searchsorted(fine, t).clip(0, len(fine) - 1))
        errors = np.max([abs(part - np.interp(fine, fine[nodes], part[nodes])) for part in values.T], axis=0)
        if not (bent := np.maximum.reduceat(errors, nodes[:-1]) > 1).any():
            return Forcing(t, (before + after) / 2)
        _check_count(len(t := np.union1d(t, fine[(nodes[:-1] + nodes[1:])[bent] // 2])))


def _check_count(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise AnalysisError(
            f"The rates or the cost change so often that they need over {MAX_NODES:,} nodes, the limit."
        )


def _bisected(evaluate: Callable[[Array], Array], low: Array, high: Array, width: float) -> tuple[Array, Array]:
    """Narrow some intervals to a width, each time to the half in which the values change more."""
    while len(low) and (wide := high - low > width).any():
        first, between, last = map(evaluate, (low, middle := (low + high) / 2, high))
        is_early = abs(between - first).max(axis=1) >= abs(last - between).max(axis=1)
        low, high = np.where(wide & ~is_early, middle, low), np.where(wide & is_early, middle, high)
    return low, high


def _parts_in_time(problem: ControlProblem) -> tuple[Callable[[Array], Array], list[Array]]:
    """Return a function with a row for each time and a column for each element of a part, and the tables' points."""
    forward, system = problem.formulation.forward, replace(problem.formulation.system, bounds=())
    states = {*forward.states}
    parts = sorted({part for rate in forward.rates.values() for part in _parts(rate, states)}, key=sp.default_sort_key)
    model = ArrayModel(system, problem.values_without_control)

    def evaluate(t: Array) -> Array:
        scope = GroupScope(model, {**model.fixed, T: t.reshape(-1, *[1] * (model.rank - 1))})
        columns = (np.broadcast_arrays(scope(part), scope(T))[0].reshape(len(t), -1) for part in parts)
        return np.asarray(np.nan_to_num(np.hstack([np.zeros((len(t), 1)), *columns]), posinf=0, neginf=0))

    return evaluate, [table.x for tables in model.tables.values() for table in tables.values()]


def _parts(expr: sp.Basic, states: set[sp.Symbol]) -> Iterator[sp.Basic]:
    """Yield the largest parts that hold time and no state, and each such comparison."""
    if expr.has(T):
        if isinstance(expr, sp.Expr | sp.Rel) and expr.free_symbols.isdisjoint(states):
            yield from (expr, *(relation for relation in expr.atoms(sp.Rel) if relation.has(T)))
        else:
            yield from (part for argument in expr.args for part in _parts(argument, states))
