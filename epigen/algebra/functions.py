"""The functions that expressions may hold."""

from collections.abc import Sequence

import sympy as sp

#: Smooth functions of one argument. Each has the same name in C, mpmath and FLINT.
SMOOTH = (
    sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.asin, sp.acos, sp.atan, sp.erf,
)  # fmt: skip

#: Functions with a kink or a jump.
NON_SMOOTH = (sp.Abs, sp.sign, sp.floor, sp.ceiling, sp.Max, sp.Min, sp.Piecewise)


class SafeDivide(sp.Function):  # type: ignore[misc]
    """`a/b`, or 0 where `b` is 0: a rate per head in a compartment that may be empty."""

    nargs = 2

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        if a == 0 or b == 0:
            return sp.S.Zero
        return a / b if b.is_number else None


class Larger(sp.Function):  # type: ignore[misc]
    """The larger of two numbers. Unlike `sympy.Max` it costs nothing to build, and never is a switch."""

    nargs = 2


class Smaller(sp.Function):  # type: ignore[misc]
    """The smaller of two numbers, as `Larger`."""

    nargs = 2
    identity = sp.oo


class Abs(sp.Function):  # type: ignore[misc]
    """The absolute value, as `Larger`."""

    nargs = 1

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return abs(x) if x.is_number else None


class Finite(sp.Function):  # type: ignore[misc]
    """Its argument, or 0 where floating point makes that infinite or NaN."""

    nargs = 1


class NonNegative(sp.Function):  # type: ignore[misc]
    """A rate, and its rounding error. It is 0 if it is below 0 by no more than that, and NaN if by more."""

    nargs = 2

    @classmethod
    def eval(cls, rate: sp.Expr, _: sp.Expr) -> sp.Expr | None:
        return rate if rate.is_number and rate.is_nonnegative else None


class Whole(sp.Function):  # type: ignore[misc]
    """A number that is whole but for rounding, which this removes."""

    nargs = 1


class RoughPower(sp.Function):  # type: ignore[misc]
    """`x^e` to within one per cent, for `-1/2 <= e < 0`: enough to choose a step, and far quicker."""

    nargs = 2


class Diff(sp.Function):  # type: ignore[misc]
    """The derivative of the first argument along the coordinate that is the second."""

    nargs = 2
    is_real = True

    @classmethod
    def eval(cls, expr: sp.Expr, _: sp.Symbol) -> sp.Expr | None:
        return sp.S.Zero if expr.is_number else None


class Shift(sp.Function):  # type: ignore[misc]
    """An expression, a coordinate, and how many nodes along it the expression is read."""

    nargs = 3
    is_real = True


class At(sp.Function):  # type: ignore[misc]
    """A symbol at another node of a grid. The further arguments are the offsets along the axes."""

    is_real = True

    @classmethod
    def eval(cls, base: sp.Expr, *offsets: sp.Expr) -> sp.Expr | None:
        return base if base.is_number or not any(offsets) else None


class Item(sp.Function):  # type: ignore[misc]
    """An element of an array. The further arguments say which."""

    is_real = True

    @classmethod
    def eval(cls, array: sp.Expr, *_: sp.Expr) -> sp.Expr | None:
        return array if array == 0 else None


def element_at(array: sp.Expr, positions: Sequence[sp.Expr | int]) -> sp.Expr:
    """Return an element of an array, or a scalar as it is."""
    return Item(array, *positions) if positions else array


class Summation(sp.Function):  # type: ignore[misc]
    """A sum or an integral, which binds a variable."""

    def has(self, *patterns: object) -> bool:
        # Otherwise sympy moves a conditional out of a sum that stands in a condition, and its variable with it.
        return patterns != (sp.Piecewise,) and bool(super().has(*patterns))


class IndexReduction(Summation):
    """The first argument, combined by `operation` over the values of the index that is the second."""

    nargs = 2
    is_real = True
    operation: type[sp.Expr]

    @classmethod
    def eval(cls, expr: sp.Expr, _: sp.Symbol) -> sp.Expr | None:
        return expr if expr in (0, cls.operation.identity) else None


class IndexSum(IndexReduction):
    operation = sp.Add


class IndexProduct(IndexReduction):
    operation = sp.Mul


class IndexMinimum(IndexReduction):
    operation = Smaller


class MaxNorm(sp.Function):  # type: ignore[misc]
    """The largest absolute value of an expression at any node of a grid, or in any group."""

    nargs = 1


class DomainIntegral(Summation):
    """The integral of the first argument over all ages or all of space. The further arguments are the coordinates."""

    is_real = True

    @classmethod
    def eval(cls, expr: sp.Expr, *_: sp.Symbol) -> sp.Expr | None:
        return expr if expr == 0 else None


class NodeSum(Summation):
    """The sum of an expression over the nodes of a grid."""

    nargs = 1
    is_real = True


