"""A compiled model and scheme, ready to run."""

import contextlib
import os
import sys
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ArgumentError, EpigenWarning, SimulationError
from .abi import Entry, Status
from .execution import diagnosis
from .execution.distributing import distribute, drive_scenarios
from .execution.driving import Outcome, drive
from .execution.progress import Progress
from .execution.threads import cores
from .inputs.arguments import as_count, as_flag
from .inputs.repeats import CachedRequest, cached_request
from .inputs.request import Options, Request, Times, Values, read_request
from .inputs.scenarios import read_scenarios
from .inputs.selection import select
from .memory import out_of_memory
from .output.result import Result
from .signature import Columns, Kernel, Signature

MAX_THREADS = 1024
_PACKAGE = str(Path(__file__).parents[1])
#: What is a fault of the values or of the model, and so an error for a whole sweep. To drop the runs that met one by
#: chance would bias the rest.
_FAULTS = (
    ([Status.BREAKS_BOUND], "are out of bounds", ArgumentError),
    ([Status.STARTS_UNCOUNTED], "cannot start", ArgumentError),
    (
        [Status.LEFT_UNCOUNTED, Status.NEGATIVE_RATE, Status.UNDEFINED_RATE, Status.UNBOUNDED_RATE, Status.OVERDRAWN],
        "cannot go on",
        SimulationError,
    ),
)


