"""The rightmost roots of an age model's characteristic equation, `det(I - response(p)) = 0`.

The determinant's turns along the imaginary axis count the roots to the right of it, which settles
stability. Its dips there, and the real points at which a gain passes 1, show where to look for roots.
"""

from collections.abc import Callable

import numpy as np

from epigen.analysis.age.galerkin import Array, Linearised
from epigen.analysis.equilibria.profiles import in_order

#: Frequencies at which the ripples of a finite life span are resolved, dips that are followed, and roots returned.
RIPPLES, STARTS, ROOTS = 400, 48, 6


def _response(near: Linearised) -> Callable[[Array], Array]:
    """Return the function that gives the eigenvalues of the response, from the states and integrals that matter."""
    size = len(near.births)
    # States that no integrand but the last reads, directly or not, cannot answer.
    links, read = (
        np.abs(near.slopes[..., :size]).sum(axis=(0, 1)) > 0,
        np.abs(near.slopes[..., size:]).sum(axis=(0, 1, 2)) > 0,
    )
    read = (
        read[: len(near.lines.integrals)]
        | (np.abs(near.birth_slopes).sum(axis=0) > 0)[size:][: len(near.lines.integrals)]
    )
    read |= np.array([any(lag.args[0] == part for lag in near.lines.lags) for part in near.lines.integrals])
    needed = links[size:][read].any(axis=0)
    for _ in range(size):
        needed |= links[:size][needed].any(axis=0)

    def gains(p: Array) -> Array:
        if not needed.any():
            return np.zeros((len(p), 1), complex)
        parts = [
            near.response(chunk, list(np.flatnonzero(needed))) for chunk in np.array_split(p + 0j, 1 + len(p) // 100)
        ]
        return np.linalg.eigvals(np.nan_to_num(np.concatenate(parts)[:, read][:, :, read], posinf=0, neginf=0))

    return gains


def rightmost(coarse: Linearised, fine: Linearised, conserved: bool) -> tuple[Array, bool | None]:
    """Return the rightmost roots found, and whether there is none to the right of the imaginary axis."""
    size, mesh = len(coarse.births), coarse.mesh
    span, rates = (
        mesh.edges[-1] - mesh.edges[0],
        np.abs(np.diagonal(coarse.slopes[..., :size, :size], axis1=2, axis2=3)),
    )
    slow = min(1 / span, rates[-1][rates[-1] > 0].min(initial=np.inf))
    gains = _response(coarse)

    def rough(p: Array) -> Array:
        # A conserved population has a root at 0, which is moved to the left.
        return np.prod(1 - gains(p), axis=1) * (1 + conserved * slow / p)  # type: ignore[no-any-return]

    with np.errstate(all="ignore"):
        trials = slow * 2.0 ** np.arange(60)
        top = trials[max(np.flatnonzero(np.abs(rough(1j * trials) - 1) > 0.3), default=0) :][:2][-1]
        growing = np.geomspace(slow / 1e4, top, int(20 * np.log10(1e4 * top / slow)))
        even = np.arange(1, RIPPLES) / span
        omega = np.unique(np.append(growing, even[even < top]))
        values = rough(1j * omega)
        for _ in range(12):
            if not len(wide := np.flatnonzero(np.abs(np.angle(values[1:] / values[:-1])) > 0.6)):
                break
            middle = (omega[wide] + omega[wide + 1]) / 2
            omega, values = np.insert(omega, wide + 1, middle), np.insert(values, wide + 1, rough(1j * middle))
        turns = (np.angle(values[-1]) - np.angle(values[1:] / values[:-1]).sum()) / np.pi
        newton = -values / np.gradient(values, 1j * omega)
        dips = 1 + np.flatnonzero(
            (np.abs(newton[1:-1]) < np.abs(newton[:-2])) & (np.abs(newton[1:-1]) < np.abs(newton[2:]))
        )
        waves = sorted((1j * omega + newton)[dips], key=lambda p: abs(p.real))[:STARTS]
        line = np.concatenate([-growing[::-1], growing])
        changes = np.flatnonzero(np.diff((gains(line).real > 1).sum(axis=1)))
        starts = [complex(min(p.real, 0) if turns < 0.25 else p.real, p.imag) for p in waves]
        roots = _refined(gains, np.array([*starts, *(line[changes] + line[changes + 1])[-ROOTS:] / 2], complex), slow)
        roots = _refined(_response(fine), roots[np.argsort(-roots.real)][:ROOTS], slow)
    roots = roots[np.abs(roots) > 1e-6 * slow * conserved]
    roots = np.concatenate([roots, roots[roots.imag > 0].conj()])
    eigenvalues, _ = in_order(roots)
    unstable = (eigenvalues.real >= 0).sum()
    return eigenvalues, False if unstable else True if abs(turns) < 0.25 else None


def _refined(gains: Callable[[Array], Array], starts: Array, slow: float) -> Array:
    """Return the distinct roots that Newton's method reaches, in the upper half of the plane."""
    found: list[complex] = []
    for _ in range(16):
        if not len(starts):
            break
        scale = np.abs(starts) + slow * 1e-3
        # The gain nearest to 1 has a simple root even where alike strains give the determinant a double one.
        gaps = gains(np.concatenate([starts, starts + 1e-7 * scale])) - 1
        here, there = gaps[np.arange(len(gaps)), np.abs(gaps).argmin(axis=1)].reshape(2, -1)
        step = 1e-7 * scale * here / (there - here)
        step /= np.maximum(1, np.abs(step) / (4 * slow) * (starts.imag != 0) * (np.abs(starts) > 40 * slow))
        starts, done = starts - step, np.abs(step) < 1e-8 * scale
        for root in starts[done & (np.abs(here) < 1e-4)]:
            root = complex(root.real, abs(root.imag) * (abs(root.imag) > 1e-8 * abs(root)))
            found += [root] * all(abs(root - other) > 1e-6 * abs(root) for other in found)
        starts = starts[~done & (np.abs(step) < 2 * scale)]
    return np.array(found, complex)
