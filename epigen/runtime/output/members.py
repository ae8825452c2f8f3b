"""What tells the members of an ensemble apart: their scenario, the inputs that vary, and the number of their run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.values import Shape
from .outputs import Outputs


@dataclass(frozen=True)
class Members:
    """The arrays of `named` and of the methods broadcast to `shape`."""

    shape: Shape
    #: A name for each axis of the ensemble, and each coordinate with the axes along which it varies.
    axes: list[str]
    coordinates: dict[str, tuple[list[str], Any]]
    #: The scenario, the inputs that vary within one, and the run.
    named: dict[str, Any]
    #: The number of each set of values by its name, if `named` leaves some members alike.
    numbered: dict[str, Any]

    def columns(self) -> dict[str, Any]:
        """Return the columns of a table, in which the run comes last."""
        runs = {name: values for name, values in self.named.items() if values.dtype.kind == "i"}
        return {name: values for name, values in self.named.items() if name not in runs} | self.numbered | runs

    def along_axes(self) -> dict[str, Any]:
        """Return one coordinate for each axis."""
        found = {}
        for k, (name, count) in enumerate(zip(self.axes, self.shape, strict=True)):
            values = self.coordinates[name][1] if name in self.coordinates else np.arange(count)
            found[name] = values.reshape(count, *[1] * (len(self.shape) - k - 1))
        return found


def members_of(result: Outputs) -> Members:
    shape, first = result.shape, int(bool(result.scenarios))
    rank = len(shape) - (result.runs is not None)
    padded = {name: values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
              for name, values in result.varied.items()}  # fmt: skip
    # The only axis of values is the inputs' own even if it has length 1.
    lone = first if shape[first:rank] == (1,) else None
    along = {x: [i for i in range(rank) if values.shape[i] != 1 or i == lone] for x, values in padded.items()}
    axes = [unused("scenario", result)] if result.scenarios else []
    for i in range(first, rank):
        owners = [name for name in along if along[name] == [i]]
        axes.append(owners[0] if len(owners) == 1 else unused("member" if rank - first == 1 else f"member_{i}", result))
    coordinates = {x: ([axes[i] for i in own], padded[x].reshape([shape[i] for i in own])) for x, own in along.items()}
    named: dict[str, Any] = {x: values for x, values in padded.items() if not result.scenarios or set(along[x]) - {0}}
    if result.scenarios:
        names = np.array(result.scenarios, dtype=object)
        coordinates = {axes[0]: (axes[:1], names)} | coordinates
        named = {axes[0]: names.reshape(-1, *[1] * (len(shape) - 1))} | named
    if result.runs is not None:
        axes.append(run := unused("run", result))
        named[run] = np.arange(result.runs)
        coordinates[run] = ([run], named[run])
    numbered = {}
    if {i for i in range(first, rank) if shape[i] > 1 or not along} - {i for own in along.values() for i in own}:
        sets = shape[first:rank] + (1,) * (len(shape) - rank)
        numbered[unused("member", result)] = np.arange(math.prod(sets)).reshape(sets)
    return Members(shape, axes, coordinates, named, numbered)


def unused(name: str, result: Outputs) -> str:
    """Return a name with as many underscores after it as keep it apart from the model's own."""
    dimensions = [x.name for x in result.signature.indices] + [x.name for x in result.signature.axes]
    return unused(f"{name}_", result) if name in result or name in result.varied or name in dimensions else name
