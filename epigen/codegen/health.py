"""The health of a step: a total that is finite only if all of its result is, and its lowest compartment."""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import MaxNorm, Smaller
from epigen.codegen.expressions.builder import EitherSign, LowestIfNegative
from epigen.codegen.lowering import Task
from epigen.codegen.routines import store
from epigen.codegen.totals import AnySign
from epigen.step.statements import Assign, Vector, future
from epigen.system import System, next_value, symbol


def health(system: System, *more: Vector, screened: bool = False) -> Task:
    """Return the task that stores the two. The total covers `more` vectors too.

    If `screened`, the fields are left out of the total, and one with a sign bit anywhere counts as the lowest number.
    """
    vectors = (future(system), *more)
    by_domain: dict[tuple[sp.Symbol, ...], list[int]] = {}
    for k, x in enumerate(system.states):
        by_domain.setdefault(system.domains.get(x, ()), []).append(k)
    norms: list[Assign] = []

    def named(norm: sp.Expr) -> sp.Symbol:
        norms.append(Assign(symbol(f"peak@{len(norms)}"), norm))
        return norms[-1].target

    totals, lows = [], []
    for domain, members in by_domain.items():
        states = [system.states[k] for k in members]
        compartments = [next_value(x) for x in states if system.ranges[x].low >= 0]
        if screened and states[0] in system.fields:
            lows += [LowestIfNegative(named(AnySign(_in_pairs(EitherSign, compartments))))] if compartments else []
            continue
        total = sp.Add(*(vector.symbols[k] for vector in vectors for k in members))
        totals.append(named(MaxNorm(total)) if domain else total)
        if compartments:
            lowest = _in_pairs(Smaller, compartments)
            lows.append(-named(MaxNorm(Smaller(lowest, 0))) if domain else lowest)
    task = store("health", [sp.Add(*totals), _in_pairs(Smaller, lows or [sp.S.Zero])])
    return replace(task, statements=[*norms, *task.statements])


def _in_pairs(operation: Callable[[sp.Expr, sp.Expr], sp.Expr], values: list[sp.Expr]) -> sp.Expr:
    """Return the values combined as a tree, so that few operations wait for others."""
    while len(values) > 1:
        pairs = list(map(operation, values[::2], values[1::2]))
        values = [*pairs, *values[2 * len(pairs) :]]
    return values[0]
