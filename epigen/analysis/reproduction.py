"""Reproduction numbers by the next-generation matrix (van den Driessche and Watmough 2002)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epigen.algebra.calculus import Sparse, derivative, sparse_jacobian
from epigen.algebra.deferred import Named, Root
from epigen.algebra.graphs import blocks
from epigen.algebra.hurwitz import characteristic_polynomial
from epigen.algebra.intervals import Ranges, enclose
from epigen.algebra.rational import Frac, Poly, Ring, coefficients, factors, solve_linear
from epigen.algebra.signs import box_of, sign
from epigen.analysis import infection
from epigen.analysis.balance import Rates, all_balances
from epigen.analysis.existence import cases
from epigen.analysis.setting import Setting, named_states, resolved
from epigen.errors import AnalysisError
from epigen.language.objects import read_value
from epigen.system import symbol
from epigen.system.printing import text

#: With values, R0 is computed exactly for up to this many infected states.
MAX_EXACT = 8


class SeveralStatesError(AnalysisError):
    """The formulas alone do not tell at which disease-free state infection is introduced."""


@dataclass(frozen=True)
class Choices:
    """What the user overrides: the rate of new infections into each state, and states of the disease-free point."""

    new_infections: Mapping[object, object] | None = None
    at: Mapping[object, object] | None = None


@dataclass(frozen=True, repr=False)
class NextGeneration:
    """`K = F V^-1`, with rows and columns in the order of `infected`, and the choices behind it."""

    infected: tuple[str, ...]
    new_infections: Mapping[str, sp.Expr]
    disease_free: Mapping[str, sp.Expr]
    F: sp.Matrix
    V: sp.Matrix
    K: sp.Matrix
    R0: sp.Expr

    def __repr__(self) -> str:
        order = [symbol(name) for name in self.disease_free]
        lines = [f"Infected states: {', '.join(self.infected)}"]
        lines += [
            f"New infections into {x}: {text(rate, order)}" for x, rate in self.new_infections.items() if rate != 0
        ]
        lines.append("Disease-free state: " + ", ".join(f"{x} = {text(v)}" for x, v in self.disease_free.items()))
        return "\n".join([*lines, f"R0 = {text(self.R0)}"])


def _read(setting: Setting, values: Mapping[object, object]) -> dict[sp.Symbol, sp.Expr]:
    system = setting.system
    states = named_states(system, list(values)) if values else ()
    return {x: system.expand(read_value(v, dict(system.symbols))) for x, v in zip(states, values.values(), strict=True)}


def disease_free_state(setting: Setting, at: Mapping[object, object] | None = None) -> dict[sp.Symbol, sp.Expr]:
    """Return the disease-free equilibrium with the most states present, or the state that the user gives."""
    if not setting.infected:
        raise AnalysisError(
            "No infected states were found: no set of states stays empty once it is, and grows otherwise. An inflow "
            "of infection from outside has that effect. If there are infected states, name them with infected=[...]."
        )
    if at is not None:
        return dict.fromkeys(setting.rates, sp.S.Zero) | {x: setting.put(v) for x, v in _read(setting, at).items()}
    for x in setting.infected:
        if resolved(infection.emptied(setting.rates.get(x, sp.S.Zero), setting.infected), setting.ranges) != 0:
            raise AnalysisError(f'"{x}" is fed even when the infected states are 0, so there is no disease-free state.')
    found = [
        (b, c)
        for b in all_balances(setting, [True])
        if len(b.region.zero) >= len(b.unknowns)
        for c in cases(setting, b, [])
    ]
    fullest = [(b, c) for b, c in found if not any(set(o.face.absent) < set(b.face.absent) for o, _ in found)]
    if len(fullest) != 1:
        raise (SeveralStatesError if found else AnalysisError)(
            f"The model has {'several disease-free equilibria' if found else 'no isolated disease-free equilibrium'}. "
            'Give the state at which infection is introduced, as with at={"S": 1}.'
        )
    ((balance, case),) = fullest
    for group in setting.populations:
        pool = [x for x in group if x in setting.susceptible]
        if pool and all(balance.values[x] == 0 for x in group):
            raise AnalysisError(
                f'At the only disease-free equilibrium the population of "{pool[0]}" has died out. '
                f'Give the state at which infection is introduced, as with at={{"{pool[0]}": 1}}.'
            )
    return {x: value.xreplace({**case.roots, **case.radicals}) for x, value in balance.values.items()}


def linearised(
    setting: Setting, infected: Sequence[sp.Symbol], state: Rates, given: Mapping[object, object] | None = None
) -> tuple[Rates, Sparse, Sparse]:
    """Return the new infections, and the matrices `F` and `V` at a state."""
    new = infection.new_infections(setting.system, setting.flows, infected)
    if given is not None:
        new = dict.fromkeys(infected, sp.S.Zero) | _read(setting, given)
        if len(new) > len(infected):
            raise AnalysisError(f"New infections must enter the infected states, {', '.join(map(str, infected))}.")
    gains = [setting.put(rate) for rate in new.values()]
    losses = [
        gain - setting.rates.get(x, setting.put(setting.system.rates[x]))
        for x, gain in zip(infected, gains, strict=True)
    ]
    F, V = (
        {place: evaluated(entry, state, setting.ranges) for place, entry in sparse_jacobian(rates, infected).items()}
        for rates in (gains, losses)
    )
    signed = [*(-entry for entry in F.values()), *(-entry if i == j else entry for (i, j), entry in V.items())]
    if any(enclose(entry, setting.ranges).positive for entry in signed):
        raise AnalysisError(
            "The rates do not split into new infections and transitions as they were read: F or V has "
            'an entry of the wrong sign. Give the split, as with new_infections={"I": "beta*S*I"}.'
        )
    return new, F, V


def evaluated(entry: sp.Expr, state: Rates, ranges: Ranges) -> sp.Expr:
    """Return a derivative of the rates at a state."""
    try:
        value = entry.xreplace(state)
    except (TypeError, ValueError):
        value = sp.nan
    powers = [p for p in value.atoms(sp.Pow) if p.base == 0]
    if powers or value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise AnalysisError(f"The rates have no derivative at this equilibrium: {text(entry)} is not defined there.")
    return resolved(value, ranges)


_NEVER_ENDS = "Some infection never ends (the matrix V is singular), so the reproduction number is not finite."


def generation_matrix(F: Sparse, V: Sparse, size: int, ranges: Ranges) -> tuple[sp.Matrix, sp.Expr]:
    """Return `F V^-1` and its spectral radius."""
    x = sp.Dummy("x")
    ring = Ring([x, *F.values(), *V.values()])
    rows = sorted({i for (i, _), entry in F.items() if ring(entry)})
    transposed = {(j, i): ring(entry) for (i, j), entry in V.items()}
    try:
        solved = solve_linear(transposed, [[ring(F.get((i, j), 0)) for j in range(size)] for i in rows]) if rows else []
    except ZeroDivisionError:
        raise AnalysisError(_NEVER_ENDS) from None
    K = sp.zeros(size)
    for i, row in zip(rows, solved, strict=True):
        K[i, :] = sp.Matrix([list(map(ring.expr, row))])
    small = {(a, b): row[j] for a, row in enumerate(solved) for b, j in enumerate(rows) if row[j]}
    radii: list[sp.Expr] = []
    for group in blocks(len(rows), small):
        block = {
            (group.index(a), group.index(b)): entry for (a, b), entry in small.items() if a in group and b in group
        }
        polynomial = characteristic_polynomial(ring, block, len(group))
        radii += filter(None, (_largest_root(ring, part, ranges) for part in factors(polynomial.num)))
    radii = list(dict.fromkeys(radii))
    return K, sp.Max(*radii) if radii else sp.S.Zero


def _root(expr: sp.Expr, n: int, ranges: Ranges) -> sp.Expr:
    """Return a root, with the whole powers of positive factors in front of it."""
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
    outside = sp.Mul(*(b ** int(k / n) for b, k in powers if k.is_Integer and enclose(b, ranges).positive))
    return outside * resolved(sp.root(expr / outside**n, n), ranges)


def _largest_root(ring: Ring, poly: Poly, ranges: Ranges) -> sp.Expr | None:
    """Return the largest real root of a factor of a non-negative matrix's polynomial, unless it is not positive."""
    *lower, leading = coefficients(poly, 0)
    a = [Frac(-c, leading) for c in lower]
    if not any(a) or all((found := sign(c, box_of(ring, ranges))) and (found.value < 0 or not c) for c in a):
        return None
    if not any(a[1:]):
        return ring.expr(a[0]) if len(a) == 1 else _root(ring.expr(a[0]), len(a), ranges)
    if len(a) == 2:
        trace = ring.expr(a[1])
        forms = (trace**2 + 4 * ring.expr(a[0]), ring.expr(a[1] * a[1] + ring(4) * a[0]))
        return (trace + _root(min(forms, key=sp.count_ops), 2, ranges)) / 2
    return Root.of("rho", [ring.generators[0]], [ring.expanded(poly)], [], 0)


