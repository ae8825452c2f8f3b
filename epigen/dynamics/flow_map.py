"""The flow map of a model, which takes a state to where it is some time later, and its derivatives."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from epigen.algebra.arrays import STEP, ArrayScope
from epigen.algebra.calculus import derivative
from epigen.algebra.functions import Lag
from epigen.analysis.conservation import conservation_laws, counters
from epigen.dynamics.smoothness import require_ordinary, smooth_parameters
from epigen.errors import AnalysisError, ArgumentError, SimulationError
from epigen.language.objects import by_name
from epigen.runtime.output.result import Result
from epigen.runtime.solver import Solver, quietly
from epigen.schemes import BUILT_IN, Method, Policy
from epigen.system import Periodic, System, T
from epigen.transforms.derivatives.tangents import change
from epigen.transforms.derivatives.variational import variational
from epigen.transforms.measurements import values_for
from epigen.transforms.unrolling import unrolled

Array = NDArray[Any]
#: The tolerance of every run. Newton's method on a run cannot converge below it.
RTOL = 1e-12
#: The most periods, or times in which the model changes, that a run may be asked to last.
MAX_SPAN = 1e9


def compiled(system: System, method: Method | Policy = BUILT_IN["auto"]) -> Solver:
    """Return a solver. The toolchain is imported here, since analysis alone never needs it."""
    from epigen.toolchain.pipeline import compile_solver

    return compile_solver(system, method)


class Solvers:
    """A model's own solver and those of its variational equations, each compiled when first needed."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.tangent = lru_cache(None)(self._tangent)

    @cached_property
    def plain(self) -> Solver:
        return compiled(self.system)

    def _tangent(self, parameters: tuple[str, ...] = ()) -> Solver:
        smooth = {x.name: x for x in smooth_parameters(self.system)}
        for name in set(parameters) - smooth.keys():
            raise AnalysisError(f'"{name}" is a table, or sets the moment of a jump, so there is no derivative in it.')
        return compiled(variational(self.system, [smooth[name] for name in parameters]))


def check_cycles(name: str, span: float, unit: float) -> None:
    if span > MAX_SPAN * unit:
        raise ArgumentError(
            f"{name} is more than {MAX_SPAN:,.0f} times the model's time scale of {unit:.3g}, the limit."
        )


