"""What a kernel remembers of each step, for the delayed values of later ones.

It is a polynomial in the fraction of the step: the scheme's dense output, a line, or a cubic Hermite interpolant.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epigen.codegen.layout import Array, Shape, Slot, scalar_slots, state_slots
from epigen.codegen.lowering import Task
from epigen.codegen.routines import rates_of
from epigen.step.statements import NOW, THETA, Assign, Call, Step, Vector, future, present
from epigen.system import DT, T, next_value, symbol
from epigen.transforms.delays import Numbering, numberings


@dataclass(frozen=True)
class History:
    """Quantities and delays are counted by element."""

    quantities: int
    delays: int
    degree: int
    #: The quantities whose values before the run come from a formula.
    formulas: tuple[int, ...]
    #: The tasks that store the `degree + 1` coefficients of each quantity, its present value, and each delay.
    fit_polynomials: Task
    read_quantities: Task
    read_delays: Task


def history(step: Step) -> History | None:
    """Return what the kernel of a step remembers, or None if nothing is delayed."""
    system = step.system
    if not system.past:
        return None
    quantities, delays = numberings(system, system.past)
    before = Task((), ())
    if step.control:
        rows = {x: _dense(step, system.states.index(x)) for x in quantities.numbers}
    elif step.history_degree == 1:
        later = {T: T + DT, **{x: next_value(x) for x in system.states}}
        rows = {x: [x, x.xreplace(later) - x] for x in quantities.numbers}
    else:
        time, rates = Vector.of("t_end", [0]), rates_of(step)
        start, end = Vector.of("slope0", system.states), Vector.of("slope1", system.states)
        calls = Call(start, rates, (NOW, present(system))), Call(end, rates, (time, future(system)))
        slots = {**scalar_slots(time), **state_slots(system, start), **state_slots(system, end)}
        before = Task((Assign(time.symbols[0], T + DT), *calls), (), slots)
        slopes = dict(zip(system.states, zip(start.symbols, end.symbols, strict=True), strict=True))
        rows = {x: _hermite(x, *(DT * slope for slope in slopes[x])) for x in quantities.numbers}
    task = _interleaved("step_polynomial", quantities, rows)
    return History(
        quantities.size,
        delays.size,
        max(map(len, rows.values())) - 1,
        tuple(k for x, numbers in quantities.numbers.items() if x in system.histories for k in numbers),
        replace(task, statements=[*before.statements, *task.statements], slots={**before.slots, **task.slots}),
        _interleaved("lagged_now", quantities, {x: [x] for x in quantities.numbers}),
        _interleaved("delay", delays, {delay: [delay] for delay in delays.numbers}),
    )


def _interleaved(array: str, numbering: Numbering, rows: Mapping[sp.Expr, Sequence[sp.Expr]]) -> Task:
    """Return the task that stores a row of values for each numbered element, one row after another."""
    statements, slots = [], {}
    for x, values in rows.items():
        for k, value in enumerate(values, numbering.numbers[x].start * len(values)):
            statements.append(Assign(target := symbol(f"{array}@{k}"), value))
            slots[target] = Slot(Array(array), k, Shape(numbering.indices[x]), stride=len(values))
    return Task(statements, tuple(slots), slots)


def _hermite(x: sp.Symbol, start: sp.Expr, end: sp.Expr) -> list[sp.Expr]:
    """Return the coefficients, lowest first, of the cubic with the derivatives `start` and `end`."""
    change = next_value(x) - x
    return [x, start, 3 * change - 2 * start - end, start + end - 2 * change]


def _dense(step: Step, k: int) -> list[sp.Expr]:
    """Return the coefficients, lowest first, of the dense output of state number `k`."""
    assert step.control
    dense = step.control.dense
    elements = {vector.each: vector.symbols[k] for vector in dense.sources}
    return [sp.factor_terms(c).xreplace(elements) for c in sp.Poly(dense.value, THETA).all_coeffs()[::-1]]
