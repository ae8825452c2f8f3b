"""Who infects whom: the infected states of a model, and the kind of each of their gains."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import sympy as sp

from epigen.algebra.functions import Item, Lag, OverAge, Total
from epigen.algebra.graphs import reachable
from epigen.algebra.intervals import enclose
from epigen.algebra.monomials import Monomial, Terms, added
from epigen.analysis.conservation import laws_of_terms
from epigen.analysis.reproduction.siphons import Siphons, States
from epigen.errors import AnalysisError
from epigen.system import Flow, System
from epigen.system.age import AgedSystem
from epigen.system.canonical import CanonicalForm
from epigen.system.delays import undelayed
from epigen.system.flows import contacted, recovered, transfers
from epigen.system.merged import is_wasteful, losses_of_shares
from epigen.system.records import state_of

#: Up to this many strains, every combination of them is tried for a steady state.
MAX_STRAINS = 4


class Kind(Enum):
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


class Evidence(IntEnum):
    """How surely a siphon is an infection, and not a predator or a population that grows."""

    NONE = auto()
    #: Its states feed each other, and the model says nothing else about them.
    CYCLE = auto()
    GROWTH = auto()
    SATURATION = auto()
    #: Its growth needs another state.
    DEPENDENCE = auto()
    #: It takes from a state that it alone keeps up, as hosts do from a pathogen that they shed.
    UPTAKE = auto()
    #: It takes its recruits from another state.
    RECRUITMENT = auto()


@dataclass(frozen=True, eq=False)
class Gain:
    """What one flow adds to the rate of an infected state.

    It grows with the infected `drivers`, stops without the uninfected states that it `needs`, and is taken from
    its `sources`.
    """

    target: sp.Symbol
    rate: sp.Expr
    kind: Kind
    drivers: States
    needs: States
    sources: States


class InfectionStructure:
    """The flows of a model of any kind, read for infection. An array or a density counts as one state.

    `chosen` are the infected states, if the user names them.
    """

    def __init__(self, system: System, chosen: Sequence[sp.Symbol] | None = None) -> None:
        self.system, self.chosen = system, None if chosen is None else tuple(chosen)
        self.form = CanonicalForm(system)
        self._gains: dict[States, list[Gain]] = {}

    def _terms(self, expr: sp.Expr) -> Terms:
        return self.form(undelayed(self.system.expand(expr)))

    @cached_property
    def _equations(self) -> dict[sp.Symbol, Terms]:
        """What the declared flows leave of each rate. Births at the lowest age count as gains."""
        system = self.system
        births = system.births if isinstance(system, AgedSystem) else {}
        return {x: self._terms(system.equations.get(x, sp.S.Zero) + births.get(x, 0)) for x in system.states}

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
    def _losses(self) -> dict[sp.Symbol, Terms]:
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
            self._gains[inside] = [
                self._gain(f, element, inside) for f, element in entries if state_of(element) in inside
            ]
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
            kind = Kind.INFECTION
        elif sources & infected:
            kind = Kind.PROGRESSION
        elif leading and all(contacted(form, self.rows, m) - infected for m in leading):
            kind = Kind.CONTACT
        elif any(self._fills(target, limit, leading) for limit in limits):
            kind = Kind.SATURATING
        elif any(
            all(self._diverts(m, terms[m], target, x) for m in leading) for x in self.rows.keys() - infected if leading
        ):
            kind = Kind.DIVERTED
        else:
            kind = Kind.FREE
        return Gain(target, rate, kind, infected & met, needed - infected, sources)

    def _payers(self, gain: Monomial, amount: Fraction, target: sp.Symbol) -> Iterator[sp.Symbol]:
        """Yield the states that lose what a birth gains, though in a flow of their own or summed over groups."""
        if self.form.constants(gain) or not all(g.is_Symbol for g in self.form.reactants(gain).generators):
            for x in self.form.needs(gain) - {target}:
                if any(c >= amount and self._unindexed(m) == self._unindexed(gain) for m, c in self._losses[x].items()):
                    yield x

    def _diverts(self, gain: Monomial, amount: Fraction, target: sp.Symbol, x: sp.Symbol) -> bool:
        """Return whether a state loses just what another gains, other than by the `1 - p` of a flow between them."""
        if not any(c == -amount and self._unindexed(m) == self._unindexed(gain) for m, c in self.rows[x].items()):
            return False
        returns = (m for m, c in self.rows[x].items() if c > 0 > self.rows[target].get(m, 0))
        return not any(self.form.constants(m) and m.divides(gain) for m in returns)

    def _unindexed(self, monomial: Monomial) -> object:
        """Return a term without its indices, its sums and its conditions on indices."""

        def bare(expr: sp.Expr) -> sp.Expr:
            if isinstance(expr, Item | Total | OverAge | Lag):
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

    # ---- Infected states

    @cached_property
    def strains(self) -> list[tuple[sp.Symbol, ...]]:
        """The infected states of each strain: the minimal siphons with the best evidence of recruiting.

        A strain that arises from another, as by mutation, is a siphon once that one is absent.
        """
        if self.chosen is not None:
            return [self.chosen] if self.chosen else []
        siphons, found, best = Siphons(self.form, self.rows), list[States](), Evidence.NONE
        while True:
            absent = frozenset().union(*found)
            arising = (group for group in siphons.minimal(absent) if not absent or self._has_an_inflow(group))
            rated = {group: self._evidence(group, absent) for group in arising}
            best = best if found else max(rated.values(), default=Evidence.NONE)
            if not (more := [group for group, evidence in rated.items() if evidence >= best > Evidence.NONE]):
                return [tuple(x for x in self.system.states if x in group) for group in found]
            found += more

    def _has_an_inflow(self, group: States) -> bool:
        """Return whether a set gains from other states even while it is empty."""
        return any(c > 0 and self.form.needs(m).isdisjoint(group) for x in group for m, c in self.rows[x].items())

    def _evidence(self, group: States, absent: States) -> Evidence:
        gains = [gain for gain in self.gains(group) if not (absent and self.form.vanishes(gain.rate, absent))]
        recruits = [gain for gain in gains if gain.kind is not Kind.PROGRESSION]
        if not gains or self._conserves_a_sum(group, absent) or any(map(self._counts_deaths_of_others, recruits)):
            return Evidence.NONE
        paid = [(x, self.form(gain.rate)) for gain in recruits if gain.kind is Kind.INFECTION for x in gain.sources]
        eaten = {x for x, terms in paid if all(is_wasteful(self.rows, x, m) for m in terms)}
        if (payers := {x for x, _ in paid} - group) and payers.isdisjoint(eaten):
            return Evidence.UPTAKE if all(self._is_kept_up(x, group) for x in payers) else Evidence.RECRUITMENT
        if any(gain.needs for gain in recruits):
            return Evidence.DEPENDENCE
        saturates = any(gain.kind is Kind.SATURATING for gain in recruits)
        if recruits and not self._is_host(group, saturates) and not self._is_a_denominator(group):
            return Evidence.SATURATION if saturates else Evidence.GROWTH
        # In the infected equations alone, with numbers for rates, every link can pass for a transfer.
        alone = all(g.free_symbols & self.form.states <= group for x in group for m in self.rows[x] for g, _ in m)
        return Evidence.CYCLE if alone and not recruits and not absent else Evidence.NONE

    def _is_kept_up(self, x: sp.Symbol, group: States) -> bool:
        """Return whether a state gains from a set alone, and only loses without it."""
        without = [c for m, c in self.rows[x].items() if self.form.needs(m).isdisjoint(group)]
        return max(self.rows[x].values()) > 0 > max(without, default=0)

    def _conserves_a_sum(self, group: States, absent: States) -> bool:
        """Return whether a sum of a set's states is constant, as that of an enzyme and its complex is."""
        rows = {x: {m: c for m, c in self.rows[x].items() if not self.form.needs(m) & absent} for x in group}
        if len(group) < 2 or self.system.indices:
            return False
        laws = laws_of_terms(rows, self.form.varies)
        return any(all(enclose(w, self.system.ranges).sign == 1 for w in law.weights.values()) for law in laws)

    def _counts_deaths_of_others(self, gain: Gain) -> bool:
        """Return whether a state that grows by itself loses what others do, as a total does its members' deaths."""
        needs = (self.form.needs(m) for m, c in self._losses[gain.target].items() if c > 0)
        return gain.drivers == {gain.target} and any(needed and gain.target not in needed for needed in needs)

    def _is_a_denominator(self, group: States) -> bool:
        """Return whether another state's rate divides by a set, which then cannot be absent."""
        terms = (m for x, row in self.rows.items() if x not in group for m in row)
        return any(self.form.vanishes(g, group) for g in {g for m in terms for g, k in m if k < 0})

    def _is_host(self, group: States, saturates: bool) -> bool:
        """Return whether a set that only grows is itself infected: it loses by contact to states downstream.

        In a set whose gains saturate, a contact within it can be the reinfection of those who are infected already.
        """
        for flow in self.flows:
            sources, targets = ({state_of(x) for x in ends} for ends in (flow.sources, flow.targets))
            if sources & group and targets and not (saturates and targets <= group):
                downstream = reachable(targets, self.transfers) - sources
                if any((needs := self.form.needs(m)) & sources and needs & downstream for m in self.form(flow.rate)):
                    return True
        return False

    @cached_property
    def infected(self) -> tuple[sp.Symbol, ...]:
        return self.chosen or tuple(x for x in self.system.states if any(x in strain for strain in self.strains))

    def require_infected(self) -> tuple[sp.Symbol, ...]:
        if not self.infected:
            raise AnalysisError(
                "No infected states were found: no set of states stays empty once it is, and grows otherwise. An "
                "inflow of infection from outside has that effect. If there are infected states, name them with "
                "infected=[...]."
            )
        return self.infected

    @cached_property
    def susceptible(self) -> list[sp.Symbol]:
        """The uninfected states that infection takes from or, failing any, needs."""
        gains = [gain for gain in self.gains(self.infected) if gain.kind is not Kind.PROGRESSION]
        drawn = {x for gain in gains for x in gain.sources} or {x for gain in gains for x in gain.needs}
        return [x for x in self.system.states if x in drawn and x not in self.infected]

    def faces(self) -> Iterator[tuple[list[tuple[sp.Symbol, ...]], set[sp.Symbol]]]:
        """Yield the strains that are present, from none to all, and the infected states that are then absent."""
        strains = self.strains
        for count in range(len(strains) + 1) if len(strains) <= MAX_STRAINS else (0, 1, len(strains)):
            for present in combinations(strains, count):
                yield list(present), set(self.infected).difference(*present)
