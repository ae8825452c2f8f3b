"""The answer to a claim."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

import sympy as sp

from epigen.errors import AnalysisError, EpigenError


class Certificate(Protocol):
    def check(self) -> bool:
        """Verify the proof afresh, without the search that found it."""


class CheckedCertificate:
    """A certificate that derives its goals from the model and the `claim` that it carries."""

    #: What this kind of certificate proves, in words.
    claim: ClassVar[str]

    def verify(self) -> bool:
        """Derive the goals, and return whether the evidence is for just these, and proves them."""
        raise NotImplementedError

    def check(self) -> bool:
        """Verify the proof afresh, without the search that found it. One that has been tampered with fails."""
        try:
            return self.claim == type(self).claim and self.verify()
        except (EpigenError, ArithmeticError, LookupError, TypeError, ValueError, AttributeError):
            return False


@dataclass(frozen=True)
class Verdict:
    """`holds` is True with a `certificate`, False with a `witness`, or None. `reason` explains each."""

    holds: bool | None
    reason: str
    certificate: Certificate | None = None
    witness: Mapping[str, sp.Expr] | None = None

    def __bool__(self) -> bool:
        if self.holds is None:
            raise AnalysisError(f"This is undecided, so it is neither true nor false. {self.reason}")
        return self.holds

    def __repr__(self) -> str:
        opening = {True: "Proved", False: "False", None: "Undecided"}[self.holds]
        values = ", ".join(f"{name} = {_short(value)}" for name, value in (self.witness or {}).items())
        return f"{opening}. {self.reason}{f' Witness: {values}.' if values else ''}"


def _short(value: sp.Expr) -> str:
    return str(value) if len(str(value)) < 8 and "/" not in str(value) else f"{float(value):.8g}"
