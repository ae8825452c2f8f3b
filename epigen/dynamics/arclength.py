"""Pseudo-arclength continuation (Keller 1977), and the points at which stability changes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from epigen.dynamics.flow_map import Array
from epigen.errors import EpigenError

#: The last unknown is the parameter, which runs from 0 to 1 over its range. It returns the residuals, their
#: Jacobian and the spectrum.
Equations = Callable[[Array], tuple[Array, Array, Array]]

MAX_POINTS = 3_000
#: A step is halved if the cosine of the angle between its two tangents is below this, which is about 11 degrees.
MIN_COSINE = 0.98
#: The longest step in the parameter, and the weight of the other unknowns in the length of a step.
MAX_STEP, WEIGHT = 0.01, 0.05


@dataclass(frozen=True, eq=False)
class Point:
    unknowns: Array
    tangent: Array
    spectrum: Array
    #: The eigenvalue that crosses here, if one does.
    critical: complex | None = None
    is_fold: bool = False


class Curve:
    """The solutions of some equations. The spectrum holds `multipliers` of a map, or else eigenvalues of a flow."""

    def __init__(self, equations: Equations, multipliers: bool) -> None:
        self.equations, self.multipliers = equations, multipliers

    def growth(self, spectrum: Array) -> Array:
        return np.abs(spectrum) - 1 if self.multipliers else spectrum.real

    def unstable_count(self, point: Point) -> int:
        return int((self.growth(point.spectrum) > 1e-12 * np.abs(point.spectrum).max(initial=0)).sum())

    def corrected(self, guess: Array, direction: Array) -> Point | None:
        """Return the point of the curve in the plane through a guess and normal to a direction, by Newton's method."""
        weights, unknowns = np.append(np.full(len(guess) - 1, WEIGHT), 1), guess
        for _ in range(8):
            try:
                with np.errstate(all="ignore"):
                    residuals, jacobian, spectrum = self.equations(unknowns)
                    bordered = np.vstack([jacobian, direction * weights**2])
                    step, tangent = np.linalg.lstsq(
                        bordered, np.column_stack([np.append(-residuals, 0), np.eye(len(bordered))[-1]]), rcond=1e-13
                    )[0].T
            except (EpigenError, np.linalg.LinAlgError):
                return None
            if np.abs(residuals).max(initial=0) < 1e-10 or (
                np.abs(step).max() < 1e-9 and np.abs(residuals).max() < 1e-7
            ):
                return Point(unknowns, tangent / np.linalg.norm(tangent * weights), spectrum)
            if not np.abs(step * weights).max() < 3 * MAX_STEP:
                return None
            unknowns = unknowns + step
        return None

    def _ahead(self, point: Point, length: float) -> Point | None:
        return self.corrected(point.unknowns + length * point.tangent, point.tangent)

    def _crossings(self, start: Point, low: Point, near: float, high: Point, far: float) -> Iterator[Point]:
        """Yield the points between two, at these distances from `start`, at which the unstable count changes."""
        if self.unstable_count(low) == self.unstable_count(high):
            return
        middle = self._ahead(start, (near + far) / 2) if far - near > 1e-10 else None
        if middle is None:
            changed = np.sort(self.growth(high.spectrum))[::-1][
                min(self.unstable_count(low), self.unstable_count(high))
            ]
            critical = high.spectrum[np.abs(self.growth(high.spectrum) - changed).argmin()]
            yield Point(high.unknowns, high.tangent, high.spectrum, complex(critical), abs(high.tangent[-1]) < 1e-3)
        else:
            yield from self._crossings(start, low, near, middle, (near + far) / 2)
            yield from self._crossings(start, middle, (near + far) / 2, high, far)

    def follow(self, point: Point, ended: Callable[[Array], bool]) -> Iterator[Point]:
        """Yield points until the curve leaves the range, closes, ends, or cannot be followed."""
        first, length = point, MAX_STEP / 10
        yield point
        for count in range(MAX_POINTS):
            following = self._ahead(point, length)
            weights = np.append(np.full(len(point.tangent) - 1, WEIGHT**2), 1)
            if following is None or following.tangent @ (weights * point.tangent) < MIN_COSINE:
                if (length := length / 2) < 1e-9:
                    return
                continue
            found = [*self._crossings(point, point, 0, following, length), following]
            yield from (each for each in found if 0 <= each.unknowns[-1] <= 1)
            if not 0 <= following.unknowns[-1] <= 1:
                edge = np.append(following.unknowns[:-1], following.unknowns[-1].clip(0, 1))
                yield from filter(None, [self.corrected(edge, np.eye(len(edge))[-1])])
                return
            closed = count > 20 and (following.unknowns - first.unknowns) ** 2 @ weights < (length / 2) ** 2
            if closed or ended(following.unknowns):
                return
            point, length = following, min(1.5 * length, MAX_STEP)
