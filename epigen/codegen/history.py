"""What a kernel remembers of each step, for the delayed values of later ones: a polynomial in the share of the step."""

from dataclasses import dataclass

import sympy as sp

from epigen.codegen.routines import Task, store
from epigen.step.builder import rates_routine
from epigen.step.statements import NOW, THETA, Assign, Call, Statement, Step, Vector, future, present
from epigen.system import DT, T, next_value


@dataclass(frozen=True)
class History:
    """`describe` gives the `degree + 1` coefficients of each quantity. `formulas` lists those with a history as one."""

    quantities: int
    delays: int
    degree: int
    formulas: tuple[int, ...]
    describe: Task
    present: Task
    lengths: Task


def history(step: Step) -> History | None:
    system = step.system
    if not system.past:
        return None
    quantities, delays = (list(dict.fromkeys(lag.args[k] for lag in system.past)) for k in (0, 1))
    before: list[Statement] = []
    if step.control:
        rows = [_dense(step, system.states.index(x)) for x in quantities]
    elif step.history_degree == 1:
        later = {T: T + DT, **{x: next_value(x) for x in system.states}}
        rows = [[x, x.xreplace(later) - x] for x in quantities]
    else:
        clock, start, end = (
            Vector.of(name, labels)
            for name, labels in (("t_end", [0]), ("slope0", system.states), ("slope1", system.states))
        )
        calls = [s.routine for s in step.statements if isinstance(s, Call)]
        rates = calls[0] if calls else rates_routine(system)
        before = [
            Assign(clock.symbols[0], T + DT),
            Call(start, rates, (NOW, present(system))),
            Call(end, rates, (clock, future(system))),
        ]
        rows = [_hermite(x, *(DT * v.symbols[system.states.index(x)] for v in (start, end))) for x in quantities]
    task = store("step_polynomial", [c for row in rows for c in row])
    places = {
        x: (v.name, i)
        for s in before
        if isinstance(s, Call)
        for v in (s.target, *s.sources)
        for i, x in enumerate(v.symbols)
    }
    return History(
        len(quantities),
        len(delays),
        len(rows[0]) - 1,
        tuple(k for k, x in enumerate(quantities) if x in system.histories),
        Task((*before, *task.statements), task.results, {**places, **task.places}),
        store("lagged_now", quantities),
        store("delay", delays),
    )


def _hermite(x: sp.Symbol, start: sp.Expr, end: sp.Expr) -> list[sp.Expr]:
    change = next_value(x) - x
    return [x, start, 3 * change - 2 * start - end, start + end - 2 * change]


def _dense(step: Step, k: int) -> list[sp.Expr]:
    assert step.control
    dense = step.control.dense
    elements = {vector.each: vector.symbols[k] for vector in dense.sources}
    return [sp.factor_terms(c).xreplace(elements) for c in sp.Poly(dense.value, THETA).all_coeffs()[::-1]]
