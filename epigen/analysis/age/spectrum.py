"""The rightmost roots of an age model's characteristic equation, written as `det(I - G(p)) = 0`.

The determinant's turns along the imaginary axis count the roots to the right of it, which settles stability (the
Nyquist criterion). Its dips there, and the real points at which an eigenvalue of the loop gain `G` passes 1, show where
to look for roots.
"""

from collections.abc import Callable

import numpy as np

from epigen.algebra.relaxation import Array
from epigen.analysis.age.galerkin import Linearised
from epigen.analysis.equilibria.profiles import in_order

#: Frequencies at which the ripples of a finite life span are resolved, dips that are followed, and roots returned.
RIPPLES, STARTS, ROOTS = 400, 48, 6
#: About how many numbers are held at once, for as many values of `p` as that allows.
CHUNK = 2_000_000


def _loop_gains(near: Linearised, slow: float) -> Callable[[Array], Array]:
    """Return the function that gives the eigenvalues of `G`, from the fields and the unknowns that feed back."""
    model, size, count = near.model, len(near.model.fields), len(near.model.ordinary)
    links, ordinary = np.asarray(near.derivatives.any(axis=(0, 1))), near.gains.derivatives - near.losses.derivatives
    inputs = np.vstack([links[:, size:], near.births.derivatives, ordinary]).any(axis=0)
    read = np.isin(np.arange(len(model.unknowns)), model.sources[inputs])
    needed = links[size:, :size][read[count:]].any(axis=0)
    for _ in range(size):
        needed |= links[:size, :size][needed].any(axis=0)
    # The row of an ordinary state is divided by `p + pole`, so that G fades at high frequencies. The pole is no root.
    poles = np.maximum(2 * np.abs(np.diagonal(ordinary)), slow)
    cost = near.mesh.ages.size * int(needed.sum()) * (len(model.sources) + near.mesh.ages.shape[1] * int(needed.sum()))

    def gains(p: Array) -> Array:
        if not read.any():
            return np.zeros((len(p), 1), complex)
        chunks = np.array_split(p + 0j, min(len(p), 1 + len(p) * cost // CHUNK))
        matrices = np.concatenate([near.characteristic(chunk, list(np.flatnonzero(needed))) for chunk in chunks])
        matrices[:, :count] /= (p[:, None] + poles)[..., None]
        return 1 - np.linalg.eigvals(np.nan_to_num(matrices[:, read][:, :, read], posinf=0, neginf=0))

    return gains


def rightmost(coarse: Linearised, fine: Linearised, laws: int) -> tuple[Array, bool | None]:
    """Return the rightmost roots found, and whether there is none to the right of the imaginary axis.

    Up to `laws` roots at 0 belong to conserved totals, and are left out.
    """
    span = coarse.mesh.edges[-1] - coarse.mesh.edges[0]
    ordinary = np.diagonal(coarse.gains.derivatives - coarse.losses.derivatives)
    rates = np.abs(np.append(np.diagonal(coarse.jacobian[-1], axis1=1, axis2=2), ordinary))
    slow = min(1 / span, rates[rates > 0].min(initial=np.inf))
    gains = _loop_gains(coarse, slow)
    conserved = min(laws, int((np.abs(gains(np.array([1e-9 * slow])) - 1) < 1e-6).sum()))

    def determinant(p: Array) -> Array:
        # The roots of conserved totals are moved to the left.
        return np.asarray(np.prod(1 - gains(p), axis=1) * (1 + slow / p) ** conserved)

    with np.errstate(all="ignore"):
        trials = slow * 2.0 ** np.arange(60)
        top = trials[max(np.flatnonzero(np.abs(determinant(1j * trials) - 1) > 0.3), default=0) :][:2][-1]
        growing = np.geomspace(slow / 1e4, top, int(20 * np.log10(1e4 * top / slow)))
        even = np.arange(1, RIPPLES) / span
        omega = np.unique(np.append(growing, even[even < top]))
        values = determinant(1j * omega)
        for _ in range(12):
            if not len(wide := np.flatnonzero(np.abs(np.angle(values[1:] / values[:-1])) > 0.6)):
                break
            middle = (omega[wide] + omega[wide + 1]) / 2
            omega, values = np.insert(omega, wide + 1, middle), np.insert(values, wide + 1, determinant(1j * middle))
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
        roots = _refined(_loop_gains(fine, slow), roots[np.argsort(-roots.real)][:ROOTS], slow)
    roots = roots[np.abs(roots) > 1e-6 * slow] if conserved else roots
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
        residuals = gains(np.concatenate([starts, starts + 1e-7 * scale])) - 1
        here, there = residuals[np.arange(len(residuals)), np.abs(residuals).argmin(axis=1)].reshape(2, -1)
        step = 1e-7 * scale * here / (there - here)
        step /= np.maximum(1, np.abs(step) / (4 * slow) * (starts.imag != 0) * (np.abs(starts) > 40 * slow))
        starts, done = starts - step, np.abs(step) < 1e-8 * scale
        for root in starts[done & (np.abs(here) < 1e-4)]:
            root = complex(root.real, abs(root.imag) * (abs(root.imag) > 1e-8 * abs(root)))
            if all(abs(root - other) > 1e-6 * abs(root) for other in found):
                found.append(root)
        starts = starts[~done & (np.abs(step) < 2 * scale)]
    return np.array(found, complex)
