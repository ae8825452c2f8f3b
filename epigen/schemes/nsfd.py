"""The nonstandard scheme of Piyawong (2001) and Chinviriyasit's DSS1, for any model. First order.

Gains are explicit and losses implicit. States are updated in order, each from the newest values.
"""

import sympy as sp

from epigen.algebra.functions import Larger
from epigen.algebra.intervals import enclose
from epigen.schemes.implicit import step_from_equations
from epigen.schemes.step import Step
from epigen.system import DT, System, next_value
from epigen.system.transfers import per_head, terms, vanishes


def nsfd(system: System) -> Step:
    newest: dict[sp.Symbol, sp.Symbol] = {}
    residuals = []
    for x in system.states:
        gain, loss = (part.xreplace(newest) for part in gain_and_loss(system, system.rates[x], x))
        newest[x] = next_value(x)
        residuals.append(next_value(x) - x - DT * gain + DT * loss * next_value(x))
    return step_from_equations(system, residuals)


def gain_and_loss(system: System, rate: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """Return `gain` and `loss` with `rate = gain - loss*x`."""
    gains, losses = [], []
    for term in terms(rate, frozenset(system.states)):
        sign = enclose(term, system.ranges).sign
        if sign == 1 or x in system.signed or not vanishes(term, x):
            gains.append(term)
        elif sign == -1:
            losses.append(per_head(-term, x))
        else:
            gains.append(Larger(term, 0))
            losses.append(Larger(per_head(-term, x), 0))
    return sp.Add(*gains), sp.Add(*losses)
