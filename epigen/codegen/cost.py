"""How many operations a piece of the IR takes, for one lane and one interior node of a grid."""

from collections.abc import Iterable

from epigen.codegen import ir


def cost(statements: Iterable[ir.Statement]) -> int:
    """Return the number of stores and floating-point operations."""
    total = 0
    for statement in statements:
        match statement:
            case ir.Assign(target, value):
                total += isinstance(target, ir.Element) + _operations(value)
            case ir.Loop(body=body, turns=turns):
                total += turns * cost(body)
            case ir.If(body=body) | ir.Call(callee=ir.Function(body=body)):
                total += cost(body)
            case ir.Call(callee=ir.External() as procedure):
                total += procedure.cost
    return total


def _operations(expression: ir.Expression) -> int:
    match expression:
        case ir.Operation(operands=parts) | ir.Apply(arguments=parts):
            return 1 + sum(map(_operations, parts))
    return 0
