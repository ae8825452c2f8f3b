"""Which of the kernel's files a module includes, and the text of a module with those files written into it."""

import hashlib
import re
import textwrap
from pathlib import Path

from epigen.kernel.interface import Constants, Stepping

FOLDER = Path(__file__).parent

_DIGEST = "\nDIGEST = "
_INCLUDE = re.compile(r'^include "epigen/kernel/(.+)"$', re.MULTILINE)
_HEADER = re.compile(r'^cdef extern from "epigen/kernel/(.+)" nogil:$', re.MULTILINE)
_TIME_LOOPS = {
    Stepping.FIXED: ("time_loop", "crossings"),
    Stepping.ADAPTIVE: ("time_loop", "crossings", "dense_output", "stiffness", "stretches", "peaks"),
    Stepping.GILLESPIE: ("windows", "time_loop"),
}


def driver_files(stepping: Stepping) -> list[str]:
    files = [f"{stepping.value}/{name}" for name in _TIME_LOOPS[stepping]]
    files += ["jumps/switches", *([] if stepping is Stepping.GILLESPIE else ["jumps/bisection"])]
    files += ["delays/records", "delays/breakpoints"]
    files = ["bookkeeping", "members", "chains", *files, "slices", "memory", "entry_points"]
    return ["shortest_step.pxi", *(f"driver/{name}.pxi" for name in files)]


def inlined_files(constants: Constants) -> list[str]:
    """Return the files that follow a model's routines. A file named "without" stands in for an absent feature."""
    stepping, chain = constants.stepping.value, constants.chain
    files = ["storage/grid" if constants.axes else "storage/plain", f"{stepping}/steps"]
    if chain and constants.stepping is Stepping.GILLESPIE:
        files += ["gillespie/draws", "gillespie/sum_tree" if chain.tree_levels else "gillespie/direct"]
    if constants.stepping is Stepping.ADAPTIVE:
        files.append("adaptive/monitors" if constants.monitors else "adaptive/without_monitors")
    files += ["delays/history", f"{stepping}/delays"] if constants.delays else ["delays/without"]
    optional = {
        "tables": constants.tables,
        "densities": constants.data,
        "equations/dot": constants.dense_matrices or constants.envelopes,
        "equations/envelope_lu": constants.envelopes,
        "equations/dense_lu": constants.dense_matrices,
        "equations/banded_lu": constants.banded_matrices,
        "equations/newton": constants.implicit,
        "stochastic/uniform": chain,
        "stochastic/normal": chain and chain.draws_normals,
        "stochastic/binomial": chain and chain.draws_counts,
        "binding": True,
        "stochastic/binding": chain,
    }
    files += [name for name, needed in optional.items() if needed]
    return ["shortest_step.pxi", *(f"inlined/{name}.pxi" for name in files)]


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
