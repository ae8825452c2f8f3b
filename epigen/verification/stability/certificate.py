"""The certificate that a stable equilibrium is a stable fixed point for every step size."""

from collections.abc import Sequence
from dataclasses import dataclass

from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.positivity import PositivityProof
from epigen.analysis.stability.certificate import _derived_afresh
from epigen.analysis.stability.linearisation import Linearisation
from epigen.errors import AnalysisError
from epigen.schemes.explicit.tableau import Tableau
from epigen.step.statements import Step
from epigen.system.printing import text
from epigen.verification.claims import StepCertificate
from epigen.verification.stability.general import (
    AStableTableau,
    RegularSplitting,
    ThetaMethod,
    a_stable_tableau,
    regular_splitting,
    theta_method,
)
from epigen.verification.stability.hurwitz import MAX_BLOCK, PositivityJudge, RouthHurwitz, routh_hurwitz
from epigen.verification.stability.pencil import diagonal_blocks, from_equations, from_statements
from epigen.verification.stability.problem import FixedPointProblem, has_bounds_of, is_equilibrium_of
from epigen.verification.switches import with_switches_resolved

Argument = AStableTableau | ThetaMethod | RegularSplitting | RouthHurwitz


class UnprovedError(AnalysisError):
    """No argument was found for some block."""


def arguments(problem: FixedPointProblem, judge: Judge, positivity: PositivityJudge | None) -> Sequence[Argument]:
    """Return an argument for the whole step, or one for each diagonal block. Without `positivity`, only quick ones."""
    if (whole := from_equations(problem, judge)) is None:
        if positivity is None:
            raise UnprovedError("The step has no difference equations.")
        whole = from_statements(problem, judge)
    if found := theta_method(problem, whole, judge):
        return [found]
    each: list[Argument] = []
    for block in diagonal_blocks(problem, whole):
        argument: Argument | None = regular_splitting(problem, block, judge) or theta_method(problem, block, judge)
        names = ", ".join(map(text, block.states))[:200]
        if argument is None and block.size > MAX_BLOCK:
            raise UnprovedError(f"The block of {names} has more than {MAX_BLOCK} states, too many for a proof.")
        if (argument := argument or (positivity and routh_hurwitz(block, judge, positivity))) is None:
            raise UnprovedError(f"No proof was found for the block of {names}.")
        each.append(argument)
    return each


@dataclass(frozen=True, repr=False)
class StableStepCertificate(StepCertificate):
    """The equilibrium, and either the step's A-stable `tableau` or the `proofs` of Hurwitz conditions, if any."""

    claim = "Wherever the equilibrium is stable, it is a stable fixed point of a step of any size."
    linearisation: Linearisation
    tableau: Tableau | None = None
    proofs: tuple[PositivityProof | None, ...] = ()

    def follows(self, step: Step, judge: Judge) -> bool:
        """Solve the model for the equilibrium again, linearise the step there, and replay the argument."""
        linearisation = _derived_afresh(self.linearisation)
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
        positivity = PositivityJudge(self.proofs)
        each = arguments(problem, judge, positivity)
        return each if positivity.agrees else []

    def __repr__(self) -> str:
        return f"<StableStepCertificate for {self.step.scheme}>"
