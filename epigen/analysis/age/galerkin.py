"""Age profiles that are steady or grow as `exp(p*t)`, by a discontinuous Galerkin method along age.

Given its integrals, a model with age is a system of ordinary equations in age. Its solution gives the
integrals anew, and `response` is the derivative of that map.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epigen.algebra.arrays import STEP, ArrayScope
from epigen.algebra.functions import DomainIntegral, Lag, Lookup, as_branches, relation_gap
from epigen.algebra.products import subexpressions
from epigen.analysis.numbers import read_numbers
from epigen.errors import AnalysisError, ArgumentError
from epigen.system import Periodic, System, symbol
from epigen.system.printing import event_text, text

Array = NDArray[Any]
#: The most ages at which a rate may jump or bend.
MAX_BREAKS = 2_000
#: The elements of the grid that coefficients are sampled on, and the share of an integral that one element may miss.
FINE_ELEMENTS, QUADRATURE = 20_000, 1e-10


class Mesh:
    """Elements with Gauss points. A `pooled` mesh has one element more, which holds the total of all who are older."""

    def __init__(self, edges: Array, points: int, pooled: bool) -> None:
        nodes, weights = np.polynomial.legendre.leggauss(points)
        nodes, weights = (nodes + 1) / 2, weights / 2
        basis, powers = np.linalg.inv(np.vander(nodes, increasing=True)), np.arange(points)
        slope, self.outflow = (powers * nodes[:, None] ** (powers - 1.0)) @ basis, basis.sum(axis=0)
        lengths = np.diff(edges)[:, None]
        self.edges, self.pooled = edges, pooled
        self.ages, self.weights = edges[:-1, None] + lengths * nodes, lengths * weights
        self.inflow = basis[0] / self.weights
        self.derivative = (np.outer(self.outflow, self.outflow) - slope.T * weights) / self.weights[..., None]
        if pooled:
            rows = (edges[-1] + 1e-9 * (edges[-1] - edges[0]), 1 / points, 1, 0)
            self.ages, self.weights, self.inflow, self.derivative = (
                np.concatenate([part, np.full_like(part[:1], row)])
                for part, row in zip((self.ages, self.weights, self.inflow, self.derivative), rows, strict=True)
            )

    def march(self, slopes: Array, forcing: Array, start: Array, p: Array) -> Array:
        """Solve `u' = (slopes - p) u + forcing` from `start`, for each `p` and each column of the other two."""
        (elements, points, size, _), found = slopes.shape, []
        matrices = np.einsum("eij,ab->eiajb", self.derivative, np.eye(size)) - np.einsum(
            "ij,eiab->eiajb", np.eye(points), slopes
        )
        shift = p[:, None, None] * np.eye(points * size)
        for e, matrix in enumerate(matrices.reshape(elements, points * size, -1)):
            right = forcing[:, e] + self.inflow[e, :, None, None] * start[:, None]
            found.append(
                np.linalg.solve(matrix + shift, right.reshape(len(right), points * size, -1)).reshape(
                    len(p), *right.shape[1:]
                )
            )
            start = np.einsum("i,piam->pam", self.outflow, found[-1])
        return np.stack(found, axis=1)


class AgeGalerkin:
    """A model with age and its values. The last of its `integrals` is the whole population."""

    def __init__(self, system: System, values: Mapping[Any, Any]) -> None:
        self.system, self.age = system, system.age.coordinate
        given = read_numbers(system, values)
        if arrays := [
            x.name for x, value in given.items() if x in system.states or (x not in system.tables and np.ndim(value))
        ]:
            raise ArgumentError(f'Here "{arrays[0]}" cannot be given, or must be a number.')
        for event in (event for event in system.events if isinstance(event.trigger, Periodic)):
            raise AnalysisError(f'The event "{event_text(event)}" keeps the model from coming to rest.')
        self.fixed: dict[sp.Basic, Any] = {x: np.float64(value) for x, value in system.defaults.items()} | given
        for bound in (bound for bound in system.bounds if not ArrayScope(self.fixed)(system.expand(bound))):
            raise ArgumentError(f"The values break the bound {text(bound)}.")
        self.low = float(ArrayScope(self.fixed)(system.age.low))
        self.high = np.inf if system.age.is_open else float(ArrayScope(self.fixed)(system.age.high))
        living = [part for part in system.integrals if part.has(*system.states)]
        self.integrals = list(
            dict.fromkeys(
                [
                    *(p for p in living if p.args[0] != sp.Add(*system.states)),
                    DomainIntegral(sp.Add(*system.states), self.age),
                ]
            )
        )
        self.lags = [lag for lag in system.lags if lag.args[0] in self.integrals]
        self.names = {part: symbol(f"integral@{k}") for k, part in enumerate([*self.integrals, *self.lags])}
        self.local = [e.xreplace(self.names) for e in (*system.rates.values(), *(p.args[0] for p in self.integrals))]
        self.births = [births.xreplace(self.names) for births in system.births.values()]
        for part in (part for part in system.integrals if part not in living):
            self.fixed[part] = self.integral(part.args[0], {})

    @cached_property
    def breaks(self) -> Array:
        """The ages at which a coefficient jumps or bends, after the lowest."""
        system, found = self.system, [np.array([self.low])]
        exprs = [*system.rates.values(), *system.integrals, *system.initial.values()]
        parts = [
            as_branches(p) if isinstance(p, sp.Max | sp.Min | sp.Abs | sp.ceiling) else p for p in subexpressions(exprs)
        ]
        known = {self.age, *system.parameters}
        jumps = {
            p for part in parts for p in part.atoms(sp.Rel, sp.floor, Lookup) if self.age in p.free_symbols <= known
        }
        steps = (
            np.geomspace(1e-6, 1e9, 30_000)
            if system.age.is_open
            else np.linspace(0, self.high - self.low, 20_011)[1:-1]
        )
        for jump in (jump for jump in jumps if not jump.has(DomainIntegral)):

            def level(ages: Array, jump: Any = jump) -> Array:
                scope = ArrayScope({**self.fixed, self.age: ages})
                if isinstance(jump, Lookup):
                    return np.searchsorted(scope(jump.args[0]).x, scope(jump.args[1]))  # type: ignore[no-any-return]
                exact = isinstance(jump, sp.floor) or jump.rel_op in ("==", "!=")
                return np.asarray(scope(jump if exact else relation_gap(jump) > 0) + 0 * ages)

            at = np.flatnonzero(np.diff(level(self.low + steps)))
            below, above = self.low + steps[at], self.low + steps[at + 1]
            for _ in range(50):
                same = level(middle := (below + above) / 2) == level(below)
                below, above = np.where(same, middle, below), np.where(same, above, middle)
            found.append(above)
        if len(breaks := distinct(np.concatenate(found))) > MAX_BREAKS:
            raise AnalysisError(f"The rates jump or bend at more than {MAX_BREAKS:,} ages, the limit for analysis.")
        return breaks

    def resolved(self, edges: Array) -> Array:
        """Return a mesh's edges with each element halved until Gauss's rule is accurate for every coefficient.

        Its integral over an element is compared with that from a fine grid, so that a narrow peak is not missed.
        """
        known = {self.age, *self.system.parameters}
        parts = subexpressions([*self.system.rates.values(), *self.system.integrals])
        functions = [p for p in parts if (p.is_Function or p.is_Pow) and self.age in p.free_symbols <= known]
        for function in (f for f in functions if not f.has(DomainIntegral)):

            def integrals(ends: Array, function: sp.Expr = function) -> Array:
                mesh = Mesh(ends, 6, False)
                values = ArrayScope({**self.fixed, self.age: mesh.ages})(function)
                return np.nan_to_num(mesh.weights * values).sum(axis=1)  # type: ignore[no-any-return]

            # Each element is cut into 2^k equal parts, so the halves of an element end where some of these do.
            parts_each = 2 ** max(1, int(np.log2(FINE_ELEMENTS / len(edges))))
            fine = np.interp(np.arange(parts_each * (len(edges) - 1) + 1) / parts_each, np.arange(len(edges)), edges)
            pieces, marks = integrals(fine), np.arange(0, len(fine), parts_each)
            cumulative, tolerance = np.append(0, np.cumsum(pieces)), QUADRATURE * np.abs(pieces).sum()
            while (
                rough := (np.abs(integrals(fine[marks]) - np.diff(cumulative[marks])) > tolerance)
                & (np.diff(marks) > 1)
            ).any():
                marks = np.union1d(marks, (marks[:-1] + marks[1:])[rough] // 2)
            edges = fine[marks]
        return edges

    def integral(self, integrand: sp.Expr, profiles: Mapping[sp.Symbol, sp.Expr]) -> float:
        """Return the integral of a known function of age. The states in it are `profiles`."""
        ends = (
            self.low + np.geomspace(1e-8, 1e12, 300)
            if self.system.age.is_open
            else np.linspace(self.low, self.high, 300)
        )
        mesh, whole = (
            Mesh(self.resolved(distinct(np.append(ends, self.breaks))), 6, False),
            integrand.xreplace(profiles),
        )
        whole = whole.xreplace({lag: lag.args[0] for lag in whole.atoms(Lag)})
        inner = {part: self.integral(part.args[0], {}) for part in whole.atoms(DomainIntegral)}
        return float(np.nansum(mesh.weights * ArrayScope({**self.fixed, **inner, self.age: mesh.ages})(whole)))

    def with_lags(self, integrals: Array) -> Array:
        return np.append(integrals, [integrals[self.integrals.index(lag.args[0])] for lag in self.lags])

    def scope(self, ages: Any, densities: Sequence[Any], integrals: Sequence[Any]) -> ArrayScope:
        names = (*self.system.states, *self.names.values())
        return ArrayScope({**self.fixed, self.age: ages, **dict(zip(names, [*densities, *integrals], strict=True))})

    def linearised(self, mesh: Mesh, profile: Array, integrals: Array) -> "Linearised":
        size, known = len(self.system.states), self.with_lags(integrals)
        steps = 1j * STEP * np.eye(size + len(known))
        inputs = [
            value + step for value, step in zip([*np.moveaxis(profile[..., None], -2, 0), *known], steps, strict=True)
        ]
        scope = self.scope(mesh.ages[..., None], inputs[:size], inputs[size:])
        local = np.stack([np.broadcast_to(scope(e), (*mesh.ages.shape, len(steps))) for e in self.local], axis=-2)
        births = np.stack([np.broadcast_to(scope(e), len(steps)) for e in self.births])
        return Linearised(self, mesh, local[..., 0].real, local.imag / STEP, births[:, 0].real, births.imag / STEP)

    def profile(self, mesh: Mesh, integrals: Array, absent: Collection[sp.Symbol]) -> tuple[Array, "Linearised"]:
        """Return the steady profile that belongs to some integrals, by Newton's method, and the model near it."""
        kept = np.array([x not in absent for x in self.system.states])
        profile = np.ones((*mesh.ages.shape, len(kept))) * kept * (integrals[-1] or 1) / mesh.weights.sum()
        near, size = self.linearised(mesh, profile, integrals), len(kept)
        for _ in range(30):
            slopes = near.slopes[..., :size, :size]
            forcing = near.values[..., :size] - np.einsum("esab,esb->esa", slopes, profile)
            forcing *= np.abs(forcing) > 1e-14 * np.einsum("esab,esb->esa", np.abs(slopes), np.abs(profile))
            masked = np.where(np.outer(kept, kept), slopes, -np.eye(size))
            new = mesh.march(
                masked, (forcing * kept)[None, ..., None], (near.births * kept)[None, :, None], np.zeros(1)
            )[0, ..., 0]
            settled, profile = np.allclose(new, profile, rtol=1e-11, atol=1e-14 * np.abs(new).max()), new
            near = self.linearised(mesh, profile, integrals)
            if settled or np.allclose(near.slopes[..., :size, :size], slopes, rtol=1e-12, atol=0):
                return profile, near
        raise AnalysisError("No steady age profile was found: Newton's method does not converge.")


