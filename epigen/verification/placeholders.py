"""Tables, delayed values and integrals over age as generic functions of time, in which a step can be expanded."""

import math
from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import At, DomainIntegral, HistoryLookup, Lookup, TableEntry
from epigen.step.statements import Assign, Step
from epigen.system import DT, System, T, next_value, symbol
from epigen.system.printing import text
from epigen.transforms.method_of_lines import FAR, SIDES
from epigen.verification.order.expansion import ORIGIN
from epigen.verification.order.formal import order

#: The derivatives that a stand-in has, which is enough for a scheme of order 8.
DERIVATIVES = 9


class _Generic:
    """Makes stand-ins: Taylor polynomials about the start of the step or, if `signed` is False, squares."""

    def __init__(self, signed: bool) -> None:
        self.signed = signed
        self.values: dict[sp.Symbol, None] = {}
        self.slopes: dict[sp.Symbol, None] = {}

    def __call__(self, name: str, x: sp.Expr, derivatives: int = DERIVATIVES, non_negative: bool = True) -> sp.Expr:
        value, *slopes = (symbol(name + "'" * k) for k in range(derivatives + 1 if self.signed else 2))
        (self.values if non_negative else self.slopes)[value] = None
        self.slopes |= dict.fromkeys(slopes)
        if not self.signed:
            return value * (1 + slopes[0] * x) ** 2
        elapsed = x - x.xreplace({T: ORIGIN, DT: sp.S.Zero}) if x.has(T, DT) else x
        return value + sp.Add(*(c * elapsed**k / math.factorial(k) for k, c in enumerate(slopes, 1)))

    def applied(self, step: Step, change: Callable[[sp.Basic], sp.Basic]) -> Step:
        step = step.mapped(change)
        parameters = tuple(dict.fromkeys([*step.system.parameters, *self.values, *self.slopes]))
        return replace(
            step, system=replace(step.system, parameters=parameters, signed=step.system.signed | set(self.slopes))
        )


def smoothed(step: Step, signed: bool = True) -> Step:
    """Return the step with a straight line for each table, and a smooth function for each delayed value."""
    if not (step.system.tables or step.system.past):
        return step
    generic, names = _Generic(signed), {recall.args[:2]: text(lag) for lag, recall in step.system.past.items()}

    def change(expr: sp.Basic) -> sp.Basic:
        expr = expr.replace(
            HistoryLookup, lambda k, j, time, sign, *_: generic(names[k, j], time, non_negative=bool(sign))
        )
        expr = expr.replace(TableEntry, lambda table, *_: symbol(f"{table}'"))
        return expr.replace(Lookup, lambda table, x: generic(table.name, x, 1))

    return generic.applied(step, change)


def along_a_cohort(step: Step, signed: bool = True) -> Step:
    """Return what a step on the ages does to one cohort away from the ends.

    An integral over predicted densities is its true value plus an error, of the order derived for those.
    """
    system, generic = step.system, _Generic(signed)
    a, scalars = system.age.coordinate, {value: x.name for x, value in system.expansions.items()}
    names = [
        scalars.get(part) or text(part.xreplace({v: symbol(n) for v, n in scalars.items() if v != part}))
        for part in system.integrals
    ]
    elapsed = T - ORIGIN if signed else sp.S.Zero
    exact = {a: a + elapsed, **{part: generic(name, T, 4) for part, name in zip(system.integrals, names, strict=True)}}
    cohort = System(
        system.name, system.states, (*system.parameters, a), {x: f.xreplace(exact) for x, f in system.rates.items()},
        defaults=system.defaults, bounds=tuple(map(system.expand, system.bounds)), signed=system.signed,
        tables=system.tables, past=system.past,
    )  # fmt: skip
    inside = {system.age.distance(side): FAR for side in SIDES} | {At(x, -1): x for x in system.states}
    inside |= {At(a, -1): a + elapsed, a: a + elapsed + DT}
    statements: list[Assign] = []
    waiting, later = list(names), False
    for statement in step.statements:
        assert isinstance(statement, Assign)
        value = statement.value.xreplace(inside)
        if isinstance(value, DomainIntegral):
            waiting, later = (waiting, later) if waiting else (list(names), True)
            value = generic(name := waiting.pop(0), T + DT * int(later), 4)
            if later and signed:
                guess = next(vector for vector in step.vectors if vector.name == "guess")
                reached = (*statements, *map(Assign, map(next_value, system.states), guess.symbols))
                power = (
                    order(smoothed(generic.applied(Step(cohort, reached, step.vectors, model=cohort), sp.S)), (), {})
                    + 1
                )
                generic.slopes[error := symbol(f"error({name})")] = None
                value += error * DT**power
        statements.append(Assign(statement.target, value))
    return smoothed(generic.applied(Step(cohort, tuple(statements), step.vectors, model=cohort), sp.S), signed)
