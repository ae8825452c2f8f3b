"""Models whose states are densities over a continuous age."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from epigen.algebra.functions import DomainIntegral, Lag
from epigen.algebra.products import subexpressions
from epigen.errors import AnalysisError
from epigen.system.records import System
from epigen.system.space import Axis, SpatialSystem


@dataclass(frozen=True)
class AgedSystem(SpatialSystem):
    """A rate is the change along a life line. `ends` hold the births, which are 0 unless listed.

    `trapezoidal` says how a scheme sums over the nodes: by that rule, or else by rectangles.
    """

    trapezoidal: bool = True

    @property
    def age(self) -> Axis:
        return self.axes[0]

    @property
    def is_open(self) -> bool:
        return self.age.high is sp.oo

    @property
    def whole_steps(self) -> bool:
        return True

    @cached_property
    def births(self) -> dict[sp.Symbol, sp.Expr]:
        """Each state's density at the lowest age."""
        a = self.age.coordinate
        return {x: at_age(self.expand(self.boundary(a, -1, x).value), a, self.age.low) for x in self.states}

    @cached_property
    def integrals(self) -> list[sp.Expr]:
        """The integrals in the rates and the births, the inner ones first."""
        found = [
            e for e in subexpressions([*self.rates.values(), *self.births.values()]) if isinstance(e, DomainIntegral)
        ]
        return sorted(found, key=lambda integral: len(integral.atoms(DomainIntegral)))

    def is_scalar(self, expr: sp.Basic) -> bool:
        return outside_integrals(expr).isdisjoint({*self.states, *self.coordinates})

    def written(self) -> list[sp.Basic]:
        return [*super().written(), *(end.value for end in self.boundaries)]

    @cached_property
    def uniform(self) -> System:
        raise AnalysisError(
            "This is not derived for a model with age. R0 and steady_states are, and if the rates ignore age, "
            "aggregate() gives the model of the totals."
        )


def outside_integrals(expr: sp.Basic) -> set[sp.Symbol]:
    """Return the symbols that stand in an expression other than inside an integral."""
    if isinstance(expr, DomainIntegral):
        return set()
    return {expr} if expr.is_Symbol else set().union(*map(outside_integrals, expr.args))


def at_age(expr: sp.Basic, coordinate: sp.Symbol, age: sp.Expr) -> sp.Basic:
    """Return an expression at an age, with its integrals as they are."""
    return expr.xreplace({**{part: part for part in expr.atoms(DomainIntegral, Lag)}, coordinate: age})
