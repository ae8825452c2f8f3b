"""Whether a step keeps non-negative states so, for every step size."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import flint
import sympy as sp

from epigen.algebra.proofs.intervals import NON_NEGATIVE, POSITIVE, Interval, enclose
from epigen.algebra.proofs.positivity import Region, prove
from epigen.algebra.proofs.verdict import Verdict
from epigen.analysis.problem import constrained
from epigen.language.limits import MAX_SHIFT
from epigen.step.evaluation import take_step
from epigen.step.statements import Assign, BandedLU, Solve, Step, Vector
from epigen.system import System, next_value
from epigen.transforms.method_of_lines import FAR, SIDES
from epigen.verification.arithmetics import BITS, Point, Rounded, admissible, as_witness, middle, trial_points
from epigen.verification.flattening import flattened

TRIALS = 1500


@dataclass(frozen=True)
class SignCertificate:
    """The values in a step that are never negative, each because the earlier ones are not."""

    step: Step
    lemmas: Mapping[sp.Symbol, Interval]

    def check(self) -> bool:
        """Read the step again, and prove each lemma from those before it."""
        return _read(self.step, lambda x: x in self.lemmas) is not None

    def __repr__(self) -> str:
        return f"<SignCertificate of {len(self.lemmas)} values>"


def _compartments(system: System) -> list[sp.Symbol]:
    return [x for x in system.states if system.ranges[x].low >= 0]


def trial_steps(step: Step, points: Iterator[Point]) -> Iterator[tuple[Point, list[Any]]]:
    """Yield the admissible points at which a step is defined, with the states after it."""
    with flint.ctx.workprec(BITS):
        for point in points:
            try:
                if admissible(step.system, point):
                    yield point, list(map(middle, take_step(step, Rounded(), point)))
            except ArithmeticError:
                continue


def _witness(step: Step, trials: int) -> Verdict | None:
    system, compartments = step.system, _compartments(step.system)
    for point, after in trial_steps(step, trial_points(system, trials)):
        for x, value in zip(system.states, after, strict=True):
            if x in compartments and -(10**100) < value < -point[x] / 1000:
                reason = f"One step from these values gives {x} = {float(value):.4g}."
                return Verdict(False, reason, witness=as_witness(system, point))
    return None


def _read(step: Step, wanted: Callable[[sp.Symbol], bool]) -> dict[sp.Symbol, Interval] | None:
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

    finals = {next_value(x) for x in _compartments(system)}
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
        elif isinstance(statement, Solve) and _is_monotone(statement, formulas, known):
            ranges |= dict.fromkeys(statement.target.symbols, NON_NEGATIVE)
    return lemmas if finals <= proved else None


def _is_monotone(
    solve: Solve, formulas: Mapping[sp.Symbol, sp.Expr], known: Callable[[sp.Expr], Interval | None]
) -> bool:
    """Return whether the matrix is an M-matrix by its column sums, and the right side is not negative."""
    if isinstance(solve.factor, BandedLU):
        return _is_dominant(solve.factor, solve.source, formulas, known)
    matrix = {place: formulas[x] for place, x in zip(solve.factor.positions, solve.factor.entries.symbols, strict=True)}
    sums: Sequence[sp.Expr] = [sp.Add(*(a for (_, j), a in matrix.items() if j == k)) for k in range(solve.factor.size)]
    signs = [*(-a for (i, j), a in matrix.items() if i != j), *(formulas.get(x, x) for x in solve.source.symbols)]
    return all(known(value) is not None for value in signs) and all(known(total) == POSITIVE for total in sums)


def _is_dominant(
    band: BandedLU, right: Vector, formulas: Mapping[sp.Symbol, sp.Expr], known: Callable[[sp.Expr], Interval | None]
) -> bool:
    """As `_is_monotone`, by the row sums at one kind of node."""
    entries = [
        (i, i == j and not k, formulas[x])
        for (i, j), k, x in zip(band.positions, band.offsets, band.entries.symbols, strict=True)
    ]
    signs = [*(-a for _, diagonal, a in entries if not diagonal), *(formulas.get(x, x) for x in right.symbols)]
    sums = [sp.Add(*(a for i, _, a in entries if i == row)) for row in range(band.size)]
    return all(known(value) is not None for value in signs) and all(known(total) == POSITIVE for total in sums)


@dataclass(frozen=True)
class GridSignCertificate:
    step: Step

    def check(self) -> bool:
        """Read the step for each kind of node: every matrix is an M-matrix, and every right side is not negative."""
        lattice = self.step.system
        near = [
            {a.distance(side): d, a.distance(-side): FAR}
            for a in lattice.axes
            for side in SIDES
            for d in (*range(MAX_SHIFT), FAR)
        ]
        statements, seen = flattened(self.step), set()
        for kind in product(*([n for n in near if a.distance(1) in n] for a in lattice.axes)):
            place = {x: sp.S(d) for part in kind for x, d in part.items()}
            decided = tuple(
                Assign(s.target, s.value.xreplace(place)) if isinstance(s, Assign) else s for s in statements
            )
            if decided not in seen and _read(replace(self.step, statements=decided), lambda _: False) is None:
                return False
            seen.add(decided)
        return True

    def __repr__(self) -> str:
        return "<GridSignCertificate>"


def positive_on_grid(step: Step) -> Verdict:
    certificate = GridSignCertificate(step)
    if certificate.check():
        return Verdict(
            True, "At every node the step solves with an M-matrix for a right side that is not negative.", certificate
        )
    return Verdict(None, "No proof was found.")


def positive(step: Step) -> Verdict:
    if (found := _witness(step, 40)) is not None:
        return found
    iterates = step.iterates
    lemmas = None if iterates else _read(step, lambda _: True)
    if lemmas is None:
        if (found := _witness(step, TRIALS // (10 if iterates else 1))) is not None:
            return found
        lemmas = None if iterates else _read(step, lambda _: False)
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
