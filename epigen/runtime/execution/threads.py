"""Threads that take members from one queue. The calling thread is one of them, so Ctrl-C reaches it."""

import os
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from ..memory import check_working_memory
from .progress import Progress


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_queue(
    driver: ModuleType, queue: Any, log: list[bytes], threads: int, progress: Progress, count: int, total: int
) -> None:
    """Run the `count` members of a driver's queue, which are the last of `total`."""
    check_working_memory(queue.worker_bytes)
    if threads > 1:
        return _in_threads(driver, queue, log, threads, progress, total - count, total)
    worker = driver.Worker(queue, log)
    while (done := worker.run()) >= 0:
        check_working_memory(len(worker.records))
        progress.update((total - count + done) / total)
    return None


def _in_threads(
    driver: ModuleType, queue: Any, log: list[bytes], threads: int, progress: Progress, earlier: int, total: int
) -> None:
    done = [0.0] * threads
    errors: list[BaseException] = []

    def slices(number: int) -> Iterator[None]:
        check_working_memory(queue.worker_bytes)
        worker = driver.Worker(queue, log)
        while not errors and (reached := worker.run()) >= 0:
            check_working_memory(len(worker.records))
            done[number] = reached
            yield

    def work(number: int) -> None:
        try:
            for _ in slices(number):
                pass
        except Exception as error:  # noqa: BLE001  # The calling thread raises it.
            errors.append(error)

    others = [threading.Thread(target=work, args=(number,), daemon=True) for number in range(1, threads)]
    try:
        for thread in others:
            thread.start()
        for _ in slices(0):
            progress.update((earlier + sum(done)) / total)
        for thread in others:
            while thread.is_alive():
                thread.join(0.05)
    except BaseException as error:  # noqa: BLE001  # It is raised below, once the others have stopped.
        errors.append(error)
        for thread in others:
            if thread.is_alive():
                thread.join()
    if errors:
        raise errors[0]
