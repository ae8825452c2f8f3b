"""Schemes for models with age. The age step is `dt`, so each node takes over the cohort of the node below."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import sympy as sp

from epigen.algebra.functions import At, DomainIntegral, Tail, choose
from epigen.algebra.proofs.intervals import enclose
from epigen.schemes.nonstandard import nsfd as positive
from epigen.step.builder import StepBuilder
from epigen.step.statements import Step, Vector
from epigen.system import DT, System, T, symbol
from epigen.system.integrals import outside_integrals

Values = Mapping[sp.Basic, sp.Expr]


class _Cohorts:
    """A step under construction. In `rates` and `births`, symbols stand for the integrals.

    A second-order scheme sums by trapezoids, and gives the cohort that leaves the lowest age the mean of
    its density and the births, which differ after an initial profile or an event that does not fit them.
    """

    def __init__(self, system: System, second_order: bool) -> None:
        self.second_order = second_order
        self.system = replace(system, initial=_with_the_oldest(system))
        self.builder = StepBuilder(self.system)
        self.names = {integral: symbol(f"integral@{k}") for k, integral in enumerate(system.integrals)}
        self.rates = {x: rate.xreplace(self.names) for x, rate in system.rates.items()}
        self.births = {x: births.xreplace(self.names) for x, births in system.births.items()}
        self.before = self.integrals(self.builder.y, T)
        age, self.foot = system.age, {}
        for x in system.states:
            value = At(x, -1)
            if second_order:
                value = choose(sp.Eq(age.distance(-1), 1), (value + self.births[x].xreplace(self.before)) / 2, value)
            # The last node has half the weight of the others, and keeps those who are there.
            self.foot[x] = choose(sp.Eq(age.distance(1), 0), 2 * At(x, -1) + x, value) if system.age.is_open else value
        self.at_foot = {**self.foot, **self.before, age.coordinate: At(age.coordinate, -1)}

    def finish(self) -> Step:
        return replace(self.builder.finish(), trapezoidal=self.second_order)

    def integrals(self, densities: Vector, time: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        values = {T: time, **dict(zip(self.system.states, densities.symbols, strict=True))}
        for integral, name in self.names.items():
            integrand = integral.args[0].xreplace(self.names).xreplace(values)
            values[name] = self.builder.let("integral", DomainIntegral(integrand, integral.args[1]))
        return {name: values[name] for name in self.names.values()}

    @cached_property
    def split(self) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
        """Each state's gain, and its loss per head."""
        system = self.system
        signed = {name for part, name in self.names.items() if enclose(part, system.ranges).sign != 1}
        signed |= {system.age.coordinate} if system.ranges[system.age.coordinate].low < 0 else set()
        local = System(
            system.name, (*system.states, *self.names.values()), (*system.parameters, system.age.coordinate), {},
            definitions=system.definitions, bounds=system.bounds, signed=system.signed | signed,
        )  # fmt: skip
        return {x: positive.gain_and_loss(local, rate, x) for x, rate in self.rates.items()}

    def fill(self, target: Vector, value: Callable[[sp.Symbol, Values], sp.Expr], integrals: Values) -> Values:
        """Assign the states in order, and return them. `value` gets a state and the newest values of all."""
        newest: dict[sp.Basic, sp.Expr] = dict(self.foot)
        for x, name in zip(self.system.states, target.symbols, strict=True):
            born = self.births[x].xreplace({**integrals, T: T + DT})
            newest[x] = self.builder.assign(
                name, choose(sp.Eq(self.system.age.distance(-1), 0), born, value(x, newest))
            )
        return newest

    def nonstandard(self, target: Vector) -> Values:
        def value(x: sp.Symbol, newest: Values) -> sp.Expr:
            gain, loss = (part.xreplace({**newest, **self.before}) for part in self.split[x])
            return (self.foot[x] + DT * gain) / (1 + DT * loss)

        return self.fill(target, value, self.before)

    def explicit(self, target: Vector) -> Values:
        return self.fill(target, lambda x, _: self.foot[x] + DT * self.rates[x].xreplace(self.at_foot), self.before)

    def predicted(self, first_order: Callable[[Vector], Values]) -> Values:
        """Return the densities, the integrals and the time after a first-order step."""
        guess = self.builder.vector("guess")
        return {**first_order(guess), **self.integrals(guess, T + DT), T: T + DT}


def _with_the_oldest(system: System) -> Mapping[sp.Symbol, sp.Expr]:
    """Return the initial values, with all who are older than the grid pooled in an open last node."""
    if not system.age.is_open:
        return system.initial
    whole: dict[sp.Symbol, sp.Expr] = {}
    pooled = {}
    for x, value in system.initial.items():
        whole[x] = value = value.xreplace({**{part: part for part in value.atoms(DomainIntegral)}, **whole})
        beyond = Tail(value) if value != 0 and outside_integrals(value).isdisjoint(system.states) else 0
        pooled[x] = value + choose(sp.Eq(system.age.distance(1), 0), 2 * beyond / system.age.spacing, sp.S.Zero)
    return pooled


def nsfd(system: System) -> Step:
    """The scheme (3.1) to (3.10) of de la Pava-Salgado (1999): rates at the new age, integrals at the old time."""
    cohorts = _Cohorts(system, second_order=False)
    cohorts.nonstandard(cohorts.builder.y_next)
    return cohorts.finish()


def nsfd2(system: System) -> Step:
    cohorts = _Cohorts(system, second_order=True)
    after = cohorts.predicted(cohorts.nonstandard)
    cohorts.fill(
        cohorts.builder.y_next, lambda x, _: positive.corrected(x, *cohorts.split[x], cohorts.at_foot, after), after
    )
    return cohorts.finish()


def euler(system: System) -> Step:
    cohorts = _Cohorts(system, second_order=False)
    cohorts.explicit(cohorts.builder.y_next)
    return cohorts.finish()


def heun(system: System) -> Step:
    cohorts = _Cohorts(system, second_order=True)
    after = cohorts.predicted(cohorts.explicit)
    cohorts.fill(
        cohorts.builder.y_next,
        lambda x, _: (cohorts.foot[x] + after[x] + DT * cohorts.rates[x].xreplace(after)) / 2,
        after,
    )
    return cohorts.finish()
