"""A model as data."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import sympy as sp

from epigen.algebra.functions import DomainIntegral, Item, Lag, relation_gap
from epigen.algebra.proofs.intervals import NON_NEGATIVE, POSITIVE, REAL, Interval

if TYPE_CHECKING:
    from epigen.system.space import Axis, Boundary

T = sp.Symbol("t", real=True)
DT = sp.Symbol("dt", positive=True)
#: Values by name or by symbol.
Named = Mapping[Any, Any]


def symbol(name: str) -> sp.Symbol:
    """Return the symbol for a name. It has no sign, so that sympy never simplifies by assuming one.

    Symbols of epigen's own have a character in their name that users' names cannot have.
    """
    return sp.Symbol(name, real=True)


def next_value(state: sp.Symbol) -> sp.Symbol:
    """Return the symbol for a state's value one step later."""
    return symbol(f"next({state.name})")


def state_of(element: sp.Expr) -> sp.Symbol:
    """Return the state that a key of `Flow.changes` is, or is an element of."""
    return element.args[0] if isinstance(element, Item) else element


@dataclass(frozen=True)
class Flow:
    """A rate, and by how much one unit of it changes each state. In groups a state may be an `Item` of an array."""

    rate: sp.Expr
    changes: Mapping[sp.Expr, sp.Expr]

    @classmethod
    def between(cls, source: sp.Expr | None, target: sp.Expr | None, rate: sp.Expr) -> "Flow":
        """Return a movement from one state to another. A birth has no source and a death has no target."""
        ends = ((source, sp.S.NegativeOne), (target, sp.S.One))
        return cls(rate, {x: change for x, change in ends if x is not None and source != target})

    @property
    def sources(self) -> tuple[sp.Expr, ...]:
        return tuple(x for x, change in self.changes.items() if change < 0)

    @property
    def targets(self) -> tuple[sp.Expr, ...]:
        return tuple(x for x, change in self.changes.items() if change > 0)

    @property
    def source(self) -> sp.Expr | None:
        """The state that a movement leaves, or None for a birth."""
        return next(iter(self.sources), None)

    @property
    def target(self) -> sp.Expr | None:
        """The state that a movement enters, or None for a death."""
        return next(iter(self.targets), None)

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> "Flow":
        return Flow(change(self.rate), self.changes)

    def movements(self) -> list["Flow"]:
        """Return flows with one source and one target at most that add up to this one, pairing states in order."""
        left, found = {x: abs(change) for x, change in self.changes.items()}, []
        for source, target in product((*self.sources, None), (*self.targets, None)):
            if amount := min((left[x] for x in (source, target) if x is not None), default=0):
                found.append(Flow.between(source, target, amount * self.rate))
                left |= {x: left[x] - amount for x in (source, target) if x is not None}
        return found

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle may hold a flow as its source, target and rate.
        self.__dict__.update(state if "changes" in state else vars(Flow.between(**state)))


@dataclass(frozen=True)
class Triggered:
    """The moments at which a condition turns from false to true. With `at_start` it counts as false before the run."""

    condition: sp.Basic
    at_start: bool = False


@dataclass(frozen=True)
class Periodic:
    """The multiples of a period."""

    period: sp.Expr


@dataclass(frozen=True)
class Event:
    """Changes to states and parameters. All new values are computed before any is assigned."""

    trigger: Triggered | Periodic
    changes: Mapping[sp.Symbol, sp.Expr]

    @property
    def moment(self) -> sp.Basic:
        """The period or the condition."""
        return self.trigger.period if isinstance(self.trigger, Periodic) else self.trigger.condition

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> "Event":
        trigger = self.trigger
        return Event(
            Periodic(change(trigger.period))
            if isinstance(trigger, Periodic)
            else replace(trigger, condition=change(trigger.condition)),
            {target: change(value) for target, value in self.changes.items()},
        )


class _Unstructured:
    """What space, age and groups add to a system, for one that has none of them."""

    axes: tuple["Axis", ...] = ()
    boundaries: tuple["Boundary", ...] = ()
    indices: Mapping[sp.Symbol, tuple[sp.Symbol, ...]] = MappingProxyType({})
    extents: Mapping[sp.Symbol, range] = MappingProxyType({})


