"""Forward sensitivity analysis: the derivatives of a run in its parameters and initial values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epigen.dynamics.flow_map import Array, Solvers
from epigen.dynamics.variational import change, smooth_parameters
from epigen.errors import SimulationError, UnknownNameError, no_such
from epigen.language.objects import by_name
from epigen.runtime.inputs.arguments import as_names, as_numbers, wrong
from epigen.runtime.solver import quietly
from epigen.transforms.stages import by_stage


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities:
    """`found["I"]["beta"]` is the derivative of an output at the times `t`. An initial value is named like `I(0)`."""

    t: Array
    derivatives: Mapping[str, Mapping[str, Array]]

    def __getitem__(self, key: object) -> Mapping[str, Array]:
        if str(key) not in self.derivatives:
            raise UnknownNameError(no_such("output", str(key), self.derivatives))
        return self.derivatives[str(key)]

    def __repr__(self) -> str:
        return f"<Sensitivities of {', '.join(self.derivatives)} to {', '.join(next(iter(self.derivatives.values())))}>"


def sensitivities(
    solvers: Solvers, times: Any, parameters: Any, initial: Any, to: Sequence[Any] | None, options: Mapping[str, Any]
) -> Sensitivities:
    """Initial values that are formulas follow what they are computed from, unless they are given."""
    system = solvers.system
    # What is added to a state in stages enters its first stage.
    entries = {**{x: x for x in system.states}, **{x: stages[0] for x, stages in system.stages.items()}}
    starts, initial = {f"{x}(0)": entry for x, entry in entries.items()}, by_stage(system, by_name(initial))
    known = [*(x.name for x in system.parameters), *starts]
    names = [*(x.name for x in smooth_parameters(system)), *starts] if to is None else as_names("to", to)
    for name in set(names or [""]) - set(known):
        raise UnknownNameError(no_such("parameter or initial value", name, known))
    parameters, tables = by_name(parameters), {x.name for x in system.tables}
    # The members of the sweep below are the derivatives, so an array would be dealt out among those.
    for name, value in {**parameters, **initial, "dt": options.get("dt")}.items():
        if value is not None and name not in tables and np.ndim(as_numbers(name, value)):
            raise wrong(f'"{name}"', "one number", value)
    solver = solvers.tangent(tuple(name for name in known if name in names and name not in starts))
    given = set(initial)
    outputs = [*system.states, *system.definitions]
    derivatives: dict[str, dict[str, Array]] = {x.name: {} for x in outputs}
    # A state whose own change is asked for must not take that from its formula, so it has a sweep of its own.
    formulas = [
        name
        for name in names
        if name in starts
        and starts[name].name not in given
        and starts[name] in system.initial
        and not system.initial[starts[name]].is_number
    ]
    for group in filter(None, [[name for name in names if name not in formulas], *([name] for name in formulas)]):
        unit = dict(zip(group, np.eye(len(group)), strict=True))
        moved = {change(name).name: row for name, row in unit.items() if name not in starts}
        seeds: dict[str, Any] = {change(name).name: 0.0 for name in given & {x.name for x in system.states}}
        for name in unit.keys() & starts.keys():
            seeds[change(starts[name]).name] = seeds.get(change(starts[name]).name, 0.0) + unit[name]
        with quietly():
            runs = solver.sweep(times, {**parameters, **moved}, {**initial, **seeds}, **options)
        for message in runs.errors.values():
            raise SimulationError(message)
        for x in outputs:
            derivatives[x.name] |= dict(zip(group, runs[change(x)], strict=True))
    return Sensitivities(runs.t, {x: {name: found[name] for name in names} for x, found in derivatives.items()})
