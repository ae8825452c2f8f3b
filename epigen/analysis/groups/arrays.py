"""A model with groups, or one in discrete time with periodic events, as a function of one vector of all its states."""

import math
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epigen.algebra.arrays import STEP, ArrayScope
from epigen.algebra.functions import IndexSum, Item
from epigen.algebra.relaxation import conserved_rows, generic_point
from epigen.analysis.numbers import read_numbers
from epigen.errors import AnalysisError, ArgumentError
from epigen.runtime.inputs.table import Table
from epigen.runtime.inputs.values import as_numbers
from epigen.system import Periodic, System, T, symbol
from epigen.system.printing import event_text, text

Array = NDArray[Any]
#: The most steps after which the events of a model in discrete time must repeat.
MAX_PERIOD = 1_000
#: The most elements in a matrix's side.
MAX_SIZE = 3_000


class GroupScope(ArrayScope):
    """Each array has an axis for the members of a batch, and then one for every index."""

    def __init__(self, groups: "ArrayModel", values: Mapping[sp.Basic, Any]) -> None:
        super().__init__(values)
        self.groups = groups

    def evaluate(self, expr: sp.Basic) -> Any:
        groups = self.groups
        if isinstance(expr, IndexSum):
            axis, factors = groups.axes[expr.args[1]], [groups.padded(self(f)) for f in sp.Mul.make_args(expr.args[0])]
            factors.append(np.ones_like(self(expr.args[1])))
            used = [[k for k, n in enumerate(f.shape) if n > 1] for f in factors]
            left = sorted(set().union(*used) - {axis})
            total = np.einsum(
                *(x for f, own in zip(factors, used, strict=True) for x in (f.squeeze(), own)), left, optimize=True
            )
            return np.expand_dims(total, [k for k in range(groups.rank) if k not in left])
        if isinstance(expr, Item):
            x, *where = expr.args
            whole, inside = groups.own_axes(x, self(x)), np.array(True)
            places = [np.arange(len(whole)).reshape(-1, *[1] * (groups.rank - 1))]
            for position, index in zip(where, groups.indices[x], strict=True):
                k, span = groups.padded(self(position)).astype(int), groups.extents[index]
                inside = inside & (span.start <= k) & (k < span.stop)
                places.append(np.clip(k - span.start, 0, len(span) - 1))
            return np.where(inside, whole[tuple(places)], 0)
        return super().evaluate(expr)


def no_initial_values(states: Iterable[sp.Symbol]) -> ArgumentError:
    return ArgumentError(f"Give initial values for {', '.join(map(str, states))}: they fix the sizes of the groups.")


