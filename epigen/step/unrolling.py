"""A step on arrays of groups, element by element."""

from dataclasses import replace

import sympy as sp

from epigen.step.statements import Assign, Step, future, present
from epigen.system import next_value
from epigen.system.indexing import free_indices
from epigen.transforms.unrolling import unrolled


def written_out(step: Step) -> Step:
    """Return the step that does to the model with a name for each element what assignments to its arrays do."""
    system, assignments = step.system, [s for s in step.statements if isinstance(s, Assign)]
    assert system.has_groups and len(assignments) == len(step.statements)
    indices = dict(system.indices)
    for vector in step.vectors:
        indices |= {x: system.indices.get(state, ()) for x, state in zip(vector.symbols, system.states, strict=True)}
    for statement in assignments:
        indices.setdefault(statement.target, free_indices(statement.value, indices, system.extents))
    arrays, flat = replace(system, domains=indices), unrolled(system)
    later = [name for x in system.states for name, _ in arrays.elements(next_value(x))]
    names = dict(zip(later, future(flat).symbols, strict=True))

    def each(x: sp.Symbol, value: sp.Expr) -> list[tuple[sp.Symbol, sp.Expr]]:
        return [(names.get(name, name), arrays.at(value, place).xreplace(names)) for name, place in arrays.elements(x)]

    return replace(
        step,
        system=flat,
        statements=tuple(Assign(*pair) for s in assignments for pair in each(s.target, s.value)),
        vectors=(present(flat), future(flat)),
        equations=tuple(e for pair in zip(system.states, step.equations, strict=False) for _, e in each(*pair)),
    )
