"""A model without axes as a function of one vector of all its states. Jacobians come from complex steps."""

import math
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epigen.algebra.arrays import STEP, ArrayScope
from epigen.algebra.functions import IndexProduct, IndexSum, Item, Lag, Lookup
from epigen.algebra.relaxation import conserved_rows, generic_point
from epigen.analysis.numbers import no_initial_values, read_numbers, restless
from epigen.errors import AnalysisError, ArgumentError
from epigen.runtime.inputs.arguments import as_numbers
from epigen.runtime.inputs.table import Table
from epigen.system import Periodic, System, T, symbol
from epigen.system.printing import text
from epigen.system.records import state_of

Array = NDArray[Any]
#: The most steps after which the events of a model in discrete time must repeat.
MAX_PERIOD = 1_000
#: The most elements in a matrix's side.
MAX_SIZE = 3_000
#: The most elements among which the roots of delay equations are sought. Beyond it the collocation is too coarse.
MAX_DELAYED = 200


class GroupScope(ArrayScope):
    """Each array has an axis for the members of a batch, and then one for every index."""

    def __init__(self, model: "ArrayModel", values: Mapping[sp.Basic, Any]) -> None:
        super().__init__(values)
        self.model = model

    def evaluate(self, expr: sp.Basic) -> Any:
        model = self.model
        if isinstance(expr, IndexSum):
            axis, factors = model.axes[expr.args[1]], [model.padded(self(f)) for f in sp.Mul.make_args(expr.args[0])]
            factors.append(np.ones_like(self(expr.args[1])))
            used = [[k for k, n in enumerate(f.shape) if n > 1] for f in factors]
            left = sorted(set().union(*used) - {axis})
            total = np.einsum(
                *(x for f, own in zip(factors, used, strict=True) for x in (f.squeeze(), own)), left, optimize=True
            )
            return np.expand_dims(total, [k for k in range(model.rank) if k not in left])
        if isinstance(expr, IndexProduct):
            factors = model.padded(self(expr.args[0])) * np.ones_like(self(expr.args[1]))
            return np.prod(factors, axis=model.axes[expr.args[1]], keepdims=True)
        if isinstance(expr, Lookup):
            return self(expr.args[0]) + self.from_tables(expr.args[0], self(expr.args[1]))
        if isinstance(expr, Lag):
            value = self(expr.args[0])
            return np.real(value) + 1j * np.imag(value) * model.lag_weight(np.real(self(expr.args[1])))
        if isinstance(expr, Item):
            x, *where = expr.args
            whole, inside = model.own_axes(x, self(x)), np.array(True)
            places = [np.arange(len(whole)).reshape(-1, *[1] * (model.rank - 1))]
            for position, index in zip(where, model.indices[x], strict=True):
                k, span = model.padded(self(position)).astype(int), model.extents[index]
                inside = inside & (span.start <= k) & (k < span.stop)
                places.append(np.clip(k - span.start, 0, len(span) - 1))
            return np.where(inside, whole[tuple(places)], 0)
        return super().evaluate(expr)

    def numbered(self, element: sp.Expr) -> Array:
        """Return which element of its array a name or an `Item` reads, counted from 1, or 0 outside the array."""
        model, x = self.model, state_of(element)
        numbers = model.all_axes(x, np.arange(1, model.system.size(x) + 1).reshape(1, *model.shape(x)))
        return np.asarray(GroupScope(model, {**{i: self(i) for i in model.extents}, x: numbers})(element))

    def from_tables(self, element: sp.Expr, point: Any) -> Any:
        """Return the values at a point of those elements that are tables and not constants, and else 0."""
        tables, numbers = self.model.tables[state_of(element)], self.numbered(element)
        return sum(np.where(numbers == number, table(point), 0) for number, table in tables.items())


