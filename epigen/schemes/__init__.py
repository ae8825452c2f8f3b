"""Schemes as data: each turns a `System` into a `Step`. A new one is a small file and a line in `BUILT_IN`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from epigen.schemes import dop853, dopri5, kahan, nsfd, patankar, rodas, taylor
from epigen.schemes.runge_kutta import EULER, HEUN, RK4, runge_kutta
from epigen.schemes.step import Step
from epigen.system import System

#: Up to this cost of a Taylor step, `auto` prefers it to `dop853`.
AUTO_TAYLOR_COST = 4_000


@dataclass(frozen=True)
class Method:
    """A scheme before it meets a model."""

    name: str
    discretise: Callable[[System], Step]
    summary: str = ""
    adaptive: bool = False
    #: The text or the coefficients of a scheme that is not built in.
    definition: str = ""

    @property
    def key(self) -> tuple[str, str]:
        return self.name, self.definition


def _auto(system: System) -> Step:
    return explicit_choice(system).discretise(system)


BUILT_IN = {
    method.name: method
    for method in (
        Method("euler", partial(runge_kutta, EULER), "Explicit Euler"),
        Method("heun", partial(runge_kutta, HEUN), "Heun's explicit trapezoidal rule"),
        Method("rk4", partial(runge_kutta, RK4), "The classical Runge-Kutta method"),
        Method("nsfd", nsfd.nsfd, "Gains explicit, losses implicit: positive for every step"),
        Method("kahan", kahan.kahan, "Linearly implicit, one solve a step"),
        Method("mpe", patankar.mpe, "Modified Patankar-Euler: positive and conservative"),
        Method("mprk22", patankar.mprk22, "Modified Patankar-Heun: positive and conservative"),
        Method("dopri5", dopri5.dopri5, "Dormand-Prince 5(4)", adaptive=True),
        Method("dop853", dop853.dop853, "Dormand-Prince 8(5,3)", adaptive=True),
        Method("taylor", taylor.taylor, 'Taylor series; "taylor20" sets the order', adaptive=True),
        Method("rodas", rodas.rodas, "Rosenbrock method Rodas5P, for stiff models", adaptive=True),
        Method("auto", _auto, "The default: taylor or dop853, and rodas where the run is stiff", adaptive=True),
    )
}


def built_in(name: str) -> Method | None:
    if (match := re.fullmatch(r"taylor([1-9][0-9]?)", name)) and int(match[1]) in taylor.ORDERS:
        return Method(name, partial(taylor.taylor, order=int(match[1])), adaptive=True)
    return BUILT_IN.get(name)


def explicit_choice(system: System) -> Method:
    """Return the scheme with which `auto` starts. The system's jumps are switches already."""
    return BUILT_IN["taylor" if taylor.cost(system) <= AUTO_TAYLOR_COST and taylor.sees_ahead(system) else "dop853"]
