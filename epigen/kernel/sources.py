"""Which of the kernel's files a module includes, and the text of a module with those files written into it."""

import hashlib
import re
import textwrap
from pathlib import Path

from epigen.kernel.interface import Constants

FOLDER = Path(__file__).parent

_DIGEST = "\nDIGEST = "
_INCLUDE = re.compile(r'^include "epigen/kernel/(.+)"$', re.MULTILINE)
_HEADER = re.compile(r'^cdef extern from "epigen/kernel/(.+)" nogil:$', re.MULTILINE)


def included_files(constants: Constants) -> list[str]:
    """Return the files that follow a model's routines. A file named "without" stands in for an absent feature."""
    stepping = "adaptive" if constants.adaptive else "fixed"
    files = ["storage/grid" if constants.axes else "storage/lanes", "members", f"{stepping}/time_loop"]
    if constants.adaptive:
        files += ["adaptive/stiffness", "adaptive/stretches", "adaptive/peaks"]
        files.append("adaptive/monitors" if constants.monitors else "adaptive/without_monitors")
    files.append("jumps/switches" if constants.switches or constants.events else "jumps/without_switches")
    files += ["jumps/bisection", f"{stepping}/crossings"] if constants.watched else ["jumps/without_crossings"]
    files += ["delays/history", "delays/breakpoints", f"{stepping}/delays"] if constants.delays else ["delays/without"]
    optional = {
        "jumps/tables": constants.tables,
        "equations/dense_lu": constants.dense_matrices,
        "equations/banded_lu": constants.banded_matrices,
        "equations/newton": constants.implicit,
    }
    files += [name for name, needed in optional.items() if needed]
    return [f"{name}.pxi" for name in (*files, "entry_points")]


def self_contained(source: str) -> str:
    """Return a module with the text of each kernel file in place of the line that includes it."""
    source = _INCLUDE.sub(lambda line: f"\n# ---- epigen/kernel/{line[1]}\n\n{_read(line[1])}", source)
    return _HEADER.sub(lambda line: _verbatim(_read(line[1])), source)


def with_digest(source: str) -> str:
    """Return a module that ends by defining `DIGEST`."""
    return f'{source}{_DIGEST}"{digest_of(source)}"\n'


def digest_of(source: str) -> str:
    """Return the digest of a module and of the files that it includes, without the line that defines `DIGEST`."""
    return hashlib.sha256(self_contained(source).partition(_DIGEST)[0].encode()).hexdigest()


def _verbatim(header: str) -> str:
    return "cdef extern from * nogil:\n" + textwrap.indent(f'"""\n{header}"""', "    ")


def _read(name: str) -> str:
    return (FOLDER / name).read_text(encoding="utf-8")
