"""The linear solves of a stiff scheme in arrays of groups, by LU within an envelope.

A sum over an index makes a dense part of the Jacobian. Where that is too costly to factor, it is left out of the
factors and enters by iterative refinement, each sweep of which gains a power of `dt`. What is linear, such as
migration, stays in the factors for as long as it can: infection is seldom what makes a model stiff.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import sympy as sp

from epigen.algebra.envelope import Envelope, envelope
from epigen.algebra.functions import IndexSum, element_at
from epigen.step.builder import StepBuilder
from epigen.step.statements import NOW, ArrayLU, Assign, Routine, Solve, Vector, present
from epigen.system import DT, System
from epigen.system.couplings import Coupling, pattern
from epigen.system.records import state_of

#: A factorisation of up to this many multiplications for each unknown takes no longer than refinement would.
CHEAP_WORK = 10_000
#: The most multiplications of a factorisation, which takes about 0.1 s, and the most entries that it is made from.
MAX_WORK, MAX_ENTRIES = 5 * 10**8, 3 * 10**6

#: It takes a name for the solution, and a right side.
LinearSolver = Callable[[str, Vector], Vector]


def array_solver(builder: StepBuilder, diagonal: sp.Expr, jacobian: Sequence[Coupling], sweeps: int) -> LinearSolver:
    """Factor `diagonal - dt*J`, or as much as is worth it. Return the function that solves with it, in some sweeps."""
    system = builder.system
    kept, shape = _affordable(system, jacobian)
    matrix = [*(Coupling(x, x, diagonal) for x in system.states), *(each.with_value(-DT * each.value) for each in kept)]
    entries = Vector.of("matrix", range(len(matrix)))
    stored = (each.with_value(builder.assign(x, each.value)) for x, each in zip(entries.symbols, matrix, strict=True))
    factor = ArrayLU(entries, (), len(shape.place), tuple(stored), shape)
    builder.statements.append(factor)
    if len(kept) == len(jacobian):
        return partial(_substituted, builder, factor)
    product = _product(system, [each for each in jacobian if each not in kept])

    def refined(name: str, right: Vector) -> Vector:
        corrected = right
        for sweep in range(sweeps):
            guess = _substituted(builder, factor, f"{name}_sweep{sweep}", corrected)
            rest = builder.call(f"{name}_rest{sweep}", product, NOW, builder.y, guess)
            corrected = builder.combine(f"{name}_right{sweep}", right.each + DT * rest.each)
        return _substituted(builder, factor, name, corrected)

    return refined


def _affordable(system: System, every: Sequence[Coupling]) -> tuple[Sequence[Coupling], Envelope]:
    """Return as much of the Jacobian as is worth factoring."""
    size = sum(map(system.size, system.states))
    local = [each for each in every if not each.summed]
    linear = [each for each in every if not each.summed or each.value.free_symbols.isdisjoint(system.states)]
    for some, work in ((every, CHEAP_WORK * size), (linear, MAX_WORK), (local, MAX_WORK)):
        if sum(each.count(system) for each in some) <= MAX_ENTRIES:
            shape = envelope(size, *pattern(system, some))
            if shape.work <= work:
                return some, shape
    diagonal = [each for each in local if each.element == each.state]
    return diagonal, envelope(size, *pattern(system, diagonal))


def _substituted(builder: StepBuilder, factor: ArrayLU, name: str, right: Vector) -> Vector:
    builder.statements.append(Solve(target := builder.vector(name), factor, right))
    return target


def _product(system: System, some: Sequence[Coupling]) -> Routine:
    """Return the routine that multiplies a vector by some couplings."""
    vector, target = Vector.of("vector", system.states), Vector.of("product", system.states)
    parts = dict(zip(system.states, vector.symbols, strict=True))
    totals = dict.fromkeys(system.states, sp.S.Zero)
    for each in some:
        element, positions = parts[state_of(each.element)], system.indexing.positions(each.element)
        term = each.value * element_at(element, positions)
        totals[each.state] += reduce(IndexSum, reversed(each.summed), term)
    statements = tuple(map(Assign, target.symbols, totals.values()))
    return Routine("product", (NOW, present(system), vector), target, statements)
