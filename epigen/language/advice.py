"""Warnings about a model that is well formed, and probably not what was meant."""

import warnings

import sympy as sp

from epigen.errors import EpigenWarning
from epigen.system import System, T


def warn_of_pi(system: System) -> System:
    """Warn where `pi` stands for a rate of recruitment, as it does in many papers, and return the system."""
    written = system.written()
    if not any(expr.has(sp.pi) for expr in written) or any(f.has(sp.pi) for e in written for f in e.atoms(sp.Function)):
        return system
    for x, rate in system.written_rates.items():
        for term in sp.Add.make_args(sp.expand_mul(rate)):
            factors = sp.Mul.make_args(term)
            if sp.pi in factors and all(f is sp.pi or (f.is_Symbol and f != T) for f in factors):
                warnings.warn(
                    f'In the rate of {x}, "pi" is the number 3.14159.... If it is meant as a parameter, give it '
                    'another name, such as "Pi". If it is the number, name it, as in "half_turn = pi".',
                    EpigenWarning,
                    stacklevel=3,
                )
                return system
    return system
