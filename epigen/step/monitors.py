"""Monitors: the parts of a model that a step must not outrun, although its error estimate would let it.

An error estimate sees the rates at a few points. A pulse is flat to rounding until the step is almost on it, and a
condition or an output has no part in the estimate at all. But the argument of such a function tells from afar how near
its feature is. A monitor is that argument, with a scale that shrinks towards the feature. Between neighbouring samples
of a step it may move by no more than its scale, so steps close in on the feature geometrically and cannot pass it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.functions import (
    Abs,
    DomainIntegral,
    HistoryLookup,
    IndexSum,
    Item,
    Larger,
    Lookup,
    MaxNorm,
    Smaller,
    choose,
    relation_gap,
)
from epigen.algebra.proofs.intervals import enclose
from epigen.step.control import rounding_error
from epigen.step.statements import ATOL, Step
from epigen.system import System, T
from epigen.transforms.method_of_lines import SemiDiscreteSystem

#: Beyond about this size of its argument, an exponential overflows or is 0.
EXPONENT_RANGE = 700
#: Up to this power, an expression is hardly narrower than its base.
LOW_POWER = 4
#: The scale of a monitor that sets no limit.
UNLIMITED = sp.Integer(10) ** 300
#: A condition that differs between the nodes of a grid is resolved to this share of its largest gap.
GRID_RESOLUTION = sp.Rational(1, 1000)


@dataclass(frozen=True)
class Monitor:
    value: sp.Expr
    scale: sp.Expr

    def indices(self, system: System) -> tuple[sp.Symbol, ...]:
        return system.indexing.free(sp.Tuple(self.value, self.scale))


@dataclass(frozen=True)
class Monitors:
    """Those of the rates and the switches, and the further ones that only the peaks of definitions need."""

    of_rates: tuple[Monitor, ...] = ()
    of_outputs: tuple[Monitor, ...] = ()

    def __iter__(self) -> Iterator[Monitor]:
        return iter((*self.of_rates, *self.of_outputs))

    def read_states(self, system: System) -> bool:
        return any(monitor.value.has(*system.states) for monitor in self)

    def vary_on_grid(self, system: System) -> bool:
        return any(system.varies_on_grid(monitor.value) for monitor in self)


def find_monitors(step: Step) -> Monitors:
    """Return the monitors of an adaptive step."""
    if step.control is None:
        return Monitors()
    system = step.system
    if isinstance(system, SemiDiscreteSystem) and system.continuous is not None:
        system = system.continuous
    finder = _MonitorFinder(system)
    rates = finder.new([*system.rates.values(), *(system.expand(end.value) for end in system.boundaries)], False)
    gaps = finder.new([switch.gap for switch in system.switches if switch.slope is None], True)
    # A field has no peak, and neither has what is compared with data.
    outputs = [] if system.data else [value.xreplace(system.past) for value in step.model.expansions.values()]
    return Monitors((*rates, *gaps), finder.new([value for value in outputs if not system.varies_on_grid(value)], True))


class _MonitorFinder:
    """An expression is `unseen` if error control does not follow it, so that even its gentle waves need monitors."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.varying = frozenset({T, *system.states})
        self._found: dict[Monitor, None] = {}
        self._visited: set[tuple[sp.Basic, bool]] = set()

    def new(self, exprs: Iterable[sp.Basic], unseen: bool) -> tuple[Monitor, ...]:
        """Return the monitors of some expressions that earlier ones did not have."""
        known = len(self._found)
        for expr in exprs:
            self._visit(expr, unseen)
        return tuple(self._found)[known:]

    def _visit(self, expr: sp.Basic, unseen: bool) -> None:
        if (expr, unseen) in self._visited or not self._varies(expr):
            return
        self._visited.add((expr, unseen))
        own = list(self._monitors(expr, unseen))
        self._found |= dict.fromkeys(own)
        for part in expr.args:
            self._visit(part, unseen or bool(own) or _is_denominator(expr))

    def _monitors(self, expr: sp.Basic, unseen: bool) -> Iterator[Monitor]:
        """Yield the monitors of the outermost operation."""
        if isinstance(expr, sp.exp | sp.sinh | sp.cosh):
            yield _exponential(expr.args[0])
        elif isinstance(expr, sp.tanh | sp.erf | sp.atan):
            yield Monitor(expr.args[0], 1 + Abs(expr.args[0]))
        elif isinstance(expr, sp.sin | sp.cos | sp.tan | sp.cot) and unseen:
            yield Monitor(expr.args[0], sp.S.One)
        elif expr.is_Pow:
            yield from self._of_power(expr, unseen)
        else:
            yield from self._of_jumps(expr)

    def _of_power(self, power: sp.Expr, unseen: bool) -> Iterator[Monitor]:
        base, exponent = power.args
        logarithm = _exponential(exponent * sp.log(Abs(base)))
        # A power of a state peaks where the state does, which error control follows.
        core = base.as_independent(*self.varying, as_Add=False)[1]
        followed = not unseen and (core.is_Symbol or isinstance(core, Item)) and self._is_posynomial(core)
        if self._varies(exponent):
            yield logarithm
        elif not followed:
            scale = choose(abs(exponent) > LOW_POWER, logarithm.scale, UNLIMITED)
            if scale != UNLIMITED:
                yield Monitor(logarithm.value, scale)
        if _is_denominator(power) and not self._is_posynomial(base):
            yield Monitor(base, Abs(base) + rounding_error(base))

    def _of_jumps(self, expr: sp.Basic) -> Iterator[Monitor]:
        """Yield the monitors of a jump or a kink that is no switch: one in an output, or at the nodes of a grid."""
        if isinstance(expr, sp.Max | sp.Min):
            yield from (self._towards_zero(argument - expr) for argument in expr.args)
        elif isinstance(expr, sp.Abs | sp.sign):
            yield self._towards_zero(expr.args[0])
        elif expr.is_Relational and expr.rel_op not in ("==", "!="):
            yield self._towards_zero(relation_gap(expr))
        elif isinstance(expr, sp.floor | sp.ceiling):
            (u,) = expr.args
            yield Monitor(u, Abs(u - sp.floor(u + sp.S.Half, evaluate=False)) + self._resolution(u, sp.S.One))
        elif isinstance(expr, Lookup) and not expr.args[2:]:
            start, end = expr.segment_ends()
            u, width = expr.args[1], Smaller(end - start, Abs(expr.args[1]))
            yield Monitor(u, Smaller(u - start, end - u) + self._resolution(u, width))

    def _towards_zero(self, gap: sp.Expr) -> Monitor:
        return Monitor(gap, Abs(gap) + self._resolution(gap, MaxNorm(gap)))

    def _resolution(self, value: sp.Expr, size: sp.Expr) -> sp.Expr:
        """Return how near to a jump is near enough. A grid has too many to go all the way to each."""
        return ATOL + rounding_error(value) + (GRID_RESOLUTION * size if self.system.varies_on_grid(value) else 0)

    def _is_posynomial(self, expr: sp.Expr) -> bool:
        """Return whether nothing cancels in an expression, so that it nears 0 only as its parts do."""
        if expr == T:
            return False
        if not self._varies(expr) or expr.is_Symbol or isinstance(expr, Item | HistoryLookup | sp.exp | sp.cosh):
            return enclose(expr, self.system.ranges).sign == 1
        if expr.is_Add or expr.is_Mul:
            return all(map(self._is_posynomial, expr.args))
        return (expr.is_Pow or isinstance(expr, IndexSum | DomainIntegral)) and self._is_posynomial(expr.args[0])

    def _varies(self, expr: sp.Basic) -> bool:
        return not expr.free_symbols.isdisjoint(self.varying)


def _is_denominator(expr: sp.Basic) -> bool:
    return bool(expr.is_Pow and expr.exp.could_extract_minus_sign())


def _exponential(u: sp.Expr) -> Monitor:
    """Return the monitor of `exp(u)`.

    A pulse may have its top at any `u`, since a factor can make up for it. Its width in `u` is then about the root of
    that, as for the densities of the gamma and von Mises distributions.
    """
    return Monitor(u, 1 + Larger(2 * sp.sqrt(Abs(u)), Abs(u) - EXPONENT_RANGE))
