"""Loop-invariant code motion for totals such as `N = S + I + R`, if no flow changes them.

Such a total is then computed only at the start and after events. A firing no longer waits for it, and the rates that
divide by it no longer count as reading all its states.
"""

from collections.abc import Mapping

import sympy as sp

from epigen.algebra.functions import IndexSum
from epigen.algebra.products import subexpressions
from epigen.codegen.ir import Variability
from epigen.codegen.layout import Array, RoutineScope
from epigen.codegen.lowering import Lowering
from epigen.step.draws import Race
from epigen.system import Flow, System, T
from epigen.system.records import state_of

#: The positions of the elements in a sum. None stands for all those of an array.
Place = tuple[sp.Expr, ...] | None


def with_totals_hoisted(lowering: Lowering, race: Race) -> Race:
    layout, system = lowering.layout, lowering.step.system
    sums = (e for e in subexpressions(flow.rate for flow in race.flows) if e.is_Add or isinstance(e, IndexSum))
    hoisted = {}
    for total in (total for total in sums if _is_conserved(system, total)):
        hoisted[total] = lowering.profiles[total] = x = layout.fresh_symbol("total")
        shape = RoutineScope(layout, {}).shape(total)
        layout.slots[x] = layout.allocate(Array("conserved", variability=Variability.PARAMETER), shape)
    return race.mapped(lambda rate: rate.xreplace(hoisted))


def _is_conserved(system: System, total: sp.Expr) -> bool:
    terms = None if T in total.free_symbols else _weights(system, total, ())
    if not terms or len(places := {place for _, place in terms}) > 1:
        return False
    weights = {x: weight for (x, _), weight in terms.items()}
    return all(_keeps(system, flow, weights, in_all=None in places) for flow in system.flows)


def _weights(
    system: System, expr: sp.Expr, over: tuple[sp.Symbol, ...]
) -> dict[tuple[sp.Symbol, Place], sp.Expr] | None:
    """Return the number that multiplies each state, or None if the expression is no such sum, `over` some indices."""
    if expr.free_symbols.isdisjoint(system.states):
        return {}
    number, rest = expr.as_coeff_Mul()
    if isinstance(rest, IndexSum) or rest.is_Add:
        terms, inner = (rest.args, over) if rest.is_Add else (rest.args[:1], (*over, rest.args[1]))
        found: dict[tuple[sp.Symbol, Place], sp.Expr] = {}
        for term in terms:
            if (weights := _weights(system, term, inner)) is None:
                return None
            found |= {key: found.get(key, 0) + number * weight for key, weight in weights.items()}
        return found
    if (x := state_of(rest)) not in system.states:
        return None
    positions, own = system.indexing.positions(rest), system.indices.get(x, ())
    if not over:
        return {(x, positions): number}
    is_whole = sorted(map(str, positions)) == sorted(map(str, over)) and all(
        system.extents[i] == system.extents[k] for i, k in zip(own, positions, strict=True)
    )
    return {(x, None): number} if is_whole else None


def _keeps(system: System, flow: Flow, weights: Mapping[sp.Symbol, sp.Expr], in_all: bool) -> bool:
    """Return whether a flow keeps a weighted sum within each group, or else `in_all` together."""
    changes: dict[Place, sp.Expr] = {}
    for x in (x for x in flow.changes if state_of(x) in weights):
        if system.indexing.exists(x) is not sp.true:
            return False
        place = None if in_all else system.indexing.positions(x)
        changes[place] = changes.get(place, 0) + weights[state_of(x)] * system.unit(x) * flow.changes[x]
    return not any(changes.values())
