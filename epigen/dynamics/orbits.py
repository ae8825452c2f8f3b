"""Periodic orbits by shooting, with their Floquet multipliers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epigen.analysis.equilibria.profiles import described, in_order, stability_label
from epigen.dynamics.flow_map import Array, FlowMap
from epigen.errors import AnalysisError, SimulationError
from epigen.runtime.output.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Orbit:
    """`state` comes back after `period`. `multipliers` leave out those that are 1 by conservation or by the phase."""

    state: Mapping[str, float]
    period: float
    multipliers: Array
    stable: bool
    #: One period, to read or to plot.
    result: Result = field(repr=False)

    def __repr__(self) -> str:
        return described(
            f"{stability_label(self.stable)} orbit of period {self.period:.8g}", self.state, self.multipliers
        )


class LogCoordinates:
    """Coordinates near a point: logarithms of the compartments that are present, and signed states over their size."""

    def __init__(self, point: Array, signed: Array) -> None:
        self.free = signed | (point > 0)
        self.logged = ~signed[self.free]
        self.size = float(np.abs(point[signed]).max(initial=0)) or 1.0

    def coordinates(self, point: Array) -> Array:
        own = point[self.free]
        return np.where(self.logged, np.log(np.abs(own) + 1e-320), own / self.size)

    def point(self, coordinates: Array) -> Array:
        point = np.zeros(len(self.free))
        point[self.free] = np.where(self.logged, np.exp(coordinates.clip(max=700)), coordinates * self.size)
        return point

    def scales(self, point: Array) -> Array:
        """Return how much each state changes with its coordinate. An absent one counts as its own."""
        scales = np.ones(len(point))
        scales[self.free] = np.where(self.logged, np.abs(point[self.free]) + 1e-300, self.size)
        return scales


def shot(
    flow: FlowMap, chart: LogCoordinates, coordinates: Array, span: float, names: Sequence[str] = ()
) -> tuple[Array, Array, Array]:
    """Return by how much a point misses its start and its totals, the slopes of that, and the monodromy matrix."""
    point, size = chart.point(coordinates), len(chart.free)
    scales = chart.scales(point)
    end, changes = flow.moved(point, span, np.diag([*scales, *[1] * len(names)]), names)
    columns = np.append(chart.free, [True] * len(names)).astype(bool)
    slopes = (changes / chart.scales(end)[:, None])[chart.free][:, columns] - np.eye(len(coordinates), columns.sum())
    laws = flow.laws / (np.abs(flow.laws) @ np.abs(flow.start) + 1e-300)[:, None]
    held = np.pad((laws * scales)[:, chart.free], ((0, 0), (0, len(names))))
    gaps = np.append(chart.coordinates(end) - coordinates, laws @ (point - flow.start))
    return gaps, np.vstack([slopes, held]), changes[:, :size] / scales[:, None]


def multipliers(flow: FlowMap, monodromy: Array) -> Array:
    values = np.linalg.eigvals(monodromy)
    return in_order(values[np.argsort(np.abs(values - 1))][len(flow.laws) + (flow.period is None) :], discrete=True)[0]


def shoot(flow: FlowMap, point: Array, span: float) -> Orbit:
    """Return the orbit that Newton's method finds from a point. Without forcing, its period is an unknown too."""
    chart = LogCoordinates(point, flow.signed)
    coordinates = chart.coordinates(point)
    for _ in range(60):
        try:
            gaps, slopes, monodromy = shot(flow, chart, coordinates, span)
        except SimulationError:
            break
        point = chart.point(coordinates)
        if flow.period is None:
            along = (span * flow.rates(point) / chart.scales(point))[chart.free]
            if np.abs(along).max(initial=0) < 1e-5:
                raise AnalysisError("The search for an orbit came to a steady state.")
            slopes = np.block([[slopes, np.pad(along, (0, len(gaps) - len(along)))[:, None]], [along, 0]])
            gaps = np.append(gaps, 0)
        if np.abs(gaps).max(initial=0) < 1e-9:
            found = multipliers(flow, monodromy)
            times = np.arange(span + 1) if flow.system.discrete else np.linspace(0, span, 401)
            return Orbit(flow.named(point), float(span), found, bool((np.abs(found) < 1).all()), flow.run(point, times))
        step = np.linalg.lstsq(slopes, -gaps, rcond=1e-10)[0]
        step /= max(1, np.abs(step).max() / 0.5)
        coordinates, span = coordinates + step[: len(coordinates)], span * np.exp(step[len(coordinates) :].sum())
    raise AnalysisError("No orbit of this period was found. Give the states of a point nearer to it among the values.")
