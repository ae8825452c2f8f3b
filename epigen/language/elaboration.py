"""From a system as it is declared to the one that is analysed and run."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from epigen.errors import ModelError
from epigen.language.consistency import check_system, settle_signs
from epigen.language.declarations import in_dependency_order
from epigen.language.limits import MAX_ELEMENTS, MAX_STATES
from epigen.language.syntax import Statement
from epigen.system import Axis, System
from epigen.transforms.chains import with_closed_chains
from epigen.transforms.definitions import with_definitions_substituted
from epigen.transforms.renewal import with_flows_across_age
from epigen.transforms.stages import with_stages


def elaborate(declared: System, text: str = "", places: Mapping[sp.Symbol, Statement] | None = None) -> System:
    """Return the system without the language's shorthands, checked. `places` are those of the initial values."""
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
    return check_system(settle_signs(system)).originating_in(settle_signs(declared), text)
