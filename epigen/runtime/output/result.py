"""What a run returns."""

import os
from typing import Any

from ..inputs.arguments import as_axes, as_flag, as_path
from . import frames, plotting, saving
from .outputs import Outputs


class Result(Outputs):
    """States and definitions by name: `result["I"]` has the shape `(*result.shape, len(result.t), *groups, *nodes)`.

    `shape` is that of the ensemble, which is `()` for one run. What belongs to a member as a whole,
    such as `steps` or `result["peak(I)"]`, is a number for one run and an array for a sweep.
    """

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write NetCDF if the name ends in .nc, and else CSV with a JSON file beside it. Both say how it was made."""
        saving.save(self, as_path("path", path), as_flag("force", force))

    def to_pandas(self) -> Any:
        """Return a DataFrame with a column for each output, indexed by the varied inputs, time, groups and nodes.

        Each value appears once. An output that lacks a dimension has rows of its own, in which that level is missing.
        """
        return frames.to_pandas(self)

    def to_xarray(self) -> Any:
        """Return a Dataset with a dimension for each axis of the ensemble, for time, and for each of the model's."""
        return frames.to_xarray(self)

    def plot(self, *names: str, ax: Any = None, log: bool = False) -> Any:
        """Draw the states, or the outputs named, and return the matplotlib Axes (the first, if there are several).

        Stochastic runs are drawn as their median, with bands and a few paths.
        """
        return plotting.plot(self, names, as_axes(ax), as_flag("log", log))

    def __repr__(self) -> str:
        runs = (
            f"{' x '.join(map(str, self.shape))} runs, {self.failed.sum()} failed"
            if self.shape
            else f"{self.steps:,} steps"
        )
        runs += "" if self.seed is None else f", seed {self.seed}"
        span = f"{len(self.t):,} times from {self.t[0]:g} to {self.t[-1]:g}"
        return f"<Result of {self.signature.model} by {self.scheme}, {runs}: {', '.join(self)} at {span}>"
