"""A time limit on a computation, in any thread.

Neither FLINT nor sympy can be interrupted, so the work is done in a forked process. Pebble starts it, carries its
answer back and notices if it dies. The process also ends itself when its time is up, in case its parent has died.
"""

import concurrent.futures
import contextlib
import gc
import importlib
import math
import multiprocessing
import numbers
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from epigen.errors import AnalysisError, ArgumentError, BudgetError, EpigenError

#: Seconds that a symbolic call may take, unless it is given a `budget`.
BUDGET = 30.0
#: Modules that are slow to import. Once a child has needed one, the parent imports it for all later children.
SLOW_IMPORTS = ("resource", "scipy.linalg", "scipy.optimize", "scipy.sparse.linalg")

Answer = TypeVar("Answer")
_in_child = False
_needed: set[str] = set()
#: A lock for each process id, since a forked process may inherit a lock that is held.
_starting: dict[int, threading.Lock] = {}


def within(budget: float | None, what: str, work: Callable[[], Answer]) -> Answer:
    """Return `work()`, or raise a `BudgetError` about `what` after `budget` seconds."""
    seconds = BUDGET if budget is None else budget
    if not isinstance(seconds, numbers.Real) or not float(seconds) > 0:
        raise ArgumentError("budget must be a positive number of seconds.")
    if _in_child or seconds > threading.TIMEOUT_MAX or not hasattr(os, "fork"):
        return work()
    from pebble import ProcessExpired

    name = f"epigen-budget-{threading.get_ident()}"
    try:
        future = _start(name, work, float(seconds))
        answer, error, caught, imported = pickle.loads(future.result(float(seconds)))
    except concurrent.futures.TimeoutError:
        raise BudgetError(
            f"{what} took more than its budget of {seconds:g} s. Raise budget=, or give some parameters values."
        ) from None
    except ProcessExpired:
        raise BudgetError(f"{what} ran out of memory. Give some parameters values.") from None
    finally:
        _stop(name)
    _needed.update(imported)
    for warning in caught:
        warnings.warn(warning, stacklevel=3)
    if error is not None:
        raise error
    return pickle.loads(answer)


def _start(name: str, work: Callable[[], object], seconds: float) -> Any:
    """Return the future of a child process."""
    from pebble.concurrent import process

    for module in tuple(_needed):
        importlib.import_module(module)
    parent = multiprocessing.current_process()
    with _starting.setdefault(os.getpid(), threading.Lock()), warnings.catch_warnings():
        # Python warns of any fork in a process with threads.
        warnings.simplefilter("ignore", DeprecationWarning)
        # A daemon, such as a worker of a pool, may not have children lest they be orphaned. This child ends itself.
        daemon, parent.daemon = parent.daemon, False
        try:
            # Only a fork can run a closure. Pebble reads `context`, though its annotations say `mp_context`.
            options: dict[str, Any] = {"name": name, "context": multiprocessing.get_context("fork")}
            return process(**options)(_serve)(work, seconds)
        finally:
            parent.daemon = daemon


def _stop(name: str) -> None:
    """End a child now. Cancelling its future would leave it running until Pebble next looks."""
    for child in multiprocessing.active_children():
        if child.name == name:
            child.kill()
            child.join()
            if child.exitcode is None:
                # Where SIGCHLD is ignored there is no exit code, and multiprocessing would keep the pipes for ever.
                child._popen.returncode = -signal.SIGKILL  # type: ignore[attr-defined]


def _serve(work: Callable[[], object], seconds: float) -> bytes:
    """In the child, return the pickled answer, error, warnings and slow imports of the work."""
    global _in_child
    _in_child = True
    # A collection would write to every object of the parent, and so copy all its memory.
    gc.freeze()
    # A handler written in Python would have to wait for FLINT to return.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(min(math.ceil(seconds) + 1, 10**8))
    _limit_memory()
    answer, error = b"", None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = pickle.dumps(work())
        except EpigenError as failure:
            error = failure
        except (RecursionError, MemoryError):
            error = BudgetError("The expressions grew too large. Give some parameters values.")
        except Exception:  # noqa: BLE001  # The traceback would be lost with this process.
            error = AnalysisError(f"The algebra failed, which is a fault in epigen:\n{traceback.format_exc()}")
    distinct = {str(warning.message): warning.message for warning in caught}
    return pickle.dumps((answer, error, list(distinct.values()), sys.modules.keys() & SLOW_IMPORTS))


def _limit_memory() -> None:
    """Let this process grow by a third of the machine's memory at most."""
    import resource

    with contextlib.suppress(OSError, ValueError):
        pages = int(Path("/proc/self/statm").read_text().split()[0]) + os.sysconf("SC_PHYS_PAGES") // 3
        resource.setrlimit(
            resource.RLIMIT_AS, (pages * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[1])
        )
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
