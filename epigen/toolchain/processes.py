"""The tools of a build as processes, and their command lines."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from epigen.errors import BuildError
from epigen.forking import STARTING_A_PROCESS, lock_that_forks_await

#: Held while Cython, which keeps its state in globals, is imported or runs, and while setuptools is imported.
GLOBAL_STATE = lock_that_forks_await()


def words_of(variable: str) -> list[str]:
    """Return the words of a variable of the environment. On Windows a backslash is part of a path."""
    text = os.environ.get(variable, "")
    try:
        return shlex.split(text.replace("\\", "\\\\") if sys.platform == "win32" else text)
    except ValueError as error:
        raise BuildError(f"The environment variable {variable} cannot be read: {error}.") from None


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
