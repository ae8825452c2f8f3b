"""The equations of an age model's totals, which are closed if its rates ignore age."""

import warnings
from dataclasses import replace

import sympy as sp

from epigen.algebra.calculus import Differentiator
from epigen.algebra.functions import DomainIntegral, Lag, Lookup
from epigen.errors import AnalysisError, EpigenWarning
from epigen.language.consistency import check_system
from epigen.system import Event, Flow, System, symbol
from epigen.system.integrals import outside_integrals
from epigen.system.printing import text
from epigen.system.system import delayed
from epigen.system.terms import terms
from epigen.transforms.unrolling import unrolled


def _obstacle(system: System, expr: sp.Expr) -> str | None:
    """Return why the integral of an expression is not the same expression of the totals, if it is not."""
    hidden = {part: symbol(f"integral@{k}") for k, part in enumerate(expr.atoms(DomainIntegral, Lag))}
    shown = {name: part for part, name in hidden.items()}
    scalars = {value: x for x, value in system.expansions.items() if value.args}
    for term in terms(expr.xreplace(hidden), frozenset({*system.states, *shown})):
        derivatives, named = (
            Differentiator(system.fields)(term),
            text(term.xreplace(shown).xreplace(scalars), system.states),
        )
        if system.age.coordinate in term.free_symbols:
            return f"the term {named} depends on age"
        if not derivatives or any(slope.has(*system.fields) for slope in derivatives.values()):
            return f"the term {named} is not proportional to one density"
    return None


def obstacle(system: System) -> str | None:
    """Return why the totals have no equations of their own, if they have none."""
    changes = [system.expand(v) for event in system.events for x, v in event.changes.items() if x in system.fields]
    in_events = [system.expand(part) for event in system.events for part in (event.moment, *event.changes.values())]
    needed = [*system.rates.values(), *system.births.values(), *in_events]
    integrands = [part.args[0] for e in needed for part in e.atoms(DomainIntegral) if part.has(*system.states)]
    rates = [system.rates[x] for x in system.fields]
    return next(filter(None, (_obstacle(system, e) for e in (*rates, *changes, *integrands))), None)


def _closed(system: System, expr: sp.Expr) -> sp.Expr | None:
    """Return an expression with its integrals in closed form, if they all have one."""
    values = {part: closed_form(system, part.args[0]) for part in expr.atoms(DomainIntegral)}
    return None if None in values.values() else expr.xreplace(values)


def closed_form(system: System, integrand: sp.Expr) -> sp.Expr | None:
    """Return the integral of a known function of age, if it has a closed form."""
    age, integrand = system.age, _closed(system, integrand)
    if integrand is None or integrand.has(Lookup, *system.states):
        return None
    positive = {x: sp.Dummy(positive=True) for x in system.parameters if system.ranges[x].positive}
    found = sp.Integral(integrand, (age.coordinate, age.low, age.high)).xreplace(positive).doit(conds="none")
    found = sp.simplify(found).xreplace({dummy: x for x, dummy in positive.items()})
    return None if found.has(sp.Integral, sp.oo, sp.nan, sp.erfc, sp.gamma) else found


def aggregate(system: System) -> System:
    """Return the system of the totals. They take the names of the definitions that are them, if all have one.

    States without age stay as they are, and groups are written out.
    """
    if not system.has_age:
        raise AnalysisError("aggregate() sums a model over its age, and this one declares none.")
    system = unrolled(system)
    if reason := obstacle(system):
        raise AnalysisError(f"The totals have no equations of their own: {reason}.")
    if not system.age.is_open:
        last = text(system.age.high)
        message = f"The totals leave out that people reach the last age, {last}. Declare it as inf, if none do."
        warnings.warn(message, EpigenWarning, stacklevel=1)
    named = {value.args[0]: x for x, value in [*system.definitions.items()][::-1] if isinstance(value, DomainIntegral)}
    totals = {x: x for x in system.states}
    if named.keys() >= set(system.fields):
        totals |= {x: named[x] for x in system.fields}
    states = tuple(totals.values())

    def summed(expr: sp.Basic) -> sp.Basic:
        if isinstance(expr, Lag):
            return delayed(summed(system.expand(expr.args[0])), expr.args[1], states)
        if isinstance(expr, DomainIntegral):
            whole = system.expand(expr.args[0])
            if whole.has(*system.states):
                return summed(whole)
            if (value := closed_form(system, whole)) is None:
                raise AnalysisError(f"The totals have no formula, since {text(expr)} has no closed form.")
            return value
        if expr in system.definitions and expr not in kept:
            return summed(system.definitions[expr])
        return expr.func(*map(summed, expr.args)) if expr.args else totals.get(expr, expr)

    kept = [x for x, value in system.expansions.items() if _survives(system, value)]
    definitions = {x: summed(system.definitions[x]) for x in kept if x not in states}
    births = {x: summed(system.expand(value)) for x, value in system.births.items() if value != 0}
    flows = [Flow(summed(f.rate), {totals[x]: change for x, change in f.changes.items()}) for f in system.flows]
    equations = {totals[x]: summed(rate) + births.pop(x, 0) for x, rate in system.equations.items()}
    start: dict[sp.Symbol, sp.Expr] = {}
    for x, value in system.initial.items():
        start[x] = value.xreplace(start)
    whole = {x: closed_form(system, v) if x in system.fields else _closed(system, v) for x, v in start.items()}
    initial = {totals[x]: total for x, total in whole.items() if total is not None}
    events = [
        Event(e.mapped(summed).trigger, {totals.get(x, x): summed(v) for x, v in e.changes.items()})
        for e in system.events
    ]
    result = System(
        system.name, states, system.parameters, equations,
        (*(Flow.between(None, totals[x], value) for x, value in births.items()), *flows),
        definitions | {x: total for x, total in totals.items() if x != total}, system.defaults, initial, system.bounds,
        frozenset(totals.get(x, x) for x in system.signed), tuple(events), system.description,
        tables={x: argument for x, argument in system.tables.items() if argument != system.age.coordinate},
        histories={x: value for x, value in system.histories.items() if x not in system.fields},
    )  # fmt: skip
    used = set().union(*(e.free_symbols for e in (*result.written(), *initial.values(), *system.bounds)))
    parameters = tuple(x for x in system.parameters if x in used)
    return check_system(
        replace(result, parameters=parameters, defaults={x: v for x, v in system.defaults.items() if x in used})
    )


def _survives(system: System, value: sp.Expr) -> bool:
    """Return whether a definition means something for the totals."""
    local = [value] if not outside_integrals(value).isdisjoint({*system.fields, system.age.coordinate}) else []
    return not any(_obstacle(system, e) for e in (*local, *(part.args[0] for part in value.atoms(DomainIntegral))))
