"""Schemes as data: each turns a `System` into a `Step`. A new one is a small file and a line in `METHODS`."""

import re
from dataclasses import replace
from functools import partial

from epigen.schemes import auto, characteristics, iteration
from epigen.schemes.explicit import dop853, dopri5, taylor
from epigen.schemes.explicit.runge_kutta import EULER, HEUN, RK4, runge_kutta
from epigen.schemes.linearly_implicit import kahan, kahan_on_grid, rodas, rosw
from epigen.schemes.method import Method, Policy, discretise
from epigen.schemes.nonstandard import nsfd, nsfd_on_grid, patankar
from epigen.schemes.stochastic import binomial, gillespie, langevin
from epigen.system import Time

__all__ = ["AUTO", "BUILT_IN", "METHODS", "Method", "Policy", "built_in", "discretise"]

METHODS = {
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
            on_grid=nsfd_on_grid.nsfd,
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
        Method(
            "kahan",
            kahan.kahan,
            "Linearly implicit, one solve a step",
            on_grid=kahan_on_grid.kahan,
            exact_jacobian=True,
        ),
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
        Method(
            "rodas",
            rodas.rodas,
            "Rosenbrock method Rodas5P, for stiff models",
            adaptive=True,
            over_groups=True,
            exact_jacobian=True,
            factors=True,
        ),
        Method(
            "rosw",
            rosw.rosw,
            "W-method ROS34PW2, for stiff models on a rectangle",
            adaptive=True,
            over_groups=True,
            factors=True,
        ),
        Method(
            "gillespie",
            gillespie.gillespie,
            "Stochastic and exact: one firing at a time",
            over_groups=gillespie.keeps_arrays,
            stochastic=True,
        ),
        Method(
            "binomial",
            binomial.binomial,
            "Stochastic, in fixed steps: Euler-multinomial",
            over_groups=binomial.keeps_arrays,
            stochastic=True,
        ),
        Method(
            "langevin",
            langevin.langevin,
            "Stochastic, in fixed steps: the diffusion approximation",
            over_groups=True,
            stochastic=True,
        ),
        Method(
            "iteration",
            iteration.iteration,
            "The step of a model in discrete time",
            over_groups=True,
            time=Time.DISCRETE,
        ),
    )
}
AUTO = Policy(
    "auto",
    "The default: a choice that suits the model",
    partial(auto.explicit_choice, METHODS),
    partial(auto.stiff_choice, METHODS),
)
BUILT_IN: dict[str, Method | Policy] = {**METHODS, AUTO.name: AUTO}


def built_in(name: str) -> Method | Policy | None:
    if name in BUILT_IN:
        return BUILT_IN[name]
    if (match := re.fullmatch(r"taylor([1-9][0-9]?)", name)) and int(match[1]) in taylor.ORDERS:
        return replace(METHODS["taylor"], name=name, derive=partial(taylor.taylor, order=int(match[1])))
    return None