class Solver:
    """Runs one model with one scheme, for any values. It can be pickled, and used from several threads.

    1. `times` are the output times, in order. A run starts at `times[0]`. With dates, t is in days from the first.
    2. `parameters` and `initial` give values by name, and the model's own fill the rest.
    3. A fixed-step scheme takes steps of `dt`, and a shorter one to land on an output or a timed jump.
    4. An adaptive one keeps each state's local error below `atol + rtol*|state|`, in steps of at most
       `dt`, and gives up after `max_steps`. Its outputs do not affect its steps, unless they hold an incidence.
    5. An output at the moment of an event shows the state after it.
    6. `keep` lists the outputs to return: names, or `peak(name)`, `peak_time(name)` and `final(name)`.
    7. Nothing is clipped. A state that goes negative, unless it is declared `real`, gives a warning.
    8. In space, `grid` is the number of intervals along each axis.
    9. A value may be an array over its groups, over the nodes or over both, in that order and after the axes of a
       sweep. A dict, a Series or a DataFrame gives groups by their labels.
    10. A stochastic run is decided by its `seed`, which is drawn if not given, and by its index in a sweep. It can
        keep `extinction_time(name)` too.

    `advisor` may return warnings about a request before it is run.
    """

    def __init__(
        self,
        signature: Signature,
        kernels: Sequence[Kernel],
        advisor: Callable[["Solver", Request], list[str]] | None = None,
    ) -> None:
        self.signature = signature
        self._kernels = tuple(kernels)
        self._advisor = advisor
        self._last: CachedRequest | None = None

    @property
    def source(self) -> str:
        """The emitted Cython; for `auto`, that of the scheme with which it starts."""
        return self._kernels[0].source

    def prepare(self) -> None:
        """Compile what `simulate` needs, so that its first call is as quick as the others."""
        self._kernels[0].module, self._kernels[0].driver

    def simulate(
        self,
        times: Times,
        parameters: Values | None = None,
        initial: Values | None = None,
        *,
        dt: float | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_steps: int | None = None,
        keep: Iterable[str] | str | None = None,
        grid: Any = None,
        progress: bool | None = None,
        seed: int | None = None,
    ) -> Result:
        """Return one run. If it cannot reach the last time, raise a `SimulationError` that says why."""
        kept = keep if type(keep) is list or type(keep) is tuple else (keep,)
        controls, last = (dt, rtol, atol, max_steps, grid, seed, type(keep), *kept), self._last
        try:
            if not (request := last and last.repeated(times, parameters, initial, controls)):
                options = Options(parameters, initial, dt, rtol, atol, max_steps, keep, grid, seed)
                request = read_request(self.signature, times, options, wide=False)
                self._last = cached_request(self.signature, request, times, parameters, initial, controls)
            return self._run(request, 1, None, progress)
        except MemoryError:
            raise out_of_memory() from None

    def sweep(
        self,
        times: Times,
        parameters: Values | None = None,
        initial: Values | None = None,
        *,
        dt: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_steps: int | None = None,
        keep: Iterable[str] | str | None = None,
        grid: Any = None,
        threads: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
        runs: int | None = None,
        seed: int | None = None,
        scenarios: Mapping[str, Values] | None = None,
    ) -> Result:
        """Return a run for each element of the arrays among the values and `dt`, broadcast as in numpy.

        A member that fails is flagged in `Result.failed`. No member depends on another, on `threads`
        (by default all cores, or one for each block on an executor) or on `executor`.
        A stochastic scheme makes `runs` of each element, along a further, last axis.

        `scenarios` are sets of values by name, as in `{"baseline": {}, "lockdown": {"beta": 0.2, "I(0)": 5}}`. They
        make the first axis. Each overrides `parameters` and `initial`, and may have tables of its own. All draw the
        same random numbers, so each equals the sweep with its values and the same `seed`.
        """
        if threads is None:
            threads = cores() if executor is None else 1
        threads = as_count("threads", threads, 1, MAX_THREADS)
        options = Options(parameters, initial, dt, rtol, atol, max_steps, keep, grid, seed, runs)
        try:
            if scenarios is None:
                request = read_request(self.signature, times, options, wide=True)
            else:
                request = read_scenarios(self.signature, times, options, scenarios)
            return self._run(request, threads, executor, progress)
        except MemoryError:
            raise out_of_memory() from None

    def _run(self, request: Request, threads: int, executor: Any, shown: bool | None) -> Result:
        for message in self._advisor(self, request) if self._advisor else ():
            warn(message)
        progress = Progress(self.signature.model, None if shown is None else as_flag("progress", shown))
        try:
            if executor is not None:
                outcome = distribute(self._kernels, request, executor, threads, progress)
            elif request.scenarios and request.streams:
                outcome = drive_scenarios(self._kernels, request, threads, progress)
            else:
                outcome = drive(self._kernels, request, threads, progress)
        finally:
            progress.close()
        if outcome.has_remarks:
            self._report_problems(request, outcome)
        return Result(self.signature, outcome.schemes, request, outcome)

    def initial_state(self, request: Request, member: int) -> tuple[Result, float]:
        """Return the states from which one member of a request starts, and its `dt`."""
        index = np.unravel_index(member, request.shape)
        own = {place: float(np.broadcast_to(values, request.shape)[index]) for place, values in request.varied.items()}
        scenario, count = int(index[0]) if request.scenarios else 0, self.signature.size
        tables = {x: each[scenario * count(x) % len(each) :][: count(x)] for x, each in request.tables.items()}
        start = replace(
            request,
            times=request.times[:1],
            shape=(),
            row=array("d", (own.get(place, value) for place, value in enumerate(request.row))),
            varied={},
            kept=select(self.signature, self.signature.states)[0],
            summarised=Columns(),
            wide=False,
            output_nodes=request.stored_nodes,
            profiles={p: np.broadcast_to(v, (*request.shape, v.shape[-1]))[index] for p, v in request.profiles.items()},
            interpolation=None,
            tables=tables,
            scenarios=(),
        )
        outcome = drive(self._kernels[:1], start, 1, Progress("", shown=False))
        return Result(self.signature, outcome.schemes, start, outcome), start.row[0]

    def _report_problems(self, request: Request, outcome: Outcome) -> None:
        """Raise or warn about what the reports hold."""
        report = outcome.report
        for statuses, what, error in _FAULTS:
            if len(members := np.flatnonzero(np.isin(report[:, Entry.STATUS], statuses))):
                cause = diagnosis.failure(self.signature, report[members[0]], request.stored_nodes)
                raise error(_which_members(request, members, what) + cause)
        if not request.wide and report[0, Entry.STATUS]:
            raise SimulationError(diagnosis.failure(self.signature, report[0], request.stored_nodes))
        for entry, what, explain in (
            (Entry.STATUS, "failed (see .failed and .errors)", diagnosis.failure),
            (Entry.NEGATIVE, "went negative", diagnosis.negative),
            (Entry.UNDEFINED_OUTPUT, "have an undefined output", diagnosis.undefined_output),
        ):
            if len(members := np.flatnonzero(report[:, entry])):
                warn(
                    _which_members(request, members, what)
                    + explain(self.signature, report[members[0]], request.stored_nodes)
                )

    def __repr__(self) -> str:
        return f"<Solver of {self.signature.model} by {self.signature.scheme}>"


def _which_members(request: Request, members: Any, what: str) -> str:
    if not request.shape:
        return ""
    first = [int(i) for i in np.unravel_index(members[0], request.shape)]
    scenario = f', of the scenario "{request.scenarios[first[0]][:100]}"' if request.scenarios else ""
    return f"{len(members):,} of {np.prod(request.shape):,} members {what}. In member {first}{scenario}: "


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence the warnings of runs whose results are examined anyway."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", EpigenWarning)
        yield


def warn(message: str) -> None:
    """Warn, in the name of the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE + os.sep):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, EpigenWarning, stacklevel=level)
