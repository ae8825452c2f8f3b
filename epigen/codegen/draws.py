"""Draws as calls of the kernel's samplers, which serve all lanes at once, and transfers as updates in place."""

from collections.abc import Mapping
from functools import reduce

import sympy as sp

from epigen.algebra.functions import Item, Larger, Smaller, Whole, choose
from epigen.codegen import ir
from epigen.codegen.layout import Reference, RoutineScope
from epigen.codegen.loop_body import LoopBody, Values
from epigen.codegen.names import Names
from epigen.step.draws import Draw, Indices, Law, Multinomial, Transfer
from epigen.system import Flow, System
from epigen.system.records import state_of

#: Roughly the operations of a draw.
_COSTS = {Law.UNIFORM: 10, Law.EXPONENTIAL: 40, Law.NORMAL: 80, Law.POISSON: 200}
_DRAW_CELL = ir.External("draw_cell", _COSTS[Law.POISSON])


def changed(system: System, x: sp.Expr, before: sp.Expr, change: sp.Expr, whole: bool) -> sp.Expr:
    """Return the value of a state after some individuals are added. A count in other units than 1 gathers no error."""
    unit = system.unit(x)
    return unit * Whole(before / unit + change) if whole and unit != 1 else before + unit * change


class RandomStatements:
    """Lowers the random statements of one routine."""

    def __init__(self, values: Values, scope: RoutineScope, names: Names) -> None:
        self.values, self.scope, self.names = values, scope, names
        self.layout, self.system = scope.layout, scope.layout.system

    def lower(self, statement: Draw | Multinomial | Transfer) -> list[ir.Statement]:
        if isinstance(statement, Draw):
            sampler = ir.External(statement.law.value, _COSTS[statement.law])
            return self._call(sampler, statement.indices, statement.target, *statement.arguments)
        return self._multinomial(statement) if isinstance(statement, Multinomial) else self._transfer(statement)

    def store(self, element: sp.Expr, value: sp.Expr) -> list[ir.Statement]:
        """Return the code that sets a symbol in each lane, or an element of one if that exists."""
        reference, build = Reference.of(element), LoopBody(self.values, self.scope, []).build
        slot = self.scope.slot(reference.symbol)
        row, exists = self.layout.row(slot, reference.positions)
        code = self.values.stores_in_lanes({self.layout.element(slot.array, row): build(value)}, self.names, hoist=True)
        if exists is sp.true:
            return code
        before, (condition,) = self.values.code([build(exists)], self.names, hoist=False)
        return [*before, ir.If(condition, tuple(code))]

    def _call(self, sampler: ir.External, indices: Indices, *operands: sp.Expr) -> list[ir.Statement]:
        rows = []
        for reference in map(Reference.of, operands):
            slot = self.scope.slot(reference.symbol)
            row = self.layout.row(slot, reference.positions)[0]
            rows.append(ir.plus(slot.array.pointer, ir.times(row, ir.LANES) if self.layout.lanes > 1 else row))
        return self.layout.loops(indices, [ir.Call(sampler, (ir.WORK, *rows))])

    def _multinomial(self, statement: Multinomial) -> list[ir.Statement]:
        """Each cell is binomial, given the trials and the probability that the earlier ones have left."""
        code, unspent = [], dict[sp.Symbol, sp.Symbol]()
        for cell in statement.cells:
            if (trials := state_of(cell.trials)) not in unspent:
                unspent[trials] = self.scope.temporary("unspent", trials)
                code += self.layout.loops(self.scope.shape(trials).indices, self.store(unspent[trials], sp.S.One))
            left = cell.trials, cell.trials.xreplace(unspent)
            code += self._call(_DRAW_CELL, cell.indices, cell.target, cell.probability, *left)
        return code

    def _transfer(self, statement: Transfer) -> list[ir.Statement]:
        code, later = [], dict(zip(statement.states, statement.outputs, strict=True))
        for x, next_x in later.items():
            code += self.layout.loops(self.scope.shape(x).indices, self.store(next_x, x))
        amount = self.layout.fresh_symbol("amount")
        for flow in statement.flows:
            body = self.store(amount, self._cut(flow, later, statement.whole))
            body += self.changes(flow, amount, later, statement.whole, clipped=not statement.whole)
            code += self.layout.loops(tuple(self.system.indexing.over(flow)), body)
        return code

    def element_in(self, element: sp.Expr, arrays: Mapping[sp.Symbol, sp.Symbol]) -> sp.Expr:
        x, positions = arrays[state_of(element)], self.system.indexing.positions(element)
        return Item(x, *positions) if positions else x

    def _cut(self, flow: Flow, arrays: Mapping[sp.Symbol, sp.Symbol], whole: bool) -> sp.Expr:
        """Return the amount of a flow within what its compartments can give. NaN stays NaN."""

        def available(x: sp.Expr) -> sp.Expr:
            held, each = self.element_in(x, arrays) / self.system.unit(x), abs(flow.changes[x])
            held = Whole(held) if whole and self.system.unit(x) != 1 else held
            firings = sp.floor(held / each, evaluate=False) if whole and each != 1 else held / each
            return choose(self.system.indexing.exists(x), firings, sp.oo)

        sources, targets = (
            [available(x) for x in ends if state_of(x) not in self.system.signed]
            for ends in (flow.sources, () if whole else flow.targets)
        )
        return reduce(Larger, (-limit for limit in targets), reduce(Smaller, sources, flow.rate))

    def changes(
        self, flow: Flow, amount: sp.Expr, arrays: Mapping[sp.Symbol, sp.Symbol], whole: bool, clipped: bool = False
    ) -> list[ir.Statement]:
        """Return the code that fires a flow in the states' `arrays`. If `clipped`, rounding leaves none below 0."""
        code = []
        for x, change in flow.changes.items():
            element = self.element_in(x, arrays)
            value = changed(self.system, x, element, change * amount, whole)
            inexact = abs(change) * self.system.unit(x) != 1 and state_of(x) not in self.system.signed
            code += self.store(element, Larger(value, 0) if clipped and inexact else value)
        return code
