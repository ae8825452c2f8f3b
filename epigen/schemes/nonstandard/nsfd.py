"""The nonstandard scheme of Piyawong (2001) and Chinviriyasit's DSS1, for any model. First order.

Gains are explicit and losses implicit. States are updated in order, each from the newest values.
"""

from collections.abc import Callable

import sympy as sp

from epigen.algebra.functions import Larger, SafeDivide
from epigen.algebra.proofs.intervals import enclose
from epigen.step.builder import StepBuilder
from epigen.step.implicit import step_from_equations
from epigen.step.statements import Step
from epigen.system import DT, System, T, next_value
from epigen.system.terms import per_head, terms, vanishes

Evaluate = Callable[[sp.Expr], sp.Expr]


def nsfd(system: System) -> Step:
    newest: dict[sp.Symbol, sp.Symbol] = {}
    residuals = []
    for x in system.states:
        gain, loss = (part.xreplace(newest) for part in gain_and_loss(system, system.rates[x], x))
        newest[x] = next_value(x)
        residuals.append(next_value(x) - x - DT * gain + DT * loss * next_value(x))
    return step_from_equations(system, residuals)


def nsfd2(system: System) -> Step:
    """Correct a step of `nsfd` by the trapezoidal rule, with Patankar's weights on losses (Burchard et al. 2003)."""
    builder, split = StepBuilder(system), {x: gain_and_loss(system, rate, x) for x, rate in system.rates.items()}
    guess: dict[sp.Basic, sp.Expr] = {}
    for x, name in zip(system.states, builder.vector("guess").symbols, strict=True):
        gain, loss = (part.xreplace(guess) for part in split[x])
        guess[x] = builder.assign(name, (x + DT * gain) / (1 + DT * loss))
    for x in system.states:
        builder.assign(next_value(x), corrected(x, *split[x], lambda e: e, lambda e: e.xreplace({**guess, T: T + DT})))
    return builder.finish()


def corrected(x: sp.Symbol, gain: sp.Expr, loss: sp.Expr, at_start: Evaluate, at_end: Evaluate) -> sp.Expr:
    """Return the new value of a state, from the values at the start of the step and first-order ones at its end."""
    gains = at_start(gain) + at_end(gain)
    losses = SafeDivide(at_start(loss * x), at_end(x)) + at_end(loss)
    return (at_start(x) + DT * gains / 2) / (1 + DT * losses / 2)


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
