"""A request through the kernels, on threads."""

import math
import threading
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import BuildError
from ..abi import PARKED_EXTRA, Count, Entry, Status, Summary
from ..inputs.request import Array, Request
from ..memory import check_working_memory
from ..signature import Kernel
from .progress import Progress

# Looking up a member of an enumeration takes long, next to a short run.
_STATUS, _ENTRIES, _GRID = int(Entry.STATUS), len(Entry), slice(Count.ROWS, Count.COLUMNS + 1)


@dataclass(slots=True)
class Outcome:
    """What the kernels wrote, with the members along one axis. `log` holds rows of member, event and time."""

    results: Array
    summaries: Array | None
    report: Array
    log: list[bytes]

    @classmethod
    def allocate(cls, request: Request) -> "Outcome":
        members = math.prod(request.shape)
        return cls(
            np.empty((len(request.kept.places), members, len(request.times), *request.output_nodes)),
            np.empty((len(request.summarised.places), len(Summary), members)) if request.summarised else None,
            np.zeros((members, _ENTRIES)),
            [],
        )


def drive(kernels: Sequence[Kernel], request: Request, threads: int, progress: Progress) -> Outcome:
    """Run every member. With two kernels, each hands over the members that the other suits better."""
    outcome = Outcome.allocate(request)
    members = len(outcome.report)
    row, varying, varied = _inputs(request)
    may_hand_over = len(kernels) > 1
    parked = np.empty((members, len(row) + PARKED_EXTRA)) if may_hand_over else None
    counts = (
        len(request.times),
        len(varying),
        len(request.kept.places),
        len(request.summarised.places),
        request.wide,
        *(1, 1, *request.stored_nodes)[-2:],
        math.prod(request.output_nodes),
    )
    lists = (*varying, *request.kept.places, *request.summarised.places)
    tasks: NDArray[np.int64] | None = None
    turn, module = 0, kernels[0].module
    while True:
        count = members if tasks is None else len(tasks)
        plan = array("q", (0, members, count, *counts, *lists))
        settings = array("d", (*request.tolerances, may_hand_over, tasks is not None)) + row
        arguments = (
            plan,
            tasks,
            settings,
            request.times,
            varied,
            request.segments,
            outcome.results,
            outcome.summaries,
            outcome.report,
            parked,
        )
        workers = _WorkerThreads(module, arguments, outcome.log)
        workers.work(min(threads, -(-count // module.WIDTH)), progress, members - count, members)
        if not may_hand_over or (members == 1 and not outcome.report.item(_STATUS)):
            return outcome
        tasks = np.flatnonzero(outcome.report[:, Entry.STATUS] == Status.HANDED_OVER).astype(np.int64)
        if not len(tasks):
            return outcome
        try:
            turn, module = 1 - turn, kernels[1 - turn].module
        except BuildError:
            # An installed kernel runs without a compiler. On a stiff model it is slow, but still right.
            may_hand_over = False
            outcome.report[tasks, Entry.HANDOVERS] = 0


def _inputs(request: Request) -> tuple["array[float]", list[int], Array | None]:
    """Return the inputs that all members share, the places of those that vary, and their values."""
    if not (request.nodes or request.varied):
        return request.row, [], None
    nodes, first = math.prod(request.stored_nodes), request.first_state
    row = request.row[:first] if request.nodes else request.row
    for place in range(len(row), len(request.row)):
        profile = request.profiles.get(place)
        shared = np.full(nodes, request.row[place]) if profile is None or profile.ndim > 1 else profile
        row.frombytes(shared.tobytes())
    places: list[int] = []
    parts = []
    for place, values in request.varied.items():
        start, count = (place, 1) if place < first else (first + (place - first) * nodes, nodes)
        places += range(start, start + count)
        if place in request.profiles:
            parts.append(np.moveaxis(np.broadcast_to(request.profiles[place], (*request.shape, count)), -1, 0))
        else:
            parts.append(np.broadcast_to(values, (count, *request.shape)))
    return row, places, np.ascontiguousarray(np.concatenate(parts)) if parts else None


class _WorkerThreads:
    """Threads that take members from one queue. The calling thread is one of them, so Ctrl-C reaches it."""

    def __init__(self, module: ModuleType, arguments: tuple[Any, ...], log: list[bytes]) -> None:
        self._module = module
        self._arguments = arguments
        self._log = log
        self._done: dict[int, float] = {}
        self._errors: list[BaseException] = []

    def work(self, threads: int, progress: Progress, earlier: int, total: int) -> None:
        if threads <= 1:
            memory = self._memory()
            while self._run_slice(0, memory):
                progress.update((earlier + self._done[0]) / total)
            return
        others = [threading.Thread(target=self._work_in_thread, args=(i,), daemon=True) for i in range(1, threads)]
        try:
            for thread in others:
                thread.start()
            memory = self._memory()
            while self._run_slice(0, memory):
                progress.update((earlier + sum(self._done.copy().values())) / total)
            for thread in others:
                while thread.is_alive():
                    thread.join(0.05)
        except BaseException as error:  # noqa: BLE001  # It is raised below, once the others have stopped.
            self._errors.append(error)
            for thread in others:
                if thread.is_alive():
                    thread.join()
        if self._errors:
            raise self._errors[0]

    def _memory(self) -> tuple[bytearray, bytearray]:
        size = self._module.block_bytes(*self._arguments[0][_GRID])
        check_working_memory(size)
        return bytearray(size), bytearray()

    def _work_in_thread(self, number: int) -> None:
        try:
            memory = self._memory()
            while self._run_slice(number, memory):
                pass
        except Exception as error:  # noqa: BLE001  # The calling thread raises it.
            self._errors.append(error)

    def _run_slice(self, number: int, memory: tuple[bytearray, bytearray]) -> bool:
        """Run the kernel for a slice of time, and return whether there is more to do."""
        done, events = self._module.run(*memory, *self._arguments)
        check_working_memory(len(memory[1]))
        if events:
            self._log.append(events)
        self._done[number] = max(done, self._done.get(number, 0))
        return bool(done >= 0) and not self._errors
