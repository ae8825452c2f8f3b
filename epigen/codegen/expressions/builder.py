"""Sympy expressions as machine operations, in an order that shortens latency and lets constants be hoisted."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import sympy as sp

from epigen.algebra.cancellation import ExpMinusOne, without_cancellation
from epigen.algebra.functions import (
    SMOOTH,
    Abs,
    At,
    Finite,
    HistoryLookup,
    HistorySlope,
    Item,
    Larger,
    NonNegative,
    RoughPower,
    SafeDivide,
    Segment,
    Smaller,
    StirlingError,
    StirlingSlope,
    TableEntry,
    Whole,
    as_branches,
)
from epigen.codegen import ir
from epigen.codegen.expressions.graph import Graph, Node
from epigen.codegen.ir import Operator, Variability
from epigen.errors import ModelError


class Otherwise(sp.Function):  # type: ignore[misc]
    """The first argument, or the second where the first is NaN, which stands for "not given"."""

    nargs = 2


class EitherSign(sp.Function):  # type: ignore[misc]
    """A number that has the sign bit if either argument has."""

    nargs = 2


class LowestIfNegative(sp.Function):  # type: ignore[misc]
    """The lowest double if the argument has the sign bit, and else 0."""

    nargs = 1


class Indicator(sp.Function):  # type: ignore[misc]
    """1 where a condition holds, and else 0.

    In a `Piecewise`, sympy would write out a case for each combination of the branches that the condition holds.
    """

    nargs = 1


class IsBelow(sp.Function):  # type: ignore[misc]
    """1 if the first argument is less than the second, and else 0, for a test that no processor could predict."""

    nargs = 2


_FUNCTIONS = {
    Abs: "fabs",
    sp.Abs: "fabs",
    sp.floor: "floor",
    Otherwise: "otherwise",
    RoughPower: "rough_power",
    NonNegative: "non_negative",
    IsBelow: "is_below",
    Whole: "nearest_whole",
    ExpMinusOne: "expm1",
    EitherSign: "either_sign",
    LowestIfNegative: "lowest_if_negative",
    StirlingError: "stirling_error",
    StirlingSlope: "stirling_slope",
}
_EXTREMES = {Larger: "larger", sp.Max: "maximum", Smaller: "smaller", sp.Min: "minimum"}
_COMPARISONS = {
    "<": Operator.LESS,
    "<=": Operator.LESS_EQUAL,
    ">": Operator.GREATER,
    ">=": Operator.GREATER_EQUAL,
    "==": Operator.EQUAL,
    "!=": Operator.UNEQUAL,
}
#: Higher powers are left to `pow`, whose rounding error does not grow with the exponent.
MAX_REPEATED_SQUARING = 64
LARGEST_EXACT_INTEGER = 2**53
NEAR_OVERFLOW = sp.Integer(10) ** 300


def _has_own_function(expr: sp.Expr) -> bool:
    """Return whether an expression holds one of epigen's functions, which sympy cannot evaluate even at numbers."""
    return any(part.func.__module__.startswith("epigen.") for part in expr.atoms(sp.Function))


