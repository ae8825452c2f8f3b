"""Schemes that users write as difference equations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from epigen.language.consistency import check_system, settle_signs
from epigen.language.differences import read_differences
from epigen.step.implicit import step_from_equations
from epigen.step.statements import Step
from epigen.system import DT, System, T, next_value


def written_scheme(text: str, origin: str, system: System) -> Step:
    """Return the step of a scheme's text. The scheme's parameters join the model's."""
    found = read_differences(text, system, origin)
    extended = replace(
        system,
        parameters=(*system.parameters, *found.parameters),
        defaults={**system.defaults, **{x: value for x, value in found.parameters.items() if value is not None}},
        bounds=(*system.bounds, *found.bounds),
    )
    return step_from_equations(
        check_system(settle_signs(extended)), [*found.residuals, *_amounts(system, found.residuals)]
    )


def _amounts(system: System, residuals: Sequence[sp.Expr]) -> Iterator[sp.Expr]:
    """Yield the trapezoidal rule for each incidence that the scheme says nothing of."""
    later = {T: T + DT, **{x: next_value(x) for x in system.states}}
    for x in (x for x in system.accumulators if not any(residual.has(later[x]) for residual in residuals)):
        yield later[x] - x - DT * (system.rates[x] + system.rates[x].xreplace(later)) / 2
