"""The findings of a global sensitivity analysis as users see them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epigen.errors import ArgumentError, UnknownNameError, no_such
from epigen.parametric.elements import Element
from epigen.runtime.inputs.arguments import as_axes, as_level
from epigen.runtime.inputs.values import Array
from epigen.sensitivity import charts

LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Sample:
    """The `points` of the members and their `outputs`, which have the axis of time next if there is a `t`."""

    title: str
    elements: Sequence[Element]
    points: Array
    outputs: Array
    errors: Mapping[int, str]
    seed: int
    t: Array | None
    dates: Any
    noise: float

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self.points)), list(self.errors))

    @property
    def failures(self) -> str:
        member, reason = next(iter(self.errors.items()))
        at = ", ".join(f"{e.name} = {x:.4g}" for e, x in zip(self.elements[:6], self.points[member], strict=False))
        return f"{len(self.errors):,} of {len(self.points):,} members failed. At {at}: {reason}"


class ByParameter(Mapping[str, Any]):
    """A number or an array for each element that was sampled. It equals only itself."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, sample: Sample, values: Array) -> None:
        self._sample, self._values = sample, values

    def __getitem__(self, key: object) -> Any:
        return self._of(self._values, key)

    def __iter__(self) -> Iterator[str]:
        return (element.name for element in self._sample.elements)

    def __len__(self) -> int:
        return len(self._sample.elements)

    def __repr__(self) -> str:
        return repr(dict(self))

    def _of(self, rows: Array, key: object) -> Any:
        """Return the row of an element in the shape of the output, or those of an array."""
        name, elements, shape = str(key), self._sample.elements, self._sample.outputs.shape[1:]
        for k in (k for k, element in enumerate(elements) if element.name == name):
            return rows[k].reshape(shape).copy() if shape else float(rows[k, 0])
        places = {e.offset: k for k, e in enumerate(elements) if e.parameter.name == name}
        if not places or len(places) < np.prod(groups := elements[min(places.values())].shape):
            raise UnknownNameError(no_such("sampled parameter", name, self))
        return rows[[places[offset] for offset in sorted(places)]].T.reshape(*shape, *groups)


class GlobalSensitivity(ByParameter):
    """`found["beta"]` is a parameter's PRCC, or its first-order Sobol index.

    It is a number, or an array with the axes of the output: time, and then any groups. Where the output does not vary,
    it is NaN. The name of an array of parameters gives those of its elements, along further axes.
    """

    def __init__(
        self,
        sample: Sample,
        measure: str,
        values: Array,
        interval: Callable[[float], Array],
        p_values: Array | None = None,
        total: "GlobalSensitivity | None" = None,
    ) -> None:
        super().__init__(sample, values)
        self._measure, self._interval = measure, interval
        #: Of Sobol's method: the total indices, which count the interactions with other parameters too.
        self.total = total
        #: Of the PRCC: the chance of so large a coefficient if the parameter did not matter.
        self.p_values = None if p_values is None else ByParameter(sample, p_values)
        #: The value of each parameter in each member, and each member's output. That is NaN if it `failed`.
        self.samples = dict(zip(self, sample.points.T, strict=True))
        self.outputs, self.failed = sample.outputs, sample.failed
        #: Why each member that failed did, by its number.
        self.errors = sample.errors
        #: The times of an output over time.
        self.t = sample.t
        #: The seed that gives the same members again.
        self.seed = sample.seed

    def interval(self, name: Any, level: float = LEVEL) -> tuple[Any, Any]:
        """Return the ends of a confidence interval for the sampling error of an index.

        Parameters
        ----------
        name
            The parameter.
        level
            The confidence, between 0 and 1.
        """
        low, high = self._interval(as_level(level))
        return self._of(low, name), self._of(high, name)

    def plot(self, ax: Any = None) -> Any:
        """Draw a bar for each parameter with its 95% interval or, over time, a curve. Return the matplotlib Axes."""
        sample, shown = self._sample, [self] if self.total is None else [self, self.total]
        if sample.outputs.ndim > (1 if sample.t is None else 2):
            raise ArgumentError(
                'This output has an index for each group or node. Draw that of a total, as in "peak(sum(I[i], i))".'
            )
        series = [charts.Series(each._measure, each._values, each._interval(LEVEL)) for each in shown]
        title = f"Sensitivity of {sample.title}"
        if sample.t is None:
            return charts.bars(as_axes(ax), title, list(self), series)
        return charts.curves(as_axes(ax), title, list(self), series, sample.t if sample.dates is None else sample.dates)

    def __repr__(self) -> str:
        sample, shown = self._sample, [self] if self.total is None else [self, self.total]
        counts = f"{len(sample.points):,} members, of which {len(sample.errors):,} failed, with the seed {sample.seed}"
        header = f"Sensitivity of {sample.title}, from {counts}:"
        if sample.outputs.ndim > 1:
            return (
                f"{header}\n    the {self._measure} of {', '.join(self)}, each of the shape {sample.outputs.shape[1:]}"
            )
        columns = [["", *self]]
        for each in shown:
            cells = zip(each._values[:, 0], *each._interval(LEVEL)[..., 0], strict=True)
            columns.append(
                [f"{each._measure} (95%)", *(f"{x:6.3f} ({low:.3f} to {high:.3f})" for x, low, high in cells)]
            )
        if self.p_values is not None:
            columns.append(["p", *(f"{p:.2g}" for p in self.p_values.values())])
        padded = ([cell.ljust(max(map(len, column))) for cell in column] for column in columns)
        return "\n    ".join([header, *("   ".join(row).rstrip() for row in zip(*padded, strict=True))])
