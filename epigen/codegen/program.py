"""A step and its model as a program: the model's functions in the IR, and what the kernel must know of them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.products import subexpressions
from epigen.codegen import ir, routines
from epigen.codegen.cost import cost
from epigen.codegen.history import History, history
from epigen.codegen.layout import Slots
from epigen.codegen.lowering import Lowering, Task
from epigen.codegen.names import plain
from epigen.codegen.solves import Band, Dense
from epigen.step.monitors import Monitors, find_monitors
from epigen.step.statements import (
    ERROR,
    NEXT_DT,
    NEXT_T,
    NOW,
    STEP_FRACTION,
    Assign,
    Call,
    Combine,
    Newton,
    Statement,
    Step,
    future,
    needed,
    reads,
    writes,
)

#: A step of up to this many operations is written out in full.
MAX_INLINED = 3_000
#: Members side by side. Several vectors' worth hide the latency of one; an adaptive block waits for its slowest.
FIXED_LANES, ADAPTIVE_LANES = 32, 16
#: Compilers do not vectorise a loop much longer than this, so larger models run one member at a time.
MAX_VECTORISED = 2_500
#: With more rows than this, a block of lanes no longer fits in a processor's cache.
MAX_ROWS = 8_000


@dataclass(frozen=True)
class Memory:
    """What the model's functions need of the kernel."""

    #: The rows of each array that they use, and the arrays whose rows have a number for each node.
    arrays: Mapping[str, int]
    fields: frozenset[str]
    factors: Mapping[str, Dense]
    bands: Mapping[str, Band]
    #: Whether they use Newton's method.
    iterates: bool
    #: Whether `y_next` starts one number before `y`, so that a step overwrites each cohort where it lies.
    slides: bool


@dataclass(frozen=True)
class Program:
    step: Step
    #: The functions that the kernel calls.
    functions: tuple[ir.Function, ...]
    memory: Memory
    lanes: int
    #: Of one step, for one member and one node.
    operations: int
    #: How often the rates are evaluated in a step, and in the preparation of its dense output.
    evaluations: tuple[int, int]
    domain_checks: int
    #: The arrays of the rates at the start and at the end of a step, if the next step reuses the second.
    fsal_stages: tuple[str, str] | None
    past: History | None
    monitors: Monitors


def lower(step: Step) -> Program:
    """Return the program that takes `step`."""
    control, past, checks = step.control, history(step), routines.domain_checks(step.model)
    statements, monitors = [*step.statements, *_dense_output(step)], find_monitors(step)
    inline = not step.system.dimensions and _size(statements, inline=True) <= MAX_INLINED
    lowering, task = Lowering(step, inline), _step_task(step)
    take_step = lowering.for_all_lanes("take_step", task, ir.Linkage.INLINE)
    functions = (
        take_step,
        *(lowering.for_all_lanes(*named) for named in _tasks_of_all_lanes(step, past, monitors).items()),
        lowering.for_one_lane("compute_rates", routines.rates_at_sample(step), hoist=True),
        *(
            lowering.for_one_lane(*named)
            for named in _tasks_of_one_lane(step, past, checks, lowering.layout.slots).items()
        ),
        lowering.constants(),
    )
    memory = _memory(lowering)
    one_lane = (
        past
        or memory.factors
        or memory.fields
        or sum(memory.arrays.values()) > MAX_ROWS
        or (not inline and _size(statements, inline=False) > MAX_VECTORISED)
    )
    return Program(
        step,
        functions,
        memory,
        lanes=1 if one_lane else ADAPTIVE_LANES if control else FIXED_LANES,
        operations=cost(take_step.body),
        evaluations=(max(_evaluations(task.statements), 1), _evaluations(_dense_output(step))),
        domain_checks=len(checks),
        fsal_stages=(plain(control.fsal_stages[0].name), plain(control.fsal_stages[1].name))
        if control and control.fsal_stages
        else None,
        past=past,
        monitors=monitors,
    )


def _dense_output(step: Step) -> list[Statement]:
    return [*step.control.preparation, step.control.dense] if step.control else []


def _step_task(step: Step) -> Task:
    """Return the step with its health. It stores what the kernel and the dense output read."""
    fsal_stages = step.control.fsal_stages if step.control and step.control.fsal_stages else ()
    health = routines.health(step.system, *fsal_stages[1:])
    results = {*future(step.system).symbols, *health.results, *(fsal_stages[1].symbols if fsal_stages else ())}
    if step.control:
        results |= {ERROR, NEXT_DT, NEXT_T, STEP_FRACTION}
        results |= set().union(*map(reads, _dense_output(step))) & {x for s in step.statements for x in writes(s)}
    given = fsal_stages[0].symbols if fsal_stages else ()
    return Task(needed([*step.statements, *health.statements], results, given), results, health.slots)


def _tasks_of_all_lanes(step: Step, past: History | None, monitors: Monitors) -> dict[str, Task]:
    tasks = {}
    if control := step.control:
        tasks["prepare_sample"] = Task(control.preparation, reads(control.dense))
        tasks["interpolate"] = Task([control.dense], control.dense.target.symbols)
        tasks["monitor"] = routines.monitor(step.system, monitors)
    if past:
        tasks["fit_step_polynomial"] = past.fit_polynomials
    return {**tasks, "compute_outputs": routines.outputs(step.model, step.system), "watch": routines.watch(step)}


def _tasks_of_one_lane(step: Step, past: History | None, checks: Iterable[sp.Expr], slots: Slots) -> dict[str, Task]:
    system = step.system
    checked = (check.xreplace(system.past) for check in checks)
    tasks = {
        "fill_initial_values": routines.initial_values(system, slots),
        "apply_dirichlet": routines.dirichlet_values(system, slots),
        "check_bounds": routines.bounds(system),
        "read_timed_switches": routines.timed_switches(system, slots),
        "read_triggers": routines.store("trigger", system.event_triggers),
        "compute_domain_checks": routines.store("domain_check", checked, routines.at_sample(system)),
        **{f"apply_event_{k}": routines.event_changes(system, event, slots) for k, event in enumerate(system.events)},
    }
    return {**tasks, "read_lagged_now": past.read_quantities, "read_delays": past.read_delays} if past else tasks


def _memory(lowering: Lowering) -> Memory:
    layout, solves = lowering.layout, lowering.solves
    arrays = {array: rows for array, rows in layout.rows.items() if not array.is_argument}
    return Memory(
        {array.name: rows for array, rows in arrays.items()},
        frozenset(array.name for array in arrays if array.per_node),
        solves.dense,
        solves.bands,
        solves.iterates,
        lowering.passes.slides,
    )


def _evaluations(statements: Sequence[Statement]) -> int:
    return sum(isinstance(s, Call) and s.routine.inputs[0] == NOW for s in statements)


def _size(statements: Sequence[Statement], inline: bool) -> int:
    """Return roughly how many operations the statements have if written out, or else their longest loop has."""
    values = [s.value for s in statements if isinstance(s, Assign)]
    own = sum(len(part.args) - 1 or 1 for part in subexpressions(values) if part.args)
    calls = Counter(s.routine for s in statements if isinstance(s, Call))
    parts = [_size(routine.statements, inline) * (count if inline else 1) for routine, count in calls.items()]
    parts += [_size(s.body, inline) for s in statements if isinstance(s, Newton)]
    if not inline:
        return max(own, *parts, 0)
    return own + sum(parts) + sum(len(s.sources) * len(s.target.symbols) for s in statements if isinstance(s, Combine))
