"""A step and its model as a flat program: all that the templates need."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.products import subexpressions
from epigen.codegen import routines
from epigen.codegen.age_lowering import AgeLowering
from epigen.codegen.graph import Rank
from epigen.codegen.grid_lowering import GridLowering
from epigen.codegen.history import History, history
from epigen.codegen.lowering import Flat, Lowering, Place, places_of
from epigen.codegen.printer import plain
from epigen.codegen.routines import Task
from epigen.codegen.strata_lowering import StrataLowering
from epigen.step.builder import rates_routine
from epigen.step.statements import (
    ATOL,
    ERROR,
    LIMIT,
    NEXT_DT,
    NEXT_T,
    NOW,
    RTOL,
    STEP_FRACTION,
    THETA,
    Assign,
    Call,
    Combine,
    Newton,
    Statement,
    Step,
    Vector,
    future,
    needed,
    reads,
    writes,
)  # fmt: skip
from epigen.system import DT, T, symbol

#: A step of up to this many operations is written out in full.
MAX_INLINED = 3_000
#: Members side by side. Several vectors' worth hide the latency of one; an adaptive block waits for its slowest.
FIXED_LANES, ADAPTIVE_LANES = 32, 16
#: Compilers do not vectorise a loop much longer than this, so larger models run one member at a time.
MAX_VECTORISED = 2_500
#: With more rows than this, a block of lanes no longer fits in a processor's cache.
MAX_ROWS = 8_000

_SCALARS = {
    T: "t", DT: "dt", RTOL: "rtol", ATOL: "atol", LIMIT: "limit", THETA: "theta",
    ERROR: "error", NEXT_DT: "dt_next", NEXT_T: "t_next", STEP_FRACTION: "step_fraction",
}  # fmt: skip
_RANKS = {"parameter": Rank.PARAMETER, "switch": Rank.PARAMETER, "dt": Rank.STEP_SIZE}


@dataclass(frozen=True)
class Program:
    """`hot` routines run for all lanes at once and `cold` ones for one lane.

    `memory` lists the arrays, the matrices and the further routines that they use.
    """

    step: Step
    lanes: int
    operations: int
    evaluations: tuple[int, int]
    hazards: int
    memory: Lowering
    slopes: tuple[str, str] | None
    take_step: Flat
    hot: tuple[Flat, ...]
    cold: tuple[Flat, ...]
    past: History | None


def lower(step: Step) -> Program:
    """Return the program that takes `step`."""
    model, system, control = step.model, step.system, step.control
    places = _places(step)
    later = [*control.preparation, control.dense] if control else []
    everything = [*step.statements, *later]
    inline = _size(everything, inline=True) <= MAX_INLINED
    lowering = _lowering(step, places, inline)

    def lowered(name: str, task: Task, hoist: bool = False) -> Flat:
        return lowering.routine(name, task.statements, task.results, task.places, hoist)

    given = control.slopes[0].symbols if control and control.slopes else ()
    results = {*future(system).symbols}
    if control:
        results |= {ERROR, NEXT_DT, NEXT_T, STEP_FRACTION, *(control.slopes[1].symbols if control.slopes else ())}
        results |= set().union(*map(reads, later)) & {x for s in step.statements for x in writes(s)}
    health = routines.health(system, *(control.slopes[1:] if control and control.slopes else ()))
    results.update(health.results)
    statements = needed([*step.statements, *health.statements], results, given)
    take_step = lowering.routine("take_step", statements, results, health.places)
    hot = []
    operations = lowering.operations
    if control:
        hot.append(lowering.routine("prepare_sample", control.preparation, reads(control.dense)))
        hot.append(lowering.routine("interpolate", [control.dense], control.dense.target.symbols))
    sample, past = routines.at_sample(system), history(step)
    if past:
        hot.append(lowered("fit_step_polynomial", past.describe, hoist=True))
    hot.append(lowered("compute_outputs", routines.outputs(model, system), hoist=True))
    hot.append(lowered("watch", routines.watch(system), hoist=True))
    hazards = routines.hazards(model)
    cold = [
        lowered("fill_initial_values", routines.initial_values(system)),
        lowered("apply_dirichlet", routines.held_ends(system)),
        lowered("check_bounds", routines.bounds(system)),
        lowered("read_timed_switches", routines.timed_switches(system)),
        lowered("read_triggers", routines.store("trigger", system.event_triggers)),
        lowered(
            "compute_domain_checks", routines.store("domain_check", (h.xreplace(system.past) for h in hazards), sample)
        ),
        lowered("compute_rates", _rates_at_sample(step), hoist=True),
        *(lowered(f"apply_event_{k}", routines.event_changes(system, k, places)) for k in range(len(system.events))),
        *([lowered("read_lagged_now", past.present), lowered("read_delays", past.lengths)] if past else []),
        lowering.constants(),
    ]
    lanes = ADAPTIVE_LANES if control else FIXED_LANES
    if (
        past
        or lowering.factors
        or lowering.fields
        or sum(lowering.arrays.values()) > MAX_ROWS
        or (not inline and _size(everything, inline=False) > MAX_VECTORISED)
    ):
        lanes = 1
    slopes = (plain(control.slopes[0].name), plain(control.slopes[1].name)) if control and control.slopes else None
    evaluations = max(_evaluations(statements), 1), _evaluations(control.preparation if control else ())
    return Program(
        step,
        lanes,
        operations,
        evaluations,
        len(hazards),
        lowering,
        slopes,
        take_step,
        tuple(hot),
        tuple(cold),
        past,
    )


def _lowering(step: Step, places: dict[sp.Symbol, Place], inline: bool) -> Lowering:
    if step.system.has_groups:
        return StrataLowering(places, _RANKS, step.system)
    if step.system.has_age:
        return AgeLowering(places, _RANKS, step)
    return GridLowering(places, _RANKS, step) if step.system.coordinates else Lowering(places, _RANKS, inline)


def _places(step: Step) -> dict[sp.Symbol, Place]:
    places: dict[sp.Symbol, Place] = {x: (array, 0) for x, array in _SCALARS.items()}
    switches = Vector("switch", tuple(switch.symbol for switch in step.system.switches))
    for vector in (*step.vectors, Vector("parameter", step.system.parameters), switches):
        places |= places_of(vector)
    return places


def _rates_at_sample(step: Step) -> Task:
    """Return the task that evaluates the rates at the sample, by the step's own routine if it has one."""
    calls = [s.routine for s in step.statements if isinstance(s, Call) and s.routine.name == "rates"]
    states = step.system.states
    clock, sample, rate = Vector("t_sample", (symbol("t@sample"),)), Vector.of("at", states), Vector.of("slope", states)
    call = Call(rate, calls[0] if calls else rates_routine(step.system), (clock, sample))
    return Task((call,), rate.symbols, {**places_of(clock), **places_of(sample, "sample"), **places_of(rate)})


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
