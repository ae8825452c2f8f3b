"""Measurements: the definitions that hold an incidence or a distribution. They watch a run, and do not act on it.

Analysis gets a system without them. A run gets an *accumulator* for each incidence: a state that integrates the rate
from 0, and is set to 0 again after each output. So an amount is never the difference of two totals.
These transforms take a system as it is declared.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from epigen.algebra.distributions import Distribution
from epigen.algebra.functions import DomainIntegral, Incidence, Item, Lag, choose, element_at
from epigen.algebra.graphs import reachable
from epigen.errors import ArgumentError, ModelError, no_such
from epigen.system import System, symbol
from epigen.system.printing import text
from epigen.system.records import column_of, state_of
from epigen.transforms.definitions import expansions, substituted
from epigen.transforms.stages import by_stage, stage_names


def measurements(system: System) -> list[sp.Symbol]:
    return dependents(system, [x for x, value in system.definitions.items() if value.has(Incidence, Distribution)])


def dependents(system: System, names: Collection[sp.Symbol]) -> list[sp.Symbol]:
    """Return the definitions that are among some names, or depend on them."""
    if not names:
        return []
    found = reachable(names, ((y, x) for x, value in system.definitions.items() for y in value.free_symbols))
    return [x for x in system.definitions if x in found]


def observations(system: System) -> list[sp.Symbol]:
    return [x for x in system.definitions if column_of(x)]


def check_measurements(system: System) -> None:
    """Raise if anything but an output or an observation depends on an incidence, or one counts an unknown name."""
    measured = measurements(system)
    acting = [*_needs(replace(system, definitions={})), *system.bounds]
    others = [value for x, value in system.definitions.items() if x not in measured]
    idle = (
        {*system.parameters} - _symbols([*acting, *others]) - {*system.defaults, *system.tables} if measured else set()
    )
    for value in (system.definitions[x] for x in measured):
        for x in sorted(idle.intersection(state_of(part.args[0]) for part in value.atoms(Incidence)), key=str):
            flows = (str(state_of(flow.name)) for flow in system.flows if flow.name)
            raise ModelError(f'{no_such("flow", x, flows)} A flow gets its name as in "{x}: S -> I : rate".')
        acting += [argument for part in value.atoms(Incidence, Lag) for argument in part.args]
    for expr in acting:
        for culprit in sorted({*expr.atoms(Incidence), *expr.free_symbols.intersection(measured)}, key=str):
            raise ModelError(
                f"{text(culprit)} depends on the output times, so only a definition or an observation can hold it, "
                "and not delayed or inside another incidence. Elsewhere, use the rate itself."
            )


def without_definitions(system: System, names: Collection[sp.Symbol]) -> System:
    """Return the system without some definitions, and without the parameters that only those need."""
    if not names:
        return system
    rest = replace(system, definitions={x: value for x, value in system.definitions.items() if x not in names})
    needed = _symbols(_needs(rest)) | system.changed_by_events
    gone = (_symbols(map(system.definitions.get, names)) & {*system.parameters}) - needed | {*names}
    return replace(
        rest,
        parameters=tuple(x for x in system.parameters if x not in gone),
        defaults={x: value for x, value in system.defaults.items() if x not in gone},
        tables={x: argument for x, argument in system.tables.items() if x not in gone},
        domains={x: domain for x, domain in system.domains.items() if x not in gone},
        bounds=tuple(bound for bound in system.bounds if gone.isdisjoint(bound.free_symbols)),
        signed=system.signed - gone,
    )


def _needs(system: System) -> list[sp.Basic]:
    ends = [end for axis in system.axes for end in (axis.low, axis.high)]
    return [*system.expressions(), *system.initial.values(), *system.histories.values(), *ends]


def _symbols(exprs: Iterable[sp.Basic]) -> set[sp.Symbol]:
    return set().union(*(expr.free_symbols for expr in exprs))


def values_for(system: System, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return values in the declaration's names as values for its elaboration. `I(0)` is then `I`."""
    starts = {f"{x.name}(0)": x.name for x in (*system.states, *system.stages)}
    for name in (name for name in starts.keys() & values.keys() if starts[name] in values):
        raise ArgumentError(f'"{starts[name]}" and "{name}" are the same initial value. Give one.')
    ignored = system.measurement_parameters
    return by_stage(system, {starts.get(name, name): value for name, value in values.items() if name not in ignored})


def with_accumulators(system: System, names: Collection[sp.Symbol] = (), due: sp.Symbol | None = None) -> System:
    """Return the system with a state in the place of each incidence, in all definitions or in those with some `names`.

    If only some outputs end an interval, the datum `due` is 1 at those.
    """
    indexing, rates, domains = system.open_indexing(), dict[sp.Symbol, sp.Expr](), dict(system.domains)
    formulas = expansions(indexing, system.definitions)
    # As declared, a stage is still a parameter.
    stages = {
        stage: state_of(flow.source)
        for flow in system.flows
        if flow.stages > 1
        for stage in stage_names(state_of(flow.source), flow.stages)
    }

    def amount(rate: sp.Expr) -> sp.Expr:
        # All elements of an array share one accumulator, at whichever indices they are read.
        rate, where = (rate.args[0], rate.args[1:]) if isinstance(rate, Item) else (rate, ())
        own = system.indices.get(rate) or indexing.free(rate)
        name = symbol(f"incidence({text(rate, system.states)}){due or ''}")
        whole = substituted(indexing, rate, formulas, own)
        is_field = system.varies_on_grid(whole.xreplace(stages))
        rates[name], domains[name] = rate, (*own, *(system.coordinates if is_field or system.has_space else ()))
        if system.has_space and not is_field and whole.has(DomainIntegral):
            # In space every state is a field, so a total is accumulated at each node alike.
            volume = sp.Mul(*(axis.high - axis.low for axis in system.axes))
            return DomainIntegral(element_at(name, where), *system.coordinates) / volume
        return element_at(name, where)

    counted = {x: system.definitions[x].replace(Incidence, amount) for x in names or system.definitions}
    emptied = {x: choose(due > 0, sp.S.Zero, x) if due else sp.S.Zero for x in rates}
    return replace(
        system,
        states=(*system.states, *rates),
        equations={**system.equations, **rates},
        definitions={**system.definitions, **counted},
        domains={x: domain for x, domain in domains.items() if domain},
        initial={**system.initial, **dict.fromkeys(rates, sp.S.Zero)},
        signed=system.signed.union(rates),
        accumulators=(*system.accumulators, *rates),
        after_output={**system.after_output, **emptied},
    )
