"""A time limit on a computation, in any thread.

Neither FLINT nor sympy can be interrupted, so the work is done by a worker process, which is killed if it overruns.
"""

import math
import numbers
import threading
import time
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from epigen.algebra.workers import pool, serving
from epigen.algebra.workers.messages import NotSentError
from epigen.errors import ArgumentError, BudgetError, EpigenWarning

#: Seconds that a symbolic call may take, unless it is given a `budget`.
BUDGET = 30.0
#: A budget of more seconds than the system's timers can safely count is no limit.
LONGEST = threading.TIMEOUT_MAX / 2

Answer = TypeVar("Answer")


def within(budget: float | None, what: str, work: Callable[[], Answer]) -> Answer:
    """Return `work()`, or raise a `BudgetError` about `what` after `budget` seconds.

    The work acts on copies of what it refers to, so only its answer, its error and its warnings come back. With an
    infinite budget, and inside another budget, it is done in this process.
    """
    seconds = as_seconds(BUDGET if budget is None else budget)
    if serving.is_worker or seconds == math.inf:
        return work()
    try:
        outcome = pool.perform(work, what, seconds)
    except NotSentError as reason:
        message = f"{what} has no time limit, since it cannot be given to another process: {reason}"
    else:
        for warning in outcome.warnings:
            warnings.warn(warning, stacklevel=3)
        if outcome.error is not None:
            raise outcome.error
        return outcome.answer  # type: ignore[no-any-return]
    warnings.warn(f"{message}\nWith budget=math.inf no other process is sought.", EpigenWarning, stacklevel=3)
    return work()


class Deadline:
    """A budget for numerical work, which can ask for itself whether its time is up. `message` takes the seconds."""

    def __init__(self, budget: float | None, message: str) -> None:
        self._seconds, self._message = as_seconds(BUDGET if budget is None else budget), message
        self._end: float | None = None

    def check(self) -> None:
        """Raise if the time is up. It counts from the first call, so what is built before that is free."""
        if self._end is None:
            self._end = time.monotonic() + self._seconds
        elif time.monotonic() > self._end:
            raise BudgetError(self._message.format(self._seconds))


def as_seconds(budget: float) -> float:
    if isinstance(budget, bool | np.timedelta64) or not isinstance(budget, numbers.Real) or not budget > 0:
        raise ArgumentError("budget must be a positive number of seconds, or math.inf for no limit.")
    try:
        seconds = float(budget)
    except OverflowError:
        return math.inf
    return seconds if seconds < LONGEST else math.inf
