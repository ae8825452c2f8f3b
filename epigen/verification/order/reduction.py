"""Order reduction by what the series of a step leaves out: the interpolation of the history, and quadrature."""

from epigen.step.statements import Step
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