class ArrayModel:
    """`change` is the rates or, in discrete time, the change over one period of the events."""

    def __init__(self, system: System, values: Mapping[Any, Any]) -> None:
        self.system = system
        self.indices = system.indices
        self.extents = system.extents
        self.axes = {index: k for k, index in enumerate(self.extents, 1)}
        self.rank = len(self.axes) + 1
        self.fixed: dict[sp.Basic, Any] = {
            index: np.array(span, dtype=float).reshape([-1 if k == self.axes[index] else 1 for k in range(self.rank)])
            for index, span in self.extents.items()
        }
        given = read_numbers(system, values)
        self.fixed |= {x: GroupScope(self, self.fixed)(value) for x, value in system.defaults.items()}
        self.fixed |= {x: value if x in system.tables else self._given(x, value) for x, value in given.items()}
        # An element of an array is read from one that has them all.
        self.fixed |= {x: self.all_axes(x, self.own_axes(x, self.fixed[x])) for x in self.indices.keys() & self.fixed}
        self.initial_formulas = {
            x: value.xreplace({T: sp.S.Zero}) for x, value in system.initial.items() if x not in given
        }
        for x, value in self.initial_formulas.items():
            self.fixed[x] = GroupScope(self, self.fixed)(value)
        for bound in system.bounds:
            if not np.all(GroupScope(self, self.fixed)(system.expand(bound))):
                raise ArgumentError(f"The values break the bound {text(bound)}.")
        if missing := [x for x in system.states if x not in self.fixed]:
            raise no_initial_values(missing)
        self.start = self.packed({x: self.fixed.pop(x) for x in system.states}, 1)[0]
        ends = np.cumsum([system.size(x) for x in system.states])
        self.places = {x: np.arange(end - system.size(x), end) for x, end in zip(system.states, ends, strict=True)}
        self.periods = self._periods()
        self._changes = [{x: system.expand(v) for x, v in event.changes.items()} for event in system.events]
        self._seen: set[sp.Expr] = set()

    def parameter_values(self) -> dict[sp.Symbol, Array]:
        """Return the value of each parameter, with all its elements. A table counts only if it is a constant."""
        values = {x: self.fixed[x] for x in self.system.parameters}
        values |= {x: v.y[0] if len(v.x) == 1 else None for x, v in values.items() if isinstance(v, Table)}
        return {x: self.all_axes(x, self.own_axes(x, v)) for x, v in values.items() if v is not None}

    def with_parameters(self, values: Mapping[sp.Symbol, Array]) -> "ArrayModel":
        """Return the model with other values, as `parameter_values` gives them, and the same initial state."""
        other = copy(self)
        other.fixed, other._seen = {x: v for x, v in self.fixed.items() if x.is_Symbol}, set()
        other.fixed |= {x: Table([0], v.ravel()) if x in self.system.tables else v for x, v in values.items()}
        return other

    def constant(self, x: sp.Symbol, value: Any) -> sp.Symbol:
        """Return a name for a number or an array with the shape of a state."""
        self.fixed[name := symbol(f"constant@{x}")] = self._given(x, as_numbers(x.name, value))
        return name

    def _periods(self) -> dict[int, int]:
        periods = {}
        for k, event in enumerate(self.system.events):
            if isinstance(event.trigger, Periodic):
                period = float(GroupScope(self, self.fixed)(self.system.expand(event.trigger.period)).item())
                if not (self.system.discrete and period.is_integer() and event.changes.keys() <= self.places.keys()):
                    raise AnalysisError(f'The event "{event_text(event)}" keeps the model from coming to rest.')
                periods[k] = int(period)
        if math.lcm(*periods.values()) > MAX_PERIOD:
            raise AnalysisError(f"The events repeat only after more than {MAX_PERIOD:,} steps, the limit.")
        return periods

    def shape(self, x: sp.Symbol) -> tuple[int, ...]:
        return tuple(len(self.extents[i]) for i in self.indices.get(x, ()))

    def padded(self, value: Any) -> Array:
        return np.reshape(value, np.shape(value) or (1,) * self.rank)

    def _given(self, x: sp.Symbol, value: Any) -> Array:
        if np.shape(value) not in ((), self.shape(x)):
            raise ArgumentError(
                f'"{x}" has shape {self.shape(x)} in the model, and the value given has shape {np.shape(value)}.'
            )
        return self.all_axes(x, np.broadcast_to(value, (1, *self.shape(x))))

    def all_axes(self, x: sp.Symbol, batch: Array) -> Array:
        """Return values that have the axes of a name with those of all indices."""
        own = [0, *(self.axes[i] for i in self.indices.get(x, ()))]
        return np.moveaxis(batch.reshape(batch.shape + (1,) * (self.rank - len(own))), range(len(own)), own)

    def own_axes(self, x: sp.Symbol, value: Any) -> Array:
        own = [0, *(self.axes[i] for i in self.indices.get(x, ()))]
        moved = np.moveaxis(self.padded(value), own, range(len(own)))
        return np.broadcast_to(moved.reshape(moved.shape[: len(own)]), (len(moved), *self.shape(x)))

    def packed(self, values: Mapping[sp.Symbol, Any], count: int) -> Array:
        arrays = (np.broadcast_to(self.own_axes(x, values[x]), (count, *self.shape(x))) for x in self.system.states)
        return np.hstack([array.reshape(count, -1) for array in arrays])

    def unpacked(self, batch: Array) -> dict[sp.Symbol, Array]:
        return {x: self.all_axes(x, batch[:, at].reshape(-1, *self.shape(x))) for x, at in self.places.items()}

    def evaluate(self, exprs: Mapping[sp.Symbol, sp.Expr], states: Mapping[sp.Symbol, Array]) -> dict[sp.Symbol, Any]:
        scope = GroupScope(self, {**self.fixed, **states})
        values = {x: scope(expr) for x, expr in exprs.items()}
        if not self._seen.issuperset(exprs.values()):
            # What is free of the states need not be computed again.
            self._seen.update(exprs.values())
            self.fixed |= {part: v for part, v in scope.known.items() if part.free_symbols.isdisjoint(self.places)}
        return values

    def rates(self, batch: Array, rates: Mapping[sp.Symbol, sp.Expr]) -> Array:
        """Return the values of a formula for each state."""
        return self.packed(self.evaluate(rates, self.unpacked(batch)), len(batch))

    def change(self, batch: Array, rates: Mapping[sp.Symbol, sp.Expr] | None = None) -> Array:
        states, rates = self.unpacked(batch), rates or self.system.rates
        if not self.periods:
            return self.rates(batch, rates)
        following = {x: x + rate for x, rate in rates.items()}
        for step in range(1, math.lcm(*self.periods.values()) + 1):
            states = self.evaluate(following, states)
            for k in (k for k, period in self.periods.items() if step % period == 0):
                states |= self.evaluate(self._changes[k], states)
        return self.packed(states, len(batch)) - batch

    @property
    def non_negative(self) -> Array:
        return np.repeat([self.system.ranges[x].low >= 0 for x in self.places], list(map(len, self.places.values())))

    def linearised(self, point: Array, free: Array) -> tuple[Array, Array]:
        """Return the change of some elements, and its Jacobian in them."""
        _check_size(free)
        return self.change(point[None])[0, free], slopes(self.change, point, free)[free]

    def laws(self, free: Array, scale: Array) -> tuple[Array, Array]:
        """Return orthonormal rows that span the conserved sums of some elements, and rows that span the rest."""
        _check_size(free)
        # The rates and each event are taken alone, since over a whole period a point can grow by any factor.
        jumps = [{x: self._changes[k].get(x, x) - x for x in self.places} for k in self.periods]
        point, moves = generic_point(scale, free), [partial(self.rates, rates=f) for f in (self.system.rates, *jumps)]
        columns = [(slopes(move, point, free)[free], move(point[None])[0, free] / scale.max()) for move in moves]
        return conserved_rows(np.column_stack([part for pair in columns for part in pair]))

    def elements(self, states: Iterable[sp.Symbol]) -> NDArray[np.intp]:
        return np.concatenate([np.zeros(0, int), *(at for x, at in self.places.items() if x in set(states))])


def _check_size(elements: Array) -> None:
    if len(elements) > MAX_SIZE:
        raise AnalysisError(f"This needs a matrix of {len(elements):,} rows, and the limit is {MAX_SIZE:,}.")


def slopes(function: Callable[[Array], Array], point: Array, columns: NDArray[np.intp]) -> Array:
    """Return some columns of a Jacobian, by complex steps."""
    parts = [np.zeros((0, len(point)))]
    for chunk in np.array_split(columns, 1 + len(columns) * len(point) // 100_000) if len(columns) else ():
        batch = np.tile(point.astype(complex), (len(chunk), 1))
        batch[np.arange(len(chunk)), chunk] += 1j * STEP
        parts.append(function(batch).imag / STEP)
    if not np.isfinite(matrix := np.vstack(parts).T).all():
        raise AnalysisError("The rates have no derivative at a state that the search came to. Is a group empty?")
    return matrix
