"""Checks on a model with age."""

import sympy as sp

from epigen.algebra.functions import Diff, DomainIntegral, IndexSum, Lag
from epigen.errors import ModelError
from epigen.system import System, symbol
from epigen.system.integrals import outside_integrals
from epigen.system.printing import text
from epigen.system.records import state_of


def check_age(system: System) -> None:
    if any(expr.has(Diff) for expr in system.written()):
        raise ModelError("A model with age has no derivative on the right: S' already holds that in age.")
    for x, births in system.births.items():
        if not outside_integrals(births).isdisjoint(system.fields):
            raise ModelError(f'The births of "{x}" can depend on the densities only through an integral over age.')
    for x in (x for x in system.states if x not in system.fields):
        if any(system.varies_on_grid(expr) for expr in (system.rates[x], system.initial.get(x, sp.S.Zero))):
            raise ModelError(
                f'"{x}" has no age, so its rate and its initial value can depend on age and on the densities only '
                f'through an integral, as in "integral({system.fields[0]}, {system.age.coordinate})".'
            )
    for lag in system.lags:
        if system.varies_on_grid(lag.args[0]):
            raise ModelError(
                f"With age only an integral or a state without age can be delayed, and {text(lag)} is a density."
            )
    if not system.histories.keys().isdisjoint(system.fields):
        raise ModelError("With age, the history of a delayed integral is its value at the start.")
    if system.age.is_open:
        _check_open_end(system)


def _check_open_end(system: System) -> None:
    """Raise unless the oldest can be pooled: their rates must scale with their densities, and their total be finite."""
    a, states = system.age.coordinate, system.fields
    integrals = {part for expr in system.written() for part in system.expand(expr).atoms(DomainIntegral)}
    scalars = {part: symbol(f"integral@{k}") for k, part in enumerate(integrals)}
    scalars |= {lag: symbol(f"lag@{k}") for k, lag in enumerate(system.lags)}
    integrands = [part.args[0] for part in integrals if not outside_integrals(part.args[0]).isdisjoint(states)]
    for expr in (*(system.rates[x] for x in states), *integrands):
        local = expr.xreplace({part: name for part, name in scalars.items() if isinstance(part, DomainIntegral | Lag)})
        if not _is_homogeneous(local, states):
            raise ModelError(
                f"With an open last age, {text(expr, states)} must double when the densities do, so that the oldest "
                f'can be pooled. Give "{a}" a finite end.'
            )
    for x, value in system.initial.items():
        if x in states and value != 0 and outside_integrals(value).isdisjoint({a, *states}):
            raise ModelError(f"{x}(0) is the same at every age, so its total is infinite. Let it fall with {a}.")


def _is_homogeneous(expr: sp.Expr, fields: tuple[sp.Symbol, ...]) -> bool:
    """Return whether an expression is homogeneous of degree 1 in some fields."""
    factor = sp.Dummy(positive=True)

    def scaled(part: sp.Basic) -> sp.Basic:
        if state_of(part) in fields:
            return factor * part
        if isinstance(part, IndexSum):
            inside, outside = sp.factor_terms(scaled(part.args[0])).as_independent(factor, as_Add=False)
            return outside * IndexSum(inside, part.args[1]) if outside.free_symbols <= {factor} else sp.nan
        return part.func(*map(scaled, part.args)) if part.has(*fields) else part

    gap = scaled(expr) - factor * expr.replace(IndexSum, lambda term, i: IndexSum(sp.factor_terms(term), i))
    return bool(sp.expand(gap) == 0 or sp.simplify(gap) == 0)
