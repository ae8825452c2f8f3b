"""Expressions as a graph of machine operations, in which equal subexpressions are one node."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce

import sympy as sp

from epigen.algebra.functions import (
    SMOOTH,
    Abs,
    At,
    HistoryLookup,
    Item,
    Larger,
    RoughPower,
    SafeDivide,
    Segment,
    Smaller,
    TableEntry,
    as_branches,
)
from epigen.errors import ModelError


class Rank(IntEnum):
    """How often a value changes."""

    LITERAL = 0
    PARAMETER = 1
    STEP_SIZE = 2
    STATE = 3


@dataclass(frozen=True, eq=False)
class Node:
    """An operation. `form` is its Cython, with `{}` for each operand. `depth` is its latency in cycles."""

    form: str
    operands: tuple["Node", ...]
    rank: Rank
    depth: int
    calls_library: bool = False

    @property
    def is_condition(self) -> bool:
        return bool(self.operands) and self.form not in _LATENCY and not self.form.endswith(")")


class Otherwise(sp.Function):  # type: ignore[misc]
    """The first argument, or the second where the first is NaN, which stands for "not given"."""

    nargs = 2


_FUNCTIONS = {Abs: "fabs", sp.Abs: "fabs", sp.floor: "floor", Otherwise: "otherwise", RoughPower: "rough_power"}
_EXTREMES = {Larger: "larger", sp.Max: "maximum", Smaller: "smaller", sp.Min: "minimum"}
_LATENCY = {"{} + {}": 3, "{} - {}": 3, "{}*{}": 3, "{}/{}": 14, "-{}": 0}
LIBRARY = ("pow", *(function.__name__ for function in SMOOTH))
MAX_REPEATED_SQUARING = 64


class Graph:
    """Makes nodes, each only once."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[object, ...], Node] = {}

    def leaf(self, form: str, rank: Rank) -> Node:
        return self._nodes.setdefault((form,), Node(form, (), rank, 0))

    def number(self, value: sp.Expr) -> Node:
        number = float(value)
        text = repr(abs(number)).replace("inf", "INFINITY")
        return self.node("-{}", self.leaf(text, Rank.LITERAL)) if number < 0 else self.leaf(text, Rank.LITERAL)

    def node(self, form: str, *operands: Node) -> Node:
        key = (form, *operands)
        if key not in self._nodes:
            rank = max(operand.rank for operand in operands)
            library = rank > Rank.PARAMETER and form.partition("(")[0] in LIBRARY
            latency = 50 if library else _LATENCY.get(form, 4)
            depth = max(operand.depth for operand in operands) + latency if rank is Rank.STATE else 0
            calls = library or any(operand.calls_library for operand in operands)
            self._nodes[key] = Node(form, operands, rank, depth, calls)
        return self._nodes[key]

    @property
    def functions(self) -> list[str]:
        """The functions of the maths library that some node calls."""
        used = {node.form.partition("(")[0] for node in self._nodes.values()}
        return [name for name in LIBRARY if name in used]

    def count(self, form: str) -> int:
        """Return how many operations of one form must be done again for each state."""
        return sum(node.form == form and node.rank is Rank.STATE for node in self._nodes.values())

    def call(self, name: str, *operands: Node) -> Node:
        return self.node(f"{name}({', '.join(['{}'] * len(operands))})", *operands)


