"""The structure of a model for calls that work on runs: on whole arrays where that reads rightly, else by element."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from epigen.analysis.choices import Choices
from epigen.analysis.infection.fixed_durations import NeedsElementsError, memoryless, with_zeros
from epigen.analysis.infection.structure import InfectionStructure
from epigen.analysis.problem import with_values
from epigen.errors import AnalysisError, UnknownNameError
from epigen.system import System


def require_compartments(system: System, what: str) -> None:
    if system.has_age:
        raise AnalysisError(
            f"{what} is not derived for a model with age. If the rates ignore age, aggregate() gives its totals."
        )
    if system.has_space:
        raise AnalysisError(f"{what} is not derived for a model with space.")


def read_structure(
    system: System, constants: Mapping[sp.Symbol, sp.Expr], choices: Choices
) -> tuple[InfectionStructure, Mapping[sp.Symbol, sp.Expr] | None]:
    """Return the structure, without delays, and the user's new infections.

    `constants` are the parameters that have one value throughout. They settle signs, and a 0 switches a flow off.
    """
    if system.has_groups:
        zeros = [x for x, value in constants.items() if value == 0]
        with suppress(UnknownNameError, NeedsElementsError):
            plain = memoryless(with_zeros(system, zeros)) if system.lags else system
            structure = InfectionStructure(plain, choices.states(system))
            if zeros and not structure.infected:
                structure = InfectionStructure(with_zeros(plain, zeros), choices.states(system))
            if structure.arrays_act_as_states:
                return structure, choices.rates(system)
    values = {name: value for x, value in constants.items() for name, _ in system.elements(x)}
    problem = replace(with_values(system, None, choices), values=values)
    return problem.structure, problem.new_infections
