"""The endemic state of each member of a sweep: where its run comes to rest.

The run is implicit, and in the logarithm of time. So no step is much longer than the time that has passed, and none
damps an infection that is still small but grows. After a first epidemic the infected can fall below the smallest
double, so a trickle is imported wherever there was infection at first. When that ends, what cannot persist vanishes.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.functions import choose
from epigen.analysis.choices import Choices
from epigen.analysis.groups.arrays import jacobian_columns
from epigen.analysis.numbers import read_values
from epigen.analysis.reproduction.arrays import array_evaluation
from epigen.errors import AnalysisError, ArgumentError
from epigen.language.objects import exact
from epigen.parametric.family import Family
from epigen.runtime.inputs.values import Array
from epigen.schemes import BUILT_IN
from epigen.sensitivity.outputs import OUTPUT, Evaluated, errors_of, noise_of, require_values, swept, with_output
from epigen.system import System, T, symbol
from epigen.transforms.definitions import expansions
from epigen.transforms.derivatives.adjoint import states_behind

#: The length of a run, in the model's fastest times. A life is some 1e6 of those, and near R0 = 1 all is slower.
HORIZON = 1e10
#: In logarithmic time: when the trickle ends, when rest should have begun, and the end.
TIMES = [math.log(share * HORIZON) for share in (0.5, 0.75, 1)]
#: As shares of the largest initial value: what is imported in the fastest time, and what counts as nothing.
TRICKLE, NOTHING = 1e-30, 1e-40
#: A run is at rest if no state has changed by more than this share in its last quarter.
AT_REST = 1e-5
#: A run that takes more steps is on a cycle.
MAX_STEPS = 300_000
RTOL, LONGEST_STEP = 1e-7, 0.5
_UNIT, _TRICKLE = symbol("unit@"), symbol("trickle@")


def endemic_values(
    family: Family, points: Array, expression: Any, choices: Choices, options: Mapping[str, Any]
) -> Evaluated:
    system = with_output(family.declared, expression)
    _check_kind(system)
    require_values(system, family)
    typical = read_values(family.model, family.named(np.median(points, axis=0)))
    evaluation = array_evaluation(family.model, typical, choices)
    start, infected = evaluation.model.start, evaluation.structure.infected
    if infected and not start[evaluation.infected].any():
        raise ArgumentError(f'No infection is present at first, so none comes. Pass values={{"{infected[-1]}": ...}}.')
    fastest = np.abs(np.linalg.eigvals(jacobian_columns(evaluation.model.change, start, np.arange(len(start))))).max()
    size, states = np.abs(start).max() or 1, states_behind(system, [OUTPUT])
    accuracy = {"rtol": RTOL, "atol": RTOL * NOTHING * size, "max_steps": MAX_STEPS, **options}
    runs = swept(
        _in_logarithmic_time(system, infected),
        replace(family, others={**family.others, _UNIT.name: 1 / (fastest or 1), _TRICKLE.name: TRICKLE * size}),
        points,
        [0, *TIMES],
        BUILT_IN["rodas"],
        {**accuracy, "dt": LONGEST_STEP, "keep": [OUTPUT, *states]},
    )
    errors = dict.fromkeys(errors_of(runs), "It does not come to rest: it cycles, or grows without bound.")
    for x in states:
        fed, earlier, last = runs[x.name].reshape(len(points), len(TIMES) + 1, -1)[:, 1:].swapaxes(0, 1)
        moving = (abs(last - earlier) > AT_REST * abs(last) + NOTHING * size).any(axis=1)
        errors |= dict.fromkeys(np.flatnonzero(moving).tolist(), f'"{x}" does not come to rest.')
        if x in infected:
            errors |= dict.fromkeys(np.flatnonzero((fed < -NOTHING * size).any(axis=1)).tolist(), f'"{x}" is negative.')
    values = runs[OUTPUT.name][:, -1]
    return Evaluated(np.where(abs(values) < NOTHING * max(size, 1), 0, values), errors, noise=noise_of(accuracy))


def _check_kind(system: System) -> None:
    is_ordinary = not (system.axes or system.lags or system.discrete or system.events)
    if not is_ordinary or OUTPUT not in system.definitions or system.expansions[OUTPUT].has(T):
        raise AnalysisError(
            "The endemic state is sampled for ordinary equations and groups, without events, incidences or t. For "
            'others use "final(I)", with long times.'
        )


def _in_logarithmic_time(system: System, infected: Collection[sp.Symbol]) -> System:
    """Time is `_UNIT*exp(t)`. A rate that holds it does not change with it, or the analysis has refused the model."""
    indexing = system.open_indexing()
    initial = expansions(indexing, system.initial)
    rates = {x: _UNIT * rate.xreplace({T: sp.S.Zero}) for x, rate in system.rates.items()}
    for x in infected:
        rates[x] += choose((initial[x].xreplace({T: sp.S.Zero}) > 0) & (exact(TIMES[0]) > T), _TRICKLE, sp.S.Zero)
    return replace(
        system,
        parameters=(*system.parameters, _UNIT, _TRICKLE),
        equations={x: sp.exp(T) * rate for x, rate in rates.items()},
        flows=(),
    ).with_indices_of(indexing)
