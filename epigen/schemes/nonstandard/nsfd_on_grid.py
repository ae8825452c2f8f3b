"""`nsfd` in space."""

import sympy as sp

from epigen.algebra.functions import Diff
from epigen.errors import ModelError
from epigen.schemes.nonstandard.nsfd import gauss_seidel_split
from epigen.step.banded import solve_on_grid, transport
from epigen.step.builder import StepBuilder
from epigen.step.statements import Step
from epigen.step.upwind import upwind
from epigen.system import DT, next_value
from epigen.system.integrals import locally
from epigen.transforms.method_of_lines import SemiDiscreteSystem, interior


def nsfd(system: SemiDiscreteSystem) -> Step:
    """Implicit diffusion and upwind convection, with the reactions of `nsfd`. A second axis follows the first."""
    assert system.continuous is not None
    builder, stencils, states = StepBuilder(system), system.stencils, system.states
    rates, split = system.continuous.rates, len(system.axes) == 2
    halfway = builder.vector("halfway") if split else builder.y_next
    reactions = {x: rate.xreplace(dict.fromkeys(rate.atoms(Diff), sp.S.Zero)) for x, rate in rates.items()}
    parts = gauss_seidel_split(system.continuous, reactions, dict(zip(states, halfway.symbols, strict=True)), locally)
    first, second = [], []
    for x, new in zip(states, halfway.symbols, strict=True):
        u, (gain, loss) = next_value(x), parts[x]
        moves = [transport(system, rates[x], axis) for axis in range(len(system.axes))]
        if sp.expand_mul(rates[x] - reactions[x] - sp.Add(*moves)) != 0:
            raise ModelError(f'"nsfd" cannot tell transport from reaction in the rate of {x}. Use another scheme.')
        along_first = u - x - DT * (gain + upwind(system, moves[0], x)) + DT * loss * u
        first.append(stencils.held(u, lambda value, u=u: u - value, along_first).xreplace({u: new}))  # type: ignore[misc]
        if split:
            second.append(stencils.held(u, lambda value, u=u: u - value, u - new - DT * upwind(system, moves[1], x)))  # type: ignore[misc]
    solve_on_grid(builder, first, halfway.symbols)
    if not split:
        return builder.finish(first)
    solve_on_grid(builder, second, builder.y_next.symbols)
    between = {new: interior(system, e) + new for new, e in zip(halfway.symbols, second, strict=True)}
    return builder.finish([stencils.composed(interior(system, e), between) for e in first])
