"""Whether a step keeps non-negative states so, for every step size.

A proof reads the statements in order and finds the sign of each value. A linear solve keeps signs if its matrix is
an M-matrix. A disproof is a step from a random point.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from epigen.algebra.proofs.intervals import NON_NEGATIVE, POSITIVE, Interval, enclose
from epigen.algebra.proofs.positivity import Region, prove
from epigen.algebra.proofs.verdict import Verdict
from epigen.analysis.problem import constrained
from epigen.step.statements import Assign, BandedLU, Solve, Step, Vector
from epigen.system import System, next_value
from epigen.verification.flattening import flattened
from epigen.verification.invariants.witnesses import HUGE, as_witness, trial_points, trial_steps

#: Random points that are tried before a proof, and after one has failed.
FIRST_TRIALS, TRIALS = 40, 1500


@dataclass(frozen=True)
class SignCertificate:
    """The values in a step that are never negative, each because the earlier ones are not."""

    step: Step
    lemmas: Mapping[sp.Symbol, Interval]

    def check(self) -> bool:
        """Read the step again, and prove each lemma from those before it."""
        return sign_lemmas(self.step, lambda x: x in self.lemmas) is not None

    def __repr__(self) -> str:
        return f"<SignCertificate of {len(self.lemmas)} values>"


def compartments(system: System) -> list[sp.Symbol]:
    """Return the states that the model keeps non-negative."""
    return [x for x in system.states if system.ranges[x].low >= 0]


def _witness(step: Step, trials: int) -> Verdict | None:
    system, non_negative = step.system, compartments(step.system)
    for point, after in trial_steps(step, trial_points(system, trials)):
        for x, value in zip(system.states, after, strict=True):
            if x in non_negative and -HUGE < value < -point[x] / 1000:
                reason = f"One step from these values gives {x} = {float(value):.4g}."
                return Verdict(False, reason, witness=as_witness(system, point))
    return None


def sign_lemmas(step: Step, wanted: Callable[[sp.Symbol], bool]) -> dict[sp.Symbol, Interval] | None:
    """Return the lemmas that show every new compartment to be non-negative, if they do.

    A wanted value whose sign is proved is from then on known by its sign alone. Any other is written out.
    """
    system = step.system
    ranges, lemmas = dict(system.ranges), {}
    formulas: dict[sp.Symbol, sp.Expr] = {}
    bounds = [b for bound in system.bounds if len((b := system.expand(bound)).free_symbols) > 1]

    def known(value: sp.Expr) -> Interval | None:
        plain = enclose(value, ranges)
        if plain.sign == 1:
            return POSITIVE if plain.positive else NON_NEGATIVE
        region = constrained(Region(ranges), bounds)
        return POSITIVE if prove(region, [value]) else NON_NEGATIVE if prove(region, [value], strict=False) else None

    finals = {next_value(x) for x in compartments(system)}
    proved = set()
    statements = flattened(step)
    solved = [s for s in statements if isinstance(s, Solve)]
    entries = {x for s in solved for x in s.factor.entries.symbols}
    for statement in statements:
        if isinstance(statement, Assign):
            x, value = statement.target, statement.value.xreplace(formulas)
            interval = known(value) if x in finals or (wanted(x) and x not in entries) else None
            if interval is None and x in finals:
                return None
            proved.add(x)
            if interval is not None and wanted(x):
                ranges[x] = lemmas[x] = interval
            else:
                formulas[x] = value
        elif isinstance(statement, Solve) and _keeps_signs(statement, formulas, known):
            ranges |= dict.fromkeys(statement.target.symbols, NON_NEGATIVE)
    return lemmas if finals <= proved else None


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


def positive(step: Step) -> Verdict:
    verdict = _positive_step(step)
    if verdict.holds and step.system.past and step.history_degree != 1:
        return Verdict(None, "A step keeps states non-negative, but its history between steps may not.")
    return verdict


def _positive_step(step: Step) -> Verdict:
    if (found := _witness(step, FIRST_TRIALS)) is not None:
        return found
    iterates = step.iterates
    lemmas = None if iterates else sign_lemmas(step, lambda _: True)
    if lemmas is None:
        if (found := _witness(step, TRIALS // (10 if iterates else 1))) is not None:
            return found
        lemmas = None if iterates else sign_lemmas(step, lambda _: False)
    if lemmas is None:
        why = (
            "Newton's method solves the step, and no formula says which root it finds"
            if iterates
            else "No proof was found"
        )
        return Verdict(None, f"{why}. Random trials gave no counterexample.")
    return Verdict(
        True, "Each new value is built from non-negative ones without subtraction.", SignCertificate(step, lemmas)
    )
