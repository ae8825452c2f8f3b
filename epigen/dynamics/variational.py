"""The variational equations: a model together with a small change of its states.

The change of each parameter is a parameter too, so one solver serves for every direction, and a sweep runs
them side by side.
"""

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import Lookup
from epigen.errors import AnalysisError
from epigen.system import Event, System, symbol
from epigen.system.printing import text


def change(x: sp.Symbol | str) -> sp.Symbol:
    """Return the symbol for the variation of a state, a parameter or a definition."""
    return symbol(f"d@{x}")


def _moments(system: System) -> list[sp.Basic]:
    """Return what decides when a rate or a state jumps."""
    exprs = [*system.rates.values(), *(system.expand(v) for event in system.events for v in event.changes.values())]
    found = [part for expr in exprs for part in expr.atoms(sp.Rel, sp.floor, sp.ceiling, sp.sign)]
    found += [part.args[1] for expr in exprs for part in expr.atoms(Lookup)]
    return [] if system.discrete else [*found, *(system.expand(event.moment) for event in system.events)]


def require_ordinary(system: System) -> None:
    if system.dimensions or system.lags:
        raise AnalysisError(
            "This needs ordinary equations or a map, without space, age or delays. For groups use unrolled()."
        )


def smooth_parameters(system: System) -> list[sp.Symbol]:
    """Return the parameters that move no jump, unless the model has no variational equations at all."""
    require_ordinary(system)
    for moment in _moments(system):
        if moment.has(*system.states):
            raise AnalysisError(
                f"The moment of the jump at {text(moment, system.states)} depends on the states, "
                "so the model has no variational equations."
            )
    fixed = set(system.tables).union(*(moment.free_symbols for moment in _moments(system)))
    for event in system.events:
        if not fixed.isdisjoint(event.changes):
            raise AnalysisError("An event moves a later jump, so the model has no variational equations.")
    return [x for x in system.parameters if x not in fixed]


def variational(system: System, parameters: Collection[sp.Symbol]) -> System:
    """Return the system with `change(x)` for each state, definition and one of some parameters."""
    moved = [x for x in system.parameters if x in parameters or any(x in event.changes for event in system.events)]
    gradient = Differentiator([*system.states, *moved])

    def changed(expr: sp.Expr) -> sp.Expr:
        # A parameter that stays as it is adds nothing, even where the derivative in it is not defined.
        terms = gradient(system.expand(expr)).items()
        guarded = (
            sp.Piecewise((0, sp.Eq(change(x), 0)), (d * change(x), True))
            if x in moved and d.has(sp.log)
            else d * change(x)
            for x, d in terms
        )
        return sp.Add(*guarded)

    tangents = tuple(map(change, system.states))
    initial = {change(x): changed(value) for x, value in system.initial.items()}
    return replace(
        system,
        states=(*system.states, *tangents),
        parameters=(*system.parameters, *map(change, moved)),
        equations={**system.equations, **{change(x): changed(rate) for x, rate in system.rates.items()}},
        definitions={**system.definitions, **{change(x): changed(x) for x in system.definitions}},
        defaults={**system.defaults, **dict.fromkeys(map(change, moved), sp.S.Zero)},
        initial={**system.initial, **{x: sp.S.Zero for x in tangents if x not in initial}, **initial},
        signed=system.signed | {*tangents, *map(change, moved)},
        events=tuple(
            Event(e.trigger, {**e.changes, **{change(x): changed(v) for x, v in e.changes.items()}})
            for e in system.events
        ),
    )
