"""Whether a step keeps non-negative states so, for every step size.

A proof reads the statements in order and finds the sign of each value. A linear solve keeps signs if its matrix is
an M-matrix. A disproof is a step from a random point.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.intervals import NON_NEGATIVE, POSITIVE, Interval, enclose
from epigen.algebra.proofs.verdict import Verdict
from epigen.step.statements import Assign, BandedLU, Solve, Step, Vector
from epigen.system import System, next_value
from epigen.verification import events
from epigen.verification.arithmetics import as_witness
from epigen.verification.claims import StepCertificate, Values, as_proved, ordinary_step
from epigen.verification.flattening import flattened
from epigen.verification.invariants.witnesses import HUGE, is_timed, trial_points, trial_steps

#: Random points that are tried before a proof, and after one has failed.
FIRST_TRIALS, TRIALS = 40, 1500
CLAIM = "No step, of any size, and no event makes a state negative."


@dataclass(frozen=True, repr=False)
class SignCertificate(StepCertificate):
    """The values in a step that are never negative, each because the earlier ones are not.

    Unless `stepwise`, only the new states are among them, with all else written out.
    """

    claim = CLAIM
    lemmas: Mapping[sp.Symbol, Interval]
    stepwise: bool = True

    def follows(self, step: Step, judge: Judge) -> bool:
        """Read the step again, and prove each lemma from those before it."""
        return (
            events.are_met(step, sign_demands(step), judge)
            and not (step.iterates or has_curved_history(step))
            and sign_lemmas(ordinary_step(step), self.stepwise, judge) == dict(self.lemmas)
        )

    def __repr__(self) -> str:
        return f"<SignCertificate of {len(self.lemmas)} values>"


def compartments(system: System) -> list[sp.Symbol]:
    """Return the states that the model keeps non-negative."""
    return [x for x in system.states if system.ranges[x].low >= 0]


def sign_demands(step: Step) -> list[events.Demand]:
    """Return that no event makes a compartment negative."""
    model = step.model
    return [
        events.Demand(event, events.after(model, event, x), f"takes {x} below 0")
        for event in model.events
        for x in compartments(model)
        if x in event.changes
    ]


def has_curved_history(step: Step) -> bool:
    """Return whether delays read a polynomial that can be negative between non-negative steps."""
    return bool(step.system.past) and step.history_degree != 1


def negative_step(step: Step, trials: int) -> Verdict | None:
    system, non_negative = step.system, compartments(step.system)
    for point, after in trial_steps(step, trial_points(step, trials)):
        for x, value in zip(system.states, after, strict=True):
            if x in non_negative and -HUGE < value < -point[x] / 1000:
                reason = f"One step from these values gives {x} = {float(value):.4g}."
                return Verdict(False, reason, witness=as_witness(point, is_timed(step)))
    return None


def sign_lemmas(step: Step, stepwise: bool, judge: Judge) -> dict[sp.Symbol, Interval] | None:
    """Return the lemmas that show every new compartment to be non-negative, if they do.

    If `stepwise`, a value whose sign is proved is from then on known by its sign alone. Any other is written out.
    """
    system = step.system
    ranges, lemmas = dict(system.ranges), {}
    formulas: dict[sp.Symbol, sp.Expr] = {}
    region = replace(events.region_of(system), ranges=ranges)

    def known(value: sp.Expr) -> Interval | None:
        plain = enclose(value, ranges)
        if plain.sign == 1:
            return POSITIVE if plain.positive else NON_NEGATIVE
        return (POSITIVE if judge.shows(region, value, True) else NON_NEGATIVE) if judge.shows(region, value) else None

    finals = {next_value(x) for x in compartments(system)}
    statements = flattened(step)
    solved = [s for s in statements if isinstance(s, Solve)]
    entries = {x for s in solved for x in s.factor.entries.symbols}
    for statement in statements:
        if isinstance(statement, Assign):
            x, value = statement.target, statement.value.xreplace(formulas)
            interval = known(value) if x in finals or (stepwise and x not in entries) else None
            if interval is None and x in finals:
                return None
            if interval is not None:
                lemmas[x] = interval
            if interval is not None and stepwise:
                ranges[x] = interval
            else:
                formulas[x] = value
        elif isinstance(statement, Solve) and _keeps_signs(statement, formulas, known):
            ranges |= dict.fromkeys(statement.target.symbols, NON_NEGATIVE)
    return lemmas if finals <= lemmas.keys() else None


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


def positive(compiled: Step, values: Values) -> Verdict:
    judge = Judge()
    whole = as_proved(compiled, values, judge)
    step, objection = ordinary_step(whole), events.objection(whole, sign_demands(whole), judge)
    if objection is not None and objection.holds is False:
        return objection
    for stepwise, trials in ((True, FIRST_TRIALS), (False, TRIALS // (10 if step.iterates else 1))):
        if (witness := negative_step(step, trials)) is not None:
            return witness
        attempt = Judge()
        if step.iterates or (lemmas := sign_lemmas(step, stepwise, attempt)) is None:
            continue
        if objection is not None:
            return objection
        if has_curved_history(step):
            return Verdict(None, "A step keeps states non-negative, but its history between steps may not.")
        evidence = (*judge.record, *attempt.record)
        reason = f"Each new value is built from non-negative ones without subtraction.{events.kept(step)}"
        return Verdict(True, reason, SignCertificate(compiled, lemmas, stepwise, values=values, evidence=evidence))
    newton = "Newton's method solves the step, and no formula says which root it finds"
    return Verdict(None, f"{newton if step.iterates else 'No proof was found'}. Random trials gave no counterexample.")
