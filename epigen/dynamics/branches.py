"""Branches of equilibria or of forced orbits over one parameter, and their bifurcations."""

import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.calculus import jacobian
from epigen.algebra.graphs import reachable
from epigen.algebra.substitution import emptied
from epigen.analysis.equilibria.equations import Face, faces, reduced_jacobian
from epigen.analysis.equilibria.steady_states import SteadyState, steady_states
from epigen.analysis.infection.siphons import Siphons
from epigen.analysis.problem import AnalysisProblem
from epigen.dynamics.arclength import MAX_STEP, Curve, Point
from epigen.dynamics.attractors import periodic_orbit
from epigen.dynamics.continuation import Bifurcation, Branch
from epigen.dynamics.flow_map import Array, FlowMap, Solvers, forcing_period
from epigen.dynamics.orbits import LogCoordinates, multipliers, shooting_equations
from epigen.errors import AnalysisError, ArgumentError, EpigenWarning
from epigen.runtime.output.figures import literal
from epigen.system import Time

#: The fractions of the range at which all equilibria are found, to start branches from. They are uneven, so that none
#: falls on a bifurcation at a round value, where rounding error gives equilibria of its own.
SEEDS = np.linspace(1e-4, 1 - 1e-4, 7) ** 1.05
#: A branch ends where the logarithm of a state has fallen by this much.
VANISHED = 12
#: The most branches of orbits that are followed.
MAX_ORBITS = 12
#: The most doublings that can be asked for: far more than so few branches can have.
MAX_DOUBLINGS = 1000


@dataclass(frozen=True)
class ParameterRange:
    """The values of the parameter as a fraction goes from 0 to 1: logarithmic, if they span a factor of 100."""

    name: str
    start: float
    stop: float

    @property
    def logged(self) -> bool:
        return self.start * self.stop > 0 and not 0.01 < self.stop / self.start < 100

    def value(self, fraction: float) -> float:
        return float(
            self.start * (self.stop / self.start) ** fraction
            if self.logged
            else self.start + fraction * (self.stop - self.start)
        )

    def derivative(self, fraction: float) -> float:
        return self.value(fraction) * math.log(self.stop / self.start) if self.logged else self.stop - self.start


def label_plane(ax: Any, spans: Iterable[ParameterRange]) -> None:
    """Give the axes of a plot the names and the scales of two parameters."""
    for axis, span in zip("xy", spans, strict=True):
        ax.set(**{f"{axis}label": literal(span.name), f"{axis}scale": "log" if span.logged else "linear"})


def _kind(point: Point, multipliers: bool) -> str:
    assert point.critical is not None
    if abs(point.critical.imag) > 1e-6 * abs(point.critical):
        return "torus" if multipliers else "Hopf"
    if multipliers and point.critical.real < 0:
        return "period-doubling"
    return "fold" if point.is_fold else "transcritical"


def _branch(
    curve: Curve,
    points: Iterable[Point],
    coordinates: LogCoordinates,
    names: list[str],
    span: ParameterRange,
    period: float,
) -> Branch:
    points = list(points)
    values = np.array([span.value(point.unknowns[-1]) for point in points])
    states = np.array([coordinates.point(point.unknowns[:-1]) for point in points])
    special = [
        Bifurcation(
            _kind(point, curve.multipliers),
            float(value),
            dict(zip(names, state.tolist(), strict=True)),
            point.critical,
            period,
        )
        for point, value, state in zip(points, values, states, strict=True)
        if point.critical is not None
    ]
    stable = np.array([not curve.unstable_count(point) for point in points])
    return Branch(values, dict(zip(names, states.T, strict=True)), stable, period, special)


def face_system(face: Face, coordinates: LogCoordinates) -> tuple[list[sp.Symbol], list[sp.Expr], sp.Matrix]:
    """Return the states that are present on a face, their equations, and the Jacobian that decides stability."""
    entries, kept = reduced_jacobian(face)
    present = [x for x, free in zip(face.rates, coordinates.free, strict=True) if free]
    rates = [
        face.rates[x] / (x if logged else 1) for x, logged in zip(present, coordinates.logged, strict=True) if x in kept
    ]
    laws = [law.expr - total for law, total in zip(face.laws, face.totals, strict=True)]
    matrix = sp.Matrix(len(kept), len(kept), lambda i, j: emptied(entries.get((i, j), sp.S.Zero), face.absent))
    return present, [emptied(e, face.absent) for e in (*rates, *laws)], matrix


