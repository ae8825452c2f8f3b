"""Cython source to a shared library, with the compiler that setuptools is configured for."""

import contextlib
import gc
import os
import platform
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from epigen.errors import BuildError
from epigen.forking import lock_that_forks_await
from epigen.toolchain import compiler

#: The flags of any build; `setup.py` repeats them. There is no -ffast-math, since NaN must stay visible.
PORTABLE_FLAGS = (
    "-O2",
    "-g0",
    "-w",
    # A loop that may set errno, trap or wrap its counter around cannot be vectorised.
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-wrapv",
    # Packing the states of one member into a vector only slows it.
    "-fno-tree-slp-vectorize",
    # Merging all the bookkeeping into one function gains nothing, and takes a sixth of the build.
    "-fno-inline-functions-called-once",
)
#: The most characters of a tool's complaint that an error repeats.
MAX_CYTHON_MESSAGE, MAX_COMPILER_MESSAGE = 1200, 3000

_NO_COMPILER = """No C compiler: "{}" is not on PATH, and a new model or scheme needs one. Analysis works without.
Install one with "apt install gcc" (Debian, Ubuntu), "dnf install gcc" (Fedora), "xcode-select --install" (macOS)
or "conda install c-compiler", or name yours in the environment variable CC. On Windows, use WSL."""

#: Held while Cython, which keeps its state in globals, is imported or runs, and while setuptools is imported.
_GLOBAL_STATE = lock_that_forks_await()


def flags() -> tuple[str, ...]:
    """Return the flags of a build for this machine."""
    machine = platform.machine().lower()
    host = ("-march=native", "-mtune=generic", "-mprefer-vector-width=512") if machine in ("x86_64", "amd64") else ()
    return (*PORTABLE_FLAGS, *host, "-DFOR_THIS_MACHINE")


@cache
def processor() -> str:
    """Return what tells one instruction set from another."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(encoding="ascii", errors="replace") as info:
        first = info.read(1 << 14).split("\n\n")[0].splitlines()
        return "\n".join(line for line in first if line.startswith(("model name", "flags", "Features", "CPU part")))
    return f"{platform.machine()} {platform.processor()} {platform.node()}"


def _commands() -> tuple[list[str], list[str]]:
    """Return the commands that compile and that link."""
    with _GLOBAL_STATE:
        import setuptools  # noqa: F401  # It provides distutils, so it comes first.

        # isort: split
        from distutils.ccompiler import new_compiler
        from distutils.sysconfig import customize_compiler

        try:
            customize_compiler(tools := new_compiler())
        except ValueError as error:
            raise BuildError(f"CC, LDSHARED or a variable of flags cannot be read: {error}.") from None
    compile_, link = (list(getattr(tools, name, ["cc"])) for name in ("compiler_so", "linker_so"))
    if not shutil.which(compile_[0]):
        # Python remembers the compiler that built it, which this machine may not have.
        if (other := compiler.substitute()) is None:
            raise BuildError(_NO_COMPILER.format(compile_[0]))
        compile_[0] = link[0] = other
    return compile_, link


def build(source: str, module: str, folder: Path) -> Path:
    """Compile `source` as the module `module` inside `folder`, and return the library."""
    compile_, link = _commands()
    cythonize(source, module, folder)
    includes = dict.fromkeys(f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude"))
    _run([*compile_, *flags(), *includes, "-c", f"{module}.c", "-o", f"{module}.o"], folder)
    _run([*link, f"{module}.o", "-lm", "-o", f"{module}.so"], folder)
    return folder / f"{module}.so"


def cythonize(source: str, module: str, folder: Path) -> Path:
    """Translate the self-contained source of a module into C inside `folder`, and return the file."""
    path = folder / f"{module.rpartition('.')[2]}.pyx"
    path.write_text(source, encoding="utf-8")
    with _GLOBAL_STATE, _no_garbage_collection():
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
        failed, printed = compiler.run(command, Path(work), {"PYTHONPATH": search_path})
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


def _run(command: list[str], folder: Path) -> None:
    try:
        failed, printed = compiler.run(command, folder)
    except OSError as error:
        raise BuildError(_NO_COMPILER.format(command[0])) from error
    if failed:
        hint = '\nInstall Python\'s headers, as by "apt install python3-dev".' if "Python.h" in printed else ""
        raise BuildError(f"The C compiler failed: {' '.join(command)}\n{printed[-MAX_COMPILER_MESSAGE:]}{hint}")
