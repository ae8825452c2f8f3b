"""The endemic state of each member of a sweep: where its run comes to rest.

After a first epidemic the infected can fall below the smallest double, and never return. So for the first half of the
run a trickle is imported into each infected state. In the second half an infection that cannot persist vanishes.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.functions import choose
from epigen.analysis.choices import Choices
from epigen.analysis.groups.arrays import jacobian_columns
from epigen.analysis.numbers import read_values
from epigen.analysis.reproduction.arrays import array_evaluation
from epigen.errors import AnalysisError
from epigen.parametric.family import Family
from epigen.runtime.inputs.values import Array
from epigen.schemes import BUILT_IN
from epigen.sensitivity.outputs import OUTPUT, Evaluated, errors_of, swept, with_output
from epigen.system import System, T, symbol
from epigen.transforms.derivatives.adjoint import states_behind

#: The length of a run, in the model's fastest times. A life is some 1e6 of those, and near R0 = 1 all is slower.
HORIZON = 1e10
#: As shares of the largest initial value: what is imported in the fastest time, and what counts as nothing.
TRICKLE, NOTHING = 1e-30, 1e-40
#: A run is at rest if no state has changed by more than this share in its last quarter.
AT_REST = 1e-5
#: A run that takes more steps is on a cycle.
MAX_STEPS = 300_000
RTOL = 1e-7
_IMPORTED, _UNTIL = symbol("imported@"), symbol("imported_until@")


def endemic_values(
    family: Family, points: Array, expression: Any, choices: Choices, options: Mapping[str, Any]
) -> Evaluated:
    system = with_output(family.declared, expression)
    if system.axes or system.lags or system.discrete or system.events or OUTPUT not in system.definitions:
        raise AnalysisError(
            "The endemic state is sampled for ordinary equations and groups, without events or incidences. For other "
            'models use "final(I)", with long times.'
        )
    evaluation = array_evaluation(
        family.model, read_values(family.model, family.named(np.median(points, axis=0))), choices
    )
    start = evaluation.model.start
    fastest = np.abs(np.linalg.eigvals(jacobian_columns(evaluation.model.change, start, np.arange(len(start))))).max()
    size, until = np.abs(start).max() or 1, HORIZON / (fastest or 1)
    own = {_IMPORTED.name: np.array(TRICKLE * size * fastest), _UNTIL.name: np.array(until / 2)}
    states = [x.name for x in states_behind(system, [OUTPUT])]
    accuracy = {"rtol": RTOL, "atol": RTOL * NOTHING * size, "max_steps": MAX_STEPS}
    runs = swept(
        _with_trickle(system, evaluation.structure.infected),
        replace(family, others={**family.others, **own}),
        points,
        [0, 0.75 * until, until],
        BUILT_IN["rodas"],
        {**accuracy, **options, "keep": [OUTPUT.name, *states]},
    )
    errors = {k: f"It does not come to rest, as on a cycle. {reason}" for k, reason in errors_of(runs).items()}
    for name in states:
        earlier, last = runs[name].reshape(len(points), 3, -1)[:, 1:].swapaxes(0, 1)
        moving = (abs(last - earlier) > AT_REST * abs(last) + NOTHING * size).any(axis=1)
        errors |= dict.fromkeys(np.flatnonzero(moving).tolist(), f'"{name}" does not come to rest.')
    values = runs[OUTPUT.name][:, -1]
    return Evaluated(np.where(abs(values) < NOTHING * max(size, 1), 0, values), errors)


def _with_trickle(system: System, infected: tuple[sp.Symbol, ...]) -> System:
    trickle = choose(T < _UNTIL, _IMPORTED, sp.S.Zero)
    equations = {x: system.equations.get(x, sp.S.Zero) + trickle for x in infected}
    return replace(
        system, parameters=(*system.parameters, _IMPORTED, _UNTIL), equations={**system.equations, **equations}
    )
