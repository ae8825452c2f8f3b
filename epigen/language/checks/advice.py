"""Warnings about a model that is well formed, and probably not what was meant."""

import warnings

import sympy as sp

from epigen.errors import EpigenWarning
from epigen.system import System, T


def warn_of_pi(system: System) -> System:
    """Warn where `pi` stands as a rate constant or a share does, as in many papers, and return the system."""
    written = system.expressions()
    if not any(expr.has(sp.pi) for expr in written) or any(f.has(sp.pi) for e in written for f in e.atoms(sp.Function)):
        return system
    for x, rate in system.written_rates.items():
        for term in sp.Add.make_args(sp.expand_mul(rate)):
            powers = [factor.as_base_exp() for factor in sp.Mul.make_args(term) if factor not in (-1, sp.pi)]
            if sp.pi in sp.Mul.make_args(term) and all(x.is_Symbol and x != T and k in (1, -1) for x, k in powers):
                warnings.warn(
                    f'In the rate of {x}, "pi" is the number 3.14159.... If it is meant as a parameter, give it '
                    'another name, such as "Pi". If it is the number, name it, as in "half_turn = pi".',
                    EpigenWarning,
                    stacklevel=3,
                )
                return system
    return system
