"""A time limit on a computation, in any thread.

Neither FLINT nor sympy can be stopped from outside, so the work is done in a forked process, which
can be. The process also ends itself when its time is up, in case its parent has died.
"""

import contextlib
import gc
import math
import numbers
import os
import pickle
import selectors
import signal
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn, TypeVar

from epigen.errors import AnalysisError, ArgumentError, BudgetError, EpigenError

#: Seconds that a symbolic call may take, unless it is given a `budget`.
BUDGET = 30.0

Answer = TypeVar("Answer")
_inside = False


def within(budget: float | None, what: str, work: Callable[[], Answer]) -> Answer:
    """Return `work()`, or raise a `BudgetError` about `what` after `budget` seconds."""
    seconds = BUDGET if budget is None else budget
    if not isinstance(seconds, numbers.Real) or not float(seconds) > 0:
        raise ArgumentError("budget must be a positive number of seconds.")
    if _inside or seconds == math.inf or not hasattr(os, "fork"):
        return work()
    reader, writer = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if not child:
        _serve(work, writer, float(seconds))
    try:
        os.close(writer)
        data = _receive(reader, time.monotonic() + seconds)
    finally:
        os.close(reader)
        with contextlib.suppress(ProcessLookupError, ChildProcessError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if data is None:
        raise BudgetError(
            f"{what} took more than its budget of {seconds:g} s. Raise budget=, or give some parameters values."
        )
    if not data:
        raise BudgetError(f"{what} ran out of memory. Give some parameters values.")
    answer, error, notes = pickle.loads(data)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    if error is not None:
        raise error
    return answer


def _receive(reader: int, deadline: float) -> bytes | None:
    """Return the message in a pipe, nothing if its writer died, or None if time ran out."""
    data = bytearray()
    with selectors.DefaultSelector() as selector:
        selector.register(reader, selectors.EVENT_READ)
        while len(data) < 8 or len(data) < 8 + int.from_bytes(data[:8], "big"):
            if (left := deadline - time.monotonic()) <= 0:
                return None
            if selector.select(min(left, 0.1)):
                if not (chunk := os.read(reader, 1 << 20)):
                    return b""
                data += chunk
    return bytes(data[8:])


def _serve(work: Callable[[], object], writer: int, seconds: float) -> NoReturn:
    global _inside
    try:
        _inside = True
        # A collection would write to every object of the parent, and so copy all its memory.
        gc.freeze()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(min(math.ceil(seconds) + 1, 10**8))
        _limit_memory()
        answer, error = None, None
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            try:
                answer = work()
            except EpigenError as failure:
                error = failure
            except (RecursionError, MemoryError):
                error = BudgetError("The expressions grew too large. Give some parameters values.")
            except Exception:  # noqa: BLE001  # The traceback would be lost with this process.
                error = AnalysisError(f"The algebra failed, which is a fault in epigen:\n{traceback.format_exc()}")
        data = pickle.dumps((answer, error, list({str(note.message): note.message for note in notes}.values())))
        with os.fdopen(writer, "wb") as stream:
            stream.write(len(data).to_bytes(8, "big") + data)
    finally:
        os._exit(0)


def _limit_memory() -> None:
    """Let this process grow by a third of the machine's memory at most."""
    import resource

    with contextlib.suppress(OSError, ValueError):
        pages = int(Path("/proc/self/statm").read_text().split()[0]) + os.sysconf("SC_PHYS_PAGES") // 3
        resource.setrlimit(
            resource.RLIMIT_AS, (pages * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[1])
        )
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
