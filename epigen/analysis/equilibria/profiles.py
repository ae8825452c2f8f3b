"""What every engine reports of a steady state, and the record of one whose states are arrays: by group, or over age."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epigen.errors import EpigenWarning, UnknownNameError, no_such
from epigen.system import Time


class SteadyRecord(ABC):
    stable: bool | None

    @property
    @abstractmethod
    def _sizes(self) -> Mapping[str, float]:
        """One number for each state."""

    def keys(self) -> list[str]:
        return list(self._sizes)

    @property
    def label(self) -> str:
        return stability_label(self.stable)

    @property
    def absent(self) -> tuple[str, ...]:
        return tuple(name for name, size in self._sizes.items() if size == 0)


@dataclass(frozen=True, eq=False, repr=False)
class SteadyProfile(SteadyRecord):
    """`point["I"]` is a state or a definition, by group or at the ages `grid["a"]`. `totals` sums the states."""

    values: Mapping[str, Any]
    totals: Mapping[str, float]
    eigenvalues: NDArray[np.complex128]
    stable: bool | None
    grid: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)

    def __getitem__(self, key: object) -> Any:
        if str(key) not in self.values:
            raise UnknownNameError(no_such("state or definition", str(key), self.values))
        return self.values[str(key)]

    @property
    def _sizes(self) -> Mapping[str, float]:
        return self.totals

    def __repr__(self) -> str:
        return described(self.label + ", in total", self.totals, self.eigenvalues)


def warn_of_no_endemic_state() -> None:
    warnings.warn("A strain can invade, and the search found no steady state with it.", EpigenWarning, stacklevel=1)


def stability_label(stable: bool | None) -> str:
    return {True: "Stable", False: "Unstable", None: "Undecided"}[stable]


def described(label: str, values: Mapping[str, float], eigenvalues: NDArray[np.complex128]) -> str:
    listed = ", ".join(f"{name} = {value:.8g}" for name, value in values.items())
    first = "".join(f"; leading eigenvalue {z if z.imag else z.real:.6g}" for z in eigenvalues[:1])
    return f"<{label}: {listed}{first}>"


def in_order(eigenvalues: Any, time: Time = Time.CONTINUOUS) -> tuple[NDArray[np.complex128], bool]:
    """Return eigenvalues with the rightmost first, or multipliers with the largest first, and whether all decay."""
    values = np.asarray(eigenvalues, dtype=complex)
    growth = time.growth(values)
    return values[np.lexsort((-values.imag, -growth))], bool((growth < 0).all())
