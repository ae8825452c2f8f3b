"""Refusing a run that would not fit in memory."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ..errors import ArgumentError

#: Up to this many bytes, nothing is checked.
SMALL = 1 << 26
_PROCESS, _CONTROL_GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_ADVICE = 'Ask for fewer times, or for less, as with keep=["I"] or keep=["peak(I)"].'


class _Controller(NamedTuple):
    """The files in which Linux accounts for the memory of a control group."""

    folder: str
    limit: str
    used: str
    #: The entries of memory.stat for cached files, which count as used and are given up on demand.
    reclaimable: tuple[str, ...]


#: Versions 2 and 1, by their names in a process's list of groups.
_CONTROLLERS = {
    "": _Controller("", "memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": _Controller(
        "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
    ),
}


def check_output(size: int, shape: tuple[int, ...], times: int) -> None:
    if size > SMALL and size > (free := _free_memory()):
        raise ArgumentError(
            f"The output of {math.prod(shape):,} run(s) at {times:,} times needs {size / 1e9:,.1f} GB, and "
            f"{free / 1e9:,.1f} GB are free. {_ADVICE}"
        )


def check_working_memory(size: int) -> None:
    if size > SMALL and size > (free := _free_memory()):
        raise ArgumentError(f"This run needs {size / 1e9:,.1f} GB to work in, and {free / 1e9:,.1f} GB are free.")


def out_of_memory() -> ArgumentError:
    """Return the error for an allocation that failed in spite of the checks."""
    return ArgumentError(f"This run needs more memory than is free. {_ADVICE}")


def _free_memory() -> float:
    """Return the bytes that this process can still have, by the tightest of the limits on it."""
    return max(0, min([_free_on_machine(), *_free_in_process(), *_free_in_control_groups()]))


def _free_on_machine() -> float:
    """Without psutil, this is all that the machine has."""
    try:
        import psutil
    except ImportError:
        with contextlib.suppress(AttributeError, ValueError, OSError):
            return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return math.inf
    return float(psutil.virtual_memory().available)


def _free_in_process() -> Iterator[int]:
    """Yield what `ulimit -v` and `ulimit -d` leave. Only Linux holds a process to them."""
    if sys.platform == "linux":
        import resource

        for kind, use in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - 1024 * _entry(_PROCESS / "status", use)


def _free_in_control_groups() -> Iterator[int]:
    """Yield what is left in this process's group and in each above it, as a container or a batch job has them."""
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, name = line.split(":", 2)
        for files in (_CONTROLLERS[c] for c in controllers.split(",") if c in _CONTROLLERS):
            # A container may see only its own part of the tree, as the root.
            group = PurePosixPath(name.lstrip("/"))
            for folder in (_CONTROL_GROUPS / files.folder / each for each in (group, *group.parents)):
                with contextlib.suppress(OSError, ValueError):
                    limit, used = (int((folder / file).read_text()) for file in (files.limit, files.used))
                    yield limit - used + sum(_entry(folder / "memory.stat", part) for part in files.reclaimable)


def _entry(table: Path, name: str) -> int:
    """Return the number after a name in one of the kernel's tables, or 0."""
    return next((int(words[1]) for words in map(str.split, _lines(table)) if words[:1] == [name]), 0)


def _lines(file: Path) -> list[str]:
    try:
        return os.fsdecode(file.read_bytes()).splitlines()
    except OSError:
        return []
