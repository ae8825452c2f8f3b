"""A control problem in numbers: the bounds, the horizon and the values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import sympy as sp

from epigen.control.formulation import ADVICE, Formulation
from epigen.control.mesh import Schedule, tabulated
from epigen.errors import ArgumentError, UnknownNameError, nearest, no_such, no_value
from epigen.language.objects import by_name
from epigen.parametric.elements import elements
from epigen.parametric.values import default_values
from epigen.runtime.inputs.arguments import wrong
from epigen.runtime.inputs.table import Table, as_tables
from epigen.runtime.inputs.values import Array, as_array
from epigen.transforms.measurements import values_for

#: The elements of all controls. Each has a value at every node of the mesh.
MAX_ELEMENTS = 500


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """`low`, `high` and `usual` have a row for each element of each control. That last is what it is if left alone."""

    formulation: Formulation
    until: float
    values: Mapping[str, Any]
    low: Array
    high: Array
    usual: list[Table]

    @cached_property
    def rows(self) -> dict[sp.Symbol, slice]:
        return rows_of(self.formulation)

    @cached_property
    def names(self) -> list[str]:
        """That of each row, such as `u` or `v[2]`."""
        return [element.name for u in self.rows for element in elements(self.formulation.system, u.name)]

    @cached_property
    def least(self) -> Array:
        """The values within the bounds that are nearest to 0."""
        return np.minimum(np.maximum(self.low, 0), self.high)

    def by_control(self, rows: Array) -> dict[str, Array]:
        """Return an array over elements and times as one for each control, with time first."""
        shape = self.formulation.system.shape
        return {u.name: rows[own].T.reshape(-1, *shape(u)) for u, own in self.rows.items()}


def rows_of(formulation: Formulation) -> dict[sp.Symbol, slice]:
    sizes = [formulation.system.size(u) for u in formulation.controls]
    return {u: slice(end - n, end) for u, n, end in zip(formulation.controls, sizes, accumulate(sizes), strict=True)}


def read_problem(formulation: Formulation, controls: Any, until: float, values: Any) -> ControlProblem:
    system, given = formulation.system, values_for(formulation.system, by_name(values))
    if sum(map(system.size, formulation.controls)) > MAX_ELEMENTS:
        raise ArgumentError(f"The controls have more than {MAX_ELEMENTS} elements in all, the limit.")
    low, high = read_bounds(formulation, controls)
    usual = [
        table
        for u, rows in rows_of(formulation).items()
        for table in _usual(formulation, u, given, low[rows], high[rows])
    ]
    for k in np.flatnonzero(np.isnan(low)):
        if len(usual[k].x) > 1:
            raise ArgumentError("The elements of a control that are not controlled must be numbers, not tables.")
        low[k] = high[k] = usual[k].y[0]
    others = {name: value for name, value in given.items() if system.symbols.get(name) not in formulation.controls}
    _check_values(formulation, others)
    return ControlProblem(formulation, until, others, low[:, None], high[:, None], usual)


def read_bounds(formulation: Formulation, controls: Any) -> tuple[Array, Array]:
    """Return those of each element. They are NaN for the elements of an array that are not named."""
    system, rows = formulation.system, rows_of(formulation)
    ends = np.full((2, sum(map(system.size, rows))), np.nan)
    for name, pair in by_name(controls, ADVICE).items():
        if not (isinstance(pair, list | tuple) or (isinstance(pair, np.ndarray) and pair.ndim)) or len(pair) != 2:
            raise wrong(f'The bounds of "{name}"', "a pair, as in (0, 0.9)", pair)
        u = system.symbols[name.partition("[")[0]]
        if name == u.name:
            places, keys = np.arange(rows[u].start, rows[u].stop), system.group_names(u)
        else:
            places, keys = np.array([rows[u].start + element.offset for element in elements(system, name)]), []
        if not np.isnan(ends[0, places]).all():
            raise ArgumentError(f'controls gives "{name}" bounds twice.')
        for row, end, absent in zip(ends, pair, (-np.inf, np.inf), strict=True):
            array = as_array(f"a bound of {name}", absent if end is None else end, keys)
            row[places] = np.broadcast_to(array, tuple(map(len, keys))).ravel()
        low, high = ends[:, places]
        if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
            raise wrong(f'The bounds of "{name}"', "in increasing order", pair)
    return ends[0], ends[1]


def read_guess(problem: ControlProblem, guess: Any) -> Schedule | None:
    """Return it within the bounds. A control that it leaves out has its usual value."""
    if guess is None:
        return None
    tables, rows = list(problem.usual), {u.name: (u, own) for u, own in problem.rows.items()}
    for name, value in by_name(guess, 'Give a guess by name, as in guess={"u": 0.5}.').items():
        if name not in rows:
            raise UnknownNameError(no_such("control", name, rows))
        tables[rows[name][1]] = as_tables(name, value, problem.formulation.system.group_names(rows[name][0]))
    found = tabulated(tables, problem.until)
    return Schedule(found.t, found.values.clip(problem.low, problem.high))


def _usual(formulation: Formulation, u: sp.Symbol, given: Mapping[str, Any], low: Array, high: Array) -> list[Table]:
    """Return the value that was given, or else the model's, or else that within the bounds which is nearest to 0."""
    system = formulation.system
    if u.name in given:
        return as_tables(u.name, given[u.name], system.group_names(u))
    values = default_values(system, u).ravel() if u in system.defaults else np.clip(0, low, high)
    if np.isnan(values).any():
        raise ArgumentError(f'{no_value([u.name])} Its elements that are not controlled need one, in "values".')
    return [Table([0], [value]) for value in values]


def _check_values(formulation: Formulation, values: Mapping[str, Any]) -> None:
    system = formulation.system
    known = [x.name for x in (*system.parameters, *system.states)]
    for name in values.keys() - known:
        raise UnknownNameError(no_such("parameter or state", name, known))
    for x in (*system.parameters, *system.states):
        if x.name in values or x in formulation.controls or x in system.defaults:
            continue
        if x not in system.initial:
            own = formulation.declared.symbols
            guess = None if x.name in own else nearest(x.name, own)
            hint = f' Or does the cost mean "{guess}"?' if guess else ""
            raise ArgumentError(f'{no_value([x.name])} Pass values={{"{x}": ...}}.{hint}')
        for u in system.initial[x].free_symbols.intersection(formulation.controls):
            raise ArgumentError(f'"{x}(0)" is computed from the control "{u}". Pass values={{"{x}": ...}}.')
