"""Siphons: sets of states that stay empty once they are empty (Angeli, De Leenheer and Sontag 2007)."""

from collections.abc import Iterator

import sympy as sp

from epigen.algebra.polynomials.monomials import Monomial, Terms, as_expr
from epigen.system.canonical import CanonicalForm, Rows

States = frozenset[sp.Symbol]


class Siphons:
    def __init__(self, form: CanonicalForm, rows: Rows) -> None:
        self._form, self._order = form, {x: k for k, x in enumerate(rows)}
        #: For each state and each part of its rate, the sets of states without any one of which that part is 0.
        self._stops = {x: list(dict.fromkeys(self._ways_to_stop(row))) for x, row in rows.items()}

    def _ways_to_stop(self, row: Terms) -> Iterator[tuple[States, ...]]:
        form = self._form
        # Terms that differ in functions of the states, such as exp(-S) and exp(-S - I), may vanish only together.
        parts: dict[Monomial, Terms] = {}
        for monomial, coefficient in row.items():
            parts.setdefault(form.reactants(monomial).where(lambda g: g.is_Symbol), {})[monomial] = coefficient
        for states, terms in parts.items():
            ways = [frozenset({x}) for x in sorted(states.generators, key=str)]
            rest = {m / states: c for m, c in terms.items()}
            if inside := {x for m in rest for g in m.numerator.generators for x in g.free_symbols & form.states}:
                ways += self._least_absences(as_expr(rest), inside)
            yield tuple(ways)

    def _least_absences(self, expr: sp.Expr, states: set[sp.Symbol]) -> list[States]:
        """Return each state that makes an expression 0 when it alone is, and a least set of the others that does."""
        vanishes = self._form.vanishes
        alone = [x for x in sorted(states, key=str) if vanishes(expr, {x})]
        together = states.difference(alone)
        if not vanishes(expr, together):
            return [frozenset({x}) for x in alone]
        for x in sorted(together, key=str):
            if vanishes(expr, together - {x}):
                together.remove(x)
        return [*(frozenset({x}) for x in alone), frozenset(together)]

    def minimal(self, absent: States = frozenset()) -> list[States]:
        """Return the smallest siphons of the model that is left when the states of a siphon are `absent`."""
        stops = {
            x: [left for ways in parts if all(left := [way - absent for way in ways])]
            for x, parts in self._stops.items()
            if x not in absent
        }
        found: list[States] = []
        pending = [frozenset({x}) for x in stops if x not in self._form.system.signed]
        seen = set(pending)
        while pending:
            pending.sort(key=len, reverse=True)
            group = pending.pop()
            if any(siphon <= group for siphon in found):
                continue
            inflows = [ways for x in group for ways in stops[x] if not any(way <= group for way in ways)]
            if not inflows:
                found.append(group)
                continue
            forced = [ways[0] for ways in inflows if len(ways) == 1]
            for way in [frozenset().union(*forced)] if forced and all(inflows) else min(inflows, key=len):
                if group | way not in seen:
                    seen.add(group | way)
                    pending.append(group | way)
        return sorted(found, key=lambda siphon: sorted(map(self._order.__getitem__, siphon)))
