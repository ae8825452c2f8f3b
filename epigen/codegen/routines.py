"""What a kernel computes besides the step: initial values, bounds, switches, events and outputs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from epigen.algebra.functions import SMOOTH, MaxNorm, Segment, Smaller, TableEntry, choose
from epigen.algebra.products import subexpressions
from epigen.codegen.graph import Otherwise
from epigen.codegen.lowering import Place, places_of
from epigen.step.statements import Assign, Statement, Vector, future
from epigen.system import System, T, next_value, symbol
from epigen.system.printing import text
from epigen.system.records import Switch
from epigen.transforms.method_of_lines import SemiDiscreteSystem

#: A stand-in for "never" that sympy can compare and a double can hold.
NEVER = sp.Integer(10) ** 308
MAX_HAZARDS = 200


@dataclass(frozen=True)
class Task:
    """Statements, the symbols that they must store, and the places that are special to them."""

    statements: tuple[Statement, ...]
    results: tuple[sp.Symbol, ...]
    places: Mapping[sp.Symbol, Place] = field(default_factory=dict)


def store(array: str, values: Iterable[sp.Expr], places: Mapping[sp.Symbol, Place] | None = None) -> Task:
    """Return the task of filling an array."""
    values = list(values)
    target = Vector.of(array, range(len(values)))
    statements = tuple(Assign(x, sp.S(value)) for x, value in zip(target.symbols, values, strict=True))
    return Task(statements, target.symbols, {**places_of(target), **(places or {})})


def at_sample(system: System) -> dict[sp.Symbol, Place]:
    """Return the places that make a routine read the sampled time and state."""
    return {T: ("t_sample", 0), **places_of(Vector("sample", system.states))}


def health(system: System, *more: Vector) -> Task:
    """Return the task that sums up a step: a total that is finite only if all is, and the lowest compartment."""
    vectors = (future(system), *more)
    sums = [sp.Add(*parts) for parts in zip(*(vector.symbols for vector in vectors), strict=True)]
    lows = [next_value(x) for x in system.states if system.ranges[x].low >= 0]
    statements: list[Statement] = []
    if system.coordinates:
        sums, lows = [sp.Add(*sums)], [_lowest(lows)] if lows else []
    if system.overall(T) != T:
        peaks = [Assign(symbol(f"peak@{k}"), MaxNorm(e)) for k, e in enumerate([*sums, *(Smaller(x, 0) for x in lows)])]
        statements, sums, lows = (
            list(peaks),
            [s.target for s in peaks[: len(sums)]],
            [-s.target for s in peaks[len(sums) :]],
        )
    task = store("health", [sp.Add(*sums), _lowest(lows or [sp.S.Zero])])
    return replace(task, statements=(*statements, *task.statements))


def _lowest(values: list[sp.Expr]) -> sp.Expr:
    """Return the minimum, taken in pairs so that few comparisons wait for others."""
    while len(values) > 1:
        values = [*map(Smaller, values[::2], values[1::2]), *values[len(values) & ~1 :]]
    return values[0]


def outputs(model: System, stepped: System) -> Task:
    values = [value.xreplace(stepped.past) for value in model.expansions.values()]
    return store(
        "output",
        map(stepped.stencils.central, values) if isinstance(stepped, SemiDiscreteSystem) else values,
        at_sample(stepped),
    )


def held_ends(system: System) -> Task:
    """Return the task that puts the states that an end holds at their values."""
    held = (
        {end.state for end in system.boundaries if end.dirichlet} if isinstance(system, SemiDiscreteSystem) else set()
    )
    new = {symbol(f"held@{x}"): x for x in system.states if x in held}
    statements = tuple(Assign(name, system.stencils.held(x, lambda value: value, x)) for name, x in new.items())  # type: ignore[attr-defined]
    return Task(statements, tuple(new), {name: ("y", system.states.index(x)) for name, x in new.items()})


def initial_values(system: System) -> Task:
    """Return the task that fills in, from their formulas, the initial values that were not given."""
    formulas = {x: value for x, value in system.initial.items() if not value.is_number}
    filled = {x: symbol(f"initial@{x}") for x in formulas}
    statements = tuple(Assign(filled[x], Otherwise(x, value.xreplace(filled))) for x, value in formulas.items())
    return Task(statements, tuple(filled.values()), {filled[x]: ("y", system.states.index(x)) for x in filled})


def bounds(system: System) -> Task:
    broken = [choose(system.expand(bound), sp.S.Zero, sp.S.One) for bound in system.bounds]
    return store("bound_holds", [1 - (value if system.is_scalar(value) else MaxNorm(value)) for value in broken])


def hazards(system: System) -> dict[sp.Expr, str]:
    """Return the operations that can turn finite numbers into others, inner ones first, with their text."""
    found: dict[sp.Expr, str] = {}
    written = [] if system.overall(T) != T else [*system.definitions.values(), *system.written_rates.values()]
    for part in reversed(subexpressions(written)):
        operands = part.args if part.is_Mul else (part,)
        for operation in operands:
            risky = operation.is_Pow and not (operation.exp.is_Integer and operation.exp > 0)
            if (risky or isinstance(operation, SMOOTH)) and not operation.is_number:
                shown = -part if part.could_extract_minus_sign() else part
                if part.is_Mul or system.expand(operation) not in found:
                    found[system.expand(operation)] = text(shown, system.states)
    return dict(list(found.items())[:MAX_HAZARDS])


def _value(switch: Switch) -> sp.Expr:
    if switch.table is not None:
        return Segment(switch.table, switch.gap)
    return sp.floor(switch.gap, evaluate=False) if switch.condition is None else choose(switch.condition, 1, 0)


def _edge(switch: Switch, level: sp.Expr) -> sp.Expr:
    """Return the gap at which a floor or a table reaches a level."""
    return level if switch.table is None else TableEntry(switch.table, level, 0)


def timed_switches(system: System) -> Task:
    """Return the task that sets the timed switches, and the horizon: the time of their next jump.

    A timed switch and its horizon come from one and the same root, so rounding cannot set them at odds.
    `ahead` is a few units of rounding after the present, which makes a jump take effect on arrival.
    """
    ahead, horizon = symbol("ahead@"), symbol("horizon@")
    fresh: dict[sp.Symbol, sp.Expr] = {}
    statements: list[Assign] = []
    places, soonest = {ahead: ("t_ahead", 0), horizon: ("next_jump", 0)}, NEVER

    def let(name: str, value: sp.Expr) -> sp.Symbol:
        statements.append(Assign(symbol(f"{name}@@{len(statements)}"), value))
        return statements[-1].target

    for i, switch in enumerate(system.switches):
        if switch.slope is None:
            continue
        slope = let("slope", switch.slope.xreplace(fresh))
        offset = let("offset", switch.gap.xreplace({**fresh, T: sp.S.Zero}))
        if switch.condition is None:
            near = let("near", _value(replace(switch, gap=slope * ahead + offset)))
            root = let("root", (_edge(switch, near + choose(slope > 0, 1, 0)) - offset) / slope)
            value = let("level", choose(root <= ahead, near + sp.sign(slope), near))
            root = let("root", (_edge(switch, value + choose(slope > 0, 1, 0)) - offset) / slope)
        else:
            root = let("root", -offset / slope)
            value = choose(root <= ahead, choose(slope > 0, 1, 0), choose(slope > 0, 0, 1))
        soonest = let("soonest", Smaller(soonest, choose(root > ahead, root, NEVER)))
        fresh[switch.symbol] = let("switch", choose(sp.Eq(slope, 0), _value(switch).xreplace(fresh), value))
        places[fresh[switch.symbol]] = ("switch", i)
    return Task((*statements, Assign(horizon, soonest)), (*fresh.values(), horizon), places)


def watch(system: System) -> Task:
    """Return the task that reads, at the sample, the value and the gap of each switch that must be located."""
    watched = [switch for switch in system.switches if switch.slope is None]
    # The gap of a floor is its distance from the nearest jump, with a sign that keeps it smooth.
    gaps = [
        s.gap if s.condition is not None else sp.Rational(1, 4) - (s.gap - s.symbol - sp.S.Half) ** 2 for s in watched
    ]
    return store("watched", [*map(_value, watched), *gaps], at_sample(system))


def event_changes(system: System, index: int, places: Mapping[sp.Symbol, Place]) -> Task:
    """Return the task of an event. A routine stores nothing until it has computed everything."""
    values = system.events[index].changes
    changes = {x: symbol(f"new@{x}") for x in sorted(values, key=lambda x: x not in system.states)}
    statements = tuple(Assign(new, system.expand(values[x])) for x, new in changes.items())
    if system.has_groups:
        # Its loops are separate, so the new values wait in arrays of their own until all are known.
        held = {x: symbol(f"changed@@{index}{x}") for x in changes}
        statements = (*(Assign(held[x], values[x]) for x in changes), *(Assign(changes[x], held[x]) for x in changes))
    return Task(statements, tuple(changes.values()), {new: places[x] for x, new in changes.items()})
