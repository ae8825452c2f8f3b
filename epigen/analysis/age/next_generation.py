"""R0 of a model with age: the spectral radius of the next-generation operator (Diekmann, Heesterbeek and Metz 1990).

Infection passes between ages only through finitely many unknowns, so the operator has finite rank. On the unknowns, the
characteristic matrix of the infected at `p = 0` is `V - F`, where `V` is what is left of it without new infections.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy as sp

from epigen.algebra.graphs import reachable
from epigen.algebra.polynomials.monomials import as_expr
from epigen.algebra.relaxation import Array
from epigen.analysis.age.galerkin import AgeGalerkin
from epigen.analysis.age.mesh import Mesh
from epigen.analysis.age.steady_states import ProfileSearch, no_steady_profile
from epigen.analysis.infection.splits import Split
from epigen.analysis.infection.structure import InfectionStructure
from epigen.analysis.reproduction import checks
from epigen.analysis.reproduction.threshold import AT_START, DiseaseFree
from epigen.errors import AnalysisError, ArgumentError
from epigen.system import System, symbol
from epigen.system.dimensions import Boundary
from epigen.system.integrals import outside_integrals
from epigen.transforms.delays import undelayed

#: A state on any mesh: the profile of the fields, and the ordinary states.
State = Callable[[Mesh], tuple[Array, Array]]
#: The parameter that is 1 where new infections count, and 0 where they do not.
COUNTED = symbol("counted@")


def bystanders(structure: InfectionStructure) -> set[sp.Symbol]:
    """Return the states on which the infected do not depend, at any remove."""
    system = structure.system
    links = [(x, y) for x, rate in (*system.rates.items(), *system.births.items()) for y in rate.free_symbols]
    return set(system.states) - reachable(structure.infected, links)


def _born_infected(structure: InfectionStructure, split: Split) -> dict[sp.Symbol, sp.Expr]:
    """Return the part of the new infections of each infected field that enters at the lowest age."""
    system, form, born = structure.system, structure.form, {}
    for x in split.new_infections.keys() & system.fields:
        births, rate = form(undelayed(system.births[x])), form(undelayed(system.rates[x]))
        # A term that enters both at birth and later is shared in proportion.
        scalar = {m: c for m, c in form(split.new_infections[x]).items() if system.is_scalar(m.expr)}
        born[x] = as_expr(
            {m: c * births.get(m, 0) / structure.rows[x].get(m, 1) if m in rate else c for m, c in scalar.items()}
        )
    return born


def _with_switchable_infections(structure: InfectionStructure, split: Split) -> System:
    """Return the system without delays, with its new infections multiplied by `COUNTED`."""
    system, born = structure.system, _born_infected(structure, split)
    later = {x: new - born.get(x, 0) for x, new in split.new_infections.items()}
    births = {x: undelayed(value) + (COUNTED - 1) * born.get(x, 0) for x, value in system.births.items()}
    return replace(
        system,
        equations={x: undelayed(rate) + (COUNTED - 1) * later.get(x, 0) for x, rate in system.rates.items()},
        flows=(),
        boundaries=tuple(Boundary(system.age.coordinate, -1, x, True, value) for x, value in births.items()),
        parameters=(*system.parameters, COUNTED),
    )


@dataclass
class AgeEvaluation:
    """A model with age and its `values`, for the rule of R0. `at` is the user's."""

    structure: InfectionStructure
    values: Mapping[str, object]
    at: Mapping[sp.Symbol, sp.Expr] | None = None
    new_infections: None = None
    _known: dict[tuple[DiseaseFree, Split], "NextGenerationOperator"] = field(default_factory=dict, init=False)

    @cached_property
    def search(self) -> ProfileSearch:
        model = AgeGalerkin(self.structure.system, self.values)
        return ProfileSearch(model, self.structure, bystanders(self.structure), self.at)

    def given(self) -> DiseaseFree | None:
        if self.at is None:
            return None
        model = self.search.model
        if not set(model.fields).isdisjoint({*self.at, *self.structure.susceptible}) or not model.ordinary:
            raise ArgumentError("With age, at= gives only states without it, and the susceptible must be among these.")
        values = {x: self.search.unseeded[x] for x in model.ordinary}
        checks.check_given([x for x in self.structure.infected if values.get(x)], [x for x in values if values[x] < 0])
        ordinary = np.array(list(values.values()))
        return DiseaseFree(lambda mesh: (np.zeros((*mesh.ages.shape, len(model.fields))), ordinary))

    def attractor(self) -> DiseaseFree | None:
        search, model = self.search, self.search.model
        if (unknowns := search.disease_free) is None:
            return None
        absent, ordinary = search.infected | search.ignored, unknowns[: len(model.ordinary)]
        return DiseaseFree(lambda mesh: (model.profile(mesh, unknowns, absent)[0], ordinary), attracts=True)

    def start(self) -> DiseaseFree:
        return DiseaseFree(self._unseeded, notes=(AT_START,))

    def _unseeded(self, mesh: Mesh) -> tuple[Array, Array]:
        search, model = self.search, self.search.model
        if not set(model.fields).isdisjoint(self.structure.susceptible) or not model.ordinary:
            # The susceptible would age away from the start during the first generation.
            raise no_steady_profile()
        search.require_initial(model.ordinary)
        profile = np.zeros((*mesh.ages.shape, len(model.fields)))
        for k, x in enumerate(model.fields):
            if x in model.initial and x not in search.infected:
                profile[..., k] = model.at(model.initial[x], mesh.ages)
                if mesh.pooled:
                    profile[-1, :, k] += search.unseeded[x] - mesh.integral(profile[..., k])
        return profile, np.array([search.unseeded[x] for x in model.ordinary])

    def empty(self, state: DiseaseFree) -> set[sp.Symbol]:
        model, (profile, ordinary) = self.search.model, state.values(self.search.coarse)
        sizes = zip((*model.fields, *model.ordinary), (*profile.any(axis=(0, 1)), *ordinary), strict=True)
        return {x for x, size in sizes if not size}

    def linearised(self, state: DiseaseFree, split: Split) -> "NextGenerationOperator":
        return self._known.setdefault((state, split), NextGenerationOperator(self, state.values, split))


