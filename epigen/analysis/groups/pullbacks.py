"""Gradients in a model's parameters, taken back through its formulas, an equilibrium and its initial values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.arrays import STEP
from epigen.analysis.groups.arrays import Array, ArrayModel, GroupScope, jacobian_columns
from epigen.analysis.groups.gradients import gradient

Gradient = dict[sp.Symbol, Any]
#: A formula for each of some states, and a vector of weights over the elements of all.
Weighted = tuple[Mapping[sp.Symbol, sp.Expr], Array]
#: A singular value of a balanced Jacobian below this is that of a conserved total.
SINGULAR = 1e-11
#: A change of a total below this share of the flows through it is rounding error.
DRIFT = 1e-9


@dataclass(frozen=True)
class Pullbacks:
    """An *adjoint* is the gradient of some number in the elements of the states."""

    model: ArrayModel

    def spread(self, values: Array, places: Array) -> Array:
        whole = np.zeros(len(self.model.start))
        whole[places] = values
        return whole

    def scope(self, at: Array) -> GroupScope:
        return GroupScope(self.model, {**self.model.fixed, **self.model.unpacked(at[None])})

    def at(self, point: Array, *pairs: Weighted) -> Gradient:
        """Return the gradient of weighted sums of formulas."""
        weights = [(exprs[x], w) for exprs, v in pairs for x, w in self.model.unpacked(v[None]).items() if x in exprs]
        return gradient(self.scope(point), [(expr, weight) for expr, weight in weights if weight.any()])

    def along(self, direction: Array, point: Array, *pairs: Weighted) -> Gradient:
        """Return the derivative of that gradient in a direction."""
        size = np.abs(direction).max() or 1
        return {x: v.imag * size / STEP for x, v in self.at(point + 1j * STEP * direction / size, *pairs).items()}

    def in_states(self, found: Gradient) -> Array:
        return self.model.packed({x: found.get(x, 0.0) for x in self.model.places}, 1).real.ravel()

    def in_parameters(self, parts: Iterable[Gradient]) -> Gradient:
        """Return the sum of some gradients."""
        listed = list(parts)
        return {x: sum(np.real(part[x]) for part in listed if x in part) for x in self.model.system.parameters}

    def through_initial_values(self, adjoint: Array) -> list[Gradient]:
        """Return what an adjoint at the start adds through the formulas of the initial values."""
        parts = []
        for x, value in reversed(self.model.initial_formulas.items()):
            parts.append(self.at(self.model.start, ({x: value}, adjoint)))
            adjoint = adjoint + self.in_states(parts[-1])
        return parts


class MovingEquilibrium:
    """How the `free` elements of an equilibrium move, by the implicit function theorem. A run came from `origin`."""

    def __init__(self, pullbacks: Pullbacks, point: Array, free: Array, origin: Array) -> None:
        self._pullbacks, self._point, self._free = pullbacks, point, free
        self._jacobian = jacobian = jacobian_columns(pullbacks.model.change, point, free)[free]
        self._inverse, self.projector = _group_inverse(jacobian, np.abs(point[free]))
        self._travel = pullbacks.spread(self._inverse @ (point - origin)[free], free)

    def unbalancing(self) -> Gradient:
        """Return which elements of the parameters would set a conserved total adrift, as unmatched births do."""
        pullbacks, model = self._pullbacks, self._pullbacks.model
        law = np.random.default_rng(0).uniform(1, 2, len(self._free)) @ self.projector
        drift = pullbacks.in_parameters(
            [pullbacks.at(self._point, (model.system.rates, pullbacks.spread(law, self._free)))]
        )
        noise = DRIFT * abs(law) @ abs(self._jacobian) @ abs(self._point[self._free])
        return {x: abs(model.own_axes(x, value * drift[x])[0]) > noise for x, value in model.parameter_values().items()}

    def pulled_back(self, adjoint: Array) -> tuple[list[Gradient], Array]:
        """Return what an adjoint at the equilibrium adds through the rates, and the adjoint at the origin."""
        pullbacks, free, rates = self._pullbacks, self._free, self._pullbacks.model.system.rates
        direct = pullbacks.at(self._point, (rates, pullbacks.spread(-adjoint[free] @ self._inverse, free)))
        # Where totals are conserved, the state moves with the start, and with the weights of those totals.
        adjoint = pullbacks.spread(adjoint[free] @ self.projector, free)
        return [direct, pullbacks.along(self._travel, self._point, (rates, adjoint))], adjoint


def _group_inverse(jacobian: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the group inverse of a matrix (Meyer 1975), and the projector on its null space along its range."""
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
    balanced = jacobian * sizes / sizes[:, None]
    speeds = np.abs(balanced).max(axis=1, initial=0)
    left, values, right = np.linalg.svd(balanced / np.where(speeds > 0, speeds, 1)[:, None])
    null = values <= SINGULAR
    laws, rests = left[:, null].T / np.where(speeds > 0, speeds, 1) / sizes, right[null].T * sizes[:, None]
    projector, speed = rests @ np.linalg.pinv(laws @ rests) @ laws, speeds.max() or 1
    return np.linalg.inv(jacobian + speed * projector) - projector / speed, projector
