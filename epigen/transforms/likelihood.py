"""A system that is compared with data: at each output it gives the log-density of each observation.

The data are inputs of the kernel, with a row for each output time. So one compiled system serves for any data.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import choose
from epigen.errors import ModelError
from epigen.system import System, symbol
from epigen.system.records import column_of
from epigen.transforms.definitions import expansions
from epigen.transforms.measurements import measurements, observations, with_accumulators


def initial_parameter(state: sp.Symbol) -> sp.Symbol:
    return symbol(f"{state}(0)")


def datum(observation: sp.Symbol) -> sp.Symbol:
    """Return the input that holds what was observed."""
    return symbol(f"datum@{observation}")


def seen(observation: sp.Symbol) -> sp.Symbol:
    """Return the input that is 1 where there is an observation, and 0 where it is missing."""
    return symbol(f"seen@{observation}")


def due(table: int) -> sp.Symbol:
    """Return the input that is 1 at the times at which a table of data has a row."""
    return symbol(f"@due{table}")


def argument(observation: sp.Symbol, k: int) -> sp.Symbol:
    """Return the output that holds an argument of an observation's distribution."""
    return symbol(f"argument{k}@{observation}")


def with_initial_parameters(declared: System, elements: Mapping[sp.Symbol, sp.Basic]) -> System:
    """Return a declared system in which parameters such as `I(0)` give the elements that meet some conditions."""
    new = {x: initial_parameter(x) for x in elements}
    formulas = {x: declared.initial.get(x, declared.histories.get(x, new[x])) for x in new}
    return replace(
        declared,
        parameters=(*declared.parameters, *new.values()),
        initial={**declared.initial, **{x: choose(elements[x], new[x], formulas[x]) for x in new}},
        domains={**declared.domains, **{new[x]: declared.indices[x] for x in new if x in declared.indices}},
        signed=declared.signed | {new[x] for x in new if x in declared.signed},
        bounds=tuple(
            bound.xreplace(new) if all(elements.get(x) is sp.true for x in bound.free_symbols) else bound
            for bound in declared.bounds
        ),
    )


def with_intervals(declared: System, tables: Sequence[Collection[sp.Symbol]]) -> System:
    """Return a declared system in which each observation counts its incidences between the rows of its own table."""
    indexing, measured = declared.open_indexing(), measurements(declared)
    formulas = expansions(indexing, {x: declared.definitions[x] for x in measured})
    others = {x: value for x, value in declared.definitions.items() if x not in formulas}
    system = replace(declared, definitions=others | {x: formulas[x] for x in observations(declared)})
    system = system.with_indices_of(indexing)
    for k, names in enumerate(tables):
        system = with_accumulators(system, names, due(k))
    return replace(system, data=tuple(map(due, range(len(tables)))))


def with_arguments(system: System, covariates: Collection[sp.Symbol]) -> System:
    """Return an elaborated system with outputs for the arguments of each distribution, in the place of that.

    The `covariates` are parameters that become data.
    """
    outputs = {x: value for x, value in system.definitions.items() if not column_of(x)}
    domains = dict(system.domains)
    for x in observations(system):
        if system.varies_on_grid(law := system.expansions[x]):
            raise ModelError(f'"{column_of(x)}" is observed at every age or place. Observe an integral over them.')
        outputs |= {argument(x, k): value for k, value in enumerate(law.args)}
        domains |= {argument(x, k): domains[x] for k in range(len(law.args)) if x in domains}
    return replace(
        system,
        definitions=outputs,
        domains=domains,
        parameters=tuple(x for x in system.parameters if x not in covariates),
        bounds=tuple(bound for bound in system.bounds if bound.free_symbols.isdisjoint(covariates)),
        data=(*system.data, *covariates),
    )


def with_log_densities(system: System, covariates: Collection[sp.Symbol]) -> System:
    """Return that system with no other outputs, but one by each observation's name: its log-density's kernel."""
    names, result = observations(system), with_arguments(system, covariates)
    outputs = {a: result.definitions[a] for x in names for a in arguments(system, x)}
    for x in names:
        kernel, exists = system.expansions[x].kernel(datum(x))
        outputs[x] = sp.Piecewise((0, seen(x) <= 0), (kernel, exists), (-sp.oo, True))
    inputs = {each(x): system.indices.get(x, ()) for x in names for each in (datum, seen)}
    return replace(
        result.mapped(system.expand),
        definitions=outputs,
        stages={},
        data=(*result.data, *inputs),
        domains={**result.domains, **{x: own for x, own in inputs.items() if own}},
    )


def arguments(system: System, observation: sp.Symbol) -> list[sp.Symbol]:
    return [argument(observation, k) for k in range(len(system.definitions[observation].args))]
