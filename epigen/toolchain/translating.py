"""Cython source to C."""

import contextlib
import gc
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from epigen.errors import BuildError
from epigen.toolchain import processes

#: The most characters of Cython's complaint that an error repeats.
MAX_CYTHON_MESSAGE = 1200


def cythonize(source: str, module: str, folder: Path) -> Path:
    """Translate the self-contained source of a module into C inside `folder`, and return the file."""
    path = folder / f"{module.rpartition('.')[2]}.pyx"
    path.write_text(source, encoding="utf-8")
    with processes.GLOBAL_STATE, _no_garbage_collection():
        from Cython.Compiler.Main import CompilationOptions, compile_single, default_options

        options = CompilationOptions(default_options, use_listing_file=True, errors_to_stderr=False)
        result = compile_single(str(path), options, module)
    if result.num_errors:
        raise _rejected(Path(result.listing_file).read_text(encoding="utf-8", errors="replace"))
    return path.with_suffix(".c")


def portable_c(package: str, sources: Mapping[str, str]) -> dict[str, str]:
    """Return the C of each module of a package, with no path of this machine in it.

    Cython names a file by the way to it from the current folder, so it runs in a process that has a folder of its own.
    """
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)
    with tempfile.TemporaryDirectory() as work:
        (folder := Path(work, package)).mkdir()
        (folder / "__init__.pxd").touch()
        for module, source in sources.items():
            (folder / f"{module}.pyx").write_text(source, encoding="utf-8")
        command = [sys.executable, "-m", "cython", *(f"{package}/{module}.pyx" for module in sources)]
        failed, printed = processes.run(command, Path(work), {"PYTHONPATH": search_path})
        if failed:
            raise _rejected(printed)
        return {module: (folder / f"{module}.c").read_text(encoding="utf-8") for module in sources}


def _rejected(complaint: str) -> BuildError:
    return BuildError(
        f"Cython rejected the emitted code, which is a fault in epigen:\n{complaint[:MAX_CYTHON_MESSAGE]}"
    )


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Cython's syntax tree sets off many collections, each of which searches all of sympy's objects in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
