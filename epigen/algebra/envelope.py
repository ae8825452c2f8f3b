"""The envelope of a sparse matrix, which holds all fill-in of its LU factors (George and Liu 1981, chapter 4)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Envelope:
    """Unknown `k` is eliminated in turn `place[k]`. Row and column `i` of that order start at `first[i]`."""

    place: Integers
    first: Integers

    @property
    def widths(self) -> Integers:
        return np.arange(len(self.first)) - self.first

    @property
    def work(self) -> int:
        """Roughly the multiplications of a factorisation. A long row that meets only short ones costs little."""
        totals = np.concatenate([[0], np.cumsum(self.widths)])
        return int(np.minimum(self.widths**2, 2 * (totals[:-1] - totals[self.first])).sum() + totals[-1])


def envelope(size: int, rows: Integers, columns: Integers) -> Envelope:
    """Return the envelope of some entries and their transposes, in reverse Cuthill-McKee order."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    both = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    graph = csr_matrix((np.ones(len(both[0]), bool), both), (size, size))
    # An unknown that most others depend on, such as a shared reservoir, would make all of them neighbours.
    is_hub = np.diff(graph.indptr) > max(size // 8, 16)
    others = np.flatnonzero(~is_hub)
    ordered = others[reverse_cuthill_mckee(graph[others][:, others], symmetric_mode=True)] if len(others) else others
    place = np.argsort(np.concatenate([ordered, np.flatnonzero(is_hub)]))
    first = np.arange(size)
    np.minimum.at(first, place[both[0]], place[both[1]])
    return Envelope(place, first)
