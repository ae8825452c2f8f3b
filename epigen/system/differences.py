"""Rate constants that are differences, as in `(b - e*A)*S*I`.

Multiplied out, that is a contact and a second one that runs the other way. The second is the first times a monomial,
in every rate that it changes, and that is how the two are known to be one flow.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import sympy as sp

from epigen.algebra.polynomials.monomials import Monomial, Terms, as_expr
from epigen.algebra.proofs.intervals import enclose
from epigen.system.canonical import CanonicalForm, Rows

#: By how much a monomial changes each state.
Changes = dict[sp.Symbol, Fraction]
Columns = Mapping[Monomial, Changes]


@dataclass(frozen=True)
class Difference:
    """The factor `constant - size*subtracted`."""

    constant: Monomial
    size: Fraction
    subtracted: Monomial

    @property
    def terms(self) -> Terms:
        return {self.constant: Fraction(1), self.subtracted: -self.size}

    def partner(self, monomial: Monomial) -> Monomial:
        """Return what is subtracted from a term that has the constant."""
        return monomial / self.constant * self.subtracted


def columns_of(rows: Rows) -> dict[Monomial, Changes]:
    columns: dict[Monomial, Changes] = {}
    for x, row in rows.items():
        for monomial, coefficient in row.items():
            columns.setdefault(monomial, {})[x] = coefficient
    return columns


def differences(form: CanonicalForm, rows: Rows) -> list[tuple[Difference, list[Monomial]]]:
    """Return each difference in some rates, with the terms of its first constant that it is a factor of."""
    columns, found, subtracted = columns_of(rows), list[tuple[Difference, list[Monomial]]](), set[Monomial]()
    matched: dict[Difference, list[Monomial]] = {}
    for difference, monomial in _opposites(form, columns):
        matched.setdefault(difference, []).append(monomial)
    for difference in sorted(matched, key=lambda d: (d.constant.sort_key(), d.subtracted.sort_key(), d.size)):
        partners = set(map(difference.partner, leading := matched[difference]))
        if (
            subtracted.isdisjoint({*leading, *partners})
            and not any(partners.intersection(earlier) for _, earlier in found)
            and _is_one_contact(form, columns, difference, leading)
            and _runs_forwards(form, rows, difference, leading)
        ):
            found.append((difference, leading))
            subtracted |= partners
    return found


def _opposites(form: CanonicalForm, columns: Columns) -> Iterator[tuple[Difference, Monomial]]:
    """Yield each term from which another is subtracted: one with its states, other constants, and opposite changes."""
    directions: dict[frozenset[tuple[sp.Symbol, Fraction]], dict[Monomial, Fraction]] = {}
    for monomial, changes in columns.items():
        size = max(map(abs, changes.values()))
        directions.setdefault(frozenset((x, c / size) for x, c in changes.items()), {})[monomial] = size
    for direction, sizes in directions.items():
        opposite = directions.get(frozenset((x, -c) for x, c in direction), {})
        for first, second in product(sizes, opposite):
            constant = Monomial(factor for factor in first if not Monomial([factor]).divides(second))
            if constant and constant == form.constants(constant):
                yield Difference(constant, opposite[second] / sizes[first], second / (first / constant)), first


def _is_one_contact(form: CanonicalForm, columns: Columns, difference: Difference, leading: list[Monomial]) -> bool:
    """Return whether some terms are a contact, and its opposite is no process of its own, as deaths by crowding are."""
    if all(form.reactants(m).degree < 2 for m in leading):
        return False
    if all(min(columns[m].values()) < 0 < max(columns[m].values()) for m in leading):
        return True
    everywhere = set(leading) == set(filter(difference.constant.divides, columns))
    return everywhere and (len(leading) > 1 or bool(form.met(difference.subtracted)))


def _runs_forwards(form: CanonicalForm, rows: Rows, difference: Difference, leading: list[Monomial]) -> bool:
    """Return whether the leading terms are the flow and the others lessen it, and not the other way round.

    If the rest of the model does not tell, or the values make the difference negative, they stay two flows.
    """
    both = {*leading, *map(difference.partner, leading)}

    def plausibility(sign: int) -> int:
        """Count for the states that it feeds and that else have no gain, or no inflow, and against overdrawn ones."""
        count = 0
        for x, row in rows.items():
            changes = {m: sign * row[m] for m in leading if m in row}
            if changes and changes[least := min(changes, key=Monomial.sort_key)] > 0:
                gains = [m for m, c in row.items() if c > 0 and m not in both]
                if len(gains) < len(row.keys() - both):
                    count += (not gains) + all(x in form.needs(m) for m in gains)
            elif changes:
                count -= 2 * (x not in form.needs(least))
        return count

    margin = plausibility(1) - plausibility(-1)
    is_forwards = margin >= 0 if form.met(difference.subtracted) else margin > 0
    values = {x: value for x, value in form.system.defaults.items() if value.is_number}
    return is_forwards and enclose(as_expr(difference.terms).xreplace(values), form.system.ranges).sign != -1
