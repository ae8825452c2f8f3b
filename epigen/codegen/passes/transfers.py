"""A `Transfer` as updates of one state at a time. Without arrays they are assignments, which share one loop."""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce

import sympy as sp

from epigen.algebra.functions import Larger, SafeDivide, Smaller, Whole, choose
from epigen.step.draws import Transfer
from epigen.step.statements import Assign, Statement
from epigen.system import Flow, System
from epigen.system.records import state_of

#: What the state, or the element, that is a key of a flow's changes holds at present.
Held = Callable[[sp.Expr], sp.Expr]


def changed(system: System, x: sp.Expr, before: sp.Expr, change: sp.Expr, whole: bool) -> sp.Expr:
    """Return the value of a state after some individuals are added. A count in other units than 1 gathers no error."""
    unit = system.unit(x)
    return SafeDivide(Whole(before / unit) + change, 1 / unit) if whole and unit != 1 else before + unit * change


def cut_amount(system: System, flow: Flow, held: Held, whole: bool) -> sp.Expr:
    """Return the amount of a flow within what its compartments can give. NaN stays NaN."""

    def available(x: sp.Expr) -> sp.Expr:
        count, each = held(x) / system.unit(x), abs(flow.changes[x])
        count = Whole(count) if whole and system.unit(x) != 1 else count
        firings = sp.floor(count / each, evaluate=False) if whole and each != 1 else count / each
        return choose(system.indexing.exists(x), firings, sp.oo)

    sources, targets = (
        [available(x) for x in ends if state_of(x) not in system.signed]
        for ends in (flow.sources, () if whole else flow.targets)
    )
    return reduce(Larger, (-limit for limit in targets), reduce(Smaller, sources, flow.rate))


def after_firing(system: System, flow: Flow, amount: sp.Expr, held: Held, whole: bool) -> dict[sp.Expr, sp.Expr]:
    """Return the new value for each of a flow's changes. Rounding leaves none below 0."""
    values = {}
    for x, change in flow.changes.items():
        value = changed(system, x, held(x), change * amount, whole)
        inexact = not whole and abs(change) * system.unit(x) != 1 and state_of(x) not in system.signed
        values[x] = Larger(value, 0) if inexact else value
    return values


def with_transfers_written_out(
    statements: Iterable[Statement], system: System, fresh: Callable[[str], sp.Symbol]
) -> Iterator[Statement]:
    """Yield the statements of a system without arrays, with assignments in place of each transfer."""
    for statement in statements:
        if not isinstance(statement, Transfer):
            yield statement
            continue
        latest = {x: x for x in statement.states}
        for flow in statement.flows:
            yield Assign(amount := fresh("amount"), cut_amount(system, flow, latest.__getitem__, statement.whole))
            for x, value in after_firing(system, flow, amount, latest.__getitem__, statement.whole).items():
                latest[x] = fresh(x.name)
                yield Assign(latest[x], value)
        yield from map(Assign, statement.outputs, latest.values())
