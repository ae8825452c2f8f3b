"""The relative change of R0 for a relative change of each parameter.

With values, R0 changes as `w' dK k`, for the left and right eigenvectors of `K` (Caswell 2019, chapter 3). That is a
derivative of the rates along a small infection, so one reverse pass at a complex step gives it in every parameter and
state at once. A second pass adds the movement of the disease-free state, by the implicit function theorem.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.calculus import derivative
from epigen.algebra.deferred import Root
from epigen.algebra.polynomials.rational import Ring
from epigen.analysis.groups.arrays import Array, ArrayModel
from epigen.analysis.groups.pullbacks import Gradient, MovingEquilibrium, Pullbacks
from epigen.analysis.infection.seeds import counted_back
from epigen.analysis.reproduction.arrays import ArrayLinearisation, downstream
from epigen.analysis.reproduction.checks import generation_matrix
from epigen.errors import AnalysisError, ArgumentError

#: The relative step of a central difference, near the cube root of the accuracy of what is differenced.
DIFFERENCE = 1e-4
#: The digits of an elasticity that are kept, and the strains in which a parameter is looked for.
DIGITS, MAX_STRAINS = 12, 8
#: An elasticity below this, at values near the given ones, is rounding error.
NOISE = 1e-11
#: How far beyond the spectral radius, against it, the resolvent is taken. The vectors are good to its square.
SHIFT = 1e-10


def formulas(radius: sp.Expr, parameters: Sequence[sp.Symbol]) -> dict[str, sp.Expr]:
    """Return the elasticities of a formula, in each parameter that it holds."""
    if radius.has(Root):
        raise AnalysisError(
            "R0 is the root of a polynomial here, so its elasticities have no formula. Give values, even none: {}."
        )
    if isinstance(radius, sp.Max):
        each = [formulas(part, parameters) for part in radius.args]
        tests = [sp.And(*(sp.Ge(a, b, evaluate=False) for b in radius.args if b != a)) for a in radius.args[:-1]]
        names = [p.name for p in parameters if p in radius.free_symbols]
        return {name: sp.Piecewise(*zip((e.get(name, 0) for e in each), [*tests, True], strict=True)) for name in names}
    if radius.has(sp.Integral):
        return {p.name: p * radius.diff(p) / radius for p in parameters if p in radius.free_symbols}
    raw = {p.name: p * derivative(radius, p) / radius for p in parameters if p in radius.free_symbols}
    ring = Ring(raw.values())
    return {name: ring.expr(ring(value)) for name, value in raw.items()}


def numbers(linear: ArrayLinearisation, attracts: bool) -> dict[str, Any]:
    """Return the elasticities in each parameter that R0 depends on, at these values or at others near them."""
    _check_positive(linear.radius)
    found = _of_strains(linear, attracts)
    largest = next(found)
    if unused := {x for x, value in largest.items() if not np.any(value)}:
        # A parameter may count for another strain, or cancel just at these values.
        nearby = replace(linear, evaluation=replace(linear.evaluation, model=_nearby(linear.evaluation.model)))
        with suppress(AnalysisError, np.linalg.LinAlgError):
            others = list(islice(_of_strains(nearby, attracts), MAX_STRAINS))
            unused = {x for x in unused if all(np.abs(other[x]).max() < NOISE for other in others)}
            largest = {x: value for x, value in largest.items() if x not in unused}
    return {x.name: value for x, value in largest.items()}


def _check_positive(radius: float) -> None:
    if not radius:
        raise AnalysisError("R0 is 0 at these values, so it has no relative change.")


def _rounded(value: Array, digits: int) -> Any:
    """Return a float or an array without the digits that are only error."""
    rounded = np.array(
        [float(f"{v:.{digits}g}") for v in np.where(np.abs(value) < 10.0 ** -(digits + 1), 0, value).ravel()]
    )
    return rounded.reshape(value.shape) if value.ndim else float(rounded[0])


def _nearby(model: ArrayModel) -> ArrayModel:
    generator, values = np.random.default_rng(0), model.parameter_values()
    return model.with_parameters(
        {x: v - generator.uniform(1e-3, 2e-3) * np.where(v == 0, -1, v) for x, v in values.items()}
    )


def _of_strains(linear: ArrayLinearisation, attracts: bool) -> Iterator[Gradient]:
    return (relative(linear.evaluation.model, found) for found in _log_gradients(linear, attracts))


def relative(model: ArrayModel, found: Gradient) -> Gradient:
    """Return the elasticities of a quantity, from the gradient of its logarithm."""
    values = model.parameter_values()
    return {x: _rounded(model.own_axes(x, value * found[x])[0], DIGITS) for x, value in values.items()}


def _log_gradients(linear: ArrayLinearisation, attracts: bool) -> Iterator[Gradient]:
    """Yield the gradient of the logarithm of each strain's reproduction number, the largest first.

    If the state `attracts` it moves with the parameters as an equilibrium does, and else as its formula does.
    """
    F, V = linear.F, linear.F - linear.jacobian
    rows, K = generation_matrix(F, V)
    left = np.arange(len(rows))
    while len(left) and (found := _perron(K[np.ix_(left, rows[left])])):
        radius, inside, w, k = found
        weights, births = np.zeros((2, len(V)))
        weights[rows[left[inside]]], births[rows[left[inside]]] = w / (radius * (w @ k)), k
        yield _gradient(linear, attracts, weights, weights[rows] @ K, np.linalg.solve(V, births))
        left = left[~inside]


def _perron(K: Array) -> tuple[float, Array, Array, Array] | None:
    """Return the spectral radius, the irreducible block that has it, and the block's left and right eigenvectors."""
    if not (radius := float(np.abs(np.linalg.eigvals(K)).max())):
        return None

    def vectors(matrix: Array) -> tuple[Array, Array]:
        """From the resolvent next to the radius. Unlike those of `eig`, they are not negative if it is repeated."""
        inverse = SHIFT * np.linalg.inv((1 + SHIFT) * np.eye(len(matrix)) - matrix / radius)
        return inverse.sum(axis=0) @ inverse, inverse @ inverse.sum(axis=1)

    w, k = vectors(K)
    links, start = np.abs(K) > 1e-14 * radius, np.arange(len(K)) == (w * k).argmax()
    inside = downstream(links, start) & downstream(links.T, start)
    return radius, inside, *((w, k) if inside.all() else vectors(K[np.ix_(inside, inside)]))


