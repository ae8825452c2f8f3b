"""Schemes as data: each turns a `System` into a `Step`. A new one is a small file and a line in `BUILT_IN`."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

from epigen.errors import ModelError
from epigen.schemes import characteristics, iteration, on_grid
from epigen.schemes.explicit import dop853, dopri5, taylor
from epigen.schemes.explicit.runge_kutta import EULER, HEUN, RK4, runge_kutta
from epigen.schemes.linearly_implicit import kahan, rodas, rosw
from epigen.schemes.nonstandard import nsfd, patankar
from epigen.step.statements import Step
from epigen.system import System
from epigen.system.age import AgedSystem
from epigen.system.space import SpatialSystem
from epigen.system.strata import StratifiedSystem
from epigen.transforms.delays import recalled
from epigen.transforms.method_of_lines import SemiDiscreteSystem, method_of_lines

#: Up to this cost of a Taylor step, `auto` prefers it to `dop853`.
AUTO_TAYLOR_COST = 4_000
#: Up to this many states, `auto` writes a stiff model with indices out for `rodas`.
AUTO_UNROLLED = 200


@dataclass(frozen=True)
class Method:
    """A scheme before it meets a model. `on_grid` takes the place of `derive` there, or is False if nothing can."""

    name: str
    derive: Callable[[System], Step]
    summary: str = ""
    adaptive: bool = False
    #: The text or the coefficients of a scheme that is not built in.
    definition: str = ""
    on_grid: Callable[[SemiDiscreteSystem], Step] | bool = True
    #: Whether its statements hold for each element of an array as for a single state. If not, arrays are written out.
    over_groups: bool = False
    #: What takes the place of `derive` on a model with age.
    over_age: Callable[[AgedSystem], Step] | None = None
    #: The degree of the history that delays read, or None if it cannot have any. Dense output serves as it is.
    history: int | None = 1

    @property
    def key(self) -> tuple[str, str]:
        return self.name, self.definition

    def discretise(self, system: System) -> Step:
        if self.name == "auto":
            return explicit_choice(system).discretise(system)
        system = recalled(system)
        if system.discrete != (self.name == "iteration"):
            self._refuse("in discrete time" if system.discrete else "in continuous time", '"auto"')
        if system.past and self.history is None:
            self._refuse("with delays", '"auto", "dopri5", "dop853" or fixed steps')
        return replace(self._derive(system), history_degree=self.history or 0)

    def _derive(self, system: System) -> Step:
        if isinstance(system, AgedSystem):
            return (self.over_age or self._refuse("with age", '"nsfd", "nsfd2", "euler" or "heun"'))(system)
        if not isinstance(system, SpatialSystem):
            return self.derive(system)
        if not self.on_grid:
            self._refuse("on a grid", '"nsfd", "kahan" or "auto"')
        return (self.on_grid if callable(self.on_grid) else self.derive)(method_of_lines(system))

    def _refuse(self, where: str, choices: str) -> NoReturn:
        raise ModelError(f'The scheme "{self.name}" is not supported {where}. Use {choices}.')


def _auto(system: System) -> Step:
    return explicit_choice(system).derive(system)


BUILT_IN = {
    method.name: method
    for method in (
        Method(
            "euler", partial(runge_kutta, EULER), "Explicit Euler", over_groups=True, over_age=characteristics.euler
        ),
        Method(
            "heun",
            partial(runge_kutta, HEUN),
            "Heun's explicit trapezoidal rule",
            over_groups=True,
            over_age=characteristics.heun,
        ),
        Method("rk4", partial(runge_kutta, RK4), "The classical Runge-Kutta method", over_groups=True, history=3),
        Method(
            "nsfd",
            nsfd.nsfd,
            "Gains explicit, losses implicit: positive for every step",
            on_grid=on_grid.nsfd,
            over_groups=True,
            over_age=characteristics.nsfd,
        ),
        Method(
            "nsfd2",
            nsfd.nsfd2,
            "Its second-order correction, also positive",
            on_grid=False,
            over_groups=True,
            over_age=characteristics.nsfd2,
        ),
        Method("kahan", kahan.kahan, "Linearly implicit, one solve a step", on_grid=on_grid.kahan),
        Method("mpe", patankar.mpe, "Modified Patankar-Euler: positive and conservative", on_grid=False),
        Method("mprk22", patankar.mprk22, "Modified Patankar-Heun: positive and conservative", on_grid=False),
        Method("dopri5", dopri5.dopri5, "Dormand-Prince 5(4)", adaptive=True, over_groups=True),
        Method("dop853", dop853.dop853, "Dormand-Prince 8(5,3)", adaptive=True, over_groups=True),
        Method(
            "taylor",
            taylor.taylor,
            'Taylor series; "taylor20" sets the order',
            adaptive=True,
            on_grid=False,
            history=None,
        ),
        Method("rodas", rodas.rodas, "Rosenbrock method Rodas5P, for stiff models", adaptive=True, history=None),
        Method("rosw", rosw.rosw, "W-method ROS34PW2, for stiff models on a rectangle", adaptive=True, history=None),
        Method("iteration", iteration.iteration, "The step of a model in discrete time", over_groups=True),
        Method("auto", _auto, "The default: a choice that suits the model", adaptive=True, over_groups=True),
    )
}


def built_in(name: str) -> Method | None:
    if (match := re.fullmatch(r"taylor([1-9][0-9]?)", name)) and int(match[1]) in taylor.ORDERS:
        return replace(BUILT_IN["taylor"], name=name, derive=partial(taylor.taylor, order=int(match[1])))
    return BUILT_IN.get(name)


def explicit_choice(system: System) -> Method:
    """Return the scheme with which `auto` starts. The system's jumps are switches already."""
    if system.whole_steps:
        return BUILT_IN["iteration" if system.discrete else "nsfd2"]
    plain = type(system) is System and not (system.lags or system.past)
    suits = plain and taylor.cost(system) <= AUTO_TAYLOR_COST and taylor.sees_ahead(system)
    return BUILT_IN["taylor" if suits else "dop853"]


def stiff_choice(system: System) -> Method | None:
    large = isinstance(system, StratifiedSystem) and (
        sum(map(system.size, system.states)) > AUTO_UNROLLED or sum(map(system.size, system.parameters)) > 5_000
    )
    if large or system.whole_steps or system.lags:
        return None
    return BUILT_IN["rosw" if len(system.coordinates) > 1 else "rodas"]
