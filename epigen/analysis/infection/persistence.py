"""Whether susceptibles who are gone were used up, as in an outbreak, or belong to a population that cannot persist."""

from collections.abc import Collection

import sympy as sp

from epigen.algebra.polynomials.monomials import Monomial
from epigen.analysis.infection.structure import InfectionStructure
from epigen.system.flows import populations
from epigen.system.records import state_of


def have_died_out(structure: InfectionStructure, empty: Collection[sp.Symbol]) -> bool:
    """Return whether some susceptible states are `empty`, and each in a population that other values would keep up.

    R0 then falls to 0 as the values approach these, as it does under vector control, and it stays 0 beyond them.
    """
    gone = set(structure.susceptible).intersection(empty)
    groups = [group for group in populations(structure.system.states, structure.flows) if not gone.isdisjoint(group)]
    return bool(groups) and all(_can_persist(structure, group) for group in groups)


def _can_persist(structure: InfectionStructure, population: Collection[sp.Symbol]) -> bool:
    """Return whether a population has births, and a size of its own: not every rate is in proportion to it."""
    form, infected = structure.form, set(structure.infected)
    zeros = {x for x, value in structure.system.defaults.items() if value == 0}

    def acts(term: Monomial) -> bool:
        return form.needs(term).isdisjoint(infected) and zeros.isdisjoint(term.numerator.generators)

    births = (flow for flow in structure.flows if not flow.sources and state_of(flow.targets[0]) in population)
    terms = (term.where(form.varies) for x in population for term in structure.rows[x] if acts(term))
    return any(acts(term) and c > 0 for flow in births for term, c in form(flow.rate).items()) and any(
        term.degree != 1 or not all(map(form.is_plain, term.generators)) for term in terms
    )
