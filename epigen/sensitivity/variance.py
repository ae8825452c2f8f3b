"""Sobol's indices, by the design and the estimators of Saltelli et al. (2010) as `scipy.stats` has them.

Two blocks of points, A and B, come from a scrambled Sobol sequence. Each factor has a further block: A, with that
factor's column from B. A *row* is one point of each block.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epigen.runtime.inputs.values import Array

#: Those of the bootstrap. The end of a 95% interval is then good to a twentieth of its width.
RESAMPLES = 400


def saltelli_design(rows: int, factors: int, generator: np.random.Generator) -> Array:
    """Return the blocks one after another. The rows are a power of 2."""
    from scipy.stats import qmc

    a, b = np.hsplit(qmc.Sobol(2 * factors, seed=generator, bits=64).random(rows), 2)
    return np.vstack([a, b, *(np.where(np.arange(factors) == k, b, a) for k in range(factors))])


@dataclass(frozen=True)
class Decomposition:
    """`outputs` are by block, output and row."""

    outputs: Array
    seed: int

    @cached_property
    def indices(self) -> Array:
        """The first-order and the total indices, each by factor and output."""
        return _indices(self.outputs)

    def interval(self, kind: int, level: float) -> Array:
        """Return the two ends for one kind of index, as percentiles of a bootstrap over the rows."""
        return np.asarray(np.quantile(self._resampled[:, kind], [(1 - level) / 2, (1 + level) / 2], axis=0))

    @cached_property
    def _resampled(self) -> Array:
        generator, rows = np.random.default_rng(self.seed), self.outputs.shape[-1]
        return np.array([_indices(self.outputs[..., generator.integers(rows, size=rows)]) for _ in range(RESAMPLES)])


def _indices(outputs: Array) -> Array:
    """They are NaN where an output has no variance."""
    from scipy.stats import sobol_indices

    # scipy overwrites its input, and fails on a single index. So it gets a copy with one more output.
    padded = np.concatenate([outputs, outputs[:, :1]], axis=1)
    with np.errstate(all="ignore"):
        found = sobol_indices(func={"f_A": padded[0], "f_B": padded[1], "f_AB": padded[2:]}, n=outputs.shape[-1])
    both = np.reshape([found.first_order, found.total_order], (2, padded.shape[1], -1))[:, :-1].swapaxes(1, 2)
    return np.where(np.ptp(outputs[:2], axis=(0, 2)) > 0, both, np.nan)
