"""The step of a model in discrete time, which is the model itself."""

from epigen.step.builder import StepBuilder
from epigen.step.statements import Step
from epigen.system import System, next_value


def iteration(system: System) -> Step:
    builder = StepBuilder(system)
    for x, value in system.right_sides.items():
        builder.assign(next_value(x), value)
    return builder.finish([next_value(x) - value for x, value in system.right_sides.items()])
