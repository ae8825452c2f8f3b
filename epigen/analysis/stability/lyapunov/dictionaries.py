"""The terms from which a Lyapunov function is built, and the parts into which its rate may be split."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product, starmap

import sympy as sp

from epigen.algebra.polynomials.monomials import Monomial
from epigen.algebra.polynomials.rational import is_zero
from epigen.algebra.proofs.plain import factored
from epigen.analysis.stability.lyapunov.centred import CentredSystem
from epigen.analysis.stability.lyapunov.terms import (
    Dissipation,
    Entropy,
    Linear,
    Product,
    Quadratic,
    Saturation,
    Square,
    Term,
    Volterra,
)


@dataclass(frozen=True)
class Dictionary:
    terms: Sequence[Term]
    parts: Sequence[Dissipation]

    def __add__(self, other: "Dictionary") -> "Dictionary":
        return Dictionary(
            *(list(dict.fromkeys([*a, *b])) for a, b in ((self.terms, other.terms), (self.parts, other.parts)))
        )


def dictionaries(system: CentredSystem, gaps: Sequence[sp.Expr]) -> Iterator[Dictionary]:
    """Yield ever larger dictionaries, so that the plainest function is found first."""
    yield (found := _of_states(system))
    divisors = _divisors(system)
    if totals := _totals(system, divisors):
        yield (found := found + _with_returns(system, totals, found))
    if slack := [gap for gap in gaps if any(is_zero(system.reduced(gap + d - system.at_centre(d))) for d in divisors)]:
        # A total that tends to its bound from below perturbs the rest by no more than a multiple of what it lacks.
        shares = [sp.S.One, *((d - x) / d for d in divisors for x in sp.Add.make_args(d))]
        yield found + Dictionary(list(map(Linear, slack)), [Product(share, gap) for gap in slack for share in shares])
    changes = [y - system.at_centre(y) for y in (*system.centre, *totals)]
    sums = [a + side * b for a, b in combinations(changes, 2) for side in (1, -1)]
    quadratics = list(map(Quadratic, (*system.present, *totals)))
    for differences in (changes, sums):
        found += Dictionary(quadratics, list(starmap(Square, product(differences, [sp.S.One, *divisors]))))
        yield found


def _products(system: CentredSystem, x: sp.Symbol) -> list[Monomial]:
    return list(system.field.coefficients(system.rates[x]))


def _part(system: CentredSystem, expr: sp.Expr) -> Iterator[Dissipation]:
    """Yield the part that a product of states gives: itself if it is 0 at the equilibrium, and else g of its ratio."""
    if (rest := system.at_centre(expr)) == 0:
        yield Product(expr)
    elif rest is not sp.nan and system.varies(expr):
        yield Entropy(expr / rest)


def _of_states(system: CentredSystem) -> Dictionary:
    parts: list[Dissipation] = [Square(x - system.centre[x]) for x in system.present]
    for x in system.centre:
        for monomial in _products(system, x):
            parts += _part(system, monomial.expr)
            parts += _part(system, monomial.expr / x) if x in system.present else ()
            parts += _saturating(system, monomial)
            if (
                x in system.present
                and monomial.degree > 1
                and (x, 1) in monomial
                and system.at_centre(monomial.expr) != 0
            ):
                # A loss like that in `y*(1 - x)` damps the state's own departure.
                parts.append(Square(x - system.centre[x], x**2 / monomial.expr))
    return Dictionary([*map(Volterra, system.present), *map(Linear, system.absent)], list(dict.fromkeys(parts)))


def _saturating(system: CentredSystem, monomial: Monomial) -> Iterator[Dissipation]:
    """Yield the parts of Korobeinikov's argument for a flow that is not of mass action."""
    flow, bent = monomial.expr, Monomial((g, k) for g, k in monomial if not g.is_Symbol).expr
    if system.at_centre(flow) == 0:
        # Where a flow is absent, it falls short of its linearisation by a multiple of itself.
        for x in (x for x in system.centre if x in bent.free_symbols):
            yield from (Product(part * x) for part in (flow, flow / system.field.form.meeting(monomial).expr * x))
        return
    for x in (x for x in system.present if x in bent.free_symbols):
        rest = system.centre[x]
        response = factored(flow / flow.xreplace({x: rest}))
        yield Saturation(response, x, rest)
        yield from _part(system, x / response)
        yield from _part(system, 1 / flow.xreplace({x: rest}))
        yield from _part(system, 1 / x)


def _divisors(system: CentredSystem) -> list[sp.Expr]:
    """Return the sums of states by which the rates divide."""
    found = (g for x in system.centre for monomial in _products(system, x) for g, k in monomial if k < 0)
    return [g for g in dict.fromkeys(found) if set(sp.Add.make_args(g)) <= system.centre.keys()]


def _totals(system: CentredSystem, divisors: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return the populations and the divisors that are present at the equilibrium, and are not conserved."""
    sums = [sp.Add(*population) for population in system.problem.populations if population[1:]]
    present = (total for total in dict.fromkeys([*sums, *divisors]) if system.at_centre(total) != 0)
    return [total for total in present if system.varies(factored(total.xreplace(system.eliminated)))]


def _with_returns(system: CentredSystem, totals: Sequence[sp.Expr], plain: Dictionary) -> Dictionary:
    """Return what a flow back to the susceptibles needs: its source is the total, less the other states."""
    wholes = [part.ratio for part in plain.parts if isinstance(part, Entropy)]
    wholes += [part.factor for part in plain.parts if isinstance(part, Product)]
    parts: list[Dissipation] = []
    for total in totals:
        parts += [*_part(system, total), *_part(system, 1 / total)]
        for whole, x in product(wholes, sp.Add.make_args(total)):
            varying = whole.as_independent(*system.centre, as_Add=False)[1]
            parts += _part(system, varying * total / x) if x in sp.Mul.make_args(varying) else ()
    return Dictionary(list(map(Volterra, totals)), parts)
