"""Expressions and systems in the spelling of the model language."""

import sympy as sp
from sympy.printing.precedence import precedence
from sympy.printing.str import StrPrinter

from epigen.system.records import Event, Flow, Periodic, System


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Pow(self, expr: sp.Expr, rational: bool = False) -> str:
        return str(super()._print_Pow(expr, rational)).replace("**", "^")

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Function(self, expr: sp.Expr) -> str:
        name = {"ceiling": "ceil"}.get(expr.func.__name__, expr.func.__name__.lower())
        return f"{name}({', '.join(map(self._print, expr.args))})"

    _print_MinMaxBase = _print_LatticeOp = _print_Function

    def _print_Piecewise(self, expr: sp.Expr) -> str:
        *pairs, (last, _) = expr.args
        branches = "".join(f"{self._print(value)} if {self._print(test)} else " for value, test in pairs)
        return f"({branches}{self._print(last)})"

    def _print_Relational(self, expr: sp.Rel) -> str:
        return f"{_side(expr.lhs)} {expr.rel_op} {_side(expr.rhs)}"

    def _print_And(self, expr: sp.Basic) -> str:
        return " and ".join(self.parenthesize(part, precedence(expr)) for part in expr.args)

    def _print_Or(self, expr: sp.Basic) -> str:
        return " or ".join(map(self._print, expr.args))

    def _print_Not(self, expr: sp.Basic) -> str:
        return f"not ({self._print(expr.args[0])})"

    def _print_ITE(self, expr: sp.Basic) -> str:
        return f"({self._print(expr.to_nnf(simplify=False))})"

    def _print_BooleanTrue(self, _: sp.Basic) -> str:
        return "0 < 1"

    def _print_BooleanFalse(self, _: sp.Basic) -> str:
        return "1 < 0"


def _side(expr: sp.Expr) -> str:
    """Return an expression's text, as a decimal if it is a number that a short decimal gives exactly."""
    if expr.is_Rational and not expr.is_Integer and max(abs(expr.p), expr.q) < 10**300:
        decimal = repr(expr.p / expr.q)
        if sp.Rational(decimal) == expr:
            return decimal
    return text(expr)


def text(expr: sp.Basic) -> str:
    """Return an expression or a condition as the language spells it."""
    return str(_Printer().doprint(expr))


def flow_text(flow: Flow) -> str:
    return f"{flow.source or ''} -> {flow.target or ''}".strip() + f" : {_side(flow.rate)}"


def event_text(event: Event) -> str:
    trigger = event.trigger
    opening = f"every {_side(trigger.period)}" if isinstance(trigger, Periodic) else f"when {text(trigger.condition)}"
    return f"{opening}: " + ", ".join(f"{x} = {_side(value)}" for x, value in event.changes.items())


def system_lines(system: System) -> list[str]:
    """Return the statements that declare a system."""
    at_start = {x: sp.Symbol(f"{x.name}(0)") for x in system.states}
    lines = [f"{x}' = {_side(rate)}" for x, rate in system.equations.items()]
    lines += map(flow_text, system.flows)
    lines += [f"{x} = {_side(value)}" for x, value in (*system.definitions.items(), *system.defaults.items())]
    lines += [f"{x}(0) = {_side(value.xreplace(at_start))}" for x, value in system.initial.items()]
    lines += map(text, system.bounds)
    if system.signed:
        lines.append("real " + ", ".join(sorted(x.name for x in system.signed)))
    return lines + [event_text(event) for event in system.events]
