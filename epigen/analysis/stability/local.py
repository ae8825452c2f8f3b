"""Whether and when an equilibrium is stable: every eigenvalue has a negative real part.

In discrete time, every multiplier of a step lies inside the unit circle.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import sympy as sp

from epigen.algebra.binding import Bound
from epigen.algebra.budget import within
from epigen.algebra.deferred import Abbreviation, Deferred
from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.positivity import SQUARES
from epigen.algebra.proofs.verdict import Verdict
from epigen.analysis.derivatives import SwitchError
from epigen.analysis.latex import aligned, latex
from epigen.analysis.stability.certificate import StabilityCertificate, disturbing_event
from epigen.analysis.stability.conditions import Conditions, simplified, textbook
from epigen.analysis.stability.counterexamples import Search, Witness
from epigen.analysis.stability.linearisation import Characteristic, Linearisation, characteristic
from epigen.analysis.stability.lyapunov.certificate import LyapunovCertificate
from epigen.analysis.stability.lyapunov.decision import global_stability
from epigen.analysis.writing.lines import in_text, paragraph
from epigen.analysis.writing.positivity import shown
from epigen.errors import AnalysisError, BudgetError
from epigen.system.printing import event_text, text


def _abbreviations(expr: sp.Basic) -> Iterator[Abbreviation]:
    """Yield the abbreviations that an expression prints, without those inside them."""
    if isinstance(expr, Abbreviation):
        yield expr
    elif not isinstance(expr, Deferred | Bound):
        for part in expr.args:
            yield from _abbreviations(part)


def _proved(proof: StabilityCertificate) -> Verdict:
    """Return the verdict on an equilibrium whose eigenvalues are proved stable."""
    judge, criterion = Judge(), "Jury" if proof.linearisation.discrete else "Hurwitz"
    reason = f"Wherever the equilibrium exists, every {criterion} condition is a sum of positive terms."
    if proof.by_small_gain:
        reason = "Wherever the equilibrium exists, the loop through infection has a gain below 1 at every frequency."
    elif any(SQUARES in moves for part in proof.parts for moves in part.moves):
        reason = f"{reason.removesuffix('.')} and squares."
    if (event := disturbing_event(proof.linearisation, judge)) is not None:
        return Verdict(None, f'{reason} But the event "{event_text(event)}" may fire there.')
    return Verdict(True, reason, replace(proof, evidence=tuple(judge.record)))


@dataclass(eq=False, repr=False)
class Stability:
    """The linear stability of an equilibrium, with conserved totals held fixed.

    Names such as `R0`, `I` and `a1` in its results stand for their values, and turn into numbers when
    `subs` gives the parameters theirs. `conditions` and `always` are derived when first read.
    """

    linearisation: Linearisation
    budget: float | None = None
    _linearised: Characteristic | SwitchError = field(init=False)

    def __post_init__(self) -> None:
        try:
            self._linearised = within(
                self.budget, "The characteristic polynomial", lambda: characteristic(self.linearisation)
            )
        except SwitchError as error:
            self._linearised = error

    @property
    def _polynomial(self) -> Characteristic:
        if isinstance(self._linearised, SwitchError):
            raise self._linearised
        return self._linearised

    @property
    def variable(self) -> sp.Symbol:
        """The variable of `polynomial`."""
        return self.linearisation.variable

    @property
    def factors(self) -> list[sp.Expr]:
        """The monic factors of `polynomial`, by the Jacobian's blocks and further, with repeats."""
        pairs = zip(self._polynomial.factors, self._polynomial.shown, strict=True)
        return [
            sp.Add(*(c * self.variable**k for k, c in enumerate([*reversed(a), 1])))
            for factor, a in pairs
            for _ in range(factor.power)
        ]

    @property
    def polynomial(self) -> sp.Expr:
        return sp.Mul(*self.factors)

    @property
    def coefficients(self) -> dict[str, sp.Expr]:
        """What the names of coefficients in `conditions` and `polynomial` stand for."""
        used = {part for e in (self.polynomial, self.hopf, *self.conditions) for part in _abbreviations(e)}
        return {a.label: a.args[1] for named in self._polynomial.named for a in named if a in used}

    @cached_property
    def _conditions(self) -> Conditions:
        try:
            refuted = self._counterexample is not None
            work = partial(simplified, self.linearisation, self._polynomial, refuted)
            return within(self.budget, "The conditions", work)
        except BudgetError:
            return textbook(self.linearisation, self._polynomial)

    @property
    def conditions(self) -> list[sp.Basic]:
        """Inequalities that together mean "stable", wherever the equilibrium exists.

        One that always holds is left out, and those that follow from `exists` are replaced by it.
        """
        return list(self._conditions.conditions)

    @property
    def hopf(self) -> sp.Basic:
        """When one pair of eigenvalues is on the imaginary axis, and the rest are to its left (Liu 1994)."""
        return self._conditions.hopf

    @cached_property
    def _counterexample(self) -> Witness | None:
        """That of a short search, which spares the attempt to prove what is false."""
        return within(self.budget, "The search", Search(self.linearisation, self._polynomial.jacobian).quick)

    @cached_property
    def always(self) -> Verdict:
        """Whether the equilibrium is stable wherever it exists."""
        try:
            found = self._counterexample
            if found is None and self._conditions.proof is not None:
                decide = partial(_proved, self._conditions.proof)
                return within(self.budget, "The proof", decide) if self._conditions.proof.model.events else decide()
            if found is None:
                found = within(
                    self.budget, "The search", Search(self.linearisation, self._polynomial.jacobian).thorough
                )
        except (BudgetError, SwitchError) as error:
            return Verdict(None, str(error))
        if found is not None:
            return Verdict(False, "At these values the equilibrium exists and is not stable.", witness=found)
        return Verdict(None, f"{self._conditions.obstacle}, and maximising the growth rate gave no counterexample.")

    @cached_property
    def globally(self) -> Verdict:
        """Whether, wherever it is locally stable, it attracts every solution in the invariant region that starts with
        all its states present."""
        try:
            verdict = within(self.budget, "Global stability", partial(global_stability, self.linearisation))
            if isinstance(proof := verdict.certificate, LyapunovCertificate) and proof.needs_conditions:
                return replace(verdict, certificate=replace(proof, conditions=tuple(self.conditions)))
        except AnalysisError as error:
            return Verdict(None, str(error))
        return verdict

    def __repr__(self) -> str:
        if isinstance(self._linearised, SwitchError):
            return repr(self.always)
        states = self.linearisation.problem.states
        lines = [f"Characteristic polynomial: {text(self.polynomial, states, self.variable)}"]
        if sp.false in self.conditions:
            return f"{lines[0]}\nNever stable."
        lines.append("Stable if and only if:" if self.conditions else "Stable for all values.")
        lines += [f"    {text(condition, states)}" for condition in self.conditions]
        lines += [
            f"    where {name} = {in_text(paragraph(shown(value)), states)}"
            for name, value in self.coefficients.items()
        ]
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        states = self.linearisation.problem.states
        rows = [rf"p({latex(self.variable)}) &= {latex(self.polynomial, states, self.variable)}"]
        rows += [
            rf"\text{{{'and' if k else 'stable if'}}} &\quad {latex(c, states)}" for k, c in enumerate(self.conditions)
        ]
        return aligned(rows)
