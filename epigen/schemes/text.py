"""Schemes that users write as difference equations."""

from dataclasses import replace

from epigen.language.consistency import check_system, settle_signs
from epigen.language.differences import read_differences
from epigen.step.implicit import step_from_equations
from epigen.step.statements import Step
from epigen.system import System


def written_scheme(text: str, origin: str, system: System) -> Step:
    """Return the step of a scheme's text. The scheme's parameters join the model's."""
    found = read_differences(text, system, origin)
    extended = replace(
        system,
        parameters=(*system.parameters, *found.parameters),
        defaults={**system.defaults, **{x: value for x, value in found.parameters.items() if value is not None}},
        bounds=(*system.bounds, *found.bounds),
    )
    return step_from_equations(check_system(settle_signs(extended)), found.residuals)
