"""One time budget for a whole report, whose sections are derived side by side and come out in order."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from concurrent.futures import TimeoutError as NotReadyError
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

from epigen.algebra.budget import as_seconds, within
from epigen.algebra.workers.pool import start_worker
from epigen.analysis.writing.lines import paragraph
from epigen.analysis.writing.notation import Passage, as_printed
from epigen.errors import AnalysisError, BudgetError, BuildError, EpigenError

#: Seconds for a whole report, unless it is given a budget.
BUDGET = 60.0
#: The share of the time that is left which one derivation may take, so that a hard one cannot starve the rest.
SHARE = 0.6
#: The share of the budget that is kept for starting the program and for printing: 3 s of a minute.
RESERVE = 0.05
#: Sections that are derived at once. Each needs a process, which takes most of a second to start.
WORKERS = 2

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Pending:
    """A part of a report that is being derived. `what` names it, should it be skipped."""

    what: str
    future: "Future[list[Item]]"


Item: TypeAlias = Passage | Pending


class Schedule:
    def __init__(self, budget: float | None) -> None:
        self.budget = as_seconds(BUDGET if budget is None else budget)
        #: What was given up for lack of time or memory.
        self.skipped: list[str] = []
        self._end = time.monotonic() + (1 - RESERVE) * self.budget
        # Without a limit the work is done in this process, where threads would only take turns.
        self._turns = threading.Semaphore(WORKERS if math.isfinite(self.budget) else 1)
        if math.isfinite(self.budget):
            start_worker(WORKERS)

    @property
    def share(self) -> float:
        """The seconds for a derivation that starts now."""
        if (left := self._end - time.monotonic()) <= 0:
            raise BudgetError("The budget is spent.")
        return SHARE * left

    def within(self, what: str, work: Callable[[], Answer]) -> Answer:
        return within(self.share, what, work)

    def attempt(self, what: str, items: Callable[[], Iterable[Item]]) -> list[Item]:
        """Return some items, as far as they can be derived, and then the reason why the rest cannot."""
        found: list[Item] = []
        try:
            found.extend(item if isinstance(item, Pending) else as_printed(item) for item in items())
        except BudgetError:
            found.append(self.skip(what))
        except (AnalysisError, BuildError) as error:
            found.append(_not_derived(error))
        return found

    def derive(self, what: str, passages: Callable[[], Iterable[Passage]]) -> list[Item]:
        """As `attempt`, with all the work in one share of the budget."""
        return self.attempt(what, lambda: self.within(what, partial(_printed, passages)))

    def skip(self, what: str) -> Passage:
        self.skipped.append(what)
        return paragraph(f"Skipped {what}, which did not fit in the budget.")

    def start(self, what: str, items: Callable[[], Iterable[Item]]) -> Pending:
        """Derive some items in a thread. It is not an executor's, for which the end of the program would wait."""

        def run() -> None:
            try:
                with self._turns:
                    future.set_result(self.attempt(what, items))
            except BaseException as error:  # noqa: BLE001  # It is raised where the result is read.
                future.set_exception(error)

        future: Future[list[Item]] = Future()
        threading.Thread(target=run, name="epigen-report", daemon=True).start()
        return Pending(what, future)

    def in_order(self, items: Iterable[Item]) -> Iterator[list[Passage]]:
        """Yield the passages in runs: all that are ready, each time that the next must be waited for."""
        ready: list[Passage] = []
        for item in items:
            if not isinstance(item, Pending):
                ready.append(item)
                continue
            yield ready
            ready = []
            try:
                left = max(self._end - time.monotonic(), 0) if math.isfinite(self.budget) else None
                yield from self.in_order(item.future.result(left))
            except NotReadyError:
                ready = [self.skip(item.what)]
        yield ready

    def close(self) -> None:
        """Start no further derivation."""
        self._end = time.monotonic()


def _printed(passages: Callable[[], Iterable[Passage]]) -> list[Passage]:
    """Return the passages as far as they can be derived, and then the reason why the rest cannot."""
    found: list[Passage] = []
    try:
        found.extend(map(as_printed, passages()))
    except BudgetError:
        raise
    except AnalysisError as error:
        found.append(_not_derived(error))
    return found


def _not_derived(error: EpigenError) -> Passage:
    return paragraph(f"Not derived. {error}")
