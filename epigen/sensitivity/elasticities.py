"""Elasticities as users see them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from epigen.errors import ArgumentError
from epigen.parametric.elements import elements
from epigen.runtime.inputs.arguments import as_axes
from epigen.sensitivity import charts
from epigen.system import System


class Elasticities(dict[str, Any]):
    """A dict of the relative change of a quantity for a relative change of each parameter."""

    def __init__(self, values: Mapping[str, Any] = {}, title: str = "R0", system: System | None = None) -> None:
        super().__init__(values)
        arrays = (x.name for x in system.indices if x.name in values) if system else ()
        self._title, self._labels = title, {x: [e.name for e in elements(system, x)] for x in arrays if system}

    def plot(self, ax: Any = None) -> Any:
        """Draw a bar for each parameter, or each element of an array, and return the matplotlib Axes."""
        if not self or any(isinstance(value, sp.Basic) and not value.is_number for value in self.values()):
            raise ArgumentError("There are no numbers to draw. Give elasticities values, even none: {}.")
        names = [label for name in self for label in self._labels.get(name, [name])]
        values = np.concatenate([np.array(value, float).ravel() for value in self.values()])
        series = charts.Series("Elasticity", values[:, None])
        return charts.bars(as_axes(ax), f"Elasticities of {self._title}", names, [series])