def _gradient(linear: ArrayLinearisation, attracts: bool, w: Array, z: Array, u: Array) -> Gradient:
    """Return the gradient of `w' F u - z' V u`, with the three vectors held."""
    evaluation, point, pullbacks = linear.evaluation, linear.point, Pullbacks(linear.evaluation.model)
    model, spread = evaluation.model, partial(pullbacks.spread, places=evaluation.infected)
    weighted = (linear.split.new_infections, spread(w - z)), (model.system.rates, spread(z))
    parts = [pullbacks.along(spread(u), evaluation.seeded(point), *weighted)]
    adjoint, origin = pullbacks.in_states(parts[0]), evaluation.at or counted_back(evaluation.structure)
    if attracts and len(free := evaluation.upstream):
        moved, adjoint = MovingEquilibrium(pullbacks, point, free, evaluation.state(origin)).pulled_back(adjoint)
        parts += moved
    parts.append(pullbacks.at(model.start, (origin, adjoint)))
    return pullbacks.in_parameters([*parts, *pullbacks.through_initial_values(pullbacks.in_states(parts[-1]))])


def by_differences(
    level: Callable[[Mapping[str, Any], float], float],
    parameters: Mapping[str, Array],
    others: Mapping[str, Any],
    radius: float,
) -> dict[str, Any]:
    """Return the elasticities of the `radius` at which a function of the values and of it is 0."""

    def at(changed: Mapping[str, Array], r: float) -> float:
        return level(
            {**others, **{name: v if v.ndim else float(v) for name, v in {**parameters, **changed}.items()}}, r
        )

    def elasticity(name: str, place: tuple[int, ...]) -> float:
        def changed(factor: float) -> float:
            value = np.array(parameters[name])
            value[place] *= factor
            return at({name: value}, radius)

        return -_log_slope(changed) / in_radius if parameters[name][place] else 0.0

    _check_positive(radius)
    in_radius = _log_slope(lambda factor: at({}, radius * factor))
    return {
        name: _rounded(np.reshape([elasticity(name, place) for place in np.ndindex(value.shape)], value.shape), 8)
        for name, value in parameters.items()
    }


def _log_slope(function: Callable[[float], float]) -> float:
    """Return a derivative in the logarithm of a factor near 1: centred, or one-sided next to a bound."""
    sides = {}
    for step in (-DIFFERENCE, DIFFERENCE):
        with suppress(ArgumentError):
            sides[step] = function(math.exp(step))
    if len(sides) == 2:
        return (sides[DIFFERENCE] - sides[-DIFFERENCE]) / (2 * DIFFERENCE)
    step = next(iter(sides), DIFFERENCE)
    return (4 * function(math.exp(step)) - function(math.exp(2 * step)) - 3 * function(1)) / (2 * step)
