"""The stochastic simulation algorithm (Gillespie 1977, J. Phys. Chem. 81): one firing at a time, with no error.

The step is a single `Race`. `codegen/stochastic/` has two ways to run one, which give the same distribution.
"""

from epigen.step.builder import StepBuilder
from epigen.step.draws import Race
from epigen.step.propensities import propensity
from epigen.step.statements import NEXT_T, Step
from epigen.system import System
from epigen.transforms.unrolling import MAX_UNROLLED

#: Up to this many flows, to compute all rates for the members of a sweep in lanes is quicker than to update a few.
MAX_DIRECT_FLOWS = 64


def gillespie(system: System) -> Step:
    builder = StepBuilder(system)
    flows = tuple(flow.mapped(lambda rate: propensity(system, rate)) for flow in system.flows)
    builder.statements.append(Race(flows, system.states, (*builder.y_next.symbols, NEXT_T)))
    return builder.finish()


def keeps_arrays(system: System) -> bool:
    flows, names = sum(map(system.flow_size, system.flows)), sum(map(system.size, system.symbols.values()))
    return flows > MAX_DIRECT_FLOWS or names > MAX_UNROLLED
