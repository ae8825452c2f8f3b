"""Whether the oldest can be pooled in an open last age."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.arrays import ArrayScope
from epigen.algebra.functions import DomainIntegral, Lag, choose
from epigen.algebra.products import subexpressions
from epigen.analysis.choices import by_element
from epigen.runtime.inputs.request import Request
from epigen.runtime.inputs.table import as_table
from epigen.runtime.solver import Solver
from epigen.system import System, T
from epigen.system.integrals import outside_integrals
from epigen.transforms.unrolling import unrolled

#: Ages beyond the last node are tried at these multiples of its age, which are a thousandth apart.
DISTANCES = np.append(0, np.geomspace(1e-3, 1e6, 20_000))
#: The most members of a sweep that are examined.
MAX_MEMBERS = 16


def changes_beyond(system: System, values: Mapping[sp.Symbol, Any], age: float) -> bool:
    """Return whether a rate or an integrand, at arbitrary densities, is not the same at all ages from one on."""
    return any(_changes(system, values, age, expr) for expr in _in_rates(system))


def _in_rates(system: System) -> list[sp.Expr]:
    """Return what the rates, the births and the events evaluate at the last node."""
    events = [system.expand(part) for event in system.events for part in (event.moment, *event.changes.values())]
    changes = [system.expand(new) for event in system.events for x, new in event.changes.items() if x in system.fields]
    return [*(system.rates[x] for x in system.fields), *changes, *_integrands(system, [*system.integrals, *events])]


def _integrands(system: System, exprs: Iterable[sp.Basic]) -> list[sp.Expr]:
    """Return those that hold states. A formula is integrated beyond the grid."""
    return [part.args[0] for expr in exprs for part in expr.atoms(DomainIntegral) if part.has(*system.states)]


def _changes(system: System, values: Mapping[sp.Symbol, Any], age: float, expr: sp.Expr) -> bool:
    a = system.age.coordinate
    unknown = [*system.states, *sorted(expr.atoms(DomainIntegral, Lag), key=sp.default_sort_key), T]
    ages = age + (abs(age) + 1) * DISTANCES
    scope = ArrayScope({**{x: 1 + k / 7 for k, x in enumerate(unknown)}, **values, a: ages})
    # A band of ages can lie between those that are tried, but each of its edges cannot.
    tests = [part for part in subexpressions([expr], known=unknown) if part.is_Relational and part.has(a)]
    edges = [choose(test, sp.S.One, sp.S.Zero) for test in tests]
    return not all(np.allclose(scope(e), np.ravel(scope(e))[0], rtol=1e-9, atol=0) for e in (expr, *edges))


def pooling_advice(system: System, solver: Solver, request: Request) -> list[str]:
    """Return warnings if the rates change beyond the last node, or if an output tells apart those who are there."""
    a = system.age.coordinate
    local = (*_in_rates(system), *_integrands(system, system.expansions.values()))
    if not any(a in outside_integrals(expr) for expr in local):
        return []
    advice = (_advice(system, solver, request, member) for member in _extreme_members(request))
    return next(filter(None, advice), [])


def _extreme_members(request: Request) -> list[int]:
    """Return the first member of a sweep, and those with the least and the greatest of each parameter and of `dt`."""
    if 0 in request.shape:
        return []
    varied = (np.broadcast_to(x, request.shape) for place, x in request.varied.items() if place < request.first_state)
    return list(dict.fromkeys([0, *(int(k) for x in varied for k in (x.argmin(), x.argmax()))]))[:MAX_MEMBERS]


def _advice(system: System, solver: Solver, request: Request, member: int) -> list[str]:
    a = system.age.coordinate
    start, dt = solver.initial_state(request, member)
    plain = unrolled(system)
    values = {plain.symbols[name]: value for name, value in by_element(system, start.parameters).items()}
    values |= {x: as_table(x.name, values[x]) for x in plain.tables}
    last = float(start.grid[a.name][-1])
    pooled = f"All who are older than {a} = {last:g} are pooled"
    remedy = f"Give a larger grid, the number of intervals of {dt:g}, or a finite last age."
    if changes_beyond(plain, values, last):
        return [f"{pooled}, with the rates of that age, and the rates go on changing. {remedy}"]
    wrong = [
        f'"{x}"'
        for x in system.definitions
        if x.name in {*request.kept, *request.summarised}
        and any(
            _changes(plain, values, last, integrand)
            for integrand in _integrands(plain, (plain.expansions[element] for element, _ in system.elements(x)))
        )
    ]
    return [f"{pooled}, and count as of that age in {', '.join(wrong)}. {remedy}"] if wrong else []
