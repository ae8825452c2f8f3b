"""The intermediate representation: functions of loops over scalar expressions. `printer` writes it as Cython."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, IntEnum, auto


class Type(Enum):
    DOUBLE = auto()
    INT = auto()
    LONG = auto()
    #: A pointer to the memory of one thread.
    WORKSPACE = auto()
    POINTER = auto()
    #: A pointer to numbers that no other pointer writes.
    RESTRICT = auto()
    #: A local array of `PARTIAL_SUMS` numbers.
    SUMS = auto()


#: How many partial sums run side by side: enough to fill the vector units, since a compiler may not reorder one sum.
PARTIAL_SUMS = 64


class Operator(Enum):
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    QUOTIENT = auto()
    REMAINDER = auto()
    NEGATE = auto()
    TO_DOUBLE = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    GREATER = auto()
    GREATER_EQUAL = auto()
    EQUAL = auto()
    UNEQUAL = auto()
    AND = auto()
    OR = auto()
    NOT = auto()


class Variability(IntEnum):
    """How often a value changes."""

    LITERAL = 0
    PARAMETER = 1
    STEP_SIZE = 2
    #: With the state, but not from one node to the next.
    LOOP_INVARIANT = 3
    STATE = 4


@dataclass(frozen=True)
class Variable:
    name: str
    type: Type = Type.DOUBLE


@dataclass(frozen=True)
class Member:
    """A member of the workspace, or of the block with which that starts."""

    name: str
    in_block: bool = False


@dataclass(frozen=True)
class Element:
    """A load from an array or, as the target of an assignment, a store to it."""

    array: Variable | Member
    index: "Expression"


@dataclass(frozen=True)
class Operation:
    operator: Operator
    operands: tuple["Expression", ...]


@dataclass(frozen=True)
class Apply:
    """The value of a function of the maths library or of the kernel."""

    function: str
    arguments: tuple["Expression", ...]


Expression = int | float | Variable | Member | Element | Operation | Apply


@dataclass(frozen=True)
class Assign:
    target: Variable | Element
    value: Expression


@dataclass(frozen=True)
class Loop:
    """`turns` is how often its body counts towards the cost of one lane at one interior node."""

    counter: Variable
    start: Expression
    stop: Expression
    body: tuple["Statement", ...]
    step: int = 1
    turns: int = 1


@dataclass(frozen=True)
class If:
    condition: Expression
    body: tuple["Statement", ...]


@dataclass(frozen=True)
class Break:
    pass


@dataclass(frozen=True)
class External:
    """A procedure of the kernel, and roughly how many operations it takes."""

    name: str
    cost: int = 0


@dataclass(frozen=True)
class Call:
    callee: "Function | External"
    arguments: tuple[Expression, ...]


Statement = Assign | Loop | If | Break | Call


class Linkage(Enum):
    #: Written into each caller.
    INLINE = auto()
    #: Optimised, and compiled once for all its callers.
    SHARED = auto()
    #: Called too seldom to be worth optimising.
    COLD = auto()
    #: Too long to be worth optimising, and so kept out of its callers.
    APART = auto()


@dataclass(frozen=True, eq=False)
class Function:
    """Its first parameter is the workspace. The other variables that it assigns are local."""

    name: str
    parameters: tuple[Variable, ...]
    body: tuple[Statement, ...]
    linkage: Linkage


WORK = Variable("work", Type.WORKSPACE)
LANES, LANE = Variable("LANES", Type.INT), Variable("lane", Type.INT)
#: The counter of a loop over the rows of an array.
ROW = Variable("row", Type.INT)


def plus(a: Expression, b: Expression) -> Expression:
    """Return the sum of two integer expressions, with constants folded."""
    if isinstance(a, int) and isinstance(b, int):
        return a + b
    if isinstance(b, int) and b < 0:
        return Operation(Operator.SUBTRACT, (a, -b))
    return b if a == 0 else a if b == 0 else Operation(Operator.ADD, (a, b))


def times(a: Expression, b: Expression) -> Expression:
    """Return the product of two integer expressions, with a first factor of 0 or 1 folded."""
    return 0 if a == 0 else b if a == 1 else Operation(Operator.MULTIPLY, (a, b))


def walk(statements: Iterable[Statement]) -> Iterator[Statement]:
    """Yield the statements and all those inside them."""
    for statement in statements:
        yield statement
        if isinstance(statement, Loop | If):
            yield from walk(statement.body)


def with_callees(functions: Iterable[Function]) -> list[Function]:
    """Return the functions and all that they call, each once and before its callers."""
    found: list[Function] = []
    for function in functions:
        callees = (s.callee for s in walk(function.body) if isinstance(s, Call))
        found += [*with_callees(dict.fromkeys(c for c in callees if isinstance(c, Function))), function]
    return list(dict.fromkeys(found))
