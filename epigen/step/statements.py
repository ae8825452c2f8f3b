"""`Step`: one step of a scheme on a model, as an ordered list of statements.

The order check expands these statements in a series, the positivity check reads them, and the code
generator prints them. Each symbol is assigned once.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sympy as sp

from epigen.algebra.envelope import Envelope
from epigen.step.draws import Draw, Law, Race, RandomStatement, Transfer
from epigen.system import System, T, next_value, symbol
from epigen.system.couplings import Coupling

#: What the loop gives an adaptive step: tolerances, and the time that the step must not pass.
RTOL, ATOL, LIMIT = symbol("rtol@"), symbol("atol@"), symbol("limit@")
#: What it gets back: the error over the tolerance, the next `dt`, and the time and share of `dt` reached.
ERROR, NEXT_DT, NEXT_T, STEP_FRACTION = symbol("error@"), symbol("next_dt@"), symbol("next_t@"), symbol("reach@")
#: The share of `dt` at which dense output is read.
THETA = symbol("theta@")
#: The ends of the stretch of time for which the rates of a `Race` are bounded, and whether it ended in a firing.
WINDOW, FIRED = (symbol("window@start"), symbol("window@end")), symbol("fired@")


@dataclass(frozen=True)
class Vector:
    """Symbols that are stored side by side."""

    name: str
    symbols: tuple[sp.Symbol, ...]

    @classmethod
    def of(cls, name: str, labels: Iterable[object]) -> "Vector":
        return cls(name, tuple(symbol(f"{name}@{label}") for label in labels))

    @cached_property
    def each(self) -> sp.Symbol:
        """The symbol for whichever element a `Combine` is computing."""
        return symbol(f"{self.name}[]")


def present(system: System) -> Vector:
    return Vector("y", system.states)


def future(system: System) -> Vector:
    return Vector("y_next", tuple(map(next_value, system.states)))


NOW = Vector("t", (T,))


@dataclass(frozen=True)
class Assign:
    target: sp.Symbol
    value: sp.Expr


@dataclass(frozen=True)
class Combine:
    """Sets each element of `target` to `value`, which is written in the `each` of `sources`."""

    target: Vector
    value: sp.Expr
    sources: tuple[Vector, ...]


@dataclass(frozen=True)
class Largest:
    """Sets `target` to the largest absolute `value` at any element of `sources`, in whose `each` it is written."""

    target: sp.Symbol
    value: sp.Expr
    sources: tuple[Vector, ...]


@dataclass(frozen=True, eq=False)
class Routine:
    """Assignments that a step uses more than once, such as the model's rates."""

    name: str
    inputs: tuple[Vector, ...]
    target: Vector
    statements: tuple[Assign, ...]


@dataclass(frozen=True)
class Call:
    target: Vector
    routine: Routine
    sources: tuple[Vector, ...]


@dataclass(frozen=True)
class LU:
    """Factors the matrix that has `entries` at `positions`, by LU with partial pivoting, for `Solve`."""

    entries: Vector
    positions: tuple[tuple[int, int], ...]
    size: int

    @property
    def target(self) -> sp.Symbol:
        return symbol(f"lu@{self.entries.name}")


@dataclass(frozen=True)
class BandedLU(LU):
    """Factors a matrix on a grid, without pivoting. Each entry couples a node to the one at its offset along `axis`."""

    axis: int
    offsets: tuple[int, ...]


@dataclass(frozen=True)
class ArrayLU(LU):
    """Factors a matrix over all elements of the states, without pivoting. `couplings` place the `entries`."""

    couplings: tuple[Coupling, ...]
    envelope: Envelope


@dataclass(frozen=True)
class Solve:
    target: Vector
    factor: LU
    source: Vector


@dataclass(frozen=True)
class Newton:
    """Starts `target` at `guess`, and adds the `correction` that `body` computes until it vanishes."""

    target: Vector
    guess: Vector
    body: tuple["Statement", ...]
    correction: Vector


Statement = Assign | Combine | Largest | Call | LU | Solve | Newton | RandomStatement


@dataclass(frozen=True)
class Control:
    """What makes a step adaptive. Its statements also assign `ERROR`, `NEXT_DT` and `STEP_FRACTION`.

    A step whose reach is not 1 assigns `NEXT_T` as well.

    `preparation` runs after a step in which dense output is needed, and `dense` gives that output at
    `THETA`. With `fsal_stages`, the rates at the end of one step are those at the start of the next.
    The step is stable while `dt` times the fastest decay rate is below `stability`.
    """

    dense: Combine
    preparation: tuple[Statement, ...]
    fsal_stages: tuple[Vector, Vector] | None
    stability: float


