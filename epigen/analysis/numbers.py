"""The values that a user gives for an analysis in floating point."""

from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.arrays import ArrayScope
from epigen.algebra.functions import Lookup
from epigen.errors import AnalysisError, ArgumentError, UnknownNameError, no_such, no_value
from epigen.language.objects import by_name
from epigen.runtime.inputs.table import Table, as_table
from epigen.runtime.inputs.values import as_numbers
from epigen.system import Named, System, T


def read_numbers(system: System, values: Named) -> dict[sp.Symbol, Any]:
    """Return the values given for parameters, states and time: numbers, arrays and tables."""
    known, given = {x.name: x for x in (*system.parameters, *system.states, T)}, {}
    for name, value in by_name(values).items():
        if (x := known.get(name)) is None:
            raise UnknownNameError(no_such("parameter", name, known))
        given[x] = as_table(x.name, value) if x in system.tables else as_numbers(x.name, value)
    if missing := [x.name for x in system.parameters if x not in given and x not in system.defaults]:
        raise ArgumentError(no_value(missing))
    if T not in given and is_forced(system, values):
        raise AnalysisError('The rates depend on time. Switch the forcing off with subs, or give "t" a value.')
    return {T: 0.0, **given}


def is_forced(system: System, values: Named) -> bool:
    """Return whether the rates depend on time, once constant tables and amplitudes of 0 are put in."""
    if not system.forced:
        return False
    given = {**{x.name: value for x, value in system.defaults.items()}, **by_name(values)}
    numbers = {x: given[x.name] for x in system.parameters if x.name in given and not isinstance(given[x.name], Table)}
    constant = {x: sp.S.Zero for x, value in numbers.items() if np.all(np.asarray(value) == 0)}
    constant |= {
        part: part.args[0] for f in system.rates.values() for part in f.atoms(Lookup) if part.args[0] in numbers
    }
    return any(T in rate.xreplace(constant).free_symbols for rate in system.rates.values())


def with_defaults(system: System, values: Named) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return each parameter that is not a table as an array of its shape, and the other values as they were given."""
    given, parameters = by_name(values), {}
    for x in (x for x in system.parameters if not isinstance(given.get(x.name), Table)):
        ranges = {index: system.extents[index] for index in system.indices.get(x, ())}
        shape = tuple(map(len, ranges.values()))
        if x.name in given:
            parameters[x.name] = np.broadcast_to(np.asarray(given.pop(x.name), float), shape)
        elif x in system.defaults:
            indices = dict(zip(ranges, np.ix_(*ranges.values()), strict=True))
            parameters[x.name] = np.broadcast_to(ArrayScope(indices)(system.defaults[x]), shape)
    return parameters, given
