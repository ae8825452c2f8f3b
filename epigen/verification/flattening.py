"""A step as plain assignments, for proofs that read it line by line."""

from collections.abc import Iterator

import sympy as sp

from epigen.algebra.functions import Abs
from epigen.step.evaluation import map_statements
from epigen.step.statements import Assign, Call, Combine, Statement, Step, elementwise
from epigen.system import symbol
from epigen.system.terms import state_part, terms


def without_pivoting(step: Step) -> list[Statement]:
    """Return the statements of a step with no rows swapped, which changes only the rounding."""

    def unswapped(statement: Statement) -> Statement:
        if isinstance(statement, Assign) and statement.value.has(Abs):
            swaps = [r for r in statement.value.atoms(sp.Rel) if r.has(Abs)]
            return Assign(statement.target, statement.value.xreplace(dict.fromkeys(swaps, sp.false)))
        return statement

    return list(map(unswapped, map_statements(step)))


def flattened(step: Step) -> list[Statement]:
    """Return the statements with calls and elementwise loops written out. Each product of states gets a name."""
    return [
        part for statement in without_pivoting(step) for part in _written_out(statement, frozenset(step.system.states))
    ]


def _written_out(statement: Statement, states: frozenset[sp.Symbol]) -> Iterator[Statement]:
    if isinstance(statement, Combine):
        yield from (Assign(x, statement.value.xreplace(each)) for x, each in elementwise(statement))
    elif isinstance(statement, Call):
        routine, suffix = statement.routine, statement.target.name
        pairs = zip((*routine.inputs, routine.target), (*statement.sources, statement.target), strict=True)
        names = {a: b for inner, outer in pairs for a, b in zip(inner.symbols, outer.symbols, strict=True)}
        products: dict[sp.Expr, sp.Symbol] = {}
        for inner in routine.statements:
            split = [state_part(term, states) for term in terms(inner.value, states)]
            for _, part in split:
                if not part.is_Atom and part not in products:
                    products[part] = symbol(f"product@{len(products)}@{suffix}")
                    yield Assign(products[part], part.xreplace(names))
            value = sp.Add(*(c * products.get(part, part) for c, part in split)).xreplace(names)
            yield Assign(names.setdefault(inner.target, symbol(f"{inner.target}@{suffix}")), value)
    else:
        yield statement
