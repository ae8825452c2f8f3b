"""Outputs that a run has without their being declared."""

from dataclasses import replace

from epigen.system import System, symbol


def with_parameter_outputs(system: System) -> System:
    """Return the system with an output like `beta(t)` for each single parameter that an event changes."""
    changed = [x for x in system.parameters if system.is_scalar(x) and x in system.changed_by_events]
    outputs = {symbol(f"{x}(t)"): x for x in changed}
    return replace(system, definitions={**system.definitions, **outputs}) if outputs else system
