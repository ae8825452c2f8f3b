"""The spectral radius of `F V^-1` as a number, and what must hold for it to be a reproduction number."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epigen.errors import AnalysisError, ArgumentError

Matrix = NDArray[Any]
#: An entry or a growth rate this small against the rates beside it is rounding error, and so is R0 - 1 up to the other.
ROUNDING, NEAR_ONE = 1e-12, 1e-7


class SplitError(AnalysisError):
    """`F` and `V` do not meet the conditions of van den Driessche and Watmough (2002), theorem 2."""

    def __init__(self, fault: str = "") -> None:
        super().__init__(fault)


class NegativeInfectionsError(SplitError):
    """What was read as new infections is a loss at the disease-free state."""


ADVICE = 'Give the rates of new infections, as with new_infections={"I": "beta*S*I"}.'


def negative_infections(target: str, driver: str) -> SplitError:
    return NegativeInfectionsError(
        f'New infections into "{target}" fall as "{driver}" rises (F has a negative entry). Check the values. {ADVICE}'
    )


def negative_transition(target: str, driver: str) -> SplitError:
    return SplitError(
        f'The transitions take from "{target}" as "{driver}" rises (V is not an M-matrix). Check the values. {ADVICE}'
    )


def never_ending() -> SplitError:
    return SplitError(
        "Some infection never ends, or keeps itself up without new infections (V is singular, or not an M-matrix), so "
        f"the reproduction number is not finite. {ADVICE}"
    )


def check_given(seeded: Sequence[object], negative: Sequence[object]) -> None:
    """Raise if the state that a user gives has some infected states that are not 0, or some negative ones."""
    for x in seeded:
        raise ArgumentError(f'at= gives the state without infection, so the infected "{x}" must be 0 in it.')
    for x in negative:
        raise ArgumentError(f'at= makes "{x}" negative.')


def generation_matrix(F: Matrix, V: Matrix) -> tuple[NDArray[np.intp], Matrix]:
    """Return the states that new infections enter, and the rows of `F V^-1` for these."""
    rows = np.flatnonzero(F.any(axis=1))
    return rows, np.linalg.solve(V.T, F[rows].T).T


def checked_radius(F: Matrix, V: Matrix, names: Sequence[str], growth: float | None = None) -> float:
    """Return the spectral radius of `F V^-1`, if the split is admissible and the `growth` rate has its sign.

    `growth` is that of the model's own linearisation, with its delays or in discrete time. By default it is that
    of `F - V`.
    """
    noise = ROUNDING * (np.abs(F) + np.abs(V)).max(axis=0, initial=0)
    for i, j in np.argwhere(-noise > F):
        raise negative_infections(names[i], names[j])
    for i, j in np.argwhere(V - np.diag(np.diag(V)) > noise):
        raise negative_transition(names[i], names[j])
    try:
        # A matrix with these signs is a non-singular M-matrix just if the times that it gives are positive and finite.
        times = np.linalg.solve(V, np.ones(len(V)))
    except np.linalg.LinAlgError:
        raise never_ending() from None
    if not (times > 0).all() or (np.abs(V) @ times).max() * ROUNDING > 1e3:
        raise never_ending()
    rows, K = generation_matrix(F, V)
    radius = float(np.abs(np.linalg.eigvals(K[:, rows])).max(initial=0))
    if growth is None:
        growth = float(np.linalg.eigvals(F - V).real.max())
    if growth * (radius - 1) < 0 and abs(growth) > 1e3 * noise.max() and not math.isclose(radius, 1, rel_tol=NEAR_ONE):
        fate = "grows" if growth > 0 else "dies out"
        raise SplitError(
            f"The next-generation matrix gives {radius:.6g}, but a small infection {fate}, so that is no threshold. "
            "A rate may take more from a state than it holds, in a step or after a delay."
        )
    return radius


def growth_of_a_step(jacobian: Matrix) -> float:
    """Return by what share a step of a model in discrete time makes a small infection grow."""
    return float(np.abs(np.linalg.eigvals(jacobian + np.eye(len(jacobian)))).max()) - 1