def without_values(problem: AnalysisProblem, parameters: Collection[sp.Symbol]) -> AnalysisProblem:
    """Return a problem with some parameters as names again."""
    return replace(problem, values={x: value for x, value in problem.values.items() if x not in parameters})


def smooth_faces(problem: AnalysisProblem) -> dict[tuple[str, ...], Face]:
    """Return the faces, by their absent states."""
    found = [face for disease_free in (True, False) for face in faces(problem, disease_free)]
    if any(face.conditions for face in found):
        raise AnalysisError("Equilibria are continued only where the rates hold no conditions on the states.")
    return {tuple(x.name for x in face.absent): face for face in reversed(found)}


def located(problem: AnalysisProblem, steady: SteadyState) -> tuple[Array, LogCoordinates, tuple[str, ...]]:
    """Return a steady state as an array, with its coordinates and the states that these leave out."""
    point = np.array([steady[x] for x in problem.states])
    coordinates = LogCoordinates(point, np.array([problem.ranges[x].low < 0 for x in problem.states]))
    return (
        point,
        coordinates,
        tuple(x.name for x, free in zip(problem.states, coordinates.free, strict=True) if not free),
    )


def _equilibrium_equations(
    face: Face, parameter: sp.Symbol, coordinates: LogCoordinates, span: ParameterRange, time: Time
) -> Callable[[Array], tuple[Array, Array, Array]]:
    """Return the equations of the equilibria with some states absent. Each is scaled by its largest derivative."""
    present, equations, matrix = face_system(face, coordinates)
    function = sp.lambdify(
        [[*present, parameter]],
        [equations, jacobian(equations, [*present, parameter]), matrix],
        ["numpy", "math"],
        dummify=True,
        cse=True,
    )

    def evaluate(unknowns: Array) -> tuple[Array, Array, Array]:
        point = coordinates.point(unknowns[:-1])
        residuals, derivatives, linear = (
            np.asarray(part, float) for part in function([*point[coordinates.free], span.value(unknowns[-1])])
        )
        derivatives = derivatives.reshape(len(equations), len(present) + 1) * np.append(
            coordinates.scales(point)[coordinates.free], span.derivative(unknowns[-1])
        )
        sizes = np.abs(derivatives).max(axis=1, initial=0) + 1e-300
        return residuals / sizes, derivatives / sizes[:, None], np.linalg.eigvals(linear) + time.neutral

    return evaluate


def equilibrium_branches(problem_at: Callable[[float], AnalysisProblem], span: ParameterRange) -> list[Branch]:
    """Return the branches through the steady states of the problems at some values of the parameter."""

    def at(fraction: float) -> AnalysisProblem:
        return problem_at(span.value(fraction))

    first_problem, found = at(0), list[Branch]()
    system = first_problem.system
    parameter = system.symbols[span.name]
    problem = without_values(first_problem, [parameter])
    names, options = [x.name for x in problem.states], smooth_faces(problem)
    for fraction in SEEDS:
        for steady in steady_states(at(fraction), None):
            point, coordinates, absent = located(problem, steady)
            face = options.get(absent)
            if face is None or any(_passes(branch, span.value(fraction), point) for branch in found):
                continue
            curve, start = (
                Curve(_equilibrium_equations(face, parameter, coordinates, span, system.time), system.discrete),
                np.append(coordinates.of(point), fraction),
            )
            if (first := curve.corrected(start, np.eye(len(start))[-1])) is not None:
                # A branch ends where a state vanishes, on the branch without it.
                vanished = partial(_has_vanished, coordinates, start)
                back, on = (
                    list(curve.follow(replace(first, tangent=way * first.tangent), vanished)) for way in (-1, 1)
                )
                found.append(_branch(curve, [*back[:0:-1], *on], coordinates, names, span, 0))
    if negative := _negative_states(problem, list(map(at, SEEDS))):
        warnings.warn(
            f"Equilibria at which {' or '.join(negative)} is negative were dropped, with any bifurcations on them. "
            f'To keep them, add "real {", ".join(negative)}" to the model.',
            EpigenWarning,
            stacklevel=3,
        )
    return found


