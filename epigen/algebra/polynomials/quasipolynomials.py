"""The rightmost roots of `det(p - sum(A*exp(-p*delay))) = 0`.

They are found as eigenvalues of a Chebyshev collocation of the history (Breda, Maset and Vermiglio 2005),
and refined by Newton's method on the equation itself.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
#: The largest collocation, and the most roots returned.
MAX_SIZE, MAX_ROOTS = 1_500, 12


def rightmost_roots(matrices: Mapping[float, Array]) -> tuple[Array, bool]:
    """Return the roots, and whether the collocation resolves all that could lie right of the imaginary axis."""
    size, longest = len(matrices[0]), max(matrices)
    lagged = np.flatnonzero(sum((np.abs(A).sum(axis=0) for delay, A in matrices.items() if delay), np.zeros(size)))
    if not len(lagged):
        return np.linalg.eigvals(matrices[0]).astype(complex), True
    # No root in the right half of the plane is further from 0 than this.
    radius = np.abs(np.linalg.eigvals(sum(map(np.abs, matrices.values())))).max()
    wanted = 24 + int(0.7 * radius * longest)
    points = min(wanted, max(MAX_SIZE // len(lagged), 12))
    nodes = longest * (np.cos(np.pi * np.arange(points + 1) / points) - 1) / 2
    weights = (-1.0) ** np.arange(points + 1) * np.r_[0.5, np.ones(points - 1), 0.5]
    differentiation = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(points + 1))
    differentiation -= np.diag(differentiation.sum(axis=1))
    selection = np.eye(size)[lagged]
    top = np.hstack([matrices[0], np.zeros((size, points * len(lagged)))])
    for delay, A in matrices.items():
        if not delay:
            continue
        # The barycentric formula (Berrut and Trefethen 2004) gives the history at the delay.
        interpolation = weights / np.where(nodes == -delay, 1e-200, -delay - nodes)
        interpolation /= interpolation.sum()
        top += np.hstack([interpolation[0] * A, np.kron(interpolation[1:], A[:, lagged])])
    history = np.hstack(
        [np.kron(differentiation[1:, :1], selection), np.kron(differentiation[1:, 1:], np.eye(len(lagged)))]
    )
    guesses = np.linalg.eigvals(np.vstack([top, history]))
    guesses = guesses[(guesses.imag >= 0) & ((np.abs(guesses) * longest < 1.5 * points) | (guesses.real > -2 * radius))]
    roots = [
        root
        for guess in guesses[np.argsort(-guesses.real)][: 2 * MAX_ROOTS + size]
        if (root := _refined(matrices, guess, radius)) is not None
    ]
    roots = sorted(roots, key=lambda root: -root.real)[:MAX_ROOTS]
    return np.array([*roots, *(root.conjugate() for root in roots if root.imag)], complex), points == wanted


def _refined(matrices: Mapping[float, Array], guess: complex, radius: float) -> complex | None:
    """Return the root that Newton's method on the determinant finds, unless it is far from the guess."""
    root, identity = complex(guess), np.eye(len(matrices[0]))
    with np.errstate(all="ignore"):
        for _ in range(40):
            parts = {delay: A * np.exp(-root * delay) for delay, A in matrices.items()}
            try:
                log_derivative = np.trace(
                    np.linalg.solve(
                        root * identity - sum(parts.values()), identity + sum(d * A for d, A in parts.items())
                    )
                )
            except np.linalg.LinAlgError:
                break
            root -= 1 / log_derivative
            if not abs(1 / log_derivative) > 1e-14 * (abs(root) + radius):
                break
    if not abs(root - guess) <= 1e-3 * (abs(guess) + radius):
        return None
    return complex(root.real, root.imag if guess.imag else 0)
