"""The request of a run that differs from the last only in the numbers of its parameters and initial values.

A fit or a sampler makes thousands of those, and checking their arguments afresh would take longer than many a run.
Whatever is not plainly such a call is declined, and is read, or refused, by `read_request`.
"""

from dataclasses import dataclass
from math import isfinite
from operator import is_
from typing import Any

import numpy as np

from ..signature import Signature
from .arguments import is_vector_of_doubles
from .request import Request

#: What cannot have changed if it is the same object.
_IMMUTABLE = {type(None), type, int, float, np.float64, str}
_NUMBERS = {float, np.float64}
#: With more times than this, a run takes long enough by itself.
MAX_TIMES = 10_000


@dataclass(frozen=True, slots=True)
class CachedRequest:
    """A request, and the arguments from which it was read.

    `parameters` and `initial` have the place of each name. `controls` are the other arguments, with a list spread out.
    """

    request: Request
    times: bytes
    parameters: dict[str, int] | None
    initial: dict[str, int] | None
    controls: tuple[object, ...]

    def repeated(self, times: Any, parameters: Any, initial: Any, controls: tuple[object, ...]) -> Request | None:
        """Return the request of a call, if that is a repeat."""
        if not (is_vector_of_doubles(times, MAX_TIMES) and times.tobytes() == self.times):
            return None
        if len(controls) != len(self.controls) or not all(map(is_, controls, self.controls)):
            return None
        old, row = self.request, self.request.row[:]
        for values, places in ((parameters, self.parameters), (initial, self.initial)):
            if values is None and places is None:
                continue
            if type(values) is not dict or places is None or values.keys() != places.keys():
                return None
            for name, value in values.items():
                if type(value) not in _NUMBERS or not isfinite(value):
                    return None
                row[places[name]] = value
        return Request(times.copy(), (), row, {}, old.kept, old.summarised, old.tolerances, False, old.first_state)


def cached_request(
    signature: Signature,
    request: Request,
    times: Any,
    parameters: Any,
    initial: Any,
    controls: tuple[object, ...],
) -> CachedRequest | None:
    """Return what lets a call be repeated, if its model has only single numbers and its arguments are plain."""
    if (
        signature.domains
        or signature.tables
        or signature.stages
        or signature.whole_steps
        or signature.stochastic
        or not is_vector_of_doubles(times, MAX_TIMES)
    ):
        return None
    if not _IMMUTABLE.issuperset(map(type, controls)):
        return None
    places: list[dict[str, int] | None] = []
    for values in (parameters, initial):
        if values is not None and not (type(values) is dict and values.keys() <= signature.inputs.keys()):
            return None
        places.append(None if values is None else {name: signature.inputs[name] for name in values})
    return CachedRequest(request, times.tobytes(), places[0], places[1], controls)