class ArrayModel:
    """`change` is the rates or, in discrete time, the change over one period of the events.

    `system` has no delays. If it stands for a model that has, `delayed` is that model. `fixed` holds the values of all
    but the states; that of a table is the constant given in its place, or 0 for the elements that are in `tables`.
    """

    def __init__(self, system: System, values: Mapping[Any, Any], delayed: System | None = None) -> None:
        self.system, self.delayed = system, delayed
        #: By what a change of a delayed value is multiplied, as a function of the delay.
        self.lag_weight: Callable[[Array], Any] = np.ones_like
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
        self.tables: dict[sp.Symbol, dict[int, Table]] = {x: {} for x in system.tables}
        for x in system.tables.keys() & given.keys():
            parts = [v.y[0] if isinstance(v, Table) and len(v.x) == 1 else v for v in np.ravel(given[x])]
            self.tables[x] = {k: part for k, part in enumerate(parts, 1) if isinstance(part, Table)}
            given[x] = np.reshape([0.0 if isinstance(part, Table) else part for part in parts], self.shape(x))
        self.fixed |= {x: self._given(x, value) for x, value in given.items()}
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
        constants = [x for x in self.system.parameters if not self.tables.get(x)]
        return {x: self.all_axes(x, self.own_axes(x, self.fixed[x])) for x in constants}

    def with_parameters(self, values: Mapping[sp.Symbol, Array]) -> "ArrayModel":
        """Return the model with other values, as `parameter_values` gives them, and the same initial state."""
        other = copy(self)
        other.fixed, other._seen = {x: v for x, v in self.fixed.items() if x.is_Symbol}, set()
        other.fixed |= values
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
                    raise restless(event)
                periods[k] = int(period)
        if math.lcm(*periods.values()) > MAX_PERIOD:
            raise AnalysisError(f"The events repeat only after more than {MAX_PERIOD:,} steps, the limit.")
        if periods and self.delayed is not None:
            raise AnalysisError("This is not derived for a model with both delays and periodic events.")
        return periods

    def shape(self, x: sp.Symbol) -> tuple[int, ...]:
        return self.system.shape(x)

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
        return self.change(point[None])[0, free], jacobian_columns(self.change, point, free)[free]

    def lag_jacobian(self, point: Array, free: Array, weight: Callable[[Array], Any]) -> Array:
        """Return the sum, over the delays, of the Jacobian in the values that long ago times the delay's weight."""
        assert self.delayed is not None

        def jacobian(lag_weight: Callable[[Array], Any]) -> Array:
            weighted = copy(self)
            weighted.lag_weight = lag_weight
            return jacobian_columns(partial(weighted.rates, rates=rates), point, free)[free]

        rates = self.delayed.rates
        return np.asarray(jacobian(weight) - jacobian(np.zeros_like))

    def delayed_jacobians(self, point: Array, free: Array) -> dict[float, Array]:
        """Return the Jacobian among some elements as they were each delay ago, on a constant solution."""
        assert self.delayed is not None
        scope = GroupScope(self, self.fixed)
        delays = {float(delay) for lag in self.delayed.lags for delay in np.ravel(scope(lag.args[1]))} - {0.0}
        found = {delay: self.lag_jacobian(point, free, partial(np.equal, delay)) for delay in sorted(delays)}
        whole = jacobian_columns(partial(self.rates, rates=self.delayed.rates), point, free)[free]
        return {0.0: whole - sum(found.values()), **found}

    def laws(self, free: Array, scale: Array) -> tuple[Array, Array]:
        """Return orthonormal rows that span the conserved sums of some elements, and rows that span the rest."""
        _check_size(free)
        # The rates and each event are taken alone, since over a whole period a point can grow by any factor.
        jumps = [{x: self._changes[k].get(x, x) - x for x in self.places} for k in self.periods]
        point, moves = generic_point(scale, free), [partial(self.rates, rates=f) for f in (self.system.rates, *jumps)]
        columns = [
            (jacobian_columns(move, point, free)[free], move(point[None])[0, free] / scale.max()) for move in moves
        ]
        return conserved_rows(np.column_stack([part for pair in columns for part in pair]))

    def elements(self, states: Iterable[sp.Symbol]) -> NDArray[np.intp]:
        return np.concatenate([np.zeros(0, int), *(at for x, at in self.places.items() if x in set(states))])


def _check_size(elements: Array) -> None:
    if len(elements) > MAX_SIZE:
        raise AnalysisError(f"This needs a matrix of {len(elements):,} rows, and the limit is {MAX_SIZE:,}.")


def jacobian_columns(function: Callable[[Array], Array], point: Array, columns: NDArray[np.intp]) -> Array:
    """Return some columns of a Jacobian, by complex steps."""
    parts = [np.zeros((0, len(point)))]
    for chunk in np.array_split(columns, 1 + len(columns) * len(point) // 100_000) if len(columns) else ():
        batch = np.tile(point.astype(complex), (len(chunk), 1))
        batch[np.arange(len(chunk)), chunk] += 1j * STEP
        parts.append(function(batch).imag / STEP)
    if not np.isfinite(matrix := np.vstack(parts).T).all():
        raise AnalysisError("The rates have no derivative at a state that the search came to. Is a group empty?")
    return matrix
