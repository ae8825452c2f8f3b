"""The gains of a set of states, each classed by what it draws on."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from fractions import Fraction
from functools import cached_property

import sympy as sp

from epigen.algebra.functions import DomainIntegral, IndexSum, Item, Lag
from epigen.algebra.graphs import reachable
from epigen.algebra.polynomials.monomials import Monomial, Terms, added
from epigen.analysis.infection.siphons import States
from epigen.system import Flow, System
from epigen.system.canonical import CanonicalForm
from epigen.system.flows import contacted, recovered, transfers
from epigen.system.merged import losses_of_shares
from epigen.system.records import state_of
from epigen.transforms.delays import undelayed


class GainKind(Enum):
    """What a gain of an infected state draws on."""

    #: An uninfected state pays for it, and it stops when that is empty.
    INFECTION = auto()
    #: It needs an uninfected state that loses by the same encounter at another rate, as with a survival factor.
    CONTACT = auto()
    #: It falls as its target fills, as it does where a susceptible class was eliminated.
    SATURATING = auto()
    #: An uninfected state pays for it without being needed: it diverts births, as vertical transmission does.
    DIVERTED = auto()
    #: It uses nothing up: shedding, growth, or an infection that was linearised.
    FREE = auto()
    #: Another infected state pays for it.
    PROGRESSION = auto()


@dataclass(frozen=True, eq=False)
class Gain:
    """What one flow adds to the rate of an infected state.

    It grows with the infected `drivers`, stops without the uninfected states that it `needs`, and is taken from
    its `sources`. It is `from_numbers` if it was recovered from terms with no named constant, so that only the
    sizes of numbers in the equations tell its sources.
    """

    target: sp.Symbol
    rate: sp.Expr
    kind: GainKind
    drivers: States
    needs: States
    sources: States
    from_numbers: bool


def _is_binding(gain: Gain, gains: Sequence[Gain]) -> bool:
    """Return whether a contact uses up its driver and makes what can only release it, as virus and antibody do."""
    if gain.kind is not GainKind.INFECTION or not gain.drivers or not gain.drivers <= gain.sources:
        return False
    onward = [g for g in gains if g.kind is GainKind.PROGRESSION and g.target not in gain.drivers]
    bound = reachable([gain.target], [(x, g.target) for g in onward for x in g.sources])
    others = [g for g in gains if g.kind is GainKind.INFECTION and g is not gain]
    return bool(others) and all(g.kind is GainKind.PROGRESSION for g in gains if g.drivers & bound)


class FlowNetwork:
    """The flows of a model of any kind, in canonical form. An array or a density counts as one state."""

    def __init__(self, system: System) -> None:
        self.system, self.form = system, CanonicalForm(system)
        self._gains: dict[States, list[Gain]] = {}

    def _terms(self, expr: sp.Expr) -> Terms:
        return self.form(undelayed(self.system.expand(expr)))

    @cached_property
    def _equations(self) -> dict[sp.Symbol, Terms]:
        """What the declared flows leave of each rate. Births at the lowest age count as gains."""
        system = self.system
        return {x: self._terms(system.equations.get(x, sp.S.Zero) + system.births.get(x, 0)) for x in system.states}

    @cached_property
    def _declared(self) -> list[Flow]:
        return [flow.mapped(lambda rate: undelayed(self.system.expand(rate))) for flow in self.system.flows]

    @cached_property
    def rows(self) -> dict[sp.Symbol, Terms]:
        """The canonical form of each rate."""
        parts = {x: [terms] for x, terms in self._equations.items()}
        for flow in self._declared:
            for element in flow.changes:
                parts[state_of(element)].append(self.form(self.system.contribution(flow, element)))
        return {x: added(*terms) for x, terms in parts.items()}

    @cached_property
    def taken_as_shares(self) -> dict[sp.Symbol, Fraction]:
        """The rate of loss that is presumed for each state in whose equation a gain and a loss are one number."""
        return losses_of_shares(self.form, {x: row for x, row in self._equations.items() if row == self.rows[x]})

    @cached_property
    def flows(self) -> list[Flow]:
        losses = self.taken_as_shares
        rows = {x: added(row, {Monomial.of(x): losses.get(x, Fraction(0))}) for x, row in self._equations.items()}
        deaths = [Flow.between(x, None, sp.Rational(rate) * x) for x, rate in losses.items()]
        return [*self._declared, *recovered(self.form, rows), *deaths]

    @cached_property
    def losses(self) -> dict[sp.Symbol, Terms]:
        """What flows take from each state. A term that only lessens a gain, as in `(1 - p)*b*S*I`, is none of it."""
        parts: dict[sp.Symbol, list[Terms]] = {x: [] for x in self.system.states}
        for flow in self.flows:
            for element in flow.sources:
                parts[state_of(element)].append(self.form(-self.system.contribution(flow, element)))
        return {x: added(*terms) for x, terms in parts.items()}

    @cached_property
    def transfers(self) -> list[tuple[sp.Symbol, sp.Symbol]]:
        return transfers(self.flows)

    # ---- Gains

    def gains(self, infected: Collection[sp.Symbol]) -> list[Gain]:
        """Return the gains of some states, if these are the infected ones."""
        inside = frozenset(infected)
        if inside not in self._gains:
            entries = ((flow, element) for flow in self.flows for element in flow.targets)
            gains = [self._gain(f, element, inside) for f, element in entries if state_of(element) in inside]
            self._gains[inside] = [replace(g, kind=GainKind.PROGRESSION) if _is_binding(g, gains) else g for g in gains]
        return self._gains[inside]

    def _gain(self, flow: Flow, element: sp.Expr, infected: States) -> Gain:
        form, target, rate = self.form, state_of(element), self.system.contribution(flow, element)
        terms, declared = form(rate), frozenset(map(state_of, flow.sources))
        gains, limits = ([m for m, c in terms.items() if sign * c > 0] for sign in (1, -1))
        leading = [m for m in gains if not any(limit.divides(m) for limit in limits)] or gains
        needed, met = (frozenset().union(*map(states, leading)) for states in (form.needs, form.met))
        payers = [set(self._payers(m, terms[m], target)) for m in leading if not declared]
        sources = declared.union(*payers) if all(payers) else declared
        if (sources & needed) - infected:
            kind = GainKind.INFECTION
        elif sources & infected:
            kind = GainKind.PROGRESSION
        elif leading and all(contacted(form, self.rows, m) - infected for m in leading):
            kind = GainKind.CONTACT
        elif any(
            all(self._diverts(m, terms[m], target, x) for m in leading) for x in self.rows.keys() - infected if leading
        ):
            kind = GainKind.DIVERTED
        elif any(self._fills(target, limit, leading) for limit in limits):
            kind = GainKind.SATURATING
        else:
            kind = GainKind.FREE
        from_numbers = flow not in self._declared and not any(map(form.constants, terms))
        return Gain(target, rate, kind, infected & met, needed - infected, sources, from_numbers)

    def _payers(self, gain: Monomial, amount: Fraction, target: sp.Symbol) -> Iterator[sp.Symbol]:
        """Yield the states that lose what a birth gains, though in a flow of their own or summed over groups."""
        if self.form.constants(gain) or not all(g.is_Symbol for g in self.form.reactants(gain).generators):
            for x in self.form.needs(gain) - {target}:
                if any(c >= amount and self._unindexed(m) == self._unindexed(gain) for m, c in self.losses[x].items()):
                    yield x

    def moves_hosts(self, source: sp.Symbol, gain: Gain) -> bool:
        """Return whether a gain consists of those who leave one of its sources, and not of what they shed."""
        gained = set(map(self._unindexed, self.form(gain.rate)))
        for flow in self.flows:
            for element in (x for x in flow.sources if state_of(x) == source):
                entered = [flow.changes[x] for x in flow.targets if state_of(x) == gain.target]
                lost = set(map(self._unindexed, self.form(self.system.contribution(flow, element))))
                if 0 < sum(entered) <= -flow.changes[element] or (not flow.targets and gained & lost):
                    return True
        return False

    def _diverts(self, gain: Monomial, amount: Fraction, target: sp.Symbol, x: sp.Symbol) -> bool:
        """Return whether a state loses just what another gains, other than by the `1 - p` of a flow between them."""
        if not any(c == -amount and self._unindexed(m) == self._unindexed(gain) for m, c in self.rows[x].items()):
            return False
        returns = (m for m, c in self.rows[x].items() if c > 0 > self.rows[target].get(m, 0))
        return not any(self.form.constants(m) and m.divides(gain) for m in returns)

    def _unindexed(self, monomial: Monomial) -> object:
        """Return a term without its indices, its sums and its conditions on indices."""

        def bare(expr: sp.Expr) -> sp.Expr:
            if isinstance(expr, Item | IndexSum | DomainIntegral | Lag):
                return bare(expr.args[0])
            if isinstance(expr, sp.Piecewise) and expr.free_symbols <= self.system.extents.keys():
                return sp.S.One
            return expr.func(*map(bare, expr.args)) if expr.is_Mul or expr.is_Pow or expr.is_Add else expr

        return bare(monomial.expr) if self.system.indices or self.system.coordinates else monomial

    def _fills(self, target: sp.Symbol, limit: Monomial, leading: Sequence[Monomial]) -> bool:
        """Return whether a negative term of a gain is in proportion to the target, beyond what a leading term is."""
        form = self.form
        own, theirs = form.meeting(limit), {form.meeting(gain) for gain in leading}
        return own not in theirs and any(target in form.needs(own / other) for other in theirs)
