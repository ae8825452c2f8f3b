"""The indices of each array of a model, and one expression for it from statements about its parts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from epigen.algebra.functions import IndexSum, Item, choose
from epigen.errors import ModelError
from epigen.language.limits import MAX_ELEMENTS, MAX_INDICES
from epigen.language.syntax import Statement
from epigen.system import symbol
from epigen.system.indexing import Indexing, free_indices


@dataclass(frozen=True)
class Part:
    """A statement's value for the elements at `where`, each of which is a number or an index plus a number."""

    statement: Statement
    where: tuple[sp.Expr, ...]
    value: sp.Expr


class Arrays(Indexing):
    """`names` are the model's, which an index that has to be made up must avoid."""

    def __init__(self, names: Mapping[str, sp.Symbol]) -> None:
        super().__init__({}, {}, names)
        #: The range that each position of a name is used over, and is declared over.
        self.used: dict[sp.Symbol, list[range]] = {}
        self.declared: dict[sp.Symbol, list[range]] = {}

    def note_use(self, x: sp.Symbol, where: Sequence[sp.Expr], declares: bool = False, shifted: bool = False) -> None:
        if x in self.extents or len(where) > MAX_INDICES:
            raise ModelError(f'"{x}" is an index' if x in self.extents else f"a name has at most {MAX_INDICES} indices")
        for known in (self.used, *[self.declared] * declares):
            spans = [self.span(position, shifted) for position in where]
            if len(known.setdefault(x, spans)) != len(spans):
                raise ModelError(f'"{x}" has {len(known[x])} index(es) elsewhere, and {len(spans)} here')
            known[x] = [range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in zip(known[x], spans, strict=True)]

    def index_over(self, span: range, taken: Iterable[sp.Symbol]) -> sp.Symbol:
        """Return an index with a range that is none of those taken, and make one if need be."""
        if all(extent != span or i in taken for i, extent in self.extents.items()):
            names = (f"i{k}" for k in range(1, 10**6))
            self.extents[symbol(next(n for n in names if n not in self.names and symbol(n) not in self.extents))] = span
        return super().index_over(span, taken)

    def check_bound(self, statement: Statement, value: sp.Expr, positions: Iterable[sp.Expr]) -> None:
        """Raise if a value has an index that none of the positions on the left has."""
        bound = {i for position in positions for i in position.free_symbols}
        if loose := [i for i in free_indices(value, {}, self.extents) if i not in bound]:
            raise statement.error(statement.tree, f'the index "{loose[0]}" is neither on the left nor summed over')

    def joined(self, x: sp.Symbol, parts: Sequence[Part], otherwise: sp.Expr | None) -> sp.Expr:
        """Return one expression for all the elements. A statement for fewer elements takes precedence."""
        own, shape = self.indices[x], [len(self.extents[i]) for i in self.indices[x]]
        grid = np.ix_(*(self.extents[i] for i in own))
        for part in parts:
            self.check_bound(part.statement, part.value, part.where)
        cases = [(*self.matched(x, part.where, part.value), part) for part in parts]
        masks = [
            np.broadcast_to(
                sp.lambdify(own, test, dummify=True)(*grid)
                if not isinstance(test, sp.And)
                else math.prod(sp.lambdify(own, t, dummify=True)(*grid) for t in test.args),
                shape,
            ).astype(bool)
            for _, test, _ in cases
        ]
        order = sorted(range(len(cases)), key=lambda k: masks[k].sum())
        for a, b in zip(order, order[1:], strict=False):  # noqa: RUF007
            if masks[a].sum() == masks[b].sum() and (masks[a] & masks[b]).any():
                raise cases[b][2].statement.error(
                    cases[b][2].statement.tree, f'these elements of "{x}" are already given'
                )
        if np.any(masks, axis=0).all():
            otherwise = cases[order.pop()][0]
        elif otherwise is None:
            raise parts[0].statement.error(
                parts[0].statement.tree, f'some elements of "{x}" are given here, and others nowhere'
            )
        return sp.Piecewise(*(cases[k][:2] for k in order), (otherwise, True))

    def substituted(
        self, expr: sp.Basic, formulas: Mapping[sp.Symbol, sp.Expr], outer: frozenset[sp.Symbol]
    ) -> sp.Basic:
        """Return `expr` with definitions written out."""
        x, *where = expr.args if isinstance(expr, Item) else (expr,)
        if x in formulas:
            value = self.moved(formulas[x], dict(zip(self.indices[x], where, strict=True)), outer)
            inside = [
                sp.And(k >= self.extents[i].start, k < self.extents[i].stop)
                for k, i in zip(where, self.indices[x], strict=True)
                if self.span(k, True).start < self.extents[i].start or self.span(k, True).stop > self.extents[i].stop
            ]
            return choose(sp.And(*inside), value, sp.S.Zero)
        inner = outer | {expr.args[1]} if isinstance(expr, IndexSum) else outer
        return expr.func(*(self.substituted(a, formulas, inner) for a in expr.args)) if expr.args else expr

    def settle_indices(self) -> None:
        for x, spans in self.used.items():
            own: list[sp.Symbol] = []
            for span in self.declared.get(x, spans):
                own.append(self.index_over(span, own))
            self.indices[x] = tuple(own)
            if math.prod(len(self.extents[i]) for i in own) > MAX_ELEMENTS:
                raise ModelError(f'"{x}" has more than {MAX_ELEMENTS:,} elements, the limit.')
