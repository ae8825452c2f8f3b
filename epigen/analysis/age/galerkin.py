"""A model with age and its values, on a mesh: profiles that are steady or grow as `exp(p*t)`.

Its *unknowns* are finitely many: the ordinary states, which have no age, and the integrals over age. Given these, the
fields obey ordinary equations in age, whose solution gives the integrals anew (Gurtin and MacCamy 1974).
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.arrays import STEP, ArrayScope
from epigen.algebra.functions import DomainIntegral, Lookup, as_branches, relation_gap
from epigen.algebra.products import subexpressions
from epigen.algebra.relaxation import Array
from epigen.analysis.age.mesh import Mesh, distinct
from epigen.analysis.numbers import read_numbers, restless
from epigen.errors import AnalysisError, ArgumentError
from epigen.system import Periodic, System, T, symbol
from epigen.system.integrals import outside_integrals
from epigen.system.printing import text
from epigen.system.terms import terms
from epigen.transforms.delays import undelayed

#: The most ages at which a rate may jump or bend.
MAX_BREAKS = 2_000
#: The elements of the grid that coefficients are sampled on, and the share of an integral that one element may miss.
FINE_ELEMENTS, QUADRATURE = 20_000, 1e-10
#: The Gauss points of an element, where accuracy counts.
POINTS = 6


class AgeGalerkin:
    """A model with age and no indices. A vector of `unknowns` has the `ordinary` states and then the `integrals`."""

    def __init__(self, system: System, values: Mapping[Any, Any]) -> None:
        self.system, self.age, self.fields = system, system.age.coordinate, system.fields
        self.ordinary = [x for x in system.states if x not in self.fields]
        given = read_numbers(system, values)
        for x, value in given.items():
            if x in self.fields or (x not in system.tables and np.ndim(value)):
                raise ArgumentError(f'Here "{x}" cannot be given, or must be a number.')
        for event in system.events:
            if isinstance(event.trigger, Periodic):
                raise restless(event)
        self.initial = {x: sp.Float(float(given.pop(x))) for x in self.ordinary if x in given}
        for x, value in system.initial.items():
            self.initial.setdefault(x, value.xreplace({**self.initial, T: sp.S.Zero}))
        self.fixed: dict[sp.Basic, Any] = {x: np.float64(value) for x, value in system.defaults.items()} | given
        for bound in system.bounds:
            if not ArrayScope(self.fixed)(system.expand(bound)):
                raise ArgumentError(f"The values break the bound {text(bound)}.")
        self.low = float(ArrayScope(self.fixed)(system.age.low))
        self.high = np.inf if system.age.is_open else float(ArrayScope(self.fixed)(system.age.high))
        self.integrals = [part for part in system.integrals if part.has(*system.states)]
        for part in system.integrals:
            if part not in self.integrals:
                self.fixed[part] = self.integral(part.args[0])
            elif system.age.is_open and outside_integrals(part.args[0]).isdisjoint(self.fields):
                raise AnalysisError(f"Write the states without age in front of {text(part)}, and not inside it.")
        self.unknowns = [*self.ordinary, *self.integrals]
        self.lags = [lag for lag in system.lags if lag.args[0] in self.unknowns]
        #: For each unknown and then each lag, the position of the unknown that it reads.
        self.sources = np.array([self.unknowns.index(undelayed(e)) for e in (*self.unknowns, *self.lags)], int)
        self.delays = np.array([0.0] * len(self.unknowns) + [ArrayScope(self.fixed)(lag.args[1]) for lag in self.lags])
        self._names = {part: symbol(f"input@{k}") for k, part in enumerate([*self.unknowns, *self.lags])}
        self._rates = [self._named(system.rates[x]) for x in self.fields]
        self._integrands = [self._named(part.args[0]) for part in self.integrals]
        self._births = [self._named(system.births[x]) for x in self.fields]
        self._terms = [terms(self._named(system.rates[x]), frozenset(self._names.values())) for x in self.ordinary]

    def _named(self, expr: sp.Expr) -> sp.Expr:
        return undelayed(expr.xreplace(self._names))

    # ---- Known functions of age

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

    def refined(self, edges: Array) -> Array:
        """Return a mesh's edges with each element halved until Gauss's rule is accurate for every coefficient.

        Its integral over an element is compared with that from a fine grid, so that a narrow peak is not missed.
        """
        known = {self.age, *self.system.parameters}
        parts = subexpressions([*self.system.rates.values(), *self.system.integrals])
        functions = [p for p in parts if (p.is_Function or p.is_Pow) and self.age in p.free_symbols <= known]
        for function in (f for f in functions if not f.has(DomainIntegral)):

            def integrals(ends: Array, function: sp.Expr = function) -> Array:
                mesh = Mesh(ends, POINTS, False)
                values = ArrayScope({**self.fixed, self.age: mesh.ages})(function)
                return np.asarray(np.nan_to_num(mesh.weights * values).sum(axis=1))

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

    @cached_property
    def quadrature(self) -> Mesh:
        if self.system.age.is_open:
            ends = self.low + np.geomspace(1e-8, 1e12, 300)
        else:
            ends = np.linspace(self.low, self.high, 300)
        return Mesh(self.refined(distinct(np.append(ends, self.breaks))), POINTS, False)

    def at(self, expr: sp.Expr, ages: Any) -> Any:
        """Return the values of a known function of age."""
        expr = undelayed(expr)
        inner = {part: self.integral(part.args[0]) for part in expr.atoms(DomainIntegral) - self.fixed.keys()}
        return ArrayScope({**self.fixed, **inner, self.age: ages})(expr)

    def integral(self, integrand: sp.Expr) -> float:
        """Return the integral of a known function of age."""
        return float(np.nansum(self.quadrature.weights * self.at(integrand, self.quadrature.ages)))

    # ---- The rates on a mesh. A profile has the axes element, point and field.

    def _scope(self, ages: Array, densities: Sequence[Any], inputs: Sequence[Any]) -> ArrayScope:
        names = (*self.fields, *self._names.values())
        return ArrayScope({**self.fixed, self.age: ages, **dict(zip(names, [*densities, *inputs], strict=True))})

    def evaluate(self, exprs: Sequence[sp.Expr], mesh: Mesh, profile: Array, ordinary: Array) -> list[Any]:
        """Return the values of some expressions in a state that does not change: arrays over age, or numbers."""
        states = zip((*self.fields, *self.ordinary), (*np.moveaxis(profile, -1, 0), *ordinary), strict=True)
        scope, exprs = ArrayScope({**self.fixed, self.age: mesh.ages, **dict(states)}), list(map(undelayed, exprs))
        integrals = set().union(*(e.atoms(DomainIntegral) for e in exprs)) - self.fixed.keys()
        for part in sorted(integrals, key=lambda part: len(part.atoms(DomainIntegral))):
            if part.has(*self.system.states):
                scope.known[part] = (mesh.weights * scope(part.args[0])).sum()
            else:
                scope.known[part] = self.integral(part.args[0])
        return list(map(scope, exprs))

    def sample_rates(self, mesh: Mesh, absent: Collection[sp.Symbol]) -> tuple[Array, Array]:
        """Return the rate of each field's total, and then of each ordinary state, at some random states.

        With them comes the size of the largest term in each.
        """
        states, generator = (*self.fields, *self.ordinary), np.random.default_rng(0)
        count, present = len(states) + 2, np.array([x not in absent for x in states])[:, None]
        sizes = generator.uniform(0.05, 0.2, (len(states), count)) * present
        shapes = generator.uniform(0.5, 1.5, (len(self.fields), *mesh.ages.shape, count)) / mesh.weights.sum()
        densities, ordinary = shapes * sizes[: len(self.fields), None, None], sizes[len(self.fields) :]
        scope = self._scope(
            mesh.ages[..., None], list(densities), [*ordinary, *np.zeros(len(self._names))[len(ordinary) :]]
        )

        def total(expr: sp.Expr) -> Array:
            return mesh.integral(np.broadcast_to(ArrayScope(scope.known)(expr), densities.shape[1:]))

        for part, integrand in zip(self.integrals, self._integrands, strict=True):
            scope.known[self._names[part]] = total(integrand)
        for lag in self.lags:
            scope.known[self._names[lag]] = scope(self._names[lag.args[0]]) * generator.uniform(0.5, 1.5, count)
        leaving = 0 * sizes[: len(self.fields)] if mesh.pooled else densities[:, -1, -1]
        rows = [[total(f), scope(b), -out] for f, b, out in zip(self._rates, self._births, leaving, strict=True)]
        rows += [list(map(scope, row)) for row in self._terms]
        parts = [np.nan_to_num(np.broadcast_arrays(np.zeros(count), *row)) for row in rows]
        return np.array([part.sum(axis=0) for part in parts]), np.array([np.abs(part).max() for part in parts])

    def laws(self, mesh: Mesh, absent: Collection[sp.Symbol]) -> Array:
        """Return rows of weights, for the fields and then the ordinary states, that span the conserved totals."""
        present = np.array([x not in absent for x in (*self.fields, *self.ordinary)])
        rates, speeds = (part[present] for part in self.sample_rates(mesh, absent))
        # A state with slow rates must not pass for a conserved one beside a state with quick rates.
        speeds[speeds == 0] = speeds.max(initial=0) or 1
        vectors, sizes, _ = np.linalg.svd(rates / speeds[:, None], full_matrices=False)
        found = vectors[:, sizes < 1e-11].T
        laws = np.zeros((len(found), len(present)))
        laws[:, present] = np.linalg.qr((np.where(np.abs(found) < 1e-9, 0, found) / speeds).T)[0].T if len(found) else 0
        return laws

    def linearised(self, mesh: Mesh, profile: Array, unknowns: Array) -> "Linearised":
        size = len(self.fields)
        steps = 1j * STEP * np.eye(size + len(self.sources))
        densities = [profile[..., k, None] + steps[k] for k in range(size)]
        scope = self._scope(mesh.ages[..., None], densities, list(unknowns[self.sources, None] + steps[size:]))
        values = np.empty((*mesh.ages.shape, size + len(self.integrals)))
        derivatives = np.empty((*values.shape, len(steps)))
        for k, expr in enumerate([*self._rates, *self._integrands]):
            value = np.broadcast_to(scope(expr), (*mesh.ages.shape, len(steps)))
            values[..., k], derivatives[..., k, :] = value[..., 0].real, value.imag / STEP

        def scalars(rows: Sequence[Sequence[Any]]) -> Affine:
            sums = np.reshape([sum(row, np.zeros(len(steps), complex)) for row in rows], (len(rows), len(steps)))
            return Affine(sums[:, 0].real, sums[:, size:].imag / STEP)

        parts = [[np.ravel(scope(term)) for term in row] for row in self._terms]
        gains = scalars([[term for term in row if not term[0].real < 0] for row in parts])
        losses = scalars([[-term for term in row if term[0].real < 0] for row in parts])
        return Linearised(self, mesh, values, derivatives, scalars([[scope(e)] for e in self._births]), gains, losses)

    def profile(self, mesh: Mesh, unknowns: Array, absent: Collection[sp.Symbol]) -> tuple[Array, "Linearised"]:
        """Return the steady profile that belongs to some unknowns, by Newton's method, and the model near it."""
        kept = np.array([x not in absent for x in self.fields])
        profile = np.ones((*mesh.ages.shape, len(kept))) * kept * (unknowns.max(initial=0) or 1) / mesh.weights.sum()
        near = self.linearised(mesh, profile, unknowns)
        for _ in range(30):
            jacobian = near.jacobian
            forcing = near.values[..., : len(kept)] - np.einsum("esab,esb->esa", jacobian, profile)
            forcing *= np.abs(forcing) > 1e-14 * np.einsum("esab,esb->esa", np.abs(jacobian), np.abs(profile))
            masked = np.where(np.outer(kept, kept), jacobian, -np.eye(len(kept)))
            new = mesh.solve(masked, forcing * kept, near.births.values * kept)
            settled, profile = np.allclose(new, profile, rtol=1e-11, atol=1e-14 * np.abs(new).max()), new
            near = self.linearised(mesh, profile, unknowns)
            if settled or np.allclose(near.jacobian, jacobian, rtol=1e-12, atol=0):
                return profile, near
        raise AnalysisError("No steady age profile was found: Newton's method does not converge.")


