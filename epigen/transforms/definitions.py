"""Definitions in a model with indices, substituted without capturing an index."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import Lookup, choose
from epigen.system import Event, Flow, System
from epigen.system.indexing import OpenIndexing
from epigen.system.records import state_of


def scalar_definitions(system: System) -> System:
    """Return the system with only the definitions that `expand` can substitute as they stand."""
    return replace(system, definitions={x: v for x, v in system.definitions.items() if not system.domains.get(x)})


def substituted(
    indexing: OpenIndexing, expr: sp.Basic, formulas: Mapping[sp.Symbol, sp.Expr], bound: Iterable[sp.Symbol]
) -> sp.Basic:
    """Return an expression, in which the indices `bound` are in use, with some definitions written out."""
    outer = frozenset(bound)
    whole = indexing.substituted(indexing.moved(expr, {}, outer), formulas, outer)
    # Beyond its array a table is 0, as any other element is.
    tables = {part: choose(indexing.exists(part.args[0]), part, sp.S.Zero) for part in whole.atoms(Lookup)}
    return indexing.shortened(whole.xreplace(tables))


def expansions(indexing: OpenIndexing, definitions: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """Return each definition with the earlier ones written out."""
    done: dict[sp.Symbol, sp.Expr] = {}
    for x, value in definitions.items():
        done[x] = substituted(indexing, value, done, indexing.positions(x))
    return done


def with_named_rates(system: System) -> System:
    """Return the system in which the name of each flow is defined as the rate that the flow now has."""
    indexing = system.open_indexing()
    rates = {
        state_of(flow.name): indexing.matched(state_of(flow.name), indexing.positions(flow.name), flow.rate)[0]
        for flow in system.flows
        if flow.name is not None
    }
    definitions = {**system.definitions, **{x: indexing.shortened(rate) for x, rate in rates.items()}}
    return replace(system, definitions=definitions).with_indices_of(indexing)


def with_definitions_substituted(system: System) -> System:
    """Return a system in which no expression names a definition, if it has indices. It may gain indices for sums."""
    if not system.has_groups:
        return system
    indexing = system.open_indexing()
    formulas = expansions(indexing, system.definitions)

    def written_out(expr: sp.Basic, bound: Iterable[sp.Symbol] = ()) -> sp.Basic:
        return substituted(indexing, expr, formulas, bound)

    def each(values: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        return {x: written_out(value, indexing.positions(x)) for x, value in values.items()}

    def flow(declared: Flow) -> Flow:
        result = declared.mapped(lambda rate: written_out(rate, indexing.over(declared)))
        for element in result.changes:
            # This makes any index that a sum in the rate of that state needs.
            indexing.contribution(result, element)
        return result

    return replace(
        system,
        equations=each(system.equations),
        flows=tuple(map(flow, system.flows)),
        definitions=formulas,
        initial=each(system.initial),
        histories=each(system.histories),
        bounds=tuple(written_out(bound, indexing.free(bound)) for bound in system.bounds),
        events=tuple(Event(e.trigger.mapped(written_out), each(e.changes)) for e in system.events),
        boundaries=tuple(replace(b, value=each({b.state: b.value})[b.state]) for b in system.boundaries),
    ).with_indices_of(indexing)
