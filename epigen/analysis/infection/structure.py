"""Who infects whom: the infected states of a model, by strain."""

from collections.abc import Iterator, Sequence
from enum import IntEnum, auto
from functools import cached_property
from itertools import combinations

import sympy as sp

from epigen.algebra.functions import Item
from epigen.algebra.graphs import reachable
from epigen.algebra.polynomials.monomials import generators_of
from epigen.algebra.proofs.intervals import enclose
from epigen.analysis.conservation import laws_of_terms
from epigen.analysis.infection.gains import FlowNetwork, Gain, GainKind
from epigen.analysis.infection.siphons import Siphons, States
from epigen.errors import AnalysisError
from epigen.system import System
from epigen.system.merged import is_wasteful
from epigen.system.records import state_of
from epigen.transforms.unrolling import unrolled

#: Up to this many strains, every combination of them is tried for a steady state.
MAX_STRAINS = 4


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


class InfectionStructure(FlowNetwork):
    """The infected states of a model, by strain, and the susceptible ones, as its flows show them.

    Values serve only for signs, so every engine shares it. `chosen` are the infected states, if the user names them.
    """

    def __init__(self, system: System, chosen: Sequence[sp.Symbol] | None = None) -> None:
        super().__init__(system)
        self.chosen = None if chosen is None else tuple(chosen)

    @cached_property
    def strains(self) -> list[tuple[sp.Symbol, ...]]:
        """The infected states of each strain: the minimal siphons with the best evidence of recruiting.

        A strain that arises from another, by mutation or by spillover, is a siphon once that one is absent and the
        states between them have drained. These states count with the strain that they feed.
        """
        if self.chosen is not None:
            return [self.chosen] if self.chosen else []
        siphons = Siphons(self.form, self.rows)
        rated = {group: self._evidence(group, States()) for group in siphons.minimal()}
        best = max(rated.values(), default=Evidence.NONE)
        found = [group for group, evidence in rated.items() if evidence == best > Evidence.NONE]
        absent, drained = States().union(*found), States()
        while absent:
            fed = [group for group in siphons.minimal(absent) if self.inflows(group)]
            arising = [group for group in fed if self._arises(group, found, absent, best)]
            draining = [group for group in fed if self._drains(group, absent)]
            if not arising and not draining:
                break
            found += [group | self._feeding(group, drained) for group in arising]
            absent, drained = absent.union(*arising, *draining), drained.union(*draining)
        return [tuple(x for x in self.system.states if x in group) for group in found]

    def _arises(self, group: States, strains: Sequence[States], absent: States, best: Evidence) -> bool:
        """Return whether a set that some strains feed is a strain too, and not the hosts that one of them lives on.

        One that acts back on them needs the best evidence, since it may be an immune response, or awareness. One that
        kills them, and not they it, is such a response.
        """
        infected = States().union(*strains)
        if self._kills(group, infected) and not self._kills(infected, group):
            return False
        acts_back = not group.isdisjoint(reachable(infected, self._dependencies))
        if self._evidence(group, absent) < (best if acts_back else min(best, Evidence.SATURATION)):
            return False
        recruits = ([gain for gain in self.gains(strain) if gain.kind is GainKind.INFECTION] for strain in strains)
        return not any(gains and all(gain.sources <= group for gain in gains) for gains in recruits)

    def _kills(self, group: States, victims: States) -> bool:
        """Return whether some states die of meeting a set."""
        deaths = (
            flow for flow in self.flows if not flow.targets and not victims.isdisjoint(map(state_of, flow.sources))
        )
        return any(c > 0 and self.form.needs(m) & group for flow in deaths for m, c in self.form(flow.rate).items())

    @cached_property
    def _dependencies(self) -> list[tuple[sp.Symbol, sp.Symbol]]:
        """The pairs of a state and a state in its rate."""
        symbols = {x: set().union(*(g.free_symbols for g in generators_of(row))) for x, row in self.rows.items()}
        return [(x, y) for x, read in symbols.items() for y in read & self.form.states]

    def _drains(self, group: States, absent: States) -> bool:
        """Return whether a set empties once some states are absent: it only passes on, and loses, what it has."""
        gains = (gain for gain in self.gains(group) if not self.form.vanishes(gain.rate, absent))
        return (
            all(gain.kind is GainKind.PROGRESSION for gain in gains)
            and all(any(c > 0 and self.form.needs(m) == {x} for m, c in self.losses[x].items()) for x in group)
            and not self._conserves_a_sum(group, absent)
        )

    def _feeding(self, group: States, drained: States) -> States:
        """Return those of some drained states through which a set is fed."""
        inflows = ((x, self.form.met(m)) for x in group | drained for m, c in self.rows[x].items() if c > 0)
        links = [(x, y) for x, met in inflows if met.isdisjoint(group) for y in met & drained]
        return drained.intersection(reachable(group, links))

    def inflows(self, group: States) -> list[States]:
        """Return the states that each term needs by which a set gains even while it is empty."""
        needs = (self.form.needs(m) for x in group for m, c in self.rows[x].items() if c > 0)
        return [needed for needed in needs if needed.isdisjoint(group)]

    def _evidence(self, group: States, absent: States) -> Evidence:
        gains = [gain for gain in self.gains(group) if not (absent and self.form.vanishes(gain.rate, absent))]
        recruits = [gain for gain in gains if gain.kind is not GainKind.PROGRESSION]
        if not gains or self._conserves_a_sum(group, absent) or any(map(self._counts_deaths_of_others, recruits)):
            return Evidence.NONE
        paid = [(x, self.form(gain.rate)) for gain in recruits if gain.kind is GainKind.INFECTION for x in gain.sources]
        eaten = {x for x, terms in paid if all(is_wasteful(self.rows, x, m) for m in terms)}
        if (payers := {x for x, _ in paid} - group) and payers.isdisjoint(eaten):
            return Evidence.UPTAKE if all(self._is_kept_up(x, group) for x in payers) else Evidence.RECRUITMENT
        saturates = any(gain.kind is GainKind.SATURATING for gain in recruits)
        if needed := States().union(*(gain.needs for gain in recruits)) - absent:
            is_behaviour = saturates and all(self._only_regulates(group, x) for x in needed)
            return Evidence.NONE if is_behaviour else Evidence.DEPENDENCE
        if recruits and not self._is_host(group, saturates) and not self.is_a_denominator(group):
            return Evidence.SATURATION if saturates else Evidence.GROWTH
        # In the infected equations alone, with numbers for rates, every link can pass for a transfer.
        alone = all(g.free_symbols & self.form.states <= group for x in group for m in self.rows[x] for g, _ in m)
        return Evidence.CYCLE if alone and not recruits and not absent else Evidence.NONE

    def _only_regulates(self, group: States, x: sp.Symbol) -> bool:
        """Return whether a set takes nothing from a state, and scales its gains, as caution does those of infection."""
        gains = self.gains([x])
        scales = bool(gains) and all(gain.rate.free_symbols & group and x in gain.drivers for gain in gains)
        return scales and not any(self.form.needs(m) & group for m in self.losses[x])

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
        needs = (self.form.needs(m) for m, c in self.losses[gain.target].items() if c > 0)
        return gain.drivers == {gain.target} and any(needed and gain.target not in needed for needed in needs)

    def is_a_denominator(self, group: States) -> bool:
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

    @property
    def arrays_act_as_states(self) -> bool:
        """Whether the arrays can each be read as one state.

        They cannot if no gain is plainly an infection, as where one array holds the susceptible and the infected, or
        if a gain takes from a state whose indices are in another order, so that its seeds would go back elsewhere.
        """
        gains, indices = self.gains(self.infected), self.system.indices
        elements = ((item, gain) for gain in gains for item in gain.rate.atoms(Item) if item.args[0] in gain.sources)
        turned = any(
            k in indices.get(gain.target, ()) and k != own
            for item, gain in elements
            for k, own in zip(item.args[1:], indices[item.args[0]], strict=True)
        )
        return not turned and any(
            gain.kind in (GainKind.INFECTION, GainKind.CONTACT, GainKind.SATURATING) for gain in gains
        )

    def by_element(self) -> "InfectionStructure":
        """Return the structure of the model written out, with these strains, which spares a long search for them."""
        system = self.system
        structure = InfectionStructure(unrolled(system))
        structure.strains = [tuple(name for x in strain for name, _ in system.elements(x)) for strain in self.strains]
        return structure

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
        gains = [gain for gain in self.gains(self.infected) if gain.kind is not GainKind.PROGRESSION]
        drawn = {x for gain in gains for x in gain.sources} or {x for gain in gains for x in gain.needs}
        return [x for x in self.system.states if x in drawn and x not in self.infected]

    def faces(self) -> Iterator[tuple[list[tuple[sp.Symbol, ...]], set[sp.Symbol]]]:
        """Yield the strains that are present, from none to all, and the infected states that are then absent."""
        strains = self.strains
        for count in range(len(strains) + 1) if len(strains) <= MAX_STRAINS else (0, 1, len(strains)):
            for present in combinations(strains, count):
                yield list(present), set(self.infected).difference(*present)
