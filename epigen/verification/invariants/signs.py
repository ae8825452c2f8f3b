"""The signs of the values in a step, found by reading its statements in order.

Each value must be shown to be a real number first. A linear solve keeps signs if its matrix is an M-matrix.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.intervals import NON_NEGATIVE, POSITIVE, Interval, enclose
from epigen.errors import AnalysisError
from epigen.step.statements import Assign, BandedLU, Solve, Statement, Step, Vector
from epigen.system import T, next_value
from epigen.system.printing import text
from epigen.verification import events
from epigen.verification.bounds import compartments
from epigen.verification.definedness import Requirement, is_met, requirements
from epigen.verification.flattening import flattened


class UndefinedError(AnalysisError):
    """A value in a step was not shown to be a real number."""


def has_curved_history(step: Step) -> bool:
    """Return whether delays read a polynomial that can be negative between non-negative steps."""
    return bool(step.system.past) and step.history_degree != 1


def sign_lemmas(step: Step, stepwise: bool, judge: Judge) -> dict[sp.Symbol, Interval] | None:
    """Return the lemmas that show every new compartment to be non-negative, if they do."""
    finals, lemmas = {next_value(x) for x in compartments(step.system)}, {}
    for x, interval in read_signs(step, stepwise, judge, finals):
        if interval is not None:
            lemmas[x] = interval
        elif x in finals:
            return None
    return lemmas if finals <= lemmas.keys() else None


def read_signs(
    step: Step, stepwise: bool, judge: Judge, wanted: Collection[sp.Symbol], more: Sequence[Assign] = ()
) -> Iterator[tuple[sp.Symbol, Interval | None]]:
    """Yield each value that a step assigns, and then `more`, with its sign if that is proved not to be negative.

    If `stepwise`, such a value is from then on known by its sign alone. Otherwise all are written out, and only the
    signs of those `wanted` are sought. Raises `UndefinedError`.
    """
    system = step.system
    ranges, parameters = dict(system.ranges), frozenset(system.parameters)
    formulas: dict[sp.Symbol, sp.Expr] = {}
    region = replace(events.region_of(system), ranges=ranges)

    def known(value: sp.Expr) -> Interval | None:
        plain = enclose(value, ranges)
        if plain.sign == 1:
            return POSITIVE if plain.positive else NON_NEGATIVE
        return (POSITIVE if judge.shows(region, value, True) else NON_NEGATIVE) if judge.shows(region, value) else None

    statements, met = [*flattened(step), *more], set[Requirement]()
    entries = {x for s in statements if isinstance(s, Solve) for x in s.factor.entries.symbols}
    for statement in statements:
        if isinstance(statement, Assign):
            for need in requirements(statement.value):
                if need not in met and not is_met(need, formulas, parameters, region, judge):
                    reason = f"It was not proved that {_quoted(need.part, statements)} is a real number in every step."
                    from_zero = replace(region, ranges={**ranges, T: NON_NEGATIVE})
                    timed = T in need.goal().xreplace(formulas).free_symbols
                    if timed and is_met(need, formulas, parameters, from_zero, judge):
                        reason += " It is for t >= 0, but a run can start earlier. Write max(t, 0) for t there."
                    raise UndefinedError(reason)
                met.add(need)
            x, value = statement.target, statement.value.xreplace(formulas)
            interval = known(value) if x in wanted or (stepwise and x not in entries) else None
            yield x, interval
            if interval is not None and stepwise:
                ranges[x] = interval
            else:
                formulas[x] = value
        elif isinstance(statement, Solve) and _keeps_signs(statement, formulas, known):
            ranges |= dict.fromkeys(statement.target.symbols, NON_NEGATIVE)


def _quoted(part: sp.Expr, statements: Sequence[Statement]) -> str:
    """Return a part of a step without the names of its intermediate values, which hold an `@`."""
    for statement in reversed(statements):
        if isinstance(statement, Assign) and "@" in statement.target.name and statement.target in part.free_symbols:
            part = part.xreplace({statement.target: statement.value})
            if len(text(part)) > events.MAX_QUOTED:
                break
    return "an intermediate value" if "@" in text(part) else text(part)[: events.MAX_QUOTED]


def _keeps_signs(
    solve: Solve, formulas: Mapping[sp.Symbol, sp.Expr], known: Callable[[sp.Expr], Interval | None]
) -> bool:
    """Return whether the matrix is an M-matrix by its column sums, and the right side is not negative."""
    if isinstance(solve.factor, BandedLU):
        return _band_keeps_signs(solve.factor, solve.source, formulas, known)
    matrix = {place: formulas[x] for place, x in zip(solve.factor.positions, solve.factor.entries.symbols, strict=True)}
    sums: Sequence[sp.Expr] = [sp.Add(*(a for (_, j), a in matrix.items() if j == k)) for k in range(solve.factor.size)]
    signs = [*(-a for (i, j), a in matrix.items() if i != j), *(formulas.get(x, x) for x in solve.source.symbols)]
    return all(known(value) is not None for value in signs) and all(known(total) == POSITIVE for total in sums)


def _band_keeps_signs(
    band: BandedLU, right: Vector, formulas: Mapping[sp.Symbol, sp.Expr], known: Callable[[sp.Expr], Interval | None]
) -> bool:
    """As `_keeps_signs`, by the row sums at one kind of node."""
    entries = [
        (i, i == j and not k, formulas[x])
        for (i, j), k, x in zip(band.positions, band.offsets, band.entries.symbols, strict=True)
    ]
    signs = [*(-a for _, diagonal, a in entries if not diagonal), *(formulas.get(x, x) for x in right.symbols)]
    sums = [sp.Add(*(a for i, _, a in entries if i == row)) for row in range(band.size)]
    return all(known(value) is not None for value in signs) and all(known(total) == POSITIVE for total in sums)
