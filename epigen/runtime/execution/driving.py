"""A request through the kernels. A single run takes microseconds, so this does as little as it can before it."""

import math
import warnings
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from ...errors import EpigenError, EpigenWarning
from ..abi import PARKED_EXTRA, Entry, Status, Summary
from ..inputs.request import Array, Request
from ..signature import Kernel
from .progress import Progress
from .threads import run_queue

# Asking an enumeration takes long, next to a short run.
_ENTRIES = len(Entry)


@dataclass(slots=True)
class Outcome:
    """What the kernels wrote, with the members along one axis. `log` holds rows of member, event and time."""

    results: Array
    summaries: Array | None
    report: Array
    log: list[bytes]
    #: Those of the kernels that ran.
    schemes: tuple[str, ...]
    #: False if the report is known to hold no failure and nothing to warn of.
    has_remarks: bool = True


def allocate(request: Request, first: Kernel) -> Outcome:
    members = math.prod(request.shape)
    return Outcome(
        np.empty((len(request.kept.places), members, len(request.times)) + request.output_nodes),  # noqa: RUF005
        np.empty((len(request.summarised.places), len(Summary), members)) if request.summarised else None,
        np.zeros((members, _ENTRIES)),
        [],
        (first.scheme,),
    )


def drive(kernels: Sequence[Kernel], request: Request, threads: int, progress: Progress) -> Outcome:
    """Run every member. With two kernels, each hands over the members that the other suits better."""
    outcome = allocate(request, kernels[0])
    row, varying, varied = _inputs(request) if request.nodes or request.varied else (request.row, None, None)
    members, hands_over = len(outcome.report), len(kernels) > 1
    parked = np.empty((members, len(row) + PARKED_EXTRA)) if hands_over else None
    turn, module, tasks, resume = 0, _variant(kernels[0], request), None, False
    while True:
        driver, count = kernels[turn].driver, members if tasks is None else len(tasks)
        queue = driver.Queue(module, request, outcome, row, varying, varied, tasks, parked, hands_over, resume)
        busy = threads if threads == 1 else min(threads, -(-count // module.WIDTH))
        run_queue(driver, queue, outcome.log, busy, progress, count, members)
        outcome.has_remarks = queue.has_remarks()
        if not (hands_over and outcome.has_remarks):
            return outcome
        tasks = np.flatnonzero(outcome.report[:, Entry.STATUS] == Status.HANDED_OVER).astype(np.int64)
        if not len(tasks):
            return outcome
        try:
            turn, module = 1 - turn, _variant(kernels[1 - turn], request)
            outcome.schemes = tuple(kernel.scheme for kernel in kernels)
        except EpigenError as error:
            # The first kernel may be an installed one, with no compiler at hand. It is slow here, but still right.
            message = f"This run is stiff, and goes on slowly, since the solver for that cannot be built. {error}"
            warnings.warn(message, EpigenWarning, stacklevel=4)
            hands_over = False
            outcome.report[tasks, Entry.HANDOVERS] = 0
        resume = not module.HAS_HISTORY
        if not resume:
            # A history stays with its kernel. So a member with delays starts again, and is handed over only once.
            hands_over = False
            _forget(outcome, tasks)


def _variant(kernel: Kernel, request: Request) -> ModuleType:
    """The choice does not depend on how many members there are, so neither do their results."""
    return kernel.wide_module if request.wide and math.prod(request.nodes) <= kernel.max_wide_nodes else kernel.module


def _forget(outcome: Outcome, members: NDArray[np.int64]) -> None:
    """Drop what some members have met on their way, but not the count of their work."""
    for entry in (Entry.NEGATIVE, Entry.NEGATIVE_TIME, Entry.UNDEFINED_OUTPUT):
        outcome.report[members, entry] = 0
    rows = np.frombuffer(b"".join(outcome.log)).reshape(-1, 3)
    outcome.log[:] = [rows[~np.isin(rows[:, 0], members)].tobytes()]


def _inputs(request: Request) -> tuple["array[float]", "array[int] | None", Array | None]:
    """Return the inputs that all members share, the places of those that vary, and their values."""
    nodes, first = math.prod(request.stored_nodes), request.first_state
    row = request.row[:first] if request.nodes else request.row
    for place in range(len(row), len(request.row)):
        profile = request.profiles.get(place)
        shared = np.full(nodes, request.row[place]) if profile is None or profile.ndim > 1 else profile
        row.frombytes(shared.tobytes())
    places = array("q")
    parts = []
    for place, values in request.varied.items():
        start, count = (place, 1) if place < first else (first + (place - first) * nodes, nodes)
        places.extend(range(start, start + count))
        if place in request.profiles:
            parts.append(np.moveaxis(np.broadcast_to(request.profiles[place], (*request.shape, count)), -1, 0))
        else:
            parts.append(np.broadcast_to(values, (count, *request.shape)))
    return row, places, np.ascontiguousarray(np.concatenate(parts)) if parts else None
