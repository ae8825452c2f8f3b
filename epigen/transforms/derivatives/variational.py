"""The variational equations: a model together with a small change of its states (Hairer, Norsett and Wanner, I.14).

The change of each parameter is a parameter too, so one solver serves for every direction, and a sweep runs
them side by side.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import sympy as sp

from epigen.errors import AnalysisError
from epigen.system import System
from epigen.transforms.derivatives.saltation import Saltation
from epigen.transforms.derivatives.tangents import Tangents, change


def variational(system: System, parameters: Collection[sp.Symbol]) -> System:
    """Return the system with `change(x)` for each state, definition and one of some parameters."""
    if system.axes:
        raise AnalysisError("The variational equations are not derived for a model with space or age.")
    for x in system.tables.keys() & set(parameters):
        raise AnalysisError(f'"{x}" is a table, so there is no derivative in it. Multiply it by a parameter.')
    tangents = Tangents(system, parameters)
    saltation = Saltation(tangents)
    states, further = tuple(map(change, system.states)), (*map(change, tangents.moved), *saltation.parameters)

    def both(values: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        return {**values, **{change(x): tangents(value) for x, value in values.items()}}

    unset = {change(x): sp.S.Zero for x in system.states if x not in system.initial}
    return replace(
        system,
        states=(*system.states, *states),
        parameters=(*system.parameters, *further),
        equations={**system.equations, **{change(x): tangents(rate) for x, rate in system.rates.items()}},
        definitions=both(system.definitions),
        defaults={**system.defaults, **dict.fromkeys(further, sp.S.Zero)},
        initial={**unset, **both(system.initial)},
        histories=both(system.histories),
        signed=system.signed | {*states, *further},
        events=tuple(saltation.events()),
        domains={**system.domains, **{change(x): domain for x, domain in system.domains.items()}},
        accumulators=(*system.accumulators, *map(change, system.accumulators)),
        after_output=both(system.after_output),
    ).with_indices_of(tangents.indexing)