@dataclass(frozen=True)
class Affine:
    """Some numbers, and their derivatives in the unknowns and then the lags."""

    values: Array
    derivatives: Array


@dataclass(frozen=True)
class Linearised:
    """At each point, the `values` of the fields' rates and then of the integrands.

    The `derivatives` are in the fields, the unknowns and the lags. Ordinary states have the rates `gains - losses`.
    """

    model: AgeGalerkin
    mesh: Mesh
    values: Array
    derivatives: Array
    births: Affine
    gains: Affine
    losses: Affine

    @property
    def jacobian(self) -> Array:
        """That of the fields' rates in the fields, at each point."""
        size = len(self.model.fields)
        return self.derivatives[..., :size, :size]

    @property
    def integrals(self) -> Array:
        return self.mesh.integral(self.values[..., len(self.model.fields) :])

    def in_unknowns(self, derivatives: Array, p: Array) -> Array:
        """Return for each `p` the derivatives in unknowns that change as `exp(p*t)`, with those of their lags added."""
        model = self.model
        reads = np.eye(len(model.unknowns))[model.sources]
        return np.asarray(derivatives @ (np.exp(-p[:, None, None] * model.delays[:, None]) * reads))

    def response(self, p: Array, rows: Sequence[int]) -> tuple[Array, Array]:
        """Return for each `p` the derivatives of the integrals and of the fields' totals, if only some fields move."""
        size, moving, inputs = len(self.model.fields), np.array(rows, int), len(self.model.sources)
        rates = self.derivatives[..., moving, :]
        waves = self.mesh.march(rates[..., moving], rates[..., size:], self.births.derivatives[moving], p)
        readings = self.mesh.weights[..., None, None] * self.derivatives[..., size:, moving]
        integrals = np.tensordot(readings, waves, ([0, 1, 3], [1, 2, 3])).swapaxes(0, 1)
        integrals = integrals + self.mesh.integral(self.derivatives[..., size:, size:])
        totals = np.zeros((len(p), size, inputs), p.dtype)
        totals[:, moving] = np.einsum("es,pesam->pam", self.mesh.weights, waves)
        return self.in_unknowns(integrals, p), self.in_unknowns(totals, p)

    def characteristic(self, p: Array, rows: Sequence[int]) -> Array:
        """Return for each `p` the characteristic matrix, which is singular if a change can grow as `exp(p*t)`."""
        count, identity = len(self.model.ordinary), np.eye(len(self.model.unknowns))
        ordinary = p[:, None, None] * identity[:count] - self.in_unknowns(
            self.gains.derivatives - self.losses.derivatives, p
        )
        return np.concatenate([ordinary, identity[count:] - self.response(p, rows)[0]], axis=1)
