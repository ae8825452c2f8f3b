"""The linear solves of a stiff scheme in arrays of groups, by LU within an envelope.

A sum over an index makes a dense part of the Jacobian. Where that is too costly to factor, a W-method does without it.
It keeps what is linear, such as migration, for as long as it can: infection is seldom what makes a model stiff.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from epigen.algebra.envelope import Envelope, envelope
from epigen.step.builder import StepBuilder
from epigen.step.statements import ArrayLU, Solve, Vector
from epigen.system import System
from epigen.system.couplings import Coupling, couplings, pattern

#: A factorisation of up to this many multiplications for each unknown takes no longer than the rest of a step.
CHEAP_WORK = 3_000
#: The most multiplications of a factorisation, which takes about 0.1 s, and the most entries that it is made from.
MAX_WORK, MAX_ENTRIES = 5 * 10**8, 3 * 10**6


@dataclass(frozen=True)
class ArrayJacobian:
    """Some couplings of a system, and whether they are all of them."""

    couplings: Sequence[Coupling]
    envelope: Envelope
    is_exact: bool


@lru_cache(maxsize=4)
def exact_jacobian(system: System) -> ArrayJacobian | None:
    """Return the whole Jacobian, unless it is too large to factor."""
    return _within(system, couplings(system), MAX_WORK)


@lru_cache(maxsize=4)
def cheap_jacobian(system: System) -> ArrayJacobian:
    """Return as much of the Jacobian as is worth factoring."""
    every, states = couplings(system), sum(map(system.size, system.states))
    local = [each for each in every if not each.summed]
    linear = [each for each in every if not each.summed or each.value.free_symbols.isdisjoint(system.states)]
    diagonal = [each for each in local if each.element == each.state]
    choices = ((every, CHEAP_WORK * states), (linear, MAX_WORK), (local, MAX_WORK), (diagonal, MAX_WORK), ((), 0))
    return next(filter(None, (_within(system, some, work) for some, work in choices)))


def _within(system: System, some: Sequence[Coupling], work: int) -> ArrayJacobian | None:
    if sum(each.count(system) for each in some) > MAX_ENTRIES:
        return None
    found = envelope(sum(map(system.size, system.states)), *pattern(system, some))
    return ArrayJacobian(some, found, len(some) == len(couplings(system))) if found.work <= work else None


def factorise_arrays(
    builder: StepBuilder, matrix: Sequence[Coupling], shape: Envelope
) -> Callable[[str, Vector], Vector]:
    """Factor the matrix whose entries the couplings hold, and return the function that solves with it."""
    entries = Vector.of("matrix", range(len(matrix)))
    pairs = zip(entries.symbols, matrix, strict=True)
    stored = [Coupling(c.state, c.element, builder.assign(x, c.value), c.summed) for x, c in pairs]
    factor = ArrayLU(entries, (), len(shape.place), tuple(stored), shape)
    builder.statements.append(factor)

    def solved(name: str, right: Vector) -> Vector:
        builder.statements.append(Solve(target := builder.vector(name), factor, right))
        return target

    return solved
