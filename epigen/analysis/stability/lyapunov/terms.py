"""The parts of a Lyapunov function, and the non-negative parts into which its rate of fall is split.

With g(u) = u - 1 - log(u), which is positive but at u = 1, Volterra's function of a state is x_star*g(x/x_star).
Along mass-action flows its rate is a sum of such g of monomials, in which the logarithms cancel.
"""

from dataclasses import dataclass

import sympy as sp

from epigen.algebra.polynomials.rational import is_zero
from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.intervals import POSITIVE
from epigen.algebra.proofs.positivity import Region
from epigen.analysis.stability.lyapunov.centred import CentredSystem


@dataclass(frozen=True)
class Linear:
    """A linear `coordinate` that is 0 at the equilibrium, and not negative in the region."""

    coordinate: sp.Expr

    def value(self, at: sp.Expr, rest: sp.Expr) -> sp.Expr:  # noqa: ARG002
        """Return the term where the coordinate is `at`, given that it is `rest` at the equilibrium."""
        return at

    def slope(self, rest: sp.Expr) -> sp.Expr:  # noqa: ARG002
        return sp.S.One


@dataclass(frozen=True)
class Volterra:
    """Volterra's function of a state or a total. It is finite only while that is positive."""

    coordinate: sp.Expr

    def value(self, at: sp.Expr, rest: sp.Expr) -> sp.Expr:
        return at - rest - rest * sp.log(at / rest)

    def slope(self, rest: sp.Expr) -> sp.Expr:
        return 1 - rest / self.coordinate


@dataclass(frozen=True)
class Quadratic:
    coordinate: sp.Expr

    def value(self, at: sp.Expr, rest: sp.Expr) -> sp.Expr:
        return (at - rest) ** 2

    def slope(self, rest: sp.Expr) -> sp.Expr:
        return 2 * (self.coordinate - rest)


Term = Linear | Volterra | Quadratic


def rate_of(term: Term, system: CentredSystem) -> sp.Expr:
    return term.slope(system.at_centre(term.coordinate)) * system.derivative(term.coordinate)


def interior(system: CentredSystem) -> Region:
    """Return the region with the states that are present at the equilibrium positive."""
    return Region({**system.region.ranges, **dict.fromkeys(system.present, POSITIVE)})


@dataclass(frozen=True)
class Entropy:
    """g(`ratio`), for a positive ratio that is 1 at the equilibrium. `rational` is that without its logarithm."""

    ratio: sp.Expr

    @property
    def rational(self) -> sp.Expr:
        return self.ratio - 1

    @property
    def residual(self) -> sp.Expr | None:
        """What is 0 wherever the part is."""
        return self.ratio - 1

    def is_sound(self, system: CentredSystem, judge: Judge) -> bool:
        """Return whether the part is never negative while the states that are present at the equilibrium are."""
        return is_zero(system.at_centre(self.ratio) - 1) and judge.shows(interior(system), self.ratio, strict=True)


@dataclass(frozen=True)
class Square:
    """The square of a `difference`, over a positive `divisor`."""

    difference: sp.Expr
    divisor: sp.Expr = sp.S.One

    @property
    def rational(self) -> sp.Expr:
        return self.difference**2 / self.divisor

    @property
    def residual(self) -> sp.Expr | None:
        return self.rational

    def is_sound(self, system: CentredSystem, judge: Judge) -> bool:
        return judge.shows(interior(system), self.divisor, strict=True)


@dataclass(frozen=True)
class Product:
    """A `factor` that is plainly not negative, times the `gap` of one of the region's bounds or times 1."""

    factor: sp.Expr
    gap: sp.Expr = sp.S.One

    @property
    def rational(self) -> sp.Expr:
        return self.factor * self.gap

    @property
    def residual(self) -> sp.Expr | None:
        return self.rational

    def is_sound(self, system: CentredSystem, judge: Judge) -> bool:
        return judge.shows(interior(system), self.factor)


@dataclass(frozen=True)
class Saturation:
    """(h - 1)*(u - h)/h, with u = `state`/`rest`, for a `response` h that is 1 where u is.

    If h rises with u, and h/u does not, then h lies between 1 and u (Korobeinikov 2007).
    """

    response: sp.Expr
    state: sp.Symbol
    rest: sp.Symbol

    @property
    def rational(self) -> sp.Expr:
        return (self.response - 1) * (self.state / self.rest - self.response) / self.response

    @property
    def residual(self) -> sp.Expr | None:
        return None

    def is_sound(self, system: CentredSystem, judge: Judge) -> bool:
        h, x, region = self.response, self.state, interior(system)
        if system.centre[x] != self.rest or not is_zero(h.xreplace({x: self.rest}) - 1):
            return False
        if not (judge.shows(region, h, strict=True) and judge.shows(region, h.diff(x))):
            return False
        # A concave function that is positive for all positive x has h/x falling.
        return judge.shows(region, h - x * h.diff(x)) or judge.shows(region, -h.diff(x, 2))


Dissipation = Entropy | Square | Product | Saturation
