"""Tables, delayed values and integrals as generic functions of time, in which a step can be expanded."""

import math
from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import HistoryLookup, Lookup, TableEntry
from epigen.step.statements import Step
from epigen.system import DT, System, T, symbol
from epigen.system.printing import text

#: The time at the start of a step, which stays what it is in the stages.
ORIGIN = symbol("origin@")
#: The derivatives that a placeholder has, which is enough for a scheme of order 8.
DERIVATIVES = 9


class Placeholders:
    """Makes generic functions, whose coefficients become parameters of a step.

    For a `series` each is a Taylor polynomial about the start of the step. For a proof of a sign it is a square.
    """

    def __init__(self, series: bool) -> None:
        self.series = series
        #: Whether each coefficient may be negative.
        self.coefficients: dict[sp.Symbol, bool] = {}

    def function(self, name: str, x: sp.Expr, derivatives: int = DERIVATIVES, non_negative: bool = True) -> sp.Expr:
        value, *slopes = (symbol(name + "'" * k) for k in range(derivatives + 1 if self.series else 2))
        self.coefficients |= {value: not non_negative, **dict.fromkeys(slopes, True)}
        if not self.series:
            return value * (1 + slopes[0] * x) ** 2
        elapsed = x - x.xreplace({T: ORIGIN, DT: sp.S.Zero}) if x.has(T, DT) else x
        return value + sp.Add(*(c * elapsed**k / math.factorial(k) for k, c in enumerate(slopes, 1)))

    def constant(self, name: str) -> sp.Symbol:
        self.coefficients[symbol(name)] = True
        return symbol(name)

    def declared_in(self, step: Step) -> Step:
        """Return the step with the coefficients made so far among its parameters."""
        signed = [x for x, may_be_negative in self.coefficients.items() if may_be_negative]
        values = [x for x in self.coefficients if x not in signed]
        parameters = tuple(dict.fromkeys([*step.system.parameters, *values, *signed]))
        return replace(step, system=replace(step.system, parameters=parameters, signed=step.system.signed | {*signed}))


def with_placeholders(step: Step, series: bool) -> Step:
    """Return the step with a straight line for each table, and a smooth function for each delayed value."""
    if not (step.system.tables or step.system.past):
        return step
    placeholders, names = Placeholders(series), {lookup.args[:2]: text(lag) for lag, lookup in step.system.past.items()}

    def delayed(quantity: sp.Expr, delay: sp.Expr, time: sp.Expr, non_negative: sp.Expr, *_: sp.Expr) -> sp.Expr:
        return placeholders.function(names[quantity, delay], time, non_negative=bool(non_negative))

    def generic(expr: sp.Basic) -> sp.Basic:
        expr = expr.replace(HistoryLookup, delayed).replace(TableEntry, lambda table, *_: symbol(f"{table}'"))
        return expr.replace(Lookup, lambda table, x: placeholders.function(table.name, x, 1))

    return placeholders.declared_in(_mapped(step, generic))


def _mapped(step: Step, change: Callable[[sp.Basic], sp.Basic]) -> Step:
    """As `Step.mapped`, which leaves the switches as they are."""
    step = step.mapped(change)
    switches = tuple(switch.mapped(change) for switch in step.system.switches)
    return replace(step, system=replace(step.system, switches=switches))


def integral_names(system: System) -> dict[sp.Expr, str]:
    """Return for each integral in the rates the definition that it is, or else its text."""
    defined = {value: x for x, value in system.expansions.items()}
    return {integral: text(integral.xreplace(defined)) for integral in system.integrals}