@dataclass(frozen=True)
class System(_Unstructured):
    """A system of differential equations in time, or if `discrete`, of changes from one step to the next.

    A state changes by its entry in `equations` plus its flows. Expressions stand as they were
    written, with definitions by name, and a definition names only earlier ones. In `initial`, a
    state stands for its own initial value, and again only earlier ones are named.

    `tables` gives the usual argument of each parameter that is a table, and `histories` the formulas of
    states before the run. Once delays have been turned into `HistoryLookup`, `past` says what became of each.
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
    discrete: bool = False
    tables: Mapping[sp.Symbol, sp.Symbol] = field(default_factory=dict)
    histories: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    #: The initial values and the histories with definitions by name, if they were read from text.
    spelled: tuple[Mapping[sp.Symbol, sp.Expr], Mapping[sp.Symbol, sp.Expr]] = field(default=({}, {}), compare=False)
    past: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)

    @cached_property
    def symbols(self) -> dict[str, sp.Symbol]:
        return {x.name: x for x in (*self.states, *self.parameters, *self.definitions)}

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
        ends = [end.value for end in self.boundaries]
        return any(expr.has(Lag) for expr in (*System.written(self), *ends))

    def with_lags_as(self, values: Mapping[sp.Expr, sp.Expr]) -> "System":
        return self.mapped(lambda expr: self.expand(expr).xreplace(values) if expr.has(Lag) else expr)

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
        return flow.changes[element] * flow.rate

    @cached_property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        """Each state's rate of change, in states, parameters and time alone."""
        return {x: self.expand(rate) for x, rate in self.written_rates.items()}

    @property
    def next_values(self) -> dict[sp.Symbol, sp.Expr]:
        """In discrete time, each state one step later."""
        return {x: x + rate for x, rate in self.rates.items()}

    @property
    def whole_steps(self) -> bool:
        """Whether a step can never be shortened."""
        return self.discrete

    def written(self) -> list[sp.Basic]:
        """Return all that a run evaluates as it goes."""
        events = [(event.moment, *event.changes.values()) for event in self.events]
        return [*self.written_rates.values(), *self.definitions.values(), *(e for parts in events for e in parts)]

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
        """Where each state and parameter lies, as far as bounds on one name at a time tell.

        Parameters are positive and states non-negative, unless they are signed or have a lower bound.
        A bound between parameters, like `a > b`, gives the sign of `a - b` and of `b - a`.
        """
        return self._ranges_of_names()

    def _ranges_of_names(self) -> dict[sp.Symbol, Interval]:
        stated: dict[sp.Symbol, Interval] = {}
        for bound in self.bounds:
            if simple := simple_bound(self.expand(bound)):
                stated[simple[0]] = stated.get(simple[0], REAL) & simple[1]
        ranges = {DT: POSITIVE}
        for names, usual in ((self.states, NON_NEGATIVE), (self.parameters, POSITIVE)):
            for x in names:
                given = stated.get(x, REAL)
                free = x in self.signed or given.low != REAL.low or given.high <= 0
                ranges[x] = given if free else given & usual
        for bound in map(self.expand, self.bounds):
            if len(bound.free_symbols) > 1 and bound.free_symbols <= set(self.parameters):
                gap, strict = relation_gap(bound), bound.rel_op in "<>"
                if gap.is_Add:
                    ranges[gap] = Interval(low=Fraction(0), low_open=strict)
                    ranges[-gap] = Interval(high=Fraction(0), high_open=strict)
        return ranges

    @property
    def coordinates(self) -> tuple[sp.Symbol, ...]:
        """What the states depend on besides time."""
        return ()

    @cached_property
    def uniform(self) -> "System":
        """The ordinary equations that analysis works on. With delays, those of the constant solutions."""
        return self.with_lags_as({lag: lag.args[0] for lag in self.lags}) if self.lags else self

    def size(self, x: sp.Symbol) -> int:  # noqa: ARG002
        """Return how many numbers a name stands for, apart from the nodes of a grid."""
        return 1

    def is_scalar(self, expr: sp.Basic) -> bool:  # noqa: ARG002
        """Return whether an expression is one number, and not one for each group."""
        return True

    def overall(self, expr: sp.Expr) -> sp.Expr:
        """Return one number for an expression that is never negative: its largest over the nodes or the groups."""
        return expr

    def with_rates(self, change: Callable[[sp.Basic], sp.Basic]) -> "System":
        """Return the system with `change` applied to the expressions that a scheme evaluates."""
        return replace(
            self,
            equations={x: change(rate) for x, rate in self.equations.items()},
            flows=tuple(flow.mapped(change) for flow in self.flows),
        )

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> "System":
        """Return the system with `change` applied to each of its expressions."""
        return replace(
            self.with_rates(change),
            definitions={x: change(value) for x, value in self.definitions.items()},
            initial={x: change(value) for x, value in self.initial.items()},
            histories={x: change(value) for x, value in self.histories.items()},
            spelled=tuple({x: change(value) for x, value in part.items()} for part in self.spelled),  # type: ignore[arg-type]
            bounds=tuple(map(change, self.bounds)),
            events=tuple(event.mapped(change) for event in self.events),
        )


def delayed(expr: sp.Expr, delay: sp.Expr, states: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Return an expression at `t - delay`, with `Lag` on nothing but states and integrals."""
    earlier = {x: Lag(x, delay) for x in (*states, *expr.atoms(DomainIntegral))}
    earlier |= {lag: Lag(lag.args[0], lag.args[1] + delay) for lag in expr.atoms(Lag)}
    return expr.xreplace({T: T - delay, **earlier})


def simple_bound(bound: sp.Basic) -> tuple[sp.Symbol, Interval] | None:
    """Return the name and the interval of a bound like `2*x < 1`, or None for any other."""
    if len(bound.free_symbols) != 1:
        return None
    (x,) = bound.free_symbols
    offset, varying = relation_gap(bound).as_coeff_Add()
    slope, rest = varying.as_coeff_Mul()
    if rest != x:
        return None
    end, strict = Fraction(*map(int, (-offset / slope).as_numer_denom())), bound.rel_op in "<>"
    return x, Interval(low=end, low_open=strict) if slope > 0 else Interval(high=end, high_open=strict)
