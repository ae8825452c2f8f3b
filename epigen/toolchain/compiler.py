"""The C compiler: which one a build would use, and how it is run."""

import os
import shlex
import shutil
import subprocess
import sysconfig
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from epigen.forking import STARTING_A_PROCESS

#: What is tried when the compiler that built Python is not on this machine.
USUAL_NAMES = ("cc", "gcc", "clang")
#: The variables by which setuptools, gcc and clang choose their tools, headers and libraries.
SETTINGS = (
    "CC", "LDSHARED", "ARCHFLAGS", "COMPILER_PATH", "GCC_EXEC_PREFIX", "CPATH", "C_INCLUDE_PATH", "LIBRARY_PATH",
    "SDKROOT", "MACOSX_DEPLOYMENT_TARGET",
)  # fmt: skip


def identity() -> list[str] | None:
    """Return what tells this compiler from any other, or None if there is none. It does not import setuptools."""
    command = _words(os.environ.get("CC", sysconfig.get_config_var("CC") or "cc"))
    program = next(filter(None, [*map(shutil.which, command[:1]), substitute()]), None)
    if program is None:
        return None
    # Any word may be a program, as in "ccache gcc".
    words = (program, *command[1:], *_words(os.environ.get("LDSHARED", "")))
    files = tuple(_stamp(Path(file)) for file in filter(None, map(shutil.which, words)))
    return [*files, _version((program, *command[1:]), files), *(os.environ.get(name, "") for name in SETTINGS)]


def substitute() -> str | None:
    """Return a compiler to use in place of Python's own, unless the user has named one."""
    return None if "CC" in os.environ or os.name == "nt" else next(filter(None, map(shutil.which, USUAL_NAMES)), None)


def _words(command: str) -> list[str]:
    try:
        return shlex.split(command)
    except ValueError:
        return []


def _stamp(file: Path) -> str:
    status = file.stat()
    return f"{file.resolve()} {status.st_size} {status.st_mtime_ns}"


@cache
def _version(command: tuple[str, ...], _files: tuple[str, ...]) -> str:
    """Return what a compiler says of itself, which sees through a wrapper. It is asked again if its files change."""
    try:
        return run([*command, "--version"], environment={"LC_ALL": "C"})[1]
    except OSError:
        return ""


def run(
    command: Sequence[str], folder: Path | None = None, environment: Mapping[str, str] | None = None
) -> tuple[int, str]:
    """Return the exit code of a tool and all that it prints. `environment` adds to this process's."""
    with STARTING_A_PROCESS:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env={**os.environ, **(environment or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
    with process:
        try:
            printed = process.communicate()[0]
        finally:
            process.kill()
    return process.returncode, printed.decode(errors="replace")
