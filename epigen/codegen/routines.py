"""What a kernel computes besides the step: initial values, bounds, switches, events and outputs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import chain

import sympy as sp

from epigen.algebra.functions import SMOOTH, IndexMinimum, MaxNorm, SafeDivide, Smaller, TableEntry, choose
from epigen.algebra.products import subexpressions
from epigen.codegen.expressions.builder import Indicator, Otherwise
from epigen.codegen.layout import Array, Shape, Slot, Slots, consecutive, scalar_slots, state_slots
from epigen.codegen.lowering import Task
from epigen.step.builder import rates_routine
from epigen.step.control import rounding_error
from epigen.step.monitors import Monitors
from epigen.step.statements import Assign, Call, Routine, Step, Vector
from epigen.system import System, T, symbol
from epigen.system.printing import text
from epigen.system.records import Switch
from epigen.transforms.method_of_lines import SemiDiscreteSystem

#: A stand-in for "never" that sympy can compare and a double can hold.
NEVER = sp.Integer(10) ** 308
#: No more operations than this are examined for the cause of a NaN.
MAX_DOMAIN_CHECKS = 200


def store(array: str, values: Iterable[sp.Expr], slots: Slots | None = None) -> Task:
    """Return the task of filling an array with single numbers."""
    values = list(values)
    target = Vector.of(array, range(len(values)))
    statements = [Assign(x, sp.S(value)) for x, value in zip(target.symbols, values, strict=True)]
    return Task(statements, target.symbols, {**scalar_slots(target), **(slots or {})})


def at_sample(system: System) -> Slots:
    """Return the slots that make a routine read the sampled time and state."""
    return {T: Slot(Array("t_sample")), **state_slots(system, Vector("sample", system.states))}


def rates_of(step: Step) -> Routine:
    """Return the routine of the rates: the step's own if it has one, so that it is compiled only once."""
    routines = (s.routine for s in step.statements if isinstance(s, Call) and s.routine.name == "rates")
    return next(routines, None) or rates_routine(step.system)


def rates_at_sample(step: Step) -> Task:
    """Return the task that evaluates the rates at the sample, into `slope`."""
    system = step.system
    time, slope = Vector.of("t_sample", [0]), Vector.of("slope", system.states)
    sample = Vector.of("sample", system.states)
    slots = {**scalar_slots(time), **state_slots(system, sample), **state_slots(system, slope)}
    return Task([Call(slope, rates_of(step), (time, sample))], slope.symbols, slots)


def outputs(model: System, stepped: System) -> Task:
    """Return the task that evaluates the definitions at the sample. On a grid each has a value at every node."""
    array = Array("output", bool(model.axes))
    shapes = [Shape(model.indices.get(x, ()), array.per_node) for x in model.definitions]
    return _sampled(stepped, array, [value.xreplace(stepped.past) for value in model.expansions.values()], shapes)


def _overwrite(name: str, values: Mapping[sp.Symbol, sp.Expr], slots: Slots) -> Task:
    """Return the task that replaces states or parameters by values, in turn."""
    new = Vector.of(name, values).symbols
    return Task(list(map(Assign, new, values.values())), new, {y: slots[x] for x, y in zip(values, new, strict=True)})


def dirichlet_values(system: System, slots: Slots) -> Task:
    """Return the task that imposes the Dirichlet conditions on the states."""
    if not isinstance(system, SemiDiscreteSystem):
        return Task((), ())
    held = {boundary.state for boundary in system.boundaries if boundary.dirichlet}
    return _overwrite("held", {x: system.stencils.held(x, lambda v: v, x) for x in system.states if x in held}, slots)


def initial_values(system: System, slots: Slots) -> Task:
    """Return the task that fills in, from their formulas, the initial values that were not given."""
    formulas = {x: value for x, value in system.initial.items() if not value.is_number}
    filled = dict(zip(formulas, Vector.of("initial", formulas).symbols, strict=True))
    return _overwrite("initial", {x: Otherwise(x, value.xreplace(filled)) for x, value in formulas.items()}, slots)


def bounds(system: System) -> Task:
    """Return the task that stores 1 for each bound that holds in all groups and at all nodes, and else 0."""
    broken = [choose(system.expand(bound), sp.S.Zero, sp.S.One) for bound in system.bounds]
    return store("bound_holds", [1 - (value if system.is_scalar(value) else MaxNorm(value)) for value in broken])


@lru_cache(maxsize=1)
def domain_checks(system: System) -> Mapping[sp.Expr, str]:
    """Return the operations that can turn finite numbers into others, inner ones first, with their text."""
    found: dict[sp.Expr, str] = {}
    written = [] if system.dimensions else [*system.definitions.values(), *system.written_rates.values()]
    for part in reversed(subexpressions(written)):
        operands = part.args if part.is_Mul else (part,)
        for operation in operands:
            risky = operation.is_Pow and not (operation.exp.is_Integer and operation.exp > 0)
            if (risky or isinstance(operation, SMOOTH)) and not operation.is_number:
                shown = -part if part.could_extract_minus_sign() else part
                if part.is_Mul or system.expand(operation) not in found:
                    found[system.expand(operation)] = text(shown, system.states)
    return dict(list(found.items())[:MAX_DOMAIN_CHECKS])


