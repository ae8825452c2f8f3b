"""Tables, delayed values and integrals as generic functions of time, in which a step can be expanded."""

import math
import random
from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import HistoryLookup, HistorySlope, Lookup, TableEntry
from epigen.step.statements import Step
from epigen.system import DT, System, T, symbol
from epigen.system.printing import text

#: The time at the start of a step, which stays what it is in the stages.
ORIGIN = symbol("origin@")
#: The derivatives that a placeholder has, which is enough for a scheme of order 8.
DERIVATIVES = 9
#: The sizes of the points at which the arguments of tables are compared: beyond any threshold on either side.
SIZES = (1, 10**12, sp.Rational(1, 10**12))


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
        origin = {DT: sp.S.Zero, **{y: ORIGIN for y in x.free_symbols if _at_start(y) == T and y != ORIGIN}}
        elapsed = x - x.xreplace(origin) if x.has(*origin) else x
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


def is_placeholder_factor(expr: sp.Basic) -> bool:
    """Return whether this is the `1 + slope*x` whose square makes a placeholder vary, in a proof of a sign."""
    if not expr.is_Add:
        return False
    one, rest = expr.as_coeff_Add()
    return one == 1 and any(x.is_Symbol and x.name.endswith("'") for x in sp.Mul.make_args(rest))


class _Segments:
    """Names the straight pieces of tables. Two readings share one if they are at one point when a step starts."""

    def __init__(self, system: System, series: bool) -> None:
        self._series = series
        self._known: dict[tuple[sp.Symbol, object], str] = {}
        for table, argument in system.tables.items():
            self._known[table, self._fingerprint(system.expand(argument))] = table.name

    def name(self, table: sp.Symbol, x: sp.Expr) -> str:
        if not self._series:
            return str(table.name)
        return self._known.setdefault((table, self._fingerprint(x)), f"{table}({text(_at_start(x))})")

    @staticmethod
    def _fingerprint(x: sp.Expr) -> object:
        """Return the values at a few random points, which do not depend on how a conditional is written."""
        start = _at_start(x)
        shares = {y: sp.Rational(random.Random(y.name).randrange(1, 2**30), 2**30) for y in start.free_symbols}
        try:
            return tuple(start.xreplace({y: size * v for y, v in shares.items()}).evalf(20) for size in SIZES)
        except (TypeError, ValueError):
            return start


def _at_start(x: sp.Expr) -> sp.Expr:
    """Return an expression of a stage, in which `guess@S` and `next(S)` stand for `S`, at the start of the step."""
    names = {y: y.name.rpartition("@")[2] for y in x.free_symbols}
    names = {y: name[5:-1] if name.startswith("next(") else name for y, name in names.items()}
    return x.xreplace({**{y: symbol(name) for y, name in names.items() if name}, ORIGIN: T, DT: sp.S.Zero})


def with_placeholders(step: Step, series: bool) -> Step:
    """Return the step with a straight line for each table, and a smooth function for each delayed value."""
    if not (step.system.tables or step.system.past):
        return step
    placeholders, names = Placeholders(series), {lookup.args[:2]: text(lag) for lag, lookup in step.system.past.items()}

    segments = _Segments(step.system, series)

    def delayed(quantity: sp.Expr, delay: sp.Expr, time: sp.Expr, non_negative: sp.Expr, *_: sp.Expr) -> sp.Expr:
        return placeholders.function(names[quantity, delay], time, non_negative=bool(non_negative))

    def rate_of_delayed(quantity: sp.Expr, delay: sp.Expr, time: sp.Expr, *_: sp.Expr) -> sp.Expr:
        return placeholders.function(f"{names[quantity, delay]}'", time, DERIVATIVES - 1, non_negative=False)

    def slope(table: sp.Symbol, segment: sp.Expr, _: sp.Expr) -> sp.Symbol:
        return symbol(f"{segments.name(table, segment.args[1]) if segment.args else table}'")

    def generic(expr: sp.Basic) -> sp.Basic:
        expr = expr.replace(HistorySlope, rate_of_delayed).replace(HistoryLookup, delayed).replace(TableEntry, slope)
        return expr.replace(Lookup, lambda table, x: placeholders.function(segments.name(table, x), x, 1))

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
