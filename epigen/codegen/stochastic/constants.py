"""What the kernel must know of a stochastic step."""

from itertools import accumulate

from epigen.codegen.stochastic.thinning import drifting_switches, is_thinned
from epigen.kernel.interface import TREE_ARITY, ChainConstants
from epigen.step.draws import Law, Multinomial
from epigen.step.statements import Step
from epigen.system import T


def chain_constants(step: Step, has_tree: bool) -> ChainConstants:
    system, race = step.system, step.race
    *starts, flows = accumulate(map(system.flow_size, system.flows), initial=0)
    return ChainConstants(
        flows=flows,
        whole_counts=step.keeps_whole_counts,
        draws_counts=Law.POISSON in step.laws or any(isinstance(s, Multinomial) for s in step.statements),
        draws_normals=Law.NORMAL in step.laws,
        thinned=bool(race and is_thinned(race)),
        drifting=bool(race and drifting_switches(system)),
        timed_outputs=any(value.has(T) for value in step.model.expansions.values()),
        flow_starts=tuple(starts) if has_tree else (),
        tree_levels=_tree_levels(flows) if has_tree else (),
    )


def _tree_levels(leaves: int) -> tuple[int, ...]:
    """Return where each level of a sum tree starts. The last is the root."""
    starts, count = [0], leaves
    while count > 1:
        count = -(-count // TREE_ARITY)
        starts.append(starts[-1] + TREE_ARITY * count)
    return tuple(starts)
