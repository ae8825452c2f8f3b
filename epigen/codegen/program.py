"""A step and its model as a program: the model's functions in the IR, and what the kernel must know of them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from epigen.algebra.envelope import Envelope
from epigen.algebra.products import subexpressions
from epigen.codegen import ir, routines
from epigen.codegen.cost import cost
from epigen.codegen.health import Screening, health, screening_of
from epigen.codegen.history import History, history
from epigen.codegen.layout import Slots
from epigen.codegen.lowering import Lowering, Task
from epigen.codegen.names import plain
from epigen.codegen.solves import Band, Dense
from epigen.codegen.stochastic import thinning, updates
from epigen.codegen.stochastic.conserved_totals import with_totals_hoisted
from epigen.codegen.stochastic.direct_method import direct_method
from epigen.codegen.stochastic.routines import flow_rates, volumes
from epigen.kernel.interface import Stepping
from epigen.step.draws import Race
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
#: With more rows than this, a workspace of lanes no longer fits in a processor's cache.
MAX_ROWS = 8_000
#: A history is searched lane by lane, so more lanes than one vector's gain nothing, and slow a small sweep.
DELAY_LANES = 8
#: On a line of nodes, lanes double the speed of a banded solve, which cannot be vectorised otherwise. Other loops over
#: the nodes are vectorised anyway, and lanes pay only where those are short. Larger members are better spread on cores.
GRID_LANES, MAX_BANDED_NODES, MAX_EXPLICIT_NODES = 8, 2_000, 24
#: To optimise a step with draws for more flows than this takes tens of seconds, and most of its time is in the draws.
MAX_OPTIMISED_FLOWS = 100
NOTHING = Task((), ())


class Lanes(NamedTuple):
    """How many members of a sweep run side by side, on a grid of up to `max_nodes`."""

    width: int
    max_nodes: int


@dataclass(frozen=True)
class Memory:
    """What the model's functions need of the kernel."""

    #: The rows of each array that they use, and the arrays whose rows have a number for each node.
    arrays: Mapping[str, int]
    fields: frozenset[str]
    factors: Mapping[str, Dense]
    bands: Mapping[str, Band]
    envelopes: Mapping[str, Envelope]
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
    screening: Screening
    #: Whether a firing updates only the rates that it changes. The kernel then takes the step, in one lane.
    updates_rates: bool

    @property
    def stepping(self) -> Stepping:
        return Stepping.GILLESPIE if self.step.race else Stepping.ADAPTIVE if self.step.control else Stepping.FIXED


def lower(step: Step, lanes: int = 1) -> Program:
    """Return the program that takes `step` in some lanes at once."""
    control, past, checks = step.control, history(step), routines.domain_checks(step.model)
    monitors, inline, screening = find_monitors(step), _is_written_out(step), screening_of(step, lanes)
    lowering = Lowering(step, lanes)
    if step.race:
        task, (stepping, updates_rates) = NOTHING, _race_functions(lowering, step.race)
    else:
        task, updates_rates = replace(_step_task(step, screening), inline=inline), False
        is_long = step.stochastic and len(step.system.flows) > MAX_OPTIMISED_FLOWS
        stepping = [lowering.for_all_lanes("take_step", task, ir.Linkage.APART if is_long else ir.Linkage.INLINE)]
    rates = NOTHING if step.stochastic else replace(routines.rates_at_sample(step), inline=inline)
    functions = (
        *stepping,
        lowering.for_all_lanes("measure_health", health(step.system) if screening else NOTHING),
        *(lowering.for_all_lanes(*named) for named in _tasks_of_all_lanes(step, past, monitors, inline).items()),
        lowering.for_one_lane("compute_rates", rates, hoist=True),
        *(lowering.for_one_lane(*named, hoist=True) for named in _tasks_of_flows(step, updates_rates).items()),
        *(
            lowering.for_one_lane(*named)
            for named in _tasks_of_one_lane(step, past, checks, lowering.layout.slots).items()
        ),
        lowering.constants(),
    )
    return Program(
        step,
        functions,
        _memory(lowering),
        lanes,
        operations=updates.operations(stepping) if updates_rates else cost(stepping[0].body),
        evaluations=(max(_evaluations(task.statements), 1), _evaluations(_dense_output(step))),
        domain_checks=len(checks),
        fsal_stages=(plain(control.fsal_stages[0].name), plain(control.fsal_stages[1].name))
        if control and control.fsal_stages
        else None,
        past=past,
        monitors=monitors,
        screening=screening,
        updates_rates=updates_rates,
    )