def split(system: System, values: Mapping[Any, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return values as parameters and initial values."""
    given, states = values_for(system, by_name(values)), [x.name for x in system.states]
    return {k: v for k, v in given.items() if k not in states}, {k: v for k, v in given.items() if k in states}


def forcing_period(system: System, parameters: Mapping[str, Any]) -> float | None:
    """Return the least period of the forcing and the events, 1 for a map, or None if time plays no part."""
    values = {x: parameters[x.name] for x in system.parameters}
    periods = [system.expand(e.trigger.period) for e in system.events if isinstance(e.trigger, Periodic)]
    forced = [rate for rate in unrolled(system).rates.values() if rate.has(T)] if system.forced else []
    for x in system.parameters if forced else ():
        elements = np.broadcast_to(np.array(values[x], object), system.shape(x)).flat
        values |= {name: value for (name, _), value in zip(system.elements(x), elements, strict=True)}
    for part in (p for rate in forced for p in rate.atoms(sp.sin, sp.cos, sp.floor)):
        if (speed := derivative(part.args[0], T)) != 0 and speed.free_symbols <= values.keys():
            periods.append((1 if isinstance(part, sp.floor) else 2 * sp.pi) / speed)
    found = [period for e in periods if 0 < (period := abs(float(ArrayScope(values)(e)))) < math.inf]
    if system.discrete:
        found.append(1.0)
    if not found and not forced:
        return None
    common = _common_period(found)
    timed = any(system.expand(e.moment).has(T) for e in system.events if not isinstance(e.trigger, Periodic))
    if common is None or timed or not _repeat(forced, values, common):
        raise AnalysisError(
            "The rates depend on time, and no period was found in which they repeat. For R0 at one moment, give "
            '"t" a value.'
        )
    return common


def _common_period(periods: Sequence[float]) -> float | None:
    """Return the least common multiple of some periods, if their ratios are simple fractions."""
    ratios = [Fraction(period / periods[0]).limit_denominator(1000) for period in periods]
    if not ratios or not all(math.isclose(periods[0] * r, period) for r, period in zip(ratios, periods, strict=True)):
        return None
    return periods[0] * math.lcm(*(r.numerator for r in ratios)) / math.gcd(*(r.denominator for r in ratios))


def _repeat(rates: Sequence[sp.Expr], values: Mapping[sp.Symbol, Any], period: float) -> bool:
    """Return whether some rates are the same a period later, at a random state and many random times."""
    generator = np.random.default_rng(0)
    times = generator.uniform(0, 3 * period, 200) * np.geomspace(1, 100, 200)
    states = sorted({x for rate in rates for x in rate.atoms(sp.Symbol, Lag)} - values.keys(), key=str)
    point = {**values, **{x: generator.uniform(0.1, 0.2) for x in states}}
    now, later = (ArrayScope({**point, T: times + shift}) for shift in (0, period))
    return all(np.allclose(now(rate), later(rate), rtol=1e-8, atol=0, equal_nan=True) for rate in rates)


class FlowMap:
    """A model with values. A point is a vector of its states, without those that only tally."""

    def __init__(self, solvers: Solvers, values: Mapping[Any, Any] | None) -> None:
        self.solvers, self.system = solvers, solvers.system
        require_ordinary(self.system)
        self.parameters, self.initial = split(self.system, values)
        tallies = counters(self.system.rates)
        self.symbols = [x for x in self.system.states if x not in tallies]
        self.states = [x.name for x in self.symbols]
        first = solvers.plain.simulate([0], self.parameters, self.initial)
        self.parameters = first.parameters
        self.initial = {x: float(first[x][0]) for x in first.states}
        self.start = np.array([self.initial[x] for x in self.states])
        self.signed = np.array([self.system.ranges[x].low < 0 for x in self.symbols])

    @cached_property
    def period(self) -> float | None:
        return forcing_period(self.system, self.parameters)

    @cached_property
    def laws(self) -> Array:
        """The weights of the conserved sums, a row for each."""
        scope = self.scope(self.start)
        laws = [] if self.system.events else conservation_laws({x: self.system.rates[x] for x in self.symbols}, [T])
        return np.array([[scope(law.weights.get(x, sp.S.Zero)) for x in self.symbols] for law in laws]).reshape(
            -1, len(self.states)
        )

    def scope(self, point: Array) -> ArrayScope:
        values = {x: self.parameters[x.name] for x in self.system.parameters}
        return ArrayScope({**values, T: 0.0, **dict(zip(self.symbols, point, strict=True))})

    def rates(self, point: Array) -> Array:
        return np.array([self.scope(point)(self.system.rates[x]) for x in self.symbols])

    def time_scale(self) -> float:
        """Return 1 over the spectral radius of the Jacobian at the start, by complex-step derivatives."""
        steps = 1j * STEP * np.eye(len(self.states))
        jacobian = np.nan_to_num([np.imag(self.rates(self.start + step)) / STEP for step in steps])
        return 1 / (float(np.abs(np.linalg.eigvals(jacobian)).max()) or 1)

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.states, map(float, point), strict=True))

    def run(self, point: Array, times: Any, **options: Any) -> Result:
        initial = self.initial | self.named(point)
        return self.solvers.plain.simulate(times, self.parameters, initial, **self._accuracy(self.period), **options)

    def _accuracy(self, period: float | None) -> dict[str, Any]:
        """Return the options of a run in which no step passes over a season."""
        return {} if self.system.discrete else {"rtol": RTOL, "dt": period / 4 if period else None}

    def points(self, point: Array, times: Any) -> Array:
        run = self.run(point, times, keep=self.states)
        return np.column_stack([run[x] for x in self.states])

    def moved(
        self, point: Array, span: float, directions: Array, names: Sequence[str] = (), start: float = 0.0
    ) -> tuple[Array, Array]:
        """Return the point after a time, and what has become of changes: columns over the states and then `names`."""
        size = len(self.states)
        changes = {change(x).name: row for x, row in zip([*self.states, *names], directions, strict=True)}
        keys, options = list(changes), self._accuracy(self.period or span)
        with quietly():
            runs = self.solvers.tangent(tuple(names)).sweep(
                [start, start + span], self.parameters | {x: changes[x] for x in keys[size:]},
                self.initial | self.named(point) | {x: changes[x] for x in keys[:size]},
                keep=[*self.states, *keys[:size]], threads=1, **options,
            )  # fmt: skip
        for message in runs.errors.values():
            raise SimulationError(message)
        return np.array([runs[x][0, -1] for x in self.states]), np.array([runs[x][:, -1] for x in keys[:size]])
