"""The time from a model's text to its first result, against that of building an empty Cython module.

Both are timed in one warm process, with the same compiler and an empty cache.
"""

import os
import statistics
import tempfile
from itertools import count

import numpy as np

import epigen
from benchmarks.published import FOLDER
from benchmarks.timing import duration, report, timed
from epigen.toolchain.cache import load_or_build

AGES = """
index i, j in 1..16
infection: S[i] -> E[i] : beta*S[i]*sum(C[i, j]*I[j]/N[j], j)
E[i] -> I[i] : sigma*E[i] in {0} stages
I[i] -> R[i] : gamma*I[i] in {0} stages
N[i] = S[i] + E[i] + I[i] + R[i]
beta = 0.03; sigma = 0.25; gamma = 0.2; C[i, j] = 1/(1 + (i - j)^2)
S[i](0) = 1e6; E[i](0) = 0; I[i](0) = 1; R[i](0) = 0
"""
REGIONS = """
index i, j in 1..16; index r, s in 1..{}; beta = 1e-4; sigma = 0.25; gamma = 0.2; C[i, j] = 1; M[r, s] = 1
S[i, r] -> E[i, r] : beta*S[i, r]*sum(C[i, j]*M[r, s]*I[j, s], j, s)
E[i, r] -> I[i, r] : sigma*E[i, r]; I[i, r] -> R[i, r] : gamma*I[i, r]
S[i, r](0) = 1; E[i, r](0) = 0; I[i, r](0) = 0; R[i, r](0) = 0
"""
_serial = count()


def patches(states):
    """SEIR in a ring of patches, with every state and flow written out."""
    lines, n = ["sigma = 0.25; gamma = 0.2; m = 0.01"], states // 4
    for k in range(n):
        lines += [
            f"S{k} -> E{k} : b{k}*S{k}*(I{k} + m*I{(k + 1) % n}); b{k} = {0.3 + k % 7 / 50}",
            f"E{k} -> I{k} : sigma*E{k}; I{k} -> R{k} : gamma*I{k}",
            f"S{k}(0) = 0.999; E{k}(0) = 0; I{k}(0) = 0.001; R{k}(0) = 0",
        ]
    return "\n".join(lines)


def empty():
    return min(timed(lambda: load_or_build(f"# cython: language_level=3\n# {next(_serial)}\n"))[1] for _ in range(2))


def first_result(text):
    """A new name makes a new source, which the cache does not have."""
    return timed(lambda: epigen.Model(text, f"model{next(_serial)}").simulate(np.linspace(0, 100, 101)))[1]


def main():
    with tempfile.TemporaryDirectory() as os.environ["EPIGEN_CACHE"]:
        first_result("x' = -x^2; x(0) = 1")
        pairs = [(first_result(path.read_text(encoding="utf-8")), empty()) for path in sorted(FOLDER.glob("*.epi"))]
        if pairs:
            own, unit = map(statistics.median, zip(*pairs))
            detail = f"{duration(own)} / {duration(unit)}; the slowest takes {duration(max(pairs)[0])}"
            report("Published models, the median / an empty module", own / unit, detail, at_most=4)
        for stages, target in ((1, 8), (3, None), (4, 8)):
            own, unit = first_result(AGES.format(stages)), empty()
            what = f"SEIR in 16 ages, E and I in {stages} stage(s) / an empty module"
            report(what, own / unit, f"{duration(own)} / {duration(unit)}", at_most=target)
        few, many = (first_result(REGIONS.format(regions)) for regions in (3, 300))
        report("16 ages by 300 regions / 16 by 3", many / few, f"{duration(many)} / {duration(few)}", at_most=2)
        for name, texts in (
            ("16 ages with stages", {16 * (2 + 2 * k): AGES.format(k) for k in (7, 15, 30)}),
            ("written out", {states: patches(states) for states in (124, 248, 500, 1000)}),
        ):
            for states, text in texts.items():
                own = first_result(text)
                report(f"{states:,} states, {name}: seconds", own, f"{duration(own / states)} a state", at_most=30)
    del os.environ["EPIGEN_CACHE"]
