"""R0 and the steady age profiles of a model with age, as numbers."""

import warnings
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.functions import DomainIntegral
from epigen.analysis.age.galerkin import AgeGalerkin, Array, Mesh, distinct
from epigen.analysis.age.pooling import changes_beyond
from epigen.analysis.age.spectrum import rightmost
from epigen.analysis.equilibria.profiles import SteadyProfile
from epigen.analysis.infection.splits import splits
from epigen.analysis.infection.structure import InfectionStructure
from epigen.errors import AnalysisError, EpigenWarning
from epigen.system import T
from epigen.system.integrals import outside_integrals
from epigen.transforms.delays import undelayed

ELEMENTS = 100
#: The estimated relative error of R0 beyond which there is a warning.
ACCURACY = 1e-5


class AgeStates:
    def __init__(self, lines: AgeGalerkin, structure: InfectionStructure) -> None:
        self.lines, self.structure, self.system = lines, structure, lines.system
        self.infected = structure.infected
        last = lines.high
        if self.system.age.is_open:
            last = float(lines.breaks[-1]) if len(lines.breaks) > 1 else lines.low + 1
        #: Whether the meshes must reach an age that no one outlives, since the oldest cannot be pooled.
        self._unending = self.system.age.is_open and changes_beyond(self.system, lines.fixed, last * (1 + 1e-9))
        self._reach(self._outliving(last, self._guess(self.infected, 0), 1e-13) if self._unending else last)

    def _reach(self, last: float) -> None:
        """Lay the meshes up to an age."""
        self._last = last
        self.coarse = Mesh(self.lines.resolved(self._even(last)), 4, self.system.age.is_open)
        self.fine = self._graded(last, 6)

    def _guess(self, absent: Collection[sp.Symbol], share: float) -> Array:
        """Return the integrals of the initial population, if a share of it is in each infected state."""
        lines, start = self.lines, dict[sp.Symbol, sp.Expr]()
        for x, value in self.system.initial.items():
            start[x] = value.xreplace({**start, T: sp.S.Zero})
        known = len(start) == len(self.system.states) and any(value != 0 for value in start.values())
        everyone = sp.Add(*start.values()) if known else sp.exp(lines.low - lines.age)
        weights = {x: 0 if x in absent else share if x in self.infected else 1 for x in self.system.states}
        profiles = {x: everyone * weight / sum(weights.values()) for x, weight in weights.items()}
        return np.array([lines.integral(part.args[0], profiles) for part in lines.integrals])

    def _even(self, last: float, elements: int = ELEMENTS) -> Array:
        """Return the edges of elements of about one length, with one at each break."""
        ends = np.append(self.lines.breaks[self.lines.breaks < last], last)
        counts = np.ceil(np.diff(ends) / (last - ends[0]) * elements - 1e-9).astype(int).clip(1)
        return distinct(np.concatenate(list(map(np.linspace, ends[:-1], ends[1:], counts + 1))))

    def _outliving(self, last: float, integrals: Array, share: float) -> float:
        """Return an age from `last` on that no more than a share of the population outlives."""
        for _ in range(80):
            mesh = Mesh(self._even(last, 20), 4, True)
            profile, near = self.lines.profile(mesh, integrals, ())
            if not near.births.any():
                # No one is there, so follow a cohort of each state.
                size = len(near.births)
                slopes, cohort = near.slopes[..., :size, :size], np.ones((1, size, 1))
                profile = mesh.march(slopes, 0 * profile[None, ..., None], cohort, np.zeros(1))[0, ..., 0]
            totals = (mesh.weights * profile.sum(axis=-1)).sum(axis=1)
            if abs(totals[-1]) <= share * totals.sum():
                return last
            last += (last - self.lines.low) / 2
        raise AnalysisError("The population does not die off with age, so it has no steady profile.")

    def _graded(self, last: float, points: int) -> Mesh:
        """Return a mesh that is finer after each of a few breaks, where quick rates make a thin layer."""
        lines, even, size = self.lines, self._even(last), len(self.system.states)
        _, near = lines.profile(self.coarse, self._guess(self.infected, 0), self.infected)
        fastest = np.percentile(np.abs(np.diagonal(near.slopes[..., :size, :size], axis1=2, axis2=3)).max(axis=-1), 90)
        offsets = 2.0 ** np.arange(40) / max(
            fastest, (32 if self._unending else 0) / np.diff(even).max(), 1 / (last - lines.low)
        )
        layers = (
            lines.breaks[: 20 if len(lines.breaks) <= 20 else 1, None] + offsets[offsets < np.diff(even).max()]
        ).ravel()
        return Mesh(lines.resolved(distinct(np.append(even, layers[layers < last]))), points, self.system.age.is_open)

    @cached_property
    def conserved(self) -> bool:
        """Whether births make up for deaths at every moment, so that the initial values fix the population."""
        lines, mesh, size = self.lines, self.coarse, len(self.system.states)
        profile = np.random.default_rng(0).uniform(1, 2, (*mesh.ages.shape, size))
        integrals = np.ones(len(lines.integrals))
        for _ in lines.integrals:
            integrals = lines.linearised(mesh, profile, integrals).integrals
        near = lines.linearised(mesh, profile, integrals)
        change = (mesh.weights * near.values[..., :size].sum(axis=-1)).sum()
        return (
            not lines.lags and self.system.age.is_open and bool(abs(change + near.births.sum()) < 1e-10 * abs(change))
        )

    def _settled(self, absent: Collection[sp.Symbol], share: float) -> Array | None:
        """Return integrals that give themselves back, by damped steps in their logarithms, unless some die away."""
        start = integrals = self._guess(absent, share)
        for mesh, step in ((self.coarse, 0.5), (self.fine, 1e8)):
            for _ in range(120):
                _, near = self.lines.profile(mesh, integrals, absent)
                found = near.integrals
                live = (found > 1e-40 * found[-1]) & (integrals > 0)
                if (
                    not (found >= -1e-9 * abs(found[-1])).all()
                    or (integrals < 1e-14 * start)[live].any()
                    or found[-1] > 1e30 * start[-1]
                ):
                    return None
                gap, step = np.log(found[live] / integrals[live]), min(2 * step, 1e12)
                matrix = (
                    np.eye(live.sum())
                    - near.response(np.zeros(1))[0][np.ix_(live, live)] * integrals[live] / found[live, None]
                )
                pinned = matrix + np.eye(len(matrix)) / step
                if self.conserved:
                    pinned[-1], gap[-1] = np.eye(len(matrix))[-1], np.log(start[-1] / integrals[-1])
                move, integrals = (
                    np.linalg.solve(pinned, gap),
                    np.where(live, integrals, found.clip(0) * (found > 1e-40 * found[-1])),
                )
                integrals[live] *= np.exp(move / max(1, np.abs(move).max(initial=0) / 1.5))
                if np.abs(gap).max(initial=0) < 1e-11:
                    break
            else:
                return None
        if self._unending and self._outliving(self._last, integrals, 1e-11) > self._last:
            self._reach(self._outliving(self._last, integrals, 1e-13))
            return self._settled(absent, share)
        if not self.conserved and live.any() and np.abs(np.linalg.eigvals(matrix)).min() < 1e-9:
            raise AnalysisError("The steady profiles form a family, and the model does not say which it comes to.")
        return integrals

    @cached_property
    def disease_free(self) -> Array:
        if (integrals := self._settled(self.infected, 0)) is None:
            raise AnalysisError("Without infection the population grows or dies out, so it has no steady age profile.")
        return integrals

    def reproduction_number(self, checked: bool = True) -> float:
        """Return the spectral radius of the next-generation operator (Diekmann, Heesterbeek and Metz 1990).

        If `checked`, warn where a mesh of half the spacing gives another value.
        """
        split = splits(self.structure, self.structure.require_infected()).preferred[0]
        for x, new in split.new_infections.items():
            if not outside_integrals(new).isdisjoint(self.infected):
                raise AnalysisError(
                    f'New infections into "{x}" must come through integrals over age, for R0 to be derived.'
                )
        integrals = self.disease_free
        radius, edges = self._radius(self.fine, integrals), self.fine.edges
        if checked:
            halved = Mesh(distinct(np.append(edges, (edges[:-1] + edges[1:]) / 2)), 6, self.system.age.is_open)
            if (error := abs(self._radius(halved, integrals) - radius)) > ACCURACY * radius:
                message = f"R0 may be off by {error:.1g}: some rate changes too quickly with age for the mesh."
                warnings.warn(message, EpigenWarning, stacklevel=1)
        return radius

    def _radius(self, mesh: Mesh, integrals: Array) -> float:
        _, near = self.lines.profile(mesh, integrals, self.infected)
        rows = [self.system.states.index(x) for x in self.infected]
        if self.system.age.is_open and np.linalg.eigvals(near.slopes[-1, 0][np.ix_(rows, rows)]).real.max() >= 0:
            raise AnalysisError("Some infection never ends, so the reproduction number is not finite.")
        return float(np.abs(np.linalg.eigvals(near.response(np.zeros(1), rows)[0])).max())

    def steady_states(self) -> list[SteadyProfile]:
        found: list[tuple[Array, Collection[sp.Symbol]]] = [(self.disease_free, self.infected)]
        for strains, absent in self.structure.faces():
            for share in (1e-5, 0.3) if strains else ():
                integrals = self._settled(absent, share)
                if integrals is not None and not any(np.allclose(integrals, other, 1e-6, 0) for other, _ in found):
                    found.append((integrals, absent))
        states = []
        for integrals, empty in found:
            coarse, fine = (self.lines.profile(mesh, integrals, empty)[1] for mesh in (self.coarse, self.fine))
            states.append(self.described(integrals, empty, *rightmost(coarse, fine, self.conserved)))
        return states

    def described(
        self, integrals: Array, absent: Collection[sp.Symbol], eigenvalues: Array, stable: bool | None
    ) -> SteadyProfile:
        lines, system = self.lines, self.system
        mesh = self._graded(self._outliving(self._last, integrals, 1e-6), 6) if system.age.is_open else self.fine
        profile, _ = lines.profile(mesh, integrals, absent)
        scope = lines.scope(mesh.ages, list(np.moveaxis(profile, -1, 0)), list(lines.with_lags(integrals)))
        exprs = {**{x: x for x in system.states}, **{x: undelayed(value) for x, value in system.expansions.items()}}
        for part in sorted(
            {p for e in exprs.values() for p in e.atoms(DomainIntegral)}, key=lambda p: len(p.atoms(DomainIntegral))
        ):
            living = part.has(*system.states)
            scope.known[part] = (
                (mesh.weights * scope(part.args[0])).sum() if living else lines.integral(part.args[0], {})
            )
        inside = slice(len(mesh.edges) - 1)
        values: dict[str, Any] = {
            x.name: scope(e)[inside].ravel() if np.ndim(scope(e)) else float(scope(e)) for x, e in exprs.items()
        }
        totals = {x.name: float((mesh.weights * scope(x)).sum()) for x in system.states}
        return SteadyProfile(values, totals, eigenvalues, stable, {lines.age.name: mesh.ages[inside].ravel()})
