"""A stochastic step as the change that it makes to each state, in terms of its draws."""

from dataclasses import dataclass

import sympy as sp

from epigen.algebra.functions import NonNegative, SafeDivide, Whole
from epigen.errors import AnalysisError
from epigen.step.draws import Draw, Law, Multinomial, Race, Transfer
from epigen.step.statements import Assign, Statement, Step, reads, writes
from epigen.system import DT, next_value, symbol


@dataclass(frozen=True)
class Increments:
    """The statements that come `before` any draw, the `draws`, and the `changes` in the symbols of both."""

    before: tuple[Statement, ...]
    draws: tuple[Draw | Multinomial, ...]
    changes: dict[sp.Symbol, sp.Expr]


def unguarded(expr: sp.Basic) -> sp.Basic:
    """Return an expression as it is where no rate is negative, no denominator is 0 and nothing is rounded."""
    expr = expr.replace(NonNegative, lambda rate, _: rate).replace(Whole, lambda x: x)
    return expr.replace(SafeDivide, lambda a, b: a / b)


def increments(step: Step, cut: bool) -> Increments:
    """Return those of a step without arrays.

    If amounts may be `cut`, each is an unknown. If not, the states are far from 0. A race counts as a Poisson number of
    firings of each flow, which it is to first order in `dt`.
    """
    before: list[Statement] = []
    draws: list[Draw | Multinomial] = []
    random: dict[sp.Symbol, sp.Expr] = {}
    for statement in step.statements:
        match statement:
            case Transfer(flows) | Race(flows):
                terms: dict[sp.Symbol, list[sp.Expr]] = {x: [x] for x in statement.states}
                for k, flow in enumerate(flows):
                    amount = symbol(f"amount@{k}")
                    if isinstance(statement, Race):
                        before.append(Assign(mean := symbol(f"mean@{k}"), flow.rate * DT))
                        draws.append(Draw(amount, Law.POISSON, (mean,)))
                    elif not cut:
                        amount = flow.rate.xreplace(random)
                    for x, change in flow.changes.items():
                        terms[x].append(step.system.unit(x) * change * amount)
                random |= {next_value(x): sp.Add(*parts) for x, parts in terms.items()}
            case Assign(target, value) if not value.free_symbols.isdisjoint(random):
                random[target] = value.xreplace(random)
            case _ if not reads(statement).isdisjoint(random):
                raise AnalysisError("This is not derived for a step in which a draw or a solve depends on a draw.")
            case Draw() | Multinomial():
                draws.append(statement)
                random |= {x: x for x in writes(statement)}
            case _:
                before.append(statement)
    changes = {x: next_value(x).xreplace(random) - x for x in step.system.states}
    return Increments(tuple(before), tuple(draws), changes)