class Builder:
    """Turns expressions into nodes. `load` gives the node of a symbol that has not been bound."""

    def __init__(self, graph: Graph, load: Callable[[sp.Symbol], Node], counts: Counter[sp.Expr]) -> None:
        self.graph = graph
        self.known: dict[sp.Basic, Node] = {}
        self._load = load
        self._counts = counts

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
        if expr.is_number and not expr.has(Larger, Smaller, SafeDivide, RoughPower):
            return graph.number(expr)
        if expr.is_Add or expr.is_Mul:
            return self._sum(sp.Add.make_args(expr))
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
            return self._select(graph.node("{} == {}", below, zero), zero, graph.node("{}/{}", above, below))
        if isinstance(expr, HistoryLookup):
            quantity, delay, time, _, *history = expr.args
            value = graph.node(f"history_value(block, {quantity}, {delay}, {{}})", self(time))
            return graph.call("otherwise", value, self(history[0])) if history else value
        if isinstance(expr, Segment):
            return graph.node("table_segment(block, {}, {})", self(expr.args[0]), self._as_written(expr.args[1]))
        if isinstance(expr, TableEntry):
            return graph.node(f"table_entry(block, {{}}, {{}}, {expr.args[2]})", *map(self, expr.args[:2]))
        if expr.func in _EXTREMES:
            return reduce(lambda a, b: graph.call(_EXTREMES[expr.func], a, b), map(self, expr.args))
        if expr.func in _FUNCTIONS or isinstance(expr, SMOOTH):
            build = self._as_written if isinstance(expr, sp.floor) else self
            return graph.call(_FUNCTIONS.get(expr.func, expr.func.__name__), *map(build, expr.args))
        if (simpler := as_branches(expr)) is expr:
            raise ModelError(f"The function {expr.func} cannot be compiled.")
        return self(simpler)

    def _select(self, condition: Node, a: Node, b: Node) -> Node:
        # A compiler moves a library call into its branch, and then cannot vectorise the loop.
        return self.graph.call("blend" if a.calls_library or b.calls_library else "pick", condition, a, b)

    def _condition(self, condition: sp.Basic) -> Node:
        if condition.is_Relational:
            return self.graph.node(f"{{}} {condition.rel_op} {{}}", *map(self._as_written, condition.args))
        if isinstance(condition, sp.And | sp.Or):
            form = "{} & {}" if isinstance(condition, sp.And) else "{} | {}"
            return reduce(lambda a, b: self.graph.node(form, a, b), map(self, condition.args))
        if isinstance(condition, sp.Not):
            return self.graph.node("not {}", self(condition.args[0]))
        if isinstance(condition, sp.ITE):
            return self(condition.to_nnf(simplify=False))
        return self.graph.leaf(str(int(bool(condition))), Rank.LITERAL)

    def _as_written(self, expr: sp.Expr) -> Node:
        """Return a node that divides where `expr` does: 49*(1/49) is less than 1, which matters at a jump."""
        if expr.is_Add:
            return reduce(lambda a, b: self.graph.node("{} + {}", a, b), map(self._as_written, expr.args))
        above, below = sp.fraction(expr) if expr.is_Mul else (expr, sp.S.One)
        return (
            self(expr)
            if below == 1 or below.as_coeff_Mul()[0] > 2**53
            else self.graph.node("{}/{}", self(above), self(below))
        )

    def _sum(self, terms: Iterable[sp.Expr]) -> Node:
        signed = []
        for term in terms:
            negative = term.as_coeff_Mul()[0] < 0
            factors = [f for f in sp.Mul.make_args(term) if f != -1]
            if negative and factors and factors[0].is_Number:
                factors[0] = -factors[0]
            signed.append((self._product(factors or [sp.S.One]), bool(negative)))
        # The term that is ready last is added last, and constants first, so that they can be hoisted.
        signed.sort(key=lambda pair: (pair[0].rank, pair[0].depth, pair[1]))
        if len(signed) > 1 and signed[0][0].depth < signed[1][0].depth:
            # Of two products, compilers fuse the first with the addition, and that should be the later one.
            (early, early_negative), (late, late_negative) = signed[:2]
            late = self.graph.node("-{}", late) if late_negative else late
            signed[:2] = [(self.graph.node("{} - {}" if early_negative else "{} + {}", late, early), False)]
        total, negated = signed[0]
        for node, negative in signed[1:]:
            if negated and not negative:
                total, negated = self.graph.node("{} - {}", node, total), False
            else:
                total = self.graph.node("{} + {}" if negative == negated else "{} - {}", total, node)
        return self.graph.node("-{}", total) if negated else total

    def _product(self, factors: Sequence[sp.Expr]) -> Node:
        def divides(factor: sp.Expr) -> bool:
            return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp < 0)

        pairs = [(f, self(1 / f if divides(f) else f)) for f in factors]
        slow = sorted((self(f) for f, node in pairs if node.rank < Rank.STATE), key=lambda node: node.rank)
        fast = sorted((p for p in pairs if p[1].rank is Rank.STATE), key=lambda p: (divides(p[0]), p[1].depth))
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
                product = self.graph.node("{}/{}" if divides(factor) else "{}*{}", product, node)
        assert product is not None
        return product

    def _times(self, a: Node, b: Node) -> Node:
        return self.graph.node("{}*{}", a, b)

    def _power(self, expr: sp.Expr) -> Node:
        base, exponent = self(expr.base), expr.exp
        if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= MAX_REPEATED_SQUARING):
            return self.graph.call("pow", base, self(exponent))
        power = self._whole_power(self.graph.call("sqrt", base) if exponent.q == 2 else base, abs(exponent.p))
        return self.graph.node("{}/{}", self.graph.number(sp.S.One), power) if exponent < 0 else power

    def _whole_power(self, base: Node, n: int) -> Node:
        if n == 1:
            return base
        half = self._whole_power(base, n // 2)
        return self._times(self._times(half, half), base) if n % 2 else self._times(half, half)
