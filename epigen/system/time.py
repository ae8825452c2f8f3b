"""The two types of time, and what each makes of a rate and of an eigenvalue."""

from enum import Enum

import numpy as np
import sympy as sp
from numpy.typing import NDArray

#: A multiplier whose modulus is 1 to this many decimals lies on the unit circle.
DECIMALS = 14


class Time(Enum):
    #: The rates are derivatives.
    CONTINUOUS = "continuous"
    #: The rates are the changes from one step to the next.
    DISCRETE = "discrete"

    def equation(self, x: sp.Symbol, rate: sp.Expr) -> tuple[str, sp.Expr]:
        """Return the two sides of a state's equation."""
        return (f"next({x})", x + rate) if self is Time.DISCRETE else (f"{x}'", rate)

    @property
    def neutral(self) -> int:
        """The eigenvalue of a mode that does not change. Adding it to those of the rates gives those of the model."""
        return int(self is Time.DISCRETE)

    def growth(self, eigenvalues: NDArray[np.complex128]) -> NDArray[np.float64]:
        """Return for each eigenvalue, or multiplier of a step, a number that is positive if its mode grows."""
        return np.abs(eigenvalues).round(DECIMALS) - 1 if self is Time.DISCRETE else eigenvalues.real
