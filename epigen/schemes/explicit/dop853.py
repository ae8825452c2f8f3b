"""Dormand and Prince's method of order 8, with estimates of orders 5 and 3 and dense output of order 7."""

from epigen.schemes.explicit.dop853_coefficients import B3, E5, ROUNDING, A, D
from epigen.schemes.explicit.runge_kutta import add_stages, advanced, weighted
from epigen.step.builder import Draft
from epigen.step.control import TINY, control_by_estimate, error_weights, nested, squared_norm
from epigen.step.statements import THETA, Control, Step, Vector
from epigen.system import DT, System, T


def dop853(system: System) -> Step:
    draft = Draft(system)
    k: list[Vector] = []
    add_stages(draft, A[:12], k)
    draft.combine(draft.y_next, advanced(draft, A[12], k))
    k.append(draft.rates("k13", T + DT, draft.y_next))
    change = draft.y_next.each - draft.y.each
    weights = error_weights(draft, draft.y, draft.y_next)
    fifth = squared_norm(draft, "norm5", draft.combine("estimate5", DT * weighted(E5, k)), weights)
    third = squared_norm(draft, "norm3", draft.combine("estimate3", change - DT * weighted(B3, k)), weights)
    control_by_estimate(draft, fifth * draft.let("share", fifth / (fifth + third / 100 + TINY)), 8)
    start = len(draft.statements)
    add_stages(draft, A[13:], k)
    parts = [change, DT * k[0].each - change, 2 * change - DT * (k[0].each + k[12].each)]
    parts += [draft.combine(f"dense{i}", DT * weighted(row, k)).each for i, row in enumerate(D, 4)]
    dense = draft.combination(draft.vector("sample"), draft.y.each + nested(THETA, parts))
    control = Control(dense, draft.take(start), (k[0], k[12]), stability=6.3)
    return draft.finish(control=control, rounding=ROUNDING)
