"""Order reduction by what the series of a step leaves out: the interpolation of the history, quadrature and jumps."""

import sympy as sp

from epigen.algebra.functions import NON_SMOOTH
from epigen.algebra.products import subexpressions
from epigen.step.statements import Step
from epigen.system import T
from epigen.verification.order.formal import Order


def reduced_order(step: Step, order: Order) -> Order:
    """Return the order of runs, given that of one step with exact delayed values and exact integrals."""
    limits = []
    if step.system.integrals:
        limits.append((2, "the trapezoidal rule over age") if step.trapezoidal else (1, "the rectangle rule over age"))
    if step.system.past and step.control is None:
        limits.append((step.history_degree + 1, f"a history of degree {step.history_degree}"))
    limit, cause = min(limits, key=lambda pair: pair[0], default=(order, ""))
    if order <= limit:
        return order
    reduced = Order(limit)
    reduced.generic, reduced.reason = limit, f"A step has order {order:d}, but {cause} limits it to {limit}."
    return reduced


def with_jumps_noted(step: Step, order: Order) -> Order:
    """Add to the reason of an order that a compiled step passes over some jumps, at which runs can lose it."""
    system = step.system
    moving = {T, *system.states, *system.coordinates}
    jumps = [part for part in subexpressions(system.rates.values()) if isinstance(part, (sp.Rel, *NON_SMOOTH))]
    crossed = any(part.has(*moving) for part in jumps if not isinstance(part, sp.Piecewise))
    if order > 1 and (crossed or (system.whole_steps and system.events)):
        what = "a conditional changes" if crossed else "an event falls"
        order.reason += f" That is within each branch. Steps do not end where {what}, so a run can show less."
    return order
