"""Why a member of a stochastic run failed, in words."""

import math

import numpy as np

from ..abi import Entry, Status
from ..inputs.values import Array
from ..signature import Signature


def stochastic_cause(signature: Signature, report: Array) -> str:
    """Return why a member failed, if a deterministic one could not have, or needs other advice."""
    status, culprit = Status(int(report[Entry.STATUS])), int(report[Entry.CULPRIT])
    at = f"t = {report[Entry.TIME]:.8g}"
    state = signature.name_at(signature.columns, culprit)
    match status:
        case Status.STARTS_UNCOUNTED:
            return (
                f'The initial value of "{state}" is not a whole number of individuals, from 0 to 2^53. A stochastic '
                "run counts them, so a model in shares of a population needs its size, and rates such as beta*S*I/N."
            )
        case Status.LEFT_UNCOUNTED:
            return (
                f'An event at {at} leaves "{state}" negative, or at what is not a whole number of individuals. '
                "Round the number that it moves, as floor(p*S + 0.5) does, or make it a flow."
            )
        case Status.NEGATIVE_RATE:
            return (
                f"The rate of {_flow_at(signature, culprit)} is negative at {at}. A flow fires in one direction only: "
                "declare one for each, or take max(rate, 0) if nothing should happen then. "
                "A share of a flow must be from 0 to 1."
            )
        case Status.UNDEFINED_RATE:
            return (
                f"The rate of {_flow_at(signature, culprit)} is not a finite number at {at}: it divides by zero, "
                "overflows, or takes a root, a power or a logarithm of a negative number."
            )
        case Status.UNBOUNDED_RATE:
            return f"A rate has no finite bound just after {at}: it grows without end there, or becomes undefined."
        case Status.OVERDRAWN:
            flow = signature.overdrawn.get(state.partition("[")[0]) or signature.overdrawn.get(state)
            return (
                f'{f"The flow {flow}" if flow else "A flow"} took "{state}" below 0 at {at}. Its rate must be 0 unless '
                'there are enough to take, as "v if S > 0 else 0" and "k*P*(P - 1)" are.'
            )
        case Status.NOT_FINITE:
            return f"The counts are too large to go on after {at}: the population explodes."
        case Status.TOO_MANY_STEPS:
            firings = f"{report[Entry.STEPS]:,.0f} firings"
            return f'The run reached only {at} in {firings}. Raise max_steps, or take fixed steps with "binomial".'
    return ""


def _flow_at(signature: Signature, number: int) -> str:
    """Return the text of the flow that has some element, with the values of its indices."""
    keys = {index.name: index.keys for index in signature.indices}
    for text, indices in signature.flows:
        lengths = [len(keys[i]) for i in indices]
        if number < math.prod(lengths):
            places = map(int, np.unravel_index(number, lengths))
            where = (f"{i} = {keys[i][k]}" for i, k in zip(indices, places, strict=True))
            return f'the flow "{text}"' + (f" for {', '.join(where)}" if indices else "")
        number -= math.prod(lengths)
    raise IndexError(number)
