"""A step on arrays of groups, written out element by element."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial

import sympy as sp

from epigen.algebra.functions import Abs, HistoryLookup, Larger, MaxNorm
from epigen.algebra.products import pairwise
from epigen.errors import AnalysisError
from epigen.step.draws import Cell, Draw, Multinomial, Race, Transfer
from epigen.step.statements import (
    LU,
    ArrayLU,
    Assign,
    Call,
    Combine,
    Control,
    Largest,
    Newton,
    Routine,
    Solve,
    Statement,
    Step,
    Vector,
    future,
    present,
)
from epigen.system import System
from epigen.system.indexing import Indexing
from epigen.transforms.method_of_lines import SemiDiscreteSystem, method_of_lines
from epigen.transforms.unrolling import flows_of_elements, unrolled


def written_out(step: Step) -> Step:
    """Return the step that does to the elements, such as `S_3`, what a step does to its arrays."""
    if not step.system.has_groups:
        return step
    writer = _Writer(step)
    statements = writer.statements(step.statements)
    control = step.control and writer.control(step.control)
    equations = zip(step.system.states, step.equations, strict=False)
    return replace(
        step,
        system=writer.system(),
        statements=statements,
        vectors=tuple(map(writer.vector, step.vectors)),
        equations=tuple(value for x, equation in equations for _, value in writer.each(x, equation)),
        control=control,
        model=unrolled(step.model),
    )


class _Writer:
    """Writes out statements in order. It learns the indices of each symbol from the statement that assigns it."""

    def __init__(self, step: Step) -> None:
        self.arrays = system = step.system
        self.elements = unrolled(system.continuous if isinstance(system, SemiDiscreteSystem) else system)
        self.indexing = Indexing(system.indices, system.extents, system.symbols, system.labels)
        self._shape_like(future(system), present(system))
        self._shape_by_state(step.vectors)
        # The next value of an element is `next(S_3)`, and not `next(S)_3`.
        self.renamed: dict[sp.Symbol, sp.Symbol] = {}
        self.renamed = dict(zip(self.vector(future(system)).symbols, future(self.elements).symbols, strict=True))
        self.routine = cache(self._routine)
        self.factor = cache(self._factor)

    def system(self) -> System:
        past = {
            self.at(lag, place): value
            for lag, lookup in self.arrays.past.items()
            for place in self.indexing.places(self.indexing.free(lag))
            if isinstance(value := self.at(lookup, place), HistoryLookup)
        }
        switches = tuple(
            replace(switch.mapped(partial(self.at, place=place)), symbol=name)
            for switch in self.arrays.switches
            for name, place in self.indexing.elements(switch.symbol)
        )
        triggers = tuple(self.at(trigger, {}) for trigger in self.arrays.event_triggers)
        system = replace(self.elements, past=past, switches=switches, event_triggers=triggers)
        return method_of_lines(system) if isinstance(self.arrays, SemiDiscreteSystem) else system

    def _learn(self, x: sp.Symbol, indices: tuple[sp.Symbol, ...]) -> None:
        if indices:
            self.indexing.indices.setdefault(x, indices)

    def _shape_like(self, target: Vector, source: Vector) -> None:
        for x, like in zip(target.symbols, source.symbols, strict=True):
            self._learn(x, self.indexing.positions(like))

    def _shape_by_state(self, vectors: Iterable[Vector]) -> None:
        for vector in vectors:
            if vector == Vector.of(vector.name, self.arrays.states):
                self._shape_like(vector, present(self.arrays))

    def at(self, expr: sp.Basic, place: dict[sp.Symbol, int]) -> sp.Basic:
        norms = {norm: self._largest(norm.args[0]) for norm in expr.atoms(MaxNorm)}
        return self.indexing.at(expr.xreplace(norms), place).xreplace(self.renamed)

    def _largest(self, expr: sp.Expr) -> sp.Expr:
        sizes = [Abs(self.at(expr, place)) for place in self.indexing.places(self.indexing.free(expr))]
        return self.elements.overall(pairwise(Larger, sizes))

    def each(self, x: sp.Symbol, value: sp.Expr) -> list[tuple[sp.Symbol, sp.Expr]]:
        """Return each element of `x`, and an expression at its indices."""
        return [(self.renamed.get(name, name), self.at(value, place)) for name, place in self.indexing.elements(x)]

    def vector(self, vector: Vector) -> Vector:
        names = (name for x in vector.symbols for name, _ in self.indexing.elements(x))
        return Vector(vector.name, tuple(self.renamed.get(name, name) for name in names))

    def statements(self, statements: Iterable[Statement]) -> tuple[Statement, ...]:
        return tuple(part for statement in statements for part in self._statement(statement))

    def _statement(self, statement: Statement) -> Iterator[Statement]:
        match statement:
            case Assign(target, value):
                yield from self._assignments(target, value)
            case Combine():
                yield self._combination(statement)
            case Largest(sources=sources):
                yield replace(statement, sources=tuple(map(self.vector, sources)))
            case ArrayLU():
                entries, factor = self.factor(statement)
                yield from entries
                yield factor
            case Solve(target, ArrayLU() as whole, source):
                yield Solve(self.vector(target), self.factor(whole)[1], self.vector(source))
            case Call(target, routine, sources):
                yield Call(self.vector(target), self.routine(routine), tuple(map(self.vector, sources)))
            case Solve(target, factor, source):
                yield from self._solves(target, factor, source)
            case Draw(target, law, arguments, indices):
                self._learn(target, indices)
                for name, place in self.indexing.elements(target):
                    yield Draw(name, law, tuple(self.at(x, place) for x in arguments))
            case Multinomial(cells):
                yield Multinomial(tuple(part for cell in cells for part in self._cells(cell)))
            case Transfer(flows, _, outputs) | Race(flows, _, outputs):
                flows = tuple(part for flow in flows for part in flows_of_elements(self.arrays, flow, self.at))
                outputs = self.vector(Vector("", outputs)).symbols
                yield replace(statement, flows=flows, states=self.elements.states, outputs=outputs)
            case Newton():
                raise AnalysisError("Newton's method in arrays is not supported. Set over_groups=False.")

    def _cells(self, cell: Cell) -> Iterator[Cell]:
        self._learn(cell.target, cell.indices)
        for name, place in self.indexing.elements(cell.target):
            yield Cell(name, self.at(cell.trials, place), self.at(cell.probability, place))

    def _assignments(self, target: sp.Symbol, value: sp.Expr) -> list[Assign]:
        self._learn(target, self.indexing.free(value))
        return [Assign(*pair) for pair in self.each(target, value)]

    def _combination(self, combine: Combine) -> Combine:
        return Combine(self.vector(combine.target), combine.value, tuple(map(self.vector, combine.sources)))

    def _routine(self, routine: Routine) -> Routine:
        self._shape_by_state([*routine.inputs, routine.target])
        statements = tuple(part for s in routine.statements for part in self._assignments(s.target, s.value))
        return Routine(routine.name, tuple(map(self.vector, routine.inputs)), self.vector(routine.target), statements)

    def _factor(self, whole: ArrayLU) -> tuple[list[Assign], LU]:
        """Return the entries of a matrix over all elements, and its factorisation."""
        numbers = {x: k for k, x in enumerate(self.vector(present(self.arrays)).symbols)}
        terms: dict[tuple[int, int], list[sp.Expr]] = {}
        for coupling in whole.couplings:
            for place in self.indexing.places(coupling.indices(self.arrays)):
                row, column, value = (self.at(x, place) for x in (coupling.state, coupling.element, coupling.value))
                if column in numbers:
                    terms.setdefault((numbers[row], numbers[column]), []).append(value)
        entries = Vector.of("entry", range(len(terms)))
        sums = [Assign(x, sp.Add(*parts)) for x, parts in zip(entries.symbols, terms.values(), strict=True)]
        return sums, LU(entries, tuple(terms), whole.size)

    def _solves(self, target: Vector, factor: LU, source: Vector) -> Iterator[Statement]:
        """Yield a factorisation and a solve for each group, which a matrix in arrays never couples to another."""
        indices = self.indexing.free(sp.Tuple(*factor.entries.symbols, *source.symbols, *target.symbols))
        for x in target.symbols:
            self._learn(x, indices)
        for k, place in enumerate(self.indexing.places(indices)):
            unknowns, entries, right = (
                Vector(f"{v.name}@{target.name}@{k}", tuple(self.at(x, place) for x in v.symbols))
                for v in (target, factor.entries, source)
            )
            yield replace(factor, entries=entries)
            yield Solve(unknowns, replace(factor, entries=entries), right)

    def control(self, control: Control) -> Control:
        preparation = self.statements(control.preparation)
        fsal_stages = control.fsal_stages and (self.vector(control.fsal_stages[0]), self.vector(control.fsal_stages[1]))
        return replace(
            control, preparation=preparation, dense=self._combination(control.dense), fsal_stages=fsal_stages
        )
