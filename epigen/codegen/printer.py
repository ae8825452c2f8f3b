"""The IR as Cython. Expressions are written here, and loops and functions through the slots of `routines.j2`."""

from collections.abc import Iterable
from typing import Any

import jinja2

from epigen.codegen import ir
from epigen.codegen.ir import Linkage, Operator, Type
from epigen.codegen.names import plain

_TYPES = {
    Type.DOUBLE: "double",
    Type.INT: "int",
    Type.LONG: "long long",
    Type.WORKSPACE: "Workspace*",
    Type.POINTER: "double*",
    Type.RESTRICT: "Rows",
    Type.SUMS: f"double[{ir.PARTIAL_SUMS}]",
}
_RETURN_TYPES = {Linkage.INLINE: "inline void", Linkage.SHARED: "Hot", Linkage.COLD: "void", Linkage.APART: "Apart"}
#: Levels of precedence. Comparisons and logic share one, so that each is bracketed inside another.
_LOGIC, _SUM, _PRODUCT, _CAST, _ATOM = range(5)
_OPERATORS = {
    Operator.ADD: (" + ", _SUM),
    Operator.SUBTRACT: (" - ", _SUM),
    Operator.NEGATE: ("-", _SUM),
    Operator.MULTIPLY: ("*", _PRODUCT),
    Operator.DIVIDE: ("/", _PRODUCT),
    Operator.QUOTIENT: ("//", _PRODUCT),
    Operator.REMAINDER: (" % ", _PRODUCT),
    Operator.TO_DOUBLE: ("<double>", _CAST),
    Operator.LESS: (" < ", _LOGIC),
    Operator.LESS_EQUAL: (" <= ", _LOGIC),
    Operator.GREATER: (" > ", _LOGIC),
    Operator.GREATER_EQUAL: (" >= ", _LOGIC),
    Operator.EQUAL: (" == ", _LOGIC),
    Operator.UNEQUAL: (" != ", _LOGIC),
    Operator.AND: (" & ", _LOGIC),
    Operator.OR: (" | ", _LOGIC),
    Operator.NOT: ("not ", _LOGIC),
}


def print_functions(functions: Iterable[ir.Function], environment: jinja2.Environment) -> str:
    """Return the source of some functions and of all that they call."""
    slots: Any = environment.get_template("routines.j2").module
    functions = ir.with_callees(functions)
    parts = [_function(function, slots) for function in functions if function.body]
    if empty := {function.name: _parameters(function) for function in functions if not function.body}:
        parts.append(slots.empty(empty))
    return "\n".join(parts)


def comment(text: str) -> str:
    """Return text that is inert after a `#`."""
    return "".join(c if c.isascii() and c.isprintable() and c != "\\" else plain(c) for c in text)[:2000]


def _function(function: ir.Function, slots: Any) -> str:
    declared: dict[str, dict[str, None]] = {}
    for statement in ir.walk(function.body):
        match statement:
            case (
                ir.Loop(counter=x)
                | ir.Assign(target=ir.Variable() as x)
                | ir.Assign(target=ir.Element(array=ir.Variable(type=Type.SUMS) as x))
            ) if x not in function.parameters:
                declared.setdefault(_TYPES[x.type], {})[x.name] = None
    body = slots.body(declared, _statements(function.body, slots))
    return str(slots.function(_RETURN_TYPES[function.linkage], function.name, _parameters(function), body))


def _parameters(function: ir.Function) -> list[tuple[str, str]]:
    return [(_TYPES[x.type], x.name) for x in function.parameters]


def _statements(statements: Iterable[ir.Statement], slots: Any) -> str:
    return "\n".join(_statement(statement, slots) for statement in statements) or "pass"


def _statement(statement: ir.Statement, slots: Any) -> str:
    match statement:
        case ir.Assign(target, value):
            return f"{_expression(target)} = {_expression(value)}"
        case ir.Loop(counter, start, stop, body, step):
            limits = (start, stop, step) if step != 1 else (start, stop) if start != 0 else (stop,)
            return str(slots.for_range(counter.name, _listed(limits), _statements(body, slots))).rstrip()
        case ir.If(condition, body):
            return str(slots.branch(_expression(condition), _statements(body, slots))).rstrip()
        case ir.Call(callee, arguments):
            return f"{callee.name}({_listed(arguments)})"
    return "break"


def _listed(expressions: Iterable[ir.Expression]) -> str:
    return ", ".join(map(_expression, expressions))


def _expression(expression: ir.Expression, context: int = _LOGIC) -> str:
    """Return an expression, in brackets if it binds less tightly than its context needs."""
    match expression:
        case ir.Variable(name):
            return name
        case ir.Operation(operator, operands):
            sign, level = _OPERATORS[operator]
            text = sign + _expression(operands[-1], level + 1)
            if len(operands) == 2:
                # Brackets keep the order of operations as it was chosen: only the left operand may go without.
                text = _expression(operands[0], max(level, _SUM)) + text
            return text if level >= context else f"({text})"
        case ir.Element(array, index):
            return f"{_expression(array)}[{_expression(index)}]"
        case ir.Member(name, in_block):
            return f"work.block.{name}" if in_block else f"work.{name}"
        case ir.Apply(function, arguments):
            return f"{function}({_listed(arguments)})"
    return repr(expression).replace("inf", "INFINITY").replace("nan", "NAN")
