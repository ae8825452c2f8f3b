"""The step of a model in discrete time, which is the model itself."""

from epigen.step.builder import Draft
from epigen.step.statements import Step
from epigen.system import System, next_value


def iteration(system: System) -> Step:
    draft = Draft(system)
    for x, value in system.next_values.items():
        draft.assign(next_value(x), value)
    return draft.finish([next_value(x) - value for x, value in system.next_values.items()])
