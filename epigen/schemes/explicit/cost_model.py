"""The time that an explicit method needs for a run, from which `auto` and `taylor` choose.

It is the time of a step, in multiplications, times the number of steps. A step takes its arithmetic plus its
latency. Its length is limited by accuracy while the solution changes, and by stability once that has settled.
The constants were fitted to models of the catalogue and to random ones; the benchmark `choices` checks them on others.
"""

from dataclasses import dataclass

from epigen.algebra.products import subexpressions
from epigen.schemes.explicit import dop853
from epigen.system import System, T

#: The tolerance for which the choice is made: between the default and what is usual for many runs.
TOLERANCE = 1e-8
#: The radius of convergence of a solution, in units of the model's fastest time. With it, a run that settles takes
#: about as many steps before as after.
RADIUS = 50
#: The latency of the control of a step, of a term of a series, and of a stage of a Runge-Kutta method.
CONTROL_LATENCY, TERM_LATENCY, STAGE_LATENCY = 250, 40, 60
#: A call of the maths library.
LIBRARY_CALL = 40
#: The evaluations of the rates in a step of `dop853` with its share of dense output, and its work on each state.
DOP853_STAGES, DOP853_WORK = 13, 60
#: How much longer its steps are than those of a series of its order.
DOP853_GAIN = 1.5


@dataclass(frozen=True)
class Workload:
    """What the rates of a system take."""

    states: int
    #: The operations that multiply two series, all operations, and the calls of the maths library.
    products: int
    operations: int
    functions: int
    #: Whether a solution may come to rest, as it does not if the rates depend on time.
    settles: bool

    @classmethod
    def of(cls, system: System) -> "Workload":
        varying = {T, *system.states}
        parts = [e for e in subexpressions(system.rates.values()) if e.args and e.free_symbols & varying]
        factors = {frozenset(f for f in e.args if f.free_symbols & varying) for e in parts if e.is_Mul}
        # A quotient of series takes what a product does, so its power of -1 counts nothing more.
        powers, functions = sum(e.is_Pow and e.exp != -1 for e in parts), sum(e.is_Function for e in parts)
        return cls(
            states=len(system.states),
            products=sum(len(each) - 1 for each in factors) + powers + functions,
            operations=len(parts),
            functions=functions,
            settles=not system.forced,
        )

    def series_operations(self, terms: int) -> int:
        """Return roughly how many multiplications the terms of a Taylor series take."""
        return self.products * terms**2 // 2 + (self.operations + 2 * self.states) * terms

    def taylor_time(self, terms: int, stability: float) -> float:
        step = CONTROL_LATENCY + TERM_LATENCY * terms + self.series_operations(terms) + LIBRARY_CALL * self.functions
        return step * self._steps(TOLERANCE ** (1 / terms), stability)

    def dop853_time(self) -> float:
        stage = STAGE_LATENCY + self.operations + LIBRARY_CALL * self.functions
        step = CONTROL_LATENCY + DOP853_STAGES * stage + DOP853_WORK * self.states
        return step * self._steps(DOP853_GAIN * TOLERANCE ** (1 / 8), dop853.STABILITY_LIMIT)

    def _steps(self, share_of_radius: float, stability: float) -> float:
        return float(1 / (RADIUS * share_of_radius) + (1 / stability if self.settles else 0))
