"""The population as it was before infection was seeded in it."""

from collections.abc import Sequence

import sympy as sp

from epigen.algebra.functions import IndexSum, choose
from epigen.algebra.graphs import reachable, strong_components
from epigen.analysis.infection.gains import GainKind
from epigen.analysis.infection.structure import InfectionStructure
from epigen.system import System


def counted_back(structure: InfectionStructure) -> dict[sp.Symbol, sp.Expr]:
    """Return each state, in terms of the seeded ones, with the infected back among the susceptible they came from.

    Those of several susceptible states are shared out in proportion. A pathogen that was shed is taken away.
    """
    system = structure.system
    start = {x: sp.S.Zero if x in structure.infected else x for x in system.states}
    for x in structure.infected:
        pool = _origins(structure, x)
        shared = set(system.indices.get(x, ())).intersection(*(system.indices.get(y, ()) for y in pool))
        seeds, total = _summed(system, x, x, shared), sp.Add(*(_summed(system, y, y, shared) for y in pool))
        count = sp.Add(*(_summed(system, sp.S.One, y, shared) for y in pool))
        for y in pool:
            start[y] += seeds if total == y else seeds * choose(sp.Eq(total, 0), 1 / count, y / total)
    return start


def outcomes(structure: InfectionStructure) -> list[sp.Symbol]:
    """Return the uninfected states in which seeds end if they infect no one, such as the recovered and the dead."""
    later = reachable(structure.infected, structure.transfers).difference(structure.infected)
    return sorted((x for x in structure.system.states if x in later), key=structure.susceptible.__contains__)


def _summed(system: System, value: sp.Expr, x: sp.Symbol, kept: set[sp.Symbol]) -> sp.Expr:
    """Return the sum of a value over the indices of a state, but for those that are kept."""
    for index in system.indices.get(x, ()):
        value = value if index in kept else IndexSum(value, index)
    return value


def _origins(structure: InfectionStructure, x: sp.Symbol) -> list[sp.Symbol]:
    """Return the nearest uninfected states from which flows lead to an infected one."""
    infected = structure.infected
    gains, level, seen = structure.gains(infected), {x}, set[sp.Symbol]()
    while level:
        seen |= level
        entering = [gain for gain in gains if gain.target in level]
        sources = {y for g in entering for y in g.sources if y not in infected or structure.moves_hosts(y, g)}
        paying = {y for gain in entering if gain.kind is GainKind.INFECTION for y in gain.sources}
        if found := (paying or sources).difference(infected):
            return [y for y in structure.system.states if y in found]
        level = sources - seen
    return []


def never_infected(structure: InfectionStructure, population: Sequence[sp.Symbol]) -> list[sp.Symbol]:
    """Return the states that hold a population for which the model gives no initial values.

    They are the susceptible states that no other leads to, and that the recovered do not enter if there are such.
    Of states that lead to each other, one holds the total. What infection makes, such as antibodies, starts empty.
    """
    if not structure.infected:
        return list(population)
    links = structure.transfers
    healthy = [(x, y) for x, y in links if x not in structure.infected and y not in structure.infected]
    options = [x for x in population if x in structure.susceptible]
    options = options or [x for x in population if x not in structure.infected and not _is_a_product(structure, x)]
    first = [x for x in options if all(y in reachable([x], healthy) for y in options if x in reachable([y], healthy))]
    recovered = reachable(structure.infected, links)
    first = [x for x in first if x not in recovered] or first
    groups = strong_components(population, healthy)
    return [found[0] for group in groups if (found := [x for x in group if x in first])]


def _is_a_product(structure: InfectionStructure, x: sp.Symbol) -> bool:
    """Return whether the infected add to a state even while it is empty, and no rate divides by it."""
    alone = frozenset({x})
    fed = any(needed and needed <= set(structure.infected) for needed in structure.inflows(alone))
    return fed and not structure.is_a_denominator(alone)
