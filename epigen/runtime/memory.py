"""Refusing a run that would not fit in memory."""

import contextlib
import math
import os
import re
from pathlib import Path

from ..errors import ArgumentError

#: Up to this many bytes, nothing is checked.
SMALL = 1 << 26


def check_output(size: int, shape: tuple[int, ...], times: int) -> None:
    if size > SMALL and size > (free := _free_memory()):
        raise ArgumentError(
            f"The output of {math.prod(shape):,} run(s) at {times:,} times needs {size / 1e9:,.1f} GB, and "
            f'{free / 1e9:,.1f} GB are free. Ask for fewer times, or for less, as with keep=["I"] or keep=["peak(I)"].'
        )


def check_working_memory(size: int) -> None:
    if size > SMALL and size > (free := _free_memory()):
        raise ArgumentError(f"This run needs {size / 1e9:,.1f} GB to work in, and {free / 1e9:,.1f} GB are free.")


def _free_memory() -> float:
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file, pattern, unit in (
        ("/proc/meminfo", r"MemAvailable: *(\d+)", 1024),
        ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
    ):
        with contextlib.suppress(OSError):
            limits += [unit * int(number) for number in re.findall(pattern, Path(file).read_text())]
    return min(limits)
