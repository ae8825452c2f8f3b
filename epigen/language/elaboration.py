"""From a system as it is declared to the one that is analysed and run."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import Incidence
from epigen.errors import ModelError
from epigen.language.consistency import check_system, settle_signs
from epigen.language.declarations import in_dependency_order
from epigen.language.limits import MAX_ELEMENTS, MAX_STATES
from epigen.language.syntax import Statement
from epigen.system import Axis, System
from epigen.transforms.chains import with_closed_chains
from epigen.transforms.definitions import with_definitions_substituted
from epigen.transforms.measurements import (
    check_measurements,
    measurements,
    observations,
    with_accumulators,
    without_definitions,
)
from epigen.transforms.renewal import with_flows_across_age
from epigen.transforms.stages import with_stages
from epigen.transforms.unrolling import unrolled


def elaborate(declared: System, text: str = "", places: Mapping[sp.Symbol, Statement] | None = None) -> System:
    """Return the system without the language's shorthands and measurements, checked.

    `places` are those of the initial values.
    """
    check_measurements(declared)
    if names := measurements(declared):
        declared = replace(declared, definitions=in_dependency_order(declared.definitions, {}, "definition"))
        _expanded(with_accumulators(declared), places)
    return _expanded(without_definitions(declared, names), places).originating_in(settle_signs(declared), text)


def measured(system: System, declared: System) -> System:
    """Return the elaboration of `declared`, which is the declaration of `system` with its measurements as states."""
    return _expanded(declared).originating_in(declared.originating_in(system.declared, ""), "")


def with_incidences(system: System) -> System:
    """Return the system that a run steps: with the outputs that hold an incidence, and their accumulators."""
    declared = system.declared
    unobserved = without_definitions(declared, observations(declared))
    return measured(system, with_accumulators(unobserved)) if measurements(unobserved) else system


def with_measurements(system: System) -> System:
    """Return the system with its measurements among its definitions, as they are. It can be compared, but not run."""
    return _expanded(system.declared) if measurements(system.declared) else system


def written_out(system: System) -> System:
    """Return the system without indices. It keeps its measurements."""
    whole = with_measurements(system)
    # An incidence goes on naming its flow, which a stochastic run counts by name.
    if named := {x: value for x, value in system.declared.definitions.items() if value.has(Incidence)}:
        whole = replace(whole, definitions={**whole.definitions, **named})
    whole = unrolled(whole)
    return without_definitions(whole, names).originating_in(whole, "") if (names := measurements(whole)) else whole


def _expanded(declared: System, places: Mapping[sp.Symbol, Statement] | None = None) -> System:
    system = with_stages(with_closed_chains(declared))
    if len(system.states) > MAX_STATES:
        raise ModelError(f"With its stages the model has more than {MAX_STATES:,} states, the limit.")
    if sum(map(system.size, system.symbols.values())) > MAX_ELEMENTS:
        raise ModelError(f"The model has more than {MAX_ELEMENTS:,} elements in all, the limit.")
    system = replace(system, definitions=in_dependency_order(system.definitions, {}, "definition"))
    system = with_flows_across_age(with_definitions_substituted(system))
    histories, initial = ({x: system.expand(v) for x, v in part.items()} for part in (system.histories, system.initial))
    system = replace(
        system,
        histories=histories,
        initial=in_dependency_order(histories | initial, places or {}, "initial value"),
        dimensions=tuple(d.mapped(system.expand) if isinstance(d, Axis) else d for d in system.dimensions),
    )
    return check_system(settle_signs(system))