def lanes_of_a_sweep(program: Program) -> Lanes:
    """Return the lanes that suit a sweep of what a program does in one."""
    step, memory = program.step, program.memory
    too_long = not _is_written_out(step) and _size([*step.statements, *_dense_output(step)], False) > MAX_VECTORISED
    if (
        too_long
        or program.updates_rates
        or (step.race and program.operations > MAX_VECTORISED)
        or memory.factors
        or memory.envelopes
        or sum(memory.arrays.values()) > MAX_ROWS
        or len(step.system.axes) > 1
    ):
        return Lanes(1, 0)
    if not step.system.axes:
        return Lanes(DELAY_LANES if program.past else ADAPTIVE_LANES if step.control else FIXED_LANES, 1)
    return Lanes(GRID_LANES, MAX_BANDED_NODES if memory.bands else MAX_EXPLICIT_NODES)


def _is_written_out(step: Step) -> bool:
    return not step.system.dimensions and _size([*step.statements, *_dense_output(step)], inline=True) <= MAX_INLINED


def _dense_output(step: Step) -> list[Statement]:
    return [*step.control.preparation, step.control.dense] if step.control else []


def _step_task(step: Step, screening: Screening) -> Task:
    """Return the step with its health. It stores what the kernel and the dense output read."""
    fsal_stages = step.control.fsal_stages if step.control and step.control.fsal_stages else ()
    check = health(step.system, *fsal_stages[1:], screening=screening)
    results = {*future(step.system).symbols, *check.results, *(fsal_stages[1].symbols if fsal_stages else ())}
    if step.control:
        results |= {ERROR, NEXT_DT, NEXT_T, STEP_FRACTION}
        results |= set().union(*map(reads, _dense_output(step))) & {x for s in step.statements for x in writes(s)}
    given = fsal_stages[0].symbols if fsal_stages else ()
    return Task(needed([*step.statements, *check.statements], results, given), results, check.slots)


def _race_functions(lowering: Lowering, race: Race) -> tuple[list[ir.Function], bool]:
    """Return the functions that run a race, and whether they update rates in place of taking a whole step."""
    system, race = lowering.step.system, with_totals_hoisted(lowering, race)
    if updates.pays(system, race):
        return list(updates.Updates(lowering, race).functions()), True
    return [lowering.for_all_lanes("take_step", direct_method(system, race), ir.Linkage.INLINE)], False


def _tasks_of_all_lanes(step: Step, past: History | None, monitors: Monitors, inline: bool) -> dict[str, Task]:
    tasks = dict.fromkeys(("prepare_sample", "interpolate"), NOTHING)
    if control := step.control:
        tasks["prepare_sample"] = Task(control.preparation, reads(control.dense), inline=inline)
        tasks["interpolate"] = Task([control.dense], control.dense.target.symbols)
        tasks["monitor"] = routines.monitor(step.system, monitors)
    if step.stochastic:
        tasks["watch_window"] = thinning.watch_window(step.system) if step.race else NOTHING
    if past:
        tasks["fit_step_polynomial"] = replace(past.fit_polynomials, inline=inline)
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
        "pass_output": routines.changes_at_once(system, system.after_output, slots),
        **{f"apply_event_{k}": routines.changes_at_once(system, e.changes, slots) for k, e in enumerate(system.events)},
    }
    if step.stochastic:
        tasks["read_volumes"] = volumes(system)
    lagged, delays = (past.read_quantities, past.read_delays) if past else (NOTHING, NOTHING)
    return {**tasks, "read_lagged_now": lagged, "read_delays": delays}


def _tasks_of_flows(step: Step, updates_rates: bool) -> dict[str, Task]:
    if not step.stochastic:
        return {}
    system, race = step.system, step.race
    enclosure = thinning.enclose_rates(system, race) if race else NOTHING
    tasks = {"compute_flow_rates": flow_rates(system), "enclose_rates": enclosure}
    return tasks if updates_rates else {**tasks, "update_rates": NOTHING}


def _memory(lowering: Lowering) -> Memory:
    layout, solves = lowering.layout, lowering.solves
    arrays = {array: rows for array, rows in layout.rows.items() if not array.is_argument}
    return Memory(
        {array.name: rows for array, rows in arrays.items()},
        frozenset(array.name for array in arrays if array.per_node),
        solves.dense,
        solves.bands,
        solves.envelopes,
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
