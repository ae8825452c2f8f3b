"""What a run returns."""

import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any

from ...errors import ArgumentError, UnknownNameError, no_such
from ..inputs.arguments import as_axes, as_flag, as_path, wrong
from ..inputs.dates import date_text
from . import frames, plotting, saving
from .loading import load_record
from .outputs import Outputs
from .record import Record
from .scenarios import scenario_record

#: The scenarios that a result names when it is printed.
_MOST_NAMES = 4


class Result(Outputs):
    """States and definitions by name: `result["I"]` has the shape `(*result.shape, len(result.t), *groups, *nodes)`.

    `shape` is that of the ensemble, which is `()` for one run. What belongs to a member as a whole,
    such as `steps` or `result["peak(I)"]`, is a number for one run and an array for a sweep.
    """

    @classmethod
    def _of(cls, record: Record) -> "Result":
        result = cls.__new__(cls)
        result._data = record
        return result

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read back a result that `save` wrote, in this version or an earlier one. Nothing is compiled or run.

        Parameters
        ----------
        path : NetCDF if its name ends in .nc, and else CSV with its JSON file beside it.

        Returns
        -------
        Result
            With the outputs as they were saved, bit for bit. Asking for what an old file does not hold, such as
            `steps`, is an `ArgumentError`.
        """
        return cls._of(load_record(as_path("path", path)))

    def save(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write NetCDF if the name ends in .nc, and else CSV with a JSON file beside it. Both say how it was made."""
        saving.save(self, as_path("path", path), as_flag("force", force))

    def scenario(self, name: str) -> "Result":
        """Return the result of one scenario, whose ensemble lacks the first axis.

        Parameters
        ----------
        name : one of `scenarios`.
        """
        if not self.scenarios:
            raise ArgumentError('This result has no scenarios. Make some with sweep(times, scenarios={"name": {...}}).')
        if not (isinstance(name, str) and name in self.scenarios):
            raise UnknownNameError(no_such("scenario", name, self.scenarios))
        return self._of(scenario_record(self._record, self.scenarios.index(name)))

    def to_pandas(self, long: bool = False) -> Any:
        """Return a DataFrame with a column for each output, indexed by the members, time or date, groups and nodes.

        Each value appears once. An output that lacks a dimension has rows of its own, in which that level is missing.

        Parameters
        ----------
        long : whether to give a row for each value instead, with plain columns: those that tell the members apart,
            `t` and any `date`, the dimensions, `variable` and `value`.
        """
        return frames.to_long(self) if as_flag("long", long) else frames.to_pandas(self)

    def to_xarray(self) -> Any:
        """Return a Dataset with a dimension for each axis of the ensemble, for time, and for each of the model's."""
        return frames.to_xarray(self)

    def plot(
        self,
        *names: str,
        ax: Any = None,
        log: bool = False,
        label: str | None = None,
        sum: str | Iterable[str] | bool | None = None,
        data: Any = None,
        time: str | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> Any:
        """Draw the states, or the outputs named, and return the matplotlib Axes (the first, if there are several).

        States with groups are drawn as their totals, and an output that is named as each of its groups. Stochastic
        runs are drawn as their median, with bands and a few paths, and each scenario has a colour.

        Parameters
        ----------
        names : outputs, or sums as the model would spell them: `"sum(I[i], i)"`.
        ax : the Axes to draw into. The curves take colours that it does not have yet.
        log : whether values have a logarithmic scale.
        label : the name of this result in the legend.
        sum : the index or the indices to sum over, or True for all.
        data : a DataFrame, a dict of arrays or a path. Columns named like the curves are drawn as points.
        time : the data's column of times or dates.
        columns : the data's column for each output, where the names differ: `{"I": "in_bed"}`.
        """
        if not (label is None or isinstance(label, str | numbers.Real)):
            raise wrong("label", "text", label)
        canvas = plotting.Canvas(self, as_axes(ax), as_flag("log", log), None if label is None else str(label))
        return plotting.plot(canvas, names, sum, plotting.read_observations(data, time, columns))

    def __repr__(self) -> str:
        record = self._record
        facts = [f"{self.signature.model} by {self.scheme}"]
        if self.scenarios:
            facts.append(f"scenarios {' and '.join(map(repr, self.scenarios[:_MOST_NAMES]))}")
            facts[-1] += " and others" if self.scenarios[_MOST_NAMES:] else ""
        if self.shape:
            facts.append(f"{' x '.join(map(str, self.shape))} runs")
            facts += [f"{self.failed.sum()} failed"] if "failed" in record.reports else []
        elif "steps" in record.reports:
            facts.append(f"{self.steps:,} steps")
        facts += [] if self.seed is None else [f"seed {self.seed}"]
        span = ""
        if record.times is not None:
            first, last = (
                map("{:g}".format, self.t[[0, -1]]) if self.dates is None else map(date_text, self.dates[[0, -1]])
            )
            span = f" at {len(self.t):,} times from {first} to {last}"
        return f"<Result of {', '.join(facts)}: {', '.join(self)}{span}>"
