"""Refusing a run that would not fit in memory."""

import contextlib
import math
import os
from pathlib import Path

from ..errors import ArgumentError

#: Up to this many bytes, nothing is checked.
SMALL = 1 << 26
#: psutil sees the whole machine. These hold a container's limit, in versions 2 and 1 of Linux's control groups.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
    """Return the bytes that are available, within a container's limit. Without psutil, all that the machine has."""
    limits = [math.inf]
    try:
        import psutil
    except ImportError:
        with contextlib.suppress(AttributeError, ValueError, OSError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    else:
        limits.append(psutil.virtual_memory().available)
    for file in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limits)