@dataclass(frozen=True)
class Step:
    """Statements that compute `next_value(x)` for each state `x`, from the states, `T` and `DT`.

    `equations`, if there are any, are the difference equations that the statements solve, one for
    each state. `rounding` is the relative error of coefficients that are known only as decimals.
    Delays read earlier steps as polynomials of `history_degree`, 1 or 3, or else as their dense output.
    """

    system: System
    statements: tuple[Statement, ...]
    vectors: tuple[Vector, ...]
    equations: tuple[sp.Expr, ...] = ()
    control: Control | None = None
    rounding: float = 0.0
    history_degree: int = 3
    #: Whether integrals over age are summed by the trapezoidal rule, or else by rectangles.
    trapezoidal: bool = True
    #: The name of the method, and the model as it was before delays and switches were transformed.
    scheme: str = ""
    model: System = field(kw_only=True)

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> "Step":
        """Return the step with `change` applied to its expressions and to those of its system."""

        def changed(statement: Any) -> Any:
            match statement:
                case Assign(target, value):
                    return Assign(target, change(value))
                case Combine(value=value):
                    return replace(statement, value=change(value))
                case Call(routine=routine):
                    return replace(
                        statement, routine=replace(routine, statements=tuple(map(changed, routine.statements)))
                    )
                case Newton(body=body):
                    return replace(statement, body=tuple(map(changed, body)))
                case Transfer() | Race():
                    return statement.mapped(change)
            return statement

        statements, equations = tuple(map(changed, self.statements)), tuple(map(change, self.equations))
        return replace(self, system=self.system.mapped(change), statements=statements, equations=equations)

    @property
    def iterates(self) -> bool:
        return any(isinstance(statement, Newton) for statement in self.statements)

    @property
    def stochastic(self) -> bool:
        return any(isinstance(statement, RandomStatement) for statement in self.statements)

    @property
    def laws(self) -> set[Law]:
        return {statement.law for statement in self.statements if isinstance(statement, Draw)}

    @property
    def keeps_whole_counts(self) -> bool:
        return Law.NORMAL not in self.laws and all(s.whole for s in self.statements if isinstance(s, Transfer))

    @property
    def race(self) -> Race | None:
        """The statement of a step that goes from one firing to the next, if this is one."""
        return next((statement for statement in self.statements if isinstance(statement, Race)), None)


def writes(statement: Statement) -> tuple[sp.Symbol, ...]:
    if isinstance(statement, RandomStatement):
        return statement.outputs
    return statement.target.symbols if isinstance(statement.target, Vector) else (statement.target,)


def reads(statement: Statement) -> set[sp.Symbol]:
    match statement:
        case Assign(value=value):
            return set(value.free_symbols)
        case Combine(value=value, sources=sources) | Largest(value=value, sources=sources):
            return _elements(sources) | set(value.free_symbols) - {v.each for v in sources}
        case Call(sources=sources):
            return _elements(sources)
        case LU(entries=entries):
            return set(entries.symbols)
        case Solve(factor=factor, source=source):
            return {factor.target, *source.symbols}
        case Newton(guess=guess, body=body):
            return set(guess.symbols).union(*map(reads, body))
    return statement.inputs


def _elements(vectors: Iterable[Vector]) -> set[sp.Symbol]:
    return {x for vector in vectors for x in vector.symbols}


def needed(
    statements: Sequence[Statement], results: Iterable[sp.Symbol], given: Collection[sp.Symbol] = ()
) -> list[Statement]:
    """Return the statements on which `results` depend, if the symbols `given` need no computing."""
    wanted, given, kept = set(results), set(given), []
    for statement in reversed(statements):
        if any(x in wanted and x not in given for x in writes(statement)):
            wanted |= reads(statement)
            kept.append(statement)
    return kept[::-1]


def elementwise(statement: Combine) -> Iterable[tuple[sp.Symbol, Mapping[sp.Symbol, sp.Symbol]]]:
    """Yield each element of the target, and the elements that the sources' `each` then stand for."""
    for i, target in enumerate(statement.target.symbols):
        yield target, {source.each: source.symbols[i] for source in statement.sources}
