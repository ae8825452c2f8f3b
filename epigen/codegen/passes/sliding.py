"""Steps in place along characteristics.

If each node needs only the old values of the node below, `y_next` can start one number before `y`. A step then
overwrites each cohort where it lies, which halves the memory that it streams. The last node of one row is the first of
the next row of `y_next`, so the high end must be computed first.
"""

from collections.abc import Set

import sympy as sp

from epigen.algebra.functions import At
from epigen.codegen.layout import RoutineScope
from epigen.codegen.passes.boundaries import cases
from epigen.codegen.passes.fusion import Nest
from epigen.step.statements import future


def can_slide(nest: Nest, scope: RoutineScope, later: Set[sp.Symbol]) -> bool:
    """Return whether a nest gives every state its next value, and no old value is needed once it is overwritten."""
    system = scope.layout.system
    states, axis = set(system.states), system.axes[-1]
    # A step that may be cut short, or repeated until its history settles, needs the old values again.
    if not system.whole_steps or system.past or len(system.axes) > 1 or axis.periodic or nest.loops.indices:
        return False
    if not later.isdisjoint(states) or not {s.target for s in nest.assignments}.issuperset(future(system).symbols):
        return False
    own_cohort = {At(x, -1): sp.Dummy() for x in states}
    for case in cases(nest.assignments, scope, 0):
        values = [s.value.xreplace(case.distances).xreplace(own_cohort) for s in nest.assignments]
        is_last = case.distances[axis.distance(1)] == 0
        others = {at for value in values for at in value.atoms(At)} if is_last else values
        if any(not other.free_symbols.isdisjoint(states) for other in others):
            return False
    return True
