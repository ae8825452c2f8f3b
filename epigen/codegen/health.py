"""The health of a step: a total that is finite only if all of its result is, and its lowest compartment."""

from dataclasses import replace
from enum import IntEnum

import sympy as sp

from epigen.algebra.functions import MaxNorm, Smaller
from epigen.algebra.products import pairwise
from epigen.algebra.proofs.intervals import NON_NEGATIVE, REAL, enclose
from epigen.codegen.expressions.builder import EitherSign, LowestIfNegative
from epigen.codegen.lowering import Task
from epigen.codegen.routines import store
from epigen.codegen.totals import AnySign
from epigen.step.statements import Assign, Step, Vector, future
from epigen.system import DT, System, next_value, symbol


class Screening(IntEnum):
    """How much a step learns of the health of its fields. What it leaves out is measured only on a suspicion."""

    #: All of it.
    NONE = 0
    #: Whether any has a sign bit, which counts as the lowest number. Floating-point flags tell of the rest.
    SIGN_BITS = 1
    #: Nothing, since none can turn negative unless a parameter is.
    FLAGS_ONLY = 2


def screening_of(step: Step, lanes: int) -> Screening:
    """On a grid, to measure the health at every node would be much of a fixed step."""
    system = step.system
    if step.control or lanes > 1 or not system.axes:
        return Screening.NONE
    # A number such as the 1/0 on a branch of 1/max(x, 0) raises no floating-point flag.
    if any(expr.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I) for expr in system.expressions()):
        return Screening.NONE
    return Screening.FLAGS_ONLY if _keeps_signs(step) else Screening.SIGN_BITS


def _keeps_signs(step: Step) -> bool:
    """Return whether intervals show that no compartment turns negative. Tables and histories are not checked for it."""
    system = step.system
    ranges = {**system.ranges, DT: NON_NEGATIVE}
    for statement in step.statements:
        if isinstance(statement, Assign):
            sign = enclose(statement.value, ranges).sign
            ranges[statement.target] = NON_NEGATIVE if sign == 1 else REAL
    kept = (ranges.get(next_value(x), REAL).low >= 0 for x in system.states if system.ranges[x].low >= 0)
    return all(kept) and not (system.tables or system.past or system.events)


def health(system: System, *more: Vector, screening: Screening = Screening.NONE) -> Task:
    """Return the task that stores the two. The total covers `more` vectors too."""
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
        if screening is not Screening.NONE and states[0] in system.fields:
            if compartments and screening is Screening.SIGN_BITS:
                lows.append(LowestIfNegative(named(AnySign(pairwise(EitherSign, compartments)))))
            continue
        total = sp.Add(*(vector.symbols[k] for vector in vectors for k in members))
        totals.append(named(MaxNorm(total)) if domain else total)
        if compartments:
            lowest = pairwise(Smaller, compartments)
            lows.append(-named(MaxNorm(Smaller(lowest, 0))) if domain else lowest)
    task = store("health", [sp.Add(*totals), pairwise(Smaller, lows or [sp.S.Zero])])
    return replace(task, statements=[*norms, *task.statements])
