"""The certificate that a stable equilibrium is a stable fixed point for every step size."""

from collections.abc import Sequence
from dataclasses import dataclass

from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.positivity import PositivityProof
from epigen.analysis.stability.certificate import derived_afresh
from epigen.analysis.stability.linearisation import Linearisation
from epigen.analysis.writing.lines import Line
from epigen.errors import AnalysisError
from epigen.schemes.explicit.tableau import Tableau
from epigen.step.statements import Step
from epigen.system.printing import text
from epigen.verification.claims import StepCertificate
from epigen.verification.events import MAX_QUOTED
from epigen.verification.stability.general import (
    a_stable_tableau,
    regular_splitting,
    theta_method,
)
from epigen.verification.stability.hurwitz import (
    PositivityJudge,
    never_stable,
    routh_hurwitz,
)
from epigen.verification.stability.pencil import Pencil, diagonal_blocks, from_equations, from_statements, of_the_rates
from epigen.verification.stability.problem import FixedPointProblem, has_bounds_of, is_equilibrium_of
from epigen.verification.stability.wording import Argument, Wording, claim_lines
from epigen.verification.switches import with_switches_resolved
from epigen.verification.writing.notation import Notation


def arguments(problem: FixedPointProblem, judge: Judge, positivity: PositivityJudge | None) -> Sequence[Argument]:
    """Return an argument for the whole step, or one for each diagonal block, or raise an `AnalysisError`.

    Without `positivity`, only the quick ones are tried.
    """
    whole = from_equations(problem, judge)
    if whole is not None and (theta := theta_method(problem, whole, judge)):
        return [theta]
    if positivity is not None:
        for block in diagonal_blocks(problem, of_the_rates(problem)):
            if never := never_stable(problem, block, judge):
                return [never]
        whole = whole or from_statements(problem, judge)
    if whole is None:
        raise AnalysisError("The step has no difference equations.")
    return [_for_block(problem, block, judge, positivity) for block in diagonal_blocks(problem, whole)]


def _for_block(problem: FixedPointProblem, block: Pencil, judge: Judge, positivity: PositivityJudge | None) -> Argument:
    doubt = f"No proof was found for the block of {', '.join(map(text, block.states))[:MAX_QUOTED]}"
    try:
        found: Argument | None = regular_splitting(problem, block, judge) or theta_method(problem, block, judge)
        if found is None and positivity is not None:
            found = routh_hurwitz(block, positivity)
        if found is not None:
            return found
    except OverflowError as error:
        doubt += f", since {error}"
    raise AnalysisError(f"{doubt}.")


@dataclass(frozen=True, repr=False)
class StableStepCertificate(StepCertificate):
    """The equilibrium, and either the step's A-stable `tableau` or the `proofs` of Hurwitz conditions, if any."""

    claim = "Wherever the equilibrium is stable, it is a stable fixed point of a step of any size."
    linearisation: Linearisation
    tableau: Tableau | None = None
    proofs: tuple[PositivityProof | None, ...] | None = None

    def follows(self, step: Step, judge: Judge) -> bool:
        """Solve the model for the equilibrium again, linearise the step there, and replay the argument."""
        linearisation = derived_afresh(self.linearisation)
        return (
            linearisation is not None
            and not linearisation.problem.values
            and is_equilibrium_of(linearisation, with_switches_resolved(self.step).system)
            and has_bounds_of(linearisation, self.step.system)
            and bool(self.arguments(FixedPointProblem(step, linearisation), judge))
        )

    def arguments(self, problem: FixedPointProblem, judge: Judge) -> Sequence[Argument]:
        """Return the arguments, or none if one fails."""
        if problem.disturbing_event(judge) is not None:
            return []
        if self.tableau is not None:
            return [found] if (found := a_stable_tableau(self.tableau, problem)) else []
        positivity = None if self.proofs is None else PositivityJudge(self.proofs)
        try:
            each = arguments(problem, judge, positivity)
        except AnalysisError:
            return []
        return each if positivity is None or positivity.agrees else []

    def statement(self, step: Step) -> list[Line]:
        return claim_lines(FixedPointProblem(step, self.linearisation))

    def proof(self, step: Step, notation: Notation) -> list[Line]:
        problem = FixedPointProblem(step, self.linearisation)
        return Wording(problem, notation).proof(self.arguments(problem, Judge()))

    def __repr__(self) -> str:
        return f"<StableStepCertificate for {self.step.scheme}>"