def next_generation(setting: Setting, choices: Choices) -> NextGeneration:
    state, infected = disease_free_state(setting, choices.at), setting.infected
    new, F, V = linearised(setting, infected, state, choices.new_infections)
    K, radius = generation_matrix(F, V, len(infected), setting.ranges)
    ring = Ring([*F.values(), *V.values()])
    matrices = (sp.Matrix(*K.shape, lambda i, j, m=m: ring.expr(ring(m.get((i, j), 0)))) for m in (F, V))
    named = [{x.name: sp.factor_terms(value) for x, value in values.items()} for values in (new, state)]
    return NextGeneration(tuple(x.name for x in infected), *named, *matrices, K, radius)  # type: ignore[call-arg]


def numerical_radius(F: Sparse, V: Sparse, size: int) -> float:
    """Return the spectral radius of `F V^-1` when every parameter has a value."""
    matrices = np.zeros((2, size, size))
    for matrix, entries in zip(matrices, (F, V), strict=True):
        for place, entry in entries.items():
            if missing := entry.free_symbols:
                raise AnalysisError(
                    f"No value for {', '.join(sorted(map(str, missing)))}, on which the result depends."
                )
            matrix[place] = float(entry)
    return spectral_radius(*matrices)


def spectral_radius(F: NDArray[np.float64], V: NDArray[np.float64]) -> float:
    """Return that of `F V^-1`, from the rows that new infections enter."""
    if np.linalg.eigvals(V).real.min() <= 0:
        raise AnalysisError(_NEVER_ENDS)
    rows = np.flatnonzero(F.any(axis=1))
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(V.T, F[rows].T)[rows])).max(initial=0))