@dataclass(frozen=True)
class Linearised:
    """The rates and then the integrands at each point, and their `slopes` in the densities, integrals and lags."""

    lines: AgeGalerkin
    mesh: Mesh
    values: Array
    slopes: Array
    births: Array
    birth_slopes: Array

    @property
    def integrals(self) -> Array:
        return np.einsum("es,esk->k", self.mesh.weights, self.values[..., len(self.births) :])  # type: ignore[no-any-return]

    def response(self, p: Array, states: Sequence[int] | None = None) -> Array:
        """Return for each `p` how the integrals answer a change of themselves as `exp(p*t)`, through some states."""
        lines, size = self.lines, len(self.births)
        rows, count = np.arange(size) if states is None else np.array(states), len(lines.integrals)
        sources = np.eye(count)[[*range(count), *(lines.integrals.index(lag.args[0]) for lag in lines.lags)]]
        delays = np.array([0.0] * count + [ArrayScope(lines.fixed)(lag.args[1]) for lag in lines.lags])
        inputs = np.exp(-p[:, None, None] * delays[:, None]) * sources
        forcing = np.einsum("esal,plm->pesam", self.slopes[..., size:], inputs, optimize=True)
        start = self.birth_slopes[rows, size:] @ inputs
        waves = self.mesh.march(self.slopes[..., rows, :][..., rows], forcing[..., rows, :], start, p)
        through = np.einsum(
            "eska,pesam->pkm", self.mesh.weights[..., None, None] * self.slopes[..., size:, rows], waves, optimize=True
        )
        return through + np.einsum("es,peskm->pkm", self.mesh.weights, forcing[..., size:, :])  # type: ignore[no-any-return]


def distinct(ages: Array) -> Array:
    ages = np.sort(ages)
    return np.extract(np.append(True, np.diff(ages) > 1e-11 * np.abs(ages[1:])), ages)
