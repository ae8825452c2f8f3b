"""Sums and maxima over a loop, in forms that vectorise. Each is what comes before the loop, in it and after it."""

from collections.abc import Callable
from functools import partial

from epigen.algebra.functions import MaxNorm, NodeSum
from epigen.codegen import ir
from epigen.codegen.ir import Operation, Operator, Type, Variable

Parts = tuple[ir.Statement, ir.Statement, ir.Statement]
#: The place of a turn within its strip, where a loop is strip-mined.
SLOT = Variable("slot", Type.INT)


class AnySign(MaxNorm):
    """A number that has the sign bit if its argument has at any node or in any group. It is gathered as a norm is."""


def _maximum(name: str, result: ir.Element, term: ir.Expression) -> Parts:
    """Raise `result` to the largest absolute value of a term."""
    bits = Variable(name, Type.LONG)
    return (
        ir.Assign(bits, ir.Apply("higher", (0, result))),
        ir.Assign(bits, ir.Apply("higher", (bits, term))),
        ir.Assign(result, ir.Apply("from_bits", (bits,))),
    )


def _signs(name: str, result: ir.Element, term: ir.Expression) -> Parts:
    bits = Variable(name, Type.LONG)
    return (
        ir.Assign(bits, ir.Apply("bits_of", (result,))),
        ir.Assign(bits, Operation(Operator.OR, (bits, ir.Apply("bits_of", (term,))))),
        ir.Assign(result, ir.Apply("from_bits", (bits,))),
    )


def _sum(name: str, result: ir.Element, term: ir.Expression) -> Parts:
    """Add a term to `result`, in a strip-mined loop."""
    running = ir.Element(Variable(name, Type.SUMS), SLOT)
    return (
        ir.Loop(SLOT, 0, ir.PARTIAL_SUMS, (ir.Assign(running, 0.0),), turns=0),
        ir.Assign(running, Operation(Operator.ADD, (running, term))),
        ir.Loop(SLOT, 0, ir.PARTIAL_SUMS, (ir.Assign(result, Operation(Operator.ADD, (result, running))),), turns=0),
    )


def _in_each_lane(
    operation: Callable[[ir.Expression, ir.Expression], ir.Expression],
    name: str,
    result: ir.Element,
    term: ir.Expression,
) -> Parts:
    """The lanes run side by side, as partial sums otherwise do."""
    running = ir.Element(Variable(name, Type.SUMS), ir.LANE)
    return ir.Assign(running, result), ir.Assign(running, operation(running, term)), ir.Assign(result, running)


#: By the kind of the total, and by whether its loop is over the lanes too.
REDUCTIONS: dict[tuple[type, bool], Callable[[str, ir.Element, ir.Expression], Parts]] = {
    (MaxNorm, False): _maximum,
    (AnySign, False): _signs,
    (NodeSum, False): _sum,
    (MaxNorm, True): partial(_in_each_lane, lambda top, x: ir.Apply("maximum", (top, ir.Apply("fabs", (x,))))),
    (NodeSum, True): partial(_in_each_lane, lambda total, x: Operation(Operator.ADD, (total, x))),
}
