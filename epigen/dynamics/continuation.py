"""What a continuation finds, and its plot."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epigen.dynamics.flow_map import Array
from epigen.errors import UnknownNameError, no_such
from epigen.runtime.inputs.arguments import as_axes, as_flag
from epigen.runtime.output.figures import COLOURS, entitle, literal, new_axes

DASHES: dict[str, Any] = {"stable": "-", "unstable": "--"}
#: About the share of the axes' width that the longest label of a point takes.
EDGE = 0.17


@dataclass(frozen=True)
class Bifurcation:
    """`kind` is "transcritical", "fold", "Hopf", "period-doubling" or "torus". `period` is that of the branch."""

    kind: str
    value: float
    state: Mapping[str, float]
    eigenvalue: complex
    period: float

    def __repr__(self) -> str:
        period = f", of period {self.period:g}" if self.period else ""
        return f"<{self.kind} at {self.value:.8g}{period}>"


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """The parameter's `values` along a branch, and the `states` there; of an orbit, at the phase of `t = 0`."""

    values: Array
    states: Mapping[str, Array]
    stable: Array
    period: float
    bifurcations: list[Bifurcation]

    def with_sums(self, stages: Mapping[Any, Sequence[Any]]) -> "Branch":
        """Return the branch with the sum of each set of stages among its states."""

        def summed(states: Mapping[str, Any]) -> dict[str, Any]:
            return {**states, **{x.name: sum(states[s.name] for s in own) for x, own in stages.items()}}

        points = [replace(point, state=summed(point.state)) for point in self.bifurcations]
        return replace(self, states=summed(self.states), bifurcations=points)


def against(function: Callable[[float], float], branch: Branch) -> Branch:
    """Return a branch over a function of its parameter."""
    points = [replace(point, value=function(point.value)) for point in branch.bifurcations]
    return replace(branch, values=np.array(list(map(function, branch.values))), bifurcations=points)


@dataclass(frozen=True, eq=False, repr=False)
class Continuation:
    """The `branches` over a `parameter`. If that is R0, `varied` are the parameters that were moved to change it."""

    model: str
    parameter: str
    output: str
    branches: list[Branch]
    varied: tuple[str, ...] = ()

    @property
    def bifurcations(self) -> list[Bifurcation]:
        """Those of all the branches, in the order of the parameter."""
        found: list[Bifurcation] = []
        for new in sorted((b for branch in self.branches for b in branch.bifurcations), key=lambda b: b.value):
            if not any(new.kind == b.kind and math.isclose(new.value, b.value, rel_tol=1e-6) for b in found):
                found.append(new)
        return found

    def plot(self, state: str | None = None, ax: Any = None, log: bool = False) -> Any:
        """Draw a state along the branches: solid where they are stable, and dashed where they are not."""
        state, log = self.output if state is None else str(state), as_flag("log", log)
        if as_axes(ax) is None:
            (ax,) = new_axes()
            entitle(ax, self.model)
        for k, branch in enumerate(self.branches):
            if state not in branch.states:
                raise UnknownNameError(no_such("state", state, branch.states))
            for wanted, dashes in zip((branch.stable, ~branch.stable), DASHES.values(), strict=True):
                shown = np.where(
                    np.convolve(wanted, [1, 1, 1], "same")[: len(wanted)] > 0, branch.states[state], np.nan
                )
                ax.plot(branch.values, shown, dashes, color=COLOURS[k % len(COLOURS)], linewidth=2)
        (left, right), points = ax.get_xlim(), self.bifurcations
        for k, point in enumerate(points):
            ax.plot(point.value, point.state[state], "ko", markersize=5, clip_on=False)
            # Labels take turns on either side, unless that would put one outside the axes.
            across = (point.value - left) / (right - left)
            place, side = ((8, 7), "left") if across < EDGE or (k % 2 and across < 1 - EDGE) else ((-6, 7), "right")
            ax.annotate(point.kind, (point.value, point.state[state]), place, ha=side, textcoords="offset points")
        from matplotlib.lines import Line2D

        key = [Line2D([], [], color="k", linestyle=dashes, label=label) for label, dashes in DASHES.items()]
        ax.legend(handles=key, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        ax.set(xlabel=literal(self.parameter), ylabel=literal(state), yscale="log" if log else "linear")
        return ax

    def __repr__(self) -> str:
        by = f", by varying {', '.join(self.varied)}" if self.varied else ""
        return "\n".join(
            [f"{len(self.branches)} branch(es) over {self.parameter}{by}", *(f"    {b}" for b in self.bifurcations)]
        )
