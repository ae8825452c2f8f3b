"""The ordinary differential equations on which equilibria and their stability are derived."""

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from epigen.algebra.functions import Diff, DomainIntegral
from epigen.errors import AnalysisError
from epigen.system import System
from epigen.system.derivatives import spread
from epigen.transforms.unrolling import unrolled


@lru_cache(maxsize=16)
def ordinary(system: System) -> System:
    """Return the system with its arrays written out, uniform in space, and with each delayed value at the present."""
    return without_delays(homogeneous(unrolled(system)))


def without_delays(system: System) -> System:
    """Return the system that has the same constant solutions."""
    return system.with_lags_as({lag: lag.args[0] for lag in system.lags})


def homogeneous(system: System) -> System:
    """Return the system of the solutions that are the same at every point of space."""
    if not system.axes:
        return system
    if system.has_age:
        raise AnalysisError(
            "This is not derived for a model with age. R0 and steady_states are, and if the rates ignore age, "
            "aggregate() gives the model of the totals."
        )
    coordinates, volume = system.coordinates, sp.Mul(*(axis.high - axis.low for axis in system.axes))

    def flat(expr: sp.Basic) -> sp.Basic:
        whole = spread(system.expand(expr), system.fields)
        whole = whole.xreplace(dict.fromkeys(whole.atoms(Diff), sp.S.Zero))
        return whole.replace(DomainIntegral, lambda integrand, *_: volume * integrand)

    imposed = [boundary for boundary in system.boundaries if boundary.dirichlet or boundary.value != 0]
    result = system.with_rates(flat)
    if imposed or any(rate.has(*coordinates) for rate in result.rates.values()):
        cause = f'the condition on "{imposed[0].state}" at an end' if imposed else "a rate that depends on position"
        raise AnalysisError(f"This is derived for states that are uniform in space, and {cause} rules those out.")
    definitions = {x: flat(value) for x, value in system.expansions.items()}
    return replace(
        result,
        definitions={x: value for x, value in definitions.items() if not value.has(*coordinates)},
        initial={x: value for x, value in system.initial.items() if not value.has(*coordinates)},
        events=tuple(event.mapped(flat) for event in system.events),
        dimensions=tuple(d for d in system.dimensions if d not in system.axes),
        domains=system.indices,
        boundaries=(),
    )