@dataclass(frozen=True)
class NextGenerationOperator:
    evaluation: AgeEvaluation
    state: State
    split: Split

    @cached_property
    def _models(self) -> Sequence[AgeGalerkin]:
        """The model with its new infections and, if it has states without age, the model without them."""
        evaluation, model = self.evaluation, self.evaluation.search.model
        for x, new in self.split.new_infections.items():
            if outside_integrals(new) & evaluation.search.infected & set(model.fields):
                raise AnalysisError(
                    f'New infections into "{x}" must come through integrals over age, for R0 to be derived.'
                )
        if not model.ordinary:
            return [model]
        system = _with_switchable_infections(evaluation.structure, self.split)
        return [AgeGalerkin(system, {**evaluation.values, COUNTED.name: counted}) for counted in (1, 0)]

    def _matrices(self, mesh: Mesh, discount: float) -> tuple[Array, Array]:
        """Return `F` and `V`. Where every state has an age, each passage through an integral is a generation."""
        model, infected = self._models[0], self.evaluation.search.infected
        profile, ordinary = self.state(mesh)
        unknowns = np.array(model.evaluate(model.unknowns, mesh, profile, ordinary), float)
        rows = [k for k, x in enumerate(model.fields) if x in infected]
        kept = [k for k, x in enumerate(model.unknowns) if x in infected or x not in model.ordinary]
        matrices = []
        for near in (each.linearised(mesh, profile, unknowns) for each in self._models):
            pool = near.jacobian[-1, 0][np.ix_(rows, rows)]
            if mesh.pooled and np.linalg.eigvals(pool).real.max(initial=-np.inf) >= discount:
                raise AnalysisError("Some infection never ends, so the reproduction number is not finite.")
            matrices.append(near.characteristic(np.full(1, discount), rows)[0][np.ix_(kept, kept)])
        if not np.isfinite(matrices).all():
            raise AnalysisError("The rates have no derivative at the disease-free state.")
        V = matrices[1] if model.ordinary else np.eye(len(kept))
        return V - matrices[0], V

    def radius_on(self, mesh: Mesh, discount: float = 0.0) -> float:
        """Return the spectral radius. Integrals may repeat or cancel each other, so the checks are on eigenvalues.

        An infection caused a time `s` after one's own counts as `exp(-discount*s)`.
        """
        F, V = self._matrices(mesh, discount)
        exits, count = np.ones(len(V)), len(self.evaluation.search.infected.difference(self._models[0].fields))
        exits[:count] = np.diag(V)[:count]
        if (exits <= 0).any() or np.abs(np.linalg.eigvals(V / exits[:, None]) - 1).max(initial=0) > 1 - 1e-10:
            raise checks.never_ending()
        roots = np.linalg.eigvals(np.linalg.solve(V, F))
        radius = float(np.abs(roots).max(initial=0))
        if roots.real.max(initial=0) < (1 - 1e-6) * radius:
            raise AnalysisError("New infections fall as the infected rise (F has a negative part). Check the values.")
        return radius

    @cached_property
    def radius(self) -> float:
        return self.radius_on(self.evaluation.search.fine)

    @property
    def number(self) -> float:
        return self.radius

    estimate = number

    @property
    def transmits(self) -> bool:
        return self.radius > 0