def _value(switch: Switch) -> sp.Expr:
    """Return the value that a switch takes when it is brought up to date."""
    return switch.value if switch.condition is None else Indicator(switch.condition, evaluate=False)


def _edge(switch: Switch, level: sp.Expr) -> sp.Expr:
    """Return the gap at which a floor or a table reaches a level."""
    return level if switch.table is None else TableEntry(switch.table, level, 0)


def timed_switches(system: System, slots: Slots) -> Task:
    """Return the task that sets the timed switches, and the time of their next jump.

    A timed switch and its next jump come from one and the same root, so rounding cannot set them at odds.
    `t_ahead` is a few units of rounding after the present, which makes a jump take effect on arrival.
    """
    t_ahead, next_jump = symbol("t_ahead@"), symbol("next_jump@")
    updated: dict[sp.Symbol, sp.Expr] = {}
    statements: list[Assign] = []
    own, soonest = {t_ahead: Slot(Array("t_ahead")), next_jump: Slot(Array("next_jump"))}, NEVER

    def let(name: str, value: sp.Expr) -> sp.Symbol:
        statements.append(Assign(symbol(f"{name}@@{len(statements)}"), value))
        return statements[-1].target

    for switch in system.switches:
        if switch.slope is None:
            continue
        slope = let("slope", switch.slope.xreplace(updated))
        offset = let("offset", switch.gap.xreplace({**updated, T: sp.S.Zero}))
        if switch.condition is None:
            near = let("near", replace(switch, gap=slope * t_ahead + offset).value)
            root = let("root", (_edge(switch, near + choose(slope > 0, 1, 0)) - offset) / slope)
            value = let("level", choose(root <= t_ahead, near + sp.sign(slope), near))
            root = let("root", (_edge(switch, value + choose(slope > 0, 1, 0)) - offset) / slope)
        else:
            root = let("root", -offset / slope)
            value = choose(root <= t_ahead, choose(slope > 0, 1, 0), choose(slope > 0, 0, 1))
        ahead = reduce(IndexMinimum, system.indices.get(switch.symbol, ()), choose(root > t_ahead, root, NEVER))
        soonest = let("soonest", Smaller(soonest, ahead))
        updated[switch.symbol] = let("switch", choose(sp.Eq(slope, 0), _value(switch).xreplace(updated), value))
        own[updated[switch.symbol]] = slots[switch.symbol]
    return Task((*statements, Assign(next_jump, soonest)), (*updated.values(), next_jump), own)


def _sampled(system: System, array: Array, values: Sequence[sp.Expr], shapes: Sequence[Shape]) -> Task:
    """Return the task that fills an array with expressions at the sample."""
    if isinstance(system, SemiDiscreteSystem):
        values = list(map(system.stencils.central, values))
    targets = Vector.of(array.name, range(len(values))).symbols
    slots = {**consecutive(system, array, zip(targets, shapes, strict=True)), **at_sample(system)}
    return Task(list(map(Assign, targets, values)), targets, slots)


def watch(step: Step) -> Task:
    """Return the task that reads the switches that must be located, as `kernel/interface.py` lays them out."""
    system = step.system
    watched = [switch for switch in system.switches if switch.slope is None]
    rows = [list(map(_value, watched))]
    if step.control:
        rows += [list(map(_switching_function, watched)), [rounding_error(switch.gap) for switch in watched]]
    shapes = [Shape(system.indices.get(switch.symbol, ())) for switch in watched] * len(rows)
    return _sampled(system, Array("watched"), list(chain(*rows)), shapes)


def _switching_function(switch: Switch) -> sp.Expr:
    """Return a smooth function whose roots are the next jumps of a switch, and whose slope there is that of the gap."""
    if switch.condition is not None:
        return switch.gap
    low, high = _edge(switch, switch.symbol), _edge(switch, switch.symbol + 1)
    # The outer segments of a table are so long that a plain product would overflow.
    return (switch.gap - low) * SafeDivide(high - switch.gap, high - low)


def monitor(system: System, monitors: Monitors) -> Task:
    """Return the task that reads the values of the monitors, and then their scales."""
    array = Array("monitored", monitors.vary_on_grid(system))
    shapes = [Shape(each.indices(system), array.per_node) for each in monitors] * 2
    return _sampled(system, array, [*(m.value for m in monitors), *(m.scale for m in monitors)], shapes)


def changes_at_once(system: System, changes: Mapping[sp.Symbol, sp.Expr], slots: Slots) -> Task:
    """Return the task of an event, or of what follows an output. New values wait in temporaries until all are known."""
    waiting = {x: symbol(f"changed@{x}") for x in sorted(changes, key=lambda x: x not in system.states)}
    task = _overwrite("new", waiting, slots)
    first = [Assign(temporary, system.expand(changes[x])) for x, temporary in waiting.items()]
    return replace(task, statements=[*first, *task.statements])
