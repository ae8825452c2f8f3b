"""The steady age profiles of a model with age, as numbers.

They are sought by pseudo-transient continuation (Kelley and Keyes 1998) in the logarithms of the unknowns: each
integral must give itself back, and each ordinary state must gain what it loses. Conserved totals border the matrix.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from epigen.algebra.arrays import ArrayScope
from epigen.algebra.graphs import reachable
from epigen.algebra.relaxation import Array
from epigen.analysis.age.galerkin import POINTS, AgeGalerkin, Linearised
from epigen.analysis.age.mesh import Mesh, distinct
from epigen.analysis.age.pooling import changes_beyond
from epigen.analysis.age.spectrum import rightmost
from epigen.analysis.equilibria.profiles import SteadyProfile, warn_of_no_endemic_state
from epigen.analysis.infection.seeds import counted_back
from epigen.analysis.infection.structure import InfectionStructure
from epigen.analysis.numbers import no_initial_values
from epigen.errors import AnalysisError

ELEMENTS, COARSE_POINTS, MAX_STEPS = 100, 4, 120
#: Against its first guess, an unknown of these sizes has died out, may be dying, and grows for ever.
EXTINCT, WANING, UNBOUNDED = 1e-14, 1e-6, 1e30
#: The shares of the population in each infected state from which endemic states are sought.
PREVALENCES = (1e-5, 0.3)
States = Collection[sp.Symbol]
Totals = Mapping[sp.Symbol, float]


class NoConvergenceError(AnalysisError):
    """The search for a steady profile came to no end."""


def no_steady_profile() -> AnalysisError:
    return AnalysisError("Without infection the population grows or dies out, so it has no steady age profile.")


def tallies(model: AgeGalerkin) -> set[sp.Symbol]:
    """Return the ordinary states that only count, like cumulative cases: no rate reads them, and no law holds them."""
    read = set().union(*(e.free_symbols for e in (*model.system.rates.values(), *model.system.births.values())))
    last = model.low + 1 if model.system.age.is_open else model.high
    laws = model.laws(Mesh(np.linspace(model.low, last, ELEMENTS), COARSE_POINTS, model.system.age.is_open), ())
    weights = np.abs(laws).sum(axis=0)[len(model.fields) :]
    return {x for x, weight in zip(model.ordinary, weights, strict=True) if x not in read and weight < 1e-9}


class ProfileSearch:
    """The meshes of a model, and the search on them. The `ignored` states are held at 0.

    `at` is the user's choice among the disease-free states, where conserved totals leave a family.
    """

    def __init__(
        self,
        model: AgeGalerkin,
        structure: InfectionStructure,
        ignored: States,
        at: Mapping[sp.Symbol, sp.Expr] | None = None,
    ) -> None:
        self._at = at
        self.model, self.structure, self.system = model, structure, model.system
        self.infected, self.ignored = set(structure.infected), set(ignored)
        self._states, self._open = (*model.fields, *model.ordinary), model.system.age.is_open
        for x in self.system.signed.intersection(model.ordinary) - self.ignored:
            raise AnalysisError(f'Beside states with age, those without must not be negative, and "{x}" is real.')
        self._last = model.high
        if self._open:
            self._last = float(model.breaks[-1]) if len(model.breaks) > 1 else model.low + 1
        self._healthy_guess = self._guess(self.infected, 0, self.unseeded)
        #: Whether the meshes must reach an age that no one outlives, since the oldest cannot be pooled.
        self._unending = self._open and changes_beyond(self.system, model.fixed, self._last * (1 + 1e-9))
        self._lay_meshes(self._outliving(self._healthy_guess, 1e-13) if self._unending else self._last)

    # ---- The initial state

    @cached_property
    def _seeded(self) -> Totals:
        """The initial total of each state. Without a value it is 0, or for a susceptible state 1."""
        model, totals = self.model, dict.fromkeys(self._states, 0.0) | dict.fromkeys(self.structure.susceptible, 1.0)
        for x, value in model.initial.items():
            totals[x] = model.integral(value) if x in model.fields else float(model.at(value, model.low))
        return totals

    @cached_property
    def unseeded(self) -> Totals:
        """The initial totals, with the seeds counted back."""
        if self._at is not None:
            return {x: float(self.model.at(self._at.get(x, sp.S.Zero), self.model.low)) for x in self._states}
        scope = ArrayScope({x: np.float64(total) for x, total in self._seeded.items()})
        return {x: float(scope(value)) for x, value in counted_back(self.structure).items()}

    def require_initial(self, states: States) -> None:
        """Raise if some of these states are susceptible, have no age, and have no initial value."""
        needed = set(self.structure.susceptible).intersection(states).difference(self.model.initial, self._at or ())
        if missing := [x for x in self.model.ordinary if x in needed]:
            raise no_initial_values(missing)

    def _guess(self, absent: States, prevalence: float, totals: Totals) -> Array:
        """Return the unknowns of a population about as large as some totals, with a share in each infected state."""
        model, size = self.model, sum(totals.values()) or 1.0
        weights = {x: prevalence if x in self.infected else 1 for x in self._states}
        weights |= dict.fromkeys({*absent, *self.ignored}, 0)
        span = self._last - model.low
        everyone = size * sp.exp((model.low - model.age) / span) / span
        if len(model.initial) == len(self._states) and not model.ordinary and any(self._seeded.values()):
            everyone = sp.Add(*model.initial.values())
        guess = {x: everyone * weights[x] / (sum(weights.values()) or 1) for x in model.fields}
        guess |= {
            x: sp.Float(weights[x] * (totals[x] if x not in self.infected and totals[x] > 0 else size))
            for x in model.ordinary
        }
        mesh = model.quadrature
        profile = np.stack([np.broadcast_to(model.at(guess[x], mesh.ages), mesh.ages.shape) for x in model.fields], -1)
        ordinary = np.array([guess[x] for x in model.ordinary], float)
        return np.array(np.nan_to_num(model.evaluate(model.unknowns, mesh, np.nan_to_num(profile), ordinary)), float)

    # ---- Meshes

    def _lay_meshes(self, last: float) -> None:
        self._last = last
        self.coarse = Mesh(self.model.refined(self._even(last)), COARSE_POINTS, self._open)
        self.fine = self._graded(last)

    def _even(self, last: float, elements: int = ELEMENTS) -> Array:
        """Return the edges of elements of about one length, with one at each break."""
        ends = np.append(self.model.breaks[self.model.breaks < last], last)
        counts = np.ceil(np.diff(ends) / (last - ends[0]) * elements - 1e-9).astype(int).clip(1)
        return distinct(np.concatenate(list(map(np.linspace, ends[:-1], ends[1:], counts + 1))))

    def _outliving(self, unknowns: Array, share: float) -> float:
        """Return an age, from the last of the meshes on, that no more than a share outlives.

        That holds for the population, and for a cohort of the infected where their age is not that of their hosts.
        """
        model, last = self.model, self._last
        cohort = np.array([x in self.infected for x in model.fields], float)
        for _ in range(80):
            mesh = Mesh(self._even(last, 20), COARSE_POINTS, True)
            profile, near = model.profile(mesh, unknowns, self.ignored)
            profiles = [profile]
            if model.ordinary or not profile.any():
                profiles.append(mesh.solve(near.jacobian * np.outer(cohort, cohort), 0 * profile, cohort))
            totals = [(mesh.weights * part.sum(axis=-1)).sum(axis=1) for part in profiles]
            if all(abs(total[-1]) <= share * total.sum() for total in totals):
                return last
            last += (last - model.low) / 2
        raise AnalysisError("The population does not die off with age, so it has no steady profile. Give a last age.")

    def _graded(self, last: float) -> Mesh:
        """Return a mesh that is finer after each of a few breaks, where quick rates make a boundary layer."""
        model, even = self.model, self._even(last)
        _, near = model.profile(self.coarse, self._healthy_guess, self.infected | self.ignored)
        fastest = np.percentile(np.abs(np.diagonal(near.jacobian, axis1=2, axis2=3)).max(axis=-1), 90)
        longest = np.diff(even).max()
        offsets = 2.0 ** np.arange(40) / max(fastest, 32 / longest if self._unending else 0, 1 / (last - model.low))
        breaks = model.breaks if len(model.breaks) <= 20 else model.breaks[:1]
        layers = (breaks[:, None] + offsets[offsets < longest]).ravel()
        return Mesh(model.refined(distinct(np.append(even, layers[layers < last]))), POINTS, self._open)

    # ---- The search

    def _residual(self, near: Linearised, unknowns: Array, absent: States) -> tuple[Array, Array, Array]:
        """Return what the unknowns give back, its logarithmic derivatives, and the derivatives of the totals."""
        model, count, still = self.model, len(self.model.ordinary), np.zeros(1)
        integrals, totals = near.response(still, [k for k, x in enumerate(model.fields) if x not in absent])
        gains, losses = near.gains.values, near.losses.values
        derivatives = [near.in_unknowns(part.derivatives, still)[0] for part in (near.gains, near.losses)]
        own = np.eye(len(unknowns))[:count]
        with np.errstate(all="ignore"):
            # A state that loses nothing stays as it is, or grows if it gains.
            ratios = np.where(losses > 0, gains / losses, 1 + (gains > 0)) * [x not in absent for x in model.ordinary]
            relative = np.where(
                losses[:, None] > 0, derivatives[0] / gains[:, None] - derivatives[1] / losses[:, None], 0
            )
            logarithmic = np.vstack([own + relative * unknowns, integrals[0] * unknowns / near.integrals[:, None]])
        return np.append(ratios * unknowns[:count], near.integrals), logarithmic, np.vstack([totals[0], own]) * unknowns

    def _search(self, absent: States, start: Array, initial: Totals, strains: Sequence[States]) -> Array | None:
        """Return steady unknowns with the conserved totals of `initial`, unless they grow for ever or a strain dies.

        Without strains, the steps stay shorter than the time in which anything grows, and so leave a saddle.
        """
        model, unknowns, absent = self.model, start.copy(), {*absent, *self.ignored}
        laws = model.laws(self.coarse, absent)
        self.require_initial([x for x, weights in zip(self._states, laws.T, strict=True) if abs(weights).sum() > 1e-9])
        target, size = np.array([initial[x] for x in self._states]), sum(initial.values()) or 1.0
        laws = laws / np.maximum(np.abs(laws) @ target, EXTINCT * size)[:, None]
        for mesh, step in ((self.coarse, 0.5), (self.fine, 1e8)):
            for _ in range(MAX_STEPS):
                profile, near = model.profile(mesh, unknowns, absent)
                totals = np.append(mesh.integral(profile), unknowns[: len(model.ordinary)])
                found, derivatives, total_derivatives = self._residual(near, unknowns, absent)
                present, population = found > 1e-40 * totals.sum(), abs(totals.sum())
                live, dying = present & (unknowns > 0), (found < unknowns) & (unknowns < EXTINCT * start)
                lost = any(not totals[[x in strain for x in self._states]].any() for strain in strains)
                if population > UNBOUNDED * size or lost or (strains and dying[live].any()):
                    return None
                if not (found >= -1e-9 * population).all():
                    raise NoConvergenceError("No steady age profile was found: an integral over age turns negative.")
                gap, deficit = np.log(found[live] / unknowns[live]), laws @ (target - totals)
                matrix, border = np.eye(live.sum()) - derivatives[np.ix_(live, live)], laws @ total_derivatives[:, live]
                at_rest = np.abs(gap).max(initial=0) < 1e-11
                # Along a family, long steps would follow the rounding error. A dying unknown is no such case.
                if at_rest and (unknowns > WANING * start)[live].all():
                    _require_isolated(matrix, border)
                roots = np.linalg.eigvals(-matrix)
                growth = 0 if strains else roots.real[roots.imag == 0].max(initial=0)
                step = min(2 * step, 1e12, 0.5 / growth if growth > 1e-9 else np.inf)
                bordered = np.block(
                    [[matrix + np.eye(len(gap)) / step, border.T], [border, np.zeros((len(laws),) * 2)]]
                )
                solve = _least_squares if len(laws) else np.linalg.solve
                move = solve(bordered, np.append(gap, deficit))[: len(gap)]
                unchanged = np.array_equal(unknowns > 0, present)
                unknowns = np.where(live, unknowns, found * present) * ~dying
                unknowns[live] *= np.exp(move / max(1, np.abs(move).max(initial=0) / 1.5))
                if unchanged and at_rest and np.abs(move).max(initial=0) < 1e-6:
                    break
            else:
                raise NoConvergenceError("No steady age profile was found: the search does not converge.")
        if np.abs(deficit).max(initial=0) > 1e-5:
            return None
        if self._unending and self._outliving(unknowns, 1e-11) > self._last:
            self._lay_meshes(self._outliving(unknowns, 1e-13))
            return self._search(absent, start, initial, strains)
        _require_isolated(matrix, border)
        return unknowns

    @cached_property
    def _never_filled(self) -> set[sp.Symbol]:
        """The infected states, and the states that start empty and that only infection fills."""
        feeds = [(y, x) for x in self._states for needed in self.structure.inflows(frozenset({x})) for y in needed]
        later = {x for x in reachable(self.infected, feeds) if not self.unseeded[x]} - self.infected
        later.difference_update(self.structure.susceptible)
        while later:
            rates, _ = self.model.sample_rates(self.coarse, self.infected | self.ignored | later)
            if not (fed := {x for x, row in zip(self._states, rates, strict=True) if x in later and row.any()}):
                break
            later -= fed
        return self.infected | later

    @cached_property
    def disease_free(self) -> Array | None:
        """The unknowns that attract without infection, if there are any."""
        absent = self._never_filled
        return self._search(absent, self._guess(absent, 0, self.unseeded), self.unseeded, [])

    def _endemic(self, strains: Sequence[States], absent: States, prevalence: float) -> Array | None:
        assert self.disease_free is not None
        ordinary = dict(zip(self.model.ordinary, self.disease_free, strict=False))
        try:
            return self._search(
                absent, self._guess(absent, prevalence, {**self.unseeded, **ordinary}), self._seeded, strains
            )
        except NoConvergenceError:
            return None

    def steady_states(self) -> list[SteadyProfile]:
        if self.disease_free is None:
            raise no_steady_profile()
        found: list[tuple[Array, States]] = [(self.disease_free, self.infected)]
        for strains, absent in self.structure.faces():
            for prevalence in PREVALENCES if strains else ():
                unknowns = self._endemic(strains, absent, prevalence)
                if unknowns is not None and not any(np.allclose(unknowns, other, 1e-6, 0) for other, _ in found):
                    found.append((unknowns, absent))
        states = []
        for unknowns, empty in found:
            empty = {*empty, *self.ignored}
            coarse, fine = (self.model.profile(mesh, unknowns, empty)[1] for mesh in (self.coarse, self.fine))
            laws = len(self.model.laws(self.coarse, empty))
            states.append(self.described(unknowns, empty, *rightmost(coarse, fine, laws)))
        if len(states) == 1 and states[0].stable is False and not laws and self.infected:
            warn_of_no_endemic_state()
        return states

    def described(self, unknowns: Array, absent: States, eigenvalues: Array, stable: bool | None) -> SteadyProfile:
        model, system = self.model, self.system
        mesh = self._graded(self._outliving(unknowns, 1e-6)) if self._open else self.fine
        profile, ordinary = model.profile(mesh, unknowns, absent)[0], unknowns[: len(model.ordinary)]
        exprs = {x: x for x in system.states} | system.expansions
        exprs = {x: expr for x, expr in exprs.items() if self.ignored.isdisjoint(expr.free_symbols)}
        inside = slice(len(mesh.edges) - 1)
        values = {
            x.name: value[inside].ravel() if np.ndim(value) else float(value)
            for x, value in zip(exprs, model.evaluate(list(exprs.values()), mesh, profile, ordinary), strict=True)
        }
        sums = dict(zip(self._states, np.append(mesh.integral(profile), ordinary), strict=True))
        totals = {x.name: float(sums[x]) for x in system.states if x not in self.ignored}
        return SteadyProfile(values, totals, eigenvalues, stable, {model.age.name: mesh.ages[inside].ravel()})


def _require_isolated(matrix: Array, border: Array) -> None:
    if len(matrix) and np.linalg.svd(np.vstack([matrix, border]), compute_uv=False).min() < 1e-9:
        raise AnalysisError(
            "The steady profiles form a family, and the model does not say which it comes to. "
            "Give the births as a number, which fixes the size of the population."
        )


def _least_squares(matrix: Array, right: Array) -> Array:
    return np.linalg.lstsq(matrix, right, rcond=1e-14)[0]
