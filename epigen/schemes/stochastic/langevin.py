"""The chemical Langevin equation (Gillespie 2000, J. Chem. Phys. 113), by Euler and Maruyama's step of weak order 1.

What passes through a flow is normal, with `rate*dt` as both its mean and its variance. At 0 it is cut to what the
compartment holds, so that none goes negative, totals are kept, and an infection can die out.
"""

from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import Item, Larger, NonNegative, Whole
from epigen.step.builder import StepBuilder
from epigen.step.draws import Law
from epigen.step.propensities import has_sign, propensity
from epigen.step.statements import Step
from epigen.system import DT, System
from epigen.system.records import state_of


def langevin(system: System) -> Step:
    builder, amounts = StepBuilder(system), []
    for flow in system.flows:
        mean, over = DT * _between_counts(system, flow.rate), tuple(system.indexing.over(flow))
        amounts.append(replace(flow, rate=builder.draw("amount", Law.NORMAL, mean, mean, indices=over)))
    builder.transfer(amounts, whole=False)
    return builder.finish()


def _between_counts(system: System, rate: sp.Expr) -> sp.Expr:
    """A rate such as `P*(P - 1)` dips below 0 between whole numbers. It may, by as much as it differs from there."""
    guarded = propensity(system, rate)
    if not isinstance(guarded, NonNegative) or has_sign(system, rate := guarded.args[0]):
        return guarded
    counted = system.changed_by_flows
    elements = [*counted, *(item for item in rate.atoms(Item) if state_of(item) in counted)]
    nearest = rate.xreplace({x: system.unit(x) * Whole(x / system.unit(x)) for x in elements})
    return NonNegative(rate, guarded.args[1] + Larger(nearest - rate, 0))
