"""Which gains of the infected states are infections of hosts, and not of vectors, of offspring or of a reservoir."""

from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum, auto
from typing import Any

import sympy as sp

from epigen.algebra.graphs import reachable
from epigen.analysis.choices import Choices, named_states
from epigen.analysis.infection.gains import Gain, GainKind
from epigen.analysis.infection.siphons import States
from epigen.analysis.infection.splits import gain_links, shares_a_constant, splits
from epigen.analysis.infection.structure import InfectionStructure
from epigen.errors import AnalysisError, ArgumentError
from epigen.system import System
from epigen.system.flows import contacted, populations

#: The kinds of gain whose susceptible class is a state of the model.
EXPLICIT = (GainKind.INFECTION, GainKind.CONTACT)


class Recovery(IntEnum):
    """Where the infected of a population go, other than to their deaths."""

    NOWHERE = auto()
    SUSCEPTIBLE = auto()
    #: To another state and then to the susceptible: immunity wanes, or births that balance deaths read as that.
    ROUNDABOUT = auto()
    IMMUNE = auto()


def susceptible_of(structure: InfectionStructure, gain: Gain) -> States:
    """Return the uninfected states that a gain draws on. There are none if the class was eliminated."""
    if gain.kind is GainKind.INFECTION:
        return gain.sources & gain.needs
    met = (contacted(structure.form, structure.rows, term) for term in structure.form(gain.rate))
    return gain.needs & States().union(*met) if gain.kind is GainKind.CONTACT else States()


def host_infections(structure: InfectionStructure, system: System, among: Sequence[Any] | None) -> list[Gain]:
    """Return the gains by which hosts catch infection. `among` names some states of `system`, as the hosts."""
    infections = _infections(structure)
    if among is None:
        vectors = _vectors(structure, infections)
        return [gain for gain in infections if gain.target not in vectors]
    names = Choices(among).by_stage(system)
    named = named_states(
        structure.system, (names if structure.system.indices else names.by_element(system)).infected or ()
    )
    ends = {gain: {gain.target, *susceptible_of(structure, gain)} for gain in infections}
    options = States().union(*ends.values())
    stages = {stage for parts in structure.system.stages.values() for stage in parts[1:]}
    for x in sorted(set(named) - options - stages, key=str):
        listed = ", ".join(sorted(map(str, options))[:20])
        raise ArgumentError(f'among= names states that infection takes from or enters, here {listed}, and not "{x}".')
    return [gain for gain in infections if not ends[gain].isdisjoint(named)]


def _infections(structure: InfectionStructure) -> list[Gain]:
    """Return the new infections of the rule for R0, without those that are born of the infected."""
    infected, form = structure.require_infected(), structure.form
    new, gains = splits(structure, infected).preferred[0].new_infections, structure.gains(infected)
    counted = [gain for gain in gains if not form(gain.rate).keys().isdisjoint(form(new[gain.target]))]
    groups = _groups(structure)

    def is_birth(gain: Gain) -> bool:
        contacts = [other for other in counted if other.kind in EXPLICIT and other.target in groups[gain.target]]
        is_own = bool(contacts) and gain.drivers <= groups[gain.target] and not shares_a_constant(gain, contacts)
        return gain.kind is GainKind.DIVERTED or (gain.kind not in EXPLICIT and is_own)

    return [gain for gain in counted if not is_birth(gain)]


def _groups(structure: InfectionStructure) -> dict[sp.Symbol, States]:
    """Return the population of each state."""
    return {x: States(group) for group in populations(structure.system.states, structure.flows) for x in group}


def _vectors(structure: InfectionStructure, infections: Collection[Gain]) -> States:
    """Return the states of the populations that cannot infect themselves, and recover less than another does.

    The equations of hosts and vectors are otherwise those of two sexes. Only hosts become immune for good.
    """
    groups, infected = _groups(structure), structure.infected
    if len(attacked := {groups[gain.target] for gain in infections}) < 2:
        return States()
    shedding = gain_links([gain for gain in structure.gains(infected) if gain not in infections])
    recovery: Mapping[States, Recovery] = {group: _recovery(structure, group) for group in attacked}
    suspects = [
        group
        for group in attacked
        if recovery[group] < Recovery.IMMUNE
        and not any(gain.target in group and gain.drivers & reachable(group, shedding) for gain in infections)
    ]
    vectors = [group for group in suspects if recovery[group] < max(recovery.values())]
    if suspects and not vectors:
        names = [min(map(str, susceptible_of(structure, gain) or {gain.target})) for gain in infections]
        options = ", ".join(f'"{name}"' for name in list(dict.fromkeys(names))[:20])
        raise AnalysisError(
            "Infection passes between populations, and the model does not say which are hosts and which vectors. "
            f"Name the hosts with among=[...], from {options}."
        )
    return States().union(*vectors)


def _recovery(structure: InfectionStructure, population: States) -> Recovery:
    later = reachable(population.intersection(structure.infected), structure.transfers).difference(structure.infected)
    if later.issubset(structure.susceptible):
        return Recovery.SUSCEPTIBLE if later else Recovery.NOWHERE
    returning = reachable(structure.susceptible, [(y, x) for x, y in structure.transfers])
    return Recovery.ROUNDABOUT if later <= returning else Recovery.IMMUNE