class Builder:
    """Turns expressions into nodes.

    `load` gives the node of a symbol that has not been bound, or of an element or a neighbour of one. `counts` says
    in how many products each factor stands. `numbers` gives the integer arguments of a `HistoryLookup`.
    """

    def __init__(
        self,
        graph: Graph,
        load: Callable[[sp.Expr], Node],
        counts: Counter[sp.Expr],
        numbers: Callable[[HistoryLookup], Iterable[ir.Expression]] = lambda lookup: map(int, lookup.args[:2]),
    ) -> None:
        self.graph = graph
        self.known: dict[sp.Basic, Node] = {}
        self._load = load
        self._counts = counts
        self._numbers = numbers

    def __call__(self, expr: sp.Basic) -> Node:
        if expr not in self.known:
            self.known[expr] = self._build(expr)
        return self.known[expr]

    def _build(self, expr: sp.Basic) -> Node:
        graph = self.graph
        if expr.is_Symbol or isinstance(expr, At | Item):
            return self._load(expr)
        if not isinstance(expr, sp.Expr):
            return self._condition(expr)
        if expr.is_number and not _has_own_function(expr):
            return graph.number(expr)
        if expr.is_Add or expr.is_Mul:
            return self._sum(without_cancellation(sp.Add.make_args(expr)))
        if isinstance(expr, sp.log) and expr.args[0].is_Add and sp.S.One in expr.args[0].args:
            return graph.node("log1p", self(expr.args[0] - 1))
        if expr.is_Pow:
            return self._power(expr)
        if isinstance(expr, sp.Piecewise):
            result = self(expr.args[-1].expr)
            for value, condition in reversed(expr.args[:-1]):
                result = self._select(self(condition), self(value), result)
            return result
        if isinstance(expr, SafeDivide):
            above, below = map(self, expr.args)
            zero = graph.number(sp.S.Zero)
            return self._select(
                graph.node(Operator.EQUAL, below, zero), zero, graph.node(Operator.DIVIDE, above, below)
            )
        if isinstance(expr, Finite):
            value, zero = self(expr.args[0]), graph.number(sp.S.Zero)
            finite = graph.node(Operator.LESS, graph.node("fabs", value), graph.number(NEAR_OVERFLOW))
            return self._select(finite, value, zero)
        work = graph.leaf(ir.WORK, Variability.LITERAL)
        if isinstance(expr, HistoryLookup | HistorySlope):
            _, _, time, _, *history = expr.args
            search = "history_slope" if isinstance(expr, HistorySlope) else "history_value"
            value = graph.node(search, work, *map(graph.integer, self._numbers(expr)), self(time))
            return graph.node("otherwise", value, self(history[0])) if history else value
        if isinstance(expr, Segment):
            return graph.node("table_segment", work, self(expr.args[0]), self._as_written(expr.args[1]))
        if isinstance(expr, TableEntry):
            return graph.node("table_entry", work, *map(self, expr.args[:2]), graph.integer(int(expr.args[2])))
        if isinstance(expr, Indicator):
            return graph.node("pick", self(expr.args[0]), graph.number(sp.S.One), graph.number(sp.S.Zero))
        if extreme := next((name for kind, name in _EXTREMES.items() if isinstance(expr, kind)), None):
            return reduce(lambda a, b: graph.node(extreme, a, b), map(self, expr.args))
        if expr.func in _FUNCTIONS or isinstance(expr, SMOOTH):
            build = self._as_written if isinstance(expr, sp.floor) else self
            return graph.node(_FUNCTIONS.get(expr.func, expr.func.__name__), *map(build, expr.args))
        if (simpler := as_branches(expr)) is expr:
            raise ModelError(f"The function {expr.func} cannot be compiled.")
        return self(simpler)

    def _select(self, condition: Node, a: Node, b: Node) -> Node:
        # A compiler moves a library call into its branch, and then cannot vectorise the loop.
        return self.graph.node("blend" if a.calls_library or b.calls_library else "pick", condition, a, b)

    def _condition(self, condition: sp.Basic) -> Node:
        if condition.is_Relational:
            return self.graph.node(_COMPARISONS[condition.rel_op], *map(self._as_written, condition.args))
        if isinstance(condition, sp.And | sp.Or):
            operator = Operator.AND if isinstance(condition, sp.And) else Operator.OR
            return reduce(lambda a, b: self.graph.node(operator, a, b), map(self, condition.args))
        if isinstance(condition, sp.Not):
            return self.graph.node(Operator.NOT, self(condition.args[0]))
        if isinstance(condition, sp.ITE):
            return self(condition.to_nnf(simplify=False))
        return self.graph.integer(int(bool(condition)))

    def _as_written(self, expr: sp.Expr) -> Node:
        """Return a node that divides where `expr` does: 49*(1/49) is less than 1, which matters at a jump."""
        if expr.is_Add:
            return reduce(lambda a, b: self.graph.node(Operator.ADD, a, b), map(self._as_written, expr.args))
        above, below = sp.fraction(expr) if expr.is_Mul else (expr, sp.S.One)
        return (
            self(expr)
            if below == 1 or below.as_coeff_Mul()[0] > LARGEST_EXACT_INTEGER
            else self.graph.node(Operator.DIVIDE, self(above), self(below))
        )

    def _sum(self, terms: Iterable[sp.Expr]) -> Node:
        signed = []
        for term in terms:
            negative = term.as_coeff_Mul()[0].is_negative
            factors = [f for f in sp.Mul.make_args(term) if f is not sp.S.NegativeOne]
            if negative and factors and factors[0].is_Number:
                factors[0] = -factors[0]
            signed.append((self._product(factors or [sp.S.One]), bool(negative)))
        # The term that is ready last is added last, and constants first, so that they can be hoisted.
        signed.sort(key=lambda pair: (pair[0].variability, pair[0].depth, pair[1]))
        if len(signed) > 1 and signed[0][0].depth < signed[1][0].depth:
            # Of two products, compilers fuse the first with the addition, and that should be the later one.
            (early, early_negative), (late, late_negative) = signed[:2]
            late = self.graph.node(Operator.NEGATE, late) if late_negative else late
            signed[:2] = [(self.graph.node(Operator.SUBTRACT if early_negative else Operator.ADD, late, early), False)]
        total, negated = signed[0]
        for node, negative in signed[1:]:
            if negated and not negative:
                total, negated = self.graph.node(Operator.SUBTRACT, node, total), False
            else:
                total = self.graph.node(Operator.ADD if negative == negated else Operator.SUBTRACT, total, node)
        return self.graph.node(Operator.NEGATE, total) if negated else total

    def _product(self, factors: Sequence[sp.Expr]) -> Node:
        def divides(factor: sp.Expr) -> bool:
            return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp.is_negative)

        pairs = [(f, self(1 / f if divides(f) else f)) for f in factors]
        slow = sorted(
            (self(f) for f, node in pairs if node.variability < Variability.STATE), key=lambda node: node.variability
        )
        fast = sorted(
            (p for p in pairs if p[1].variability is Variability.STATE), key=lambda p: (divides(p[0]), p[1].depth)
        )
        # Factors that other products share come first, so that their product is shared too.
        shared = sorted((p for p in fast if self._counts[p[0]] > 1), key=lambda p: -self._counts[p[0]])
        product = reduce(self._times, slow) if slow else None
        if len(shared) > 1:
            common = reduce(self._times, [self(f) for f, _ in shared])
            product = common if product is None else self._times(product, common)
            fast = [pair for pair in fast if pair not in shared]
        for factor, node in fast:
            if product is None or (divides(factor) and self._counts[factor] > 1):
                product = self(factor) if product is None else self._times(product, self(factor))
            else:
                product = self.graph.node(Operator.DIVIDE if divides(factor) else Operator.MULTIPLY, product, node)
        assert product is not None
        return product

    def _times(self, a: Node, b: Node) -> Node:
        return self.graph.node(Operator.MULTIPLY, a, b)

    def _power(self, expr: sp.Expr) -> Node:
        base, exponent = self(expr.base), expr.exp
        if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= MAX_REPEATED_SQUARING):
            return self.graph.node("pow", base, self(exponent))
        power = self._whole_power(self.graph.node("sqrt", base) if exponent.q == 2 else base, abs(exponent.p))
        return self.graph.node(Operator.DIVIDE, self.graph.number(sp.S.One), power) if exponent.is_negative else power

    def _whole_power(self, base: Node, n: int) -> Node:
        if n == 1:
            return base
        half = self._whole_power(base, n // 2)
        return self._times(self._times(half, half), base) if n % 2 else self._times(half, half)
