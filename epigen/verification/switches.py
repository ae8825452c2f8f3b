"""A compiled step in the model's own terms: each switch as the value that it has at the start of the step.

A kernel ends a step where a switch changes, so a step sees one branch of each conditional throughout.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import sympy as sp

from epigen.algebra.functions import Larger, Lookup
from epigen.algebra.proofs.intervals import enclose
from epigen.step.statements import Assign, Call, Routine, Statement, Step, Vector
from epigen.system import DT, System, T
from epigen.system.records import Switch
from epigen.transforms.method_of_lines import method_of_lines


def with_switches_resolved(step: Step) -> Step:
    """Return the step without symbols for switches.

    Its system has the model's own rates, and lists the switches that they hold.
    """
    values, switches = _start_values(step.system)

    def positive_part(value: sp.Expr, other: sp.Expr) -> sp.Expr:
        """A scheme takes `Larger(term, 0)` where a switch hides the sign of a term."""
        sign = enclose(value, step.system.ranges).sign if other == 0 else None
        return {1: value, -1: other}.get(sign or 0, Larger(value, other))

    def resolved(expr: sp.Basic) -> sp.Basic:
        return _resolved(expr, values, switches).replace(Larger, positive_part)

    start = Vector("start", (T, *step.model.states))
    copies = Vector.of("start", start.symbols)

    @cache
    def with_start(routine: Routine) -> Routine:
        """In a routine, time and the states are those of a stage, so their values at the start are further inputs."""
        names = dict(zip(start.symbols, copies.symbols, strict=True))
        copied = {switch: value.xreplace(names) for switch, value in values.items()}
        statements = tuple(Assign(s.target, _resolved(s.value, copied, {})) for s in routine.statements)
        return replace(routine, inputs=(*routine.inputs, copies), statements=statements)

    def called(statement: Statement) -> Statement:
        if isinstance(statement, Call):
            return Call(statement.target, with_start(statement.routine), (*statement.sources, start))
        return statement

    if values:
        step = replace(step, statements=tuple(map(called, step.statements)))
    system = _model_system(step, switches)
    return replace(step.mapped(resolved) if values else step, system=system)


def _start_values(system: System) -> tuple[dict[sp.Basic, sp.Basic], dict[sp.Symbol, Switch]]:
    """Return the value of each switch and of each test of one, and the switches that the rates depend on."""
    wanted = set().union(*(rate.free_symbols for rate in system.rates.values())) if system.switches else set()
    for switch in reversed(system.switches):
        if switch.symbol in wanted:
            wanted |= switch.gap.free_symbols
    values: dict[sp.Basic, sp.Basic] = {}
    switches = {}
    for switch in (switch for switch in system.switches if switch.symbol in wanted):
        switches[switch.symbol] = resolved = switch.mapped(partial(_resolved, values=values, switches={}))
        values[switch.symbol] = resolved.value
        if (condition := resolved.condition) is not None:
            values |= {switch.symbol > 0: condition, switch.symbol <= 0: ~condition}
    return values, switches


def _resolved(expr: sp.Basic, values: Mapping[sp.Basic, sp.Basic], switches: Mapping[sp.Symbol, Switch]) -> sp.Basic:
    expr = expr.replace(Lookup, lambda table, x, *_: Lookup(table, x))
    return expr.replace(sp.Piecewise, lambda *pairs: _as_extremum(pairs, switches)).xreplace(values)


def _as_extremum(pairs: tuple[sp.Tuple, ...], switches: Mapping[sp.Symbol, Switch]) -> sp.Expr:
    """Return a conditional as the `max` or `min` that it is, whose sign a proof can read.

    That is so if its branches differ by the gap of its switch at some moment of the step.
    """
    (first, test), (second, _) = pairs[0], pairs[-1]
    switch = switches.get(test.lhs) if len(pairs) == 2 and isinstance(test, sp.Gt) else None
    if switch is not None and switch.condition is not None and switch.slope is not None and switch.slope != 0:
        for extremum, difference in ((sp.Max, first - second), (sp.Min, second - first)):
            share = sp.cancel(sp.expand(difference - switch.gap) / (switch.slope * DT))
            if share.is_Rational and 0 <= share <= 1:
                return extremum(first, second, evaluate=False)
    return sp.Piecewise(*pairs)


def _model_system(step: Step, switches: Mapping[sp.Symbol, Switch]) -> System:
    """Return the model as the step reads it, with the scheme's own parameters."""
    model, transformed = step.model, step.system
    system = replace(
        model.with_lags_as(transformed.past),
        parameters=transformed.parameters,
        defaults=transformed.defaults,
        bounds=transformed.bounds,
        signed=transformed.signed,
        past=transformed.past,
        switches=tuple(switch for switch in switches.values() if switch.table is None),
    )
    return method_of_lines(system) if system.has_space else system
