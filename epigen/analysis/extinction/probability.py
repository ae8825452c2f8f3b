"""The branching process of a model's first cases (Whittle 1955; Allen and Lahodny 2012, J. Biol. Dyn. 6).

While infection is rare the uninfected states stay at the disease-free state, and each rate is linear in the infected
ones. Its slope in one of those is then the rate at which each individual there sets the flow off, by itself.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.graphs import reachable
from epigen.algebra.polynomials.rational import is_zero
from epigen.algebra.proofs.intervals import enclose
from epigen.analysis.choices import Choices, by_element
from epigen.analysis.derivatives import State, evaluated, nearby
from epigen.analysis.engines.dispatch import disease_free_numbers
from epigen.analysis.extinction.branching import Branching, extinction_by_type
from epigen.analysis.extinction.formula import NO_FORMULA, extinction_formula, multiplying_groups
from epigen.analysis.problem import AnalysisProblem, with_values
from epigen.analysis.reproduction.next_generation import disease_free_state, invasion_conditions
from epigen.errors import AnalysisError, ArgumentError, UnknownNameError, no_such
from epigen.runtime.inputs.arguments import as_finite
from epigen.system import System
from epigen.transforms.markov_chain.chain import as_markov_chain, check_kind, flow_labels
from epigen.transforms.unrolling import unrolled


def extinction_probability(
    system: System, seeds: Mapping[str, Any], values: Mapping[str, Any] | None, choices: Choices
) -> Any:
    """Return a formula or, with values, a float."""
    check_kind(system)
    problem = with_values(system, values, choices)
    infected: Sequence[sp.Symbol]
    if values is None:
        infected, state = problem.structure.require_infected(), disease_free_state(problem)
    else:
        infected, state = disease_free_numbers(system, values, choices)
    counts = _counts(problem, infected, by_element(system, seeds))
    branchings = list(_branchings(unrolled(as_markov_chain(system, infected)), problem, infected, state))
    reached = reachable(counts, ((b.parent, k) for b in branchings for k in b.offspring))
    possible = [b for b in branchings if b.parent in reached]
    if values is not None:
        by_type = extinction_by_type(len(infected), [replace(b, rate=float(b.rate)) for b in possible])
        return math.prod(float(by_type[k]) ** n for k, n in counts.items())

    multiplying = multiplying_groups(len(infected), branchings)
    conditions = cache(lambda: invasion_conditions(problem, state))

    def grows(group: Sequence[int]) -> sp.Basic:
        """A strain's number is the threshold of a group of its types, if no other can multiply."""
        for strain, condition in conditions().items():
            if [g for g in multiplying if infected[g[0]] in strain] == [group]:
                return condition
        raise AnalysisError(NO_FORMULA)

    # With these sympy takes factors out of a root.
    positive = {
        x: sp.Dummy(x.name, positive=True) for x, span in problem.ranges.items() if x.is_Symbol and span.positive
    }
    possible = [replace(b, rate=b.rate.xreplace(positive)) for b in possible]
    return extinction_formula(len(infected), possible, counts, grows).xreplace({y: x for x, y in positive.items()})


def _counts(problem: AnalysisProblem, infected: Sequence[sp.Symbol], seeds: Mapping[str, Any]) -> dict[int, int]:
    """Return the seeds that are not 0, by the number of their type."""
    names, counts = [x.name for x in infected], dict[int, int]()
    if not seeds:
        raise ArgumentError(f'Give the numbers infected by state, as in {{"{names[0]}": 1}}.')
    for name, value in seeds.items():
        if name not in map(str, problem.system.states):
            raise UnknownNameError(no_such("infected state", name, names))
        if not (count := as_finite(name, value)).is_integer() or count < 0:
            raise ArgumentError(f'The number in "{name}" must be whole and not negative, and it is {count:g}.')
        if count and name not in names:
            raise ArgumentError(
                f'"{name}" is not among the infected states, {", ".join(names[:20])}. Its value belongs in "values".'
            )
        counts |= {names.index(name): int(count)} if count else {}
    return counts


def _branchings(
    chain: System, problem: AnalysisProblem, infected: Sequence[sp.Symbol], state: State
) -> Iterator[Branching]:
    types, gradient = {x: k for k, x in enumerate(infected)}, Differentiator(infected)

    def refusal(number: int, fault: str) -> AnalysisError:
        return AnalysisError(f'The first cases are no branching process: "{flow_labels(chain)[number]}" {fault}.')

    for number, flow in enumerate(chain.flows):
        if not (changes := {types[x]: int(n) for x, n in flow.changes.items() if x in types}):
            continue
        rate = nearby(chain.expand(flow.rate).xreplace(problem.values), state, infected, problem.ranges)
        if not is_zero(evaluated(rate, state, problem.ranges)):
            raise refusal(number, "has a rate that is not 0 at the smallest infection")
        for x, slope in gradient(rate).items():
            unit = chain.unit(x).xreplace(problem.values)
            if (each := evaluated(slope, state, problem.ranges) * unit) == 0 or (not each.is_number and is_zero(each)):
                continue
            offspring = {**changes, types[x]: changes.get(types[x], 0) + 1}
            if min(offspring.values()) >= 0 and enclose(each, problem.ranges).sign != -1 and not each.is_negative:
                yield Branching(types[x], each, {k: n for k, n in offspring.items() if n})
            # A rate such as I*(I - 1) has a slope, but one individual cannot set it off.
            elif not is_zero(evaluated(rate, {**state, x: unit}, problem.ranges)):
                raise refusal(number, f"takes more than the {x} that sets it off, or falls with {x}")
