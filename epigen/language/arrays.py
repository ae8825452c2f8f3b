"""The indices of each array of a model, and one expression for it from statements about its parts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epigen.errors import ModelError, no_such
from epigen.language.limits import MAX_ELEMENTS, MAX_INDICES
from epigen.language.syntax import Statement
from epigen.system import System
from epigen.system.indexing import OpenIndexing, free_indices

Positions = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Part:
    """A statement's value for the elements at `where`, each of which is a number or an index plus a number."""

    statement: Statement
    where: Positions
    value: sp.Expr


class Arrays(OpenIndexing):
    """Infers the indices of each name from its uses. A name without any is an array of no dimensions."""

    def __init__(self, names: Mapping[str, sp.Symbol]) -> None:
        super().__init__({}, {}, names, {})
        #: The range that each position of a name is used over, and is declared over.
        self._used: dict[sp.Symbol, list[range]] = {}
        self._declared: dict[sp.Symbol, list[range]] = {}
        #: The labels of each name, by position.
        self._labelled: dict[tuple[sp.Symbol, int], tuple[str, ...]] = {}

    def adopt(self, system: System) -> None:
        """Take over the indices of a system, in order to read an expression in its names."""
        self.extents.update(system.extents)
        self.labels.update(system.labels)
        self.indices.update(system.indices)
        for x in system.symbols.values():
            self.note_use(x, self.positions(x))

    def note_use(self, x: sp.Symbol, where: Sequence[sp.Expr]) -> None:
        if x in self.extents or len(where) > MAX_INDICES:
            raise ModelError(f'"{x}" is an index' if x in self.extents else f"a name has at most {MAX_INDICES} indices")
        self._widen(self._used, x, [self.span(position, shifted=False) for position in where])
        for k, position in enumerate(where):
            labels = self.labels.get(position.as_coeff_Add()[1])
            if labels and self._labelled.setdefault((x, k), labels) != labels:
                raise ModelError(f'"{x}" has other labels in this place elsewhere, from "{self._labelled[x, k][0]}" on')

    def note_declaration(self, x: sp.Symbol, where: Sequence[sp.Expr], shifted: bool) -> None:
        """Unless `shifted`, the array does not grow for a position like `i + 1`."""
        self.note_use(x, where)
        self._widen(self._declared, x, [self.span(position, shifted) for position in where])

    def _widen(self, known: dict[sp.Symbol, list[range]], x: sp.Symbol, spans: list[range]) -> None:
        if len(known.setdefault(x, spans)) != len(spans):
            raise ModelError(f'"{x}" has {len(known[x])} index(es) elsewhere, and {len(spans)} here')
        known[x] = [range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in zip(known[x], spans, strict=True)]

    def position_of(self, label: str) -> sp.Expr:
        positions = {labels.index(label) + 1 for labels in self.labels.values() if label in labels}
        if not positions:
            raise ModelError(no_such("label", label, dict.fromkeys(x for own in self.labels.values() for x in own)))
        if len(positions) > 1:
            raise ModelError(f'"{label}" is a label of several indices, in different places; write the number')
        return sp.Integer(positions.pop())

    def settle_indices(self) -> None:
        for x, spans in self._used.items():
            own: list[sp.Symbol] = []
            for k, span in enumerate(self._declared.get(x, spans)):
                labels = self._labelled.get((x, k), ())
                own.append(self.index_over(span, labels if span == range(1, len(labels) + 1) else (), own))
            if own:
                self.indices[x] = tuple(own)
            if math.prod(len(self.extents[i]) for i in own) > MAX_ELEMENTS:
                raise ModelError(f'"{x}" has more than {MAX_ELEMENTS:,} elements, the limit.')

    def check_bound(self, statement: Statement, value: sp.Basic, positions: Iterable[sp.Expr]) -> None:
        """Raise if a value has an index that none of the positions on the left has."""
        bound = {i for position in positions for i in position.free_symbols}
        if loose := [i for i in free_indices(value, {}, self.extents) if i not in bound]:
            raise statement.error(statement.tree, f'the index "{loose[0]}" is neither on the left nor summed over')

    def joined(self, x: sp.Symbol, parts: Sequence[Part], otherwise: sp.Expr | None) -> sp.Expr:
        """Return one expression for all the elements. A statement for fewer elements takes precedence."""
        for part in parts:
            self.check_bound(part.statement, part.value, part.where)
        if x not in self.indices:
            return self.shortened(parts[0].value)
        covered = sorted(((self._mask(x, part.where), part) for part in parts), key=lambda pair: pair[0].sum())
        for (first, _), (second, part) in combinations(covered, 2):
            if (first & second).any() and first.sum() == second.sum():
                raise part.statement.error(part.statement.tree, f'these elements of "{x}" are already given')
        cases = [self.matched(x, part.where, part.value) for _, part in covered]
        if np.any([mask for mask, _ in covered], axis=0).all():
            otherwise = cases.pop()[0]
        elif otherwise is None:
            statement = parts[0].statement
            raise statement.error(statement.tree, f'some elements of "{x}" are given here, and others nowhere')
        return self.shortened(sp.Piecewise(*cases, (otherwise, True)))

    def _mask(self, x: sp.Symbol, where: Positions) -> NDArray[np.bool_]:
        """Return which elements of an array lie at some positions."""
        spans = [self.extents[i] for i in self.indices[x]]
        mask = np.ones([len(span) for span in spans], dtype=bool)
        seen: dict[sp.Symbol, NDArray[np.intp]] = {}
        for position, values in zip(where, np.ix_(*spans), strict=True):
            offset, index = position.as_coeff_Add()
            reached = self.span(position, shifted=True)
            mask &= (reached.start <= values) & (values < reached.stop)
            if index != 0:
                mask &= seen.setdefault(index, values - int(offset)) == values - int(offset)
        return mask
