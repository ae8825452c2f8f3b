"""Whether the oldest can be pooled in an open last age."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from epigen.algebra.arrays import ArrayScope
from epigen.algebra.functions import DomainIntegral, Lag
from epigen.analysis.choices import by_element
from epigen.runtime.inputs.request import Request
from epigen.runtime.inputs.table import as_table
from epigen.runtime.solver import Solver
from epigen.system import System, T
from epigen.system.integrals import outside_integrals
from epigen.transforms.unrolling import unrolled


def changes_beyond(system: System, values: Mapping[sp.Symbol, Any], age: float) -> bool:
    """Return whether a rate or an integrand, at arbitrary densities, is not the same at all ages from one on."""
    exprs = [
        *(system.rates[x] for x in system.fields),
        *(part.args[0] for part in system.integrals if part.has(*system.states)),
    ]
    unknown = [
        *system.states,
        *sorted({p for e in exprs for p in e.atoms(DomainIntegral, Lag)}, key=sp.default_sort_key),
        T,
    ]
    ages = age + (abs(age) + 1) * np.append(0, np.geomspace(1e-3, 1e6, 400))
    scope = ArrayScope({**{x: 1 + k / 7 for k, x in enumerate(unknown)}, **values, system.age.coordinate: ages})
    return not all(np.allclose(scope(e), np.ravel(scope(e))[0], rtol=1e-9, atol=0) for e in exprs)


def pooling_advice(system: System, solver: Solver, request: Request) -> list[str]:
    """Return a warning if the rates change beyond the last node."""
    a = system.age.coordinate
    local = (*system.rates.values(), *(part.args[0] for part in system.integrals))
    if not any(a in outside_integrals(expr) for expr in local):
        return []
    start, dt = solver.initial_state(request, 0)
    plain = unrolled(system)
    values = {plain.symbols[name]: value for name, value in by_element(system, start.parameters).items()}
    values |= {x: as_table(x.name, values[x]) for x in plain.tables}
    last = float(start.grid[a.name][-1])
    if not changes_beyond(plain, values, last):
        return []
    return [
        f"All who are older than {a} = {last:g} are pooled, with the rates of that age, and the rates go on changing. "
        f"Give a larger grid, the number of intervals of {dt:g}, or a finite last age."
    ]