def reproduction_number(setting: Setting, choices: Choices, numerical: bool) -> sp.Expr | float:
    state = disease_free_state(setting, choices.at)
    _, F, V = linearised(setting, setting.infected, state, choices.new_infections)
    size = len(setting.infected)
    if not numerical:
        return generation_matrix(F, V, size, setting.ranges)[1]
    rounded = numerical_radius(F, V, size)
    return float(generation_matrix(F, V, size, setting.ranges)[1]) if size <= MAX_EXACT else rounded


def invasion_numbers(setting: Setting, state: Rates) -> dict[tuple[str, ...], sp.Expr]:
    """Return the reproduction number of each strain that is absent from a state, by its infected states."""
    found = {}
    for strain in setting.strains:
        if all(state[x] == 0 for x in strain):
            _, F, V = linearised(setting, strain, state)
            found[tuple(x.name for x in strain)] = generation_matrix(F, V, len(strain), setting.ranges)[1]
    return found


def named_numbers(setting: Setting) -> list[sp.Expr]:
    """Return `R0`, or `R1`, `R2`, ... for several strains, as `Named` expressions. There may be none."""
    try:
        numbers = list(invasion_numbers(setting, disease_free_state(setting)).values())
    except AnalysisError:
        return []
    names = [("R0", "R_0")] if len(numbers) == 1 else [(f"R{k}", f"R0_{k}") for k in range(1, len(numbers) + 1)]
    return [Named.of(setting.unused(*options), number) for options, number in zip(names, numbers, strict=True)]


def elasticities(radius: sp.Expr, parameters: Sequence[sp.Symbol]) -> dict[str, sp.Expr]:
    """Return the relative change of a reproduction number for a relative change of each parameter in it."""
    if radius.has(Root):
        raise AnalysisError(
            "R0 is the root of a polynomial here, and its elasticities are derived only for a closed form."
        )
    if isinstance(radius, sp.Max):
        each = [elasticities(part, parameters) for part in radius.args]
        tests = [sp.And(*(sp.Ge(a, b, evaluate=False) for b in radius.args if b != a)) for a in radius.args[:-1]]
        names = [p.name for p in parameters if p in radius.free_symbols]
        return {name: sp.Piecewise(*zip((e.get(name, 0) for e in each), [*tests, True], strict=True)) for name in names}
    raw = {p.name: p * derivative(radius, p) / radius for p in parameters if p in radius.free_symbols}
    ring = Ring(raw.values())
    return {name: ring.expr(ring(value)) for name, value in raw.items()}
