"""What can still be told apart in equations whose rate constants are numbers.

Names keep two processes with the same states apart. Numbers add up: `0.5*S*I - 0.1*(S + I)*I` is `0.4*S*I - 0.1*I^2`.
These functions read what the coefficients still show, and find nothing in terms that have named constants.
"""

from fractions import Fraction
from itertools import permutations

import sympy as sp

from epigen.algebra.polynomials.monomials import Monomial
from epigen.system.canonical import CanonicalForm, Rows


def _self_limitation(rows: Rows, x: sp.Symbol) -> Fraction:
    return max(-rows[x].get(Monomial.of(x, 2), Fraction(0)), Fraction(0))


def crowding(rows: Rows) -> dict[tuple[sp.Symbol, Monomial], Fraction]:
    """Return the deaths `c*x*y` of each state `x`, where it and `y` both die at `c` times their total."""
    limited = {x: c for x in rows if (c := _self_limitation(rows, x))}
    meetings = ((x, y, Monomial.of(x) * Monomial.of(y)) for x, y in permutations(limited, 2))
    return {
        (x, met): limited[x]
        for x, y, met in meetings
        if limited[x] == limited[y] and rows[x].get(met, 0) + rows[y].get(met, 0) <= -2 * limited[x]
    }


def is_uptake(form: CanonicalForm, rows: Rows, x: sp.Symbol, loss: Monomial) -> bool:
    """Return whether a loss is like the `I*W` of `0.3*(S + I)*W`, and so no limit on what `W` gains from `I`."""
    row = rows[x]
    alike = [m for m, c in row.items() if c == row.get(loss) and m.degree == loss.degree and not form.constants(m)]
    taken = [m for m in alike if x in form.needs(m)]
    return loss in taken and any(not any(c > 0 and gain.divides(m) for gain, c in row.items()) for m in taken)


def is_wasteful(rows: Rows, x: sp.Symbol, encounter: Monomial) -> bool:
    """Return whether a state loses more by an encounter than others gain and crowding explains, as prey does."""
    waste = -rows[x].get(encounter, 0) - sum(max(row.get(encounter, 0), 0) for row in rows.values())
    return waste > 0 and waste != _self_limitation(rows, x)


def losses_of_shares(form: CanonicalForm, rows: Rows) -> dict[sp.Symbol, Fraction]:
    """Return the rate of loss of each state whose own gain and loss are one number, if it is a share of a whole.

    Nothing in `0.4*I - 0.5*I^2` says what was infection and what recovery. As a share, it was `0.5*I*(1 - I) - 0.1*I`.
    """
    found, crowded = {}, {x for x, _ in crowding(rows)}
    for x, row in rows.items():
        own = Monomial.of(x)
        squares = [m for m in row if m.numerator == own**2 and not form.met(m**-1)]
        if squares and x not in crowded and [m for m in row if form.reactants(m) == own] == [own]:
            net, contact = row[own], -sum((row[m] for m in squares), Fraction(0))
            saturating = all(row.get(m * own) == -c for m, c in row.items() if c > 0)
            if contact > max(net, Fraction(0)) and (net > 0 or saturating):
                found[x] = contact - net
    return found
