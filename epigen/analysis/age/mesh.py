"""Linear equations in age, by the upwind discontinuous Galerkin method (Lesaint and Raviart 1974).

On each element a profile is a polynomial, held by its values at the Gauss points. The elements are solved in turn,
from the youngest, each with the outflow of the one before.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from epigen.algebra.graphs import components
from epigen.algebra.relaxation import Array

#: The rate at which the pool is taken to drain by itself, so that one which nobody enters or leaves is empty.
LEAK = 1e-200


@dataclass(frozen=True)
class _Element:
    """The Gauss points of [0, 1], the weak form of `d/da` there, and the basis at the low and the high end."""

    nodes: Array
    weights: Array
    derivative: Array
    inflow: Array
    outflow: Array


@cache
def _reference_element(points: int) -> _Element:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    nodes, weights = (nodes + 1) / 2, weights / 2
    basis, powers = np.linalg.inv(np.vander(nodes, increasing=True)), np.arange(points)
    slope, outflow = (powers * nodes[:, None] ** (powers - 1.0)) @ basis, basis.sum(axis=0)
    return _Element(nodes, weights, np.outer(outflow, outflow) - slope.T * weights, basis[0], outflow)


class Mesh:
    """Elements with Gauss points. A `pooled` mesh has one element more, which holds the total of all who are older."""

    def __init__(self, edges: Array, points: int, pooled: bool) -> None:
        self.edges, self.pooled, self._element = edges, pooled, _reference_element(points)
        lengths = np.diff(edges)[:, None]
        self.ages, self.weights = edges[:-1, None] + lengths * self._element.nodes, lengths * self._element.weights
        if pooled:
            self.ages = np.vstack([self.ages, np.full(points, edges[-1] + 1e-9 * (edges[-1] - edges[0]))])
            self.weights = np.vstack([self.weights, np.full(points, 1 / points)])

    def halved(self) -> "Mesh":
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return Mesh(distinct(np.append(self.edges, middles)), self.ages.shape[1], self.pooled)

    def integral(self, values: Array) -> Array:
        """Return the integral of values whose first two axes are the element and the point."""
        return np.tensordot(self.weights, values, 2)

    def march(self, jacobian: Array, forcing: Array, births: Array, p: Array) -> Array:
        """Solve `u' = (jacobian - p) u + forcing` from `births`, for each `p` and each column of those two.

        The solution has the axes `p`, element, point, state and column. States that `jacobian` does not connect, such
        as those of different groups, are solved apart.
        """
        solution = np.empty((len(p), *forcing.shape), p.dtype)
        parts = components(range(len(births)), zip(*np.nonzero(jacobian.any(axis=(0, 1))), strict=True))
        for size in set(map(len, parts)):
            rows = np.array([part for part in parts if len(part) == size])
            blocks = jacobian[:, :, rows[:, :, None], rows[:, None, :]].swapaxes(1, 2)
            found = self._march_blocks(blocks, forcing[:, :, rows].swapaxes(1, 2), births[rows], p)
            solution[:, :, :, rows] = found.transpose(1, 0, 3, 2, 4, 5)
        return solution

    def _march_blocks(self, jacobian: Array, forcing: Array, births: Array, p: Array) -> Array:
        """As `march` for systems of one size, on an axis before the points. In the solution, elements come first."""
        elements, count, points, size, columns = forcing.shape
        derivative, inflow = self._element.derivative / self.weights[..., None], self._element.inflow / self.weights
        if self.pooled:
            derivative[-1], inflow[-1] = LEAK * np.eye(points), 1
        transport = np.einsum("eij,ab->eiajb", derivative, np.eye(size))[:, None]
        operator = transport - np.einsum("ij,ekiab->ekiajb", np.eye(points), jacobian)
        operator = operator.reshape(elements, 1, count, points * size, -1) + p[:, None, None, None] * np.eye(
            points * size
        )
        # All elements are solved at once, for the forcing and for a unit of each state that enters.
        units = np.broadcast_to(inflow[:, None, :, None, None] * np.eye(size), (elements, count, points, size, size))
        right = np.concatenate([forcing, units], axis=-1).reshape(elements, 1, count, points * size, -1)
        solved = np.linalg.solve(operator, right).reshape(elements, len(p), count, points, size, -1)
        leaving = np.einsum("i,epkiam->epkam", self._element.outflow, solved)
        entering = [np.broadcast_to(births, (len(p), *births.shape))]
        for outflow in leaving[:-1]:
            entering.append(outflow[..., :columns] + outflow[..., columns:] @ entering[-1])
        return np.asarray(solved[..., :columns] + solved[..., columns:] @ np.array(entering)[:, :, :, None])

    def solve(self, jacobian: Array, forcing: Array, births: Array) -> Array:
        """Return the solution of `u' = jacobian u + forcing` from `births`."""
        return self.march(jacobian, forcing[..., None], births[:, None], np.zeros(1))[0, ..., 0]


def distinct(ages: Array) -> Array:
    """Return ages in order, without those that differ from the one before only by rounding."""
    ages = np.sort(ages)
    return np.extract(np.append(True, np.diff(ages) > 1e-11 * np.abs(ages[1:])), ages)
