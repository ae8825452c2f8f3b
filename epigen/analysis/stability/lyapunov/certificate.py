"""The certificate that an equilibrium attracts every solution."""

from dataclasses import dataclass, replace
from typing import ClassVar

import sympy as sp

from epigen.algebra.deferred import Abbreviation
from epigen.algebra.proofs.cases import Evidence, Judge
from epigen.algebra.proofs.verdict import CheckedCertificate
from epigen.analysis.region.certificates import RegionCertificate
from epigen.analysis.stability.certificate import derived_afresh
from epigen.analysis.stability.linearisation import Linearisation
from epigen.analysis.stability.lyapunov.argument import Argument, argument, centred, enclosure_of, obstacle
from epigen.analysis.stability.lyapunov.functions import LyapunovFunction
from epigen.analysis.stability.lyapunov.proof import theorem
from epigen.analysis.writing.theorems import PrintsAsProof, Theorem
from epigen.system import System


@dataclass(frozen=True, repr=False)
class LyapunovCertificate(CheckedCertificate, PrintsAsProof):
    """A Lyapunov function with the split of its rate, the `region` in which it falls, and `evidence` for the signs.

    `conditions` are those of local stability. They only word the theorem.
    """

    claim: ClassVar[str] = "Wherever the equilibrium is locally stable, it attracts every solution in the region."
    linearisation: Linearisation
    region: RegionCertificate
    lyapunov: LyapunovFunction
    evidence: tuple[Evidence | None, ...]
    conditions: tuple[sp.Basic, ...] = ()

    @property
    def model(self) -> System:
        return self.linearisation.problem.system

    @property
    def function(self) -> sp.Expr:
        """The Lyapunov function. Names such as `S_star` turn into numbers when `subs` gives the parameters theirs."""
        system, values, roots = (
            centred(self.linearisation),
            self.linearisation.equations.values,
            self.linearisation.case.roots,
        )
        terms = self.lyapunov.terms.items()
        function = sp.Add(
            *(weight * term.value(term.coordinate, system.at_centre(term.coordinate)) for term, weight in terms)
        )
        stars = {system.centre[x]: values[x].xreplace(roots) for x in system.present}
        return function.xreplace({star: Abbreviation.of(star.name, value) for star, value in stars.items()})

    def _replayed(self, linearisation: Linearisation) -> Argument | None:
        system, judge = centred(linearisation), Judge(self.evidence)
        if obstacle(system) is not None:
            return None
        found = argument(system, enclosure_of(system, linearisation, self.region), self.lyapunov, judge)
        return found if judge.agrees else None

    def verify(self) -> bool:
        """Solve the model again, differentiate the function, and go through the signs and LaSalle's argument."""
        linearisation = derived_afresh(self.linearisation)
        if linearisation is None or not replace(self.region, problem=linearisation.problem).check():
            return False
        return self.region.model == self.model and self._replayed(linearisation) is not None

    def theorem(self) -> Theorem:
        if (found := self._replayed(self.linearisation)) is None:
            raise ValueError("This certificate does not prove its claim.")
        return theorem(found, self.linearisation, self.conditions)

    def __repr__(self) -> str:
        return f"<LyapunovCertificate of {len(self.lyapunov.terms)} terms>"
