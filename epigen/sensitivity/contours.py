"""R0 over a rectangle of two parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epigen.algebra.budget import Deadline
from epigen.analysis.choices import Choices
from epigen.dynamics.branches import ParameterRange, label_plane
from epigen.errors import AnalysisError, ArgumentError
from epigen.parametric.family import read_family
from epigen.runtime.inputs.arguments import as_axes
from epigen.runtime.inputs.values import Array
from epigen.runtime.output.figures import entitle, new_axes
from epigen.runtime.solver import warn
from epigen.sensitivity.factors import read_factors
from epigen.sensitivity.outputs import reproduction_numbers
from epigen.system import System

#: The bands of colour end at this quantile of R0, so that a pole at an edge does not take them all.
TOP_QUANTILE = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionContours:
    """`R0[i, j]` is that at `x[i]` and `y[j]`, the values of the two `parameters`, or NaN if it has none."""

    model: str
    x: Array
    y: Array
    R0: Array
    _spans: Sequence[ParameterRange]

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(span.name for span in self._spans)

    def plot(self, ax: Any = None) -> Any:
        """Draw the contours, with a heavy line at R0 = 1, and return the matplotlib Axes."""
        if as_axes(ax) is None:
            (ax,) = new_axes()
            entitle(ax, f"R0 of {self.model}")
        from matplotlib.ticker import MaxNLocator

        least, top, most = np.nanquantile(self.R0, [0, TOP_QUANTILE, 1])
        levels = MaxNLocator(12).tick_values(least, top)
        bands = ax.contourf(
            self.x, self.y, self.R0.T, levels, cmap="YlOrRd", extend="max" if most > levels[-1] else "neither"
        )
        ax.figure.colorbar(bands, ax=ax, label="R0")
        if least < 1 < most:
            ax.clabel(ax.contour(self.x, self.y, self.R0.T, [1], colors="black", linewidths=2), fmt="R0 = %g")
        ax.grid(False)
        label_plane(ax, self._spans)
        return ax

    def __repr__(self) -> str:
        return f"<R0 over {' and '.join(self.parameters)}: from {np.nanmin(self.R0):.4g} to {np.nanmax(self.R0):.4g}>"


def contours(
    system: System, ranges: Any, values: Mapping[str, Any] | None, side: int, choices: Choices, deadline: Deadline
) -> ReproductionContours:
    varied = [factor.element for factor in read_factors(system.declared, ranges)]
    if len(varied) != 2 or not all(np.isfinite(element.low) for element in varied):
        raise ArgumentError(
            'Give two numbers with their ranges, as in {"beta": (0.1, 1), "gamma": (0.1, 0.5)}. Of an array, name one '
            'element, as in "beta[1]".'
        )
    spans = [ParameterRange(element.name, element.low, element.high) for element in varied]
    x, y = (np.array([span.value(share) for share in np.linspace(0, 1, side)]) for span in spans)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    found = reproduction_numbers(read_family(system, varied, values), points, choices, deadline)
    for k, reason in list(found.errors.items())[:1]:
        at = ", ".join(f"{span.name} = {value:.4g}" for span, value in zip(spans, points[k], strict=True))
        message = f"R0 has no value at {len(found.errors):,} of {len(points):,} points. At {at}: {reason}"
        if len(found.errors) == len(points):
            raise AnalysisError(message)
        warn(message)
    return ReproductionContours(system.name, x, y, found.values.reshape(side, side), spans)