class Tail(Summation):
    """The integral of a known function of age, from the last node of the grid to infinity."""

    nargs = 1
    is_real = True


class Lag(sp.Function):  # type: ignore[misc]
    """The first argument as it was earlier by the delay that is the second."""

    nargs = 2
    is_real = True

    @classmethod
    def eval(cls, expr: sp.Expr, delay: sp.Expr) -> sp.Expr | None:
        return expr if expr.is_number or delay == 0 else None


class Incidence(sp.Function):  # type: ignore[misc]
    """The integral of a rate over the time since the last output."""

    nargs = 1
    is_real = True


class StirlingError(sp.Function):  # type: ignore[misc]
    """What Stirling's formula lacks of the logarithm of the gamma function."""

    nargs = 1

    def fdiff(self, _: int = 1) -> sp.Expr:
        return StirlingSlope(*self.args)


class StirlingSlope(sp.Function):  # type: ignore[misc]
    """The derivative of `StirlingError`."""

    nargs = 1


class HistoryLookup(sp.Function):  # type: ignore[misc]
    """A `Lag` as a kernel reads it.

    The arguments are the numbers of the quantity and of the delay, the present time, 1 if it is never
    negative, and perhaps a formula for its value when the delay reaches back before the run.
    """

    is_real = True


class HistorySlope(sp.Function):  # type: ignore[misc]
    """The derivative in time of a `HistoryLookup`, with its arguments. The formula among them is a derivative too."""

    is_real = True


class Lookup(sp.Function):  # type: ignore[misc]
    """The value of a table at a point. A third argument is the point's segment. A number is a constant table."""

    nargs = (2, 3)
    is_real = True

    @classmethod
    def eval(cls, table: sp.Expr, *_: sp.Expr) -> sp.Expr | None:
        return table if table.is_number else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        return self._entry(2) if argindex == 2 else sp.Integer(int(argindex == 1))

    def _entry(self, column: int, ahead: int = 0) -> sp.Expr:
        return TableEntry(self.args[0], (self.args[2] if self.args[2:] else Segment(*self.args)) + ahead, column)

    def segment_ends(self) -> tuple[sp.Expr, sp.Expr]:
        return self._entry(0), self._entry(0, ahead=1)

    def on_segment(self) -> sp.Expr:
        return self._entry(1) + self._entry(2) * (self.args[1] - self._entry(0))


class Segment(sp.Function):  # type: ignore[misc]
    """The number of the straight piece of a table in which a point lies."""

    nargs = 2
    is_real = True


class TableEntry(sp.Function):  # type: ignore[misc]
    """Of a table and a segment: where that starts (0), the value there (1), or its slope (2)."""

    nargs = 3
    is_real = True


def choose(condition: sp.Basic, if_true: sp.Expr, if_false: sp.Expr) -> sp.Expr:
    """Return the expression `if_true if condition else if_false`."""
    return sp.Piecewise((if_true, condition), (if_false, True))


def as_branches(expr: sp.Expr) -> sp.Expr:
    """Return the outermost `abs`, `sign`, `max`, `min`, `ceil`, `cot` or table in more basic terms.

    The result uses conditionals, `floor`, `tan` and segments. Any other expression comes back unchanged.
    """
    if isinstance(expr, sp.Max | sp.Min | Larger | Smaller):
        half = len(expr.args) // 2
        halves = expr.args[:half], expr.args[half:]
        a, b = (expr.func(*part, evaluate=False) if part[1:] else part[0] for part in halves)
        beats = sp.Gt if isinstance(expr, sp.Max | Larger) else sp.Lt
        return _branches((a, beats(a, b, evaluate=False)), (b, True))
    if isinstance(expr, sp.Abs | Abs):
        (u,) = expr.args
        return _branches((-u, sp.Lt(u, 0, evaluate=False)), (u, True))
    if isinstance(expr, sp.sign):
        (u,) = expr.args
        return _branches((1, sp.Gt(u, 0, evaluate=False)), (-1, sp.Lt(u, 0, evaluate=False)), (0, True))
    if isinstance(expr, sp.ceiling):
        return -sp.floor(-expr.args[0], evaluate=False)
    if isinstance(expr, Lookup):
        return expr.on_segment()
    if isinstance(expr, sp.cot):
        return 1 / sp.tan(expr.args[0], evaluate=False)
    return expr


def _branches(*pairs: tuple[object, object]) -> sp.Expr:
    return sp.Piecewise(*pairs, evaluate=False)


def relation_gap(relation: sp.Rel) -> sp.Expr:
    """Return the expression that is positive where an inequality holds strictly."""
    return relation.gts - relation.lts


def is_strict(relation: sp.Rel) -> bool:
    return relation.rel_op in ("<", ">")
