"""Draws as calls of the kernel's samplers, which serve all lanes at once, and transfers in arrays as loops."""

import sympy as sp

from epigen.algebra.functions import element_at
from epigen.codegen import ir
from epigen.codegen.layout import Array, Reference, RoutineScope
from epigen.codegen.loop_body import LoopBody, Values
from epigen.codegen.names import Names
from epigen.codegen.passes.transfers import after_firing, cut_amount
from epigen.step.draws import Draw, Indices, Law, Multinomial, Transfer
from epigen.system.records import state_of

#: Roughly the operations of a draw.
_COSTS = {Law.NORMAL: 80, Law.POISSON: 200}
_DRAW_CELL = ir.External("draw_cell", _COSTS[Law.POISSON])
_UNSPENT = Array("unspent")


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
        layout, unspent, calls = self.layout, dict[sp.Symbol, sp.Symbol](), list[ir.Statement]()
        for cell in statement.cells:
            if (trials := state_of(cell.trials)) not in unspent:
                unspent[trials] = layout.fresh_symbol("unspent")
                self.scope.slots[unspent[trials]] = layout.allocate(_UNSPENT, self.scope.shape(trials))
            left = cell.trials, cell.trials.xreplace(unspent)
            calls += self._call(_DRAW_CELL, cell.indices, cell.target, cell.probability, *left)
        ones = layout.over_lanes([ir.Assign(layout.element(_UNSPENT, ir.ROW), 1.0)])
        return [ir.Loop(ir.ROW, 0, layout.rows[_UNSPENT], tuple(ones)), *calls]

    def _transfer(self, statement: Transfer) -> list[ir.Statement]:
        system, code = self.system, list[ir.Statement]()
        later, amount = dict(zip(statement.states, statement.outputs, strict=True)), self.layout.fresh_symbol("amount")

        def held(element: sp.Expr) -> sp.Expr:
            return element_at(later[state_of(element)], system.indexing.positions(element))

        for x, next_x in later.items():
            code += self.layout.loops(self.scope.shape(x).indices, self.store(next_x, x))
        for flow in statement.flows:
            body = self.store(amount, cut_amount(system, flow, held, statement.whole))
            for x, value in after_firing(system, flow, amount, held, statement.whole).items():
                body += self.store(held(x), value)
            code += self.layout.loops(tuple(system.indexing.over(flow)), body)
        return code
