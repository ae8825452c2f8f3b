"""The bifurcation at R0 = 1 as users see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from epigen.algebra.deferred import Abbreviation, Root
from epigen.analysis.bifurcation import failures
from epigen.analysis.bifurcation.curve import curve_through
from epigen.analysis.bifurcation.derivation import Derivation
from epigen.analysis.bifurcation.formulas import in_formulas
from epigen.analysis.bifurcation.numbers import in_numbers
from epigen.analysis.bifurcation.proof import rounded, theorem
from epigen.analysis.problem import AnalysisProblem
from epigen.analysis.writing.theorems import PrintsAsProof, Theorem
from epigen.system.printing import text


@dataclass(frozen=True, repr=False)
class ThresholdBifurcation(PrintsAsProof):
    """Castillo-Chavez and Song's coefficients `a` and `b`, where `parameter` has the `critical` value that makes R0 1.

    `backward` says whether `a > 0`: as a bool with values, and else as a sympy relation, or true or false if that is
    proved. Formulas hold under the `conditions`. `w` and `v` are the right and the left null vector, by state. If
    `parameter` is a common factor of several, those are `scaled`. `infected` are the states of the strain whose
    threshold it is.
    """

    parameter: str
    critical: Any
    a: Any
    b: Any
    backward: Any
    conditions: tuple[sp.Basic, ...]
    w: Mapping[str, Any]
    v: Mapping[str, Any]
    infected: tuple[str, ...]
    scaled: tuple[str, ...]
    _derivation: Derivation = field(compare=False)

    def theorem(self) -> Theorem:
        return theorem(self._derivation)

    def __repr__(self) -> str:
        d = self._derivation
        verdict = {sp.true: "Backward", sp.false: "Forward" if d.sign.strict else "Never backward"}
        rows = [verdict.get(d.sign.backward) or f"Backward if {text(d.sign.backward)}"]
        rows += [f"provided that {text(c)}" for c in (*d.conditions, *(number < 1 for number in d.rivals))]
        values = {d.critical.name: self.critical, d.notation.a.name: self.a, d.notation.b.name: self.b}
        for name in sp.ordered(sp.Tuple(self.backward, *self.conditions, *values.values()).atoms(Abbreviation)):
            if not isinstance(name.args[1], Root):
                values.setdefault(name.label, name.args[1])
        return "\n    ".join([*rows, *(f"{name} = {text(rounded(sp.S(e)))}" for name, e in values.items())])


def threshold_bifurcation(
    problem: AnalysisProblem, parameters: Sequence[sp.Symbol] | None = None, with_values: bool = False
) -> ThresholdBifurcation:
    """Return the bifurcation over some parameters, or else a transmission rate. Raise where a hypothesis fails."""
    if problem.delayed is not None:
        raise failures.has_delays()
    if with_values:
        curve, (critical,) = curve_through(problem, [1], parameters)
        return _described(in_numbers(curve, critical))
    return _described(in_formulas(problem, parameters))


def _described(d: Derivation) -> ThresholdBifurcation:
    definitions, closed = d.notation.definitions, d.notation.closed

    def value(expr: sp.Expr) -> Any:
        expr = definitions.get(expr, expr)
        return float(expr) if d.in_numbers else closed(expr)

    w, v = ({x.name: value(names.get(x, sp.S.Zero)) for x in d.state} for names in (d.expansion.w, d.expansion.v))
    return ThresholdBifurcation(
        d.parameter.name,
        value(d.critical),
        value(d.notation.a if d.sign.substituted is None else d.sign.substituted),
        value(d.notation.b),
        bool(d.sign.backward) if d.in_numbers else closed(d.sign.backward),
        tuple(map(closed, (*d.conditions, *(number < 1 for number in d.rivals)))),
        w,
        v,
        tuple(x.name for x in d.expansion.strain),
        tuple(x.name for x in d.scaled),
        d,
    )
