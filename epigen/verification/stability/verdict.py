"""Whether an equilibrium is a stable fixed point for every step size, wherever it is stable.

The cheap ways come first: an argument for models of any size, and a few large steps. Then comes the search for
the largest spectral radius, and last the Hurwitz conditions, which are slowest where they fail.
"""

from contextlib import suppress

from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.maximisation import ISLANDS
from epigen.algebra.proofs.verdict import Verdict
from epigen.analysis.stability.linearisation import Linearisation
from epigen.errors import AnalysisError
from epigen.schemes.explicit.tableau import Tableau
from epigen.step.statements import Step
from epigen.system.printing import event_text
from epigen.verification.claims import Values, as_proved
from epigen.verification.events import MAX_QUOTED
from epigen.verification.stability.certificate import StableStepCertificate, arguments
from epigen.verification.stability.general import AStableTableau, RegularSplitting, ThetaMethod, a_stable_tableau
from epigen.verification.stability.hurwitz import NeverStable, PositivityJudge, RouthHurwitz
from epigen.verification.stability.problem import FixedPointProblem, has_bounds_of
from epigen.verification.stability.search import of_largest_radius
from epigen.verification.stability.witnesses import drawn, first_witness

#: Points of the region that are drawn, and how many of the stable ones are tried before the search.
DRAWS, TRIALS = 40, 3
REASONS = {
    AStableTableau: "the method is A-stable",
    ThetaMethod: "the linearised step is that of an A-stable theta method",
    RegularSplitting: "the step is a regular splitting of a Metzler matrix",
    RouthHurwitz: "each Hurwitz condition of the step is a sum of positive terms",
    NeverStable: "it is stable nowhere",
}


def stable_for_every_step(
    compiled: Step, values: Values, linearisation: Linearisation, tableau: Tableau | None
) -> Verdict:
    if not has_bounds_of(linearisation, compiled.system):
        return Verdict(None, "This is an equilibrium of a model with other bounds. Take one of this model's.")
    problem = FixedPointProblem(as_proved(compiled, values, Judge()), linearisation)
    with suppress(AnalysisError):
        return _proved(compiled, values, linearisation, tableau, None)
    if (witness := first_witness(problem, drawn(problem, DRAWS), TRIALS)) is not None:
        return witness
    if (witness := first_witness(problem, of_largest_radius(problem), ISLANDS)) is not None:
        return witness
    try:
        return _proved(compiled, values, linearisation, tableau, PositivityJudge())
    except AnalysisError as error:
        return Verdict(None, f"{error} A search for the largest spectral radius gave no counterexample.")


def _proved(
    compiled: Step,
    values: Values,
    linearisation: Linearisation,
    tableau: Tableau | None,
    positivity: PositivityJudge | None,
) -> Verdict:
    """Return a proof, or raise an `AnalysisError` that says why there is none."""
    judge = Judge()
    problem = FixedPointProblem(as_proved(compiled, values, judge), linearisation)
    if (event := problem.disturbing_event(judge)) is not None:
        raise AnalysisError(f'The event "{event_text(event)[:MAX_QUOTED]}" may fire near the equilibrium.')
    if tableau is not None and a_stable_tableau(tableau, problem):
        kinds: list[type] = [AStableTableau]
    else:
        tableau, kinds = None, [type(argument) for argument in arguments(problem, judge, positivity)]
    certificate = StableStepCertificate(
        compiled,
        linearisation,
        tableau,
        tuple(positivity.record) if positivity else None,
        model=compiled.model,
        values=values,
        evidence=tuple(judge.record),
    )
    reasons = [reason for kind, reason in REASONS.items() if kind in kinds]
    how = f"block by block, {', or '.join(reasons)}" if reasons[1:] else reasons[0]
    return Verdict(True, f"It is a stable fixed point for every dt, wherever it is stable: {how}.", certificate)
