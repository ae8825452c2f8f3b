"""`System`: a model as data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import sympy as sp

from epigen.algebra.functions import DomainIntegral, Item, Lag, MaxNorm
from epigen.algebra.products import subexpressions
from epigen.algebra.proofs.intervals import Interval
from epigen.system.dimensions import Age, Axis, Boundary, Dimension, Index, Space
from epigen.system.indexing import Indexing, OpenIndexing
from epigen.system.integrals import locally, outside_integrals
from epigen.system.ranges import axis_ranges, name_ranges
from epigen.system.records import Event, Flow, Switch, T, state_of
from epigen.system.time import Time


@dataclass(frozen=True)
class System:
    """States that change by their entry in `equations` plus their flows.

    Expressions stand as they were written, with definitions by name, and a definition names only earlier ones.
    In `initial`, a state stands for its own initial value, and again only earlier ones are named.

    The name of an array alone means its element at its own indices; `Item` is any other element, and is 0 outside
    the array. A flow runs once for each value of the indices in its changes.
    """

    name: str
    states: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    equations: Mapping[sp.Symbol, sp.Expr]
    flows: tuple[Flow, ...] = ()
    definitions: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    defaults: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    initial: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    bounds: tuple[sp.Rel, ...] = ()
    signed: frozenset[sp.Symbol] = frozenset()
    events: tuple[Event, ...] = ()
    description: str = ""
    _: KW_ONLY
    time: Time = Time.CONTINUOUS
    dimensions: tuple[Dimension, ...] = ()
    #: What each variable varies over: its indices and then, for a state that is a field, all the coordinates.
    domains: Mapping[sp.Symbol, tuple[sp.Symbol, ...]] = field(default_factory=dict)
    boundaries: tuple[Boundary, ...] = ()
    #: The usual argument of each parameter that is a table.
    tables: Mapping[sp.Symbol, sp.Symbol] = field(default_factory=dict)
    #: The formulas of states before the run.
    histories: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    #: The names in the equations that are the rates of reactions, and whether each is the net rate of two directions.
    #: Only a stochastic run reads them.
    reactions: Mapping[sp.Symbol, bool] = field(default_factory=dict)

    # ---- What transforms leave

    #: The states into which each Erlang stay was split, by the definition that is their sum.
    stages: Mapping[sp.Symbol, tuple[sp.Symbol, ...]] = field(default_factory=dict)
    #: What one individual adds to each state that is a concentration. Flows change it by multiples of that.
    units: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    #: The states that integrate a rate from one output to the next, for `incidence`. No rate depends on them.
    accumulators: tuple[sp.Symbol, ...] = ()
    #: The new values of some states after each output. Then no step passes an output.
    after_output: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    #: The states that sum up a rate whose terms cancel, as a gradient's do at a minimum. The error of each is measured
    #: against those terms. It may sum up an earlier one.
    quadratures: tuple[sp.Symbol, ...] = ()
    #: The inputs that have a value for each output time. Definitions and `after_output` may read them.
    data: tuple[sp.Symbol, ...] = ()
    #: The `HistoryLookup` that each `Lag` became.
    past: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    switches: tuple[Switch, ...] = ()
    #: For each event a value, written in the switches, at whose rises it fires.
    event_triggers: tuple[sp.Expr, ...] = ()
    #: The system and the text as declared, if this is their elaboration. `replace` drops it, so it is never stale.
    _origin: "tuple[System, str] | None" = field(default=None, init=False, repr=False, compare=False)

    def __hash__(self) -> int:
        """Transforms are cached by their argument."""
        return hash((self.name, self.states, self.parameters, *self.definitions))

    @property
    def declared(self) -> "System":
        """The system as it was written: with its stages as one state, every definition by name, and its measurements.

        Those are the definitions that hold an incidence or a distribution: see `transforms/measurements.py`.
        """
        return self._origin[0] if self._origin else self

    @property
    def source(self) -> str:
        """The text from which it was read, if it was."""
        return self._origin[1] if self._origin else ""

    def originating_in(self, declared: "System", source: str) -> "System":
        object.__setattr__(self, "_origin", (declared, source))
        return self

    @cached_property
    def measurement_parameters(self) -> tuple[str, ...]:
        """The names of the parameters that were declared, but that only measurements need and so this system lacks."""
        if not self._origin:
            return ()
        own = (x.name for x in self.declared.parameters if x.name not in self.symbols)
        return (*own, *self.declared.measurement_parameters)

    @cached_property
    def symbols(self) -> dict[str, sp.Symbol]:
        return {x.name: x for x in (*self.states, *self.parameters, *self.definitions)}

    # ---- Time and the other dimensions

    @property
    def discrete(self) -> bool:
        return self.time is Time.DISCRETE

    @property
    def whole_steps(self) -> bool:
        """Whether a step can never be shortened. With age, it is the spacing of the nodes."""
        return self.discrete or self.has_age

    @cached_property
    def extents(self) -> dict[sp.Symbol, range]:
        """The values of each index."""
        return {d.symbol: d.values for d in self.dimensions if isinstance(d, Index)}

    @cached_property
    def labels(self) -> dict[sp.Symbol, tuple[str, ...]]:
        return {d.symbol: d.labels for d in self.dimensions if isinstance(d, Index) and d.labels}

    @cached_property
    def indices(self) -> dict[sp.Symbol, tuple[sp.Symbol, ...]]:
        """The indices of each array."""
        found = {x: tuple(i for i in domain if i in self.extents) for x, domain in self.domains.items()}
        return {x: own for x, own in found.items() if own}

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(d for d in self.dimensions if isinstance(d, Axis))

    @cached_property
    def coordinates(self) -> tuple[sp.Symbol, ...]:
        return tuple(axis.coordinate for axis in self.axes)

    @cached_property
    def fields(self) -> tuple[sp.Symbol, ...]:
        """The states that have a value at each node of the axes."""
        return tuple(x for x in self.states if not set(self.coordinates).isdisjoint(self.domains.get(x, ())))

    @property
    def has_groups(self) -> bool:
        return bool(self.extents)

    @property
    def has_space(self) -> bool:
        return any(isinstance(axis, Space) for axis in self.axes)

    @property
    def has_age(self) -> bool:
        return any(isinstance(axis, Age) for axis in self.axes)

    @property
    def age(self) -> Axis:
        return next(axis for axis in self.axes if isinstance(axis, Age))

    def axis(self, coordinate: sp.Symbol) -> Axis:
        return self.axes[self.coordinates.index(coordinate)]

    def boundary(self, coordinate: sp.Symbol, side: int, state: sp.Symbol) -> Boundary:
        listed = (b for b in self.boundaries if (b.coordinate, b.side, b.state) == (coordinate, side, state))
        return next(listed, Boundary(coordinate, side, state, False, sp.S.Zero))

    @cached_property
    def indexing(self) -> Indexing:
        return Indexing(self.indices, self.extents, self.symbols, self.labels)

    def open_indexing(self) -> OpenIndexing:
        """Return an indexing for a transform that may need new indices. `with_indices_of` takes those over."""
        return OpenIndexing(self.indices, self.extents, {*self.symbols, *map(str, self.coordinates)}, self.labels)

    def with_indices_of(self, indexing: Indexing) -> "System":
        return replace(self, dimensions=(*indexing.dimensions, *self.axes))

    def shape(self, x: sp.Symbol) -> tuple[int, ...]:
        return tuple(len(self.extents[i]) for i in self.indices.get(x, ()))

    def group_names(self, x: sp.Symbol) -> list[Sequence[str] | range]:
        """Return for each index of an array its labels, or else its values."""
        return [self.labels.get(i, self.extents[i]) for i in self.indices.get(x, ())]

    def size(self, x: sp.Symbol) -> int:
        """Return how many numbers a name stands for, apart from the nodes of a grid."""
        return math.prod(self.shape(x))

    def flow_size(self, flow: Flow) -> int:
        """Return for how many values of its indices a flow runs."""
        return math.prod(len(self.extents[i]) for i in self.indexing.over(flow))

    def elements(self, x: sp.Symbol) -> list[tuple[sp.Symbol, dict[sp.Symbol, int]]]:
        return self.indexing.elements(x)

    def at(self, expr: sp.Basic, place: Mapping[sp.Symbol, int]) -> sp.Basic:
        return self.indexing.at(expr, place)

    def varies_on_grid(self, expr: sp.Basic) -> bool:
        """Return whether an expression without definitions differs between the nodes."""
        return bool(self.axes) and not outside_integrals(expr).isdisjoint({*self.fields, *self.coordinates})

    def is_scalar(self, expr: sp.Basic) -> bool:
        """Return whether an expression without definitions is one number, and not one for each group or node."""
        return not (self.varies_on_grid(expr) or self.indexing.free(expr))

    def overall(self, expr: sp.Expr) -> sp.Expr:
        """Return one number for an expression that is never negative: its largest over the nodes and the groups."""
        return MaxNorm(expr) if self.dimensions else expr

    # ---- Expressions

    @cached_property
    def expansions(self) -> dict[sp.Symbol, sp.Expr]:
        """Each definition in states, parameters and time alone."""
        done: dict[sp.Symbol, sp.Expr] = {}
        for name, value in self.definitions.items():
            done[name] = self._plain(value.xreplace(done))
        return done

    def expand(self, expr: sp.Basic) -> sp.Basic:
        """Return `expr` with the definitions substituted, and delays taken down to the states."""
        return self._plain(expr.xreplace(self.expansions))

    def _plain(self, expr: sp.Basic) -> sp.Basic:
        return expr.replace(Lag, lambda inner, delay: delayed(inner, delay, self.states)) if self._delays else expr

    @cached_property
    def _delays(self) -> bool:
        return any(expr.has(Lag) for expr in self.expressions())

    def with_lags_as(self, values: Mapping[sp.Expr, sp.Expr]) -> "System":
        return (
            self.mapped(lambda expr: self.expand(expr).xreplace(values) if expr.has(Lag) else expr) if values else self
        )

    @cached_property
    def written_rates(self) -> dict[sp.Symbol, sp.Expr]:
        """Each state's rate of change, with definitions by name."""
        terms = {x: [self.equations.get(x, sp.S.Zero)] for x in self.states}
        for flow in self.flows:
            for element in flow.changes:
                terms[state_of(element)].append(self.contribution(flow, element))
        return {x: sp.Add(*parts) for x, parts in terms.items()}

    def contribution(self, flow: Flow, element: sp.Expr) -> sp.Expr:
        """Return what a flow adds to the rate of a state through one key of its changes."""
        if self.has_groups:
            return self.indexing.contribution(flow, element)
        return self.unit(element) * flow.changes[element] * flow.rate

    @cached_property
    def changed_by_events(self) -> frozenset[sp.Symbol]:
        """The states and the parameters to which some event assigns."""
        return frozenset(x for event in self.events for x in event.changes)

    @cached_property
    def changed_by_flows(self) -> frozenset[sp.Symbol]:
        """The states that the declared flows change. In a Markov chain they are the counts."""
        return frozenset(state_of(x) for flow in self.flows for x in flow.changes)

    def unit(self, element: sp.Expr) -> sp.Expr:
        return self.units.get(element, sp.S.One)

    @cached_property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        """Each state's rate of change, in states, parameters and time alone."""
        return {x: self.expand(rate) for x, rate in self.written_rates.items()}

    @property
    def right_sides(self) -> dict[sp.Symbol, sp.Expr]:
        """Each state's derivative or, in discrete time, its value one step later."""
        return {x: self.time.equation(x, rate)[1] for x, rate in self.rates.items()}

    @cached_property
    def births(self) -> dict[sp.Symbol, sp.Expr]:
        """The density at the lowest age of each state that has an age."""
        return {
            x: locally(self.expand(self.boundary(age.coordinate, -1, x).value), {age.coordinate: age.low})
            for age in self.axes
            if isinstance(age, Age)
            for x in self.fields
        }

    @cached_property
    def integrals(self) -> list[sp.Expr]:
        """The integrals in the rates and the boundaries, the inner ones first."""
        ends = [self.expand(boundary.value) for boundary in self.boundaries]
        parts = subexpressions([*self.rates.values(), *ends]) if self.axes else []
        found = [part for part in parts if isinstance(part, DomainIntegral)]
        return sorted(found, key=lambda integral: len(integral.atoms(DomainIntegral)))

    def expressions(self) -> list[sp.Basic]:
        """Return all that a run evaluates as it goes, as it was written."""
        return [*self.equations.values(), *(flow.rate for flow in self.flows), *self._besides_rates()]

    def written(self) -> list[sp.Basic]:
        """As `expressions`, with each state's equation and flows summed."""
        return [*self.written_rates.values(), *self._besides_rates()]

    def _besides_rates(self) -> list[sp.Basic]:
        events = [part for event in self.events for part in (event.moment, *event.changes.values())]
        ends = [boundary.value for boundary in self.boundaries]
        return [*self.definitions.values(), *events, *ends, *self.after_output.values()]

    @cached_property
    def lags(self) -> list[sp.Expr]:
        """The delayed values."""
        exprs = map(self.expand, self.written()) if self._delays else ()
        return sorted({lag for expr in exprs for lag in expr.atoms(Lag)}, key=sp.default_sort_key)

    @cached_property
    def forced(self) -> bool:
        """Whether a rate depends on time."""
        return any(T in rate.free_symbols for rate in self.rates.values())

    @cached_property
    def ranges(self) -> dict[sp.Symbol, Interval]:
        """Where each state, parameter and coordinate lies, as far as simple bounds tell."""
        ranges = name_ranges(self.states, self.parameters, self.signed, [self.expand(b) for b in self.bounds])
        return ranges | axis_ranges(self.axes, ranges)

    def with_rates(self, change: Callable[[sp.Basic], sp.Basic]) -> "System":
        """Return the system with `change` applied to the expressions that a scheme evaluates."""
        return replace(
            self,
            equations={x: change(rate) for x, rate in self.equations.items()},
            flows=tuple(flow.mapped(change) for flow in self.flows),
            boundaries=tuple(replace(boundary, value=change(boundary.value)) for boundary in self.boundaries),
        )

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> "System":
        """Return the system with `change` applied to each of its expressions."""
        return replace(
            self.with_rates(change),
            definitions={x: change(value) for x, value in self.definitions.items()},
            initial={x: change(value) for x, value in self.initial.items()},
            histories={x: change(value) for x, value in self.histories.items()},
            after_output={x: change(value) for x, value in self.after_output.items()},
            units={x: change(value) for x, value in self.units.items()},
            dimensions=tuple(d.mapped(change) if isinstance(d, Axis) else d for d in self.dimensions),
            bounds=tuple(map(change, self.bounds)),
            events=tuple(event.mapped(change) for event in self.events),
        )


def delayed(expr: sp.Expr, delay: sp.Expr, states: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Return an expression at `t - delay`, with `Lag` on nothing but states, their elements and integrals."""
    elements = [item for item in expr.atoms(Item) if item.args[0] in states]
    earlier = {x: Lag(x, delay) for x in (*states, *elements, *expr.atoms(DomainIntegral))}
    earlier |= {lag: Lag(lag.args[0], lag.args[1] + delay) for lag in expr.atoms(Lag)}
    return expr.xreplace({T: T - delay, **earlier})