def _negative_states(problem: AnalysisProblem, seeds: Sequence[AnalysisProblem]) -> list[str]:
    """Return the states that are negative at some equilibrium, if the model lets a run cross 0 to reach it."""
    form, unsigned = problem.structure.form, [x for x in problem.states if problem.ranges[x].low >= 0]
    # A state crosses 0 by a term that goes on without it, and is negative or holds a state that can be.
    terms = [
        (x, m, c) for seed in seeds for x in unsigned for m, c in form(seed.rates[x]).items() if x not in form.needs(m)
    ]
    starts = {x for x, _, c in terms if c < 0} | set(problem.states).difference(unsigned)
    crossing = reachable(starts, [(y, x) for x, m, _ in terms for y in form.met(m)]).intersection(unsigned)
    trapped = set().union(*Siphons(form, problem.structure.rows).minimal()) if crossing else set()
    found: set[sp.Symbol] = set()
    for seed in seeds if crossing else ():
        free = replace(seed.system, signed=seed.system.signed | set(unsigned) - trapped)
        with warnings.catch_warnings(), suppress(AnalysisError):
            warnings.simplefilter("ignore")
            for point in steady_states(replace(seed, system=free), None):
                negative = {x for x in unsigned if point[x] < 0}
                found |= negative if negative & crossing else set()
    return [x.name for x in unsigned if x in found]


def _has_vanished(coordinates: LogCoordinates, start: Array, unknowns: Array) -> bool:
    return bool(((unknowns - start)[:-1][coordinates.logged] < -VANISHED).any())


def _passes(branch: Branch, value: float, point: Array) -> bool:
    """Return whether a branch goes through a point at a value of the parameter."""
    states, offsets = np.column_stack(list(branch.states.values())), branch.values - value
    for k in np.flatnonzero(offsets[:-1] * offsets[1:] <= 0):
        low, high = np.sort(states[k : k + 2], axis=0)
        margin = 0.1 * (high - low) + 2e-3 * np.abs(point)
        if ((low - margin <= point) & (point <= high + margin)).all():
            return True
    return False


def orbit_branches(
    solvers: Solvers, span: ParameterRange, values: Mapping[Any, Any], period: float | None, doublings: int
) -> list[Branch]:
    """Follow the orbit at the start of the range and, where it doubles, the doubled one."""
    flow = FlowMap(solvers, {**values, span.name: span.start})
    if forcing_period(flow.system, {**flow.parameters, span.name: span.stop}) != flow.period:
        raise ArgumentError(f'"{span.name}" changes the period of the forcing.')
    orbit = periodic_orbit(flow, period)
    point = np.array(list(orbit.state.values()))
    coordinates, found = LogCoordinates(point, flow.signed), []

    def curve_of(length: float) -> Curve:
        def evaluate(unknowns: Array) -> tuple[Array, Array, Array]:
            flow.parameters[span.name] = span.value(unknowns[-1].clip(-MAX_STEP, 1 + MAX_STEP))
            residuals, derivatives, monodromy = shooting_equations(
                flow, coordinates, unknowns[:-1], length, [span.name]
            )
            derivatives[:, -1] *= span.derivative(unknowns[-1])
            return residuals, derivatives, multipliers(flow, monodromy)

        return Curve(evaluate, True)

    start = np.append(coordinates.of(point), 0)
    pending = [(orbit.period, start, np.eye(len(start))[-1])]
    for length, start, direction in pending:
        curve = curve_of(length)
        if (first := curve.corrected(start, direction)) is None:
            continue
        # A doubled orbit ends where it meets its half again.
        half = curve_of(length / 2).equations if length > orbit.period else None
        points = list(curve.follow(first, lambda u, h=half: h is not None and bool(np.abs(h(u)[0]).max() < 5e-3)))  # type: ignore[misc]
        found.append(_branch(curve, points, coordinates, flow.states, span, length))
        for special in (p for p in points if p.critical is not None and _kind(p, True) == "period-doubling"):
            if length < orbit.period * 2**doublings and len(pending) < MAX_ORBITS:
                # The doubled orbit leaves along the null vector of M + 1, where the derivatives hold M - 1.
                derivatives = curve.equations(special.unknowns)[1][:, :-1]
                mode = np.append(np.linalg.svd(derivatives + 2 * np.eye(*derivatives.shape))[2][-1], 0)
                pending.append((2 * length, special.unknowns + 0.02 * mode, mode))
    return found
